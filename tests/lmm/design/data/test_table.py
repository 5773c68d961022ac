import datetime as dt
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from lmm.design import build_design
from lmm.errors import DataError, DroppedRowsWarning

Y = [1.0, 2.0, 4.0, 3.0, 5.0]


def arrow(*names):
    return [f"{name}[pyarrow]" for name in names]


def with_gap(values, dtype):
    """The design whose fixed effect and grouping factor are these four values and a missing one."""
    column = pd.Series([*values, None], dtype=dtype)
    with pytest.warns(DroppedRowsWarning):
        return build_design("y ~ v + (1|v)", pd.DataFrame({"y": Y, "v": column}))


@pytest.mark.parametrize(
    "dtype",
    ["float32", "Int8", "UInt64", "Float64", object, "Sparse[float]", *arrow("int16", "double")],
)
def test_numbers(dtype):
    design = with_gap([10, 9, 10, 2], dtype)
    assert_array_equal(design.X[:, 1], [10, 9, 10, 2])
    assert design.terms[0].levels == ("2", "9", "10")
    assert_array_equal(design.terms[0].codes, [2, 1, 2, 0])


@pytest.mark.parametrize(
    "dtype", [None, object, "string[python]", *arrow("string", "large_string")]
)
def test_text(dtype):
    design = with_gap(["b", "C", "a", "b"], dtype)
    assert design.fixed_names == ("(Intercept)", "vb", "vC")
    assert_array_equal(design.terms[0].codes, [1, 2, 0, 1])


@pytest.mark.parametrize("dtype", [object, "boolean", *arrow("bool")])
def test_booleans(dtype):
    design = with_gap([True, False, True, True], dtype)
    assert design.fixed_names == ("(Intercept)", "vTRUE")
    assert_array_equal(design.X[:, 1], [1, 0, 1, 1])


DAYS = ["2020-03-01", "2019-12-31", "2020-03-01"]


@pytest.mark.parametrize(
    ("values", "levels"),
    [
        (pd.to_datetime(DAYS), ("2019-12-31", "2020-03-01")),
        (pd.Categorical(pd.to_datetime(DAYS)), ("2019-12-31", "2020-03-01")),
        ([dt.date.fromisoformat(day) for day in DAYS], ("2019-12-31", "2020-03-01")),
        (pd.PeriodIndex(DAYS, freq="M"), ("2019-12", "2020-03")),
        ([308, 10.0, "308"], ("10", "308")),
        ([308.0, 0.5, 308.0], ("0.5", "308")),
        (np.array([0.2, 0.1, 0.2], dtype="float32"), ("0.1", "0.2")),
        (np.array([100, -100, 100], dtype="int8"), ("-100", "100")),
        ([Decimal(10), Decimal("9.5"), Decimal("10.0")], ("9.5", "10")),
        ([2**60 + 1, 2**60, 2**60 + 1], (str(2**60), str(2**60 + 1))),
        ([2**62, -(2**62), 2**62], (str(-(2**62)), str(2**62))),
        (pd.Categorical([1, 5, 1], categories=[9, 5, 1]), ("5", "1")),
    ],
)
def test_grouping_factors(values, levels):
    (term,) = build_design("y ~ (1|g)", {"y": Y[:3], "g": values}).terms
    assert term.levels == levels
    assert_array_equal(term.codes, [1, 0, 1])


def test_a_series_is_matched_by_its_index(data):
    design = build_design("y ~ x", data, weights=data.z[::-1], offset=data.x.sort_values())
    assert_array_equal(design.weights, data.z)
    assert_array_equal(design.offset, data.x)


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ([1, 1, -1, 1, 1], "negative in 1 row, first at index 'c'"),
        ([0] * 5, "all zero"),
        ([1, 1, np.inf, 1, 1], "weights is infinite"),
        ([1, 1], "2 values but the data have 5 rows"),
        (2.0, "one value for each row"),
        (list("abcde"), "weights: expected numbers"),
        ("w", "column 'w' is not in the data"),
        (pd.Series(Y), "index of weights .* does not match"),
    ],
)
def test_bad_weights(weights, message):
    with pytest.raises(DataError, match=message):
        build_design("y ~ 1", pd.DataFrame({"y": Y}, index=list("abcde")), weights=weights)


@pytest.mark.parametrize(
    ("data", "error", "message"),
    [
        ([1, 2], TypeError, "DataFrame or a dict"),
        ({"y": [1, 2], "x": [1]}, DataError, "do not make a table"),
        ({"y": [], "x": []}, DataError, "no rows"),
        ({"y": [1, 2], "x": [[1], [2]]}, DataError, "'x' holds lists"),
        ({"y": [1, 2], "x": [1j, 2]}, DataError, "'x' holds complex"),
        (pd.DataFrame([[1, 2, 3]], columns=list("yxx")), DataError, "more than one column"),
        (pd.DataFrame({"y": Y, "x": Y}).set_index("x"), DataError, "reset_index"),
    ],
)
def test_bad_data(data, error, message):
    with pytest.raises(error, match=message):
        build_design("y ~ x", data)
