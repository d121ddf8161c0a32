"""All that a fit compiles: element-wise functions of the standardized log time W and its q.

They run on blocks of one fixed length, so neither the data's size nor a formula compiles anything
anew. Only derivatives in q need JAX. The rest is linear algebra, which NumPy does at once.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jgamma._compile import on_blocks
from jgamma._numerics.arrays import Floats
from jgamma._numerics.elementwise import jet, value_and_partials
from jgamma.special import _quantile, _stirling
from jgamma.special._standardized import Standardized
from jgamma.stats import _cumulants


class Partials(NamedTuple):
    """A function of w and q, and its first and second partial derivatives."""

    value: Floats
    w: Floats
    q: Floats
    ww: Floats
    wq: Floats
    qq: Floats


def prepare(tails: bool) -> None:
    """Begin to compile what a search runs, the slower first."""
    if tails:
        _tail.prepare()
    _density.prepare()


def log_density(q: Floats, w: Floats) -> Partials:
    """W's log-density."""
    value, in_q, in_qq, neg_score, neg_score_in_q = _density(q, w)
    return Partials(value, -neg_score, in_q, -np.exp(q * w), -neg_score_in_q, in_qq)


def log_tail(q: Floats, w: Floats, upper: ArrayLike) -> Partials:
    """Log P[W > w] where `upper`, and otherwise log P[W <= w]."""
    value, in_q, in_qq, log_hazard, hazard_in_w, hazard_in_q = _tail(q, w, upper)
    slope = np.where(upper, -1, 1) * np.exp(log_hazard)
    return Partials(value, slope, in_q, slope * hazard_in_w, slope * hazard_in_q, in_qq)


def log_hazard(q: Floats, w: Floats) -> Floats:
    """W's log-hazard, and its slopes in w and in q."""
    return _tail(q, w, True)[3:]


@on_blocks(1024, searched=True)
def _density(q: Array, w: Array) -> tuple[Array, ...]:
    def at(q: Array) -> tuple[Array, Array]:
        point = Standardized.standard(q, w)
        return point.log_density, point.neg_score

    (value, neg_score), (in_q, neg_score_in_q), (in_qq, _) = jet(at, q, 2)
    return value, in_q, in_qq, neg_score, neg_score_in_q


@on_blocks(512, searched=True)
def _tail(q: Array, w: Array, upper: Array) -> tuple[Array, ...]:
    def at(q: Array) -> tuple[Array, Array, Array]:
        point, side = Standardized.standard(q, w), upper > 0
        tails = point.tails()
        log_hazard = tails.log_hazard(side)
        # The slope of the log-hazard is the excess hazard, here of either tail.
        other = jnp.where(side, 1, -1) * jnp.exp(log_hazard) - point.neg_score
        excess = jnp.where(tails.is_upper == side, tails.excess, other)
        return tails.log_probability(side), log_hazard, excess

    (value, log_hazard, excess), (in_q, hazard_in_q, _), (in_qq, _, _) = jet(at, q, 2)
    return value, in_q, in_qq, log_hazard, excess, hazard_in_q


@on_blocks(512)
def quantile(q: Array, log_p: Array, upper: Array) -> tuple[Array]:
    """The w whose upper or lower tail is exp(log_p) < 1."""
    return (_quantile.quantile(q, log_p, upper > 0),)


@on_blocks(512)
def log_mean(log_sigma: Array, q: Array) -> tuple[Array, ...]:
    """Log E[exp(sigma W)], for sigma q > -1, and its slopes in log sigma and in q."""
    value, back = jax.vjp(lambda s, q: _cumulants.cumulant(q, jnp.exp(s)), log_sigma, q)
    return value, *back(jnp.ones_like(value))


@on_blocks(512, searched=True)
def log_mean_twice(log_sigma: Array, q: Array) -> tuple[Array, ...]:
    """The same, NaN where it is infinite, and then its three second derivatives."""

    def at(log_sigma: Array, q: Array) -> Array:
        return _cumulants.cumulant(q, jnp.exp(log_sigma))

    (value, slopes), (_, bends) = value_and_partials(
        lambda *both: value_and_partials(at, (0, 1), *both), (0, 1), log_sigma, q
    )
    value = jnp.where(jnp.exp(log_sigma) * q > -1, value, jnp.nan)
    return value, *slopes, *bends[0], bends[1, 1]


@on_blocks(1024, searched=True)
def log_peak(shape: Array) -> tuple[Array, ...]:
    """The highest log-density of a gamma's log, and its first two derivatives."""
    return jet(_stirling.log_peak, shape, 2)


def once_if_alike(kernel: Callable[..., Floats], *columns: Floats) -> Floats:
    """The kernel's rows, with a single column if all its inputs are alike."""
    are_alike = all(column.size and (column == column[0]).all() for column in columns)
    return kernel(*(column[:1] if are_alike else column for column in columns))
