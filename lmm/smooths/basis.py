"""What every basis provides, and the steps that they share."""

from collections.abc import Callable
from itertools import combinations_with_replacement, islice
from typing import NamedTuple

import numpy as np

from lmm.errors import DataError, FormulaError
from lmm.runtime.arrays import Floats

Basis = Callable[[Floats], Floats]
"""Takes n points of shape (n, d) to the values of k functions, of shape (n, k)."""

Order = int | tuple[int, ...] | None
"""The argument `m` of a smooth."""

Monomial = tuple[int, ...]
"""A product of variables, by their positions: `(0, 0, 1)` is x²z, and `()` is the constant."""

DEFAULT_DIMENSION = 10

_BLOCK_ROWS = 1024  # rows evaluated at a time: 16 MB of distances to 2,000 knots


class Penalised(NamedTuple):
    """A basis whose coefficients c have the penalty ‖root c‖²."""

    basis: Basis
    root: Floats
    null: Floats
    """The coefficients of the polynomials with no penalty, by rising degree from the constant."""


def evaluate(basis: Basis, x: Floats, width: int) -> Floats:
    """A basis on any number of rows, in work space that does not grow with them."""
    values = np.empty((len(x), width))
    for start in range(0, len(x), _BLOCK_ROWS):
        values[start : start + _BLOCK_ROWS] = basis(x[start : start + _BLOCK_ROWS])
    return values


def monomials(d: int, count: int) -> list[Monomial]:
    """The first monomials in d variables, by rising degree."""
    rising = (m for degree in range(count) for m in combinations_with_replacement(range(d), degree))
    return list(islice(rising, count))


def distinct_points(x: Floats, k: int, least: int) -> Floats:
    """The distinct rows of x in order, once it is known that they can carry k functions."""
    if k < least:
        raise FormulaError(f"k = {k} is too small; this basis needs k = {least} or more")
    ordered = np.sort(x, axis=0) if x.shape[1] == 1 else x[np.lexsort(x.T[::-1])]
    distinct: Floats = ordered[np.append(True, (ordered[1:] != ordered[:-1]).any(axis=1))]
    if (count := len(distinct)) < k:
        remedy = f"set k to {count} or less" if count >= least else "use an ordinary term instead"
        raise DataError(
            f"k = {k} is above the number of distinct values in the rows used, {count}; {remedy}"
        )
    return distinct


def quantiles(ordered: Floats, count: int) -> Floats:
    """Evenly spaced quantiles of sorted values, from the least to the greatest."""
    ranks = np.arange(len(ordered))
    return np.asarray(np.interp(np.linspace(0, ranks[-1], count), ranks, ordered))


def single_order(m: Order, default: int, least: int) -> int:
    """`m`, for a basis that takes one number."""
    if isinstance(m, tuple):
        raise FormulaError("m must be one number for this basis")
    if m is not None and m < least:
        raise FormulaError(f"m = {m} is too small; this smooth needs m = {least} or more")
    return default if m is None else m


def complement(columns: Floats) -> Floats:
    """An orthonormal basis of the vectors that are orthogonal to some independent columns."""
    return np.asarray(np.linalg.qr(columns, mode="complete")[0][:, columns.shape[1] :])


def root_mean_square(columns: Floats) -> Floats:
    """The size of each column."""
    return np.asarray(np.sqrt(np.einsum("ij,ij->j", columns, columns) / len(columns)))
