"""The beta, Student's t and Pearson III as NumPyro distributions."""

import jax.numpy as jnp
from jax import Array
from numpyro.distributions import constraints

from jgamma import stats
from jgamma._numerics.arrays import Real, zero_if_infinite
from jgamma._numerics.settings import standard_settings
from jgamma.distributions._constraints import Interval
from jgamma.distributions._family import StatsDistributionWithEntropy

_LOCATION_SCALE = {"loc": constraints.real, "scale": constraints.positive}


class Beta(StatsDistributionWithEntropy):
    """The beta distribution of `stats.beta`, with a = `concentration1`, b = `concentration0`.

    Examples
    --------
    >>> print(f"{Beta(1.0, 2000.0).log_sf(0.5):.2f}")
    -1386.29
    """

    arg_constraints = dict.fromkeys(("concentration1", "concentration0"), constraints.positive)
    reparametrized_params = list(arg_constraints)
    support = constraints.unit_interval
    _family = stats.beta

    def __init__(
        self, concentration1: Real, concentration0: Real, *, validate_args: bool | None = None
    ) -> None:
        super().__init__(concentration1, concentration0, validate_args=validate_args)

    def _into_support(self, draws: Array) -> Array:
        info = jnp.finfo(draws.dtype)
        return jnp.clip(draws, info.tiny, 1 - info.epsneg)


class StudentT(StatsDistributionWithEntropy):
    """Student's t distribution, of `stats.t`.

    Examples
    --------
    >>> print(f"{StudentT(3.0).icdf(0.975):.3f}")
    3.182
    """

    arg_constraints = {"df": constraints.positive} | _LOCATION_SCALE
    reparametrized_params = list(arg_constraints)
    support = constraints.real
    _family = stats.t
    _may_be_infinite = ("df",)

    def __init__(
        self, df: Real, loc: Real = 0.0, scale: Real = 1.0, *, validate_args: bool | None = None
    ) -> None:
        super().__init__(df, loc, scale, validate_args=validate_args)


class WithMovingEnd(StatsDistributionWithEntropy):
    """A family whose support has an end that depends on the parameters."""

    @constraints.dependent_property(is_discrete=False, event_dim=0)
    @standard_settings
    def support(self) -> constraints.Constraint:
        """The interval between the ends, of which either may be infinite."""
        return Interval(*self._dist.ends())

    @standard_settings
    def _into_support(self, draws: Array) -> Array:
        info, loc = jnp.finfo(draws.dtype), getattr(self, "loc", 0)

        def margin(end: Array) -> Array:
            """How much standardizing a point near this end rounds it."""
            end = zero_if_infinite(end)
            return 4 * info.eps * (jnp.abs(end) + jnp.abs(end - loc)) + info.tiny

        low, high = self._dist.ends()
        return jnp.clip(
            jnp.clip(draws, low + margin(low), high - margin(high)), -info.max, info.max
        )


class PearsonIII(WithMovingEnd):
    """Pearson's type III, of `stats.pearson3`, by its skewness, mean and standard deviation.

    Examples
    --------
    >>> print(f"{PearsonIII(1.0, 100.0, 30.0).icdf(0.99):.1f}")
    190.7
    """

    arg_constraints = {"skew": constraints.real} | _LOCATION_SCALE
    reparametrized_params = list(arg_constraints)
    _family = stats.pearson3

    def __init__(
        self, skew: Real, loc: Real = 0.0, scale: Real = 1.0, *, validate_args: bool | None = None
    ) -> None:
        super().__init__(skew, loc, scale, validate_args=validate_args)
