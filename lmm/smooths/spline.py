"""A basis and its penalty as fixed and random columns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from lmm.errors import DataError
from lmm.runtime.arrays import Floats
from lmm.runtime.blas import single_threaded_blas
from lmm.smooths.basis import (
    Basis,
    Monomial,
    Order,
    Penalised,
    complement,
    evaluate,
    monomials,
    root_mean_square,
)
from lmm.smooths.cubic import cubic_spline
from lmm.smooths.cyclic import cyclic_spline
from lmm.smooths.pspline import p_spline
from lmm.smooths.thin_plate import thin_plate_spline
from lmm.smooths.truncated import truncated_polynomials

_BASES: dict[str, Callable[..., Penalised]] = {
    "tp": thin_plate_spline,
    "ts": thin_plate_spline,
    "cr": cubic_spline,
    "cs": cubic_spline,
    "cc": cyclic_spline,
    "ps": p_spline,
    "trunc": truncated_polynomials,
}

# The penalty on the null space, as a share of the least positive eigenvalue. For "cs", mgcv gives
# 0.1 and 0.01 to two directions that rounding error picks; this is the mean over all such picks.
_SHRINKAGE = {"ts": 0.1, "cs": 0.055}


@dataclass(frozen=True, eq=False)
class Spline:
    """The functions whose coefficients are fixed effects, and those with independent random ones.

    Attributes
    ----------
    origin, unit
        The basis takes (x - origin) / unit. All variables share one unit.
    fixed, random
        The coefficients of the two sets of functions in the basis.
    nullity
        The number of monomials without a penalty, counting a constant that centring has removed.
    """

    origin: Floats
    unit: float
    basis: Basis
    fixed: Floats
    random: Floats
    nullity: int

    @property
    def parts(self) -> dict[str, slice]:
        """The penalised columns that share each variance. A lone variance has no name."""
        return {"": slice(0, self.random.shape[1])}

    @property
    def powers(self) -> list[Monomial]:
        """The leading term of each unpenalised function."""
        return monomials(len(self.origin), self.nullity)[self.nullity - self.fixed.shape[1] :]

    @property
    def level(self) -> float:
        """What to take from the penalised columns to report the curve. They are centred already."""
        return 0.0

    def __call__(self, x: Floats) -> tuple[Floats, Floats]:
        """The unpenalised and the penalised columns, at finite points of shape (n, d)."""
        values = evaluate(self.basis, (x - self.origin) / self.unit, len(self.random))
        return values @ self.fixed, values @ self.random


def build_spline(
    x: Floats,
    bs: str,
    k: int | None = None,
    m: Order = None,
    knots: Sequence[float] = (),
    *,
    centred: bool = True,
) -> tuple[Spline, Floats, Floats]:
    """A spline for points of shape (n, d), with its unpenalised and penalised columns at them.

    Each unpenalised column has a mean square of one, and so have the penalised columns together:
    the standard deviation of their effects is then the typical size of the curve that they add.
    If the spline is `centred`, every column sums to zero.
    """
    with single_threaded_blas():
        origin, unit, penalised, values = standard_basis(x, bs, k, m, knots)
        fixed, random = mixed_form(penalised, values.mean(axis=0) if centred else None)
        X, Z = values @ fixed, values @ random
    sizes, size = root_mean_square(X), np.linalg.norm(root_mean_square(Z))
    X /= sizes
    Z /= size
    nullity = penalised.null.shape[1]
    return Spline(origin, unit, penalised.basis, fixed / sizes, random / size, nullity), X, Z


def standard_basis(
    x: Floats, bs: str, k: int | None, m: Order, knots: Sequence[float]
) -> tuple[Floats, float, Penalised, Floats]:
    """An origin and a unit, a basis in (x - origin) / unit, and its values at the points x."""
    origin, unit = x.mean(axis=0), float(np.ptp(x, axis=0).max()) or 1.0
    if not np.isfinite([*origin, unit]).all():
        raise DataError("the values are too large to compute with; rescale them")
    standard = (x - origin) / unit
    given = [(np.array(knots) - origin) / unit] if knots else []
    penalised = _BASES[bs](standard, k, m, *given)
    if bs in _SHRINKAGE:
        penalised = _shrunk(penalised, _SHRINKAGE[bs])
    return origin, unit, penalised, evaluate(penalised.basis, standard, len(penalised.null))


def _shrunk(penalised: Penalised, share: float) -> Penalised:
    """Penalise the null space a little, so that a variance of zero removes the whole smooth."""
    basis, root, null = penalised
    least = np.linalg.svd(root, compute_uv=False)[-1]
    added = np.sqrt(share) * least * np.linalg.qr(null)[0].T
    return Penalised(basis, np.vstack([root, added]), null[:, :0])


def mixed_form(penalised: Penalised, means: Floats | None) -> tuple[Floats, Floats]:
    """Write the coefficients as c = fixed β + random b, so that the penalty is b'b.

    If the `means` of the basis are given, c is confined to means'c = 0. The random part is
    orthogonal to the fixed, as in gamm4. REML does not depend on that choice, but ML does.
    """
    _, root, fixed = penalised
    excluded = fixed
    if means is not None:
        constant, others = fixed[:, :1], fixed[:, 1:]
        fixed = others - constant @ np.outer(1 / (means @ constant), means @ others)
        excluded = np.column_stack([means, fixed])
    free = complement(excluded)
    _, strengths, directions = np.linalg.svd(root @ free, full_matrices=False)
    return fixed, free @ directions.T / strengths
