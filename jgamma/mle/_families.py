"""The families of `stats` as problems: their coordinates, and where a search starts."""

import functools
from collections.abc import Callable, Mapping
from types import ModuleType
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jgamma import _regression, stats
from jgamma._compile import padded
from jgamma._data import Times
from jgamma._inference import (
    Fixed,
    Likelihood,
    LinearTransform,
    Problem,
    Transform,
    pytree,
    static,
)
from jgamma._numerics.arrays import Floats


class Family(NamedTuple):
    """A module of `stats`, as `fit` sees it."""

    module: ModuleType
    names: tuple[str, ...]
    positive: tuple[str, ...]
    # From the family, the sample, the fixed parameters, and any estimates to start near.
    build: Callable[["Family", Times, Fixed, Mapping[str, float]], Problem]
    signed: bool = False  # whether values may be negative

    @property
    def name(self) -> str:
        """The module's name, such as `stats.gamma`."""
        return self.module.__name__.removeprefix("jgamma.")

    def linear(self, basis: Any) -> LinearTransform:
        """The transform in which the parameters, or the logs of positive ones, are basis @ z."""
        logged = np.isin(self.names, self.positive)
        return LinearTransform(np.zeros(len(logged)), np.array(basis, float), logged)


@pytree
class _FromPrentice(Transform):
    """Stacy's parameters from (mu, log sigma, q), which pass smoothly through the log-normal."""

    def __call__(self, z: Any) -> Array:
        return jnp.stack(stats.gengamma.from_prentice(z[0], jnp.exp(z[1]), z[2]))


@pytree
class _InverseNormalParams(Transform):
    """(alpha, mu, tau) from (log(alpha - 1), mu/unit, log(tau/unit))."""

    unit: float

    def __call__(self, z: Any) -> Array:
        return jnp.stack([1 + jnp.exp(z[0]), self.unit * z[1], self.unit * jnp.exp(z[2])])


@pytree
class _Sample(Likelihood):
    """Independent values from any family, by automatic differentiation."""

    transform: Transform
    x: Floats
    counts: Floats
    censored: Floats | None  # None if no row is, as tails are slow to compile
    settings: tuple[Any, ...]  # the family's arguments after its parameters
    module: ModuleType = static()

    @property
    def weights(self) -> Floats:
        return self.counts

    def pointwise(self, z: Array) -> Array:
        arguments = self.x, *self.transform(z), *self.settings
        terms = self.module.logpdf(*arguments)
        if self.censored is not None:
            terms = jnp.where(self.censored > 0, self.module.logsf(*arguments), terms)
        return self.counts * terms


def settings(family: Family, sample: Times) -> tuple[Any, ...]:
    """The arguments of the family's functions that the data settle: `truncgin`'s side of 0."""
    if family.module is not stats.truncgin:
        return ()
    return (np.bool_(sample.lower[sample.weights > 0][0] > 0),)


def _gamma_kind(
    kind: str, basis: Any, family: Family, sample: Times, fixed: Fixed, near: Mapping[str, float]
) -> Problem:
    """The problem of a regression with no covariates, in (mu, log sigma) and perhaps q."""
    transform, q = _FromPrentice() if basis is None else family.linear(basis), 0.0
    if basis is None:  # the sign of q is that of the power, and is otherwise against the skew
        if "power" in near and not near["power"]:
            raise ValueError("fixed['power'] must be a non-zero number, but is 0")
        logs = np.log(sample.lower[sample.weights > 0])
        q = np.copysign(1, near.get("power", np.median(logs) - logs.mean()))
    ones = [np.ones((len(sample.lower), 1))] * 3
    likelihood = _regression.Regression.of(transform, _regression.FAMILIES[kind], ones, sample)
    used = sample.weights > 0
    return _regression.regression_problem(likelihood, family.names, used, family.positive, fixed, q)


def _inverse_normal(
    family: Family, sample: Times, fixed: Fixed, near: Mapping[str, float]
) -> Problem:
    """The problem from alpha = 2, where 1/x is normal. Exact values give one maximum."""
    x, _, _, weights = sample.take(sample.weights > 0)
    if family.module is stats.truncgin and x.min() < 0 < x.max():
        raise ValueError("x has both signs, but stats.truncgin has only one; fit stats.gin")
    mean, deviation = _moments(1 / x, weights)
    start = np.array([0, mean / deviation, 0])
    return _problem(family, _InverseNormalParams(deviation), sample, start, fixed)


def _ratio(family: Family, sample: Times, fixed: Fixed, near: Mapping[str, float]) -> Problem:
    """The problem in the logs of shape_a, of the ratio of the means, of shape_b and of rate_b."""
    if not {"rate_a", "rate_b"} & near.keys():
        raise ValueError(
            "the data of stats.gammaratio determine only the ratio of its two rates; "
            "fix either, for instance with fixed={'rate_b': 1}"
        )
    x, _, _, weights = sample.take(sample.weights > 0)
    mean, deviation = _moments(np.log(x), weights)
    # With equal shapes a, the variance of the log is about 2/a + 2/a^2.
    log_shape = np.log((1 + np.sqrt(1 + 2 * deviation**2)) / deviation**2)
    log_rate = np.log(near["rate_b"]) if "rate_b" in near else np.log(near["rate_a"]) + mean
    transform = family.linear([[1, 0, 0, 0], [1, -1, -1, 1], [0, 0, 1, 0], [0, 0, 0, 1]])
    start, scale = np.array([log_shape, mean, log_shape, log_rate]), [1, min(deviation, 1), 1, 1]
    return _problem(family, transform, sample, start, fixed, np.array(scale))


def _problem(
    family: Family,
    transform: Transform,
    sample: Times,
    start: Floats,
    fixed: Fixed,
    scale: Floats | None = None,
) -> Problem:
    x, upper, _, weights = sample.take(used := sample.weights > 0)
    censored = padded((upper > x).astype(float)) if (upper > x).any() else None
    rows = padded(x), padded(weights, 0), censored
    likelihood = _Sample(transform, *rows, settings(family, sample), family.module)
    return Problem.of(
        likelihood,
        family.names,
        start,
        rows=used,
        scale=scale,
        positive=family.positive,
        fixed=fixed,
    )


def _moments(values: Floats, weights: Floats) -> tuple[float, float]:
    """The mean and the standard deviation, without overflow."""
    size = np.abs(values).max()
    mean = np.average(values / size, weights=weights)
    return size * mean, size * np.sqrt(np.average((values / size - mean) ** 2, weights=weights))


def _by_regression(kind: str, basis: Any) -> Callable[..., Problem]:
    return functools.partial(_gamma_kind, kind, basis)


_RATE, _MEAN = ("shape", "rate"), ("shape", "mu")
_ALPHA = ("alpha", "mu", "tau"), ("alpha", "tau")
_RATIO = ("shape_a", "rate_a", "shape_b", "rate_b")
# A gamma's mean is exp(mu), and its shape is 1/sigma^2.
FAMILIES = (
    Family(stats.gamma, _RATE, _RATE, _by_regression("gamma", [[0, -2], [-1, -2]])),
    Family(stats.meangamma, _MEAN, _MEAN, _by_regression("gamma", [[0, -2], [1, 0]])),
    Family(
        stats.gengamma,
        ("scale", "power", "shape"),
        ("scale", "shape"),
        _by_regression("gengamma", None),
    ),
    Family(stats.prentice, ("mu", "sigma", "q"), ("sigma",), _by_regression("gengamma", np.eye(3))),
    Family(stats.gin, *_ALPHA, _inverse_normal, signed=True),
    Family(stats.truncgin, *_ALPHA, _inverse_normal, signed=True),
    Family(stats.gammaratio, _RATIO, _RATIO, _ratio),
)
