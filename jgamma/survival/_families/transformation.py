"""Families in which an increasing function w of the time has a standard distribution."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from jgamma._numerics.arrays import Floats, namespace
from jgamma._regression import (
    EXTREME,
    LOGISTIC,
    Dual,
    Eta,
    Family,
    Standard,
    Start,
    chain,
    exp,
    start_from_logs,
    value_of,
)

_TINY = np.finfo(float).tiny
# Below this size of z, the derivatives of log(expm1(z) / z) cancel, and its series is exact.
_SERIES = 0.1
# In units of 1/|shape|, the times by which a falling Gompertz hazard has faded by so many e-folds.
_FADING = np.array([0.25, 1, 2.5, 5, 10, 20, 40])


@dataclass(frozen=True, kw_only=True)
class Transformation(Family):
    """A subclass defines `standard`, w, the log of its slope in time, and its inverse."""

    @property
    def standard(self) -> Standard:
        """The distribution of w at the event."""
        raise NotImplementedError

    @property
    def has_closed_form(self) -> bool:
        return True

    def log_density(self, y: Any, eta: Eta) -> Any:
        w = self._w(y, eta)
        return self.standard.log_density(w) + self._log_slope(y, eta, w)

    def log_upper_tail(self, y: Any, eta: Eta) -> Any:
        return self.standard.log_sf(self._w(y, eta))

    def log_tails(self, y: Any, eta: Eta) -> tuple[Any, Any]:
        xp, is_inside = namespace(eta["mu"]), (y > 0) & (y < np.inf)
        w = self._w(xp.where(is_inside, y, 1), eta)
        if xp is np and not np.all(is_inside):  # which the terms of a likelihood always are
            w = np.where(is_inside, w, np.where(y > 0, self._last_w(eta), -np.inf))
            tails = self.standard.log_cdf(w), self.standard.log_sf(w)
            log_cdf, log_sf = (np.where(np.isinf(w), value_of(x), x) for x in tails)
            return log_cdf, log_sf
        return self.standard.log_cdf(w), self.standard.log_sf(w)

    def log_hazard(self, y: Floats, eta: Eta) -> Any:
        w = self._w(at := np.maximum(y, _TINY), eta)
        log_hazard = self.standard.log_hazard(w) + self._log_slope(at, eta, w)
        power = np.where(y > 0, 0, self._first_power(eta))
        return log_hazard + np.where(power == 0, 0, -power * np.inf)

    def quantile(self, log_sf: Floats, eta: Eta) -> Floats:
        w = self.standard.quantile(log_sf)
        time = self._time(np.where(np.isinf(w), 0, w), {n: value_of(x) for n, x in eta.items()})
        return np.where(np.isinf(w), np.exp(w), time)

    def prepare(self, density: bool, tails: bool) -> None:
        pass

    def _w(self, y: Any, eta: Eta) -> Any:
        raise NotImplementedError

    def _log_slope(self, y: Any, eta: Eta, w: Any) -> Any:
        raise NotImplementedError

    def _time(self, w: Floats, eta: Eta) -> Floats:
        """The inverse of `_w`, or infinity if it never gets so high."""
        raise NotImplementedError

    def _last_w(self, eta: Eta) -> Any:
        """The limit of w, which is finite if some never fail."""
        return np.inf

    def _first_power(self, eta: Eta) -> Any:
        """The power of the time as which the hazard starts."""
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class LogLogistic(Transformation):
    """``log T = mu + sigma W``, as in R's survreg. The shape of `stats.loglogistic` is 1/sigma."""

    @property
    def standard(self) -> Standard:
        return LOGISTIC

    def start(self, start: Start) -> None:
        start_from_logs(start, sd_of_w=math.pi / 3**0.5)

    def information(self, eta: Eta) -> dict[str, Any]:
        return {"mu": np.exp(-2 * eta["sigma"]) / 3, "sigma": (3 + math.pi**2) / 9}

    def tail_weight(self, eta: Eta) -> Any:
        return eta["sigma"]

    def _w(self, y: Any, eta: Eta) -> Any:
        return (namespace(eta["mu"]).log(y) - eta["mu"]) * exp(-eta["sigma"])

    def _log_slope(self, y: Any, eta: Eta, w: Any) -> Any:
        return -eta["sigma"] - namespace(eta["mu"]).log(y)

    def _time(self, w: Floats, eta: Eta) -> Floats:
        return np.exp(eta["mu"] + np.exp(eta["sigma"]) * w)

    def _first_power(self, eta: Eta) -> Any:
        return -value_of(eta["sigma"])


@dataclass(frozen=True, kw_only=True)
class Gompertz(Transformation):
    """The hazard is ``exp(mu + shape t)``, and w is the log of its integral."""

    @property
    def standard(self) -> Standard:
        return EXTREME

    def start(self, start: Start) -> None:
        """From a constant hazard. Unless some rows are intervals, the log-likelihood is concave."""
        (_, upper, entry, _), level = start.sample, start.fit("mu", 0.0)
        at_risk = start.average((start.y - 0.999 * entry) * np.exp(level))
        start.fit("mu", level + np.log(start.average(upper < np.inf) / at_risk))
        start.fit("shape", 0.0, 1 / start.moments(start.y)[1])

    def log_density(self, y: Any, eta: Eta) -> Any:
        return self.log_upper_tail(y, eta) + self.log_hazard(y, eta)

    def log_hazard(self, y: Any, eta: Eta) -> Any:
        return eta["mu"] + eta["shape"] * y

    def landmarks(self, hazards: Floats, start: Floats, eta: Eta) -> list[Floats]:
        fading = _FADING.reshape(-1, *hazards.shape[1:]) / np.maximum(-eta["shape"], 0)
        return [*super().landmarks(hazards, start, eta), start + fading]

    def _w(self, y: Any, eta: Eta) -> Any:
        return eta["mu"] + (_log_exprel(eta["shape"] * y) + namespace(eta["mu"]).log(y))

    def _time(self, w: Floats, eta: Eta) -> Floats:
        shape, log_wait = eta["shape"], w - eta["mu"]
        log_product = log_wait + np.log(np.abs(shape))
        falling = np.log1p(-np.exp(np.minimum(log_product, 0)))
        growth = np.where(shape > 0, np.logaddexp(0, log_product), falling)
        return np.where(log_product < -40, np.exp(log_wait), growth / shape)

    def _last_w(self, eta: Eta) -> Any:
        return np.where(eta["shape"] < 0, eta["mu"] - np.log(-eta["shape"]), np.inf)


def _log_exprel(z: Any) -> Any:
    """log(expm1(z) / z), which is z/2 plus an even function."""
    xp, at = namespace(z), value_of(z)
    is_small = xp.abs(at) < _SERIES
    size, square = xp.where(is_small, 1, xp.abs(at)), xp.where(is_small, at, 0) ** 2
    series = square * (1 / 24 - square * (1 / 2880 - square * (1 / 181440 - square / 9676800)))
    rest = -xp.expm1(-size)
    value = xp.where(is_small, at / 2 + series, xp.maximum(at, 0) + xp.log(rest / size))
    if not isinstance(z, Dual):
        return value
    near = at * (1 / 12 - square * (1 / 720 - square * (1 / 30240 - square / 1209600)))
    slope = 0.5 + np.where(is_small, near, np.copysign(1 / rest - 1 / size - 0.5, at))

    def seconds() -> dict[tuple[int, int], Floats]:
        near = 1 / 12 - square * (1 / 240 - square * (1 / 6048 - square / 172800))
        return {(0, 0): np.where(is_small, near, 1 / size**2 - (1 - rest) / rest**2)}

    return chain(value, [z], [slope], seconds)
