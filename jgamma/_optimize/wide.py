"""Linear algebra for problems with hundreds of parameters.

It keeps to NumPy's BLAS: SciPy's has threads of its own, and the two sets would spin in turn.
"""

from typing import Any

import numpy as np
import scipy

from jgamma._numerics.arrays import Floats

# With more parameters, an eigendecomposition or a dense product takes most of a step on the host.
MANY = 100


def inverse_root(matrix: Floats) -> Floats | None:
    """The triangular R for which R' R is the inverse, or None unless it is positive definite."""
    try:
        root = _triangular_inverse(np.asarray(np.linalg.cholesky(matrix), float))
    except np.linalg.LinAlgError:
        return None
    return root if np.isfinite(root).all() else None


def sparse_if_quicker(matrix: Floats) -> Any:
    """A matrix to multiply by: a sparse one, if it is large and nearly all 0."""
    if len(matrix) <= MANY or 10 * len(cells := np.flatnonzero(matrix != 0)) >= matrix.size:
        return matrix
    places = np.divmod(cells, matrix.shape[1])
    return scipy.sparse.csr_array((matrix[places], places), matrix.shape)


def _triangular_inverse(lower: Floats) -> Floats:
    """In place, by halves."""
    if len(lower) <= MANY:
        lower[:] = np.linalg.inv(lower)
        return lower
    half = len(lower) // 2
    first, last = _triangular_inverse(lower[:half, :half]), _triangular_inverse(lower[half:, half:])
    lower[half:, :half] = -last @ lower[half:, :half] @ first
    return lower
