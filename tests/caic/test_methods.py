"""Which method "auto" means, alone and in comparisons, and the notices of close margins."""

import pytest

import mixedcaic as mc
from benchmarks.accuracy.local_problems import Simulated
from caic import ConditionalAIC

NB = "negative_binomial"
COUNTS = Simulated(NB, "one", 120, 8, intercept=1).data()


def counts(right, family=NB):
    return mc.fit_glmer(f"y ~ {right}", COUNTS, family=family)


@pytest.mark.parametrize(
    ("problem", "method", "if_seeded"),
    [
        (Simulated("poisson", "one", 100, 5), "steinian", "steinian"),
        (Simulated("poisson", "one", 2501, 5), "local", "local"),
        (Simulated("binomial", "one", 2501, 5), "local", "local"),
        (Simulated("binomial", "one", 100, 10, link="probit"), "local", "bootstrap"),
        (Simulated("binomial", "one", 60, 5, trials=4), "local", "bootstrap"),
        (Simulated("gamma", "one", 60, 5), "local", "bootstrap"),
    ],
)
def test_auto_depends_on_the_family_the_rows_and_a_seed(problem, method, if_seeded):
    model = problem.fit()
    assert model.caic().method == method
    assert model.caic(n_boot=3).method == model.caic(seed=0, n_boot=3).method == if_seeded


def test_a_seed_alone_still_gives_500_replicates():
    model = mc.fit_glmer("y ~ (1|g)", COUNTS[COUNTS.g < 6], family=NB)
    assert model.caic(seed=0).df == model.caic("bootstrap", seed=0, n_boot=500).df


def test_a_gaussian_model_has_no_local_df():
    with pytest.raises(mc.OptionError, match="'local' for any model but a linear one"):
        mc.fit_lmer("y ~ x + (1|g)", COUNTS).caic("local")


def test_a_bound_is_not_called_a_standard_error():
    assert "(local): 2.0000 (error under 0.0100)" in str(ConditionalAIC(0, 2, 0.01, "local", None))


def test_models_that_are_compared_or_averaged_share_one_method():
    models = {family: counts("x + (1|g)", family) for family in ("poisson", NB)}
    expected = {name: model.caic("local").df for name, model in models.items()}
    assert mc.compare(models).df.to_dict() == expected
    assert mc.model_average(models, "akaike").summary().df.to_dict() == expected


def test_a_search_without_a_seed_is_local_and_repeatable():
    start = counts("x + z + (1|g)")
    one, two = (mc.step_caic(start, n_jobs=n_jobs) for n_jobs in (1, 2))
    assert one.history.equals(two.history)
    assert one.history.df[0] == start.caic("local").df


def test_a_margin_within_the_errors_is_named():
    models = {"with": counts("x + z + (1|g)"), "without": counts("x + (1|g)")}
    noisy = {"method": "bootstrap", "n_boot": 3, "seed": 1}
    with pytest.warns(mc.SelectionWarning, match="by less than the errors of the df"):
        mc.compare(models, **noisy)
    with pytest.warns(mc.SelectionWarning, match=r"in step 1, y ~ x \+ .* beat y ~ x \+ "):
        mc.step_caic(models["with"], max_steps=1, **noisy)


def test_two_spellings_of_one_fit_are_no_close_call():
    table = mc.compare(counts("x + (1|g)"), counts("(1|g) + I(2 * x)"))
    assert table.delta.max() < 1e-4
