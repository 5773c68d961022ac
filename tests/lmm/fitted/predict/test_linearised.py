"""The errors of predictions, as functions of independent ones."""

import numpy as np
import pytest
from model_kinds import KINDS, model_of_kind

import mixedcaic as mc
from lmm.fitted.predict import linearised
from lmm.fitted.predict.rows import rows_to_predict
from lmm.fitted.predict.scales import find_scale
from lmm.fitted.predict.selection import chosen_effects
from lmm.model import fit_of


def gradients(model, name, re_form):
    fit = fit_of(model)
    scale = find_scale(fit, name)
    errors = linearised.linearise(fit, chosen_effects(fit.design, re_form))
    rows = errors.of(rows_to_predict(fit.design, None, re_form, False, None, scale.needs), scale)
    return np.column_stack([rows.change(z) for z in np.eye(errors.size)])


@pytest.mark.parametrize("re_form", [None, False])
@pytest.mark.parametrize("kind", KINDS)
def test_the_variances_are_those_of_predict(kind, re_form):
    model = model_of_kind(kind)
    found = np.linalg.norm(gradients(model, "response", re_form), axis=1)
    expected = model.predict(type="response", re_form=re_form, se_fit=True)["se"]
    np.testing.assert_allclose(found, expected, rtol=1e-7)


@pytest.mark.parametrize("kind", ["slopes", "smooth"])
def test_the_covariances_are_those_of_hendersons_equations(kind):
    model = model_of_kind(kind)
    C, p = np.hstack([model.X, (model.Z @ model.Lambda).toarray()]), model.X.shape[1]
    weighted = C.T * fit_of(model).design.weights
    equations = weighted @ C + np.diag(np.arange(C.shape[1]) >= p)
    G = gradients(model, "link", None)
    expected = model.sigma**2 * C @ np.linalg.solve(equations, C.T)
    np.testing.assert_allclose(G @ G.T, expected, atol=1e-10)


def test_too_many_effects_are_refused(monkeypatch):
    monkeypatch.setattr(linearised, "_MOST_MODES", 20)
    with pytest.raises(mc.ModelTooLargeError, match=r"24 random effects.*re_form"):
        gradients(model_of_kind("slopes"), "link", None)
