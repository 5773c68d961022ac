import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from lmm.design import build_design
from lmm.errors import DataError, DroppedRowsWarning

FRAME = pd.DataFrame(
    {"y": [1, 2, 3, 4], "f": ["no", "yes", "no", "yes"], "x": [1, None, 2, 4]}, index=list("abcd")
)


def read(response, newresp):
    with pytest.warns(DroppedRowsWarning):
        design = build_design(f"{response} ~ x", FRAME)
    return design.read_response(newresp)


@pytest.mark.parametrize("response", ["y", "f"])
@pytest.mark.parametrize(
    "newresp",
    [
        np.array([1, 0, 0]),
        [True, False, False],
        np.array([[1.0], [0.0], [0.0]]),
        [1, None, 0, 0],
        pd.Series([0, 0, 1], index=list("dca")),
        pd.Series([1, None, 0, 0], index=list("abcd"), dtype="Int8"),
    ],
)
def test_numbers(response, newresp):
    values = read(response, newresp).values
    assert values.dtype == np.float64
    assert values.tolist() == [1, 0, 0]


def test_labels_keep_the_original_coding():
    response = read("f", pd.Categorical(["yes"] * 3))
    assert (response.values.tolist(), response.levels) == ([1, 1, 1], ("no", "yes"))


def test_two_columns():
    counts = np.array([[1, 2], [3, 4], [5, 6]])
    for newresp in counts, counts.tolist(), pd.DataFrame(counts, index=list("acd"))[::-1]:
        assert_array_equal(read("cbind(y, y)", newresp).values, counts)


def test_the_callers_array_is_left_alone():
    newresp = np.zeros(3)
    response = read("y", newresp)
    newresp[0] = 1
    assert not response.values.any()


@pytest.mark.parametrize(
    ("response", "newresp", "message"),
    [
        ("y", [1, 2], "length 2 but the model has 3 rows"),
        ("y", 1.0, "one value for each row"),
        ("y", [1, None, 2], "missing in 1 row, first at index 'c'"),
        ("y", np.array([1, 2, np.inf]), "infinite in 1 row"),
        ("y", ["a", "b", "c"], "must be numeric"),
        ("y", pd.Series([1, 2, 3]), "does not match"),
        ("y", np.ones((3, 3)), "must have one column"),
        ("cbind(y, y)", [1, 2, 3], "must have two columns"),
        ("f", ["no", "yes", "maybe"], "has not seen: 'maybe'"),
        ("f", [0, 1, 2], "has not seen"),
    ],
)
def test_refusals(response, newresp, message):
    with pytest.raises(DataError, match=message):
        read(response, newresp)
