"""A regression's family, designs and parameter names, and the problem that they make with data."""

import functools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd
import scipy

from jgamma._data import Matrix, Response, Table, one_thread_at_a_time
from jgamma._design import Design, parse, read_formulas, respell
from jgamma._formula_fit.cohort import Cohort
from jgamma._inference import BoundedTransform, DefaultPrior, Fixed, LinearTransform, Problem
from jgamma._numerics.arrays import Floats
from jgamma._regression import (
    FAMILIES,
    Family,
    Predictors,
    RegressionLikelihood,
    regression_priors,
    weights_of,
    with_moderate_start,
)


class DesignRows(NamedTuple):
    """A table's rows as a design matrix for each parameter, in that design's basis.

    `offsets` is keyed by parameter too. It may also hold the layout's `extra_columns`.
    """

    matrices: dict[str, Matrix]
    offsets: dict[str, Floats]
    labels: pd.Index


@dataclass(frozen=True, eq=False)
class RegressionLayout:
    """A family of the table, or a user's, and a design for each of its parameters."""

    base: Family
    designs: tuple[Design, ...]
    reserved: ClassVar[tuple[str, ...]] = ("sigma", "q")  # beside the family's own parameters
    extra_columns: ClassVar[tuple[str, ...]] = ()  # other keys that `DesignRows.offsets` may have
    cohort_type: ClassVar[type[Cohort]] = Cohort

    @property
    def family(self) -> Family:
        """The family as it is fitted."""
        return self.base

    @property
    def rivals(self) -> Sequence[str]:
        """The families of the table that `compare` fits. The first contains the others."""
        raise NotImplementedError

    @property
    def remedies(self) -> tuple[str, str]:
        """For messages: a likely cause of a failed search, and the remedy in a simple family."""
        raise NotImplementedError

    @functools.cached_property
    def names(self) -> list[str]:
        """The coefficients' names as in flexsurv: `age` on mu, then `sigma` and `sigma(age)`."""
        return [self.name(d.parameter, column) for d in self.designs for column in d.names]

    def name(self, parameter: str, term: str) -> str:
        """The name of a column or of a term in this parameter's formula."""
        own = [design.parameter for design in self.designs]
        if parameter == own[0] and term not in (*own, *self.reserved):
            return term
        return parameter if term == "Intercept" else f"{parameter}({term})"

    @property
    def slices(self) -> dict[str, slice]:
        """Each parameter's slice of theta, and of `names`."""
        shapes: Any = {design.parameter: design.coefficients for design in self.designs}
        return Predictors(self.family.parameters, shapes, {}).slices

    @functools.cached_property
    def basis(self) -> Floats:
        """The matrix that takes theta to the coefficients, with log sigma in place of sigma."""
        return scipy.linalg.block_diag(*(design.coefficients for design in self.designs))

    @property
    def transform(self) -> LinearTransform:
        """From theta to the reported parameters. Those that the family sets come last."""
        constants = list(self.family.fixed_by_model.values())
        plain = LinearTransform(
            np.r_[np.zeros(len(self.names)), constants],
            np.pad(self.basis, [(0, len(constants)), (0, 0)]),
            np.pad(np.isin(self.names, self._positive), (0, len(constants))),
        )
        if not (floors := dict(self.family.floors)):
            return plain
        return BoundedTransform(
            **vars(plain), floors=np.array([floors.get(n, np.nan) for n in self.names])
        )

    @property
    def needed(self) -> set[str]:
        """The columns that a prediction reads."""
        return {str(name) for design in self.designs for name in design.source}

    @one_thread_at_a_time
    def learn(
        self, formulas: Mapping[str, str], table: Table, response: Response
    ) -> tuple[Self, DesignRows]:
        """The layout with a design for each formula, and the table's rows in them."""
        spelt, columns = read_formulas(formulas, table)
        learnt = {
            name: Design.learn(name, spelt[name], columns, weights_of(self.family, name, response))
            for name in self.family.parameters
        }
        designs = tuple(design for design, _ in learnt.values())
        matrices = {parameter: matrix for parameter, (_, matrix) in learnt.items()}
        return replace(self, designs=designs), DesignRows(
            matrices, _offsets(designs, None), table.labels
        )

    def read(self, table: Table) -> DesignRows:
        """The rows of a new table."""
        matrices = {design.parameter: design.rows(table) for design in self.designs}
        return DesignRows(matrices, _offsets(self.designs, table), table.labels)

    def with_family(self, name: str, rows: DesignRows) -> tuple[Self, DesignRows]:
        """The layout and the rows under another family, with whichever formulas it takes."""
        other, matrices = replace(self, base=FAMILIES[name]), dict(rows.matrices)
        designs = {design.parameter: design for design in self.designs}
        for new in set(other.family.parameters) - set(designs):
            designs[new], matrices[new] = Design.learn(new, "1", Table({}), np.ones(1))
        return replace(
            other, designs=tuple(map(designs.__getitem__, other.family.parameters))
        ), rows._replace(matrices=matrices)

    def predictors(self, rows: DesignRows) -> Predictors:
        """The rows as the family takes them."""
        parameters = self.family.parameters
        return Predictors(
            parameters, {name: rows.matrices[name] for name in parameters}, rows.offsets
        )

    def problem(self, rows: DesignRows, response: Response, fixed: Fixed = None) -> Problem:
        """The problem of these rows, from the family's start."""
        self.family.check_fixed(fixed)
        likelihood = RegressionLikelihood.of(
            self.transform, self.family, self._to_fit(rows, response), response
        )
        with np.errstate(all="ignore"):
            start, scale = likelihood.start()
        constants = list(self.family.fixed_by_model)
        problem = Problem.of(
            likelihood,
            self.names + constants,
            start,
            rows=response.weights > 0,
            scale=scale,
            positive=self._positive,
            fixed_by_model=constants,
            fixed=fixed,
        )
        return with_moderate_start(problem)

    def priors(self, problem: Problem) -> dict[str, DefaultPrior]:
        """The default priors."""
        names = [self.names[part] for part in self.slices.values()]
        return regression_priors(problem, names, [design.coefficients for design in self.designs])

    def error_rule(self, is_exact: bool) -> str:
        """The `Family.errors` of this model, for rows that are all exact or are not."""
        return "model"

    @property
    def _positive(self) -> list[str]:
        """The intercepts that are reported by their exponentials, and sigma if it is set."""
        family = self.family
        logged = [
            p for p, link in zip(family.parameters, family.links, strict=True) if link == "log"
        ]
        return [p for p in logged if p != family.parameters[0]] + [
            p for p in family.fixed_by_model if p == "sigma"
        ]

    def _to_fit(self, rows: DesignRows, response: Response) -> Predictors:
        return self.predictors(rows)


def read_model_formulas(
    name: str, parameters: Collection[str], formulas: Mapping[str, Any], general: Collection[str]
) -> dict[str, str]:
    """A formula for each parameter. Those that only the `general` family has must be "1"."""
    for parameter, text in formulas.items():
        is_constant = str(parse(parameter, respell(parameter, text))) == "1"
        if parameter in general and parameter not in parameters and not is_constant:
            raise ValueError(
                f"family {name!r} sets {parameter}, which therefore takes no formula; "
                "leave it out, or use 'gengamma'"
            )
        if parameter not in (*parameters, *general):
            raise ValueError(
                f"family {name!r} has no parameter {parameter!r}; it takes a formula for each of "
                + ", ".join(parameters)
            )
    return {parameter: formulas.get(parameter, "1") for parameter in parameters}


def _offsets(designs: Sequence[Design], table: Table | None) -> dict[str, Floats]:
    found = {design.parameter: design.offset(table) for design in designs}
    return {parameter: offset for parameter, offset in found.items() if offset is not None}
