"""examples/paper.py prints the paper's numbers, explains each difference, and saves the figures."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib.colors import to_rgb
from matplotlib.image import imread

SCRIPT = Path(__file__).parents[2] / "examples" / "paper.py"
ROW = re.compile(r"^  (\S.*?) +(-?[\d.]+) +(-?[\d.]+)(?:  (\D.*))?$", re.MULTILINE)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("paper") / "figures"


@pytest.fixture(scope="module")
def printed(folder):
    command = [sys.executable, "-W", "error", SCRIPT, folder]
    environment = os.environ | {"MPLBACKEND": "agg"}
    return subprocess.check_output(command, env=environment, text=True)


@pytest.fixture(scope="module")
def rows(printed):
    tables = [part for part in printed.split("\n\n") if re.search(r"ours +paper\n", part)]
    found = [row for table in tables for row in ROW.findall(table)]
    return [(name, float(ours), float(paper), why) for name, ours, paper, why in found]


def test_every_caic_in_the_papers_order(rows):
    ours, paper = np.array([row[1:3] for row in rows if row[0] == "cAIC"]).T
    sleep, pastes = [1711.618, 1710.426, 1767.118], [178.2809, 301.3100, 178.1981]
    ticks = [1555.184, 1555.214, 1842.205, 1594.424]
    assert list(paper) == [*sleep, 1899.664, *ticks, *pastes, 312.2727]
    converged = [1555.3667, 1555.3667, 1842.1976, 1594.4234]
    assert ours == pytest.approx([*sleep, 1906.293, *converged, *pastes, 314.2643], abs=1e-3)


def test_only_small_differences_are_put_down_to_tolerance(rows):
    assert len(rows) == 47
    for name, ours, paper, why in rows:
        assert bool(why) == (ours != paper), name
        if "tolerance" in why:
            assert ours == pytest.approx(paper, rel=1e-6, abs=3e-5), name


def test_the_searches_end_where_they_should(printed):
    assert re.findall(r"ours:  (.*)", printed) == [
        "Reaction ~ Days + (1 | Subject) + (0 + Days | Subject)",
        "y ~ x1",
        "strength ~ (1 | sample)",
        "strength ~ (1 | sample)",
        'y ~ x3 + s(x0) + s(x2, bs = "ps") + s(x1) + (1 | fac)',
        'y ~ x2 + x1 + s(x0, bs = "ps") + (1 | fac)',
    ]
    chosen = np.array(re.findall(r"\d \* +([\d.]+)", printed), dtype=float)
    for caic in 2179.685, 1720.072, 1713.291, 2087.228:
        assert abs(chosen - caic).min() < 0.01


@pytest.mark.parametrize("name", ["sleepstudy.png", "smooth.png"])
def test_each_figure_is_written_with_its_fit(printed, folder, name):
    assert str(folder / name) in printed
    pixels = imread(folder / name)[..., :3]
    assert np.isclose(pixels, to_rgb("tab:blue"), atol=0.02).all(axis=-1).sum() > 500
