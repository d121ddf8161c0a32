"""The family of a row from a new group: a mixture over the normal effects that it may have."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from jgamma._numerics.arrays import Floats
from jgamma._regression.dual import value_of, variables, with_value
from jgamma._regression.family import Eta, Wrapper, from_smaller_tail
from jgamma._regression.mixture import mixture_quantile

# The first predictor's effect is integrated by the trapezoid rule, out to this many of its sds. A
# step of this fraction of the integrand's width leaves an error of about 1e-6 for a Weibull.
_REACH, _STEP = 7.0, 0.7
_MOST_WIDTHS = 50  # of a row's own distribution in one sd of its effect
_OTHER_NODES = 9  # of Gauss and Hermite's rule, for each other predictor


def variance_of(parameter: str) -> str:
    """The entry of eta that has the variance of this predictor's unknown effects."""
    return f"variance of {parameter}"


@dataclass(frozen=True, kw_only=True)
class Population(Wrapper):
    """The base, averaged over a normal effect on each predictor for which eta has a variance."""

    @property
    def zeros(self) -> str | None:
        return self.base.zeros

    def log_density(self, y: Any, eta: Eta) -> Any:
        return self._log_averages(eta, lambda at: [self.base.log_density(y, at)])[0]

    def log_tails(self, y: Any, eta: Eta) -> tuple[Any, Any]:
        return self._complements(eta, functools.partial(self.base.log_tails, y))

    def log_interval(self, lower: Any, upper: Any, eta: Eta) -> Any:
        return self._log_averages(eta, lambda at: [self.base.log_interval(lower, upper, at)])[0]

    def log_zero(self, eta: Eta) -> tuple[Any, Any]:
        return self._complements(eta, self.base.log_zero)

    def log_hazard(self, y: Floats, eta: Eta) -> Any:
        def terms(at: Eta) -> list[Any]:
            log_sf = self.base.log_tails(y, at)[1]
            return [
                np.where(log_sf > -np.inf, log_sf + self.base.log_hazard(y, at), -np.inf),
                log_sf,
            ]

        if not self._uncertain(eta):
            return self.base.log_hazard(y, eta)
        return np.subtract(*self._log_averages(eta, terms))

    def quantile(self, log_sf: Floats, eta: Eta) -> Floats:
        if not self._uncertain(eta):
            return self.base.quantile(log_sf, eta)
        nodes = list(self.nodes(eta := {name: value_of(x) for name, x in eta.items()}))
        least, most = np.inf, -np.inf
        for own in (self.base.quantile(log_sf, at) for _, at in nodes):
            least, most = np.minimum(least, own), np.maximum(most, own)

        def tail(y: Floats) -> Floats:
            logs = (np.log(weight) + np.array(self.base.log_tails(y, at)) for weight, at in nodes)
            return _as_complements(*functools.reduce(np.logaddexp, logs))[1]

        return mixture_quantile(tail, self.support, log_sf, least, most)

    def draws(self, eta: Eta, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
        return self.base.draws(self.with_drawn_effects(eta, shape, rng), shape, rng)

    def with_drawn_effects(self, eta: Eta, shape: Any, rng: np.random.Generator) -> Eta:
        """The base's eta, with a draw of each unknown effect."""
        return self._moved(eta, {name: rng.standard_normal(shape) for name in self._uncertain(eta)})

    def mean(self, eta: Eta) -> Any:
        return sum(weight * self.base.mean(at) for weight, at in self.nodes(eta, is_smooth=True))

    def log_mean(self, eta: Eta) -> Any:
        return self._log_averages(eta, lambda at: [self.base.log_mean(at)], is_smooth=True)[0]

    def limited_mean(self, limit: Floats, eta: Eta) -> Any:
        return sum(weight * self.base.limited_mean(limit, at) for weight, at in self.nodes(eta))

    def information(self, eta: Eta) -> dict[str, Any]:
        return self.base.information(eta)

    def nodes(self, eta: Eta, is_smooth: bool = False) -> Iterator[tuple[float, Eta]]:
        """The weights of a quadrature, and the base's eta at its nodes.

        The integrand `is_smooth` if it changes no faster than an exponential, as a mean does.
        """
        rules = {}
        for name in self._uncertain(eta):
            points, weights = np.polynomial.hermite_e.hermegauss(_OTHER_NODES)
            if name == self.parameters[0]:
                variance = value_of(eta[variance_of(name)])
                # Under a log link, the mean weights the effects that are one variance higher.
                tilt = (
                    0
                    if self.support == "real" or (self.links[0] == "identity" and name == "mean")
                    else np.max(variance) ** 0.5
                )
                sharpness = max(tilt, 0 if is_smooth else self._widths(eta, variance))
                step = _STEP / np.hypot(1, min(sharpness, _MOST_WIDTHS))
                count = math.ceil((_REACH + min(tilt, _REACH)) / step)
                weights = np.exp(-((points := step * np.arange(-count, count + 1)) ** 2) / 2)
            rules[name] = list(zip(weights / weights.sum(), points, strict=True))
        for node in itertools.product(*rules.values()):
            scores = {name: point for name, (_, point) in zip(rules, node, strict=True)}
            yield math.prod(weight for weight, _ in node), self._moved(eta, scores)

    def _uncertain(self, eta: Eta) -> list[str]:
        return [name for name in self.parameters if variance_of(name) in eta]

    def _moved(self, eta: Eta, scores: dict[str, Any]) -> Eta:
        """Eta, with effects that are so many sds from 0."""
        moved = dict(eta)
        for name, score in scores.items():
            is_known = ~(value_of(variance := eta[variance_of(name)]) > 0)
            sd = np.where(is_known, 0, np.exp(np.log(np.where(is_known, 1, variance)) / 2))
            moved[name] = eta[name] + sd * score
        if "mean" in scores and self.links[0] == "identity" and self.support != "real":
            # A normal effect would make a few groups' means negative.
            least = 1e-6 * value_of(eta["mean"])
            moved["mean"] = np.where(moved["mean"] > least, moved["mean"], least)
        return moved

    def _widths(self, eta: Eta, variance: Floats) -> float:
        """The most widths of a row's own distribution in an sd, by the curvature at a typical y."""
        eta, first = {name: value_of(x) for name, x in eta.items()}, self.parameters[0]
        above = self.base.log_zero(eta)[1] if self.has_zeros else 0.0
        y = self.base.quantile(above - 1 + 0 * variance, eta)
        density = self.base.log_density(y, eta | variables({first: eta[first]}, order=2))
        squares = np.abs(density.second[first, first]) * variance
        return float(np.max(squares, where=np.isfinite(squares), initial=0) ** 0.5)

    def _log_averages(
        self, eta: Eta, logs: Callable[[Eta], Any], is_smooth: bool = False
    ) -> list[Any]:
        """The log of the average of the exponential of each of these."""
        if not self._uncertain(eta):
            return logs(eta)
        terms = ([np.log(w) + x for x in logs(at)] for w, at in self.nodes(eta, is_smooth))
        return functools.reduce(lambda a, b: list(map(log_sum, a, b)), terms)

    def _complements(self, eta: Eta, logs: Callable[[Eta], Any]) -> tuple[Any, Any]:
        return (
            _as_complements(*self._log_averages(eta, logs)) if self._uncertain(eta) else logs(eta)
        )


def log_sum(a: Any, b: Any) -> Any:
    """log(exp(a) + exp(b)), where an infinite result keeps the derivatives of its larger term."""
    total = np.logaddexp(a, b)
    if np.isfinite(value := value_of(total)).all():
        return total
    return np.where(np.isinf(value), with_value(np.where(a > b, a, b), value), total)


def _as_complements(first: Any, second: Any) -> tuple[Any, Any]:
    """Two logs of probabilities that add up to 1, of which only the smaller has all its digits."""
    is_second = second < first
    return from_smaller_tail(np.where(is_second, second, first), is_second)
