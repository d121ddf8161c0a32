"""A design matrix that keeps the columns of a factor with many levels as its codes."""

import functools
import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import jax
import numpy as np
import scipy
from numpy.typing import NDArray

from jgamma._numerics.arrays import Floats

_BLOCK = 2**15  # so many weighted values stay in the cache


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Matrix:
    """Dense columns, and then `levels` columns in which a row has only a few values that are not 0.

    Row i has ``values[i]`` in the coded columns ``codes[i]``. A matrix of one row stands for any
    number of equal rows.
    """

    dense: Floats
    codes: NDArray[np.integer[Any]]
    values: Floats
    levels: int = field(metadata={"static": True})

    @classmethod
    def of(cls, dense: Floats, coded: Any = None) -> Self:
        """The matrix of dense columns, followed by those of a sparse matrix of SciPy's."""
        if coded is None:
            return cls(dense, np.zeros((len(dense), 0), np.int32), dense[:, :0], 0)
        coded = coded.tocsr()
        counts = np.diff(coded.indptr)
        is_used = np.arange(counts.max(initial=0)) < counts[:, None]
        codes, values = np.zeros(is_used.shape, np.int32), np.zeros(is_used.shape)
        codes[is_used], values[is_used] = coded.indices, coded.data
        return cls(dense, codes, values, coded.shape[1])

    @classmethod
    def joined(cls, parts: Sequence["Matrix"], rows: int) -> Self:
        """The dense columns of all the parts, and then the coded ones of all."""
        starts = list(itertools.accumulate((part.levels for part in parts), initial=0))

        def beside(arrays: Iterable[Any]) -> Any:
            return np.concatenate([np.broadcast_to(x.T, (x.shape[1], rows)) for x in arrays]).T

        codes = beside(part.codes + start for part, start in zip(parts, starts, strict=False))
        dense, values = beside(p.dense for p in parts), beside(p.values for p in parts)
        return cls(dense, codes.astype(np.int32), values, starts[-1])

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of columns."""
        return len(self.dense), self.dense.shape[1] + self.levels

    def map_rows(self, function: Any) -> Self:
        """The matrix with a function applied to each of its arrays, unless it has one row."""
        if len(self.dense) == 1:
            return self
        arrays = {name: function(getattr(self, name)) for name in ("dense", "codes", "values")}
        return replace(self, **arrays)

    def __getitem__(self, rows: Any) -> Self:
        return self.map_rows(lambda array: array[rows])

    def __array__(self, dtype: Any = None, copy: Any = None) -> Floats:
        return np.hstack([self.dense, self.coded.toarray()]) if self.levels else self.dense

    def __matmul__(self, theta: Any) -> Any:
        """The product with a vector, of NumPy or of JAX, or with the columns of a matrix."""
        width = self.dense.shape[1]
        return self._product(theta[:width], lambda codes: theta[width:][codes])

    def times(self, theta: Any, places: Any) -> Any:
        """``self @ theta[places]``, which for a few rows reads only a few of many levels."""
        if isinstance(places, slice) or theta.ndim == 1:
            return self @ theta[places]
        width = self.dense.shape[1]
        return self._product(theta[places[:width]], lambda codes: theta[places[width + codes]])

    def weighted_sum(self, weights: Floats) -> Floats:
        """``X' weights``, for weights with a row for each row of X."""
        if len(self.dense) == 1:
            return np.multiply.outer(np.asarray(self)[0], weights.sum(axis=0))
        total = self.dense.T @ weights
        return np.concatenate([total, self.coded.T @ weights]) if self.levels else total

    def cross(self, weights: Floats, other: "Matrix") -> Floats:
        """``X' diag(weights) Y``, where Y is the other matrix."""
        if len(other.dense) == 1:
            return np.outer(self.weighted_sum(weights), np.asarray(other))
        if len(self.dense) == 1:
            return other.cross(weights, self).T
        step = max(_BLOCK // (other.dense.shape[1] or 1), 512)
        blocks = (slice(start, start + step) for start in range(0, len(weights), step))
        left: Any = sum(self.dense[b].T @ (other.dense[b] * weights[b, None]) for b in blocks)
        if self.levels:
            left = np.vstack([left, self.coded.T @ (other.dense * weights[:, None])])
        if not other.levels:
            return left
        above = left[self.dense.shape[1] :].T
        if other is not self:
            above = (other.coded.T @ (self.dense * weights[:, None])).T
        cells = self.codes[:, :, None] * np.intp(other.levels) + other.codes[:, None]
        products = (self.values * weights[:, None])[:, :, None] * other.values[:, None]
        below = np.bincount(cells.ravel(), products.ravel(), self.levels * other.levels)
        return np.hstack([left, np.vstack([above, below.reshape(-1, other.levels)])])

    def row_products(self, middle: Floats, other: "Matrix") -> Floats:
        """The diagonal of ``X middle Y'``, where Y is the other matrix."""
        total = ((self @ middle[:, : other.dense.shape[1]]) * other.dense).sum(axis=1)
        width, middle = self.dense.shape[1], middle[:, other.dense.shape[1] :]
        for codes, values in zip(other.codes.T, other.values.T, strict=True):
            dense = (self.dense * middle[:width].T[codes]).sum(axis=1)
            coded = (self.values * middle[width + self.codes, codes[:, None]]).sum(axis=1)
            total = total + (dense + coded) * values
        return total

    def _product(self, of_dense: Any, of_codes: Any) -> Any:
        product = self.dense @ of_dense
        for codes, values in zip(self.codes.T, self.values.T, strict=True):
            product = product + (of_codes(codes).T * values).T
        return product

    @functools.cached_property
    def coded(self) -> Any:
        """The coded columns, as a sparse matrix of SciPy's."""
        rows, count = self.codes.shape
        starts = count * np.arange(rows + 1, dtype=np.int32)
        arrays = self.values.ravel(), self.codes.ravel(), starts
        return scipy.sparse.csr_array(arrays, (rows, self.levels))
