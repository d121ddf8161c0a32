"""An orthonormal basis for a design matrix, which also tests its rank."""

from collections.abc import Callable

import numpy as np
import scipy

from jgamma._numerics.arrays import Floats

# A column is collinear if less than this share of it lies outside the span of those before it.
_COLLINEAR = 1e-10


def orthonormal_basis(
    matrix: Floats, weights: Floats, complaint: Callable[[int, list[int]], str]
) -> tuple[Floats, Floats]:
    """The upper triangle B for which ``matrix @ B`` is orthonormal, and each column's size.

    Both are by the weighted mean square. A search in that basis is free of the columns' units and
    correlations. If a column is a combination of earlier ones, `complaint` words the error from
    its position and theirs.
    """
    scaled = matrix * np.sqrt(weights / weights.sum())[:, None]
    sizes = np.array([scipy.linalg.norm(column) for column in scaled.T])
    scaled /= np.where(sizes > 0, sizes, 1)
    triangle = np.zeros((len(sizes), len(sizes)))
    triangle[: len(matrix)] = np.linalg.qr(scaled, mode="r")
    for j in np.flatnonzero(np.abs(np.diag(triangle)) < _COLLINEAR)[:1].tolist():
        shares = np.linalg.solve(triangle[:j, :j], triangle[:j, j])
        raise ValueError(complaint(j, np.flatnonzero(np.abs(shares) > 1e-6).tolist()))
    return np.linalg.inv(triangle * np.sign(np.diag(triangle))[:, None]) / sizes[:, None], sizes
