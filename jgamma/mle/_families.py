"""The families that `fit` knows: their parameters, and where to start looking for them."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import ModuleType

import numpy as np
from jax import Array

from jgamma import stats
from jgamma._inputs import Floats
from jgamma.stats._kinds import GammaLaw, GenGammaLaw, MeanGammaLaw, PrenticeLaw
from jgamma.stats._law import Law

Fixed = Mapping[str, float]
# For each parameter its value, and the size of a natural step in it (in its log if it is positive).
Start = tuple[tuple[float, float], ...]


@dataclass(frozen=True)
class LogSample:
    """The logs of the data with their weights, censored or not: enough for a first guess."""

    logs: Floats
    weights: Floats

    @functools.cached_property
    def mean(self) -> float:
        """The mean log."""
        return float(np.average(self.logs, weights=self.weights))

    @functools.cached_property
    def spread(self) -> float:
        """The standard deviation of the logs."""
        return float(np.sqrt(np.average((self.logs - self.mean) ** 2, weights=self.weights)))

    def log_power_mean(self, power: float) -> float:
        """log(mean(x^power))/power, without overflow."""
        if power == 0:
            return self.mean
        scaled = power * (self.logs - self.mean)
        excess = np.average(np.expm1(scaled - scaled.max()), weights=self.weights)
        return float(self.mean + (scaled.max() + np.log1p(max(excess, 1e-15 - 1))) / power)

    def gamma_shape(self, power: float) -> float:
        """The shape of a gamma fitted to x^power, by the approximation of Thom (1958)."""
        gap = max(power * (self.log_power_mean(power) - self.mean), 1e-30)
        return float((1 + np.sqrt(1 + 4 * gap / 3)) / (4 * gap))


@dataclass(frozen=True)
class Family:
    """A module of `stats`, as `fit` sees it."""

    module: ModuleType
    law: type[Law]
    names: tuple[str, ...]
    positive: tuple[str, ...]
    starts: Callable[[LogSample, Fixed], list[Start]]
    # The same family in parameters that are easier to search, and the way back from them.
    easier: "tuple[Family, Callable[..., tuple[Array, ...]]] | None" = None

    @property
    def name(self) -> str:
        """Such as `stats.gamma`."""
        return self.module.__name__.removeprefix("jgamma.")


def _prentice_starts(sample: LogSample, fixed: Fixed) -> list[Start]:
    starts: list[Start] = []
    for q in [fixed["q"]] if "q" in fixed else [0.0, 1.0, -1.0]:
        sigma = sample.spread / np.hypot(1, q)
        if "mu" in fixed:  # wide enough that no point is far up the steep side of the density
            offsets = sample.logs - fixed["mu"]
            sigma = max(sigma, np.abs(offsets).mean(), (q * offsets).max() / 3)
        sigma = fixed.get("sigma", sigma)
        # For uncensored data, this mu is the best for the given sigma and q.
        starts.append(((sample.log_power_mean(q / sigma), sigma), (sigma, 1), (q, 1)))
    return starts


def _meangamma_starts(sample: LogSample, fixed: Fixed) -> list[Start]:
    mean = np.exp(sample.log_power_mean(1))
    return [((sample.gamma_shape(1), 1), (mean, min(sample.spread, 1)))]


def _gamma_starts(sample: LogSample, fixed: Fixed) -> list[Start]:
    if "rate" in fixed:
        return [((_inverse_digamma(sample.mean + np.log(fixed["rate"])), 1), (fixed["rate"], 1))]
    shape = fixed.get("shape", sample.gamma_shape(1))
    return [((shape, 1), (shape * np.exp(-sample.log_power_mean(1)), 1))]


def _gengamma_starts(sample: LogSample, fixed: Fixed) -> list[Start]:
    shape = fixed.get("shape", 1.0)
    size = np.sqrt(1 / shape + 1 / shape**2) / sample.spread  # the power that matches the spread
    if "scale" in fixed:
        size = min(size, (3 + np.log1p(shape)) / np.abs(sample.logs - np.log(fixed["scale"])).max())
    starts: list[Start] = []
    # The likelihood vanishes at power 0, so no search crosses from one sign to the other.
    for power in [fixed["power"]] if "power" in fixed else [size, -size]:
        if "scale" in fixed:
            scale = fixed["scale"]
            shape = _inverse_digamma(power * (sample.mean - np.log(scale)))
        else:
            shape = fixed.get("shape", sample.gamma_shape(power))
            scale = np.exp(sample.log_power_mean(power) - np.log(shape) / power)
        starts.append(((scale, 1 / abs(power)), (power, abs(power) / 4), (shape, 1)))
    return starts


def _inverse_digamma(y: float) -> float:
    """Roughly, from digamma's two asymptotes (Minka 2000, appendix C)."""
    return float(np.exp(y) + 0.5 if y >= -2.22 else -1 / (y + np.euler_gamma))


PRENTICE = Family(stats.prentice, PrenticeLaw, ("mu", "sigma", "q"), ("sigma",), _prentice_starts)
MEANGAMMA = Family(
    stats.meangamma, MeanGammaLaw, ("shape", "mu"), ("shape", "mu"), _meangamma_starts
)
GAMMA = Family(
    stats.gamma,
    GammaLaw,
    ("shape", "rate"),
    ("shape", "rate"),
    _gamma_starts,
    easier=(MEANGAMMA, lambda shape, mu: (shape, shape / mu)),
)
GENGAMMA = Family(
    stats.gengamma,
    GenGammaLaw,
    ("scale", "power", "shape"),
    ("scale", "shape"),
    _gengamma_starts,
    easier=(PRENTICE, stats.gengamma.from_prentice),
)
FAMILIES = (GAMMA, MEANGAMMA, GENGAMMA, PRENTICE)
