"""Where compiled code is kept."""

import subprocess
import sys

import pytest

from lmm.runtime.compiled import cache


@pytest.fixture
def root(tmp_path, monkeypatch):
    (tmp_path / "lmm").mkdir()
    (tmp_path / "lmm" / "callee.py").write_text("from lmm.runtime.compiled import routine")
    monkeypatch.setattr(cache, "_ROOT", tmp_path)
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "user"))
    return tmp_path


def test_a_change_to_any_kernel_replaces_the_cache(root):
    first = cache.cache_folder()
    (root / "lmm" / "plain.py").write_text("x = 1")
    assert cache.cache_folder() == first
    (root / "lmm" / "callee.py").write_text("from lmm.runtime.compiled import kernel")
    assert cache.cache_folder() != first
    assert not first.exists()


def test_an_install_that_cannot_be_written_uses_the_users_cache_or_none(root):
    (root / "lmm" / "__pycache__").touch()
    (root / "user").touch()
    assert cache.cache_folder() is None
    (root / "user").unlink()
    assert cache.cache_folder().is_relative_to(root / "user")


def test_a_new_process_loads_the_kernels_and_nothing_slow():
    program = (
        "import sys, mixedcaic as mc;"
        "data = mc.load_dataset('sleepstudy');"
        "print(round(mc.fit_lmer('Reaction ~ Days + (Days|Subject)', data).caic().caic, 3));"
        "print(*sys.modules)"
    )
    command = [sys.executable, "-c", program]
    *_, done = (subprocess.run(command, capture_output=True, text=True, check=True) for _ in "12")
    caic, *modules = done.stdout.split()
    assert (caic, done.stderr) == ("1711.618", "")
    slow = {"formulaic", "matplotlib", "numba.np.linalg", "scipy.optimize", "scipy.spatial", "tqdm"}
    assert slow.isdisjoint(modules)
