"""The mean, the variance and the entropy of a `Truncated`, one step of it if it is stacked."""

from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import ArrayLike

from jgamma._numerics.arrays import or_one, varying_like
from jgamma.distributions import _bases, _intervals, _tails
from jgamma.distributions._counts import Counts
from jgamma.distributions._special_cases import as_family

if TYPE_CHECKING:
    from jgamma.distributions._truncated import Truncated

# Integrals are over the quantile function, by the tanh-sinh rule (Takahasi and Mori 1974).
# These nodes, as logits of the probability, reach down to tails of exp(-630).
_STEP = 1 / 32
_ABSCISSAS = np.arange(-6, 6 + _STEP / 2, _STEP)
_LOGITS = np.pi * np.sinh(_ABSCISSAS)
_ROOT_WEIGHTS = np.sqrt(_STEP * np.pi * np.cosh(_ABSCISSAS)) / (2 * np.cosh(_LOGITS / 2))
# Counts are summed in so many blocks of so many, at most.
_BLOCKS, _BLOCK = 1024, 64


def moment(law: "Truncated", name: str) -> Array:
    """The mean or the variance, by that name."""
    if law._is_discrete:
        return _sums(law)[name]
    value, has_converged = _integrals(law)[name]
    low, high = (jnp.where(jnp.isinf(end), end, 0) for end in _bases.ends_like(law, value))
    try:
        is_finite = jnp.isfinite(getattr(law.base, name))
        otherwise = low + high if name == "mean" else jnp.inf
    except NotImplementedError:
        # The quadrature alone cannot tell a slow convergence from none.
        is_finite, otherwise = has_converged & jnp.isfinite(value), jnp.nan
    return jnp.where(is_finite | ((low == 0) & (high == 0)), value, otherwise)


@jax.jit
def entropy(law: "Truncated") -> Array:
    """The entropy, in nats."""
    if law._is_discrete:
        return _sums(law)["entropy"]
    x, root_weights = _nodes(law)
    inside = law._representable(x)
    lost = jnp.sum(jnp.where(x == inside, 0, root_weights**2), axis=0)
    log_density = jnp.where(x == inside, law._log_density(inside), 0)
    value = -jnp.sum(root_weights**2 * log_density, axis=0)
    return jnp.where(lost < jnp.finfo(x.dtype).eps, value, jnp.nan)


def _column(law: "Truncated", values: ArrayLike) -> Array:
    """The values along a new first axis of the batch."""
    return jnp.asarray(values, law._dtype).reshape(-1, *[1] * len(law._array_shape))


def _nodes(law: "Truncated") -> tuple[Array, Array]:
    """The quadrature's points and the square roots of its weights, along a new first axis."""
    logits, weights = _column(law, _LOGITS), _column(law, _ROOT_WEIGHTS)
    log_p = jax.nn.log_sigmoid(-jnp.abs(logits))
    pieces = _intervals.pieces(law.base, *_bases.ends_like(law, logits))
    x = [law._broadcast(piece.quantile(log_p, logits > 0)) for piece in pieces]
    shares = [jnp.exp(piece.log_share / 2) + jnp.zeros_like(x[0]) for piece in pieces]
    return jnp.concatenate(x), jnp.concatenate([weights * share for share in shares])


@jax.jit
def _integrals(law: "Truncated") -> dict[str, tuple[Array, Array]]:
    """Each moment by quadrature, and whether the far tails add nothing to it."""
    x, root_weights = _nodes(law)
    x = jnp.where(jnp.isinf(x) | (root_weights == 0), 0, x)
    terms = {"mean": root_weights * (root_weights * x)}
    terms["variance"] = (root_weights * (x - terms["mean"].sum(axis=0))) ** 2
    eps = jnp.finfo(x.dtype).eps

    def has_converged(sizes: Array) -> Array:
        far = jnp.where(root_weights < eps, sizes, 0)
        return far.sum(axis=0) <= eps**0.5 * sizes.sum(axis=0)

    return {name: (t.sum(axis=0), has_converged(jnp.abs(t))) for name, t in terms.items()}


@jax.jit
def _sums(law: "Truncated") -> dict[str, Array]:
    """All three, summed over the counts that have any mass, if they are few enough."""
    log_tail = 1.5 * np.log(jnp.finfo(law._dtype).eps)
    log_p, upper = _column(law, [log_tail, np.log(0.5), log_tail]), _column(law, [0, 0, 1]) > 0
    first, median, last = lax.stop_gradient(law._broadcast(law._quantile_of_log(log_p, upper)))
    low, high = _bases.half_open_ends(law, first)
    # Where one count has nearly all the mass, its neighbours still make the variance.
    first, last = jnp.maximum(first - 1, low + 1), jnp.minimum(last + 1, high)
    log_whole, fits = _intervals.log_mass(law.base, low, high), last - first < _BLOCKS * _BLOCK

    @jax.checkpoint
    def add(totals: Array, offset: Array) -> tuple[Array, None]:
        def block() -> Array:
            x = first + offset + _column(law, np.arange(_BLOCK))
            log_mass = _tails.log_prob_where(law.base, x, x <= last) - log_whole
            counts = (x <= last) & (log_mass > -jnp.inf)
            log_mass = jnp.where(counts, log_mass, 0)
            terms = jnp.stack([jnp.ones_like(x), x - median, (x - median) ** 2, -log_mass])
            return totals + jnp.sum(jnp.where(counts, jnp.exp(log_mass) * terms, 0), axis=1)

        return lax.cond(jnp.any(fits & (first + offset <= last)), block, lambda: totals), None

    none = varying_like(jnp.zeros((4, *first.shape), first.dtype), first)
    totals = lax.scan(add, none, _BLOCK * jnp.arange(_BLOCKS, dtype=first.dtype))[0]
    # Dividing by the sum itself takes out the rounding of the whole's log.
    whole = jnp.where(fits, totals[0], 1)
    shift, square, entropy = totals[1:] / whole
    mean, variance = _by_recurrence(law, low, high, log_whole)
    return {
        "mean": jnp.where(fits, median + shift, mean),
        "variance": jnp.where(fits, square - shift**2, variance),
        "entropy": jnp.where(fits, entropy + jnp.log(whole), jnp.nan),
    }


def _by_recurrence(
    law: "Truncated", low: Array, high: Array, log_whole: Array
) -> tuple[Array | float, Array | float]:
    """The mean and the variance on (low, high] of a Poisson or a negative binomial; else NaN.

    Their sums telescope: (k - mean) p[k] = g[k] - g[k + 1], with g[k] = k p[k] variance/mean.
    """
    base = as_family(_bases.unwrap(law.base))
    if not isinstance(base, Counts):
        return jnp.nan, jnp.nan
    mean, high = base.mean, jnp.where(high < jnp.inf, high, -1)
    dispersion = base.variance / or_one(mean)
    start, stop = (
        dispersion * (end + 1) * jnp.exp(jnp.where(end >= 0, base.log_prob(end + 1) - log_whole, 0))
        for end in (low, high)
    )
    shift = start - stop
    square = (low - mean) * start - (high - mean) * stop + dispersion * (mean + shift)
    return mean + shift, square - shift**2
