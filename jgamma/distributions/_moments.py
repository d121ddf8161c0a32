"""The mean, variance and entropy of a wrapper's base, restricted to the wrapper's support.

`Truncated` calls these for one stacked step at a time. Continuous bases take quadrature over the
quantile function, and counts take sums.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import ArrayLike

from jgamma._numerics.arrays import or_one, varying_like
from jgamma.distributions import _bases, _intervals, _tails
from jgamma.distributions._counts import DiscreteStatsDistribution
from jgamma.distributions._special_cases import as_family
from jgamma.distributions._wrapper import Wrapper

# Integrals are over the quantile function, by the tanh-sinh rule (Takahasi and Mori 1974).
# These nodes, as logits of the probability, reach down to tails of exp(-630).
_STEP = 1 / 32
_ABSCISSAS = np.arange(-6, 6 + _STEP / 2, _STEP)
_LOGITS = np.pi * np.sinh(_ABSCISSAS)
_ROOT_WEIGHTS = np.sqrt(_STEP * np.pi * np.cosh(_ABSCISSAS)) / (2 * np.cosh(_LOGITS / 2))
# Counts are summed in at most `_MAX_BLOCKS` blocks of `_BLOCK_SIZE`.
_MAX_BLOCKS, _BLOCK_SIZE = 1024, 64


def moment(dist: Wrapper, name: str) -> Array:
    """The mean or the variance, as `name` says."""
    if dist._is_discrete:
        return _sums(dist)[name]
    value, has_converged = _integrals(dist)[name]
    # Each is 0 for a finite end. With two finite ends the moment is finite whatever the base's.
    low, high = (jnp.where(jnp.isinf(end), end, 0) for end in _bases.ends_like(dist, value))
    try:
        is_finite = jnp.isfinite(getattr(dist.base, name))
        otherwise = low + high if name == "mean" else jnp.inf
    except NotImplementedError:
        # The quadrature alone cannot tell a slow convergence from none.
        is_finite, otherwise = has_converged & jnp.isfinite(value), jnp.nan
    return jnp.where(is_finite | ((low == 0) & (high == 0)), value, otherwise)


@functools.partial(jax.jit, static_argnums=1)
def entropy(dist: Wrapper, into_support: Callable[[Any, Array], Array]) -> Array:
    """The entropy, in nats.

    `into_support(dist, x)` moves a quantile that has rounded to an end of the support. If the nodes
    that it moves have any weight, the result is NaN.
    """
    if dist._is_discrete:
        return _sums(dist)["entropy"]
    x, root_weights = _nodes(dist)
    inside = into_support(dist, x)
    lost = jnp.sum(jnp.where(x == inside, 0, root_weights**2), axis=0)
    log_density = jnp.where(x == inside, _tails.log_density(dist, inside), 0)
    value = -jnp.sum(root_weights**2 * log_density, axis=0)
    return jnp.where(lost < jnp.finfo(x.dtype).eps, value, jnp.nan)


def _column(dist: Wrapper, values: ArrayLike) -> Array:
    """The values along a new first axis of the batch."""
    return jnp.asarray(values, dist._dtype).reshape(-1, *[1] * len(dist._array_shape))


def _nodes(dist: Wrapper) -> tuple[Array, Array]:
    """The quadrature's points and the square roots of its weights, along a new first axis."""
    logits, weights = _column(dist, _LOGITS), _column(dist, _ROOT_WEIGHTS)
    log_p = jax.nn.log_sigmoid(-jnp.abs(logits))
    pieces = _intervals.pieces(dist.base, *_bases.ends_like(dist, logits))
    x = [dist._broadcast(piece.quantile(log_p, logits > 0)) for piece in pieces]
    piece_weights = [jnp.exp(piece.log_weight / 2) + jnp.zeros_like(x[0]) for piece in pieces]
    root_weights = jnp.concatenate([weights * factor for factor in piece_weights])
    if _bases.mass_at(dist) is None:
        return jnp.concatenate(x), root_weights
    # The pieces leave out a mass at the lower end, which is one more point.
    low = dist._broadcast(_bases.ends_like(dist, logits)[0])[None]
    mass, rest = (jnp.exp(log / 2) for log in _tails.log_tails(dist, low))
    return jnp.concatenate([low, *x]), jnp.concatenate([mass, rest * root_weights])


@jax.jit
def _integrals(dist: Wrapper) -> dict[str, tuple[Array, Array]]:
    """The mean and the variance by quadrature, each with whether its far tails are negligible."""
    x, root_weights = _nodes(dist)
    x = jnp.where(jnp.isinf(x) | (root_weights == 0), 0, x)
    terms = {"mean": root_weights * (root_weights * x)}
    terms["variance"] = (root_weights * (x - terms["mean"].sum(axis=0))) ** 2
    eps = jnp.finfo(x.dtype).eps

    def has_converged(sizes: Array) -> Array:
        far = jnp.where(root_weights < eps, sizes, 0)
        return far.sum(axis=0) <= eps**0.5 * sizes.sum(axis=0)

    return {name: (t.sum(axis=0), has_converged(jnp.abs(t))) for name, t in terms.items()}


@jax.jit
def _sums(dist: Wrapper) -> dict[str, Array]:
    """The mean, variance and entropy of counts, summed over those that have any mass.

    If there are too many, the first two come from `_by_recurrence` and the entropy is NaN.
    """
    log_tail = 1.5 * np.log(jnp.finfo(dist._dtype).eps)
    log_p, upper = _column(dist, [log_tail, np.log(0.5), log_tail]), _column(dist, [0, 0, 1]) > 0
    first, median, last = lax.stop_gradient(
        dist._broadcast(_tails.quantile_of_log(dist, log_p, upper))
    )
    low, high = _bases.half_open_ends(dist, first)
    # Where one count has nearly all the mass, its neighbours still make the variance.
    first, last = jnp.maximum(first - 1, low + 1), jnp.minimum(last + 1, high)
    log_total, fits = (
        _intervals.log_mass(dist.base, low, high),
        last - first < _MAX_BLOCKS * _BLOCK_SIZE,
    )

    @jax.checkpoint
    def add(totals: Array, offset: Array) -> tuple[Array, None]:
        def block() -> Array:
            x = first + offset + _column(dist, np.arange(_BLOCK_SIZE))
            log_mass = _tails.log_prob_where(dist.base, x, x <= last) - log_total
            counts = (x <= last) & (log_mass > -jnp.inf)
            log_mass = jnp.where(counts, log_mass, 0)
            terms = jnp.stack([jnp.ones_like(x), x - median, (x - median) ** 2, -log_mass])
            return totals + jnp.sum(jnp.where(counts, jnp.exp(log_mass) * terms, 0), axis=1)

        return lax.cond(jnp.any(fits & (first + offset <= last)), block, lambda: totals), None

    zeros = varying_like(jnp.zeros((4, *first.shape), first.dtype), first)
    totals = lax.scan(add, zeros, _BLOCK_SIZE * jnp.arange(_MAX_BLOCKS, dtype=first.dtype))[0]
    # Dividing by the summed mass removes the rounding error of `log_total`.
    total = jnp.where(fits, totals[0], 1)
    shift, square, entropy = totals[1:] / total
    mean, variance = _by_recurrence(dist, low, high, log_total)
    return {
        "mean": jnp.where(fits, median + shift, mean),
        "variance": jnp.where(fits, square - shift**2, variance),
        "entropy": jnp.where(fits, entropy + jnp.log(total), jnp.nan),
    }


def _by_recurrence(
    dist: Wrapper, low: Array, high: Array, log_total: Array
) -> tuple[Array | float, Array | float]:
    """The mean and the variance on (low, high] of a Poisson or a negative binomial; else NaN.

    Their sums telescope: (k - mean) p[k] = g[k] - g[k + 1], with g[k] = k p[k] variance/mean.
    """
    base = as_family(_bases.unwrap(dist.base))
    if not isinstance(base, DiscreteStatsDistribution):
        return jnp.nan, jnp.nan
    mean, high = base.mean, jnp.where(high < jnp.inf, high, -1)
    dispersion = base.variance / or_one(mean)
    start, stop = (
        dispersion * (end + 1) * jnp.exp(jnp.where(end >= 0, base.log_prob(end + 1) - log_total, 0))
        for end in (low, high)
    )
    shift = start - stop
    square = (low - mean) * start - (high - mean) * stop + dispersion * (mean + shift)
    return mean + shift, square - shift**2
