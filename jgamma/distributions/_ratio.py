"""The ratio of two gammas as a NumPyro distribution."""

import jax
from jax import Array
from numpyro.distributions import constraints

from jgamma import stats
from jgamma._numerics.arrays import Real, as_floats
from jgamma.distributions._family import Family
from jgamma.stats._ratio import RatioDist


class GammaRatio(Family):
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

    @jax.jit
    def _log_tails(self, x: Array) -> tuple[Array, Array]:
        x, *params = as_floats(x, *self._params)
        return RatioDist(*params).log_tails(x)

    @jax.jit
    def _quantile_of_log(self, log_p: Array, upper: Array) -> Array:
        log_p, *params = as_floats(log_p, *self._params)
        return RatioDist(*params).quantile_of_log(log_p, upper)
