"""What a container or a batch job allows this process: the limits of cgroups and of SLURM."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

_MEMBERSHIP, _CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")

# SLURM states memory in these units.
_MEBIBYTE = 2**20


def usable_cpus() -> int:
    """How many threads can run at once."""
    affinity = getattr(os, "sched_getaffinity", None)
    present = len(affinity(0)) if affinity else os.cpu_count() or 1
    granted = _slurm("CPUS_PER_TASK") or _slurm("CPUS_ON_NODE") or present
    return math.ceil(min(present, granted, _cpu_quota()))


def allowed_memory() -> float:
    """The least of the job's limits in bytes, or infinity."""
    per_node = _slurm("MEM_PER_NODE") or _slurm("MEM_PER_CPU") * _slurm("CPUS_ON_NODE")
    limits = [per_node * _MEBIBYTE or math.inf]
    for folder in _groups("memory"):
        limits += _numbers(folder, "memory.max") or _numbers(folder, "memory.limit_in_bytes")
    return min(limits)


@cache
def _cpu_quota() -> float:
    """The CPUs' worth of time that the cgroups allow. It is read once, as every loop asks."""
    shares = [math.inf]
    for folder in _groups("cpu"):
        match _numbers(folder, "cpu.max") or _numbers(
            folder, "cpu.cfs_quota_us", "cpu.cfs_period_us"
        ):
            case [quota, period]:
                shares.append(quota / period)
    return min(shares)


def _groups(controller: str) -> Iterator[Path]:
    """The folders of this process's cgroup and of all above it, whose limits bind it too.

    Version 1 has a tree for each controller. In a container the root may be the group itself.
    """
    with suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text(encoding="utf-8").splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                root, own = _CGROUPS / (controllers and controller), Path(path.lstrip("/"))
                yield from (root / group for group in (own, *own.parents))


def _numbers(folder: Path, *names: str) -> list[int]:
    """The numbers in these files. There are none if one is missing, or says "max" or -1."""
    with suppress(OSError, ValueError):
        words = " ".join((folder / name).read_text(encoding="ascii") for name in names).split()
        if min(numbers := [int(word) for word in words]) > 0:
            return numbers
    return []


def _slurm(name: str) -> int:
    """One of the job's variables, or 0 if it sets no limit."""
    text = os.environ.get(f"SLURM_{name}", "")
    return int(text) if text.isdecimal() else 0
