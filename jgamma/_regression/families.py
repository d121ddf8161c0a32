"""The generalized gamma and its special cases: how coordinates give each row's parameters."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from jgamma._numerics.arrays import Floats, namespace
from jgamma._regression.derivatives import Terms

ROLES = ("mu", "sigma", "q")
# What is added to the predictor of each role in turn: a value for each row, or None.
Offsets: TypeAlias = Sequence[Any]


class Family(NamedTuple):
    """The parameters that take a design matrix, and q if it is a constant."""

    roles: tuple[str, ...]
    q: float | None = None

    @property
    def is_gamma(self) -> bool:
        """Whether q is sigma, and both vary."""
        return len(self.roles) == 2 and self.q is None

    @property
    def constants(self) -> dict[str, float]:
        """The parameters that the family sets."""
        sigma = {} if "sigma" in self.roles else {"sigma": 1.0}
        return sigma | ({} if self.q is None else {"q": self.q})

    def row_params(self, matrices: Sequence[Any], theta: Any, offsets: Offsets = ()) -> Any:
        """(mu, log sigma, q) for each row of the roles' matrices, in theta's own kind of array."""
        return namespace(theta).stack(self.unstacked_params(matrices, theta, offsets))

    def unstacked_params(
        self, matrices: Sequence[Any], theta: Any, offsets: Offsets = ()
    ) -> list[Any]:
        """The same as a list, in which a role whose matrix is one row stays one number."""
        return self.completed(predictors(matrices, theta, offsets))

    def completed(self, linear: Sequence[Any]) -> list[Any]:
        """The predictors of the family's roles, and after them the parameters that it sets."""
        xp, rows = namespace(linear[0]), list(linear)
        if len(rows) == 1:
            rows.append(xp.zeros_like(rows[0]))
        if len(rows) == 2:
            rows.append(xp.exp(rows[1]) if self.q is None else xp.full_like(rows[1], self.q))
        return rows

    def slopes(self, params: Floats, gradient: Floats) -> Floats:
        """The slopes in the roles, from those in (mu, log sigma, q)."""
        if self.is_gamma:
            return np.array([gradient[0], gradient[1] + params[2] * gradient[2]])
        return gradient[: len(self.roles)]

    def in_roles(self, params: Floats, terms: Terms) -> Terms:
        """The terms with their derivatives in the roles."""
        hessian = self.slopes(params, self.slopes(params, terms.hessian).swapaxes(0, 1))
        if self.is_gamma:
            hessian[1, 1] += params[2] * terms.gradient[2]
        return Terms(terms.value, self.slopes(params, terms.gradient), hessian)


FAMILIES = {
    "gengamma": Family(ROLES),
    "weibull": Family(ROLES[:2], q=1.0),
    "gamma": Family(ROLES[:2]),
    "lognormal": Family(ROLES[:2], q=0.0),
    "exponential": Family(ROLES[:1], q=1.0),
}


def parts(matrices: Sequence[Any]) -> list[slice]:
    """Each matrix's part of theta, which holds their coordinates one after another."""
    ends = itertools.accumulate((matrix.shape[-1] for matrix in matrices), initial=0)
    return [slice(*pair) for pair in itertools.pairwise(ends)]


def predictors(matrices: Sequence[Any], theta: Any, offsets: Offsets = ()) -> list[Any]:
    """Each matrix's linear predictor. Columns of theta add a last axis."""
    linear = [m @ theta[part] for m, part in zip(matrices, parts(matrices), strict=True)]
    for role, offset in enumerate(offsets[: len(linear)]):
        if offset is not None:
            linear[role] = linear[role] + offset.reshape(-1, *[1] * (theta.ndim - 1))
    return linear


def take(offsets: Offsets, rows: Any) -> tuple[Any, ...]:
    """The offsets of these rows."""
    return tuple(None if offset is None else offset[rows] for offset in offsets)
