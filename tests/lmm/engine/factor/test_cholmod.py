"""CHOLMOD as a neighbour: when it cannot be imported, and when the process forks."""

import multiprocessing

import numpy as np
import pandas as pd
import pytest

import mixedcaic as mc
from lmm.engine.factor import cholmod

TIMEOUT = 60


def crossed(levels=200, n=4000):
    """Large enough for supernodes on which CHOLMOD starts its threads."""
    rng = np.random.default_rng(0)
    a, b = rng.integers(levels, size=(2, n))
    effects = rng.normal(size=(2, levels))
    return pd.DataFrame({"a": a, "b": b, "y": effects[0, a] + effects[1, b] + rng.normal(size=n)})


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_worker_forked_after_a_fit_can_fit(backend):
    def criterion():
        return mc.fit_lmer("y ~ (1|a) + (1|b)", crossed(), backend=backend).criterion

    expected, (here, there) = criterion(), multiprocessing.Pipe()
    child = multiprocessing.get_context("fork").Process(target=lambda: there.send(criterion()))
    child.start()
    try:
        assert here.poll(TIMEOUT), "the worker hangs"
        assert here.recv() == expected == criterion()
    finally:
        child.kill()
        child.join()


@pytest.mark.parametrize("error", [ValueError("numpy.dtype size changed"), OSError("no library")])
def test_a_broken_scikit_sparse_stops_only_its_own_back_end(monkeypatch, error):
    def fail(name):
        raise error

    monkeypatch.setattr(cholmod, "import_module", fail)
    monkeypatch.setattr(cholmod, "_imported", cholmod._imported.__wrapped__)
    assert cholmod.library() is None
    assert mc.fit_lmer("y ~ (1|a) + (1|b)", crossed()).backend == "native"
    with pytest.raises(mc.OptionError, match=f"failed to import.*{error}"):
        mc.fit_lmer("y ~ (1|a)", crossed(), backend="cholmod")
