"""Laplace's approximation to the likelihood of rows with normal random effects.

With f(v) the rows' loss plus |v|^2 / 2, the loss is f + log det(H) / 2 at the minimum of f, where
H = I + A' W A is its Hessian. A takes v to the predictors, and W has each row's second derivatives.
The gradient follows Kristensen et al. (2016), and needs the inverse of H only where H is not 0.
"""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy

from jgamma._data import Matrix
from jgamma._numerics.arrays import Floats
from jgamma._optimize import Derivatives, Indices, SparseInverse
from jgamma._regression.dual import Dual, add_term
from jgamma._regression.family import Eta
from jgamma._regression.groups import Grouping, Modes, effect_places, packed, triangles
from jgamma._regression.likelihood import RegressionLikelihood

_MAX_STEPS, _MAX_HALVINGS = 100, 30
# The modes are found to within the root of this many of their standard errors. Rounding may stop
# the steps from shrinking once they are below the second figure.
_TOLERANCE, _ROUNDING = 1e-14, 1e-9
# The steps of the differences that give the rows' third derivatives, in standard errors of their
# predictors, and of those that give the Hessian, in typical steps of theta.
_THIRD_STEP, _HESSIAN_STEP = 1e-5, 3e-5
# With more coordinates than this, the Hessian of log det(H) is left out between most of them, as
# it is in lme4. Its share falls with the number of rows in a group.
_MOST_DIFFERENCES = 60


class _Effect(NamedTuple):
    """One effect of each group of a term, such as a slope."""

    parameter: str
    term: int
    codes: Indices  # each row's place in v


class _Expansion(NamedTuple):
    """The expansion of f at its minimum."""

    loss: float  # Laplace's approximation
    v: Floats
    eta: Eta
    rows: Dual  # each row's log-likelihood
    loadings: list[Floats]  # each effect's entries of A
    precision: Any
    inverse: SparseInverse


class Laplace:
    """The loss and its derivatives. Each search for the modes starts from where the last ended."""

    def __init__(
        self, rows: RegressionLikelihood, groupings: Sequence[Grouping], steps: Floats
    ) -> None:
        self.rows, self.groupings, self._steps = rows, groupings, steps
        self._widths = [g.covariates.shape[1] for g in groupings]
        places = effect_places(
            [(k, g.levels) for k, g in zip(self._widths, groupings, strict=True)]
        )
        self._sizes = [len(row) for term in places for row in term]
        self._effects = [
            _Effect(g.parameter, i, row[g.codes])
            for i, g in enumerate(groupings)
            for row in places[i]
        ]
        self._size, self._last = sum(self._sizes), list[tuple[Floats, Modes]]()
        # For each pair of effects: the cells of H that it fills, and each row's among them.
        self._pairs: list[tuple[int, int, Indices, slice]] = []
        ends: list[Any] = []
        for (i, a), (j, b) in itertools.combinations_with_replacement(enumerate(self._effects), 2):
            cells, of_rows = np.unique(a.codes * self._size + b.codes, return_inverse=True)
            start = sum(map(len, ends))
            self._pairs.append((i, j, of_rows, slice(start, start + len(cells))))
            ends.append(cells)
        self._cells = np.divmod(np.concatenate(ends), self._size)

    def derivatives(self, theta: Floats, is_final: bool = False) -> Derivatives:
        """The loss, its gradient, and a Hessian that is good enough for a search unless `is_final`.

        That of f is analytic. Where that of log det(H) matters, differences give the whole.
        """
        guess = np.zeros(self._size)
        for last_theta, modes in self._last:
            guess = modes.v + modes.jacobian @ (theta - last_theta)
        if not (found := self._minimum(theta, guess) or self._minimum(theta, 0 * guess)):
            return Derivatives(np.inf, np.nan * theta, np.nan * np.outer(theta, theta))
        (gradient, skew), (hessian, jacobian) = self._gradient(found), self._schur_complement(found)
        columns, differences = self._to_difference(is_final), []
        for j in columns:
            step = _HESSIAN_STEP * self._steps[j]
            moved = theta + step * (np.arange(len(theta)) == j)
            near = self._minimum(moved, found.v + step * jacobian[:, j])
            differences.append(
                (self._gradient(near)[0] - gradient) / step if near else np.nan * theta
            )
            if near and not jacobian[:, j].any():  # an entry of L
                jacobian[:, j] = (near.v - found.v) / step
        hessian[columns] = differences
        hessian[:, columns] = np.transpose(differences)
        self._last[:] = [(theta, Modes(found.v, jacobian, found.precision, found.inverse, skew))]
        return Derivatives(found.loss, gradient, (hessian + hessian.T) / 2)

    def modes(self, theta: Floats) -> Modes | None:
        """The modes at theta, if they can be found."""
        is_known = self._last and np.array_equal(self._last[0][0], theta)
        return self._last[0][1] if is_known or self.derivatives(theta).loss < np.inf else None

    def _to_difference(self, is_final: bool) -> Indices:
        """All coordinates for the errors, or else those of L and the first of each predictor."""
        every = np.arange(len(self._steps))
        if is_final and len(every) <= _MOST_DIFFERENCES:
            return every
        own = [every[part] for part in self.rows.predictors.slices.values()]
        return np.r_[[part[0] for part in own], every[sum(map(len, own)) :]]

    def _minimum(self, theta: Floats, v: Floats) -> _Expansion | None:
        """Newton's method on f, with its steps halved until they gain."""
        fixed = self.rows.predictors.eta(theta)
        factors = zip(self.groupings, triangles(theta, self._widths), strict=True)
        loadings = [column for g, factor in factors for column in np.dot(factor.T, g.covariates.T)]
        step, least, halvings, last_size = 0 * v, np.inf, 0, np.inf
        for _ in range(_MAX_STEPS):
            shifts = self._shifts(loadings, v + step)
            eta = fixed | {name: fixed[name] + shift for name, shift in shifts.items()}
            rows = self.rows.row_derivatives(eta)
            loss = (v + step) @ (v + step) / 2 - rows.value.sum()
            if not loss <= least + 1e-12 * (1 + abs(least)) or loss == np.inf:
                if least == np.inf or (halvings := halvings + 1) > _MAX_HALVINGS:
                    return None
                step /= 2
                continue
            v, least = v + step, loss
            gradient = v - self._totals(loadings, rows.first)
            precision = self._precision(loadings, rows)
            inverse = exact = SparseInverse.of(precision, self._sizes)
            if inverse is None:  # away from the mode, under heavy tails
                curvatures = {
                    (a, b): -abs(d) * (a == b) for (a, b), d in (rows.second or {}).items()
                }
                inverse = SparseInverse.of(
                    self._precision(loadings, Dual(0, {}, curvatures)), self._sizes
                )
            if inverse is None:
                return None
            size = np.abs((step := -(inverse @ gradient)) * gradient).max()
            if exact and (size < _TOLERANCE or last_size / 2 < size < _ROUNDING):
                # The last step is too short to change anything but the scores.
                changes = self._times_second(rows, self._shifts(loadings, step))
                rows.first = {name: score + changes[name] for name, score in rows.first.items()}
                loss += exact.log_det / 2
                return _Expansion(loss, v + step, eta, rows, loadings, precision, exact)
            last_size = size
        return None

    def _gradient(self, at: _Expansion) -> tuple[Floats, Floats]:
        """The gradient of the loss in theta, and `Modes.skew`."""
        entries, effects = at.inverse.at(*self._cells), self._effects
        # For each effect and predictor, each row's covariance of the two, given theta.
        covariances: list[dict[str, Any]] = [{} for _ in effects]
        for i, j, of_rows, part in self._pairs:
            for a, b in {(i, j), (j, i)}:
                add_term(
                    covariances[a], effects[b].parameter, entries[part][of_rows] * at.loadings[b]
                )
        of_predictors: dict[str, dict[str, Any]] = {e.parameter: {} for e in effects}
        for effect, loading, own in zip(effects, at.loadings, covariances, strict=True):
            for name, values in own.items():
                add_term(of_predictors[effect.parameter], name, loading * values)
        # The derivatives of log det(H) / 2 in each row's predictors, first with the modes held.
        slopes: dict[str, Any] = {}
        for name, own in of_predictors.items():
            length = _THIRD_STEP / np.sqrt(np.maximum(own[name], 1e-100))
            moved = self.rows.row_derivatives(
                {**at.eta} | {other: at.eta[other] + length * x for other, x in own.items()}
            )
            for other in at.rows.first:
                change = _second(at.rows, name, other) - _second(moved, name, other)
                add_term(slopes, other, change / (2 * length))
        adjoint = at.inverse @ self._totals(at.loadings, slopes)
        through_modes = self._times_second(at.rows, self._shifts(at.loadings, adjoint))
        scores = {n: slopes[n] + through_modes[n] - score for n, score in at.rows.first.items()}

        in_factors: list[list[Floats]] = [[] for _ in self.groupings]
        for (name, term, codes), own in zip(effects, covariances, strict=True):
            in_loading = scores[name] * at.v[codes] + at.rows.first[name] * adjoint[codes]
            in_loading -= sum(_second(at.rows, name, other) * x for other, x in own.items())
            in_factors[term].append(
                np.einsum("i,ij->j", in_loading, self.groupings[term].covariates)
            )
        gradient, predictors = np.zeros(len(self._steps)), self.rows.predictors
        for name, part in predictors.slices.items():
            gradient[part] = predictors.matrices[name].weighted_sum(scores[name])
        in_factor = packed([np.transpose(columns) for columns in in_factors])
        gradient[-len(in_factor) :] = in_factor
        return gradient, -adjoint

    def _schur_complement(self, at: _Expansion) -> tuple[Floats, Floats]:
        """In the coefficients: the Hessian of the minimum of f, and the Jacobian of the modes."""
        predictors, size = self.rows.predictors, len(self._steps)
        across = np.zeros((self._size, size))
        for (name, _, codes), loading in zip(self._effects, at.loadings, strict=True):
            column = Matrix(np.zeros((len(codes), 0)), codes[:, None], loading[:, None], self._size)
            for other, part in predictors.slices.items():
                weights = _second(at.rows, name, other) + np.zeros(len(codes))
                across[:, part] -= column.cross(weights, predictors.matrices[other])
        jacobian = -(at.inverse @ across)
        return self.rows.assembled(at.rows, size).hessian + across.T @ jacobian, jacobian

    def _precision(self, loadings: list[Floats], rows: Dual) -> Any:
        """H."""
        values = np.empty(len(self._cells[0]))
        for i, j, of_rows, part in self._pairs:
            second = _second(rows, self._effects[i].parameter, self._effects[j].parameter)
            values[part] = (i == j) - np.bincount(of_rows, loadings[i] * loadings[j] * second)
        # A group without rows has only its prior.
        (first, last), is_off = self._cells, np.not_equal(*self._cells)
        unseen = np.setdiff1d(np.arange(self._size), first[~is_off], assume_unique=True)
        places = np.r_[first, last[is_off], unseen], np.r_[last, first[is_off], unseen]
        entries = np.r_[values, values[is_off], np.ones(len(unseen))]
        return scipy.sparse.csr_array((entries, places), (self._size,) * 2)

    def _shifts(self, loadings: list[Floats], v: Floats) -> dict[str, Floats]:
        """A v, by predictor."""
        shifts: dict[str, Floats] = {}
        for effect, loading in zip(self._effects, loadings, strict=True):
            add_term(shifts, effect.parameter, loading * v[effect.codes])
        return shifts

    def _totals(self, loadings: list[Floats], values: Eta) -> Any:
        """A' times the rows' values for each predictor."""
        return sum(
            np.bincount(effect.codes, loading * values[effect.parameter], self._size)
            for effect, loading in zip(self._effects, loadings, strict=True)
        )

    @staticmethod
    def _times_second(rows: Dual, shifts: Eta) -> dict[str, Any]:
        """The change of each row's scores, to first order, under these shifts of its predictors."""
        return {a: sum(_second(rows, a, b) * x for b, x in shifts.items()) for a in rows.first}


def _second(rows: Dual, a: str, b: str) -> Any:
    return (rows.second or {}).get((min(a, b), max(a, b)), 0)
