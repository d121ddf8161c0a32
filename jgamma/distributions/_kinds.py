"""The gamma kinds as NumPyro distributions."""

import jax.numpy as jnp
from jax import Array
from numpyro.distributions import constraints
from numpyro.distributions.util import lazy_property

from jgamma import stats
from jgamma._numerics.arrays import Real
from jgamma.distributions._constraints import nonzero
from jgamma.distributions._family import StatsDistributionWithEntropy


class GammaKind(StatsDistributionWithEntropy):
    """A family that is a monotone function of a gamma variable."""

    support = constraints.positive


class Gamma(GammaKind):
    """The gamma distribution of `stats.gamma`; `concentration` is its shape.

    Examples
    --------
    >>> print(f"{Gamma(2.0, 1.0).log_sf(50.0):.3f}")
    -46.068
    """

    arg_constraints = {"concentration": constraints.positive, "rate": constraints.positive}
    reparametrized_params = list(arg_constraints)
    _family = stats.gamma

    def __init__(
        self, concentration: Real, rate: Real = 1.0, *, validate_args: bool | None = None
    ) -> None:
        super().__init__(concentration, rate, validate_args=validate_args)


class MeanGamma(GammaKind):
    """The gamma distribution with mean `mu`, of `stats.meangamma`.

    Under a log link, pass the linear predictor as `log_mu`, which is quicker.

    Examples
    --------
    >>> print(MeanGamma(4.0, 3.0).variance)
    2.25
    >>> print(MeanGamma(4.0, log_mu=0.0).variance)
    0.25
    """

    arg_constraints = {"concentration": constraints.positive, "mu": constraints.positive}
    reparametrized_params = list(arg_constraints)
    _family = stats.meangamma

    def __init__(
        self,
        concentration: Real,
        mu: Real | None = None,
        *,
        log_mu: Real | None = None,
        validate_args: bool | None = None,
    ) -> None:
        mu = concentration if mu is None and log_mu is None else mu
        mean = self._mean_as_held("mu", mu, log_mu)
        super().__init__(concentration, mean, validate_args=validate_args)


class MeanGammaByLog(MeanGamma):
    """What `MeanGamma` makes when it is given `log_mu`."""

    arg_constraints = {"concentration": constraints.positive, "log_mu": constraints.real}
    reparametrized_params = list(arg_constraints)
    _keywords = ("shape", "log_mu")

    @lazy_property
    def mu(self) -> Array:
        """The mean."""
        return jnp.exp(self.log_mu)


class GeneralizedGamma(GammaKind):
    """Stacy's generalized gamma, of `stats.gengamma`. The power may be negative.

    Examples
    --------
    >>> print(f"{GeneralizedGamma(2.0, 1.5, 3.0).icdf(0.5):.3f}")
    3.853
    """

    arg_constraints = {
        "scale": constraints.positive,
        "power": nonzero,
        "concentration": constraints.positive,
    }
    reparametrized_params = list(arg_constraints)
    _family = stats.gengamma

    def __init__(
        self, scale: Real, power: Real, concentration: Real, *, validate_args: bool | None = None
    ) -> None:
        super().__init__(scale, power, concentration, validate_args=validate_args)


class PrenticeGamma(GammaKind):
    """Prentice's generalized gamma, of `stats.prentice`: the form to put priors on.

    Examples
    --------
    >>> print(f"{PrenticeGamma(0.0, 1.0, 0.0).cdf(1.0):.3f}")
    0.500
    """

    arg_constraints = {"mu": constraints.real, "sigma": constraints.positive, "q": constraints.real}
    reparametrized_params = list(arg_constraints)
    _family = stats.prentice

    def __init__(
        self, mu: Real, sigma: Real, q: Real, *, validate_args: bool | None = None
    ) -> None:
        super().__init__(mu, sigma, q, validate_args=validate_args)
