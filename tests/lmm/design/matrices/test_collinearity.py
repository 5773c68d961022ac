import numpy as np
import pytest

from lmm.design.matrices.collinearity import dependent_columns


@pytest.fixture(params=[30, 50_000])
def columns(request):
    rng = np.random.default_rng(1)
    n = request.param
    return np.ones(n), rng.normal(size=n), rng.normal(size=n), np.arange(n) % 2.0


def dependent(*columns):
    return dependent_columns(np.column_stack(columns))


@pytest.mark.parametrize("unit", [1e-200, 1e-6, 1, 1e6, 1e200])
def test_later_columns_go_whatever_the_units(columns, unit):
    one, x, z, f = columns
    assert dependent(one, unit * x, z, f) == []
    assert dependent(one, unit * x, z, x - 3 * z, f, unit * (1 - f), 0 * x) == [3, 5, 6]


def test_a_large_mean_is_not_collinearity(columns):
    one, x, z, f = columns
    assert dependent(one, 1e8 + x, 1e8 + 0.01 * z) == []
    assert dependent(f, 1 - f, 1e8 + x) == []
    assert dependent(one, f, 1e8 + x, f * (1e8 + x)) == []


def test_rounding_is_not_independence(columns):
    one, x, z, _ = columns
    large = 1e8 + 0.01 * x
    assert dependent(one, large, 3 * large, x) == [2, 3]
    assert dependent(one, (0.1 + x) - x) == [1]
    assert dependent(one, x, z, np.round(x + z, 9)) == [3]


def test_more_columns_than_rows():
    assert dependent_columns(np.random.default_rng(1).normal(size=(3, 5))) == [3, 4]
