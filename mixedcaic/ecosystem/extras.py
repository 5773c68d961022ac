"""Load what needs an optional package, or say which extra brings it."""

import sys
from importlib import import_module
from importlib.util import find_spec
from typing import Any

ESTIMATORS = ("MixedClassifier", "MixedRegressor")


def load_estimator(name: str) -> Any:
    """One of `ESTIMATORS`."""
    _require("sklearn", name, "pip install scikit-learn")
    return getattr(import_module("mixedcaic.ecosystem.estimators"), name)


def usable_estimators() -> tuple[str, ...]:
    """The names that `dir` may list: `help` fetches each, and must work without scikit-learn."""
    return ESTIMATORS if find_spec("sklearn") else ()


def require_marginaleffects() -> None:
    """Refuse to go on without that package."""
    command = "pip install 'marginaleffects>=0.6.1,<0.7' 'polars<2'"
    if sys.version_info < (3, 12):
        command += " (both need Python 3.12 or newer)"
    _require("marginaleffects", "for_marginaleffects", command)


def _require(extra: str, user: str, command: str) -> None:
    """Each extra has the name of the module that it brings."""
    if find_spec(extra) is None:
        raise ModuleNotFoundError(
            f"{user} needs the extra {extra!r}; install mixedcaic[{extra}], or run: {command}",
            name=extra,
        )
