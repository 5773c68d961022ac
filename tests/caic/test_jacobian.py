"""Comparing transforms of a response, against densities of the response itself."""

import numpy as np
import pytest
from scipy import stats

import mixedcaic as mc

SLEEP = mc.load_dataset("sleepstudy").rename(columns={"Reaction": "y"})
SLEEP.loc[3, "y"] = np.nan
Y = SLEEP.y.dropna()

pytestmark = pytest.mark.filterwarnings("ignore::mixedcaic.DroppedRowsWarning")


def fit(response, data=SLEEP, **options):
    return mc.fit_lmer(f"{response} ~ Days + (1|Subject)", data, **options)


def test_a_log_response_has_the_lognormal_density():
    logged = fit("log(y)", SLEEP[::-1], reml=False)
    table = mc.compare(fit("y"), logged, jacobian=True)
    density = stats.lognorm.logpdf(Y, logged.sigma, scale=np.exp(logged.fitted[Y.index])).sum()
    assert table.loglik[1] == pytest.approx(density, abs=1e-6)
    assert table.caic[1] == pytest.approx(-2 * density + 2 * logged.caic().df, abs=1e-6)
    with pytest.raises(mc.DataError, match="jacobian=True"):
        mc.compare(fit("y"), logged)


@pytest.mark.parametrize("response", ["I(1e6 - y / 1000)", "scale(y)", "I(y - min(y, na.rm = T))"])
def test_a_change_of_units_changes_no_caic(response):
    table = mc.compare(fit("y"), fit(response), jacobian=True)
    assert table.delta.max() < 1e-3


def test_other_transforms_have_their_slopes():
    slopes = {"I(1 / y)": Y**-2.0, "log(y - 194.3)": 1 / (Y - 194.3), "sqrt(y)": 0.5 / Y**0.5}
    slopes["I(1 / (y - 300))"] = (Y - 300) ** -2.0
    slopes["log(y - 20 * Days)"] = 1 / (Y - 20 * SLEEP.Days[Y.index])
    slopes["I(y / (Days + 1))"] = 1 / (SLEEP.Days[Y.index] + 1)
    table = mc.compare({response: fit(response) for response in slopes}, jacobian=True)
    expected = {response: np.log(slope).sum() for response, slope in slopes.items()}
    assert table.log_jacobian.to_dict() == pytest.approx(expected, abs=1e-5)


def test_a_weight_counts_only_where_it_repeats_rows():
    data = SLEEP.assign(w=SLEEP.Days % 3)
    gamma = mc.fit_glmer("log(y) ~ Days", data, family="gamma", weights="w")
    for model, copies in (gamma, data.w), (fit("log(y)", data, weights="w"), data.w > 0):
        found = mc.compare(model, jacobian=True).log_jacobian[0]
        assert found == pytest.approx(-(copies * np.log(data.y)).sum())


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (lambda: fit("abs(y - 300)"), "rises and falls"),
        (lambda: fit("ifelse(y > 300, y - 40, y)"), "rises and falls"),
        (lambda: fit("I(y - 100 * (y > 280 + Days))"), "rises and falls"),
        (lambda: fit("ifelse(k, y %% 50, y)", SLEEP.assign(k=SLEEP.index == 7)), "rises and falls"),
        (lambda: fit("ifelse(y > 300, y - 40, y)", SLEEP.replace(Y[0], 1e9)), "rises and falls"),
        (lambda: fit("round(y)"), "no finite slope"),
        (lambda: fit("sqrt(y - min(y, na.rm = TRUE))"), "no finite slope"),
        (lambda: fit("log(y)").refit(Y.to_numpy()), "is a refit"),
        (lambda: fit("log(y)", SLEEP.assign(y=SLEEP.y + 1)), "different values"),
        (lambda: fit("z", SLEEP.assign(z=SLEEP.y)), "share none"),
        (lambda: mc.fit_glmer("round(y) ~ 1", SLEEP, family="poisson"), "continuous families"),
    ],
)
def test_what_gives_no_density_is_refused(other, message):
    with pytest.raises(mc.MixedCaicError, match=message):
        mc.compare(fit("y"), other(), jacobian=True)
