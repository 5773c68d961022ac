"""The numbers of the cAIC4 paper and of tightly converged R, and where we differ on purpose.

R here is lme4 1.1-31 with cAIC4 1.0. Warnings are errors, so every fit must give none.
"""

from functools import cache

import numpy as np
import pytest

import mixedcaic as mc

CRITERION_TOLERANCE = 1e-5
LOGLIK_TOLERANCE = 1e-3
DF_TOLERANCE = 1e-3
CAIC_TOLERANCE = 2 * LOGLIK_TOLERANCE + 2 * DF_TOLERANCE

SLOPES = "Reaction ~ Days + (Days|Subject)"
TICKS = "TICKS ~ YEAR + HEIGHT + "


def printed(text, tolerance):
    """A reference as it was printed: the tolerance, plus the rounding of its last digit."""
    decimals = len(text.partition(".")[2])
    return pytest.approx(float(text), abs=tolerance + 0.5 * 10.0**-decimals)


def assert_caic(result, *, loglik=None, df=None, caic=None):
    assert result.caic == pytest.approx(-2 * result.loglik + 2 * result.df, rel=1e-12)
    assert float(result) == result.caic
    assert result.df_se == 0
    if loglik is not None:
        assert result.loglik == printed(loglik, LOGLIK_TOLERANCE)
    if df is not None:
        assert result.df == printed(df, DF_TOLERANCE)
    if caic is not None:
        assert result.caic == printed(caic, CAIC_TOLERANCE)


def grouseticks(*, centred=True):
    frame = mc.load_dataset("grouseticks")
    for column in ["YEAR", "HEIGHT"]:
        values = frame[column].astype(float)
        frame[column] = values - values.mean() if centred else values
    return frame


@cache
def gaussian(data, formula, backend, *, reml=True):
    return mc.fit_lmer(formula, mc.load_dataset(data), reml=reml, backend=backend)


@cache
def ticks(random, backend):
    return mc.fit_glmer(TICKS + random, grouseticks(), family="poisson", backend=backend)


class TestGaussian:
    @pytest.mark.parametrize(
        ("data", "formula", "criterion"),
        [
            ("sleepstudy", SLOPES, "1743.6283"),
            ("sleepstudy", "Reaction ~ Days + (Days||Subject)", "1743.6693"),
            ("Pastes", "strength ~ 1 + (1|sample) + (1|batch)", "246.9907"),
            ("Pastes", "strength ~ 1 + (1|batch)", "301.5954"),
        ],
    )
    def test_reml_criterion(self, data, formula, criterion, backend):
        model = gaussian(data, formula, backend)
        assert model.criterion == printed(criterion, CRITERION_TOLERANCE)
        assert (model.converged, model.singular, model.backend) == (True, False, backend)

    @pytest.mark.parametrize(
        ("random", "loglik", "df", "caic"),
        [
            ("(Days|Subject)", "-824.507", "31.3019", "1711.618"),
            ("(Days||Subject)", "-824.153", "31.0599", "1710.426"),
            ("(1|Subject)", "-864.530", "19.0296", "1767.118"),
        ],
    )
    def test_sleepstudy(self, random, loglik, df, caic, backend):
        result = gaussian("sleepstudy", f"Reaction ~ Days + {random}", backend).caic()
        assert_caic(result, loglik=loglik, df=df, caic=caic)
        assert (result.method, result.reduced_model) == ("steinian", None)

    @pytest.mark.parametrize(
        ("random", "loglik", "df", "caic"),
        [
            ("(1|sample) + (1|batch)", "-58.975", "30.1649", "178.2809"),
            ("(1|sample)", "-58.955", "30.1445", "178.1981"),
            ("(1|batch)", "-141.497", "9.1579", "301.3100"),
        ],
    )
    def test_pastes(self, random, loglik, df, caic, backend):
        result = gaussian("Pastes", f"strength ~ 1 + {random}", backend).caic()
        assert_caic(result, loglik=loglik, df=df, caic=caic)
        assert result.reduced_model is None

    def test_penicillin(self, backend):
        model = gaussian("Penicillin", "diameter ~ 1 + (1|plate) + (1|sample)", backend)
        assert_caic(model.caic(), caic="266.2121")

    def test_hsb82(self, backend):
        model = gaussian("Hsb82", "mAch ~ meanses + cses + (cses|school)", backend)
        assert_caic(model.caic(), df="166.648", caic="46449.18")

    def test_the_papers_rule_reduces_early_to_a_random_intercept(self, backend):
        early = mc.load_dataset("Early").assign(tos=lambda frame: frame["age"] - 0.5)
        model = mc.fit_lmer("cog ~ tos*trt + (tos|id)", early, backend=backend)
        with pytest.warns(mc.BoundaryWarning):
            result = model.caic(boundary="drop")
        assert model.singular
        assert list(result.reduced_model.ranef["id"].columns) == ["(Intercept)"]
        assert_caic(result, df="84.3392", caic="2309.2456")

    def test_chem97_does_not_stop_at_a_false_boundary(self, backend):
        model = gaussian("Chem97", "score ~ gcsecnt + (1|school) + (1|lea)", backend)
        assert model.criterion == printed("141696.988", CRITERION_TOLERANCE)
        assert model.varcorr.set_index("group").loc["lea", "sdcor"] == printed("0.1215", 1e-5)
        assert (model.converged, model.singular) == (True, False)


class TestPoissonAndBernoulli:
    @pytest.mark.parametrize(
        ("random", "deviance", "loglik", "df", "caic"),
        [
            ("(1|BROOD) + (1|INDEX)", "1833.48204", "-572.0130", "205.6704", "1555.3667"),
            ("(1|INDEX) + (1|LOCATION)", "1951.61003", "-553.7174", "243.4943", "1594.4234"),
        ],
    )
    def test_grouseticks(self, random, deviance, loglik, df, caic, backend):
        """The paper's df for the first is 205.59, because lme4's refit() stops early."""
        model = ticks(random, backend)
        result = model.caic()
        assert model.criterion == printed(deviance, CRITERION_TOLERANCE)
        assert (model.converged, model.singular, model.backend) == (True, False, backend)
        assert_caic(result, loglik=loglik, df=df, caic=caic)
        assert (result.method, result.reduced_model) == ("steinian", None)

    @pytest.mark.parametrize(
        ("kept", "deviance", "loglik", "df", "caic"),
        [
            (["BROOD", "INDEX"], "1833.48204", "-572.0130", "205.6704", "1555.3667"),
            (["BROOD"], "2030.12787", "-830.2465", "90.8523", "1842.1976"),
        ],
    )
    def test_location_is_removed_beside_brood(self, kept, deviance, loglik, df, caic, backend):
        model = ticks(" + ".join(f"(1|{group})" for group in [*kept, "LOCATION"]), backend)
        result = model.caic()
        assert (model.converged, model.singular) == (True, True)
        assert model.criterion == printed(deviance, CRITERION_TOLERANCE)
        assert sorted(result.reduced_model.ranef) == kept
        assert_caic(result, loglik=loglik, df=df, caic=caic)

    def test_uncentred_grouseticks_raises_no_false_alarm(self, backend):
        formula = TICKS + "(1|BROOD) + (1|INDEX)"
        model = mc.fit_glmer(formula, grouseticks(centred=False), family="poisson", backend=backend)
        assert (model.converged, model.singular) == (True, False)
        assert model.criterion == printed("1833.48204", CRITERION_TOLERANCE)
        assert_caic(model.caic(), loglik="-572.0130", df="205.6704", caic="1555.3667")

    def test_bacteria(self, backend):
        """cAIC4 1.0 has no answer here: it ignores the flipped response."""
        bacteria = mc.load_dataset("bacteria")
        model = mc.fit_glmer(
            "y ~ trt + week + (1|ID)", bacteria, family="binomial", backend=backend
        )
        assert model.criterion == printed("197.77079", CRITERION_TOLERANCE)
        assert_caic(model.caic(), loglik="-76.3354", df="22.4093", caic="197.4894")


class TestWhereWeDifferFromR:
    @pytest.mark.parametrize(
        ("data", "formula", "reml", "as_caic4", "true_trace"),
        [
            ("sleepstudy", SLOPES, True, "31.3020", "31.2535"),
            ("sleepstudy", SLOPES, False, "30.9695", "30.9152"),
            ("Dyestuff", "Yield ~ 1 + (1|Batch)", True, "6.3929", "6.3476"),
        ],
    )
    def test_only_exact_gives_the_true_trace(
        self, data, formula, reml, as_caic4, true_trace, backend
    ):
        model = gaussian(data, formula, backend, reml=reml)
        assert_caic(model.caic(), df=as_caic4)
        assert_caic(model.caic(method="steinian"), df=as_caic4)
        assert_caic(model.caic(method="exact"), df=true_trace)

    @pytest.mark.parametrize("unit", [1, 10])
    def test_the_unit_of_the_weights_does_not_matter(self, unit, backend):
        weights = unit * np.tile([1.0, 2.0, 4.0], 60)
        model = mc.fit_lmer(SLOPES, mc.load_dataset("sleepstudy"), weights=weights, backend=backend)
        assert_caic(model.caic(), loglik="-853.626", df="29.7626")

    def test_shifting_response_and_offset_together_changes_nothing(self, backend):
        sleepstudy = mc.load_dataset("sleepstudy")
        shift = 50 * np.sin(np.arange(180))
        sleepstudy["Reaction"] += shift
        model = mc.fit_lmer(SLOPES, sleepstudy, offset=shift, backend=backend)
        assert_caic(model.caic(), loglik="-824.507", df="31.3020")

    def test_a_poisson_refit_does_not_stop_early(self, backend):
        random = "(1|BROOD) + (1|INDEX)"
        lowered = grouseticks()
        lowered.loc[lowered["TICKS"].idxmax(), "TICKS"] -= 1
        refit = ticks(random, backend).refit(lowered["TICKS"].to_numpy())
        cold = mc.fit_glmer(TICKS + random, lowered, family="poisson", backend=backend)
        assert refit.criterion == pytest.approx(cold.criterion, abs=CRITERION_TOLERANCE)
        assert np.log(refit.fitted.to_numpy()) == pytest.approx(
            np.log(cold.fitted.to_numpy()), abs=1e-5
        )

    def test_a_reml_refit_with_the_same_response_is_the_same_fit(self, backend):
        response = mc.load_dataset("sleepstudy")["Reaction"].to_numpy()
        refit = gaussian("sleepstudy", SLOPES, backend).refit(response)
        assert refit.criterion == printed("1743.6283", CRITERION_TOLERANCE)

    def test_with_all_variances_zero_sigma_is_still_counted(self, backend):
        model = gaussian("Dyestuff2", "Yield ~ 1 + (1|Batch)", backend)
        result = model.caic()
        assert model.singular
        assert len(result.reduced_model.ranef) == 0
        assert result.df == 2
        assert_caic(result, caic="166.873")

    @pytest.mark.parametrize(
        ("data", "formula", "aic"),
        [("Pastes", "strength ~ 1", "314.2643"), ("sleepstudy", "Reaction ~ Days", "1906.293")],
    )
    def test_a_linear_model_gets_its_ml_aic(self, data, formula, aic, backend):
        model = gaussian(data, formula, backend)
        assert model.aic == printed(aic, CRITERION_TOLERANCE)
        assert model.caic().caic == printed(aic, CRITERION_TOLERANCE)

    @pytest.mark.parametrize(
        ("data", "formula", "family", "p"),
        [
            ("grouseticks", "TICKS ~ YEAR + cHEIGHT", "poisson", 4),
            ("bacteria", "y ~ trt + week", "binomial", 4),
            ("cbpp", "cbind(incidence, size - incidence) ~ 1", "binomial", 1),
        ],
    )
    def test_a_glm_counts_no_dispersion(self, data, formula, family, p, backend):
        model = mc.fit_glmer(formula, mc.load_dataset(data), family=family, backend=backend)
        result = model.caic()
        assert result.df == p
        assert result.caic == pytest.approx(model.aic, abs=CRITERION_TOLERANCE)

    def test_several_trials_have_a_finite_conditional_loglik(self, backend):
        formula = "cbind(incidence, size - incidence) ~ period + (1|herd)"
        model = mc.fit_glmer(formula, mc.load_dataset("cbpp"), family="binomial", backend=backend)
        result = model.caic(n_boot=20, seed=1)
        assert model.criterion == printed("184.0526", CRITERION_TOLERANCE)
        assert result.method == "bootstrap"
        assert result.loglik == printed("-78.714", LOGLIK_TOLERANCE)

    def test_a_variance_that_r_leaves_just_above_zero_is_removed(self, backend):
        """At its defaults glmer stops at a theta of 2e-5 for LOCATION, and cAIC4 keeps it."""
        model = ticks("(1|BROOD) + (1|INDEX) + (1|LOCATION)", backend)
        assert model.varcorr.set_index("group").loc["LOCATION", "vcov"] == 0
        assert "LOCATION" not in model.caic().reduced_model.ranef
