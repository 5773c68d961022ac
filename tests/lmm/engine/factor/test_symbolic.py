"""The choice of back end, and the refusal of factors that cannot fit."""

import tracemalloc

import numpy as np
import pytest

import mixedcaic as mc
from lmm.runtime import memory


def with_response(rng, a, b):
    y = rng.normal(size=a.max() + 1)[a] + rng.normal(size=b.max() + 1)[b] + rng.normal(size=a.size)
    return {"y": y, "a": a, "b": b}


def crossed(n, levels):
    rng = np.random.default_rng(0)
    return with_response(rng, *rng.integers(levels, size=(2, n)))


def schools(count=40, pupils=150, teachers=30):
    """Pupils change teachers within their school, and one in fifty moves to the next."""
    rng = np.random.default_rng(0)
    pupil = np.arange(count * pupils).repeat(3)
    school = (pupil // pupils + (rng.random(pupil.size) < 0.02)) % count
    teacher = school * teachers + rng.integers(teachers, size=pupil.size)
    return with_response(rng, pupil, rng.permutation(count * teachers)[teacher])


def test_auto_takes_cholmod_only_where_its_ordering_pays(backend, monkeypatch):
    if backend == "native":
        monkeypatch.setattr("lmm.engine.factor.cholmod.library", lambda: None)
    formula = "y ~ (1|a) + (1|b)"
    partly, native = (mc.fit_lmer(formula, schools(), backend=b) for b in ("auto", "native"))
    assert partly.backend == backend
    assert partly.caic().caic == pytest.approx(native.caic().caic, abs=1e-4)
    assert mc.fit_lmer(formula, crossed(20_000, 500)).backend == "native"


def test_a_factor_that_cannot_fit_is_refused_before_it_is_allocated(backend, monkeypatch):
    mc.fit_lmer("y ~ (1|a) + (1|b)", crossed(100, 5), backend=backend)
    monkeypatch.setattr(memory, "memory_limit", lambda: 5e8)
    data = crossed(150_000, 15_000)
    tracemalloc.start()
    with pytest.raises(mc.ModelTooLargeError, match=r"needs about \d+\.\d GB, and at most 0\.5 GB"):
        mc.fit_lmer("y ~ (1|a) + (1|b)", data, backend=backend)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e8
