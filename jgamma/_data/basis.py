"""An orthonormal basis for a design matrix, which also tests its rank."""

from collections.abc import Callable

import numpy as np
import scipy

from jgamma._numerics.arrays import Floats

# A column is collinear if less than this share of it lies outside the span of those before it.
_COLLINEAR = 1e-10
# The factorization takes rows of about this many values at a time, which stay in the cache.
_BLOCK = 2**13


def orthonormal_basis(
    matrix: Floats, weights: Floats, describe_collinear: Callable[[int, list[int]], str]
) -> tuple[Floats, Floats]:
    """The upper triangular B for which ``matrix @ B`` is orthonormal, and each column's RMS.

    Both use the weighted mean as the inner product. A search in that basis is unaffected by the
    columns' units and correlations. If column j is a combination of earlier columns, it raises a
    ValueError with the message ``describe_collinear(j, earlier)``.
    """
    roots, count = np.sqrt(weights / weights.sum())[:, None], matrix.shape[1]
    triangle, step = np.zeros((count, count)), max(_BLOCK // count, 8 * count)
    for start in range(0, len(matrix), step):
        rows = slice(start, start + step)
        triangle[:] = np.linalg.qr(np.vstack([triangle, matrix[rows] * roots[rows]]), mode="r")
    sizes = np.array([scipy.linalg.norm(column) for column in triangle.T])
    triangle /= np.where(sizes > 0, sizes, 1)
    if (is_collinear := np.abs(np.diag(triangle)) < _COLLINEAR).any():
        j = int(is_collinear.argmax())
        shares = np.linalg.solve(triangle[:j, :j], triangle[:j, j])
        raise ValueError(describe_collinear(j, np.flatnonzero(np.abs(shares) > 1e-6).tolist()))
    return np.linalg.inv(triangle * np.sign(np.diag(triangle))[:, None]) / sizes[:, None], sizes
