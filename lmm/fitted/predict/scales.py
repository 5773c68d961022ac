"""What can be predicted for a row, and its derivatives in the row's predictors."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np
from scipy import special

from lmm.design.side import Side
from lmm.engine.family import Given
from lmm.engine.problem import Fit
from lmm.errors import OptionError
from lmm.fitted.sides import part_coefficients
from lmm.runtime.arrays import Floats
from lmm.runtime.options import check_choice

Scales = Literal["link", "response", "conditional", "zprob", "zlink", "disp"]

# In a log dispersion or a logit: small enough for a derivative, and large against rounding.
_NUDGE = 1e-5


class Scale(NamedTuple):
    """A function of a row's distribution."""

    of: Callable[[Given], Floats | float]
    slope: Callable[[Given], Floats | float] | None  # in eta, if it depends on that
    needs: tuple[str, ...]  # these side formulas
    bounded: bool = True  # whether it stays finite as a side runs off

    @property
    def has_effects(self) -> bool:
        """Whether the random effects play a part."""
        return self.slope is not None

    def values(self, fit: Fit, eta: Floats, side: Side) -> Floats:
        """On rows with this predictor and this side."""
        given = fit.given_at(eta, side)
        if (own := side.dispersion) and not fit.parts:  # a residual structure
            first, *slopes = part_coefficients(fit, "dispformula")
            given = given._replace(dispersion=np.exp(first + own.X @ slopes + own.offset))
        return np.full(eta.size, self.of(given))

    def slopes(self, fit: Fit, eta: Floats, side: Side) -> tuple[Floats | float, Floats]:
        """Its derivatives there, in eta and in the fit's side parameters."""
        if not (self.has_effects or fit.propagation):
            raise OptionError("a Gaussian model has standard errors for its means alone")
        given, columns = fit.given_at(eta, side), fit.side_columns(side, eta.size)
        by_sides = np.zeros_like(columns[0])
        for name, step, own in zip(
            ("dispformula", "ziformula"), np.eye(3)[1:], columns, strict=True
        ):
            if name in self.needs and own.any():
                ahead, behind = (self.of(given.moved(x * step)) for x in (_NUDGE, -_NUDGE))
                by_sides += own * np.reshape((ahead - behind) / (2 * _NUDGE), (-1, 1))
        by_sides[fit.has_run_off(by_sides) & (not self.bounded)] = np.nan
        return self.slope(given) if self.slope else 0.0, by_sides


def find_scale(fit: Fit, name: str) -> Scale:
    """The scale of this name, which is glmmTMB's."""
    family, inner = fit.family, fit.family.without_zeros
    scales = {
        "link": Scale(lambda given: given.eta, lambda _: 1.0, ()),
        "response": Scale(family.mean, family.slope, family.mean_needs),
        "conditional": Scale(inner.mean, inner.slope, inner.mean_needs),
        "zprob": Scale(lambda given: special.expit(given.zero), None, ("ziformula",)),
        "zlink": Scale(lambda given: given.zero, None, ("ziformula",), bounded=False),
        "disp": Scale(lambda given: given.dispersion, None, ("dispformula",), bounded=False),
    }
    check_choice("type", name, scales)
    return scales[name]
