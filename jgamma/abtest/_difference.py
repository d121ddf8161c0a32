"""Intervals for the difference of two arms, and for the ratio of two betas.

Neither has a quantile function in closed form, so each quantile is a root of `_lift.log_tail`.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jgamma._numerics.arrays import Real, pure
from jgamma._numerics.blocks import in_blocks
from jgamma._numerics.exponentials import exp_limit
from jgamma._numerics.logs import LOG_2, log_ratio
from jgamma._numerics.roots import RootResidual, find_root_with
from jgamma._numerics.settings import standard_settings
from jgamma.abtest._arm import AnyArm, pair_parameters
from jgamma.abtest._coordinates import LogitArm, outer_limits
from jgamma.abtest._interval import interval_from_quantiles
from jgamma.abtest._lift import log_tail
from jgamma.abtest._pair import flat_pair
from jgamma.special._quantile import rough_normal_quantile, smaller_tail

# The nested loops of root finding and quadrature wait for the slowest pair, so blocks are small.
_BLOCK = 8


def difference_interval(
    chosen: AnyArm, other: AnyArm, level: Real = 0.95, method: str = "equal-tailed"
) -> tuple[Array, Array]:
    """A credible interval (low, high) for ``other - chosen``, in the units of the rates.

    The arguments are those of `relative_loss_interval`.

    Examples
    --------
    >>> from jgamma.abtest import Arm
    >>> low, high = difference_interval(Arm(25, 10), Arm(40, 14))
    >>> print(f"{low:.2f} {high:.2f}")
    -0.99 1.66
    """
    return _interval(*pair_parameters(other=other, chosen=chosen), level=level, method=method)


@pure
def _interval(
    kind: str, x1: Any, x2: Any, y1: Any, y2: Any, level: Any, method: str
) -> tuple[Array, Array]:
    quantile = functools.partial(pair_quantile, "difference")
    support = (-1, 1) if kind == "conversion" else None
    return _pair_interval(quantile, flat_pair(kind, x1, x2, y1, y2, level), method, support)


def beta_ratio_interval(*arrays: Array, method: str) -> tuple[Array, Array]:
    """A credible interval for X/Y, from the two shapes of X, the two of Y, and the level."""
    return _pair_interval(
        beta_ratio_quantile, flat_pair("conversion", *arrays), method, (0, jnp.inf)
    )


def _pair_interval(
    quantile: Callable[..., tuple[Array, Array]],
    pairs: tuple[Array, Any, Any, Array],
    method: str,
    support: tuple[float, float] | None = None,
) -> tuple[Array, Array]:
    def on_block(valid: Array, x: Any, y: Any, level: Array) -> Array:
        of_block = functools.partial(quantile, x, y)
        return jnp.stack(interval_from_quantiles(of_block, valid, level, method, support))

    valid, *rest = pairs
    low, high = in_blocks(on_block, (valid.ravel(), *rest), _BLOCK).reshape(2, *valid.shape)
    return low, high


def beta_ratio_quantile(
    x: LogitArm, y: LogitArm, log_p: Array, upper: Array
) -> tuple[Array, Array]:
    """The quantile of X/Y for a tail probability exp(log_p), and the log-density there."""
    z, log_density = pair_quantile("ratio", x, y, log_p, upper)
    out_of_range = jnp.abs(z) > _largest_log(z) - 2
    return jnp.where(out_of_range, jnp.where(z > 0, jnp.inf, 0), jnp.exp(z)), log_density - z


def pair_quantile(what: str, x: Any, y: Any, log_p: Array, upper: Array) -> tuple[Array, Array]:
    """The z at which `log_tail` equals log_p, which must be negative, and the log-density there.

    `what` is "difference" or "ratio", as in `log_tail`.
    """
    log_p, upper = smaller_tail(log_p, upper)
    shape = jnp.broadcast_shapes(x.mean.shape, log_p.shape)
    flat = jax.tree.map(lambda a: jnp.broadcast_to(a, shape).ravel(), (x, y, log_p, upper))
    z, log_density = _quantile(what, *flat)
    return z.reshape(shape), log_density.reshape(shape)


def _largest_log(like: Array) -> float:
    """The largest log-ratio that is searched. It leaves room to multiply the ratio by the odds."""
    return 0.9 * exp_limit(like)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _quantile(what: str, x: Any, y: Any, log_p: Array, upper: Array) -> tuple[Array, Array]:
    """Newton's method for log_tail(z) = log_p, from a normal approximation.

    The derivative of log_tail is -sign density/tail, where sign is 1 for an upper tail and -1 for a
    lower. So the step is sign (tail/density) (log_tail - log_p).
    """
    info, sign = jnp.finfo(log_p.dtype), jnp.where(upper, 1, -1).astype(log_p.dtype)
    sds = [arm.unit / jnp.sqrt(arm.precision) for arm in (x, y)]
    if what == "ratio":
        centre, limit = log_ratio(x.mean, y.mean), jnp.full_like(log_p, _largest_log(log_p))
        sd = jnp.hypot(sds[0] / x.mean, sds[1] / y.mean)
    else:
        centre, sd = x.mean_minus(y), jnp.hypot(*sds)
        limit = jnp.ones_like(log_p) if isinstance(x, LogitArm) else _largest_rate(x, y)

    # Arms with no events make a cusp at 0. Near it, the tail changes over distances far smaller
    # than either arm's standard deviation.
    resolution = 1e-3 * (jnp.minimum(sd, 1) if what == "ratio" else jnp.minimum(*sds))

    def read(z: Array) -> tuple[RootResidual, Array]:
        log_tail_z, log_density = log_tail(x, y, z, upper, what)
        # Where the tail underflows, a huge step leaves the bracket, and `find_root` bisects.
        known = (log_tail_z > -exp_limit(z)) & (log_density - log_tail_z > -exp_limit(z) / 2)
        scale = jnp.exp(jnp.where(known, log_tail_z - log_density, exp_limit(z) / 2))
        # At the cusp itself the density may be infinite, which would end the search there.
        scale = jnp.maximum(scale, 1e-3 * resolution)
        error = jnp.maximum(log_tail_z, -exp_limit(z)) - log_p
        move = sign * scale * error
        if what == "ratio":
            move = jnp.where(known, jnp.clip(move, 1 - limit - z, limit - 1 - z), move)
        # `find_root` takes one last step from a value within `noise`, which squares the error.
        noise = jnp.where(jnp.abs(error) < info.eps**0.5, jnp.inf, jnp.zeros_like(z))
        return RootResidual(-move, jnp.ones_like(z), jnp.zeros_like(z), noise), log_density

    room = (limit - sign * centre) / 2
    step = sd * rough_normal_quantile(jnp.minimum(log_p, -LOG_2))
    start = centre + sign * jnp.minimum(step, room)
    return find_root_with(read, start, -limit, limit, resolution)


def _largest_rate(*arms: Any) -> Array:
    return jnp.maximum(*(arm.mean * jnp.exp(outer_limits(arm)[1]) for arm in arms))


@_quantile.defjvp
@standard_settings
def _quantile_jvp(what: str, primals: Any, tangents: Any) -> tuple[Any, Any]:
    """Implicit differentiation of log_tail(x, y, z) = log_p.

    dz = sign (tail/density) (the change in log_tail from dx and dy - dlog_p).
    """
    (x, y, _, upper), (dx, dy, dlog_p, _) = primals, tangents
    z, _ = _quantile(what, *primals)
    logs, linear = jax.linearize(functools.partial(log_tail, upper=upper, what=what), x, y, z)
    log_tail_z, log_density = logs
    zero_x, zero_y, zero_z = jax.tree.map(jnp.zeros_like, (x, y, z))
    from_arms, d_dz = linear(dx, dy, zero_z), linear(zero_x, zero_y, jnp.ones_like(z))
    dz = jnp.where(upper, 1, -1) * jnp.exp(log_tail_z - log_density) * (from_arms[0] - dlog_p)
    return (z, log_density), (dz, from_arms[1] + d_dz[1] * dz)
