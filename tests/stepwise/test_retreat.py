"""A search can start from a model that has no cAIC."""

import json
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import mixedcaic as mc
from glmm.refits import Refitter
from mixedcaic.cli import main
from stepwise import retreat, step_caic

ONE, TWO = "y ~ f + (1 | g)", "y ~ f + h + (1 | g)"


def counts():
    """The factors f and h each have a level with no event."""
    rng, rows = np.random.default_rng(1), np.arange(80)
    data = pd.DataFrame({"g": rows // 8, "f": rows % 16 == 0, "h": rows % 16 == 9})
    y = rng.poisson(np.exp(rng.normal(0.5, 0.8, 10)[data.g]))
    return data.assign(y=y * ~(data.f | data.h), x=rng.normal(size=80))


def separated(formula):
    with pytest.warns(mc.ConvergenceWarning, match="separate"):
        return mc.fit_glmer(formula, counts())


@pytest.mark.parametrize("direction", ["backward", "both"])
@pytest.mark.parametrize(("formula", "move"), [(ONE, "drop f"), (TWO, "drop f, drop h")])
def test_the_search_leaves_the_separating_factors(formula, move, direction):
    result = step_caic(separated(formula), direction=direction, n_best=2)
    assert result.model.formula == "y ~ (1 | g)"
    assert result.caic == pytest.approx(mc.fit_glmer("y ~ (1 | g)", counts()).caic().caic)
    assert result.history.query("chosen").move.tolist() == ["start", move]
    assert "separate the responses" in result.history.failure[0]
    assert np.isnan(result.history.caic[0])
    assert result.history.formula.is_unique
    assert all(model.converged for model in result.best_models)


def test_a_converged_start_whose_refits_fail(monkeypatch):
    data, refit = counts(), Refitter.__call__
    data.loc[16, "y"] = 1
    start = mc.fit_glmer(ONE, data)

    def unless_fixed_effects(refitter, rows):
        lost = len(refitter.fit.design.fixed_names) > 1
        return ["it is lost"] * len(rows) if lost else refit(refitter, rows)

    monkeypatch.setattr(Refitter, "__call__", unless_fixed_effects)
    result = step_caic(start)
    assert start.converged
    assert "the cAIC is not available" in result.history.failure[0]
    assert result.model.formula == "y ~ (1 | g)"


def test_a_level_with_one_event_is_no_dead_end(recwarn):
    data = counts()
    data.loc[16, "y"] = 1
    without = mc.fit_glmer("y ~ (1 | g)", data).caic().caic
    assert step_caic(mc.fit_glmer(ONE, data)).caic <= without + 1e-4


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ({"keep": "h"}, "keep fewer terms"),
        ({"max_steps": 1}, "raise max_steps"),
        ({"direction": "forward", "fixed_candidates": "x"}, "direction='both'"),
    ],
)
def test_a_dead_end_gives_the_reason_of_the_start(options, advice):
    with pytest.raises(mc.ConvergenceError, match=f"{advice}. At the start, y ~ f . h.*separate"):
        step_caic(separated(TWO), **options)


def test_the_widening_is_bounded(monkeypatch):
    monkeypatch.setattr(retreat, "MOST_MODELS", 5)
    with pytest.raises(mc.ConvergenceError, match="among 3 more"):
        step_caic(separated(TWO))


@pytest.mark.parametrize("options", [{"method": "guess"}, {"method": "exact"}, {"n_boot": 0}])
def test_bad_options_still_raise(options):
    with pytest.raises(mc.OptionError, match=next(iter(options))):
        step_caic(separated(ONE), **options)


def test_the_trace_and_the_result(capsys):
    result = step_caic(separated(ONE), trace=True)
    printed = capsys.readouterr().out
    assert "Step 1 (backward): no model has a cAIC so far" in printed
    assert "from a start that has none" in printed
    assert "candidates: 3, of which 1 failed" in printed
    assert "nan" not in printed
    assert repr(pickle.loads(pickle.dumps(result))) == repr(result)


def test_the_plot():
    figure = mc.plot_search(step_caic(separated(TWO)))
    figure.canvas.draw()
    (ax,) = figure.axes
    assert ax.get_yticklabels()[0].get_text() == "start (no cAIC)"
    assert ax.lines[0].get_xydata().tolist() == [[0, 2]]
    plt.close(figure)


def test_the_command_line(tmp_path, capsys):
    counts().to_csv(tmp_path / "counts.csv", index=False)
    command = ["step", str(tmp_path / "counts.csv"), ONE, "--family", "poisson"]
    assert main(command) == 0
    assert capsys.readouterr().out.splitlines()[1].split()[-3:] == ["-"] * 3
    assert main([*command, "--json"]) == 0
    start = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)["history"][0]
    assert start["caic"] is None
    assert "separate" in start["failure"]
