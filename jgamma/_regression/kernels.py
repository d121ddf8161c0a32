"""All that a regression's fit compiles: element-wise functions of the standardized log time W.

They run on blocks of one fixed length, so neither the data's size nor a formula needs a new
program. Only the derivatives in q need JAX. The rest is linear algebra, which NumPy does.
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
    """Start compiling the kernels of a search, the slower one first."""
    if tails:
        _tail.prepare()
    _density.prepare()


def log_density(q: Floats, w: Floats) -> Partials:
    """W's log-density."""
    value, d_dq, d2_dq2, neg_score, d_neg_score_dq = _density(q, w)
    return Partials(value, -neg_score, d_dq, -np.exp(q * w), -d_neg_score_dq, d2_dq2)


def log_tail(q: Floats, w: Floats, upper: ArrayLike) -> Partials:
    """Log P[W > w] where `upper`, and otherwise log P[W <= w]."""
    value, d_dq, d2_dq2, log_hazard, d_log_hazard_dw, d_log_hazard_dq = _tail(q, w, upper)
    d_dw = np.where(upper, -1, 1) * np.exp(log_hazard)
    return Partials(value, d_dw, d_dq, d_dw * d_log_hazard_dw, d_dw * d_log_hazard_dq, d2_dq2)


def log_hazard(q: Floats, w: Floats) -> Floats:
    """W's log-hazard, and its derivatives in w and in q."""
    return _tail(q, w, True)[3:]


@on_blocks(1024, searched=True)
def _density(q: Array, w: Array) -> tuple[Array, ...]:
    def at(q: Array) -> tuple[Array, Array]:
        point = Standardized.standard(q, w)
        return point.log_density, point.neg_score

    (value, neg_score), (d_dq, d_neg_score_dq), (d2_dq2, _) = jet(at, q, 2)
    return value, d_dq, d2_dq2, neg_score, d_neg_score_dq


@on_blocks(512, searched=True)
def _tail(q: Array, w: Array, upper: Array) -> tuple[Array, ...]:
    def at(q: Array) -> tuple[Array, Array, Array]:
        point, side = Standardized.standard(q, w), upper > 0
        tails = point.tails()
        log_hazard = tails.log_hazard(side)
        # The excess hazard, of either tail, is the derivative of the log-hazard in w.
        other = jnp.where(side, 1, -1) * jnp.exp(log_hazard) - point.neg_score
        excess = jnp.where(tails.is_upper == side, tails.excess, other)
        return tails.log_probability(side), log_hazard, excess

    (value, log_hazard, excess), (d_dq, d_log_hazard_dq, _), (d2_dq2, _, _) = jet(at, q, 2)
    return value, d_dq, d2_dq2, log_hazard, excess, d_log_hazard_dq


@on_blocks(512)
def quantile(q: Array, log_p: Array, upper: Array) -> tuple[Array]:
    """The w whose upper or lower tail is exp(log_p) < 1."""
    return (_quantile.quantile(q, log_p, upper > 0),)


@on_blocks(512)
def log_mean(log_sigma: Array, q: Array) -> tuple[Array, ...]:
    """Log E[exp(sigma W)], for sigma q > -1, and its derivatives in log sigma and in q."""
    value, back = jax.vjp(lambda s, q: _cumulants.cumulant(q, jnp.exp(s)), log_sigma, q)
    return value, *back(jnp.ones_like(value))


@on_blocks(512, searched=True)
def log_mean_derivatives(log_sigma: Array, q: Array) -> tuple[Array, ...]:
    """`log_mean`'s outputs, then its three second derivatives. An infinite value is NaN."""

    def at(log_sigma: Array, q: Array) -> Array:
        return _cumulants.cumulant(q, jnp.exp(log_sigma))

    (value, gradient), (_, hessian) = value_and_partials(
        lambda *both: value_and_partials(at, (0, 1), *both), (0, 1), log_sigma, q
    )
    value = jnp.where(jnp.exp(log_sigma) * q > -1, value, jnp.nan)
    return value, *gradient, *hessian[0], hessian[1, 1]


@on_blocks(1024, searched=True)
def log_peak(shape: Array) -> tuple[Array, ...]:
    """The log-density of a gamma's log at its mode, and its first two derivatives in the shape."""
    return jet(_stirling.log_peak, shape, 2)


def once_if_constant(kernel: Callable[..., Floats], *columns: Floats) -> Floats:
    """The kernel's outputs; for only the first element if every column is constant."""
    is_constant = all(column.size and (column == column[0]).all() for column in columns)
    return kernel(*(column[:1] if is_constant else column for column in columns))
