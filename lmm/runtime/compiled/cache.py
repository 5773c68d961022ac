"""Where compiled code is kept between processes.

numba checks only a function's own file, so a cached caller goes stale when a callee in another
file changes. The folder is therefore named after all the sources that hold compiled code.
"""

import hashlib
import os
import shutil
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba.core.runtime import rtsys

_ROOT = Path(__file__).resolve().parents[3]
_PREFIX = "kernels-"


def cache_folder() -> Path | None:
    """The first usable folder: in NUMBA_CACHE_DIR, beside the package, or in the user's cache."""
    name = _PREFIX + _digest()
    beside = _ROOT / "lmm" / "__pycache__"
    parents = [beside]
    with suppress(RuntimeError):  # a service account may have no home
        user = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        parents.append(user / "mixedcaic")
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        parents.insert(0, Path(chosen) / "mixedcaic")
    for parent in parents:
        folder = parent / name
        if parent == beside and not folder.exists():
            for stale in beside.glob(_PREFIX + "*"):
                shutil.rmtree(stale, ignore_errors=True)
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError:
            continue
        if os.access(folder, os.W_OK):
            return folder
    return None


def load_without_compiler(dispatcher: Any) -> None:
    """Let a kernel load from the cache without first importing all that numba can compile.

    That takes a fifth of a second in every process. A compilation imports it for itself.
    """
    cache = dispatcher._cache

    def load(signature: Any, context: Any) -> Any:
        rtsys.initialize(context)  # the allocator, which loaded code does need
        return cache._load_overload(signature, context)

    cache.load_overload = load


def _digest() -> str:
    digest = hashlib.sha256()
    for package in ("lmm", "glmm"):
        for path in sorted((_ROOT / package).rglob("*.py")):
            source = path.read_bytes()
            if path.parent.name == "compiled" or b"from lmm.runtime.compiled" in source:
                digest.update(source)
    return digest.hexdigest()[:16]
