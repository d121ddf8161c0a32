"""The generalized gamma, ``log Y = mu + sigma W``, and its special cases.

The Hessian of its tail takes many seconds to compile by plain differentiation. So its kernels are
functions of W and q alone, and only their derivatives in q come from JAX. The Weibull and the
log-normal have closed forms, and compile nothing.
"""

import functools
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jgamma import stats
from jgamma._compile import on_blocks
from jgamma._data import Response
from jgamma._numerics.arrays import Floats, as_floats, namespace
from jgamma._numerics.elementwise import jet
from jgamma._regression.dual import chain, exp_gap, value_of
from jgamma._regression.family import Eta, Family, from_smaller_tail
from jgamma._regression.lifting import lifted
from jgamma._regression.standard import EXTREME, NORMAL, Standard
from jgamma._regression.start import Start
from jgamma.special import _quantile, _stirling
from jgamma.special._standardized import Standardized
from jgamma.stats import _cumulants
from jgamma.stats._functions import make_dist

# Past this |q| the generalized gamma is practically its limit, a power law cut off at a data point.
MAX_ABS_Q = 20
# Beyond this q w the log-density falls exponentially, and Newton's steps are short.
_STEEP = 4
_TINY = np.finfo(float).tiny


@dataclass(frozen=True, kw_only=True)
class GeneralizedGamma(Family):
    """`stats.prentice`, in mu, log sigma and q. A special case has fewer, and sets the others."""

    q: float | None = None

    @property
    def fixed_by_model(self) -> dict[str, float]:
        sigma = {} if "sigma" in self.parameters else {"sigma": 1.0}
        return sigma | ({} if self.q is None else {"q": self.q})

    @property
    def has_closed_form(self) -> bool:
        return True

    def unpack(self, eta: Eta) -> tuple[Any, Any, Any]:
        """Mu, log sigma and q."""
        log_sigma = eta["sigma"] if "sigma" in self.parameters else 0.0
        return eta.get("mu"), log_sigma, eta["q"] if self.q is None else self.q

    def standardized(self, log_y: Floats, eta: Eta) -> Any:
        """W."""
        mu, log_sigma, _ = self.unpack(eta)
        return (log_y - mu) * np.exp(-log_sigma)

    def start(self, start: Start) -> None:
        start_from_logs(start, "sigma" in self.parameters)
        if "q" in self.parameters:
            start.fit("q", 0.0)

    def log_density(self, y: Any, eta: Eta) -> Any:
        if self._is_traced(eta):
            return self._dist(eta).logpdf(y)
        log_y = np.log(y)
        w, (_, log_sigma, q) = self.standardized(log_y, eta), self.unpack(eta)
        standard = self._standard.log_density(w) if self._standard else standard_log_density(q, w)
        return standard - log_sigma - log_y

    def log_tails(self, y: Any, eta: Eta) -> tuple[Any, Any]:
        if self._is_traced(eta):
            return self._dist(eta).log_tails(y)
        is_inside = (y > 0) & (y < np.inf)
        if not np.any(is_inside):
            return from_smaller_tail(-np.inf, y > 0)
        w = self.standardized(np.log(np.where(is_inside, y, 1)), eta)
        if self._standard:
            is_upper = w > 0
            small = np.where(is_upper, self._standard.log_sf(w), self._standard.log_cdf(w))
        else:
            small, is_upper, _ = standard_tail(self.unpack(eta)[2], w)
        if not np.all(is_inside):
            small, is_upper = (
                np.where(is_inside, small, -np.inf),
                np.where(is_inside, is_upper, y > 0),
            )
        return from_smaller_tail(small, is_upper)

    def log_upper_tail(self, y: Any, eta: Eta) -> Any:
        if self._is_traced(eta) or not self._standard:
            return super().log_upper_tail(y, eta)
        return self._standard.log_sf(self.standardized(np.log(y), eta))

    def log_hazard(self, y: Floats, eta: Eta) -> Any:
        log_y, (_, log_sigma, q) = np.log(np.maximum(y, _TINY)), self.unpack(eta)
        w = self.standardized(log_y, eta)
        standard = self._standard.log_hazard(w) if self._standard else standard_tail(q, w)[2]
        log_hazard = standard - log_sigma - log_y
        # The hazard starts as y^(1/(q sigma) - 1), or at 0 if q <= 0.
        power = np.where(y > 0, 0, 1 - value_of(q) * np.exp(value_of(log_sigma)))
        return log_hazard + np.where(power == 0, 0, -power * np.inf)

    def quantile(self, log_sf: Floats, eta: Eta) -> Floats:
        (mu, log_sigma, q), is_inside = (
            map(value_of, self.unpack(eta)),
            (log_sf < 0) & (log_sf > -np.inf),
        )
        safe = np.where(is_inside, log_sf, -1)
        w = (
            self._standard.quantile(safe)
            if self._standard
            else lifted(_standard_quantile, [q, safe])
        )
        return np.exp(mu + np.exp(log_sigma) * np.where(is_inside, w, (-1 - log_sf) * np.inf))

    def log_mean(self, eta: Eta) -> Any:
        """An infinite mean has the derivatives of -sigma q, which point towards its pole."""
        _, log_sigma, q = self.unpack(eta)
        product = np.exp(log_sigma) * q
        return np.where(product > -1, eta["mu"] + self.log_mean_gap(eta), np.inf - product)

    def log_mean_gap(self, eta: Eta) -> Any:
        _, log_sigma, q = self.unpack(eta)
        return lifted(_cumulant, [log_sigma, q])

    def natural(self, eta: Eta) -> dict[str, Floats]:
        mu, log_sigma, q = self.unpack(eta)
        return {"mu": mu, "sigma": np.exp(log_sigma), "q": q}

    def information(self, eta: Eta) -> dict[str, Any]:
        """It is taken to be a log-normal's."""
        return {"mu": np.exp(-2 * self.unpack(eta)[1]), "sigma": 2.0}

    def moderations(self, sample: Response, eta: Eta) -> dict[str, Floats]:
        """A larger sigma or a shift of mu, after which no value is far into the light tail."""
        _, log_sigma, q = self.unpack(eta)
        steepness: Any = 0
        for ends in map(np.log, sample[: 1 if (sample.lower == sample.upper).all() else 2]):
            is_known = np.isfinite(ends) & (sample.weights > 0)
            steepness = np.maximum(
                steepness, np.where(is_known, q * self.standardized(ends, eta), 0)
            )
        row = steepness.argmax(axis=-1, keepdims=True)
        steepest, unit = (
            np.take_along_axis(np.broadcast_to(x, steepness.shape), row, -1)
            for x in (steepness, np.exp(log_sigma) / np.where(q == 0, 1, q))
        )
        steepest = np.where(steepest > 1.01 * _STEEP, steepest, _STEEP)
        changes = {"sigma": np.log(steepest / _STEEP), "mu": (steepest - _STEEP) * unit}
        return {name: change for name, change in changes.items() if name in self.parameters}

    def prepare(self, density: bool, tails: bool) -> None:
        if tails and self.q is None:
            _tail.prepare(1.0, 1.0)
        if self.q is None:
            _density.prepare(1.0, 1.0)

    @property
    def _standard(self) -> Standard | None:
        return EXTREME if self.q == 1 else NORMAL if self.q == 0 else None

    def _dist(self, eta: Eta) -> Any:
        mu, log_sigma, q = self.unpack(eta)
        return make_dist(stats.prentice, mu, jnp.exp(log_sigma), q)


@dataclass(frozen=True, kw_only=True)
class Gamma(GeneralizedGamma):
    """The case q = sigma, in which mu is the log of the mean, and the shape is 1/sigma^2."""

    def unpack(self, eta: Eta) -> tuple[Any, Any, Any]:
        return eta.get("mu"), eta["sigma"], namespace(eta["sigma"]).exp(eta["sigma"])

    def start(self, start: Start) -> None:
        """For exact values, from their mean and their mean deviance."""
        if (start.sample.lower < start.sample.upper).any():
            return super().start(start)
        logs = np.log(start.y)
        mu = start.fit("mu", logs)
        top = (logs - mu).max(axis=-1, keepdims=True)
        u = logs - start.fit("mu", mu + top + np.log(start.average(np.exp(logs - mu - top))))
        variance = 1 / gamma_shape(start.average(np.expm1(u) - u))
        log_sigma = start.fit("sigma", np.log(np.where(variance > 1e-29, variance, 1)) / 2)
        start.steps["mu"] = np.exp(start.average(log_sigma))
        return None

    def log_density(self, y: Any, eta: Eta) -> Any:
        if self._is_traced(eta):
            return self._dist(eta).logpdf(y)
        log_y = np.log(y)
        return gamma_log_density(eta["sigma"], exp_gap(log_y - eta["mu"])) - log_y

    def log_mean_gap(self, eta: Eta) -> Any:
        return 0

    def information(self, eta: Eta) -> dict[str, Any]:
        shape = np.exp(-2 * eta["sigma"])
        return {"mu": shape, "sigma": -4 * shape * (shape * log_peak(shape)[2])}

    @property
    def exactly_informed(self) -> tuple[str, ...]:
        return self.parameters

    def moderations(self, sample: Response, eta: Eta) -> dict[str, Floats]:
        return {"mu": super().moderations(sample, eta)["mu"]}

    def prepare(self, density: bool, tails: bool) -> None:
        if tails:
            _tail.prepare(1.0, 1.0)
        _log_peak.prepare(1.0)

    def _dist(self, eta: Eta) -> Any:
        return make_dist(stats.meangamma, jnp.exp(-2 * eta["sigma"]), log_mu=eta["mu"])


def start_from_logs(start: Start, has_sigma: bool = True, sd_of_w: float = 1.0) -> None:
    """Start mu and sigma from the moments of the logs of the typical values."""
    logs = np.log(start.y)
    mu = start.fit("mu", logs)
    if has_sigma:
        # Censored times can be nearly equal, and would then understate sigma.
        censored = start.average(start.sample.lower < start.sample.upper)
        variance = (start.average((logs - mu) ** 2) + censored) / sd_of_w**2
        # It may be 0 but for rounding, if sigma is fixed.
        log_sigma = start.fit("sigma", np.log(np.where(variance > 1e-29, variance, 1)) / 2)
        start.steps["mu"] = np.exp(start.average(log_sigma))


def gamma_log_density(log_sigma: Any, deviance: Any) -> Any:
    """The log-density of the log of a gamma, at r times its mean: ``log_peak - shape * deviance``.

    The deviance is r - 1 - log r, or the average of that over a sample.
    """
    shape = np.exp(-2 * log_sigma)
    peak, slope, curvature = log_peak(value_of(shape))
    return chain(peak, [shape], [slope], lambda: {(0, 0): curvature}) + -shape * deviance


def gamma_shape(deviance: Any) -> Any:
    """The maximum-likelihood shape for this mean deviance, to within 1.5% (Minka 2002)."""
    return (3 - deviance + np.sqrt((deviance - 3) ** 2 + 24 * deviance)) / (12 * deviance)


def standard_log_density(q: Any, w: Any) -> Any:
    """The log-density of W."""
    value, d_dq, d2_dq2, neg_score, d_neg_score_dq = _density(*(at := (value_of(q), value_of(w))))

    def seconds() -> dict[tuple[int, int], Floats]:
        return {(0, 0): d2_dq2, (0, 1): -d_neg_score_dq, (1, 1): -np.exp(at[0] * at[1])}

    return chain(value, [q, w], [d_dq, -neg_score], seconds)


def standard_tail(q: Any, w: Any) -> tuple[Any, Any, Any]:
    """The log of W's smaller tail, whether that is the upper one, and W's log-hazard."""
    small, d_dq, d2_dq2, is_upper, *hazards = _tail(value_of(q), value_of(w))
    (log_ratio, excess, d_log_ratio_dq), (log_hazard, *partials) = hazards[:3], hazards[3:]
    d_dw = np.where(is_upper > 0, -1, 1) * np.exp(log_ratio)

    def seconds() -> dict[tuple[int, int], Floats]:
        return {(0, 0): d2_dq2, (0, 1): d_dw * d_log_ratio_dq, (1, 1): d_dw * excess}

    tail = chain(small, [q, w], [d_dq, d_dw], seconds)
    is_searched = getattr(w, "second", None) is not None  # and then no hazard is needed
    return tail, is_upper > 0, None if is_searched else chain(log_hazard, [q, w], partials)


@on_blocks(1024, searched=True)
def _density(q: Array, w: Array) -> tuple[Array, ...]:
    def at(q: Array) -> tuple[Array, Array]:
        point = Standardized.standard(q, w)
        return point.log_density, point.neg_score

    (value, neg_score), (d_dq, d_neg_score_dq), (d2_dq2, _) = jet(at, q, 2)
    return value, d_dq, d2_dq2, neg_score, d_neg_score_dq


@on_blocks(512, searched=True)
def _tail(q: Array, w: Array) -> tuple[Array, ...]:
    """The small tail's log, the log of the density over that tail, and the log-hazard."""

    def at(q: Array) -> tuple[Array, ...]:
        point = Standardized.standard(q, w)
        tails = point.tails()
        log_hazard = tails.log_hazard()
        # The excess hazard, of either tail, is the derivative of its log-hazard in w.
        excess = jnp.where(tails.is_upper, tails.excess, jnp.exp(log_hazard) - point.neg_score)
        side = jnp.where(tails.is_upper, 1.0, 0.0)
        return tails.log_small, tails.log_small_hazard, log_hazard, side, tails.excess, excess

    (small, ratio, hazard, side, d_ratio_dw, d_hazard_dw), d_dq, d2_dq2 = jet(at, q, 2)
    return small, d_dq[0], d2_dq2[0], side, ratio, d_ratio_dw, d_dq[1], hazard, d_dq[2], d_hazard_dw


def log_peak(shape: Any) -> Floats:
    """The log-density of a gamma's log at its mode, and its first two derivatives in the shape."""
    # With one sigma, every chunk of rows asks for the same value.
    return _one_log_peak(shape.item()) if np.shape(shape) == (1,) else _log_peak(shape)


@on_blocks(1024, searched=True)
def _log_peak(shape: Array) -> tuple[Array, ...]:
    return jet(_stirling.log_peak, shape, 2)


_one_log_peak = functools.lru_cache(maxsize=1)(_log_peak)


def _standard_quantile(q: Array, log_sf: Array) -> Array:
    return _quantile.quantile(q, log_sf, jnp.ones(q.shape, bool))


def _cumulant(log_sigma: Array, q: Array) -> Array:
    """Log E[exp(sigma W)], or NaN where that is infinite."""
    sigma, q = as_floats(jnp.exp(log_sigma), q)
    is_finite = sigma * q > -1
    return jnp.where(is_finite, _cumulants.cumulant(jnp.where(is_finite, q, 0), sigma), jnp.nan)
