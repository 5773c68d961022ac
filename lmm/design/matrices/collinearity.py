"""Find the columns of a matrix that repeat earlier ones."""

import numpy as np

from lmm.runtime.arrays import Floats

# Columns of unit length are independent beyond doubt if their Gram matrix has no eigenvalue below
# this, which is far above the rounding error of forming it.
CLEARLY_INDEPENDENT = 1e-9

# R's tolerance. It is applied to a column's variation rather than its length, so that a large mean
# does not make a covariate collinear with the intercept.
UNEXPLAINED_SHARE = 1e-7

# A remainder this small beside the terms that cancel to give it is rounding error.
ROUNDING = 1e-13

_BLOCK_ROWS = 4096  # rows factored at a time, which bounds both memory and rounding error


def dependent_columns(X: Floats) -> list[int]:
    """The columns that are zero, or a linear combination of the independent ones before them."""
    p = X.shape[1]
    if p <= 1:
        return [0] if p and not X.any() else []
    if _clearly_independent(X):
        return []

    units = np.maximum(X.max(axis=0), -X.min(axis=0))
    units[units == 0] = 1.0
    R: Floats = np.empty((0, p))
    step = max(_BLOCK_ROWS, 4 * p)
    for start in range(0, len(X), step):
        stacked = np.vstack([R, X[start : start + step] / units])
        R = np.asarray(np.linalg.qr(stacked, mode="r"))
    lengths = np.linalg.norm(R, axis=0)

    # Gram-Schmidt on R, keeping Q = R[:, kept] @ inverse.
    Q, inverse = np.zeros((len(R), p), order="F"), np.zeros((p, p))
    kept: list[int] = []
    dependent = []
    for j in range(p):
        k = len(kept)
        basis = Q[:, :k]
        projection = basis.T @ R[:, j]
        remainder = R[:, j] - basis @ projection
        remainder -= basis @ (basis.T @ remainder)
        size = float(np.linalg.norm(remainder))
        coefficients = inverse[:k, :k] @ projection
        if size <= ROUNDING * (lengths[j] + np.abs(coefficients) @ lengths[kept]) or (
            size <= UNEXPLAINED_SHARE * lengths[j]
            and size <= UNEXPLAINED_SHARE * _variation(X[:, j] / units[j])
        ):
            dependent.append(j)
        else:
            Q[:, k] = remainder / size
            inverse[: k + 1, k] = np.append(-coefficients, 1.0) / size
            kept.append(j)
    return dependent


def _clearly_independent(X: Floats) -> bool:
    with np.errstate(all="ignore"):
        gram = X.T @ X
    squares = gram.diagonal()
    if not 1e-200 < squares.min() <= squares.max() < 1e200:  # zero, or near the ends of doubles
        return False
    scale = 1 / np.sqrt(squares)
    return bool(np.linalg.eigvalsh(gram * scale * scale[:, None])[0] > CLEARLY_INDEPENDENT)


def _variation(x: Floats) -> float:
    """The length of x about its mean. Zeros are left out, as they are other levels in `f:x`."""
    nonzero = x[x != 0]
    return float(np.linalg.norm(nonzero - nonzero.mean()))
