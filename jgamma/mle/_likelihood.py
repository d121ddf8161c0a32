"""The likelihood of a column under any family, from its log-density and its log tails."""

from abc import abstractmethod
from dataclasses import replace
from types import ModuleType
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jgamma._compile import padded
from jgamma._data import Response, floor_of
from jgamma._inference import Fixed, Likelihood, Problem, Transform, pytree, static
from jgamma._numerics.arrays import Floats
from jgamma._numerics.logs import log1mexp
from jgamma.mle._family import ColumnFamily
from jgamma.stats._functions import make_dist

# If a log tail changes by less than this across an interval, density times width is more accurate
# than the difference of the tails.
_NARROW = 3e-5


@pytree
class Observations:
    """The rows of positive weight, padded to a standard length."""

    x: Floats  # the exact value, or the middle of the interval
    weights: Floats
    is_exact: NDArray[np.bool_]
    log_width: Floats
    bounds: dict[str, Floats]  # only those that some row needs, as tails are slow to compile

    @classmethod
    def of(cls, sample: Response, family: ColumnFamily) -> Self:
        """The sample's rows."""
        lower, upper, entry, weights = sample = sample.take(sample.weights > 0)
        is_exact, x = lower == upper, sample.typical()
        needed = {
            "lower": not is_exact.all(),
            "upper": (~is_exact & (upper < np.inf)).any(),
            "entry": (entry > floor_of(family.support)).any(),
        }
        width = np.where(is_exact | (lower == -np.inf) | (upper == np.inf), 1, upper - lower)
        x = np.ceil(x) if family.support == "count" else x
        bounds = {name: padded(getattr(sample, name)) for name in needed if needed[name]}
        return cls(
            padded(x), padded(weights, 0), padded(1.0 * is_exact) > 0, padded(np.log(width)), bounds
        )


@pytree
class ColumnLikelihood(Likelihood):
    """Independent values, censored and truncated in any way."""

    transform: Transform
    rows: Observations

    @abstractmethod
    def log_density(self, theta: Array, x: Any) -> Array:
        """The log-density at x."""

    @abstractmethod
    def log_tails(self, theta: Array, x: Any) -> tuple[Array, Array]:
        """Both log tails at x, which may be infinite."""

    @property
    def weights(self) -> Floats:
        return self.rows.weights

    def pointwise(self, theta: Array) -> Array:
        rows, terms = self.rows, self.log_density(theta, self.rows.x)
        if rows.bounds:
            stacked = jnp.stack(
                self.log_tails(theta, jnp.stack(list(rows.bounds.values()))), axis=1
            )
            tails = dict(zip(rows.bounds, stacked, strict=True))
            if "upper" in tails:
                mass = log_interval_mass(tails["lower"], tails["upper"], terms + rows.log_width)
                terms = jnp.where(rows.is_exact, terms, mass)
            elif "lower" in tails:
                terms = jnp.where(rows.is_exact, terms, tails["lower"][1])
            if "entry" in tails:
                terms -= tails["entry"][1]
        return terms * rows.weights

    def with_less_padding(self) -> Self:
        length = max(2 ** int(np.count_nonzero(self.weights) - 1).bit_length(), 16)
        return replace(self, rows=jax.tree.map(lambda column: column[:length], self.rows))


def log_interval_mass(first: Array, second: Array, by_density: Array) -> Array:
    """Log P[a < X <= b], from (log cdf, log sf) at a and at b. If narrow, it is `by_density`."""
    upper = first[1] < second[0]  # subtract in the tail that is the smaller
    outer, inner = jnp.where(upper, first[1], second[0]), jnp.where(upper, second[1], first[0])
    narrow = outer - inner < _NARROW
    return jnp.where(narrow, by_density, outer + log1mexp(jnp.where(narrow, -1, inner - outer)))


@pytree
class FamilyLikelihood(ColumnLikelihood):
    """The likelihood from a module of `stats`, by automatic differentiation."""

    settings: tuple[Any, ...]
    # If x was standardized to save digits: the transform to the standardized parameters, and the
    # log of the unit.
    standardized: tuple[Transform, float] | None
    module: ModuleType = static()

    def log_density(self, theta: Array, x: Any) -> Array:
        log_unit = (
            jnp.where(self.rows.is_exact, self.standardized[1], 0) if self.standardized else 0
        )
        return self._member(theta).logpdf(x) - log_unit

    def log_tails(self, theta: Array, x: Any) -> tuple[Array, Array]:
        return self._member(theta).log_tails(x)

    def _member(self, theta: Array) -> Any:
        transform = self.standardized[0] if self.standardized else self.transform
        return make_dist(self.module, *transform(theta), *self.settings)


def sample_problem(
    family: ColumnFamily,
    transform: Transform,
    sample: Response,
    start: Floats,
    fixed: Fixed,
    scale: Floats | None = None,
    standardized: tuple[Transform, float] | None = None,
) -> Problem:
    """The problem of a sample under a module of `stats`."""
    rows, settings = Observations.of(sample, family), family.settings(sample)
    return Problem.of(
        FamilyLikelihood(transform, rows, settings, standardized, family.module),
        family.names,
        start,
        rows=sample.weights > 0,
        scale=scale,
        positive=family.positive,
        fixed=fixed,
    )
