"""The command line gives the library's numbers, and fails in one line."""

import io
import json
import os
import subprocess
import sys

import pytest

import mixedcaic as mc
from mixedcaic.cli import commands, main
from mixedcaic.cli.terminal import as_json

SLOPES = "Reaction ~ Days + (Days | Subject)"
INTERCEPTS = "Reaction ~ Days + (1 | Subject)"
SLEEP = mc.load_dataset("sleepstudy")


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda *argv: (main(argv), *capsys.readouterr())


@pytest.fixture
def fields(run):
    def parsed(*argv):
        status, out, err = run(*argv, "--json")
        assert status == 0, err
        return json.loads(out, parse_constant=pytest.fail)

    return parsed


@pytest.mark.parametrize("reml", [True, False])
def test_fit_gives_the_numbers_of_the_library(fields, reml):
    model = mc.fit_lmer(SLOPES, SLEEP, reml=reml)
    result, found = model.caic(), fields("fit", "sleepstudy", SLOPES, *["--ml"] * (not reml))
    assert (found["caic"], found["df"], found["loglik"]) == (result.caic, result.df, result.loglik)
    assert (found["nobs"], found["marginal_loglik"]) == (180, model.loglik)
    assert found["fixef"] == model.fixef.to_dict()


def test_the_boundary_rule_reaches_every_command(fields):
    formula = "cog ~ age * trt + (age | id)"
    kept = fields("fit", "Early", formula, "--method", "exact")
    assert kept["caic"] == pytest.approx(2302.102, abs=1e-3)
    assert kept["reduced_formula"] == "cog ~ age * trt + rr(1 + age | id, d = 1)"
    fitted, compared, searched = (
        fields(command, "Early", formula, "--boundary", "drop")
        for command in ("fit", "compare", "step")
    )
    dropped = [fitted["caic"], compared["models"][0]["caic"], searched["history"][0]["caic"]]
    assert dropped == pytest.approx([2309.2456] * 3, abs=1e-3)
    assert "fits worse" in fitted["notices"][0]


def test_flags_reach_the_model_and_its_criterion(fields):
    formula, cbpp = "I(incidence / size) ~ period + (1 | herd)", mc.load_dataset("cbpp")
    model = mc.fit_glmer(formula, cbpp, family="binomial", link="probit", weights="size")
    flags = "--family binomial --link probit --weights size --seed 1 --n-boot 10 --jobs 1"
    found = fields("fit", "cbpp", formula, *flags.split())
    assert found["caic"] == model.caic(seed=1, n_boot=10).caic


@pytest.mark.parametrize("command", ["fit", "compare", "step"])
def test_tables_show_the_criterion(run, command):
    status, out, err = run(command, "sleepstudy", SLOPES)
    assert (status, err) == (0, "")
    assert "1711.6178" in out


def test_compare_ranks_on_the_rows_that_all_models_can_use(fields):
    SLEEP.assign(Days=SLEEP["Days"].mask(SLEEP.index == 5)).to_csv("gap.csv")
    found = fields("compare", "gap.csv", "Reaction ~ (1 | Subject)", "--ml", SLOPES)
    assert [row["model"] for row in found["models"]] == [2, 1]
    assert (found["best"], found["nobs"]) == (SLOPES, 179)
    assert "179 rows that all can use" in found["notices"][-1]


def test_step_traces_to_standard_error(run):
    mc.load_dataset("Pastes").to_csv("pastes.csv")
    flags = "--direction forward --group-candidates batch/cask --trace --json"
    _, out, err = run("step", "pastes.csv", "strength ~ 1", *flags.split())
    assert json.loads(out)["caic"] == pytest.approx(178.1981, abs=1e-3)
    assert err.startswith("Start: strength ~ 1")


def test_a_file_wins_over_a_data_set_and_a_dash_is_standard_input(fields, monkeypatch):
    SLEEP[:100].to_csv("sleepstudy")
    assert fields("fit", "sleepstudy", INTERCEPTS)["nobs"] == 100
    content = SLEEP[:50].to_csv(sep=";", decimal=",").encode("utf-16")
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
    assert fields("fit", "-", INTERCEPTS)["nobs"] == 50


def test_groups_may_be_any_ids_and_unused_columns_may_hold_anything(fields, run):
    ids = SLEEP["Subject"].cat.rename_categories({"308": "1.1", "309": "1.10", "310": "3a"})
    SLEEP.assign(Subject=ids, age=["oops", *range(179)]).to_csv("ids.csv")
    expected = fields("fit", "sleepstudy", INTERCEPTS)["caic"]
    assert fields("fit", "ids.csv", INTERCEPTS)["caic"] == pytest.approx(expected)
    _, _, err = run("fit", "ids.csv", INTERCEPTS + " + age")
    assert "'oops' on line 2" in err
    assert "--missing oops" in err


@pytest.mark.parametrize(
    ("argv", "status", "message"),
    [
        ([], 2, "required"),
        (["fit", "sleepstudy"], 2, "FORMULA"),
        (["fit", "sleepstudy", "y", "~", "x"], 2, "in quotes"),
        (["fit", "sleepstudy", SLOPES, "--js"], 2, "--js"),
        (["fit", "sleepstdy", SLOPES], 1, "did you mean the data set 'sleepstudy'"),
        (["fit", ".", SLOPES], 1, "cannot be read"),
        (["fit", "sleepstudy", "Reaction ~ (Days |"], 1, "formula"),
        (["fit", "sleepstudy", SLOPES, "--family", "normal"], 1, "'gaussian'"),
        (["fit", "sleepstudy", SLOPES, "--link", "logit"], 1, "identity"),
        (["fit", "sleepstudy", SLOPES, "--sep", ";"], 1, "--sep is for files"),
        (["compare", "sleepstudy", SLOPES, "Reaction ~ Day"], 1, "model 2: column 'Day'"),
    ],
)
def test_an_error_is_one_line(run, argv, status, message):
    found, out, err = run(*argv)
    assert (found, out, err.count("\n")) == (status, "", 1)
    assert message in err


def test_a_notice_is_a_plain_line_that_names_the_line_of_the_file(run):
    SLEEP.assign(Reaction=SLEEP["Reaction"].mask(SLEEP.index == 5)).to_csv("gap.csv")
    status, _, err = run("fit", "gap.csv", SLOPES)
    assert (status, err.count("\n")) == (0, 1)
    assert err.startswith("mixedcaic: notice: ")


def test_levels_are_escaped_for_any_terminal(run, monkeypatch):
    SLEEP.assign(f=["a", "é\x1b[2J"] * 90).to_csv("odd.csv")
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), encoding="ascii"))
    assert main(["fit", "odd.csv", "Reaction ~ f"]) == 0
    out = sys.stdout.buffer.getvalue()
    assert b"\x1b" not in out
    assert rb"f\xe9\x1b[2J" in out


def test_json_has_no_nan():
    assert json.loads(as_json({"a": [float("nan"), float("inf")]})) == {"a": [None, None]}


def test_an_interrupt_is_quiet(run, monkeypatch):
    def interrupted(_):
        raise KeyboardInterrupt

    monkeypatch.setitem(commands.COMMANDS, "fit", interrupted)
    assert run("fit", "sleepstudy", SLOPES) == (130, "", "")


@pytest.mark.parametrize("argv", [["--version"], ["--help"], ["step", "--help"]])
def test_help_and_version(run, argv):
    status, out, err = run(*argv)
    assert (status, err) == (0, "")
    assert "mixedcaic" in out


def test_a_closed_pipe_is_quiet():
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "mixedcaic", "compare", "sleepstudy", SLOPES]
    ended = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, check=False)
    os.close(writer)
    assert (ended.returncode, ended.stderr) == (141, b"")


def test_a_residual_structure_reads_its_own_columns_of_a_file(fields, run):
    SLEEP.assign(t=SLEEP.Days, id=SLEEP.Subject, late=SLEEP.Days > 4).to_csv(
        "sleep.csv", index=False
    )
    side = {"correlation": "ar1(Days | Subject)", "dispformula": "~ I(Days > 4)"}
    model = mc.fit_lmer("Reaction ~ Days", SLEEP, **side)
    flags = "--correlation", "ar1(t | id)", "--dispformula", "~ late"
    found = fields("fit", "sleep.csv", "Reaction ~ Days", *flags)
    assert found["caic"] == pytest.approx(model.caic().caic)
    assert [*found["residual_parameters"].values()] == pytest.approx([*model.residual_parameters])
    offers = (
        "--correlation-candidates",
        "ar1(t | id)",
        "cs(1 | id)",
        "--dispersion-candidates",
        "~ late",
    )
    assert fields("step", "sleep.csv", "Reaction ~ Days", *offers)["caic"] == pytest.approx(
        found["caic"]
    )
    status, _, error = run("fit", "sleep.csv", "Reaction ~ Days", "--family", "gamma", *flags)
    assert status
    assert "--correlation is for Gaussian models" in error


def test_the_parts_of_a_generalised_model_come_from_a_file(fields, tmp_path):
    data, formula = mc.load_dataset("epil"), "y ~ lbase + (1|subject)"
    data.to_csv(tmp_path / "epil.csv")
    flags = "--family", "truncated_nbinom2", "--ziformula", "~ lbase", "--dispformula", "~ period"
    found = fields("fit", "epil.csv", formula, *flags, "--nagq", "3")
    sides = {"ziformula": "~ lbase", "dispformula": "~ period"}
    model = mc.fit_glmer(formula, data, family="truncated_nbinom2", nagq=3, **sides)
    assert (found["nagq"], found["marginal_loglik"]) == (3, pytest.approx(model.loglik))
    assert found["zero_fixef_se"] == pytest.approx(model.summary().zero_coefficients.se.to_dict())
    assert found["dispersion_fixef"] == pytest.approx(model.dispersion_fixef.to_dict())
    flags = "--family", "poisson", "--direction", "forward", "--zero-candidates", "lbase"
    assert fields("step", "epil.csv", "y ~ trt", *flags)["ziformula"] == "~ lbase"
