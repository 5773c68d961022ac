"""Draw without a display, and close what each test opened."""

import matplotlib as mpl
import matplotlib.pyplot as plt
import pytest

import mixedcaic as mc


@pytest.fixture(autouse=True)
def headless():
    mpl.use("agg")
    yield
    plt.close("all")


@pytest.fixture(scope="session")
def sleep():
    return mc.load_dataset("sleepstudy")


@pytest.fixture(scope="session")
def slopes(sleep):
    return mc.fit_lmer("Reaction ~ Days + (Days | Subject)", sleep)
