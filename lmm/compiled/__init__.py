"""What the numba kernels need: decorators, a safe cache, LAPACK, and a way back into Python."""

from lmm.compiled.decorators import builder, inline, kernel, routine

__all__ = ["builder", "inline", "kernel", "routine"]
