"""The family of a row from a new group: a mixture over the normal effects that it may have."""

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from jgamma._numerics.arrays import Floats
from jgamma._regression.dual import Dual, value_of, variables, with_value
from jgamma._regression.family import Eta, Wrapper, from_smaller_tail
from jgamma._regression.mixture import mixture_quantile

# The first predictor's effect is integrated by the trapezoid rule, out to this many of its sds. A
# step of this fraction of the integrand's width leaves an error of about 1e-6 for a Weibull.
_REACH, _STEP = 7.0, 0.7
_MOST_WIDTHS = 50  # of a row's own distribution in one sd of its effect
_OTHER_NODES = 9  # of Gauss and Hermite's rule, for each other predictor
_BATCH = 2**15  # the most pairs of a node and a value that are computed together
# Under these links a normal effect would make a few groups' means negative. So their predictor is
# kept above this share of the typical one.
_LEAST_SHARES = {"identity": 1e-6, "inverse": 0.05}

Nodes: TypeAlias = Iterator[tuple[Floats, Eta]]
Logs: TypeAlias = Callable[[Eta], Any]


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
        return self._log_averages(eta, y, lambda at: [self.base.log_density(y, at)])[0]

    def log_tails(self, y: Any, eta: Eta) -> tuple[Any, Any]:
        return self._complements(eta, y, functools.partial(self.base.log_tails, y))

    def log_interval(self, lower: Any, upper: Any, eta: Eta) -> Any:
        return self._log_averages(
            eta, lower, lambda at: [self.base.log_interval(lower, upper, at)]
        )[0]

    def log_zero(self, eta: Eta) -> tuple[Any, Any]:
        return (
            self._complements(eta, 0, self.base.log_zero)
            if self.has_zeros or self.support == "count"
            else self.base.log_zero(eta)
        )

    def log_hazard(self, y: Floats, eta: Eta) -> Any:
        def terms(at: Eta) -> list[Any]:
            log_sf = self.base.log_tails(y, at)[1]
            return [
                np.where(log_sf > -np.inf, log_sf + self.base.log_hazard(y, at), -np.inf),
                log_sf,
            ]

        if not self._uncertain(eta):
            return self.base.log_hazard(y, eta)
        return np.subtract(*self._log_averages(eta, y, terms))

    def quantile(self, log_sf: Floats, eta: Eta) -> Floats:
        if not self._uncertain(eta):
            return self.base.quantile(log_sf, eta)
        rule = self._rule(eta := {name: value_of(x) for name, x in eta.items()})
        least, most = np.array(np.inf), np.array(-np.inf)
        for _, at in self._batches(eta, log_sf, rule):
            own = self.base.quantile(log_sf, at)
            least, most = np.minimum(least, own.min(axis=0)), np.maximum(most, own.max(axis=0))

        def tail(y: Floats) -> Floats:
            logs = log_averages(self._batches(eta, y, rule), lambda at: self.base.log_tails(y, at))
            return _as_complements(*logs)[1]

        return mixture_quantile(tail, self.support, log_sf, least, most)

    def draws(self, eta: Eta, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
        return self.base.draws(self.with_drawn_effects(eta, shape, rng), shape, rng)

    def with_drawn_effects(self, eta: Eta, shape: Any, rng: np.random.Generator) -> Eta:
        """The base's eta, with a draw of each unknown effect."""
        return self._moved(eta, {name: rng.standard_normal(shape) for name in self._uncertain(eta)})

    def mean(self, eta: Eta) -> Any:
        return self._average(eta, 0, self.base.mean, is_smooth=True)

    def log_mean(self, eta: Eta) -> Any:
        return self._log_averages(eta, 0, lambda at: [self.base.log_mean(at)], is_smooth=True)[0]

    def limited_mean(self, limit: Floats, eta: Eta) -> Any:
        return self._average(eta, limit, functools.partial(self.base.limited_mean, limit))

    def nodes(self, eta: Eta, points: Any, is_smooth: bool = False) -> Nodes:
        """A quadrature in batches: weights and the base's eta, with the nodes on a new first axis.

        That comes before the axes of the `points` too. The integrand `is_smooth` if it changes no
        faster than an exponential, as a mean does.
        """
        return self._batches(eta, points, self._rule(eta, is_smooth))

    def _rule(self, eta: Eta, is_smooth: bool = False) -> tuple[Floats, dict[str, Floats]]:
        """The weights, and each effect in sds."""
        rules = [np.polynomial.hermite_e.hermegauss(_OTHER_NODES)] * len(
            names := self._uncertain(eta)
        )
        if self.parameters[0] in names:
            variance = value_of(eta[variance_of(names[0])])
            # Under a log link, the mean weights the effects that are one variance higher.
            tilt = 0 if self._is_additive else np.max(variance, initial=0) ** 0.5
            sharpness = np.fmax(tilt, 0 if is_smooth else self._widths(eta, variance))
            step = _STEP / np.hypot(1, min(sharpness, _MOST_WIDTHS))
            count = math.ceil((_REACH + np.fmin(tilt, _REACH)) / step)
            rules[0] = (points := step * np.arange(-count, count + 1)), np.exp(-(points**2) / 2)
        if not rules:
            return np.ones(1), {}
        scores, factors = (
            np.reshape(np.meshgrid(*own), (len(names), -1)) for own in zip(*rules, strict=True)
        )
        return (weights := factors.prod(axis=0)) / weights.sum(), dict(
            zip(names, scores, strict=True)
        )

    def _batches(self, eta: Eta, points: Any, rule: tuple[Floats, dict[str, Floats]]) -> Nodes:
        shape = np.broadcast_shapes(*(np.shape(value_of(x)) for x in (points, *eta.values())))
        (weights, scores), step = rule, max(_BATCH // (math.prod(shape) or 1), 1)
        for start in range(0, len(weights), step):
            at = slice(start, start + step), *[None] * len(shape)
            yield weights[at], self._moved(eta, {name: x[at] for name, x in scores.items()})

    @property
    def _is_additive(self) -> bool:
        return self.support == "real" or (self.parameters[0], self.links[0]) == ("mean", "identity")

    def _uncertain(self, eta: Eta) -> list[str]:
        return [name for name in self.parameters if variance_of(name) in eta]

    def _moved(self, eta: Eta, scores: dict[str, Any]) -> Eta:
        """Eta, with effects that are so many sds from 0."""
        moved = dict(eta)
        for name, score in scores.items():
            is_known = ~(value_of(variance := eta[variance_of(name)]) > 0)
            sd = np.where(is_known, 0, np.exp(np.log(np.where(is_known, 1, variance)) / 2))
            moved[name] = eta[name] + sd * score
        if "mean" in scores and self.links[0] in _LEAST_SHARES and self.support != "real":
            least = _LEAST_SHARES[self.links[0]] * value_of(eta["mean"])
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

    def _average(
        self, eta: Eta, points: Any, function: Callable[[Eta], Any], is_smooth: bool = False
    ) -> Any:
        if not self._uncertain(eta):
            return function(eta)
        return sum(over_nodes(w * function(at)) for w, at in self.nodes(eta, points, is_smooth))

    def _log_averages(self, eta: Eta, points: Any, logs: Logs, is_smooth: bool = False) -> Any:
        return (
            log_averages(self.nodes(eta, points, is_smooth), logs)
            if self._uncertain(eta)
            else logs(eta)
        )

    def _complements(self, eta: Eta, points: Any, logs: Logs) -> tuple[Any, Any]:
        found = self._log_averages(eta, points, logs)
        return _as_complements(*found) if self._uncertain(eta) else found


def over_nodes(x: Any) -> Any:
    """The sum over the first axis, of an array or of a dual with first derivatives."""
    if not isinstance(x, Dual):
        return x.sum(axis=0)
    return Dual(
        x.value.sum(axis=0),
        {k: np.broadcast_to(d, x.value.shape).sum(axis=0) for k, d in x.first.items()},
    )


def log_averages(nodes: Nodes, logs: Logs) -> list[Any]:
    """The log of the average of the exponential of each of these, one batch at a time."""
    terms = ([_log_summed(np.log(weights) + x) for x in logs(at)] for weights, at in nodes)
    return functools.reduce(lambda a, b: list(map(_log_add, a, b)), terms)


def _log_summed(x: Any) -> Any:
    """If the result is infinite, it has the average derivatives of its infinite terms."""
    top = (value := value_of(x)).max(axis=0)
    shares = np.exp(np.where(value == top, 0, value - top))
    total = shares.sum(axis=0)
    return with_value(
        over_nodes(x * (shares / total)) if isinstance(x, Dual) else x, top + np.log(total)
    )


def _log_add(a: Any, b: Any) -> Any:
    total = np.logaddexp(a, b)
    if np.isfinite(value := value_of(total)).all():
        return total
    return np.where(np.isinf(value), with_value(np.where(a > b, a, b), value), total)


def _as_complements(first: Any, second: Any) -> tuple[Any, Any]:
    """Two logs of probabilities that add up to 1, of which only the smaller has all its digits."""
    is_second = second < first
    return from_smaller_tail(np.where(is_second, second, first), is_second)
