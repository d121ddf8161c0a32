"""The Poisson and the negative binomial as NumPyro distributions."""

import jax.numpy as jnp
from jax import Array
from numpyro.distributions import constraints

from jgamma import stats
from jgamma._numerics.arrays import Real
from jgamma.distributions._family import StatsDistribution


def as_counts(draws: Array) -> Array:
    """Whole numbers as integers, with -1 for NaN as in `jax.random.poisson`."""
    return jnp.where(jnp.isnan(draws), -1, draws).astype(int)


class DiscreteStatsDistribution(StatsDistribution):
    """A family on 0, 1, 2, ... Its draws are integers, as those of NumPyro's own are."""

    support = constraints.nonnegative_integer

    def _into_support(self, draws: Array) -> Array:
        return as_counts(draws)


class Poisson(DiscreteStatsDistribution):
    """The Poisson distribution of `stats.poisson`.

    Examples
    --------
    >>> print(f"{Poisson(3.5).log_sf(400):.0f}")
    -1508
    """

    arg_constraints = {"rate": constraints.nonnegative}
    _family = stats.poisson

    def __init__(self, rate: Real, *, validate_args: bool | None = None) -> None:
        super().__init__(rate, validate_args=validate_args)


class NegativeBinomial(DiscreteStatsDistribution):
    """The negative binomial of `stats.negbinom`, with the variance mean + mean^2/concentration.

    It has the parameters of NumPyro's `NegativeBinomial2`, not those of its `NegativeBinomial`.

    Examples
    --------
    >>> print(NegativeBinomial(3.5, 2.0).icdf(0.5))
    3.0
    """

    arg_constraints = {"mean": constraints.nonnegative, "concentration": constraints.positive}
    _family = stats.negbinom
    _may_be_infinite = "concentration"

    def __init__(
        self, mean: Real, concentration: Real, *, validate_args: bool | None = None
    ) -> None:
        super().__init__(mean, concentration, validate_args=validate_args)

    @property
    def mean(self) -> Array:
        """The parameter of that name, in the batch's shape."""
        return jnp.broadcast_to(vars(self)["mean"], self._array_shape)

    @mean.setter
    def mean(self, value: Array) -> None:
        self.__dict__["mean"] = value
