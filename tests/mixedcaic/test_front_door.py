"""The public names, and the check for packages that shadow ours."""

import subprocess
import sys

import caic
import glmm
import lmm
import mixedcaic as mc


def test_the_layers_export_the_same_objects():
    assert (lmm.fit_lmer, glmm.fit_glmer, caic.caic) == (mc.fit_lmer, mc.fit_glmer, mc.caic)


def test_every_public_name_is_documented():
    assert [name for name in mc.__all__ if not getattr(mc, name).__doc__] == []


def test_another_project_named_glmm_is_reported(tmp_path):
    (tmp_path / "glmm.py").write_text("def fit(): ...")
    command = [sys.executable, "-c", "import mixedcaic"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert "cannot share an environment" in done.stderr
    assert str(tmp_path / "glmm.py") in done.stderr
