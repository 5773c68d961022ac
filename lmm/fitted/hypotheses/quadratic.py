"""The distribution of a weighted sum of squared normal variables."""

import math

import numpy as np

from lmm.runtime.arrays import Floats

# The logs of the least and the greatest distance along the path, in widths of the saddle.
_PATH = -25.0, 50.0


def weighted_squares_p(total: float, weights: Floats, df: float) -> float:
    """P(sum of w_i z_i^2 > total * chi^2_df / df), where `df` may be infinite.

    With K the cumulant function of the difference, it is the integral of exp(K(s)) / (2 pi i s)
    upwards through the saddle point, so a tiny probability keeps its digits. The path leans to the
    right, where the integrand dies away, but only so far that it cannot grow on the way.
    """
    from scipy import optimize  # slow to import

    total, w = total / weights.max(), weights / weights.max()
    if not total > 1e-20:
        return 1.0

    def slope(s: float) -> float:
        return float((w / (1 - 2 * w * s)).sum() - total / (1 + 2 * total * s / df) - 1 / s)

    saddle = optimize.brentq(slope, 0.25 / (w.sum() + 1), 0.5 - 0.25 / (total + 4))
    lean = min(0.4, 2 / math.sqrt(w.size))
    direction, step = complex(lean, math.sqrt(1 - lean**2)), lean / 4
    path = direction * min(saddle, 0.5 - saddle) * np.exp(np.arange(*_PATH, step))
    s = saddle + path
    K = -total * s if df == np.inf else -df / 2 * np.log1p(2 * total * s / df)
    for weight in w:
        K -= np.log(1 - 2 * weight * s) / 2
    return float(np.clip(step / np.pi * (np.exp(K) * path / s).imag.sum(), 0, 1))
