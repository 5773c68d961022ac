"""The leading eigenvectors of a symmetric matrix whose eigenvalues fall away fast."""

import numpy as np

from lmm.arrays import Floats

# An eigenvector is found when its residual is this small beside its own eigenvalue, or is down to
# the rounding error of a product with the matrix, which goes with the largest eigenvalue.
_RESIDUAL = 1e-10
_ROUNDING = 1e-14

# A block finds up to this many equal eigenvalues. The symmetry of a square or cubic grid gives two
# or three.
_BLOCK = 4


def leading_eigenpairs(matrix: Floats, k: int) -> tuple[Floats, Floats]:
    """The k eigenvalues of largest magnitude in falling order of value, and their eigenvectors.

    Block Lanczos with full reorthogonalisation, which takes about 3k products with the matrix.
    """
    n = len(matrix)
    most = min(n // 2, 8 * k + 64)  # a larger Krylov space would save nothing
    basis, image = np.empty((most, n)), np.empty((most, n))
    block = np.random.default_rng(0).standard_normal((_BLOCK, n))
    for size in range(_BLOCK, most + 1, _BLOCK):
        known, new = slice(size - _BLOCK), slice(size - _BLOCK, size)
        for _ in range(2):  # the second pass removes what cancellation leaves in the first
            block = np.linalg.qr((block - block @ basis[known].T @ basis[known]).T)[0].T
        basis[new] = block
        block = image[new] = block @ matrix
        if size >= 3 * k and size % (2 * _BLOCK) == 0:
            values, rotation = _largest(basis[:size] @ image[:size].T, k)
            vectors = basis[:size].T @ rotation
            residuals = np.linalg.norm(image[:size].T @ rotation - vectors * values, axis=0)
            if (residuals <= _RESIDUAL * abs(values) + _ROUNDING * abs(values).max()).all():
                return values, vectors
    return _largest(matrix, k)


def _largest(matrix: Floats, k: int) -> tuple[Floats, Floats]:
    values, vectors = np.linalg.eigh(matrix)
    chosen = np.sort(np.argsort(abs(values))[-k:])[::-1]
    return values[chosen], vectors[:, chosen]
