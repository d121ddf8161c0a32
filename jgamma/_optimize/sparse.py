"""The inverse of the sparse Hessian of random effects, in a form that grows with their number."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import scipy

from jgamma._io import limits
from jgamma._numerics.arrays import Floats
from jgamma._optimize.newton import Indices
from jgamma._optimize.wide import inverse_root

_CHUNK = 2**21  # the most values in a temporary array


@dataclass(frozen=True, eq=False)
class SparseInverse:
    """The inverse ``root root' + rest middle rest'`` of a positive definite matrix.

    The effects of one factor's levels share no row, so their block is diagonal, and eliminating it
    leaves the block of any factor that contains them diagonal too. The sparse `root` has those
    blocks. Crossed factors fill each other's blocks, and make up the dense `middle`.
    """

    root: Any
    rest: Any
    middle: Floats
    log_det: float  # of the matrix itself

    @classmethod
    def of(cls, matrix: Any, sizes: Sequence[int]) -> Self | None:
        """The inverse of a CSR matrix with blocks of these sizes, if it is positive definite."""
        rest, log_det = scipy.sparse.eye_array(matrix.shape[0], format="csc"), 0.0
        roots = [rest[:, :0]]
        for size in sizes:
            block, pivots = matrix[:size], matrix.diagonal()[:size]
            if not (pivots > 0).all():
                return None
            if (block.indices < size).sum() > size:
                break
            beside, eliminated = block[:, size:], rest[:, :size]
            ratios = beside.copy()
            ratios.data /= pivots.repeat(np.diff(beside.indptr))
            matrix, rest = matrix[size:, size:], rest[:, size:]
            if beside.nnz:
                matrix, rest = matrix - beside.T @ ratios, rest - eliminated @ ratios
            eliminated.data /= np.sqrt(pivots).repeat(np.diff(eliminated.indptr))
            roots.append(eliminated)
            log_det += np.log(pivots).sum()
        limits.CROSSED.check("the model", matrix.shape[0])
        if (dense := inverse_root(matrix.toarray())) is None:
            return None
        root = scipy.sparse.hstack(roots).tocsr()
        return cls(
            root, rest.tocsr(), dense.T @ dense, log_det - 2 * np.log(dense.diagonal()).sum()
        )

    def __matmul__(self, right: Floats) -> Floats:
        product = self.root @ (self.root.T @ right)
        if len(self.middle):
            product += self.rest @ (self.middle @ (self.rest.T @ right))
        return product

    def at(self, rows: Indices, columns: Indices) -> Floats:
        """Some entries. It is quickest if no row comes after its column."""
        values = self.root[rows].multiply(self.root[columns]).sum(axis=1)
        step = _CHUNK // (len(self.middle) or 1)
        for start in range(0, self.rest.shape[0] if len(self.middle) else 0, step):
            cells = np.flatnonzero((start <= rows) & (rows < start + step))
            left, right = self.rest[start : start + step] @ self.middle, self.rest[columns[cells]]
            owners = np.arange(len(cells)).repeat(np.diff(right.indptr))
            products = left[rows[cells][owners] - start, right.indices] * right.data
            values[cells] += np.bincount(owners, products, len(cells))
        return values
