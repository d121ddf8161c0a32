"""A regression's designs and parameter names, and the problem that they make with the data."""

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
    PARAMETERS,
    ProblemParts,
    RegressionFamily,
    RegressionLikelihood,
    coefficient_slices,
    kernels,
    regression_priors,
    regression_problem,
    row_derivatives,
)


class DesignRows(NamedTuple):
    """A table's rows as a design matrix for each parameter, in that design's basis.

    `offsets` is keyed by parameter too. It may also hold the layout's `extra_columns`.
    """

    matrices: dict[str, Floats]
    offsets: dict[str, Floats]
    labels: pd.Index

    def take(self, rows: Any) -> "DesignRows":
        """Only these rows, without their labels."""
        matrices, offsets = ({name: x[rows] for name, x in part.items()} for part in self[:2])
        return DesignRows(matrices, offsets, pd.RangeIndex(len(next(iter(matrices.values())))))


@dataclass(frozen=True, eq=False)
class RegressionLayout:
    """A family, and a design for every parameter, whether or not the family uses it.

    This class serves survival models, whose linear predictors are mu, log sigma and q.
    """

    family: RegressionFamily
    all_designs: tuple[Design, ...]
    parameters: ClassVar[tuple[str, ...]] = PARAMETERS
    extra_columns: ClassVar[tuple[str, ...]] = ()  # other keys that `DesignRows.offsets` may have
    takes_censoring: ClassVar[bool] = True
    families: ClassVar[Collection[str]] = tuple(FAMILIES)
    # For messages: the remedy if a simple family has no maximum, and a likely cause in any family.
    simplest: ClassVar[str] = "Use fewer terms, or a simpler family such as 'exponential'."
    likely_cause: ClassVar[str] = (
        "If a group has no events, merge or drop it. If all events lie in one or two intervals, "
        "they cannot determine sigma."
    )

    @classmethod
    def weights_by_parameter(cls, response: Response) -> dict[str, Floats]:
        """The weights of the rows in each parameter's design."""
        return dict.fromkeys(cls.parameters, response.weights)

    @property
    def designs(self) -> tuple[Design, ...]:
        """The designs that the family uses, and any design for zeros."""
        return self.all_designs[: len(self.family.parameters)] + self.all_designs[len(PARAMETERS) :]

    @property
    def names(self) -> list[str]:
        """The coefficients' names as in flexsurv: `age` on mu, then `sigma` and `sigma(age)`."""
        return [
            self.name(design.parameter, column)
            for design in self.designs
            for column in design.names
        ]

    def name(self, parameter: str, term: str) -> str:
        """The name of a column or of a term in this parameter's formula."""
        if parameter == self.parameters[0] and term not in self.parameters:
            return term
        return parameter if term == "Intercept" else f"{parameter}({term})"

    @property
    def slices(self) -> list[slice]:
        """Each design's slice of theta, and of `names`."""
        return coefficient_slices([design.coefficients for design in self.designs])

    @functools.cached_property
    def basis(self) -> Floats:
        """The matrix that takes theta to the coefficients, with log sigma in place of sigma."""
        return scipy.linalg.block_diag(*(design.coefficients for design in self.designs))

    @property
    def needed(self) -> set[str]:
        """The columns that a prediction reads."""
        return {str(name) for design in self.designs for name in design.source}

    def matrices(self, rows: DesignRows) -> list[Floats]:
        """The rows' matrices, in the order of `designs`."""
        return [rows.matrices[design.parameter] for design in self.designs]

    def offsets(self, rows: DesignRows) -> list[Floats | None]:
        """The rows' offsets, in the order of `designs`."""
        return [rows.offsets.get(design.parameter) for design in self.designs]

    def read(self, table: Table) -> DesignRows:
        """The rows of a new table."""
        matrices = {design.parameter: design.rows(table) for design in self.designs}
        return DesignRows(matrices, _offsets(self.designs, table), table.labels)

    def row_params(self, rows: DesignRows, theta: Floats) -> Floats:
        """(mu, log sigma, q), with a column for each row. Columns of theta add a last axis."""
        matrices = self.matrices(rows)[: len(self.family.parameters)]
        return self.family.row_params(matrices, theta, self.offsets(rows))

    def predictor_gradient(self, params: Floats, gradient: Floats) -> Floats:
        """A gradient in `row_params` as one in the linear predictor of each design."""
        return self.family.predictor_gradient(params, gradient)

    def draws(self, params: Floats, rng: np.random.Generator) -> Floats:
        """A random outcome for each column of `row_params`."""
        mu, log_sigma, q = params
        (w,) = kernels.quantile(q, -rng.standard_exponential(len(mu)), True)
        with np.errstate(over="ignore"):
            return np.exp(mu + np.exp(log_sigma) * w)

    def log_likelihood(self, params: Floats, response: Response) -> Floats:
        """The log-likelihood of each row, under its column of `row_params`."""
        return row_derivatives(response, params).value

    def parts(self, rows: DesignRows, response: Response, fixed: Fixed = None) -> ProblemParts:
        """The problem of these rows. The parameters that the family sets come last."""
        designs, constants = self.designs[: len(self.family.parameters)], self.family.constants
        names = self.names[: sum(len(design.names) for design in designs)]
        transform = LinearTransform(
            np.r_[np.zeros(len(names)), list(constants.values())],
            np.pad(self.basis[: len(names), : len(names)], [(0, len(constants)), (0, 0)]),
            np.pad(np.equal(names, "sigma"), (0, len(constants))),
        )
        plain = RegressionLikelihood.of(
            transform, self.family, self.matrices(rows), response, self.offsets(rows)
        )
        likelihood = self._likelihood(plain, rows, response)
        names, used = [*names, *constants], response.weights > 0
        return ProblemParts(regression_problem(likelihood, names, used, ["sigma"], fixed))

    def likelihood_scale(
        self, dispersion: Dispersion, fixed: Collection[str]
    ) -> tuple[float, float]:
        """The divisor of a likelihood ratio in the first formula, and its degrees of freedom.

        By default it is 1, as in R's survreg, unless that is clearly too small.
        """
        if dispersion.nobs - dispersion.df <= 1:  # without slopes, agree with `mle.fit`
            return 1.0, np.inf
        return dispersion.variance_inflation("sigma" in self.names and "sigma" not in fixed), np.inf

    def priors(self, problem: Problem) -> dict[str, DefaultPrior]:
        """The default priors for the whole problem."""
        bases = [design.coefficients for design in self.designs]
        return regression_priors(problem, [self.names[part] for part in self.slices], bases)

    def _likelihood(
        self, plain: RegressionLikelihood, rows: DesignRows, response: Response
    ) -> RegressionLikelihood:
        return plain


def check_formulas(family: str, formulas: Mapping[str, str]) -> None:
    """Raise unless each text is a formula, and is "1" for any parameter that the family sets."""
    for position, (parameter, text) in enumerate(formulas.items()):
        formula = parse(parameter, respell(parameter, text))
        if len(FAMILIES[family].parameters) <= position < len(PARAMETERS) and str(formula) != "1":
            raise ValueError(
                f"family {family!r} sets {parameter}, which therefore takes no formula; "
                "leave it out, or use 'gengamma'"
            )


@one_thread_at_a_time
def learn_designs(
    formulas: Mapping[str, str], table: Table, weights: Mapping[str, Floats]
) -> tuple[tuple[Design, ...], DesignRows]:
    """Each parameter's design, orthonormal under its weights, and the table's rows in them."""
    spelt, columns = read_formulas(formulas, table)
    learnt = {name: Design.learn(name, spelt[name], columns, weights[name]) for name in formulas}
    designs = tuple(design for design, _ in learnt.values())
    matrices = {parameter: matrix for parameter, (_, matrix) in learnt.items()}
    return designs, DesignRows(matrices, _offsets(designs, None), table.labels)


def _offsets(designs: Sequence[Design], table: Table | None) -> dict[str, Floats]:
    found = {design.parameter: design.offset(table) for design in designs}
    return {parameter: offset for parameter, offset in found.items() if offset is not None}
