"""A regression's parameters: their names, and the problem that they make."""

import functools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
import scipy

from jgamma._data import Response, Table, one_thread_at_a_time
from jgamma._design import Design, parse, read_formulas, respell
from jgamma._inference import DefaultPrior, Dispersion, Fixed, LinearTransform, Problem
from jgamma._numerics.arrays import Floats
from jgamma._regression import (
    FAMILIES,
    ROLES,
    Family,
    Parts,
    Regression,
    kernels,
    parts,
    regression_priors,
    regression_problem,
    row_terms,
)


class DesignRows(NamedTuple):
    """The rows of a table: a matrix for each role, in its design's basis, and any offsets.

    Those are by role, or by another name for a column that the layout gives a meaning.
    """

    matrices: dict[str, Floats]
    offsets: dict[str, Floats]
    labels: pd.Index

    def take(self, rows: Any) -> "DesignRows":
        """Only these rows, without their labels."""
        matrices, offsets = ({name: x[rows] for name, x in part.items()} for part in self[:2])
        return DesignRows(matrices, offsets, pd.RangeIndex(len(next(iter(matrices.values())))))


@dataclass(frozen=True, eq=False)
class Layout:
    """A family, and a design for every role, whether or not the family takes it.

    As it stands it is that of a survival regression, whose roles are mu, log sigma and q.
    """

    family: Family
    all_designs: tuple[Design, ...]
    roles: ClassVar[tuple[str, ...]] = ROLES
    extra_columns: ClassVar[tuple[str, ...]] = ()  # what else the rows' offsets may hold
    takes_censoring: ClassVar[bool] = True
    families: ClassVar[Collection[str]] = tuple(FAMILIES)
    # What to try if a family of two parameters has no maximum, and a likely cause in any family.
    simplest: ClassVar[str] = "Use fewer terms, or a simpler family such as 'exponential'."
    likely_cause: ClassVar[str] = (
        "If a group has no events, merge or drop it. If all events lie in one or two intervals, "
        "they do not show a spread."
    )

    @classmethod
    def weights_of(cls, times: Response) -> dict[str, Floats]:
        """How much each row counts in each role."""
        return dict.fromkeys(cls.roles, times.weights)

    @property
    def designs(self) -> tuple[Design, ...]:
        """The designs that the family takes, and any after the first three."""
        return self.all_designs[: len(self.family.roles)] + self.all_designs[len(ROLES) :]

    @property
    def names(self) -> list[str]:
        """The coefficients' names: `age` on the first, `sigma` and `sigma(age)` as in flexsurv."""
        return [
            self.name(design.parameter, column)
            for design in self.designs
            for column in design.names
        ]

    def name(self, role: str, term: str) -> str:
        """That of a column or a term of the role's formula."""
        if role == self.roles[0] and term not in self.roles:
            return term
        return role if term == "Intercept" else f"{role}({term})"

    @property
    def slices(self) -> list[slice]:
        """Each design's part of theta, and of `names`."""
        return parts([design.coefficients for design in self.designs])

    @functools.cached_property
    def basis(self) -> Floats:
        """The matrix that takes theta to the coefficients, with log sigma in place of sigma."""
        return scipy.linalg.block_diag(*(design.coefficients for design in self.designs))

    @property
    def needed(self) -> set[str]:
        """The columns that a prediction reads."""
        return {str(name) for design in self.designs for name in design.source}

    def own(self, rows: DesignRows) -> list[Floats]:
        """The matrices of `designs`."""
        return [rows.matrices[design.parameter] for design in self.designs]

    def offsets(self, rows: DesignRows) -> list[Floats | None]:
        """What is added to the predictors of `designs`."""
        return [rows.offsets.get(design.parameter) for design in self.designs]

    def read(self, table: Table) -> DesignRows:
        """The rows of a new table."""
        matrices = {design.parameter: design.rows(table) for design in self.designs}
        return DesignRows(matrices, _offsets(self.designs, table), table.labels)

    def row_params(self, rows: DesignRows, theta: Floats) -> Floats:
        """What a curve takes, as rows: here (mu, log sigma, q). Columns of theta add a last axis."""
        return self.family.row_params(
            self.own(rows)[: len(self.family.roles)], theta, self.offsets(rows)
        )

    def slopes(self, params: Floats, gradient: Floats) -> Floats:
        """The slopes in the predictor of each design, from those in `row_params`."""
        return self.family.slopes(params, gradient)

    def draws(self, params: Floats, rng: np.random.Generator) -> Floats:
        """A value of the outcome for each column of `row_params`."""
        mu, log_sigma, q = params
        (w,) = kernels.quantile(q, -rng.standard_exponential(len(mu)), True)
        with np.errstate(over="ignore"):
            return np.exp(mu + np.exp(log_sigma) * w)

    def log_likelihood(self, params: Floats, times: Response) -> Floats:
        """That of each time, under its column of `row_params`."""
        return row_terms(times, params).value

    def parts(self, rows: DesignRows, times: Response, fixed: Fixed = None) -> Parts:
        """The problem of these rows. The parameters that the family sets come last."""
        own, constants = self.designs[: len(self.family.roles)], self.family.constants
        names = self.names[: sum(len(design.names) for design in own)]
        transform = LinearTransform(
            np.r_[np.zeros(len(names)), list(constants.values())],
            np.pad(self.basis[: len(names), : len(names)], [(0, len(constants)), (0, 0)]),
            np.pad(np.equal(names, "sigma"), (0, len(constants))),
        )
        plain = Regression.of(transform, self.family, self.own(rows), times, self.offsets(rows))
        likelihood = self._likelihood(plain, rows, times)
        return Parts(
            regression_problem(
                likelihood, [*names, *constants], times.weights > 0, ["sigma"], fixed
            )
        )

    def likelihood_scale(
        self, dispersion: Dispersion, fixed: Collection[str]
    ) -> tuple[float, float]:
        """What divides a likelihood ratio in the first formula, and its degrees of freedom.

        Here it is 1, as in R's survreg, unless that would clearly be too small.
        """
        if dispersion.nobs - dispersion.df <= 1:  # as a column's fit is, without slopes
            return 1.0, np.inf
        return dispersion.needed_scale("sigma" in self.names and "sigma" not in fixed), np.inf

    def priors(self, problem: Problem) -> dict[str, DefaultPrior]:
        """The default priors for the whole problem."""
        bases = [design.coefficients for design in self.designs]
        return regression_priors(problem, [self.names[part] for part in self.slices], bases)

    def _likelihood(self, plain: Regression, rows: DesignRows, times: Response) -> Regression:
        return plain


def check_formulas(family: str, formulas: Mapping[str, str]) -> None:
    """Raise unless each is a formula, and the family takes those that have terms."""
    for position, (role, text) in enumerate(formulas.items()):
        formula = parse(role, respell(role, text))
        if len(FAMILIES[family].roles) <= position < len(ROLES) and str(formula) != "1":
            raise ValueError(
                f"family {family!r} sets {role}, which therefore takes no formula; "
                "leave it out, or use 'gengamma'"
            )


@one_thread_at_a_time
def learn_designs(
    formulas: Mapping[str, str], table: Table, weights: Mapping[str, Floats]
) -> tuple[tuple[Design, ...], DesignRows]:
    """Each role's design, orthonormal under that role's weights, and the table's rows in it."""
    spelt, columns = read_formulas(formulas, table)
    learnt = {role: Design.learn(role, spelt[role], columns, weights[role]) for role in formulas}
    designs, matrices = tuple(d for d, _ in learnt.values()), {r: m for r, (_, m) in learnt.items()}
    return designs, DesignRows(matrices, _offsets(designs, None), table.labels)


def _offsets(designs: Sequence[Design], table: Table | None) -> dict[str, Floats]:
    found = {design.parameter: design.offset(table) for design in designs}
    return {role: offset for role, offset in found.items() if offset is not None}
