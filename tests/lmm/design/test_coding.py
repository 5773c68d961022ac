import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from lmm.design import build_design
from lmm.errors import DataError, DroppedRowsWarning


@pytest.mark.parametrize(
    "effects",
    [
        "a * x + o + t",
        "scale(x) + poly(z, 2) + ns(k, 2) + bs(m, 4)",
        "I(x - mean(x)) + cut(z, 3) + as.numeric(a)",
        "relevel(text, 'cherry') + dummy(a) + interaction(b, c)",
        "factor(h, labels = c('A', 'B', 'C', 'D', 'E')) + C(a, sum)",
    ],
)
def test_one_row_is_coded_as_it_was_in_the_fit(data, effects):
    design = build_design(
        f"y ~ {effects} + offset(log(z)) + (a + scale(x) | g/b)", data, offset="k"
    )
    for row in range(5):
        coded = design.code(data.iloc[[row]].drop(columns="y").to_dict("list"))
        assert_allclose(coded.X[0], design.X[row], atol=1e-12)
        assert_allclose(coded.offset[0], design.offset[row])
        for new, old in zip(coded.terms, design.terms, strict=True):
            assert (new.group, new.codes[0], new.unseen) == (old.group, old.codes[row], ())
            assert_allclose(new.values[0], old.values[row])


@pytest.mark.parametrize("fitted", [int, float, str, "category"])
@pytest.mark.parametrize("ids", [[10, 8], [10.0, 8.0], ["10", "8"], ["10.0", 8]])
def test_ids_match_whatever_their_type(data, fitted, ids):
    design = build_design("y ~ factor(g) + (1|g)", data.astype({"g": fitted}))
    coded = design.code({"g": ids})
    assert [design.terms[0].levels[code] for code in coded.terms[0].codes] == ["10", "8"]
    assert_array_equal(coded.X, design.X[[(data.g == 10).argmax(), (data.g == 8).argmax()]])


def test_reordered_categories(data):
    design = build_design("y ~ a + o", data)
    other = data.assign(a=data.a.cat.set_categories(list("qzpr")), o=data.o.astype(str))
    assert_array_equal(design.code(other).X, design.X)


def test_missing_rows_are_flagged_and_kept(data):
    design = build_design("y ~ x + a + (1|g)", data)
    new = {"x": [1, None, 1, 1], "a": ["p", "p", None, "p"], "g": [8, 8, 8, None]}
    coded = design.code(pd.DataFrame(new, index=list("wxxz")))
    assert list(coded.index) == list("wxxz")
    assert_array_equal(coded.missing, [False, True, True, True])
    assert_array_equal(np.isnan(coded.X).all(axis=1), coded.missing)
    assert_array_equal(np.isnan(coded.offset), coded.missing)
    assert_array_equal(coded.terms[0].codes, [0, -1, -1, -1])
    assert design.code({"x": [None], "a": [None], "g": [None]}).missing.all()
    assert design.code(data.iloc[:0]).X.shape == (0, 4)


def test_undefined_and_infinite_values(data):
    design = build_design("y ~ log(z)", data)
    with pytest.warns(DroppedRowsWarning, match=r"log\(z\) is undefined in 1 row"):
        assert_array_equal(design.code({"z": [1, -1]}).missing, [False, True])
    with pytest.raises(DataError, match=r"log\(z\) is infinite"):
        design.code({"z": [0]})


@pytest.mark.parametrize("effect", ["unused", "dummy(b, 'u')", "(b|g)", "as.numeric(b)"])
def test_an_unseen_level_of_an_effect_is_an_error(data, effect):
    with pytest.raises(DataError, match="has not seen: 'A'"):
        build_design(f"y ~ {effect}", data).code({"unused": ["A"], "b": ["A"], "g": [8]})


def test_unseen_groups_are_reported():
    fit = {"y": [1, 2, 3], "a": ["p:q", "r", "r"], "b": ["u", "u", "v"]}
    new = {"a": ["r", "p:q", "p", "s", "p"], "b": ["v", "v", "q:u", "u", "q:u"]}
    (term,) = build_design("y ~ (1|a:b)", fit).code(new).terms
    assert_array_equal(term.codes, [2, -1, -1, -1, -1])
    assert term.unseen == ("p:q:u", "p:q:v", "s:u")
    assert_array_equal(term.unseen_codes, [-1, 1, 0, 2, 0])


def test_only_the_columns_of_the_terms_asked_for_are_needed(data):
    design = build_design("y ~ x + (z|id) + (1|g)", data)
    assert design.code({"x": [1]}, terms=[]).terms == ()
    assert design.code({"x": [1], "g": [9]}, terms=[1]).terms[0].group == "g"
    with pytest.raises(DataError, match="column 'z'"):
        design.code({"x": [1], "g": [9]})


def test_an_array_offset_must_be_given_again(data):
    design = build_design("y ~ offset(x)", data, offset=data.z.to_numpy())
    assert_array_equal(design.code({"x": [1, 2]}, offset=[10, 20]).offset, [11, 22])
    with pytest.raises(DataError, match="pass offset="):
        design.code({"x": [1, 2]})
