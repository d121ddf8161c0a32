"""X - Y against a lift, by quadrature.

Let V be Y for a lift of 0 or more and X for a negative one, and let W be the other arm. Then the
event is about W and V + |lift|, and each integral runs over all v > 0, on V's log scale.
"""

import math
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array, lax

from jgamma._numerics.arrays import is_positive, pure
from jgamma._numerics.exponentials import exp_limit, scaled_exp
from jgamma._numerics.logs import divide, log, log1p, log_ratio
from jgamma._numerics.quadrature import LogIntegrand, log_integral
from jgamma.abtest._scale import LogArm
from jgamma.stats._ratio import RatioDist


class _Margin(NamedTuple):
    """V and W, |lift| over V's mean, and 1 where W has to be the larger."""

    v: LogArm
    w: LogArm
    gap: Array
    rises: Array

    @classmethod
    def of(cls, *params: Array) -> tuple[Array, Self]:
        """Validity, and the margin. An infinite lift is replaced too."""
        shape_x, rate_x, shape_y, rate_y, lift = jnp.broadcast_arrays(*params)
        (valid_x, x), (valid_y, y) = LogArm.of(shape_x, rate_x), LogArm.of(shape_y, rate_y)
        rises = lift >= 0
        v, w = jax.tree.map(lambda *arms: jnp.where(rises, *arms), (y, x), (x, y))
        size = jnp.where(jnp.isfinite(lift), jnp.where(rises, lift, -lift), 0)
        margin = cls(v, w, divide(size, v.mean), rises.astype(lift.dtype))
        return valid_x & valid_y & ~jnp.isnan(lift), margin

    def log_tail_of_w(self, anchor: Array, offset: Array) -> Array:
        """The log-chance of the event, given V at u = anchor + offset."""
        u, apart = anchor + offset, log_ratio(self.v.mean, self.w.mean)
        small = self.gap <= jnp.exp(u)
        log_gap = log(jnp.where(small, 1, self.gap))
        # log(exp(u) + gap), as the larger term and a correction, and smooth at a gap of 0.
        shrunk = self.gap * jnp.exp(jnp.minimum(-u, exp_limit(u) / 2))
        shrunk = jnp.where(u < -exp_limit(u) / 2, 0, shrunk)
        lesser = jnp.where(small, shrunk, jnp.exp(jnp.where(small, 0, u - log_gap)))
        larger = jnp.where(small, (anchor + apart) + offset, log_gap + apart)
        return self.w.tails(larger + log1p(lesser)).log_probability(self.rises > 0)

    def log_integral(self, integrand: LogIntegrand) -> Array:
        """The log of the integrand's integral over u."""
        flat = jax.tree.map(jnp.ravel, self)
        return log_integral(integrand, flat, flat.edges(), outputs=1).reshape(self.gap.shape)

    def edges(self) -> Array:
        """Where either arm's features lie on V's scale, and the ends."""
        own = self.v.bulk()
        log_gap = jnp.log(self.gap)
        shifted = jnp.concatenate([self.w.bulk(), self.w.reach()[1:]])
        shifted = shifted - log_ratio(self.v.mean, self.w.mean)
        others = shifted + jnp.log(-jnp.expm1(log_gap - shifted))
        marks = jnp.concatenate([own, others, log_gap[None]])
        marks = jnp.where(jnp.isfinite(marks), marks, own[0])
        # Below them all, the integrands fall as fast as v or as V's density does.
        floor = marks.min(axis=0) + 1.25 * math.log(jnp.finfo(own.dtype).eps)
        return jnp.concatenate([marks, floor[None], self.v.reach()])


@pure
def chance(shape_x: Any, rate_x: Any, shape_y: Any, rate_y: Any, lift: Any) -> Array:
    """P[X - Y > lift]."""
    arms = shape_x, rate_x, shape_y, rate_y
    held, moved = _split_at_cusp(shape_x + shape_y, lift)
    valid, margin = _Margin.of(*arms, held)
    value = jnp.minimum(jnp.exp(margin.log_integral(_chance_integrand)), 1)
    value -= moved * _density_of_tie(*arms)
    return jnp.where(valid, jnp.where(jnp.isinf(lift), lift < 0, value), jnp.nan)


@pure
def excess(shape_x: Any, rate_x: Any, shape_y: Any, rate_y: Any, lift: Any) -> Array:
    """E[max(X - Y - lift, 0)], the integral over y of P[Y <= y] P[X > y + lift]."""
    arms = shape_x, rate_x, shape_y, rate_y
    held, moved = _split_at_cusp(shape_x + shape_y, lift)
    valid, margin = _Margin.of(*arms, held)
    value = scaled_exp(margin.v.mean, margin.log_integral(_excess_integrand))
    beats = RatioDist(*arms).tail(jnp.ones_like(moved), upper=True)
    value -= moved * (beats - moved / 2 * _density_of_tie(*arms))
    # Where y + lift < 0 the second factor is 1.
    falls = (lift < 0) & is_positive(-lift)
    value += jnp.where(falls, _shortfall(margin.w, jnp.where(falls, -lift, 1)), 0)
    value = jnp.where(jnp.isinf(lift), jnp.where(lift < 0, jnp.inf, 0), value)
    return jnp.where(valid, value, jnp.nan)


def _split_at_cusp(shapes: Array, lift: Array) -> tuple[Array, Array]:
    """The lift for the quadrature, and a zero that carries its derivatives in its place.

    With small shapes X - Y has a cusp at 0. The slopes there come from values of V too small for a
    float, but have closed forms.
    """
    cusp = (lift == 0) & (shapes < 2)
    return jnp.where(cusp, lax.stop_gradient(lift), lift), jnp.where(cusp, lift, 0)


def _density_of_tie(shape_x: Array, rate_x: Array, shape_y: Array, rate_y: Array) -> Array:
    """The density of X - Y at 0. The largest float stands for infinity, so that 0 times it is 0."""
    dist, spare = RatioDist(shape_x, rate_x, shape_y, rate_y), shape_x + shape_y - 1
    finite, largest = dist.valid & (spare > 0), jnp.finfo(spare.dtype).max
    scale = jnp.where(finite, rate_x + rate_y, 1) / jnp.where(finite, spare, 1)
    density = scaled_exp(scale, dist.locate(jnp.ones_like(spare)).log_density)
    return jnp.where(finite, jnp.minimum(density, largest), largest)


def _chance_integrand(margin: _Margin, anchor: Array, offset: Array) -> Array:
    own = margin.v.log_density(anchor + offset)
    return (own + margin.log_tail_of_w(anchor, offset))[..., None, :]


def _excess_integrand(margin: _Margin, anchor: Array, offset: Array) -> Array:
    u = anchor + offset
    own = margin.v.tails(u).log_probability(margin.rises == 0) + u
    return (own + margin.log_tail_of_w(anchor, offset))[..., None, :]


def _shortfall(arm: LogArm, x: Array) -> Array:
    """E[max(x - X, 0)].

    In units of 1/rate it is P(shape + 1, rate x) plus the same expectation at that larger shape,
    which is the tail times the excess hazard. That way nothing cancels, even at a tiny shape.
    """
    unit = divide(arm.mean, arm.shape)
    larger = LogArm(arm.shape + 1, arm.mean + unit)
    tails = larger.tails(log_ratio(x, larger.mean))
    beyond = tails.small * tails.excess * jnp.sqrt(larger.shape) * unit
    rest = jnp.where(tails.is_upper, x - larger.mean + beyond, -beyond)
    return unit * tails.probability(upper=False) + rest
