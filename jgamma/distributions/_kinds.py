"""The gamma kinds as NumPyro distributions."""

from numpyro.distributions import constraints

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

    Examples
    --------
    >>> print(MeanGamma(4.0, 3.0).variance)
    2.25
    """

    arg_constraints = {"concentration": constraints.positive, "mu": constraints.positive}
    reparametrized_params = list(arg_constraints)
    _family = stats.meangamma

    def __init__(
        self, concentration: Real, mu: Real | None = None, *, validate_args: bool | None = None
    ) -> None:
        mean = concentration if mu is None else mu
        super().__init__(concentration, mean, validate_args=validate_args)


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
