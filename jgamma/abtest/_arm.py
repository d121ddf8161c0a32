"""The prior or posterior of one arm: a gamma for a rate, or a beta for a probability."""

from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import jax.numpy as jnp
from jax import Array

from jgamma._numerics.arrays import Real, as_floats, pure
from jgamma._numerics.labelled import check_pairing
from jgamma._numerics.logs import log
from jgamma.abtest._coordinates import LogitArm
from jgamma.abtest._interval import credible_interval, interval_from_quantiles
from jgamma.special._betainc.coords import BetaCoords
from jgamma.special._betainc.quantile import quantile
from jgamma.stats import beta, gamma
from jgamma.stats._kinds import GammaDist

if TYPE_CHECKING:
    from numpyro.distributions import Distribution


class Arm(NamedTuple):
    """A gamma distribution for an arm's rate of events. It is a pytree, and its fields broadcast.

    Attributes
    ----------
    shape : array_like
        The prior's shape plus the events observed.
    rate : array_like
        The prior's rate plus the exposure observed. It is 0 in Jeffreys's prior, ``Arm(0.5, 0)``.

    Examples
    --------
    >>> arm = Arm(1, 2).update(events=24, exposure=8)
    >>> print(arm.shape, arm.rate, arm.mean)
    25.0 10.0 2.5
    """

    shape: Real
    rate: Real

    def update(self, events: Real, exposure: Real) -> "Arm":
        """The posterior, after a count of events in some exposure; NaN if either is negative.

        For waiting times, the events are those that ended, and the exposure is all time waited.
        """
        return Arm(*_update(*self, events, exposure))

    @property
    def mean(self) -> Array:
        """The mean of the rate of events, ``shape/rate``."""
        return gamma.mean(*self)

    def interval(self, level: Real = 0.95, method: str = "equal-tailed") -> tuple[Array, Array]:
        """A credible interval (low, high) for the rate of events: "equal-tailed" or "hdi"."""
        return _interval(*self, level, method)

    def predictive(self, exposure: Real) -> "Distribution":
        """The `distributions.NegativeBinomial` of the events in this much future exposure."""
        from jgamma.distributions import NegativeBinomial

        shape, rate, exposure = jnp.broadcast_arrays(*as_floats(*self, exposure))
        return NegativeBinomial(gamma.mean(shape, rate) * exposure, shape)


class BetaArm(NamedTuple):
    """A beta distribution for an arm's probability of conversion. It works wherever `Arm` does.

    Attributes
    ----------
    a, b : array_like
        The prior's shapes plus the successes, and plus the failures.

    Examples
    --------
    >>> arm = BetaArm(1, 1).update(successes=24, trials=98)
    >>> print(arm.a, arm.b, arm.mean)
    25.0 75.0 0.25
    """

    a: Real
    b: Real

    def update(self, successes: Real, trials: Real) -> "BetaArm":
        """The posterior, after these successes; NaN unless they are from 0 to `trials`."""
        return BetaArm(*_update_beta(*self, successes, trials))

    @property
    def mean(self) -> Array:
        """The mean of the probability, ``a/(a + b)``."""
        return beta.mean(*self)

    def interval(self, level: Real = 0.95, method: str = "equal-tailed") -> tuple[Array, Array]:
        """A credible interval (low, high) for the probability: "equal-tailed" or "hdi"."""
        return _beta_interval(*self, level, method)

    def predictive(self, exposure: Real) -> "Distribution":
        """NumPyro's beta-binomial distribution of the successes in this many future trials."""
        from jgamma.abtest._predictive import BetaBinomial

        return BetaBinomial(*as_floats(*self), jnp.asarray(exposure))


AnyArm: TypeAlias = Arm | BetaArm
KINDS: dict[str, type[AnyArm]] = {"rate": Arm, "conversion": BetaArm}


def parameters(**arms: Any) -> Any:
    """The arms' common kind, "rate" or "conversion", followed by the two parameters of each."""
    for name, arm in arms.items():
        if not isinstance(arm, AnyArm):
            raise TypeError(
                f"{name} must be an Arm(shape, rate) or a BetaArm(a, b), not {type(arm).__name__}"
            )
    kinds = [kind for kind, cls in KINDS.items() if any(isinstance(a, cls) for a in arms.values())]
    if len(kinds) > 1:
        found = ", ".join(f"{name} is of type {type(arm).__name__}" for name, arm in arms.items())
        raise TypeError(f"the arms must all be Arm or all be BetaArm, but {found}")
    check_pairing({f"{n}.{f}": x for n, arm in arms.items() for f, x in arm._asdict().items()})
    return kinds[0], *(value for arm in arms.values() for value in arm)


def pair_parameters(**arms: Any) -> tuple[str, Real, Real, Real, Real]:
    """`parameters` of two arms, with the length of the result known to the type checker."""
    return parameters(**arms)


@pure
def _update(shape: Any, rate: Any, events: Any, exposure: Any) -> tuple[Array, Array]:
    valid = (shape >= 0) & (rate >= 0) & (events >= 0) & (exposure >= 0)
    return jnp.where(valid, shape + events, jnp.nan), jnp.where(valid, rate + exposure, jnp.nan)


@pure
def _interval(shape: Any, rate: Any, level: Any, method: str) -> tuple[Array, Array]:
    return credible_interval(lambda shape: GammaDist(shape, rate), shape, jnp.inf, level, method)


@pure
def _update_beta(a: Any, b: Any, successes: Any, trials: Any) -> tuple[Array, Array]:
    return _update(a, b, successes, trials - successes)


@pure
def _beta_interval(a: Any, b: Any, level: Any, method: str) -> tuple[Array, Array]:
    a, b, level = jnp.broadcast_arrays(a, b, level)
    valid, arm = LogitArm.of(a.ravel(), b.ravel())

    def with_density(log_p: Array, upper: Array) -> tuple[Array, Array]:
        u = quantile(*arm, log_p, upper)
        log_density = arm.log_density(u) - arm.log_jacobian(u) - log(arm.unit)
        return jnp.minimum(BetaCoords.at(*arm, u).x, 1), log_density

    valid = valid.reshape(a.shape)
    return interval_from_quantiles(with_density, valid, level.ravel(), method, support=(0, 1))
