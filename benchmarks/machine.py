"""The machine: what it is, and how to hold a process to one of its cores."""

import os
import platform
import subprocess
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

from threadpoolctl import threadpool_info

from benchmarks.entries import Threads

THREAD_VARIABLES = tuple(
    f"{library}_NUM_THREADS" for library in ("OPENBLAS", "OMP", "MKL", "NUMBA", "RAYON")
)
R_VERSIONS = (
    'cat(paste0("R ", getRversion(), ", lme4 ", packageDescription("lme4")$Version,'
    ' ", cAIC4 ", packageVersion("cAIC4")))'
)


def confined(command: list[str], threads: Threads) -> list[str]:
    """The command, pinned to one core if it is to have one thread."""
    if threads == "all":
        return command
    return ["taskset", "--cpu-list", str(max(os.sched_getaffinity(0))), *command]


def environment(threads: Threads) -> dict[str, str]:
    """This process's environment, with thread limits of one or none."""
    free = {name: value for name, value in os.environ.items() if name not in THREAD_VARIABLES}
    return free | dict.fromkeys(THREAD_VARIABLES if threads == "one" else (), "1")


def describe() -> str:
    """The hardware, the BLAS kernels and the software, in a sentence or two."""
    model_name = Path("/proc/cpuinfo").read_text().partition("model name")[2].partition("\n")[0]
    processor = model_name.strip("\t :") or platform.machine()
    gibibytes = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    r = subprocess.run(["Rscript", "-e", R_VERSIONS], capture_output=True, text=True, check=True)
    peers = Path(__file__).with_name("peers.txt").read_text().split()
    pinned = ", ".join(peer.replace("==", " ") for peer in peers if "==" in peer)
    return (
        f"{processor}, {len(os.sched_getaffinity(0))} cores, {gibibytes:.0f} GiB, "
        f"{platform.freedesktop_os_release()['PRETTY_NAME']}. BLAS: {_blas()}. "
        f"Python {platform.python_version()}, {pinned}, {r.stdout}."
    )


def _blas() -> str:
    """numpy and scipy each bring a BLAS, and CHOLMOD uses the system's."""
    import_module("scipy.linalg")
    if find_spec("sksparse"):
        import_module("sksparse.cholmod")
    names = {
        f"{pool['internal_api']} {pool['version']} ({pool.get('architecture', 'default')} kernel)"
        for pool in threadpool_info()
        if pool["user_api"] == "blas"
    }
    return ", ".join(sorted(names))
