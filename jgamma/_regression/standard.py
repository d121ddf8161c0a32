"""Standard distributions of W, with closed forms for the arrays of JAX and NumPy and for duals."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy

from jgamma._numerics.arrays import Floats, namespace
from jgamma._regression.dual import Dual, chain, log1mexp, value_of
from jgamma.special._stirling import LOG_SQRT_2PI

# Below this log of a cumulative hazard, the probability of an event equals it to within rounding.
_RARE = -37.0


class Standard(NamedTuple):
    """The functions of w, and `quantile`, which is the inverse of `log_sf` in NumPy."""

    log_density: Callable[[Any], Any]
    log_cdf: Callable[[Any], Any]
    log_sf: Callable[[Any], Any]
    log_hazard: Callable[[Any], Any]
    quantile: Callable[[Floats], Floats]


def softplus(x: Any) -> Any:
    """log(1 + exp(x)). NumPy's `logaddexp` is several times slower than this."""
    if namespace(x) is jnp:
        return jnp.logaddexp(0, x)
    small = np.exp(-np.abs(at := value_of(x)))
    value = np.maximum(at, 0) + np.log1p(small)
    if not isinstance(x, Dual):
        return value
    slope = np.exp(at - value) if np.isfinite(at).all() else scipy.special.expit(at)
    return chain(value, [x], [slope], lambda: {(0, 0): small / (1 + small) ** 2})


def _minus_exp(w: Any) -> Any:
    value = -namespace(w).exp(value_of(w))
    return chain(value, [w], [value], lambda: {(0, 0): value})


def _extreme_log_density(w: Any) -> Any:
    hazard = namespace(w).exp(at := value_of(w))
    return chain(at - hazard, [w], [1 - hazard], lambda: {(0, 0): -hazard})


def _extreme_log_cdf(w: Any) -> Any:
    xp, is_rare = namespace(w), w < _RARE
    return xp.where(is_rare, w, log1mexp(_minus_exp(xp.where(is_rare, 0, w))))


def _logistic_log_density(w: Any) -> Any:
    if namespace(w) is jnp:
        return -softplus(w) - softplus(-w)
    size = np.abs(at := value_of(w))
    small = np.exp(-size)
    slope = np.copysign((1 - small) / (1 + small), -at)
    return chain(
        -size - 2 * np.log1p(small), [w], [slope], lambda: {(0, 0): (slope * slope - 1) / 2}
    )


def _normal_log_density(w: Any) -> Any:
    at = value_of(w)
    return chain(at * at * -0.5 - LOG_SQRT_2PI, [w], [-at], lambda: {(0, 0): -1})


def _normal_hazard(w: Floats) -> tuple[Floats, Floats]:
    """The hazard, and its excess over w, which far out comes from Laplace's continued fraction."""
    hazard = (2 / np.pi) ** 0.5 / scipy.special.erfcx(w * 0.5**0.5)
    if not np.any(is_far := w > 100):
        return hazard, hazard - w
    return hazard, np.where(is_far, 1 / (w + 2 / (w + 3 / (w + 4 / w))), hazard - w)


def _normal_log_sf(w: Any) -> Any:
    if namespace(w) is jnp:
        return jax.scipy.special.log_ndtr(-w)
    value = scipy.special.log_ndtr(-value_of(w))
    if not isinstance(w, Dual):
        return value
    hazard, excess = _normal_hazard(w.value)
    return chain(value, [w], [-hazard], lambda: {(0, 0): -hazard * excess})


def _normal_log_hazard(w: Any) -> Any:
    hazard, excess = _normal_hazard(at := value_of(w))
    early = _normal_log_density(at) - _normal_log_sf(at)
    return chain(np.where(at > 0, np.log(hazard), early), [w], [excess])


# Those of the logs of a Weibull, a log-logistic and a log-normal.
EXTREME = Standard(
    _extreme_log_density, _extreme_log_cdf, _minus_exp, lambda w: w, lambda s: np.log(0 - s)
)
LOGISTIC = Standard(
    _logistic_log_density,
    lambda w: -softplus(-w),
    lambda w: -softplus(w),
    lambda w: -softplus(-w),
    lambda s: log1mexp(s) - s,
)
NORMAL = Standard(
    _normal_log_density,
    lambda w: _normal_log_sf(-w),
    _normal_log_sf,
    _normal_log_hazard,
    lambda s: -scipy.special.ndtri_exp(s),
)
