"""The Tweedie as a NumPyro distribution."""

import jax.numpy as jnp
from jax import Array
from numpyro.distributions import constraints

from jgamma import stats
from jgamma._numerics.arrays import Real
from jgamma.distributions._family import ContinuousStatsDistribution, parameter_property


class Tweedie(ContinuousStatsDistribution):
    """The Poisson sum of gammas of `stats.tweedie`. At 0, `log_prob` is the log of the mass there.

    Examples
    --------
    >>> print(f"{Tweedie(2.0, 3.0, 1.5).cdf(0.0):.3f}")
    0.390
    """

    arg_constraints = {
        "mean": constraints.positive,
        "dispersion": constraints.positive,
        "power": constraints.open_interval(1.0, 2.0),
    }
    reparametrized_params = list(arg_constraints)
    _family = stats.tweedie
    support = constraints.nonnegative
    mean = parameter_property("mean")
    _mass_at = 0.0

    def __init__(
        self, mean: Real, dispersion: Real, power: Real, *, validate_args: bool | None = None
    ) -> None:
        super().__init__(mean, dispersion, power, validate_args=validate_args)

    @property
    def mode(self) -> Array:
        """There is none to give: beside the mass at zero, the density may have many peaks."""
        raise NotImplementedError

    def _into_support(self, draws: Array) -> Array:
        return jnp.minimum(draws, jnp.finfo(draws.dtype).max)
