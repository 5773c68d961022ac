"""The functions that a formula may call. Nothing outside this table is ever run.

Each takes R's arguments under R's names, lowered and with `_` for `.`. A function whose first
parameter is `memory` learns from the data it is fitted to, and applies the same to new data.
"""

import difflib
import inspect
from collections.abc import Callable, Sequence

from lmm.design.data.values import Memory, Value
from lmm.design.variables.functions import bases, factors, numeric
from lmm.errors import FormulaError

Function = Callable[..., Value]
Argument = tuple[str | None, Value]

FUNCTIONS: dict[str, Function] = {**numeric.FUNCTIONS, **factors.FUNCTIONS, **bases.FUNCTIONS}
_PACKAGES = ("base", "stats", "splines", "lme4")
_FROM_PYTHON = {
    "Treatment": "relevel(f, ref = 'level') in place of C(f, Treatment('level'))",
    "Sum": "C(f, contr.sum)",
    "Helmert": "C(f, contr.helmert)",
    "Poly": "C(f, contr.poly)",
    "center": "scale(x, scale = FALSE)",
    "standardize": "scale(x)",
    "np.log": "log(x, base)",
    "np.power": "I(x^p)",
    "np.square": "I(x^2)",
    "np.maximum": "pmax(x, z)",
    "np.minimum": "pmin(x, z)",
    "np.where": "ifelse(test, yes, no)",
    "np.std": "sd(x), which divides by n - 1",
    "np.var": "var(x), which divides by n - 1",
}


def find_function(name: str) -> Function:
    """The function with this name, which may start with its R package."""
    package, _, bare = name.rpartition("::")
    if bare in FUNCTIONS and (not package or package in _PACKAGES):
        return FUNCTIONS[bare]
    if ours := _FROM_PYTHON.get(name):
        raise FormulaError(f"unknown function {name}(); write {ours}")
    close = difflib.get_close_matches(bare, FUNCTIONS, n=1, cutoff=0.7)
    if (last := bare.rpartition(".")[2]) in FUNCTIONS:  # math.log
        close = [last]
    hint = f"did you mean {close[0]}()?" if close else "compute it as a column of the data"
    raise FormulaError(f"unknown function {name}(); {hint}")


def apply(function: Function, arguments: Sequence[Argument], memory: Memory) -> Value:
    """Call a function, matching arguments as R does: by name or its start, then by position."""
    parameters = inspect.signature(function).parameters
    named: dict[str, object] = {"memory": memory} if "memory" in parameters else {}
    spread = any(p.kind is p.VAR_POSITIONAL for p in parameters.values())
    free = [n for n, p in parameters.items() if p.kind is not p.VAR_POSITIONAL and n != "memory"]
    for name, value in arguments:
        if name is not None:
            free.remove(parameter := _match_name(name, free))
            named[parameter] = value

    unnamed = [value for name, value in arguments if name is None]
    if spread:
        return function(*unnamed, **named)
    free = [name for name in free if parameters[name].kind is not inspect.Parameter.KEYWORD_ONLY]
    if len(unnamed) > len(free):
        raise FormulaError("there are too many unnamed arguments")
    named.update(zip(free, unnamed, strict=False))
    for name, declared in parameters.items():
        if name not in named and declared.default is declared.empty:
            raise FormulaError(f"the argument {name!r} is missing")
    return function(**named)


def _match_name(name: str, free: list[str]) -> str:
    wanted = name.lower().replace(".", "_")
    matches = [wanted] if wanted in free else [p for p in free if p.startswith(wanted)]
    if len(matches) != 1:
        raise FormulaError(f"the argument {name!r} is not supported, or is given twice")
    return matches[0]
