"""Exact log tails and quantiles for NumPyro's own families, whose `cdf` rounds to 1."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpyro.distributions as npd
from jax import Array

from jgamma._numerics.arrays import as_floats
from jgamma._numerics.closed_form import saturate, with_closed_form, with_finite_partials
from jgamma._numerics.fusion import materialize
from jgamma._numerics.logs import LOG_2, log1mexp
from jgamma.distributions import _compound  # noqa: F401  (registers the tails that a Pareto inherits)
from jgamma.distributions._kinds import GeneralizedGamma
from jgamma.distributions._special_cases import GAMMA_KINDS, OTHER_FAMILIES, as_family
from jgamma.distributions._tails import (
    LogTails,
    from_one_tail,
    from_smaller_tail,
    guarded_log,
    log_density,
    log_tails,
    quantile_of_log,
    within_support,
)
from jgamma.special._quantile import quantile, smaller_tail
from jgamma.special._standardized import Standardized

# Below exp(-40), log1p(x), expm1(x), tan(x) and arctan(x) all round to x.
_LINEAR_BELOW = -40.0
_LOG_HALF_PI = math.log(math.pi / 2)


def _family_tails(base: npd.Distribution, x: Array) -> LogTails:
    return log_tails(as_family(base), x)


def _family_quantile(base: npd.Distribution, log_p: Array, upper: Array) -> Array:
    return quantile_of_log(as_family(base), log_p, upper)


for _case in GAMMA_KINDS | OTHER_FAMILIES:
    log_tails.register(_case, _family_tails)
    quantile_of_log.register(_case, _family_quantile)


@log_tails.register
def _normal_tails(base: npd.Normal, x: Array) -> LogTails:
    return within_support(base, x, lambda x: _normal(*as_floats(x, base.loc, base.scale)))


def _normal_closed_form(
    _: Any, x: Array, loc: Array, scale: Array
) -> tuple[LogTails, list[LogTails]]:
    """The normal's log tails, and their partials in x, loc and scale.

    The derivative of a log tail in loc is that tail's signed hazard over the scale.
    """
    z = saturate((x - loc) / scale)
    tails = Standardized.standard(jnp.zeros((), x.dtype), z).tails()
    small_hazard = materialize(jnp.where(tails.log_small > -jnp.inf, z + tails.excess, 0))
    large_hazard = small_hazard * tails.small / (tails.small - 1)
    dcdf_dloc, dsf_dloc = (
        jnp.where(tails.is_upper == upper, small_hazard, large_hazard) / scale
        for upper in (False, True)
    )
    values = tails.log_probability(upper=False), tails.log_probability(upper=True)
    return values, [(factor * dcdf_dloc, factor * dsf_dloc) for factor in (-1, 1, z)]


_normal = with_closed_form(None, _normal_closed_form)


@quantile_of_log.register
def _normal_quantile(base: npd.Normal, log_p: Array, upper: Array) -> Array:
    return base.loc + base.scale * quantile(jnp.zeros((), log_p.dtype), log_p, upper)


@log_tails.register
def _half_cauchy_tails(base: npd.HalfCauchy, x: Array) -> LogTails:
    def inside(x: Array) -> LogTails:
        z = x / base.scale
        angles = jnp.arctan(z), jnp.arctan2(1.0, z)
        return from_smaller_tail(*(guarded_log(angle) - _LOG_HALF_PI for angle in angles))

    return within_support(base, x, inside)


@quantile_of_log.register
def _half_cauchy_quantile(base: npd.HalfCauchy, log_p: Array, upper: Array) -> Array:
    log_p, upper = smaller_tail(log_p, upper)
    log_z = _on_logs(jnp.tan, log_p + _LOG_HALF_PI)
    return base.scale * jnp.exp(jnp.where(upper, -log_z, log_z))


@log_tails.register
def _levy_tails(base: npd.Levy, x: Array) -> LogTails:
    return log_tails(GeneralizedGamma(base.scale / 2, -1, 0.5), x - base.loc)


@quantile_of_log.register
def _levy_quantile(base: npd.Levy, log_p: Array, upper: Array) -> Array:
    return base.loc + quantile_of_log(GeneralizedGamma(base.scale / 2, -1, 0.5), log_p, upper)


def _register_symmetric(
    family: type, log_sf: Callable[[Array], Array], isf: Callable[[Array], Array]
) -> None:
    """Register a symmetric location-scale family, given its log tail for z >= 0 and the inverse."""

    def tails(base: Any, x: Array) -> LogTails:
        def inside(x: Array) -> LogTails:
            z = (x - base.loc) / base.scale
            return from_one_tail(log_sf(jnp.where(z < 0, -z, z)), upper=z >= 0)

        return within_support(base, x, inside)

    def inverse(base: Any, log_p: Array, upper: Array) -> Array:
        log_p, upper = smaller_tail(log_p, upper)
        z = isf(log_p)
        return base.loc + base.scale * jnp.where(upper, z, -z)

    log_tails.register(family, tails)
    quantile_of_log.register(family, inverse)


def _register_exponential(
    family: type,
    log_e: Callable[[Any, Array], Array],
    from_log_e: Callable[[Any, Array], Array],
    *,
    increasing: bool,
) -> None:
    """Register a family that is a monotone function of a standard exponential variable E.

    `log_e(base, x)` is log E at x, and `from_log_e` is its inverse.
    """

    def tails(base: Any, x: Array) -> LogTails:
        def inside(x: Array) -> LogTails:
            u = log_e(base, x)
            overflows = u > math.log(jnp.finfo(x.dtype).max)
            u = jnp.where(overflows, -_LINEAR_BELOW, u)
            below = _log_exponential_cdf(u)
            above = jnp.where(overflows, -jnp.inf, -jnp.exp(u))
            return (below, above) if increasing else (above, below)

        return within_support(base, x, inside)

    def inverse(base: Any, log_p: Array, upper: Array) -> Array:
        u = jnp.where(upper == increasing, jnp.log(-log_p), _log_exponential_quantile(log_p))
        return from_log_e(base, u)

    log_tails.register(family, tails)
    quantile_of_log.register(family, inverse)


def _exp_above_linear(u: Array) -> Array:
    return jnp.exp(jnp.where(u < _LINEAR_BELOW, _LINEAR_BELOW, u))


def _on_logs(function: Callable[[Array], Array], u: Array) -> Array:
    """`log(function(exp(u)))` without underflow, for a function that is the identity near 0."""
    return jnp.where(u < _LINEAR_BELOW, u, jnp.log(function(_exp_above_linear(u))))


def _log_odds(u: Array) -> Array:
    """The log-odds of E <= exp(u), which is log(expm1(exp(u)))."""
    return jnp.exp(u) + _log_exponential_cdf(u)


def _log_softplus(v: Array) -> Array:
    return jnp.where(v < _LINEAR_BELOW, v, jnp.log(jax.nn.softplus(jnp.maximum(v, _LINEAR_BELOW))))


def _log_exponential_cdf(u: Array) -> Array:
    """Log P[E <= exp(u)]."""
    return jnp.where(u < _LINEAR_BELOW, u, log1mexp(-_exp_above_linear(u)))


def _log_exponential_quantile(log_p: Array) -> Array:
    """The inverse of `_log_exponential_cdf`."""
    inner = jnp.log(-log1mexp(jnp.maximum(log_p, _LINEAR_BELOW)))
    return jnp.where(log_p < _LINEAR_BELOW, log_p, inner)


_register_symmetric(npd.Laplace, lambda z: -z - LOG_2, lambda log_p: -log_p - LOG_2)
_register_symmetric(
    npd.Logistic, lambda z: -jax.nn.softplus(z), lambda log_p: log1mexp(log_p) - log_p
)
_register_symmetric(
    npd.Cauchy,
    lambda z: guarded_log(jnp.arctan2(1.0, z) / math.pi),
    lambda log_p: 1 / jnp.tan(math.pi * jnp.exp(log_p)),
)
_register_symmetric(
    npd.SoftLaplace,
    lambda z: _on_logs(jnp.arctan, -z) - _LOG_HALF_PI,
    lambda log_p: -_on_logs(jnp.tan, log_p + _LOG_HALF_PI),
)

_register_exponential(
    npd.Gumbel,
    lambda d, x: (d.loc - x) / d.scale,
    lambda d, u: d.loc - d.scale * u,
    increasing=False,
)
_register_exponential(
    npd.Gompertz,
    lambda d, x: jnp.log(d.concentration) + d.rate * x + log1mexp(-d.rate * x),
    lambda d, u: jax.nn.softplus(u - jnp.log(d.concentration)) / d.rate,
    increasing=True,
)
_register_exponential(
    npd.Dagum,
    lambda d, x: jnp.log(d.concentration) + _log_softplus(d.sharpness * jnp.log(d.scale / x)),
    lambda d, u: d.scale * jnp.exp(-_log_odds(u - jnp.log(d.concentration)) / d.sharpness),
    increasing=False,
)
_register_exponential(
    npd.Kumaraswamy,
    lambda d, x: (
        jnp.log(d.concentration0) + _log_exponential_quantile(d.concentration1 * jnp.log(x))
    ),
    lambda d, u: jnp.exp(_log_exponential_cdf(u - jnp.log(d.concentration0)) / d.concentration1),
    increasing=True,
)


def _keep_gradients_finite(family: Any) -> None:
    """Wrap a NumPyro family's log-density and log tails in `with_finite_partials`, as ours are."""
    names = list(family.arg_constraints)
    # Formulas may divide by any parameter but a location, and by x if there is no location.
    relative = [i for i, name in enumerate(names, 1) if name != "loc"]
    if "loc" not in names:
        relative.append(0)

    def guarded(method: Callable[[Any, Array], Any]) -> Callable[[Any, Array], Any]:
        def function(x: Array, *values: Array) -> Any:
            return method(family(**dict(zip(names, values, strict=True)), validate_args=False), x)

        finite = with_finite_partials(function, relative)

        def call(base: Any, x: Array) -> Any:
            if type(base) is not family:  # a subclass may have other parameters
                return method(base, x)
            return finite(*as_floats(x, *(getattr(base, name) for name in names)))

        return call

    if family is not npd.Normal:  # whose tails have a closed form
        log_tails.register(family, guarded(log_tails.dispatch(family)))
    log_density.register(family, guarded(lambda base, x: base.log_prob(x)))


for _family in (
    *(npd.Cauchy, npd.Dagum, npd.Gompertz, npd.Gumbel, npd.HalfCauchy, npd.Kumaraswamy),
    *(npd.Laplace, npd.Levy, npd.Logistic, npd.Normal, npd.Pareto, npd.SoftLaplace),
):
    _keep_gradients_finite(_family)
