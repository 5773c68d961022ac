import pickle
import random
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from lmm.design import build_design
from lmm.design.variables.functions import FUNCTIONS
from lmm.errors import (
    CollinearityWarning,
    DataError,
    DroppedRowsWarning,
    FormulaError,
    MixedCaicError,
    MixedCaicWarning,
)


def test_rows_are_dropped_once_for_every_part(data):
    data.index = np.arange(len(data))[::-1] // 2
    weights, offset = np.ones(len(data)), np.arange(len(data), dtype=float)
    weights[0] = offset[2] = np.nan
    with pytest.warns(DroppedRowsWarning, match="6 of 120 rows: xna is missing in 2") as caught:
        design = build_design("y ~ xna + offset(z) + (1|ana)", data, weights=weights, offset=offset)
    assert len(caught) == 1
    rows = np.delete(np.arange(len(data)), [0, 1, 2, 4, 5, 29])
    assert_array_equal(design.rows, rows)
    assert design.index.equals(data.index[rows])
    assert_array_equal(design.offset, data.z.to_numpy()[rows] + rows)
    assert_array_equal(design.offset_argument, rows)


def test_a_transform_that_is_undefined_is_named(data):
    with pytest.warns(DroppedRowsWarning, match=f"sqrt.x. is undefined in {(data.x < 0).sum()}"):
        build_design("y ~ sqrt(x)", data)


def test_the_design_and_the_callers_data_are_independent(data):
    before, weights = data.copy(), np.ones(len(data))
    design = build_design("y ~ x + (x|a)", data, weights=weights, offset="z")
    pd.testing.assert_frame_equal(data, before)
    data.loc[:, ["x", "y", "z"]] = 0.0
    weights[:] = 2
    pd.testing.assert_frame_equal(design.data, before)
    assert_array_equal(design.response.values, before.y)
    assert_array_equal(design.weights, 1)


def test_arrays_are_read_only_even_after_pickling(data, new):
    built = build_design("y ~ poly(x, 2) + ns(z, 2) + o + (scale(x)|a/b)", data)
    loaded = pickle.loads(pickle.dumps(built))
    assert_array_equal(loaded.code(new).X, built.code(new).X)
    for design in built, loaded:
        term = design.terms[0]
        assert term.codes.dtype == np.int32
        for array in design.X, design.response.values, design.weights, term.codes, term.values:
            assert array.flags.c_contiguous
            assert not array.flags.writeable


def test_double_bar_splits_a_factor(data):
    design = build_design("y ~ (a || g)", data)
    assert [term.names for term in design.terms] == [("(Intercept)",), ("ap",), ("aq",)]
    assert_array_equal(design.terms[1].values[:, 0], data.a == "p")


def test_collinearity_is_judged_on_rows_with_weight(data):
    with pytest.warns(CollinearityWarning, match="'aq'"):
        design = build_design("y ~ a + x", data, weights=data.a != "q")
    assert design.fixed_names == ("(Intercept)", "ap", "x")
    assert len(design.X) == len(data)


@pytest.mark.parametrize(
    ("formula", "error", "message"),
    [
        ("y ~ twise", DataError, "column 'twise' is not in the data; did you mean 'twice'"),
        ("y ~ (1|ID)", DataError, "did you mean 'id'"),
        ("y ~ x + empty", DataError, "no rows are left: empty is missing in 120 rows"),
        ("y ~ infinite", DataError, "infinite is infinite in 1 row, first at index 3"),
        ("log(x * 0) ~ z", DataError, r"log\(x \* 0\) is infinite"),
        ("y ~ scale(infinite)", DataError, r"scale\(infinite\): there are infinite values"),
        ("y ~ I(z * 1e200):I(k * 1e200)", DataError, "has infinite values"),
        ("y ~ (1|one)", DataError, "grouping factor 'one' has only one level"),
        ("y ~ one", DataError, "factor one has only one level"),
        ("y ~ (0 + zero|g)", DataError, "'zero' is zero in every row"),
        ("y ~ (x + twice|g)", DataError, "'twice' is a linear combination"),
        ("y ~ (1|g) + (x|g)", FormulaError, r"'\(Intercept\)' is written twice .* 'g'"),
        ("y ~ (1|a/b) + (1|a:b)", FormulaError, "written twice"),
        ("y ~ (x||g) + (0 + x|g)", FormulaError, "'x' is written twice"),
        ("y ~ log(a)", DataError, r"log\(a\): expected numbers but found the labels 'r'"),
        ("y ~ stray", DataError, "stray holds a mix of types, with 'n/a'"),
        ("y ~ day", DataError, "day holds dates"),
        ("y ~ relevel(a, 'z')", DataError, "'z' is not a level"),
        ("y ~ I(xna - mean(xna))", DataError, "add na.rm = TRUE"),
        ("y ~ poly(h, 5)", DataError, "less than the number of distinct values"),
        ("y ~ factor(x):factor(z):id", DataError, "beyond 10,000 columns"),
        ("cbind(x, y, z) ~ 1", DataError, "one or two columns"),
        ("y ~ lo(x)", FormulaError, r"unknown function lo\(\)"),
        ("y ~ math.log(z)", FormulaError, r"did you mean log\(\)"),
        ("y ~ print('x')", FormulaError, "unknown function"),
        ("y ~ log(z, size = 2)", FormulaError, "'size' is not supported"),
        ("y ~ log()", FormulaError, "'x' is missing"),
        ("y ~ I(2)", FormulaError, "not a value for each row"),
        ("y ~ I(x + c(1, 2))", FormulaError, "not recycled"),
    ],
)
def test_refusals(data, formula, error, message):
    data = data.assign(
        empty=None,
        infinite=data.x.mask(data.index == 3, np.inf),
        one="only",
        zero=0,
        stray=data.x.astype(object).mask(data.index == 3, "n/a"),
        day=pd.date_range("2020-01-01", periods=len(data)),
    )
    with pytest.raises(error, match=message):
        build_design(formula, data)


def test_arbitrary_calls_give_a_design_or_our_error(data, new):
    atoms = ["x", "z", "k", "a", "o", "t", "xna", "ana", "text", "0", "2", "3", "-1", "0.5", "Inf"]
    atoms += ["'p'", "TRUE", "NA", "NULL", "c(1, 5)", "c('p', 'q')", "1:3", "poly(x, 2)", "sum"]
    operators = ["+", "/", "^", "%%", "==", "<", "&", "|", "%in%", ":", "&&", "~"]
    rng = random.Random(1)

    def expression(depth):
        if depth == 0 or rng.random() < 0.2:
            return rng.choice(atoms)
        if rng.random() < 0.25:
            return f"({expression(depth - 1)} {rng.choice(operators)} {expression(depth - 1)})"
        arguments = [expression(depth - 1) for _ in range(rng.choice([0, 1, 1, 1, 2, 2, 2, 3, 4]))]
        return f"{rng.choice(list(FUNCTIONS))}({', '.join(arguments)})"

    templates = ["y ~ I({})", "{} ~ x", "y ~ (I({}) | g)", "y ~ (1 | I({}))", "y ~ offset({})"]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MixedCaicWarning)
        for _ in range(3000):
            formula = rng.choice(templates).format(expression(rng.choice([1, 1, 2])))
            try:
                design = build_design(formula, data)
                design.code(new)
            except MixedCaicError:
                continue
            assert np.isfinite(design.X).all(), formula


def test_a_plain_sum_does_not_import_formulaic():
    script = (
        "import sys; from lmm.design import build_design;"
        "build_design('y ~ x + a + (1|a:x)', dict(y=[1, 2, 3], x=[1, 2, 4], a=list('aab')));"
        "assert 'formulaic' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
