"""A regression's family, designs and parameter names, and the problem that they make with data."""

import functools
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd
import scipy

from jgamma._data import Matrix, Response, Table, one_thread_at_a_time
from jgamma._design import (
    Design,
    GroupSpec,
    RandomTerm,
    SplitFormula,
    parse,
    read_formulas,
    respell,
    split_formula,
)
from jgamma._formula_fit.blocks import Blocks
from jgamma._formula_fit.cohort import Cohort
from jgamma._inference import BoundedTransform, DefaultPrior, Fixed, LinearTransform, Problem
from jgamma._numerics.arrays import Floats
from jgamma._regression import (
    FRAILTY,
    Family,
    Population,
    Predictors,
    RegressionLikelihood,
    WithFrailty,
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
    blocks: Blocks = field(default_factory=Blocks, kw_only=True)
    reserved: ClassVar[tuple[str, ...]] = ("sigma", "q")  # beside the family's own parameters
    extra_columns: ClassVar[tuple[str, ...]] = ()  # other keys that `DesignRows.offsets` may have

    @property
    def row_family(self) -> Family:
        """The family of a row, given any random effects."""
        return self.base

    @functools.cached_property
    def family(self) -> Family:
        """The family of a row, whose group may be a new one."""
        if not self.blocks.groups:
            return self.row_family
        return (WithFrailty if self.blocks.has_frailty else Population).around(self.row_family)

    @property
    def cohort_type(self) -> Callable[..., Cohort]:
        """The class that makes its predictions."""
        return Cohort

    @property
    def rivals(self) -> Mapping[str, Family]:
        """The families that `compare` fits, by name. The others are tested against the first."""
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
            np.pad(np.isin(self.names, self.positive), (0, len(constants))),
        )
        if not (floors := dict(self.family.floors)):
            return plain
        return BoundedTransform(
            **vars(plain), floors=np.array([floors.get(n, np.nan) for n in self.names])
        )

    @property
    def needed(self) -> set[str]:
        """The columns that a prediction reads."""
        return set(self.covariates.columns)

    @functools.cached_property
    def covariates(self) -> pd.DataFrame:
        """The columns that the formulas read, other than those of groups, with any fitted rows."""
        designs = (*self.designs, *self.blocks.designs)
        columns = {str(name): column for d in designs for name, column in d.source.items()}
        return pd.DataFrame(columns, range(len(self.designs[0].source)), copy=False)

    @property
    def formulas(self) -> dict[str, str]:
        """Each parameter's formula, unless it is a constant."""
        terms = {design.parameter: [design.text] for design in self.designs}
        for term in self.blocks.terms:
            terms.setdefault(term.parameter, []).append(term.text)
        texts = {
            p: " + ".join(own).removeprefix("1 + " * (len(own) > 1)) for p, own in terms.items()
        }
        return {parameter: text for parameter, text in texts.items() if text != "1"}

    def titled(self, title: str) -> str:
        """The description of the model: this title, and the formulas."""
        return ", ".join([title, *(f"{p} ~ {text}" for p, text in self.formulas.items())])

    @functools.cached_property
    def variance_names(self) -> list[str]:
        """The names of the random effects' standard deviations and correlations."""
        return [name for term in self.blocks.groups for name in self.names_of(term)]

    def names_of(self, term: RandomTerm) -> list[str]:
        """Those of one term."""
        return (
            [FRAILTY]
            if term.parameter == FRAILTY
            else [self.name(term.parameter, n) for n in term.names]
        )

    @property
    def all_names(self) -> list[str]:
        """The names of all that a fit reports."""
        return [*self.names, *self.variance_names, *self.family.fixed_by_model]

    @one_thread_at_a_time
    def learn(
        self, formulas: Mapping[str, str], table: Table, response: Response, frailty: Any = None
    ) -> tuple[Self, DesignRows]:
        """The layout with a design for each formula, and the table's rows in them.

        `frailty` names a column of clusters.
        """
        parts = {parameter: split_formula(parameter, text) for parameter, text in formulas.items()}
        columns = read_formulas({p: part.covariates for p, part in parts.items()}, table)[1]
        weights = functools.partial(weights_of, self.family, response=response)
        learnt = {
            p: Design.learn(p, respell(p, parts[p].ordinary, table.names), columns, weights(p))
            for p in self.family.parameters
        }
        designs = tuple(design for design, _ in learnt.values())
        matrices = {parameter: matrix for parameter, (_, matrix) in learnt.items()}
        if frailty is not None:
            parts[FRAILTY] = SplitFormula("1", [GroupSpec("1", (frailty,))], [])
        blocks, others = Blocks.learn(parts, table, columns, matrices, weights)
        rows = DesignRows(matrices | others, _offsets(designs, None), table.labels)
        return replace(self, designs=designs, blocks=blocks), rows

    def read(self, table: Table) -> DesignRows:
        """The rows of a new table."""
        matrices = {design.parameter: design.rows(table) for design in self.designs}
        return DesignRows(
            matrices | self.blocks.read(table), _offsets(self.designs, table), table.labels
        )

    def without_rows(self) -> Self:
        """The layout with only what new rows need."""
        designs = tuple(design.without_rows() for design in self.designs)
        return replace(self, designs=designs, blocks=self.blocks.without_rows())

    def with_family(self, base: Family, rows: DesignRows) -> tuple[Self, DesignRows]:
        """The layout and the rows under another family, with whichever formulas it takes."""
        other, matrices = replace(self, base=base), dict(rows.matrices)
        parameters, designs = other.family.parameters, {d.parameter: d for d in self.designs}
        for new in set(parameters) - set(designs):
            designs[new], matrices[new] = Design.learn(new, "1", Table({}), np.ones(1))
        own = tuple(designs[parameter] for parameter in parameters)
        blocks = self.blocks.only(parameters, sum(len(design.names) for design in own))
        return replace(other, designs=own, blocks=blocks), rows._replace(matrices=matrices)

    def predictors(self, rows: DesignRows) -> Predictors:
        """The rows as the family takes them."""
        parameters = self.family.parameters
        plain = Predictors(parameters, {p: rows.matrices[p] for p in parameters}, rows.offsets)
        return self.blocks.added_to(plain, rows.matrices, len(rows.labels))

    def likelihood(self, rows: DesignRows, response: Response) -> RegressionLikelihood:
        """The likelihood of these rows, given any random effects."""
        family = self.family if self.blocks.has_frailty else self.row_family
        return RegressionLikelihood.of(
            self.transform, family, self._to_fit(rows, response), response
        )

    def problem(self, rows: DesignRows, response: Response, fixed: Fixed = None) -> Problem:
        """The problem of these rows, from the family's start."""
        self.family.check_fixed(fixed)
        likelihood = self.likelihood(rows, response)
        with np.errstate(all="ignore"):
            start, scale = likelihood.start()
        constants = list(self.family.fixed_by_model)
        problem = Problem.of(
            likelihood,
            self.names + constants,
            start,
            rows=response.weights > 0,
            scale=scale,
            positive=self.positive,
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
    def positive(self) -> list[str]:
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
        part = split_formula(parameter, text)
        is_constant = (
            str(parse(parameter, respell(parameter, part.covariates))) == "1" and not part.groups
        )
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
