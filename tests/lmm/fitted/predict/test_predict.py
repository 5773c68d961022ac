"""Predictions and their standard errors, against the dense mixed-model equations."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import simulate
from scipy import linalg

import mixedcaic as mc

DATA = simulate(n=90)
GRID = pd.DataFrame(
    [(a, b, 0.3 * a - 1, 0.1) for a in range(12) for b in range(8)],
    columns=["a", "b", "x", "shift"],
)


@pytest.fixture(scope="module")
def model(backend):
    options = {"weights": "w", "offset": "shift", "backend": backend}
    return mc.fit_lmer("y ~ x + (x|a) + (1|b)", DATA, **options)


def grid_design(slope=1, on_a=1, on_b=1):
    X = np.column_stack([np.ones(len(GRID)), GRID.x])
    Z_a = (np.eye(12)[GRID.a][:, :, None] * (X * [1, slope])[:, None, :]).reshape(len(X), -1)
    return X, np.hstack([on_a * Z_a, on_b * np.eye(8)[GRID.b]])


@pytest.mark.parametrize(
    ("re_form", "parts"),
    [
        (None, {}),
        (False, {"on_a": 0, "on_b": 0}),
        ("~0", {"on_a": 0, "on_b": 0}),
        ("a", {"on_b": 0}),
        (["a", "b"], {}),
        ("~(1|b)", {"on_a": 0}),
        ("(1|a) + (1|b)", {"slope": 0}),
    ],
)
def test_estimates_and_errors_equal_the_dense_solution(model, re_form, parts):
    """The grid has pairs of levels that never meet in the data."""
    Lambda = model.Lambda.toarray()
    C = np.hstack([model.X, model.Z @ Lambda])
    inverse = np.linalg.inv(C.T * DATA.w.to_numpy() @ C + linalg.block_diag(0, 0, np.eye(32)))
    X, Z = grid_design(**parts)
    new = np.hstack([X, Z @ Lambda])
    result = model.predict(GRID, re_form=re_form, se_fit=True)
    assert_allclose(result.fit, 0.1 + new @ inverse @ C.T @ (DATA.w * (DATA.y - DATA["shift"])))
    assert_allclose(result.se, model.sigma * np.sqrt(np.diag(new @ inverse @ new.T)))


def test_the_rows_of_the_fit_are_predicted_by_their_fitted_values(model):
    assert_allclose(model.predict(), model.fitted)
    pd.testing.assert_frame_equal(model.predict(se_fit=True), model.predict(DATA, se_fit=True))


def test_a_new_group_is_named_or_gets_its_whole_variance(model):
    row = GRID[:1].assign(b="elsewhere")
    with pytest.raises(mc.DataError, match=r"'b'.*elsewhere.*allow_new_levels"):
        model.predict(row)
    new = model.predict(row, allow_new_levels=True, se_fit=True).iloc[0]
    without = model.predict(row.drop(columns="b"), re_form="a", se_fit=True).iloc[0]
    variance = model.varcorr.set_index("group").vcov["b"]
    assert (new.fit, new.se**2) == pytest.approx((without.fit, without.se**2 + variance))


def test_incomplete_rows_give_nan_and_the_index_is_kept(model):
    rows = GRID[:3].assign(x=[0, np.nan, 1], a=[1, 2, None]).set_axis(["k", "k", "j"])
    result = model.predict(rows, se_fit=True)
    assert list(result.index) == ["k", "k", "j"]
    assert result.isna().to_numpy().tolist() == [[False] * 2, [True] * 2, [True] * 2]
    assert model.predict(rows[1:], se_fit=True).isna().all(axis=None)
    assert model.predict(rows[:0], se_fit=True).empty


@pytest.mark.parametrize("random", ["", " + (1|a)"])
def test_the_response_scale_uses_the_delta_method(random):
    model = mc.fit_glmer(f"count ~ x{random}", DATA)
    X, _ = grid_design()
    result = model.predict(GRID, type="response", re_form=False, se_fit=True)
    assert_allclose(result.fit, np.exp(X @ model.fixef))
    assert_allclose(result.se, result.fit * np.sqrt(np.diag(X @ model.vcov.to_numpy() @ X.T)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"re_form": "c"}, r"grouping factors of the model \(a, b\)"),
        ({"re_form": "(x|b)"}, "does not have those effects"),
        ({"re_form": np.nan}, "re_form"),
        ({"type": "mean"}, "'mean'"),
        ({"offset": "shift"}, "give newdata"),
    ],
)
def test_bad_options_are_refused(model, options, message):
    with pytest.raises(mc.OptionError, match=message):
        model.predict(**options)


@pytest.mark.parametrize(("right", "named"), [("x", "it has none"), ("s(x) + (1|a)", "a")])
def test_only_grouping_factors_are_offered_for_re_form(right, named):
    with pytest.raises(mc.OptionError, match=rf"grouping factors of the model \({named}\)"):
        mc.fit_lmer(f"y ~ {right}", DATA).predict(re_form="b")


def test_a_dict_of_single_values_is_one_row(model):
    assert model.predict(GRID.iloc[0].to_dict()).equals(model.predict(GRID[:1]))
