"""The GEV, the generalized Pareto, the log-logistic and the Gompertz as NumPyro distributions."""

import jax
import jax.numpy as jnp
from jax import Array
from numpyro.distributions import constraints

from jgamma import stats
from jgamma._numerics.arrays import Real
from jgamma.distributions._continuous import WithMovingEnd
from jgamma.distributions._family import StatsDistributionWithEntropy


class GeneralizedExtremeValue(WithMovingEnd):
    """The distribution of `stats.gev`. `concentration` is its shape: a heavy tail if positive.

    Examples
    --------
    >>> print(f"{GeneralizedExtremeValue(0.2, 100.0, 30.0).icdf(0.99):.1f}")
    326.4
    """

    arg_constraints = {
        "concentration": constraints.real,
        "loc": constraints.real,
        "scale": constraints.positive,
    }
    reparametrized_params = list(arg_constraints)
    _family = stats.gev

    def __init__(
        self,
        concentration: Real,
        loc: Real = 0.0,
        scale: Real = 1.0,
        *,
        validate_args: bool | None = None,
    ) -> None:
        super().__init__(concentration, loc, scale, validate_args=validate_args)


class GeneralizedPareto(WithMovingEnd):
    """The distribution of `stats.gpd`. `concentration` is its shape: a heavy tail if positive.

    Examples
    --------
    >>> print(f"{GeneralizedPareto(0.5, 2.0).sf(4.0):.2f}")
    0.25
    """

    arg_constraints = {"concentration": constraints.real, "scale": constraints.positive}
    reparametrized_params = list(arg_constraints)
    _family = stats.gpd

    def __init__(
        self, concentration: Real, scale: Real = 1.0, *, validate_args: bool | None = None
    ) -> None:
        super().__init__(concentration, scale, validate_args=validate_args)


class LogLogistic(StatsDistributionWithEntropy):
    """The distribution of `stats.loglogistic`. `concentration` is its shape.

    Examples
    --------
    >>> print(f"{LogLogistic(2.0, 1.0).cdf(3.0):.2f}")
    0.90
    """

    arg_constraints = {"concentration": constraints.positive, "scale": constraints.positive}
    reparametrized_params = list(arg_constraints)
    _family = stats.loglogistic
    support = constraints.positive

    def __init__(
        self, concentration: Real, scale: Real = 1.0, *, validate_args: bool | None = None
    ) -> None:
        super().__init__(concentration, scale, validate_args=validate_args)


class Gompertz(StatsDistributionWithEntropy):
    """The distribution of `stats.gompertz`, whose hazard is ``rate exp(concentration x)``.

    NumPyro's class of this name gives the same two names other meanings. With a negative
    `concentration`, those who never fail are drawn as infinity.

    Examples
    --------
    >>> print(f"{Gompertz(-1.0, 1.0).sf(100.0):.3f}")
    0.368
    """

    arg_constraints = {"concentration": constraints.real, "rate": constraints.positive}
    reparametrized_params = list(arg_constraints)
    _family = stats.gompertz
    support = constraints.positive

    def __init__(
        self, concentration: Real, rate: Real, *, validate_args: bool | None = None
    ) -> None:
        super().__init__(concentration, rate, validate_args=validate_args)

    @jax.jit
    def _log_tails(self, x: Array) -> tuple[Array, Array]:
        """An interval that is open above holds those who never fail."""
        (log_cdf, log_sf), is_open = super()._log_tails(x), x == jnp.inf
        return jnp.where(is_open, 0, log_cdf), jnp.where(is_open, -jnp.inf, log_sf)

    def _into_support(self, draws: Array) -> Array:
        return jnp.maximum(draws, jnp.finfo(draws.dtype).tiny)
