"""Loops over flat arrays. numba compiles these many times faster than array expressions."""

from lmm.arrays import Floats
from lmm.compiled.decorators import streaming


@streaming
def fill(x: Floats, value: float) -> None:
    """x = value."""
    for i in range(x.size):
        x[i] = value


@streaming
def assign(out: Floats, scale: float, x: Floats) -> None:
    """out = scale x."""
    for i in range(out.size):
        out[i] = scale * x[i]


@streaming
def add(out: Floats, scale: float, x: Floats) -> None:
    """out += scale x."""
    for i in range(out.size):
        out[i] += scale * x[i]


@streaming
def dot(x: Floats, y: Floats) -> float:
    """x'y, over the length of x."""
    total = 0.0
    for i in range(x.size):
        total += x[i] * y[i]
    return total
