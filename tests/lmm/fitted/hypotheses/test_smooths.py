import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from records import read_record
from scipy import special

import mixedcaic as mc

RECORD = read_record("smooth_tests")
DATA = pd.DataFrame(RECORD["data"])


@pytest.mark.parametrize("r", RECORD["models"], ids=lambda r: f"{r['formula']}, {r['weights']}")
def test_against_mgcv(r):
    model = mc.fit_lmer(r["formula"], DATA, weights=r["weights"])
    table, curve = mc.anova(model).loc[r["labels"]], np.array(r["unpenalised"]) > 0
    theirs = pd.DataFrame({name: r[name] for name in ("edf", "df", "F", "p")}, r["labels"])
    assert_allclose(model.edf[r["labels"]], theirs.edf, atol=1e-4)
    assert_allclose(table.num_df[curve], theirs.df[curve], atol=1e-4)
    assert_allclose(table.p[curve], theirs.p[curve], rtol=2e-3)
    # Under the null, mgcv holds the other smooths fixed, where they are random here.
    assert_allclose(table.p[~curve], theirs.p[~curve], rtol=0.1)
    assert model.summary().smooths[table.columns].equals(table.rename_axis(None))


def test_the_test_of_a_variance_is_a_dense_likelihood_ratio():
    model = mc.fit_lmer("y ~ z + s(x, bs='cc') + (1|g)", DATA)
    U, X, y = (model.Z @ model.Lambda).toarray(), model.X, DATA.y.to_numpy()

    def projection(U):
        inverse = np.linalg.inv(np.eye(len(y)) + U @ U.T)
        return inverse - inverse @ X @ np.linalg.solve(X.T @ inverse @ X, X.T @ inverse)

    gain = y @ (projection(U[:, :12]) - projection(U)) @ y / model.sigma**2
    row = mc.anova(model).loc["s(x)"]
    assert pytest.approx(gain) == row.F * row.num_df


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_a_straight_smooth_has_the_test_of_its_line(family):
    data = DATA.assign(count=np.random.default_rng(0).poisson(np.exp(0.4 * DATA.z)))
    if family == "gaussian":
        smooth, line = (mc.fit_lmer(f"y ~ {term}", data) for term in ("s(z)", "z"))
    else:
        smooth, line = (mc.fit_glmer(f"count ~ {term}", data) for term in ("s(z)", "z"))
    assert smooth.singular
    assert_allclose(mc.anova(smooth), mc.anova(line), rtol=1e-5)


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("s(x) + (1|g)", "s(x) + s(g, bs='re')"),
        ("s(x) + z + (1|g)", "I(1e6 + z) + s(I(3 - 1e4 * x)) + (1|g)"),
        ("t2(x, u) + arm", "0 + arm + t2(u, x)"),
    ],
)
def test_other_spellings_have_the_same_test(one, other):
    p = [mc.fit_lmer(f"y ~ {terms}", DATA).summary().smooths.p.iloc[0] for terms in (one, other)]
    assert p[0] == pytest.approx(p[1], rel=1e-3)


def test_a_glmm_has_chi_squared_tests():
    data = DATA.assign(y=np.random.default_rng(1).poisson(np.exp(1 + 0.6 * np.sin(7 * DATA.x))))
    row = mc.anova(mc.fit_glmer("y ~ s(x) + (1|g)", data)).loc["s(x)"]
    assert 2 < row.df < 9
    assert np.log(row.p) == pytest.approx(np.log(special.chdtrc(row.df, row.chisq)), rel=0.1)


def test_the_summary_prints_one_test_for_a_smooth():
    summary = mc.fit_lmer("y ~ z + s(x)", DATA).summary()
    assert "s(x)Fx1" in summary.coefficients.index
    assert "Fx1" not in str(summary)
    assert f"{summary.smooths.p['s(x)']:#.3g}" in str(summary).split("Smooths:")[1]


def test_a_variance_of_zero_has_no_evidence():
    data = DATA.assign(y=DATA.y - DATA.groupby("g").y.transform("mean"))
    assert mc.anova(mc.fit_lmer("y ~ s(g, bs='re')", data)).p["s(g)"] == 1


def test_a_huge_smooth_with_groups_is_not_tested():
    rng, g = np.random.default_rng(0), np.arange(1001).repeat(2)
    data = {"y": rng.normal(size=1001)[g] + rng.normal(size=g.size), "g": g.astype(str)}
    with pytest.warns(mc.MixedCaicWarning, match=r"no test of .*s\(g\).*1,000"):
        assert mc.anova(mc.fit_lmer("y ~ s(g, bs='re')", data)).p.isna().all()
