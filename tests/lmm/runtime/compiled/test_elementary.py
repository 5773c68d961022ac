"""The polynomial exp and log1p against numpy's."""

import numba
import numpy as np
from numpy.testing import assert_allclose

from lmm.runtime.compiled.elementary import exp, log1p


def test_exp_is_as_accurate_as_its_argument():
    x = np.linspace(-700, 700, 100_001)
    ours = numba.vectorize(lambda value: exp(value))(x)  # noqa: PLW0108
    assert (np.abs(ours / np.exp(x) - 1) < 4e-16 * (1 + np.abs(x))).all()


def test_log1p_is_accurate_down_to_tiny_arguments():
    x = np.concatenate([np.linspace(0, 1, 10_001), np.logspace(-300, 0, 301)])
    ours = numba.vectorize(lambda value: log1p(value))(x)  # noqa: PLW0108
    assert_allclose(ours, np.log1p(x), rtol=1e-15)
