"""Smooths with several variances: tensor products, and a curve for each level of a factor.

Each margin's functions are split into pieces. A product of one piece from each margin has
independent coefficients with one variance (Wood, Scheipl and Faraway 2013).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import accumulate, product
from math import prod

import numpy as np

from lmm.errors import FormulaError
from lmm.runtime.arrays import Floats
from lmm.runtime.blas import single_threaded_blas
from lmm.smooths.basis import Basis, Monomial, Order, evaluate, monomials, root_mean_square
from lmm.smooths.spline import mixed_form, standard_basis

MAX_FUNCTIONS = 2000
"""In a tensor product. Its columns are dense, so a fit takes the cube of this in time."""

_MARGIN_DIMENSION = 5  # for each variable of a margin
_RANGE, _NULL = "r", "n"  # mgcv's letters for the penalised and the unpenalised functions

# Beside functions of size one, anything smaller is rounding error.
_NOTHING = 1e-10


@dataclass(frozen=True, eq=False)
class Margin:
    """A basis in some of a smooth's variables.

    Attributes
    ----------
    positions, origin, unit
        The basis takes (x[:, positions] - origin) / unit.
    null
        The coefficients of its polynomials, for products that have no penalty.
    pieces
        The coefficients of each piece: "r" for the penalised functions, and "n" for all the
        unpenalised ones, or "1", "2" and so on for each.
    """

    positions: tuple[int, ...]
    origin: Floats
    unit: float
    basis: Basis
    null: Floats
    pieces: dict[str, Floats]

    def __call__(self, x: Floats) -> Floats:
        """The basis, at points in all the smooth's variables."""
        points = (x[:, list(self.positions)] - self.origin) / self.unit
        return evaluate(self.basis, points, len(self.null))

    @property
    def powers(self) -> list[Monomial]:
        """The leading term of each polynomial."""
        own = monomials(len(self.positions), self.null.shape[1])
        return [tuple(self.positions[j] for j in monomial) for monomial in own]


@dataclass(frozen=True, eq=False)
class ProductBasis:
    """One function: the product of the variables, which is 1 if there are none."""

    def __call__(self, points: Floats) -> Floats:
        """The function at some points."""
        return np.asarray(points.prod(axis=1, keepdims=True))


@dataclass(frozen=True, eq=False)
class TensorSpline:
    """Products of margins, with what `Spline` has for its callers.

    Attributes
    ----------
    origin
        A point at which it is defined.
    fixed, powers
        The unpenalised functions as combinations of the products of polynomials, and the leading
        term of each.
    sizes
        For each product of pieces that has a variance, what its columns are divided by.
    level
        The mean of each penalised column, if the smooth is reported with a mean of zero.
    """

    origin: Floats
    margins: tuple[Margin, ...]
    fixed: Floats
    powers: list[Monomial]
    sizes: dict[tuple[str, ...], float]
    level: Floats | float = 0.0

    @property
    def parts(self) -> dict[str, slice]:
        """The penalised columns that share each variance. A lone variance has no name."""
        widths = [
            prod(m.pieces[name].shape[1] for m, name in zip(self.margins, names, strict=True))
            for names in self.sizes
        ]
        return {
            "".join(names) * (len(widths) > 1): slice(end - width, end)
            for names, width, end in zip(self.sizes, widths, accumulate(widths), strict=True)
        }

    def __call__(self, x: Floats) -> tuple[Floats, Floats]:
        """The unpenalised and the penalised columns, at finite points of shape (n, d)."""
        values = [(margin(x), margin) for margin in self.margins]
        pieces = [{name: own @ c for name, c in margin.pieces.items()} for own, margin in values]
        parts = self.parts.values()
        Z = np.empty((len(x), max(part.stop for part in parts)))
        for (names, size), part in zip(self.sizes.items(), parts, strict=True):
            Z[:, part] = _products([own[name] for own, name in zip(pieces, names, strict=True)])
            Z[:, part] /= size
        return _products([own @ margin.null for own, margin in values]) @ self.fixed, Z


def margin_dimension(k: int | None, d: int, knots: Sequence[float]) -> int:
    """The k of a margin in d variables: by default mgcv's, unless all its knots are given."""
    if k is not None:
        return k
    return len(knots) if len(knots) > 2 else int(_MARGIN_DIMENSION**d)


def spline_margin(
    x: Floats,
    positions: Sequence[int],
    bs: str,
    k: int | None,
    m: Order,
    knots: Sequence[float],
    *,
    full: bool,
) -> Margin:
    """A margin of a tensor product, as mgcv's `t2` has it.

    The penalised functions are orthogonal to the others in their coefficients. The others start
    from axes that are orthogonal in that sense too, get a mean square of one, and are turned until
    they are uncorrelated, which makes the first of them constant.
    """
    k = margin_dimension(k, len(positions), knots)
    with single_threaded_blas():
        origin, unit, penalised, values = standard_basis(x[:, list(positions)], bs, k, m, knots)
        null, pieces = penalised.null, {_RANGE: mixed_form(penalised, None)[1]}
        if null.size:
            axes = np.linalg.qr(null)[0]
            axes = axes @ _rotation(axes)
            axes /= root_mean_square(values @ axes)
            centred = (values - values.mean(axis=0)) @ axes
            covariance = centred.T @ centred / len(x)
            covariance[np.abs(covariance) < _NOTHING] = 0
            axes = axes @ np.linalg.eigh(covariance)[1]
            pieces |= _one_by_one(axes) if full else {_NULL: axes}
            null = null / root_mean_square(values @ null)
    return Margin(tuple(positions), origin, unit, penalised.basis, null, pieces)


def level_margin(x: Floats, bs: str, k: int | None, m: Order, knots: Sequence[float]) -> Margin:
    """The curve of one level of a factor, as mgcv's "fs" has it.

    Each unpenalised function has a variance too. They are orthonormal over the rows, and the
    penalised functions are orthogonal to them.
    """
    with single_threaded_blas():
        origin, unit, penalised, values = standard_basis(x, bs, k, m, knots)
        null, wiggly = mixed_form(penalised, None)
        axes = null @ np.linalg.inv(np.linalg.qr(values @ null)[1])
        projections = values.T @ (values @ axes)
        wiggly -= axes @ (projections.T @ wiggly)
        axes = axes @ _rotation(projections / np.linalg.norm(values, axis=0)[:, None])
    # The function that is nearest to a constant comes first.
    axes = axes[:, np.argsort(-np.abs(values.sum(axis=0) @ axes), kind="stable")]
    pieces = {_RANGE: wiggly} | _one_by_one(axes)
    return Margin(tuple(range(x.shape[1])), origin, unit, penalised.basis, null[:, :0], pieces)


def product_margin(positions: Sequence[int]) -> Margin:
    """What a level of a factor contributes: one random coefficient, times these variables."""
    origin, pieces = np.zeros(len(positions)), {_RANGE: np.ones((1, 1))}
    return Margin(tuple(positions), origin, 1.0, ProductBasis(), np.empty((1, 0)), pieces)


def count_functions(margins: Sequence[Margin]) -> int:
    """The number of products, which must be within bounds."""
    if (count := prod(len(margin.null) for margin in margins)) > MAX_FUNCTIONS:
        raise FormulaError(
            f"its margins multiply to {count:,} functions, and {MAX_FUNCTIONS:,} are allowed; "
            "lower k"
        )
    return count


def build_tensor(
    x: Floats, margins: Sequence[Margin], *, centred: bool, scaled: bool = True
) -> tuple[TensorSpline, Floats, Floats]:
    """The product of some margins, with its unpenalised and penalised columns at the points x.

    If they are `scaled`, the columns have the sizes that `build_spline` gives, each variance's by
    themselves. As in gamm4, only the unpenalised ones are `centred`: ML depends on that choice.
    """
    powers = [sum(each, ()) for each in product(*(margin.powers for margin in margins))]
    choices = [names[::-1] for names in product(*(margin.pieces for margin in margins[::-1]))]
    sizes = {names: 1.0 for names in choices if _RANGE in names or not powers}
    raw = TensorSpline(x.mean(axis=0), tuple(margins), np.eye(len(powers)), powers, sizes)
    with single_threaded_blas():
        X, Z = raw(x)
        order = sorted(range(len(powers)), key=lambda j: (len(powers[j]), powers[j]))
        fixed, centred = raw.fixed, centred and bool(powers)
        if centred:
            fixed, order = fixed - np.outer(fixed[0], X.mean(axis=0) / X[0, 0]), order[1:]
        # A product can vanish on all rows. It is then left to be dropped, and is not blown up.
        spread = root_mean_square(X @ fixed[:, order])
        fixed = fixed[:, order] / np.where(spread > _NOTHING, spread, np.inf)
        X = X @ fixed
    if scaled:
        parts = dict(zip(sizes, raw.parts.values(), strict=True))
        sizes = {n: float(np.linalg.norm(root_mean_square(Z[:, p]))) for n, p in parts.items()}
        for names, part in parts.items():
            Z[:, part] /= sizes[names]
    level = Z.mean(axis=0) if centred else 0.0
    leading = [powers[j] for j in order]
    return replace(raw, fixed=fixed, powers=leading, sizes=sizes, level=level), X, Z


def _products(factors: Sequence[Floats]) -> Floats:
    """Each product of one column from each factor, with the last factor varying fastest."""

    def times(a: Floats, b: Floats) -> Floats:
        return (a[:, :, None] * b[:, None, :]).reshape(len(a), a.shape[1] * b.shape[1])

    return reduce(times, factors)


def _rotation(projections: Floats) -> Floats:
    """Axes for a null space, given the projection of each basis function on it, one to a row.

    The first axis follows the first function that has a projection, and so on. mgcv takes the
    eigenvectors of a repeated eigenvalue, and in a plane these are the ones that LAPACK returns
    unless rounding error intervenes.
    """
    rows = projections[np.linalg.norm(projections, axis=1) > _NOTHING]
    return np.asarray(np.linalg.qr(rows.T)[0])


def _one_by_one(axes: Floats) -> dict[str, Floats]:
    return {str(j + 1): axes[:, [j]] for j in range(axes.shape[1])}
