"""Filling the kernel cache, by small analyses that between them reach every kernel."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from glmm import fit_glmer
from lmm import fit_lmer
from lmm.engine.factor import cholmod
from lmm.errors import MixedCaicError, collected
from lmm.runtime.compiled import compile_from_now_on
from lmm.runtime.compiled.folders import cache_folders, has_room
from lmm.runtime.compiled.pointers import compile_all_pointers
from mixedcaic.datasets import load_dataset


@dataclass(frozen=True)
class CompilationReport:
    """Where the compiled code is."""

    folder: Path

    def __str__(self) -> str:
        return f"The numerical kernels are compiled, in {self.folder}"

    def fields(self) -> dict[str, Any]:
        """The same for a program."""
        return {"folder": str(self.folder)}


def compile_kernels() -> CompilationReport:
    """Compile whatever the cache lacks."""
    folder = next(filter(has_room, cache_folders()), None)
    if folder is None:
        raise MixedCaicError("no folder can take the code; set NUMBA_CACHE_DIR to one with room")
    compile_from_now_on()
    compile_all_pointers()
    plates, seizures = load_dataset("Penicillin"), load_dataset("epil")
    backends: list[Any] = ["native", "iterative"]
    with collected():
        for backend in backends + ["cholmod"] * bool(cholmod.library()):
            fit_lmer("diameter ~ (1|plate) + (1|sample)", plates, backend=backend).caic()
        for model in (
            fit_lmer("log1p(y) ~ lbase + (period|subject)", seizures),
            fit_lmer("log1p(y) ~ (1|subject)", seizures, correlation="ar1(period|subject)"),
            fit_lmer("log1p(y) ~ lbase", seizures, correlation="toep(period|subject)"),
            fit_glmer("y ~ lbase + (1|subject)", seizures, family="negative_binomial"),
            fit_glmer("I(y + 9) ~ (1|subject)", seizures, family="nbinom1", link="sqrt", nagq=3),
        ):
            model.summary()
            model.caic(progress=False)
            model.predict(se_fit=True)
            model.simulate(seed=0, re_form=None)
            model.residuals("normalised")
    return CompilationReport(folder)
