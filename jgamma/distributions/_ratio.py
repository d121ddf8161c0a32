"""The ratio of two gammas as a NumPyro distribution."""

from numpyro.distributions import constraints

from jgamma import stats
from jgamma._numerics.arrays import Real
from jgamma.distributions._family import ContinuousStatsDistribution


class GammaRatio(ContinuousStatsDistribution):
    """The ratio A/B of two independent gamma variables, of `stats.gammaratio`.

    Examples
    --------
    >>> print(f"{GammaRatio(25, 10, 40, 14).cdf(1.0):.4f}")
    0.7067
    """

    arg_constraints = dict.fromkeys(
        ("shape_a", "rate_a", "shape_b", "rate_b"), constraints.positive
    )
    reparametrized_params = list(arg_constraints)
    support = constraints.positive
    _family = stats.gammaratio

    def __init__(
        self,
        shape_a: Real,
        rate_a: Real,
        shape_b: Real,
        rate_b: Real,
        *,
        validate_args: bool | None = None,
    ) -> None:
        super().__init__(shape_a, rate_a, shape_b, rate_b, validate_args=validate_args)
