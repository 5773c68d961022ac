"""Several models, by their names or positions."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

from lmm.engine.problem import Fit
from lmm.errors import OptionError
from lmm.model import MixedModel, fit_of

Models = Iterable[MixedModel] | Mapping[Any, MixedModel]


def name_arguments(models: tuple[MixedModel | Models, ...]) -> dict[Hashable, MixedModel]:
    """Models given one by one, or as one list or dict."""
    first = models[0] if len(models) == 1 else None
    return name_models(first if isinstance(first, Iterable) else models)


def name_models(models: Iterable[Any]) -> dict[Hashable, MixedModel]:
    """The models by their names or positions."""
    if not isinstance(models, Iterable):
        raise TypeError(
            f"give a list of fitted models, as in [m1, m2], not {type(models).__name__}"
        )
    named = dict(models if isinstance(models, Mapping) else enumerate(models))
    if not named:
        raise OptionError("there are no models; give at least one")
    return named


def fits_of(models: Mapping[Hashable, MixedModel]) -> dict[Hashable, Fit]:
    """The fit of each."""
    return {name: fit_of(model, f"model {name!r} must be") for name, model in models.items()}
