"""Log tails and their inverse, for any distribution that a wrapper is given."""

import jax.numpy as jnp
from jax import Array
from numpyro.distributions import Distribution, ExpandedDistribution, Normal

from jgamma.distributions._special_cases import as_gamma_kind
from jgamma.special._point import Point
from jgamma.special._quantile import quantile


def log_tails(base: Distribution, x: Array) -> tuple[Array, Array]:
    """Log P[X <= x] and log P[X > x]. Without log tails of its own, a base's `cdf` has to do."""
    if isinstance(base, ExpandedDistribution):
        return log_tails(base.base_dist, x)
    if hasattr(base, "_log_tails"):
        return base._log_tails(x)
    if (kind := as_gamma_kind(base)) is not None:
        return kind._law.log_tails(x)

    below, above = (x <= lower_bound(base)), (x >= upper_bound(base))
    inner = jnp.where(below | above, feasible(base, x), x)
    if isinstance(base, Normal):
        tails = Point.standard(jnp.zeros((), x.dtype), (inner - base.loc) / base.scale).tails()
        log_cdf, log_sf = tails.log_probability(upper=False), tails.log_probability(upper=True)
    else:
        cdf = base.cdf(inner)
        log_cdf, log_sf = guarded_log(cdf), guarded_log(1 - cdf)
    return (
        jnp.select([below, above], [-jnp.inf, 0], log_cdf),
        jnp.select([below, above], [0, -jnp.inf], log_sf),
    )


def quantile_of_log(base: Distribution, log_p: Array, upper: Array) -> Array:
    """The x whose upper or lower tail is exp(log_p), for finite log_p < 0."""
    if isinstance(base, ExpandedDistribution):
        return quantile_of_log(base.base_dist, log_p, upper)
    if hasattr(base, "_quantile_of_log"):
        return base._quantile_of_log(log_p, upper)
    if (kind := as_gamma_kind(base)) is not None:
        return kind._law.quantile_of_log(log_p, upper)
    if isinstance(base, Normal):
        return base.loc + base.scale * quantile(jnp.zeros((), log_p.dtype), log_p, upper)
    return base.icdf(jnp.where(upper, -jnp.expm1(log_p), jnp.exp(log_p)))


def log_prob_where(base: Distribution, x: Array, mask: Array) -> Array:
    """The log-density where `mask` holds. Other values never reach the base, nor its gradient."""
    return base.log_prob(jnp.where(mask, x, feasible(base, x)))


def guarded_log(p: Array) -> Array:
    """Log p, with a zero gradient at p = 0."""
    return jnp.where(p <= 0, -jnp.inf, jnp.log(jnp.where(p <= 0, 1, p)))


def feasible(base: Distribution, like: Array) -> Array:
    """Some point inside the support."""
    low, high = lower_bound(base), upper_bound(base)
    middle = jnp.where(high == jnp.inf, low + 1 + jnp.abs(low), (low + high) / 2)
    return jnp.where(low == -jnp.inf, jnp.minimum(0, high - 1), middle).astype(like.dtype)


def lower_bound(base: Distribution) -> Array | float:
    """Where the support starts."""
    return getattr(base.support, "lower_bound", -jnp.inf)


def upper_bound(base: Distribution) -> Array | float:
    """Where the support ends."""
    return getattr(base.support, "upper_bound", jnp.inf)


def check_base(base: Distribution) -> Distribution:
    """The base of a wrapper, which has to be continuous and univariate."""
    if not isinstance(base, Distribution):
        raise TypeError(f"base must be a NumPyro distribution, not {type(base).__name__}")
    if base.event_shape:
        raise ValueError(
            f"base must be univariate, but has event shape {base.event_shape}; "
            "call to_event on the wrapper instead"
        )
    if base.is_discrete:
        raise ValueError(f"base must be continuous, but {type(base).__name__} is discrete")
    return base
