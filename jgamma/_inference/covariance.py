"""The delta method and Wald's interval."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jgamma._numerics.arrays import Floats

# An error is unknown if what the data cannot show would add this share to its variance.
_MATERIAL = 0.01


class Covariance(NamedTuple):
    """That of the coordinates theta, but for any directions in which the data do not show it.

    Those are the columns of `unknown`, each as long as the model's standard error along it.
    """

    matrix: Floats
    unknown: Floats

    @classmethod
    def of(cls, matrix: Floats) -> "Covariance":
        """One that is known in every direction."""
        return cls(matrix, np.zeros((len(matrix), 0)))

    def variance(self, gradient: Floats) -> Floats:
        """The known part of that of each quantity with such a gradient, along the first axis."""
        return np.abs((np.tensordot(self.matrix, gradient, 1) * gradient).sum(axis=0))

    def unless_unknown(self, variance: Floats, along: Callable[[Floats], Any]) -> Floats:
        """The variance, or NaN where the unknown part would matter. `along` gives slopes in theta."""
        unknown = sum(along(direction) ** 2 for direction in self.unknown.T)
        return np.where(unknown > _MATERIAL * variance, np.nan, variance)


@np.errstate(all="ignore")
def wald_interval(
    value: Any, reach: Any, inverse_link: Callable[[Floats], Floats] = np.asarray
) -> dict[str, Floats]:
    """`lower` and `upper`, from an interval that reaches so far each way on the scale of a link."""
    lower, upper = np.sort([inverse_link(value - reach), inverse_link(value + reach)], axis=0)
    return {"lower": lower, "upper": upper}


@np.errstate(all="ignore")
def delta_method(jacobian: Floats, cov: Floats) -> Floats:
    """The covariance of a function with this Jacobian. What it does not depend on may be NaN."""
    used = (jacobian != 0).any(axis=0)
    return jacobian[:, used] @ cov[np.ix_(used, used)] @ jacobian[:, used].T
