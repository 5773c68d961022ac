"""p-values for a family of comparisons."""

import numpy as np

from lmm.fitted.hypotheses.inference import two_sided_p
from lmm.runtime.arrays import Floats

ADJUSTMENTS = ("tukey", "holm", "bonferroni", "none")


def adjusted(t: Floats, df: Floats, method: str, means: int) -> Floats:
    """Two-sided. NaN is no member of the family. Tukey's is for all pairs of this many means."""
    p = two_sided_p(t, df)
    known = np.flatnonzero(~np.isnan(p))
    if method == "tukey" and means > 2:
        from scipy.stats import studentized_range

        tukey = studentized_range.sf(np.sqrt(2) * np.abs(t[known]), means, df[known])
        p[known] = np.clip(tukey, p[known], known.size * p[known])  # its far tail is rounding
    elif method == "bonferroni":
        p *= known.size
    elif method == "holm":
        order = known[np.argsort(p[known])]
        p[order] = np.maximum.accumulate(p[order] * np.arange(known.size, 0, -1))
    return np.asarray(np.minimum(p, 1))
