"""The optional packages are imported only when they are used, and named when they are missing."""

import subprocess
import sys

import pytest
from model_kinds import model_of_kind

import mixedcaic as mc


def test_importing_and_fitting_load_none_of_them():
    code = """
import sys
import mixedcaic
from mixedcaic import *
dir(mixedcaic)
fit_lmer("Reaction ~ Days", load_dataset("sleepstudy")).__maketables_coef_table__
print(sorted({"sklearn", "maketables", "marginaleffects", "polars"} & set(sys.modules)))
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


@pytest.mark.parametrize("name", ["MixedRegressor", "MixedClassifier"])
def test_an_estimator_names_its_extra(name, monkeypatch):
    assert name in dir(mc)
    monkeypatch.setitem(sys.modules, "sklearn", None)
    assert name not in dir(mc)
    with pytest.raises(ImportError, match=rf"{name} needs .* mixedcaic\[sklearn\]"):
        getattr(mc, name)


def test_the_adapter_names_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "marginaleffects", None)
    with pytest.raises(ImportError, match=r"mixedcaic\[marginaleffects\]") as caught:
        mc.for_marginaleffects(model_of_kind("linear"))
    assert ("Python 3.12" in str(caught.value)) == (sys.version_info < (3, 12))


def test_the_adapter_takes_only_a_model():
    with pytest.raises(TypeError, match="needs a fitted model, not str"):
        mc.for_marginaleffects("y ~ x")


def test_another_name_is_no_attribute():
    assert not hasattr(mc, "MixedTransformer")
