"""The likelihood of censored values whose (mu, log sigma, q) are linear in the coordinates."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, Self, TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import Array

from jgamma._data import Response
from jgamma._inference import Likelihood, Transform, pytree, static
from jgamma._numerics.arrays import Floats
from jgamma._optimize import Derivatives, Indices
from jgamma._regression import kernels
from jgamma._regression.derivatives import Terms, row_terms
from jgamma._regression.families import Family, Offsets, parts, take
from jgamma._regression.pointwise import pointwise
from jgamma._regression.sampling import Grouped

# Past this |q| the generalized gamma is all but its limit, a power law cut off at a data point.
RUNAWAY_Q = 20
# Rows taken together: their temporary arrays then stay small, however large the data.
_CHUNK = 2**15
# Some rows' matrices, weights and terms.
_Chunk: TypeAlias = tuple[list[Floats], Floats, Terms]


@pytree
class Regression(Likelihood):
    """The rows that have any weight, and an orthonormal matrix of them for each role.

    The derivatives are by the chain rule from those of each row, so that no size of data and no
    formula compiles anything anew.
    """

    transform: Transform
    matrices: tuple[Floats, ...]
    offsets: tuple[Floats | None, ...]
    times: Response
    family: Family = static()
    columns: tuple[str, ...] = static()  # the optional arguments of `pointwise` that the rows need
    method = "host"

    @classmethod
    def of(
        cls,
        transform: Transform,
        family: Family,
        matrices: Sequence[Floats],
        times: Response,
        offsets: Offsets = (),
    ) -> Self:
        """The likelihood, from all rows and from matrices for at least the family's roles."""
        matrices = matrices[: len(family.roles)]
        offsets = (*offsets, *[None] * len(matrices))[: len(matrices)]
        if not (kept := times.weights > 0).all():
            matrices, times = [matrix[kept] for matrix in matrices], times.take(kept)
            offsets = take(offsets, kept)
        right, inexact = times.upper == np.inf, times.lower < times.upper
        columns = ["upper"] if (inexact & ~right).any() else ["event"] if right.any() else []
        return cls(
            transform,
            tuple(matrices),
            offsets,
            times,
            family,
            (*columns, *["entry"] * bool(times.entry.any())),
        )

    @property
    def weights(self) -> Floats:
        """See `Likelihood`."""
        return self.times.weights

    @property
    def parts(self) -> list[slice]:
        """Each role's part of theta."""
        return parts(self.matrices)

    @property
    def roles_to_widen(self) -> tuple[int, ...]:
        """The roles to move, in turn, if a start leaves a value far up the density's steep side."""
        return (0,) if self.family.is_gamma or len(self.matrices) == 1 else (1, 0)

    def row_params(self, theta: Floats) -> Floats:
        """Each row's (mu, log sigma, q)."""
        return self.family.row_params(self.matrices, theta, self.offsets)

    def nearest(self, role: int, values: Floats | float) -> Floats:
        """The role's coordinates that come nearest to these values, by least squares."""
        return (values * self.weights / self.weights.sum()) @ self.matrices[role]

    def matching(self, role: int, values: Floats | float) -> Floats:
        """The same for values of the role's predictor, which include any offset."""
        offset = self.offsets[role]
        return self.nearest(role, values if offset is None else values - offset)

    def start(self) -> tuple[Floats, float]:
        """The coordinates of a log-normal, as if each event came at a bound; and a step in mu."""
        lower, upper, _, weights = self.times
        ends = np.log([np.where(lower > 0, lower, upper), np.where(upper < np.inf, upper, lower)])
        logs, known = ends.mean(axis=0), np.isfinite(ends).all(axis=0)
        logs = np.where(known, logs, np.average(logs[known], weights=weights[known]))
        theta = np.zeros(self.parts[-1].stop)
        theta[self.parts[0]] = self.matching(0, logs)
        if len(self.matrices) > 1:
            variance = np.average((logs - self.row_params(theta)[0]) ** 2, weights=weights)
            # Censored times can be nearly equal, and then say little of the spread.
            variance += 1 - np.average(lower == upper, weights=weights)
            theta[self.parts[1]] = self.matching(1, np.log(starting_variance(variance)) / 2)
        return theta, np.exp(np.median(self.row_params(theta)[1]))

    def pointwise(self, theta: Array) -> Array:
        """See `Likelihood`."""
        mu, log_sigma, q = self.family.row_params(self.matrices, theta, self.offsets)
        lower, upper, entry, weights = self.times
        optional = {"event": lower == upper, "upper": upper, "entry": entry}
        given = {name: optional[name] for name in self.columns}
        return pointwise(lower, mu, jnp.exp(log_sigma), q, **given) * weights

    def for_sampling(self) -> Any:
        """See `Likelihood`."""
        return Grouped.of(self)

    @property
    def may_have_rivals(self) -> bool:
        """Whether it can have several maxima other than in q: it can if the spread has slopes."""
        return any(matrix.shape[1] > 1 for matrix in self.matrices[1:])

    def boundary_distance(self, theta: Floats) -> float:
        """See `Likelihood`."""
        if len(self.matrices) < 3:
            return 0.0
        return np.abs(self.matrices[2] @ theta[self.parts[2]]).max() / RUNAWAY_Q

    def prepare(self, theta: Floats) -> None:
        """See `Likelihood`."""
        kernels.prepare(tails=bool(self.columns))
        super().prepare(theta)

    def derivatives(self, theta: Floats) -> Derivatives:
        """See `Likelihood`."""
        return self._assemble(self._chunks(theta), theta)

    def _assemble(self, chunks: Iterable[_Chunk], theta: Floats) -> Derivatives:
        value, gradient, hessian, at = (
            0.0,
            np.zeros(len(theta)),
            np.zeros((len(theta), len(theta))),
            self.parts,
        )
        for matrices, weights, terms in chunks:
            value -= float(terms.value @ weights)
            for i, j in itertools.combinations_with_replacement(range(len(at)), 2):
                hessian[at[i], at[j]] -= (
                    matrices[i].T * (terms.hessian[i, j] * weights)
                ) @ matrices[j]
                hessian[at[j], at[i]] = hessian[at[i], at[j]].T
            for matrix, part, slopes in zip(matrices, at, terms.gradient, strict=True):
                gradient[part] -= (slopes * weights) @ matrix
        return Derivatives(value, gradient, hessian)

    @classmethod
    def batch(cls, likelihoods: Sequence[Self]) -> Callable[[Floats, Indices], Derivatives]:
        """See `Likelihood`. Those of columns, with no covariates, go end to end."""
        family = likelihoods[0].family
        counts = np.array([len(each.weights) for each in likelihoods])
        has_offsets = any(offset is not None for offset in likelihoods[0].offsets)
        if has_offsets or any((np.hstack(each.matrices) != 1).any() for each in likelihoods):
            return super().batch(likelihoods)
        times = Response(
            *map(np.concatenate, zip(*(each.times for each in likelihoods), strict=True))
        )
        owners = np.repeat(np.arange(len(counts)), counts)

        def derivatives(theta: Floats, rows: Indices) -> Derivatives:
            places = np.full(len(counts), -1)
            places[rows] = np.arange(len(rows))
            wanted, size = np.flatnonzero(places[owners] >= 0), theta.shape[1]
            totals = np.zeros((1 + size + size**2, len(rows)))
            for chunk in np.array_split(wanted, 1 + len(wanted) // _CHUNK):
                place, part = places[owners[chunk]], times.take(chunk)
                params = np.array(family.completed(list(theta.T[:, place])))
                value, gradient, hessian = family.in_roles(params, row_terms(part, params))
                each = [value, *gradient, *hessian.reshape(size**2, -1)]
                for total, terms in zip(totals, each, strict=True):
                    total -= np.bincount(place, terms * part.weights, len(rows))
            return Derivatives(
                totals[0], totals[1 : 1 + size].T, totals[1 + size :].T.reshape(-1, size, size)
            )

        return derivatives

    @np.errstate(all="ignore")
    def scores(self, theta: Floats) -> Floats:
        """See `Likelihood`."""
        return np.block(
            [
                [
                    x * (slopes * weights)[:, None]
                    for x, slopes in zip(xs, terms.gradient, strict=True)
                ]
                for xs, weights, terms in self._chunks(theta)
            ]
        )

    def predictors(self, theta: Floats) -> list[tuple[Floats, Floats]]:
        """See `Likelihood`. The information is a log-normal's, whatever the censoring."""
        each: list[Any] = [self._precision(slice(None), theta), 2.0, 1.0]
        return [(m, self.weights * w) for m, w in zip(self.matrices, each, strict=False)]

    @np.errstate(all="ignore")
    def residual_spread(self, theta: Floats) -> tuple[Floats, Floats]:
        """The information that errors rest on, and how widely the scores of each role vary.

        That is their sum of squares over what the family expects, and so is near 1 if it is true.
        """
        squares, expected = np.zeros((2, len(self.matrices)))

        def chunks() -> Iterator[_Chunk]:
            for first, (matrices, weights, terms) in enumerate(self._chunks(theta)):
                rows = slice(first * _CHUNK, (first + 1) * _CHUNK)
                scores, information = self._standardize(terms, self._precision(rows, theta))
                squares[:] += scores**2 @ weights
                expected[:] += information @ weights
                yield matrices, weights, terms

        return self._assemble(chunks(), theta).hessian, squares / expected

    def _standardize(self, terms: Terms, precision: Floats) -> tuple[Floats, Floats]:
        """Each role's scores and their information; the first role's in units of its precision."""
        scores, information = terms.gradient.copy(), -np.diagonal(terms.hessian).T
        scores[0] /= np.sqrt(precision)
        information[0] /= precision
        return scores, information

    def _precision(self, rows: slice, theta: Floats) -> Floats:
        """The expected information of an exact value on the first predictor."""
        return np.exp(-2 * self._params(rows, theta)[1])

    def _params(self, rows: slice, theta: Floats) -> Floats:
        matrices = [matrix[rows] for matrix in self.matrices]
        return self.family.row_params(matrices, theta, take(self.offsets, rows))

    def _chunks(self, theta: Floats) -> Iterator[_Chunk]:
        for start in range(0, len(self.weights), _CHUNK):
            rows = slice(start, start + _CHUNK)
            yield [m[rows] for m in self.matrices], self.weights[rows], self._terms(rows, theta)

    def _terms(self, rows: slice, theta: Floats) -> Terms:
        """Those rows' terms, with their derivatives in the roles."""
        params = self._params(rows, theta)
        return self.family.in_roles(params, row_terms(self.times.take(rows), params))


def starting_variance(variance: float) -> float:
    """That of the logs; or 1 if they have none but for rounding, as they may if sigma is held."""
    return variance if variance > 1e-29 else 1.0
