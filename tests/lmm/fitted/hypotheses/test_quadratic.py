import numpy as np
import pytest
from scipy import special

from lmm.fitted.hypotheses.quadratic import weighted_squares_p


@pytest.mark.parametrize("count", [1, 2, 7, 300])
@pytest.mark.parametrize("df", [1.5, 12, 1e5, np.inf])
@pytest.mark.parametrize("F", [1e-6, 0.5, 1.2, 4])
def test_equal_weights_give_f_or_chi_squared(count, df, F):
    expected = special.chdtrc(count, count * F) if df == np.inf else special.fdtrc(count, df, F)
    found = weighted_squares_p(3 * count * F, np.full(count, 3.0), df)
    assert found == pytest.approx(expected, rel=1e-7, abs=0)


@pytest.mark.parametrize("total", [0.01, 3, 500])
@pytest.mark.parametrize("small", [0.6, 1e-7])
def test_pairs_of_weights_give_a_sum_of_exponentials(total, small):
    expected = (np.exp(-total / 2) - small * np.exp(-total / 2 / small)) / (1 - small)
    found = weighted_squares_p(total, np.repeat([1, small], 2), np.inf)
    assert found == pytest.approx(expected, rel=1e-7, abs=0)
