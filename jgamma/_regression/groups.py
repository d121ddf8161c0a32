"""Random effects, as the likelihoods take them.

A term gives each group the effects u = L v, where v is standard normal and L is lower triangular.
Theta ends with the entries of each term's L, row by row, and they may have either sign. A variance
of 0 or a correlation of 1 is then an ordinary maximum (Bates, Maechler, Bolker and Walker 2015).
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jgamma._numerics.arrays import Floats, namespace
from jgamma._optimize import Indices, SparseInverse


class Grouping(NamedTuple):
    """The rows of one term."""

    parameter: str
    covariates: Floats  # a column for each effect of a group
    codes: Indices  # each row's group
    levels: int  # how many groups there are


class Modes(NamedTuple):
    """The most probable v at some theta, and what the data say of it."""

    v: Floats
    jacobian: Floats  # of v in theta
    precision: Any  # the sparse Hessian in v
    inverse: SparseInverse
    skew: Floats  # the mean of v less its mode, to first order (Tierney and Kadane 1986)


def effect_places(shapes: Sequence[tuple[int, int]]) -> list[Indices]:
    """Where each term's effects are among all of them, given its numbers of effects and groups."""
    ends = np.cumsum([width * count for width, count in shapes], dtype=int)
    return [
        np.arange(end - k * g, end).reshape(k, g) for end, (k, g) in zip(ends, shapes, strict=True)
    ]


def triangle_size(width: int) -> int:
    """How many coordinates a term with so many effects has."""
    return width * (width + 1) // 2


def triangles(theta: Any, widths: Sequence[int]) -> list[Any]:
    """Each term's lower triangular matrix, from the end of a theta of JAX or of NumPy."""
    start, found = len(theta) - sum(map(triangle_size, widths)), []
    for width in widths:
        row, column = np.indices((width, width))
        entries = theta[start + triangle_size(row) + np.minimum(row, column)]  # type: ignore[arg-type]
        found.append(namespace(theta).where(row >= column, entries, 0))
        start += triangle_size(width)
    return found


def packed(matrices: Sequence[Any]) -> Any:
    """The inverse of `triangles`, as the end of a theta."""
    entries = [matrix[np.tril_indices(len(matrix))] for matrix in matrices]
    return namespace(entries[0]).concatenate(entries) if entries else np.zeros(0)
