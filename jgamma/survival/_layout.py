"""How the coordinates z give each row's (mu, log sigma, q), and the reported parameters."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg

from jgamma._inputs import Floats
from jgamma.survival._design import Design
from jgamma.survival._terms import Terms

ROLES = ("mu", "sigma", "q")


class Family(NamedTuple):
    """The parameters that take a formula, and q if it is a constant."""

    roles: tuple[str, ...]
    q: float | None = None


FAMILIES = {
    "gengamma": Family(ROLES),
    "weibull": Family(ROLES[:2], q=1.0),
    "gamma": Family(ROLES[:2]),  # q = sigma
    "lognormal": Family(ROLES[:2], q=0.0),
    "exponential": Family(ROLES[:1], q=1.0),  # sigma = 1
}


@dataclass(frozen=True, eq=False)
class Layout:
    """A family, and the designs of its roles. z holds their coordinates, one after another."""

    family: str
    designs: tuple[Design, ...]

    @property
    def slices(self) -> list[slice]:
        """Each design's part of z."""
        ends = np.cumsum([0, *(len(design.names) for design in self.designs)])
        return [slice(*ends[i : i + 2]) for i in range(len(self.designs))]

    @property
    def names(self) -> list[str]:
        """Of the parameters: `age` on mu, and `sigma` and `sigma(age)` as in flexsurv."""

        def name(role: str, column: str) -> str:
            if role == "mu" and column not in ROLES:
                return column
            return role if column == "Intercept" else f"{role}({column})"

        return [name(design.role, column) for design in self.designs for column in design.names]

    @property
    def coefficients(self) -> Floats:
        """The matrix that takes z to the parameters, with log sigma in place of sigma."""
        return scipy.linalg.block_diag(*(design.coefficients for design in self.designs))

    @property
    def fixed(self) -> dict[str, float]:
        """The parameters that the family sets."""
        roles, q = FAMILIES[self.family]
        return ({} if "sigma" in roles else {"sigma": 1.0}) | ({} if q is None else {"q": q})

    def params(self, matrices: list[Floats], z: Floats) -> Floats:
        """(mu, log sigma, q) for each row of the matrices."""
        params = np.zeros((3, len(matrices[0])))
        for row, matrix, part in zip(params, matrices, self.slices, strict=False):
            row[:] = matrix @ z[part]
        if len(matrices) < 3:
            params[2] = np.exp(params[1]) if self.family == "gamma" else FAMILIES[self.family].q
        return params

    def slopes(self, params: Floats, gradient: Floats) -> Floats:
        """From slopes in (mu, log sigma, q) to those in the roles that take a formula."""
        if self.family == "gamma":
            return np.array([gradient[0], gradient[1] + params[2] * gradient[2]])
        return gradient[: len(self.designs)]

    def free_terms(self, params: Floats, terms: Terms) -> Terms:
        """The same for a gradient and a Hessian."""
        half = np.array([self.slopes(params, row) for row in terms.hessian]).swapaxes(0, 1)
        hessian = np.array([self.slopes(params, row) for row in half])
        if self.family == "gamma":
            hessian[1, 1] += params[2] * terms.gradient[2]
        return Terms(terms.value, self.slopes(params, terms.gradient), hessian)
