"""The loss of a model on its data, as a function of the coordinates z."""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jgamma._inputs import Floats
from jgamma.survival._layout import Layout
from jgamma.survival._terms import row_terms
from jgamma.survival._times import Times

# Rows taken together: their temporary arrays then stay small, however large the data.
_CHUNK = 2**15


class Loss(NamedTuple):
    """Minus the log-likelihood at z, for weights scaled to a mean of 1, and its derivatives."""

    z: Floats
    value: float
    gradient: Floats
    hessian: Floats


@dataclass(frozen=True, eq=False)
class Problem:
    """The rows that have any weight, and a matrix of them for each of the layout's designs."""

    layout: Layout
    matrices: list[Floats]
    times: Times

    @classmethod
    def of(cls, layout: Layout, matrices: list[Floats], times: Times) -> "Problem":
        """Without the weightless rows."""
        if (kept := times.weights > 0).all():
            return cls(layout, matrices, times)
        return cls(layout, [matrix[kept] for matrix in matrices], times.take(kept))

    @property
    def unit(self) -> float:
        """The log-likelihood that one unit of the loss stands for."""
        return float(self.times.weights.mean())

    def as_family(self, family: str, roles: int) -> "Problem":
        """The same data under another family, which keeps the first so many designs."""
        return Problem(
            Layout(family, self.layout.designs[:roles]), self.matrices[:roles], self.times
        )

    def params(self, z: Floats) -> Floats:
        """Each row's (mu, log sigma, q)."""
        return self.layout.params(self.matrices, z)

    def constant(self, role: int, values: Floats | float) -> Floats:
        """The role's coordinates that come nearest to these values, by least squares."""
        return (values * self.times.weights / self.times.weights.sum()) @ self.matrices[role]

    @np.errstate(all="ignore")
    def loss(self, z: Floats) -> Loss:
        """It is infinite wherever it or a derivative is not finite."""
        value, gradient, hessian = 0.0, np.zeros(len(z)), np.zeros((len(z), len(z)))
        parts, unit = self.layout.slices, self.unit
        for start in range(0, len(self.times.weights), _CHUNK):
            rows = slice(start, start + _CHUNK)
            matrices, times = [matrix[rows] for matrix in self.matrices], self.times.take(rows)
            params, weights = self.layout.params(matrices, z), times.weights / unit
            terms = self.layout.free_terms(params, row_terms(times, params))
            value -= np.sum(terms.value * weights)
            for i, j in itertools.combinations_with_replacement(range(len(parts)), 2):
                block = (matrices[i].T * (terms.hessian[i, j] * weights)) @ matrices[j]
                hessian[parts[i], parts[j]] -= block
            for matrix, part, slopes in zip(matrices, parts, terms.gradient, strict=True):
                gradient[part] -= (slopes * weights) @ matrix
        # Squares of these are taken, and must not overflow.
        if not all((np.abs(part) < 1e150).all() for part in (value, gradient, hessian)):
            return Loss(z, np.inf, np.zeros(len(z)), np.eye(len(z)))
        return Loss(z, value, gradient, np.triu(hessian) + np.triu(hessian, 1).T)
