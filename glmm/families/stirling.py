"""Log-gamma functions in forms that keep their digits when the argument is large.

Each comes with its first three derivatives in the log of that argument.
"""

import math

from glmm.families.rows import Series
from lmm.runtime.compiled import routine

# From here on, the series is exact to rounding. Its coefficients are B_2n / (2n (2n - 1)).
_LARGE = 10.0
_SERIES = (1 / 156, -691 / 360360, 1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12)

# Up to this count, a rising factorial is quicker as a product than by Stirling's series.
_SMALL_COUNT = 12


@routine
def stirling_error(x: float) -> Series:
    """log Gamma(x) - (x - 1/2) log x + x - log(2 pi) / 2."""
    value, first, second, third = _scaled_error(x)
    return value, first, first + second, first + 3 * second + third


@routine
def rising(y: float, k: float) -> Series:
    """log(Gamma(y + k) / (Gamma(k) k^y)), for a count the sum of log(1 + j / k) below y."""
    if y <= _SMALL_COUNT and y == math.floor(y) and k > 1e-20:
        excess = first = second = third = 0.0
        for j in range(1, int(y)):
            share = j / (k + j)
            excess += (1 + excess) * (j / k)
            first -= share
            second += share * (1 - share)
            third += share * (1 - share) * (2 * share - 1)
        return math.log1p(excess), first, second, third
    growth, p, q = math.log1p(y / k), y / (y + k), k / (y + k)
    near, far = _scaled_error(k), _scaled_error(y + k)
    one, two, three = q * far[1] - near[1], q * q * far[2] - near[2], q * q * q * far[3] - near[3]
    return (
        (y + k - 0.5) * growth - y + far[0] - near[0],
        k * growth - y + p / 2 + one,
        k * (growth - p) - p * q / 2 + one + two,
        k * (growth - p - p * p) - p * q * (p - q) / 2 + one + 3 * two + three,
    )


@routine
def _scaled_error(x: float) -> Series:
    """Stirling's error, and its n-th derivatives in x times x^n."""
    z, product, ones, squares, cubes = x, 1.0, 0.0, 0.0, 0.0
    while z < _LARGE:
        share = x / z
        ones, squares, cubes = ones + share, squares + share * share, cubes + share * share * share
        z, product = z + 1, product * z
    square, power = 1 / (z * z), 2 * len(_SERIES) - 1
    value = first = second = third = 0.0
    for coefficient in _SERIES:
        value, first = value * square + coefficient, first * square - power * coefficient
        second = second * square + power * (power + 1) * coefficient
        third = third * square - power * (power + 1) * (power + 2) * coefficient
        power -= 2
    value, first, second, third = value / z, first / z, second / z, third / z
    if z == x:
        return value, first, second, third
    log_x, log_z, s = math.log(x), math.log(z), x / z
    return (
        value + (z - 0.5) * log_z - (x - 0.5) * log_x - (z - x) - math.log(product),
        s * first + x * (log_z - log_x) + (1 - s) / 2 - ones,
        s * s * second + x * (s - 1) + (s * s - 1) / 2 + squares,
        s * s * s * third + x * (1 - s * s) + 1 - s * s * s - 2 * cubes,
    )
