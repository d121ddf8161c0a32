"""A survival regression's parameters: their names, and the problem that they make."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from jgamma._data import Times
from jgamma._design import Design
from jgamma._inference import Fixed, LinearTransform, Problem
from jgamma._numerics.arrays import Floats
from jgamma._regression import ROLES, Family, Regression, regression_problem


@dataclass(frozen=True, eq=False)
class Layout:
    """A family, and a design for all three roles, whether or not the family takes them."""

    family: Family
    all_designs: tuple[Design, ...]

    @property
    def designs(self) -> tuple[Design, ...]:
        """The designs that the family takes."""
        return self.all_designs[: len(self.family.roles)]

    @property
    def names(self) -> list[str]:
        """The coefficients' names: `age` on mu, and `sigma` and `sigma(age)` as in flexsurv."""

        def name(role: str, column: str) -> str:
            if role == "mu" and column not in ROLES:
                return column
            return role if column == "Intercept" else f"{role}({column})"

        return [name(design.role, column) for design in self.designs for column in design.names]

    @property
    def basis(self) -> Floats:
        """The matrix that takes z to the coefficients, with log sigma in place of sigma."""
        return scipy.linalg.block_diag(*(design.coefficients for design in self.designs))

    def problem(self, matrices: Sequence[Floats], times: Times, fixed: Fixed = None) -> Problem:
        """The problem of these rows. The parameters that the family sets come last."""
        constants, own = self.family.constants, self.names
        transform = LinearTransform(
            np.r_[np.zeros(len(own)), list(constants.values())],
            np.pad(self.basis, [(0, len(constants)), (0, 0)]),
            np.pad(np.equal(own, "sigma"), (0, len(constants))),
        )
        likelihood = Regression.of(transform, self.family, matrices, times)
        names = [*own, *constants]
        return regression_problem(likelihood, names, times.weights > 0, ["sigma"], fixed)
