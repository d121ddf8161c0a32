"""The generalized gamma and its special cases, and each row's parameters from theta."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from jgamma._numerics.arrays import Floats, namespace
from jgamma._regression.derivatives import RowDerivatives

PARAMETERS = ("mu", "sigma", "q")
# For each linear predictor, a value to add in each row, or None.
Offsets: TypeAlias = Sequence[Any]


class RegressionFamily(NamedTuple):
    """The parameters that have a linear predictor, and q if it is a constant.

    The predictor of sigma is for its log.
    """

    parameters: tuple[str, ...]
    q: float | None = None

    @property
    def is_gamma(self) -> bool:
        """Whether q equals sigma, and sigma is free."""
        return len(self.parameters) == 2 and self.q is None

    @property
    def constants(self) -> dict[str, float]:
        """The parameters that the family sets, with their values."""
        sigma = {} if "sigma" in self.parameters else {"sigma": 1.0}
        return sigma | ({} if self.q is None else {"q": self.q})

    def row_params(self, matrices: Sequence[Any], theta: Any, offsets: Offsets = ()) -> Any:
        """(mu, log sigma, q) for each row of the design matrices, in JAX or NumPy as theta is."""
        return namespace(theta).stack(self.unstacked_params(matrices, theta, offsets))

    def unstacked_params(
        self, matrices: Sequence[Any], theta: Any, offsets: Offsets = ()
    ) -> list[Any]:
        """`row_params` as a list, in which a matrix of one row gives a single number."""
        return self.with_constants(predictors(matrices, theta, offsets))

    def with_constants(self, linear: Sequence[Any]) -> list[Any]:
        """(mu, log sigma, q), from the linear predictors of the parameters that have one."""
        xp, rows = namespace(linear[0]), list(linear)
        if len(rows) == 1:
            rows.append(xp.zeros_like(rows[0]))
        if len(rows) == 2:
            rows.append(xp.exp(rows[1]) if self.q is None else xp.full_like(rows[1], self.q))
        return rows

    def predictor_gradient(self, params: Floats, gradient: Floats) -> Floats:
        """A gradient in (mu, log sigma, q) as one in the family's linear predictors.

        A gamma has q = exp(log sigma), so the derivative in log sigma gains q times that in q.
        """
        if self.is_gamma:
            return np.array([gradient[0], gradient[1] + params[2] * gradient[2]])
        return gradient[: len(self.parameters)]

    def predictor_derivatives(self, params: Floats, terms: RowDerivatives) -> RowDerivatives:
        """The gradient and the Hessian in the family's linear predictors."""
        one_side = self.predictor_gradient(params, terms.hessian)
        hessian = self.predictor_gradient(params, one_side.swapaxes(0, 1))
        if self.is_gamma:
            hessian[1, 1] += params[2] * terms.gradient[2]
        return RowDerivatives(terms.value, self.predictor_gradient(params, terms.gradient), hessian)


FAMILIES = {
    "gengamma": RegressionFamily(PARAMETERS),
    "weibull": RegressionFamily(PARAMETERS[:2], q=1.0),
    "gamma": RegressionFamily(PARAMETERS[:2]),
    "lognormal": RegressionFamily(PARAMETERS[:2], q=0.0),
    "exponential": RegressionFamily(PARAMETERS[:1], q=1.0),
}


def coefficient_slices(matrices: Sequence[Any]) -> list[slice]:
    """Each matrix's slice of theta, which holds their coordinates one after another."""
    ends = itertools.accumulate((matrix.shape[-1] for matrix in matrices), initial=0)
    return [slice(*pair) for pair in itertools.pairwise(ends)]


def predictors(matrices: Sequence[Any], theta: Any, offsets: Offsets = ()) -> list[Any]:
    """Each matrix's linear predictor. If theta has several columns, they become a last axis."""
    slices = coefficient_slices(matrices)
    linear = [m @ theta[part] for m, part in zip(matrices, slices, strict=True)]
    for i, offset in enumerate(offsets[: len(linear)]):
        if offset is not None:
            linear[i] = linear[i] + offset.reshape(-1, *[1] * (theta.ndim - 1))
    return linear


def take(offsets: Offsets, rows: Any) -> tuple[Any, ...]:
    """The offsets of these rows."""
    return tuple(None if offset is None else offset[rows] for offset in offsets)
