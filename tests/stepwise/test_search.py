import pickle

import numpy as np
import pandas as pd
import pytest
from samples import simulate

import mixedcaic as mc
from lmm.runtime.parallel import Workers
from stepwise import search, step_caic, warm_start

WIDE = {
    "direction": "both",
    "group_candidates": ["a", "b"],
    "slope_candidates": ["x", "z"],
    "fixed_candidates": ["x", "z"],
}


def assert_rows_match_fresh_fits(result, fit, **options):
    for row in result.history.query("failure.isna()").itertuples():
        assert fit(row.formula).caic(**options).caic == pytest.approx(row.caic, abs=1e-4)
    assert result.caic == pytest.approx(result.history.caic.min(), abs=search.TIE)
    assert result.model.caic(**options).caic == pytest.approx(result.caic, abs=1e-4)


@pytest.mark.parametrize("reml", [True, False])
@pytest.mark.parametrize("offset", ["shift", np.linspace(0, 1, 150)], ids=["column", "array"])
def test_weights_offsets_and_reml_carry_through(reml, offset):
    def fit(formula):
        return mc.fit_lmer(formula, simulate(), reml=reml, weights="w", offset=offset)

    result = step_caic(fit("y ~ offset(z/2)"), **WIDE)
    assert_rows_match_fresh_fits(result, fit)
    assert result.model.reml == reml
    assert result.history.formula.is_unique


@pytest.mark.parametrize(("response", "family"), [("count", "poisson"), ("binary", "binomial")])
def test_from_a_glm_to_a_glmm(response, family):
    def fit(formula):
        return mc.fit_glmer(formula, simulate(), family=family)

    start = fit(f"{response} ~ 1")
    result = step_caic(start, direction="both", group_candidates=["a", "b"], fixed_candidates="x")
    assert_rows_match_fresh_fits(result, fit)
    assert result.model.ranef


def test_one_seed_serves_every_bootstrap():
    def fit(formula):
        return mc.fit_glmer(formula, simulate(), family="binomial")

    start = fit("cbind(successes, trials - successes) ~ x + (1|a) + (1|b)")
    one, two = (step_caic(start, seed=3, n_boot=10, n_jobs=n) for n in (1, 2))
    pd.testing.assert_frame_equal(one.history, two.history, check_exact=True)
    assert_rows_match_fresh_fits(one, fit, seed=3, n_boot=10)


def test_workers_change_nothing_and_their_task_pickles(monkeypatch):
    data = simulate().assign(twice=lambda frame: 2 * frame.x)
    start = mc.fit_lmer("y ~ x", data)
    options = WIDE | {"fixed_candidates": ["x", "z", "twice"], "n_best": 4}
    alone, labels, run = step_caic(start, n_jobs=1, **options), [], Workers.map

    def shipped(self, task, items, label):
        labels.append(label)
        return run(self, pickle.loads(pickle.dumps(task)), items, label)

    monkeypatch.setattr(search, "THREAD_SECONDS", 0)
    monkeypatch.setattr(Workers, "map", shipped)
    shared = step_caic(start, n_jobs=3, **options)
    assert labels
    assert shared.history.notices.str.contains("collinear").any()
    pd.testing.assert_frame_equal(alone.history, shared.history, check_exact=True)
    assert [m.formula for m in alone.best_models] == [m.formula for m in shared.best_models]


def test_missing_values_leave_every_model():
    data = simulate().set_axis(np.arange(150) // 2)
    data.iloc[:3, data.columns.get_loc("y")] = np.nan
    data.iloc[2:9, data.columns.get_loc("z")] = np.nan
    with pytest.warns(mc.DroppedRowsWarning):
        start = mc.fit_lmer("y ~ ns(x, 2)", data, weights=data.w.to_numpy(), offset="shift")
    with pytest.warns(mc.DroppedRowsWarning, match="6 of 147 rows.*z is missing") as notices:
        result = step_caic(start, direction="both", group_candidates="a", slope_candidates="z")
    assert len(notices) == 1
    complete = data.dropna()
    assert_rows_match_fresh_fits(
        result, lambda formula: mc.fit_lmer(formula, complete, weights="w", offset="shift")
    )
    model = result.model
    assert model.fitted.index.equals(complete.index)
    assert model.predict(complete).to_numpy() == pytest.approx(model.fitted.to_numpy())
    assert model.refit(data.y.to_numpy()).criterion == pytest.approx(model.criterion)


def test_a_refitted_model_keeps_its_response():
    data = simulate()
    start = mc.fit_lmer("y ~ x + z + (1|a)", data).refit(data.share)
    other = data.assign(y=data.share)
    assert_rows_match_fresh_fits(step_caic(start), lambda formula: mc.fit_lmer(formula, other))


def test_column_names_are_data():
    names = {"a": "site: a/b", "b": 'it\'s "b"', "x": "log(x) `1`", "z": "z.1 + 2"}
    options = {key: [names[name] for name in WIDE[key]] for key in WIDE if key != "direction"}
    plain = step_caic(mc.fit_lmer("y ~ 1", simulate()), **WIDE)
    data = simulate().rename(columns=names)
    odd = step_caic(mc.fit_lmer("y ~ 1", data), direction="both", **options)
    assert odd.history.caic.tolist() == pytest.approx(plain.history.caic.tolist())
    assert mc.fit_lmer(odd.model.formula, data).criterion == pytest.approx(odd.model.criterion)


def test_a_large_frame_gives_the_same_search():
    data = simulate()
    wide = data.join(pd.DataFrame(np.full((150, 200), np.nan)))
    small, large = (
        step_caic(mc.fit_lmer("y ~ 1", d, offset="shift"), **WIDE) for d in (data, wide)
    )
    pd.testing.assert_frame_equal(small.history, large.history)


def test_a_failure_is_recorded_and_the_search_goes_on(capsys):
    start = mc.fit_lmer("y ~ x", simulate().assign(row=np.arange(150)))
    result = step_caic(start, direction="forward", group_candidates=["row", "a"], trace=True)
    failed = result.history.iloc[1]
    assert "as many levels as there are rows" in failed.failure
    assert np.isnan(failed.caic)
    assert result.model.formula == "y ~ x + (1 | a)"
    printed = capsys.readouterr().out
    assert f"failed: {failed.failure}" in printed
    assert "* y ~ x + (1 | a)" in printed
    assert "of which 2 failed (see history)\n" in printed
    assert printed.endswith(f"{result}\n")


def test_unconverged_candidates_count_only_if_allowed():
    data = simulate().assign(tell=lambda frame: frame.binary * (frame.x > 0))
    start = mc.fit_glmer("binary ~ 1", data, family="binomial")
    options = {"direction": "forward", "fixed_candidates": "tell"}
    refused = step_caic(start, **options)
    assert refused.model is start
    assert "separate" in refused.history.failure[1]
    with pytest.warns(mc.ConvergenceWarning, match="separate"):
        allowed = step_caic(start, allow_unconverged=True, **options)
    assert allowed.history.converged.tolist() == [True, False]
    assert allowed.model.formula == "binary ~ tell"


def test_a_tie_goes_to_the_simpler_model():
    data = simulate().assign(twice=lambda frame: 2 * frame.x)
    with pytest.warns(mc.CollinearityWarning):
        start = mc.fit_lmer("y ~ x + twice + (1|a)", data)
    result = step_caic(start, direction="both", keep="x")
    assert result.model.formula == "y ~ x + (1 | a)"


def test_a_variance_of_zero_leaves_unless_it_is_kept():
    start = mc.fit_lmer("Yield ~ 1 + (1|Batch)", mc.load_dataset("Dyestuff2"))
    free, kept = step_caic(start, direction="both"), step_caic(start, keep="(1|Batch)")
    assert free.model.formula == "Yield ~ 1"
    assert kept.model is start
    assert [free.caic, kept.caic] == pytest.approx([166.873] * 2, abs=1e-3)


@pytest.mark.filterwarnings("ignore::lmm.errors.BoundaryWarning")
def test_a_perfect_correlation_is_also_tried_without_the_correlation():
    early = mc.load_dataset("Early").assign(tos=lambda frame: frame.age - 0.5)
    start = mc.fit_lmer("cog ~ tos*trt + (tos|id)", early)
    result = step_caic(start, select_fixed=False, boundary="drop")
    assert result.history.caic[0] == pytest.approx(2309.2456, abs=1e-3)
    assert "uncorrelate the intercept from (1 + tos | id)" in result.history.move.tolist()


def test_max_steps_and_the_best_models():
    start = mc.fit_lmer("y ~ 1", simulate())
    short, full = step_caic(start, max_steps=2, **WIDE), step_caic(start, n_best=3, **WIDE)
    assert (short.history.step.max(), short.finished, full.finished) == (2, False, True)
    assert step_caic(start, max_steps=0, **WIDE).model is start
    assert full.best_models[0] is full.model
    best = np.unique(full.history.caic)[:3]
    assert [model.caic().caic for model in full.best_models] == pytest.approx(best)
    assert pickle.loads(pickle.dumps(full)).history.equals(full.history)


@pytest.mark.parametrize("seed", range(6))
def test_a_warm_start_finds_the_optimum_of_a_fresh_fit(seed):
    rng = np.random.default_rng(seed)
    a, b, (x, z) = rng.integers(30, size=500), rng.integers(25, size=500), rng.normal(size=(2, 500))
    on_a, on_b = rng.normal(0, 0.5, size=(2, 2, 30))
    eta = on_a[0, a] + on_a[1, a] * x + on_b[0, b] + on_b[1, b] * z
    y = rng.poisson(np.exp(eta)) if seed % 2 else eta + rng.normal(size=500)
    data, family = {"a": a, "b": b, "x": x + 5, "z": z, "y": y}, ["gaussian", "poisson"][seed % 2]
    parent = mc.fit_glmer("y ~ x + z + (x|a) + (1|b)", data, family=family)
    for right in "x + (x||a)", "x + z + (x|a) + (z|b)", "z + (0 + x|a) + (1|b)":
        fresh = mc.fit_glmer(f"y ~ {right}", data, family=family)
        warm = fresh._fit.problem.solve(warm_start.starting_point(parent._fit, fresh._fit.problem))
        assert warm.criterion == pytest.approx(fresh.criterion, abs=1e-6)


def test_only_the_selected_model_gives_its_notices():
    """With three cases in the last period, about one simulated response in 20 has none."""
    cbpp = mc.load_dataset("cbpp")
    last = cbpp.index[cbpp.period.astype(int) == 4]
    cbpp.loc[last, "incidence"] = 0
    cbpp.loc[last[:3], "incidence"] = 1
    formula = "cbind(incidence, size - incidence) ~ period + (1|herd)"
    with pytest.warns(mc.ConvergenceWarning, match="in the model selected") as notices:
        result = step_caic(mc.fit_glmer(formula, cbpp, family="binomial"), seed=1, n_boot=200)
    assert len(notices) == 1
    assert "other replicates" in result.history.notices[0]
