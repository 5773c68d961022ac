"""Do a user's main job with an installed mixedcaic, and fail if any answer is wrong.

The argument is `cholmod` if the install has that extra, and otherwise `native`. The expected
numbers are cAIC4's, for the models of Saefken et al. (2021).
"""

import json
import platform
import subprocess
import sys
import sysconfig
import tempfile
from importlib.metadata import version
from pathlib import Path

from numpy.testing import assert_allclose, assert_equal, assert_raises

import mixedcaic as mc

PACKAGES = ["lmm", "glmm", "caic", "stepwise", "mixedcaic"]
REPORTED = ["numba", "llvmlite", "numpy", "scipy", "pandas", "formulaic"]
SLEEP_FORMULA = "Reaction ~ Days + (Days|Subject)"
SLEEP_CAIC = 1711.6178


def check_files() -> None:
    """Every package comes from the environment and is marked as typed."""
    site = Path(sysconfig.get_path("purelib"))
    for package in PACKAGES:
        assert_equal(sys.modules[package].__file__, str(site / package / "__init__.py"))
        assert (site / package / "py.typed").is_file(), f"{package} has no py.typed"


def check_gaussian() -> None:
    """The first model of the paper."""
    result = mc.fit_lmer(SLEEP_FORMULA, mc.load_dataset("sleepstudy")).caic()
    assert_allclose([result.df, result.caic], [31.3019, SLEEP_CAIC], rtol=0, atol=1e-3)


def check_cholmod(installed: bool) -> None:
    """CHOLMOD gives the same answer where it is installed, and is refused elsewhere."""
    sleepstudy = mc.load_dataset("sleepstudy")
    if installed:
        model = mc.fit_lmer(SLEEP_FORMULA, sleepstudy, backend="cholmod")
        assert_equal(model.backend, "cholmod")
        assert_allclose(model.caic().caic, SLEEP_CAIC, rtol=0, atol=1e-3)
    else:
        with assert_raises(mc.OptionError):
            mc.fit_lmer(SLEEP_FORMULA, sleepstudy, backend="cholmod")


def check_poisson() -> None:
    """A cAIC that needs a refit for each positive count."""
    ticks = mc.load_dataset("grouseticks").astype({"YEAR": float, "HEIGHT": float})
    ticks[["YEAR", "HEIGHT"]] -= ticks[["YEAR", "HEIGHT"]].mean()
    model = mc.fit_glmer("TICKS ~ YEAR + HEIGHT + (1|BROOD) + (1|INDEX)", ticks, family="poisson")
    assert_allclose(model.caic().caic, 1555.3667, rtol=0, atol=0.01)


def check_smooth() -> None:
    """An additive model with both kinds of spline."""
    formula = 'y ~ s(x0) + x1 + s(x2, bs="ps") + (1|fac)'
    model = mc.fit_lmer(formula, mc.load_dataset("guWahbaGrouped"))
    assert_allclose(model.caic().caic, 1720.072, rtol=0, atol=0.01)


def check_search() -> None:
    """A forward search for grouping factors."""
    start = mc.fit_lmer("strength ~ 1", mc.load_dataset("Pastes"))
    result = mc.step_caic(start, direction="forward", group_candidates=["batch", "sample"])
    assert_equal(result.model.formula, "strength ~ (1 | sample)")
    assert_allclose(result.caic, 178.1981, rtol=0, atol=1e-3)


def check_command() -> None:
    """The installed command, on a bundled data set and on a file."""
    command = Path(sysconfig.get_path("scripts")) / "mixedcaic"
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "reaction times.csv"
        mc.load_dataset("sleepstudy").to_csv(file, index=False)
        for data in ["sleepstudy", str(file)]:
            output = subprocess.check_output([command, "fit", data, SLEEP_FORMULA, "--json"])
            assert_allclose(json.loads(output)["caic"], SLEEP_CAIC, rtol=0, atol=1e-3)


if __name__ == "__main__":
    versions = [f"{name} {version(name)}" for name in REPORTED]
    print(f"Python {platform.python_version()}", *versions, sep=", ", flush=True)
    check_files()
    check_gaussian()
    check_cholmod(installed=sys.argv[1] == "cholmod")
    check_poisson()
    check_smooth()
    check_search()
    check_command()
