"""The way into the package marginaleffects."""

from typing import Any

from lmm.fitted.predict.scales import Scales
from lmm.fitted.predict.selection import Selection
from lmm.model import MixedModel, fit_of
from lmm.runtime.guard import guarded
from mixedcaic.ecosystem.extras import require_marginaleffects


@guarded("preparing the model for marginaleffects")
def for_marginaleffects(
    model: MixedModel,
    *,
    type: Scales = "response",  # noqa: A002 - R's name
    re_form: Selection = False,
) -> Any:
    """Wrap a model for the predictions, comparisons, slopes, grids and plots of marginaleffects.

    The standard errors are those of ``predict(se_fit=True)``, with the covariances between rows.
    They cover the fixed effects, the smooths and the chosen random effects, and in a GLMM the other
    parameters too. Tests and intervals use the normal distribution.

    Parameters
    ----------
    type
        The scale, as in `predict`. A response such as ``log(y)`` is not transformed back.
    re_form
        The random effects to include, as in `predict`. By default they are all zero, as in
        `marginal_means`, which gives a typical group and not the mean over a population of groups.
        With None each row has the modes of its own groups, and results are about those groups.

    Returns
    -------
    object
        The first argument of marginaleffects' functions.
    """
    fit_of(model, "for_marginaleffects needs")
    require_marginaleffects()
    from mixedcaic.ecosystem.adapter import Adapter

    return Adapter(model, type, re_form)
