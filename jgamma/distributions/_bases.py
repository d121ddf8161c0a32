"""Reading the support, the batch shape and the mask of the base of `Truncated` or `Censored`."""

import functools
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpyro.distributions as npd
from jax import Array, lax
from numpyro.distributions import Distribution, constraints, transforms
from numpyro.distributions.discrete import ZeroInflatedProbs

from jgamma._numerics.arrays import clip

End: TypeAlias = Array | float


def check_base(base: Distribution) -> Distribution:
    """The base, after checking that it is univariate, and continuous or of counts."""
    if not isinstance(base, Distribution):
        raise TypeError(f"base must be a NumPyro distribution, not {type(base).__name__}")
    if base.event_shape:
        raise ValueError(
            f"base must be univariate, but has event shape {base.event_shape}; "
            "call to_event on the wrapper instead"
        )
    inner = unwrap(base)
    if isinstance(inner, npd.TransformedDistribution) and is_discrete(inner.base_dist):
        raise ValueError(
            "base is a transform of counts, which NumPyro takes for continuous; "
            "wrap the counts themselves, and transform the data and the bounds instead"
        )
    if is_discrete(base) and not hasattr(support(base), "lower_bound"):
        raise ValueError(f"base must be continuous or of counts, but {type(base).__name__} is not")
    return base


def is_discrete(base: Distribution) -> bool:
    """Whether the distribution's values are whole numbers."""
    base = unwrap(base)
    return base._is_discrete if hasattr(base, "_is_discrete") else support(base).is_discrete


def unwrap(base: Distribution) -> Distribution:
    """The distribution under any `expand` and `mask`, neither of which changes the distribution."""
    while isinstance(base, npd.ExpandedDistribution | npd.MaskedDistribution):
        base = base.base_dist
    return base


def mask(base: Distribution) -> Array | bool:
    """Which elements count in `log_prob`: all, unless a nested distribution is masked."""
    if isinstance(base, npd.ExpandedDistribution):
        return mask(base.base_dist)
    if isinstance(base, npd.MaskedDistribution):
        return base._mask & mask(base.base_dist)
    return getattr(base, "_base_mask", True)


def batch_shape(base: Distribution) -> tuple[int, ...]:
    """The batch shape that the arrays have now. `vmap` does not update the recorded one."""
    if hasattr(base, "_array_shape"):
        return base._array_shape
    return jax.eval_shape(lambda d, x: d.log_prob(x), base, 0.5).shape


def support(base: Distribution) -> constraints.Constraint:
    """The support that the base declares."""
    base = unwrap(base)
    if isinstance(base, npd.Levy):  # its support is lost when it is rebuilt from its arrays
        return constraints.greater_than(base.loc)
    return base.support


def ends(base: Distribution) -> tuple[End, End]:
    """The lower and the upper end of the support."""
    base = unwrap(base)
    if hasattr(base, "_ends"):
        return base._ends
    if isinstance(base, npd.FoldedDistribution):
        return _folded(*ends(base.base_dist))
    if isinstance(base, ZeroInflatedProbs):
        low, high = ends(base.base_dist)
        return jnp.minimum(low, 0.0), high
    # The next classes declare only the support of their last transform or their first component.
    if is_plain_transform(base):
        low, high, _ = _image(base, *ends(base.base_dist))
        return low, high
    if isinstance(base, npd.MixtureGeneral):
        lows, highs = zip(*map(ends, base.component_distributions), strict=True)
        return functools.reduce(jnp.minimum, lows), functools.reduce(jnp.maximum, highs)
    if isinstance(base, npd.MixtureSameFamily):
        low, high = ends(base.component_distribution)
        if jnp.ndim(low) or jnp.ndim(high):
            low, high = jnp.broadcast_arrays(low, high)
            return low.min(axis=-1), high.max(axis=-1)
        return low, high
    return _declared_ends(support(base))


def is_plain_transform(base: Distribution) -> bool:
    """Whether it is a `TransformedDistribution` with no support of its own, unlike `LogNormal`."""
    return getattr(type(base), "support", None) is npd.TransformedDistribution.support


def intervals(base: Distribution) -> list[tuple[End, End]]:
    """Intervals whose union is the support of one distribution. A mixture's may leave gaps."""
    base = unwrap(base)
    inner = getattr(base, "base_dist", getattr(base, "base", None))
    if isinstance(base, npd.MixtureGeneral):
        return [pair for each in base.component_distributions for pair in intervals(each)]
    if isinstance(base, npd.MixtureSameFamily):
        lows, highs = map(jnp.ravel, jnp.broadcast_arrays(*ends(base.component_distribution)))
        return list(zip(lows, highs, strict=True))
    parts = [] if inner is None else intervals(inner)
    if inner is None or len(parts) == 1:
        return [ends(base)]
    if isinstance(base, npd.FoldedDistribution):
        return [_folded(*pair) for pair in parts]
    if isinstance(base, npd.TransformedDistribution):
        images = [_image(base, *pair) for pair in parts]
        return [(low, high) for low, high, _ in images]
    start, stop = ends(base)
    return [(max(a, start), min(b, stop)) for a, b in parts if a < stop and b > start]


def ends_like(base: Distribution, like: Array) -> tuple[Array, Array]:
    """The ends of the support, in the floating type of `like`."""
    low, high = ends(base)
    return jnp.asarray(low, like.dtype), jnp.asarray(high, like.dtype)


def half_open_ends(base: Distribution, like: Array) -> tuple[Array, Array]:
    """The support as an interval (low, high], so that `low` is below a least value with a mass."""
    low, high = ends_like(base, like)
    if (point := mass_at(base)) is not None:
        return jnp.where((low == point) & (low > -jnp.inf), low - 1 - jnp.abs(low), low), high
    return low - 1 if is_discrete(base) else low, high


def mass_at(base: Distribution) -> End | None:
    """The lower end of a continuous distribution that may have a mass there, as a Tweedie has."""
    return getattr(unwrap(base), "_mass_at", None)


def is_increasing(base: npd.TransformedDistribution) -> Array:
    """Where the composition of the transforms is increasing."""
    _, _, increasing = _image(base, *ends(base.base_dist))
    return increasing


def _folded(low: End, high: End) -> tuple[End, End]:
    """The range of |x| for x between `low` and `high`."""
    return jnp.maximum(0.0, jnp.maximum(low, -high)), jnp.maximum(-low, high)


def _image(base: npd.TransformedDistribution, low: End, high: End) -> tuple[End, End, Array]:
    """The image of an interval under the transforms, and where their composition is increasing."""
    increasing = jnp.asarray(True)
    for transform in base.transforms:
        if isinstance(transform, transforms.AbsTransform):
            raise ValueError(
                "the base's transforms must be monotone, but one is AbsTransform; "
                "make FoldedDistribution the last step"
            )
        domain = _declared_ends(transform.domain)
        first, second = (_transform_end(transform, end, *domain) for end in (low, high))
        keeps_order = first < second
        low, high = jnp.where(keeps_order, first, second), jnp.where(keeps_order, second, first)
        increasing = increasing == keeps_order
    return low, high, increasing


def feasible_point(base: Distribution, like: Array) -> Array:
    """Some point inside the support, at which the density and the tails have gradients."""
    base = unwrap(base)
    if isinstance(base, npd.Gumbel):  # which overflows far below its location
        return jnp.asarray(base.loc + base.scale, like.dtype)
    if is_discrete(base):
        return ends_like(base, like)[0]
    return interior_point(*ends(base)).astype(like.dtype)


def interior_point(low: End, high: End) -> Array:
    """Some point between two ends, of which either may be infinite."""
    middle = jnp.where(high == jnp.inf, low + 1 + jnp.abs(low), (low + high) / 2)
    return jnp.where(low == -jnp.inf, jnp.minimum(0, high - 1), middle)


def _declared_ends(support: constraints.Constraint) -> tuple[End, End]:
    support = getattr(support, "base_constraint", support)  # ImproperUniform wraps its own
    return getattr(support, "lower_bound", -jnp.inf), getattr(support, "upper_bound", jnp.inf)


def _transform_end(transform: transforms.Transform, end: End, low: End, high: End) -> Array:
    """`transform(end)`, where the transform's domain runs from `low` to `high`.

    At the domain's ends the derivative may be infinite, so there the result has no gradient.
    """
    end = clip(end, low, high)
    limit = lax.stop_gradient(transform(end))
    smooth = jnp.isfinite(end) & jnp.isfinite(limit)
    if not isinstance(transform, transforms.AffineTransform):
        smooth &= (end > low) & (end < high)
    return jnp.where(smooth, transform(jnp.where(smooth, end, interior_point(low, high))), limit)


def check_continuous(base: Distribution, remedy: str) -> Distribution:
    """`check_base`, which also refuses counts."""
    if is_discrete(check_base(base)):
        raise ValueError(
            f"base must be continuous, but {type(unwrap(base)).__name__} is of counts; {remedy}"
        )
    return base
