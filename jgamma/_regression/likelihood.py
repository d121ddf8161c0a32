"""The likelihood of rows under a family whose predictors are linear in theta."""

import functools
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
import scipy

from jgamma._compile import padded
from jgamma._data import Response
from jgamma._inference import Likelihood, PredictorScores, Transform, pytree, static
from jgamma._numerics.arrays import Floats, namespace
from jgamma._optimize import Derivatives
from jgamma._regression.dual import Dual, variables
from jgamma._regression.family import Eta, Family
from jgamma._regression.predictors import Predictors, cells
from jgamma._regression.rows import LOG_LIKELIHOODS, Terms, terms_by_kind
from jgamma._regression.start import Start
from jgamma._regression.sums import summed

# Rows are taken in chunks of this many, so that temporary arrays stay in the cache.
_CHUNK = 2**14


class RowStatistics(NamedTuple):
    """What a fit's errors are made from. The dicts have a value for each row, times its weight."""

    loss: Derivatives  # with the expected information in place of the Hessian, where that is known
    scores: dict[str, Floats]
    curvatures: dict[str, Floats]  # minus the second derivative, or its expected value likewise
    information: dict[str, Floats]  # `Family.information`


@pytree
class RegressionLikelihood(Likelihood):
    """The rows of positive weight, with their terms and those terms' predictors by kind.

    A search assembles the Hessian in NumPy, as X' W X from each term's derivatives.
    """

    transform: Transform
    family: Family = static()
    predictors: Predictors
    response: Response
    groups: dict[str, tuple[Terms, Predictors]]
    method = "host"

    @classmethod
    def of(cls, transform: Any, family: Family, predictors: Predictors, response: Response) -> Self:
        """The likelihood. The predictors' constant "zero_weights" is as in `terms_by_kind`."""
        if not (kept := response.weights > 0).all():
            predictors, response = predictors.take(kept), response.take(kept)
        terms = terms_by_kind(family, response, predictors.offsets.get("zero_weights"))
        groups = {kind: (each, predictors.take(each.rows)) for kind, each in terms.items()}
        return cls(transform, family, predictors, response, groups)

    @property
    def weights(self) -> Floats:
        return self.response.weights

    @property
    def is_unbounded(self) -> bool:
        return self.family.is_unbounded

    @property
    def is_exact(self) -> bool:
        """Whether no row is censored or truncated."""
        return self.groups.keys() <= {"exact", "zero"}

    def with_weights_divided(self, unit: float) -> Self:
        """The likelihood with every weight divided by this."""
        if unit == 1:
            return self
        response = self.response._replace(weights=self.weights / unit)
        scaled = RegressionLikelihood.of(self.transform, self.family, self.predictors, response)
        return replace(self, **vars(scaled))  # which keeps the fields of a subclass

    def pointwise(self, theta: Any) -> Any:
        """In NumPy too, and then with a column for each column of theta."""
        if namespace(theta) is jnp:
            total: Any = jnp.zeros(len(self.weights), theta.dtype)
            for rows, values in self._values(theta):
                total = total + values if rows is None else total.at[rows].add(values)
            return jnp.where(jnp.isnan(total), -jnp.inf, total)
        total = np.zeros((len(self.weights), *theta.shape[1:]))
        for rows, values in self._values(theta):
            np.add.at(total, np.arange(len(total)) if rows is None else rows, values)
        return total

    def total(self, theta: Any) -> Any:
        return sum(values.sum() for _, values in self._values(theta))

    def for_sampling(self) -> Self:
        """Only the groups, padded so that data of about the same size share a program."""
        pad = functools.partial(padded, least=32)
        groups = {
            kind: (
                Terms(None, tuple(map(pad, terms.bounds)), pad(terms.weights, 0)),
                predictors.map_rows(pad),
            )
            for kind, (terms, predictors) in self.groups.items()
        }
        unused: Any = None
        return replace(self, transform=unused, predictors=unused, response=unused, groups=groups)

    def boundary_distance(self, theta: Floats) -> float:
        has_boundary = self.family.limits or self.is_unbounded
        return (
            float(self.family.boundary_distance(self.predictors.eta(theta))) if has_boundary else 0
        )

    def prepare(self, theta: Floats) -> None:
        self.family.prepare(not self.predictors.is_column, not self.is_exact)

    def derivatives(self, theta: Floats) -> Derivatives:
        total = _zeros(len(theta))
        for kind, terms, predictors, eta in self._chunks(theta):
            if predictors.is_column:
                *bounds, weights = (x[:, None] for x in (*terms.bounds, terms.weights))
                dual = summed(kind, self.family, eta, bounds, weights)
                _subtract(total, dual, np.ones(1), predictors)
            else:
                _subtract(total, self._dual(kind, terms, eta), terms.weights, predictors)
        return total._replace(loss=float(total.loss))

    def row_derivatives(self, eta: Eta) -> Dual:
        """Each row's weighted log-likelihood at this eta, with its derivatives in eta."""
        zeros = functools.partial(np.zeros, len(self.weights))
        value, first, second = (
            zeros(),
            defaultdict[Any, Floats](zeros),
            defaultdict[Any, Floats](zeros),
        )
        for kind, terms, _, _ in self._pieces(_CHUNK):
            own = {name: x if len(x) == 1 else x[terms.rows] for name, x in eta.items()}
            dual = self._dual(kind, terms, own)
            _add_to_rows(value, terms.rows, dual.value * terms.weights)
            for whole, parts in (first, dual.first), (second, dual.second or {}):
                for key, part in parts.items():
                    _add_to_rows(whole[key], terms.rows, part * terms.weights)
        return Dual(value, {name: first[name] for name in self.family.parameters}, dict(second))

    def assembled(self, rows: Dual, size: int) -> Derivatives:
        """The loss and its derivatives in a theta of this size, from such `row_derivatives`."""
        _subtract(total := _zeros(size), rows, np.ones(len(self.weights)), self.predictors)
        return total

    @np.errstate(all="ignore")
    def row_statistics(self, theta: Floats) -> RowStatistics:
        """The statistics at theta."""
        total = _zeros(len(theta))
        names, expected = self.family.parameters, self.family.exactly_informed * self.is_exact
        by_row = [{name: np.zeros(len(self.weights)) for name in names} for _ in range(3)]
        for kind, terms, predictors, eta in self._chunks(theta):
            (rows, _, weights), dual = terms, self._dual(kind, terms, eta)
            information = dict.fromkeys(names, 1) | self.family.information(eta)
            second = {
                pair: d for pair, d in (dual.second or {}).items() if not set(pair) & set(expected)
            }
            second |= {(name, name): -information[name] for name in expected if name in dual.first}
            _subtract(total, Dual(dual.value, dual.first, second), weights, predictors)
            informative = np.maximum(weights, 0) if "tail" in kind else weights  # not an entry
            for name, score in dual.first.items():
                values = score * weights, -second.get((name, name), 0) * weights
                for whole, part in zip(
                    by_row, (*values, information[name] * informative), strict=True
                ):
                    _add_to_rows(whole[name], rows, part)
        return RowStatistics(total, *by_row)

    def predictor_scores(self, theta: Floats) -> list[PredictorScores]:
        _, scores, _, information = self.row_statistics(theta)
        matrices, places = self.predictors.matrices, self.predictors.slices
        return [PredictorScores(matrices[n], scores[n], information[n], places[n]) for n in scores]

    def project(self, parameter: str, values: Any) -> Floats:
        """The least-squares coordinates of these values in one parameter's design matrix."""
        matrix, weights = (
            self.predictors.matrices[parameter],
            weights_of(self.family, parameter, self.response),
        )
        weights = weights / weights.sum()
        total = matrix.weighted_sum(values * weights)
        if matrix.codes.shape[1] < 2:  # it is orthonormal, unless it has several coded terms
            return total
        return scipy.linalg.solve(
            matrix.cross(weights, matrix), total, assume_a="pos", check_finite=False
        )

    def start(self, known: Eta | None = None) -> tuple[Floats, Floats]:
        """The family's starting theta, and the size of a typical step in each coordinate."""
        matrices, offsets = self.predictors.matrices, self.predictors.offsets
        slices = self.predictors.slices
        size = slices[self.family.parameters[-1]].stop
        theta, steps = np.zeros(size), np.ones(size)

        def project(name: str, values: Any) -> Floats:
            theta[slices[name]] = self.project(name, values - offsets.get(name, 0))
            return matrices[name] @ theta[slices[name]] + offsets.get(name, 0)

        start = Start.of(self.response, self.family.support, project, {**offsets, **(known or {})})
        self.family.start(start)
        for name, step in start.steps.items():
            steps[slices[name]] = step
        return theta, steps

    def _values(self, theta: Any) -> Iterator[tuple[Any, Any]]:
        """For each kind, its terms' rows and their weighted log-likelihoods."""
        for kind, ((rows, bounds, weights), predictors) in self.groups.items():
            *ends, counts = (x[:, None] if theta.ndim > 1 else x for x in (*bounds, weights))
            yield rows, LOG_LIKELIHOODS[kind](self.family, predictors.eta(theta), *ends) * counts

    def _chunks(self, theta: Floats) -> Iterator[tuple[str, Terms, Predictors, Eta]]:
        """Chunks of terms of one kind, with their predictors and their eta."""
        step = max(_CHUNK, 8 * len(theta) ** 2)  # as each chunk adds to the whole Hessian
        for kind, terms, predictors, chunk in self._pieces(step):
            yield kind, terms, (part := predictors.take(chunk)), part.eta(theta)

    def _pieces(self, step: int) -> Iterator[tuple[str, Terms, Predictors, slice]]:
        """So many terms of one kind, the predictors of all that kind, and their slice of those."""
        for kind, ((rows, bounds, weights), predictors) in self.groups.items():
            for chunk in (slice(start, start + step) for start in range(0, len(weights), step)):
                places: Any = chunk if rows is None else rows[chunk]
                terms = Terms(places, tuple(x[chunk] for x in bounds), weights[chunk])
                yield kind, terms, predictors, chunk

    def _dual(self, kind: str, terms: Terms, eta: Eta) -> Dual:
        """The terms' log-likelihoods, with their derivatives in the predictors."""
        seeds = variables({name: eta[name] for name in self.family.parameters}, order=2)
        return LOG_LIKELIHOODS[kind](self.family, {**eta, **seeds}, *terms.bounds)


def weights_of(family: Family, parameter: str, response: Response) -> Floats:
    """The weights of the rows that bear on a parameter. Under a hurdle, a zero bears on one."""
    if family.zeros == "zero" != parameter:
        return np.where(response.upper == 0, 0, response.weights)
    return response.weights


def _zeros(size: int) -> Derivatives:
    return Derivatives(np.zeros(()), np.zeros(size), np.zeros((size, size)))


def _add_to_rows(whole: Floats, rows: Any, values: Any) -> None:
    if isinstance(rows, slice):
        whole[rows] += values
    else:
        np.add.at(whole, rows, values)


def _subtract(total: Derivatives, dual: Dual, weights: Floats, predictors: Predictors) -> None:
    """Subtract the weighted sum of some terms, and its derivatives in theta, in place."""
    matrices, at = predictors.matrices, predictors.slices
    total.loss[...] -= (dual.value * weights).sum()
    for name, derivative in dual.first.items():
        total.gradient[at[name]] -= matrices[name].weighted_sum(derivative * weights)
    for (a, b), derivative in (dual.second or {}).items():
        block = cells(at[a], at[b])
        total.hessian[block] -= matrices[a].cross(derivative * weights, matrices[b])
        if a != b:
            total.hessian[cells(at[b], at[a])] = total.hessian[block].T
