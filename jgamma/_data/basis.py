"""An orthonormal basis for a design matrix, which also tests its rank."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import scipy
from numpy.typing import NDArray

from jgamma._data.matrix import Matrix
from jgamma._numerics.arrays import Floats

# A column is collinear if less than this share of it lies outside the span of those before it.
_COLLINEAR = 1e-10
# The factorization takes rows of about this many values at a time, which stay in the cache.
_BLOCK = 2**13
# If the inner products of the scaled columns have no eigenvalue below this, they alone give a basis
# that is orthonormal to about 1e-12, in a fraction of the time of a QR factorization.
_WELL_CONDITIONED = 1e-4

# From a column, and the others of which it is a combination, to the message of an error.
Describe: TypeAlias = Callable[[int, list[int]], str]


def orthonormal_basis(
    matrix: Floats, weights: Floats, describe_collinear: Describe, sizes: Floats | None = None
) -> tuple[Floats, Floats]:
    """The upper triangular B for which ``matrix @ B`` is orthonormal, and each column's RMS.

    Both use the weighted mean as the inner product. A search in that basis is unaffected by the
    columns' units and correlations. If column j is a combination of earlier columns, it raises a
    ValueError with the message ``describe_collinear(j, earlier)``. For a matrix of residuals, that
    is judged against the `sizes` of the original columns.
    """
    triangle = _triangle(matrix, np.sqrt(weights / weights.sum())[:, None])
    if sizes is None:
        sizes = np.array([scipy.linalg.norm(column) for column in triangle.T])
    triangle /= np.where(sizes > 0, sizes, 1)
    if (is_collinear := np.abs(np.diag(triangle)) < _COLLINEAR).any():
        j = int(is_collinear.argmax())
        raise ValueError(describe_collinear(j, _involved(triangle[:j, :j], triangle[:j, j])))
    return np.linalg.inv(triangle * np.sign(np.diag(triangle))[:, None]) / sizes[:, None], sizes


def coded_basis(
    matrix: Any, coded: NDArray[np.intp], weights: Floats, describe_collinear: Describe
) -> tuple[Floats, Floats]:
    """`orthonormal_basis` for a sparse matrix, whose `coded` columns are to stay sparse.

    Those are only scaled, and come last in the basis. The others are made orthogonal to them.
    """
    others, shares = np.delete(np.arange(matrix.shape[1]), coded), weights / weights.sum()
    dense, sparse = matrix[:, others].toarray(), matrix[:, coded]
    sizes = np.empty(matrix.shape[1])
    sizes[others] = [scipy.linalg.norm(np.sqrt(shares) * column) for column in dense.T]
    sizes[coded] = np.sqrt(shares @ sparse.power(2))
    if not sizes.all():
        raise ValueError(describe_collinear(int(sizes.argmin()), []))
    scaled = Matrix.of(dense[:, :0], sparse @ scipy.sparse.diags_array(1 / sizes[coded]))
    fitted = scaled.weighted_sum(dense * shares[:, None])
    if scaled.codes.shape[1] > 1:  # the levels of one factor are orthogonal as they are
        products = scaled.cross(shares, scaled)
        root, failed = scipy.linalg.lapack.dpotrf(products)
        is_collinear = np.diag(root)[: failed - 1 if failed else None] ** 2 < _COLLINEAR
        if failed or is_collinear.any():
            j = int(np.argmax([*is_collinear, True]))
            involved = coded[_involved(products[:j, :j], products[:j, j])]
            raise ValueError(describe_collinear(coded[j], involved.tolist()))
        fitted = scipy.linalg.cho_solve((root, False), fitted)

    def describe(j: int, earlier: list[int]) -> str:
        levels = coded[np.abs(fitted[:, j]) > 1e-6 * sizes[others[j]]]
        return describe_collinear(others[j], [*others[earlier], *levels])

    basis, width = np.zeros((len(sizes), len(sizes))), len(others)
    if width:
        inner = orthonormal_basis(dense - scaled @ fitted, weights, describe, sizes[others])[0]
        basis[others, :width], basis[coded, :width] = inner, -fitted @ inner / sizes[coded, None]
    basis[coded, np.arange(width, len(sizes))] = 1 / sizes[coded]
    return basis, sizes


def in_basis(matrix: Any, basis: Floats, coded: NDArray[np.intp]) -> Matrix:
    """``matrix @ basis``, for a sparse matrix, or for a dense one, which it may overwrite."""
    if not len(coded):
        # Weighting the rows of a matrix is quicker when each column is contiguous.
        columns, step = np.require(matrix.T, float, ["C", "W"]), max(4 * _BLOCK // len(basis), 512)
        for start in range(0, len(matrix), step):
            columns[:, start : start + step] = basis.T @ columns[:, start : start + step]
        return Matrix.of(columns.T)
    width = len(basis) - len(coded)
    scales = scipy.sparse.diags_array(basis[coded, np.arange(width, len(basis))])
    matrix, others = scipy.sparse.csc_array(matrix), np.delete(np.arange(len(basis)), coded)
    dense = matrix[:, others].toarray() @ basis[others, :width]
    dense += (levels := matrix[:, coded].tocsr()) @ basis[coded, :width]
    return Matrix.of(dense, levels @ scales)


@np.errstate(all="ignore")
def _triangle(matrix: Floats, roots: Floats) -> Floats:
    """The R of the QR factorization of ``matrix * roots``."""
    count = matrix.shape[1]
    step = max(_BLOCK // count, 8 * count)
    blocks = [slice(start, start + step) for start in range(0, len(matrix), step)]
    if len(blocks) > 1:
        products = sum(block.T @ block for block in (matrix[b] * roots[b] for b in blocks))
        norms = np.sqrt(np.diag(products))
        if ((norms > 1e-100) & (norms < 1e100)).all() and (
            np.linalg.eigvalsh(products / norms / norms[:, None]).min() > _WELL_CONDITIONED
        ):
            return np.asarray(np.linalg.cholesky(products).T, float)
    triangle = np.zeros((count, count))
    for rows in blocks:
        triangle[:] = np.linalg.qr(np.vstack([triangle, matrix[rows] * roots[rows]]), mode="r")
    return triangle


def _involved(matrix: Floats, column: Floats) -> list[int]:
    """The columns of a square matrix that have a share in this combination of them."""
    return np.flatnonzero(np.abs(np.linalg.solve(matrix, column)) > 1e-6).tolist()
