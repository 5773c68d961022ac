"""Models and results as plain data with a format version, which is what `pickle` stores.

The names of the stored classes and of their fields are the format. To change one, raise `FORMAT`
and convert the older states in `opened`.
"""

import sys
from collections.abc import Callable, Mapping
from dataclasses import fields
from importlib.machinery import ModuleSpec
from importlib.util import module_from_spec
from types import ModuleType
from typing import Any, Self

from lmm.engine.factor.symbolic import available_backend
from lmm.engine.problem import Fit, Problem
from lmm.errors import MixedCaicError
from lmm.fitted.storage.plain import from_plain, to_plain
from lmm.fitted.storage.without_pytz import begin_reading, end_reading

FORMAT = 6
"""Format 5 has no start or options in a search, and no tests of smooths in a summary. Format 4 also
has no ziformula, no quadrature, and fewer families and links. Format 3 also has no side formulas,
structured terms, tensor products or smooths with groups. Format 2 also has no compressed X, and no
probes or their errors. Format 1 also has no `rank` in a bar or a random term, names the modules
below, and leaves a frame's objects to pickle themselves."""

# The modules that older pickles name and that are gone, with the package that now has each name.
# A function that rebuilt a problem opens as None, because the stored options suffice.
_FORMER_NAMES: dict[str, dict[str, str | None]] = {
    "lmm.linear": {"linear_problem": None},
    "glmm.generalised": {"generalised_problem": None},
    "lmm.inference": {},
    "lmm.inference.likelihood_ratio": {"anova": "lmm"},
    "lmm.report": {},
    "lmm.report.summary": {"Summary": "lmm"},
}


def _stand_in(name: str, homes: Mapping[str, str | None]) -> ModuleType:
    """A module that finds each of these names in its present home."""

    def find(wanted: str) -> Any:
        if wanted not in homes:
            raise AttributeError(wanted)
        return (home := homes[wanted]) and getattr(sys.modules[home], wanted)

    module = module_from_spec(ModuleSpec(name, None))
    vars(module)["__getattr__"] = find
    return module


sys.modules.update({name: _stand_in(name, homes) for name, homes in _FORMER_NAMES.items()})


class Stored:
    """An object that pickles its attributes as plain data.

    A subclass sets `__module__` to the package that exports it, so a pickle has only public names.
    The price is that `inspect.getsource` does not find the class itself.
    """

    __slots__ = ()
    _stores_itself = True

    def __new__(cls, *arguments: Any, **options: Any) -> Self:
        """Only pickle gives no arguments. It goes on to read the state, which ends in `opened`."""
        blank = super().__new__(cls)
        if not (arguments or options):
            begin_reading(blank)
        return blank

    def __getstate__(self) -> dict[str, Any]:
        return sealed(vars(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(opened(state))


def sealed(contents: Mapping[str, Any]) -> dict[str, Any]:
    """The state to pickle."""
    seen: dict[int, Any] = {}
    return {"format": FORMAT} | {name: to_plain(value, seen) for name, value in contents.items()}


def opened(state: Mapping[str, Any]) -> dict[str, Any]:
    """The contents of a pickled state."""
    end_reading()
    if state["format"] > FORMAT:
        raise MixedCaicError(
            f"this was saved in format {state['format']}, and this release of mixedcaic reads "
            f"up to format {FORMAT}; upgrade mixedcaic to load it"
        )
    seen: dict[int, Any] = {}
    return {name: from_plain(value, seen) for name, value in state.items() if name != "format"}


def fit_contents(fit: Fit) -> dict[str, Any]:
    """What to store."""
    optimum = {f.name: getattr(fit, f.name) for f in fields(fit) if f.name != "problem"}
    choice = {"backend": fit.problem.backend, "options": fit.problem.options}
    return {"design": fit.design, "optimum": optimum, "probes": fit.random.symbolic.probes} | choice


def restored_fit(contents: Mapping[str, Any], build: Callable[..., Problem]) -> Fit:
    """The fit with these contents, on the problem that `build` makes for their options."""
    backend = available_backend(contents["backend"])
    problem = build(contents["design"], backend, **contents["options"])
    if probes := contents.get("probes"):
        problem = problem.with_probes(probes)
    return problem.fit_at(**contents["optimum"])
