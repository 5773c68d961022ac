"""Refusing work that cannot fit in memory, before any of it is allocated."""

import math
import os
import sys
from contextlib import suppress
from pathlib import Path

from lmm.errors import ModelTooLargeError

_ALWAYS_FITS = 2**28
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def require_memory(needed: float, what: str, advice: str, *, addressable: bool = True) -> None:
    """Refuse unless this many bytes can be had. `addressable` is False beyond 32-bit indices."""
    if needed < _ALWAYS_FITS:
        return
    limit = memory_limit()
    if needed > limit or not addressable:
        reason = f"at most {limit / 1e9:.3g} GB can be had" if needed > limit else "is too large"
        size = f"{needed / 1e9:,.1f} GB"
        raise ModelTooLargeError(f"{what} needs about {size}, and {reason}; {advice}")


def memory_limit() -> float:
    """The least of the machine's memory and the limits on this container and this process."""
    limits = [math.inf]
    if sys.platform != "win32":
        import resource

        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    for name in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(name).read_text(encoding="ascii")))
    return min(limit for limit in limits if limit > 0)
