"""The delta method and Wald's interval."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jgamma._data import Matrix
from jgamma._numerics.arrays import Floats
from jgamma._optimize import sparse_if_quicker

# A variance counts as unknown if the unknown directions would add this fraction to it.
_MATERIAL = 0.01


class Covariance(NamedTuple):
    """The covariance of theta, and any directions in which the data cannot estimate it.

    Those directions are the columns of `unknown`. Each is as long as the model-based standard error
    along it.
    """

    matrix: Floats
    unknown: Floats

    @classmethod
    def of(cls, matrix: Floats) -> "Covariance":
        """A covariance that is known in every direction."""
        return cls(matrix, np.zeros((len(matrix), 0)))

    def variance(self, gradient: Floats) -> Floats:
        """The delta-method variance of each quantity, whose gradient is on the first axis."""
        return np.abs((self.times(gradient) * gradient).sum(axis=0))

    def root(self) -> Floats:
        """The symmetric square root, which exists even if some directions are fixed."""
        values, vectors = np.linalg.eigh(self.matrix)
        return (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T

    def times(self, gradient: Floats) -> Floats:
        """The product with gradients on the first axis."""
        return np.tensordot(self.matrix, gradient, 1)

    def of_rows(self, x: Matrix, i: Any, y: Matrix, j: Any) -> Floats:
        """For each row, the covariance of ``x @ theta[i]`` and ``y @ theta[j]``."""
        return x.row_products(self.matrix[i][:, j], y)

    @np.errstate(all="ignore")
    def transformed(self, jacobian: Floats, is_fixed: Any) -> Floats:
        """The covariance of some parameters: 0 for a fixed one, and NaN where it is unknown."""
        cov = delta_method(jacobian, self.matrix)
        is_unknown = np.isnan(self.unless_unknown(np.abs(np.diag(cov)), jacobian.dot))
        cov[is_unknown] = cov[:, is_unknown] = np.nan
        cov[is_fixed] = cov[:, is_fixed] = 0
        return cov

    def unless_unknown(self, variance: Floats, derivative: Callable[[Floats], Any]) -> Floats:
        """The variance of each quantity, or NaN if it depends materially on an unknown direction.

        `derivative` maps a direction in theta to the quantities' derivatives along it.
        """
        unknown = sum(derivative(direction) ** 2 for direction in self.unknown.T)
        return np.where(unknown > _MATERIAL * variance, np.nan, variance)


@np.errstate(all="ignore")
def wald_interval(
    value: Any, half_width: Any, inverse_link: Callable[[Floats], Floats] = np.asarray
) -> dict[str, Floats]:
    """`lower` and `upper` of the interval ``value +- half_width`` on the scale of a link."""
    ends = [inverse_link(value - half_width), inverse_link(value + half_width)]
    lower, upper = np.sort(ends, axis=0)
    return {"lower": lower, "upper": upper}


@np.errstate(all="ignore")
def delta_method(jacobian: Floats, cov: Floats) -> Floats:
    """``J cov J'``. Parameters on which the function does not depend may have NaN in `cov`."""
    used = (jacobian != 0).any(axis=0)
    if not used.all():
        jacobian, cov = jacobian[:, used], cov[np.ix_(used, used)]
    left = sparse_if_quicker(jacobian)
    return (left @ (left @ cov).T).T
