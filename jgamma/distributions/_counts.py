"""The Poisson and the negative binomial as NumPyro distributions."""

import jax.numpy as jnp
from jax import Array
from numpyro.distributions import constraints
from numpyro.distributions.util import lazy_property

from jgamma import stats
from jgamma._numerics.arrays import Real
from jgamma.distributions._family import StatsDistribution, parameter_property


def as_counts(draws: Array) -> Array:
    """Whole numbers as integers, with -1 for NaN as in `jax.random.poisson`."""
    return jnp.where(jnp.isnan(draws), -1, draws).astype(int)


class DiscreteStatsDistribution(StatsDistribution):
    """A family on 0, 1, 2, ... Its draws are integers, as those of NumPyro's own are."""

    support = constraints.nonnegative_integer

    def _into_support(self, draws: Array) -> Array:
        return as_counts(draws)


class Poisson(DiscreteStatsDistribution):
    """The Poisson distribution of `stats.poisson`. Under a log link, pass `log_rate`.

    Examples
    --------
    >>> print(f"{Poisson(3.5).log_sf(400):.0f}")
    -1508
    """

    arg_constraints = {"rate": constraints.nonnegative}
    _family = stats.poisson

    def __init__(
        self,
        rate: Real | None = None,
        *,
        log_rate: Real | None = None,
        validate_args: bool | None = None,
    ) -> None:
        super().__init__(self._mean_as_held("rate", rate, log_rate), validate_args=validate_args)


class PoissonByLog(Poisson):
    """What `Poisson` makes when it is given `log_rate`."""

    arg_constraints = {"log_rate": constraints.less_than(jnp.inf)}
    _keywords = _may_be_infinite = ("log_rate",)

    @lazy_property
    def rate(self) -> Array:
        """The mean."""
        return jnp.exp(self.log_rate)


class NegativeBinomial(DiscreteStatsDistribution):
    """The negative binomial of `stats.negbinom`, with the variance mean + mean^2/concentration.

    It has the parameters of NumPyro's `NegativeBinomial2`, not those of its `NegativeBinomial`.
    Under a log link, pass `log_mean` and `concentration`.

    Examples
    --------
    >>> print(NegativeBinomial(3.5, 2.0).icdf(0.5))
    3.0
    """

    arg_constraints = {"mean": constraints.nonnegative, "concentration": constraints.positive}
    _family = stats.negbinom
    _may_be_infinite: tuple[str, ...] = ("concentration",)
    mean = parameter_property("mean")

    def __init__(
        self,
        mean: Real | None = None,
        concentration: Real | None = None,
        *,
        log_mean: Real | None = None,
        validate_args: bool | None = None,
    ) -> None:
        if concentration is None:
            raise TypeError(
                "concentration is missing; beside log_mean, give it by keyword, as concentration="
            )
        mean = self._mean_as_held("mean", mean, log_mean)
        super().__init__(mean, concentration, validate_args=validate_args)


class NegativeBinomialByLog(NegativeBinomial):
    """What `NegativeBinomial` makes when it is given `log_mean`."""

    arg_constraints = {
        "log_mean": constraints.less_than(jnp.inf),
        "concentration": constraints.positive,
    }
    _keywords = ("log_mean", "shape")
    _may_be_infinite = tuple(arg_constraints)

    @lazy_property
    def mean(self) -> Array:
        """The mean."""
        return self._call("mean")
