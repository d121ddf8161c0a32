"""The gamma GARMA as a NumPyro distribution."""

import jax.numpy as jnp
from jax import Array
from numpyro.distributions import Distribution, constraints
from numpyro.distributions.util import promote_shapes

from jgamma._arma import GAPS, gaps_at_trace_time, named_link
from jgamma._numerics.arrays import Real, as_floats, check_choice
from jgamma.garma import _pure


class GammaGarma(Distribution):
    """A whole series, with the likelihood of `garma.log_likelihood`. NaN in the value is missing.

    Parameters
    ----------
    baseline : array_like, (..., n)
        On the scale of the link. Its last axis is the event.
    ar, ma : array_like, (..., p) and (..., q)
        The coefficients. Either may be empty. `stationary_ar` and `invertible_ma` make them from
        priors on (-1, 1).
    concentration : array_like, (...)
        The gamma's shape.
    link : {"identity", "log", "inverse"}
    gaps : {"marginalize", "skip"}
        As for `garma.log_likelihood`.

    Examples
    --------
    >>> series = GammaGarma([9, 10, 11], [0.5, -0.15], [0.3], 50)
    >>> print(f"{series.log_prob([10, 11, 12]):.4f}")
    -4.4398
    """

    arg_constraints = {
        "baseline": constraints.real_vector,
        "ar": constraints.real_vector,
        "ma": constraints.real_vector,
        "concentration": constraints.positive,
    }
    reparametrized_params = list(arg_constraints)
    support = constraints.independent(constraints.positive, 1)
    pytree_aux_fields = ("link", "gaps")

    def __init__(
        self,
        baseline: Real,
        ar: Real,
        ma: Real,
        concentration: Real,
        link: str = "identity",
        *,
        gaps: str = "marginalize",
        validate_args: bool | None = None,
    ) -> None:
        named_link(link)
        check_choice("gaps", gaps, GAPS)
        self.link, self.gaps = link, gaps
        *vectors, shape, batch_shape = _pure.read_parameters(baseline, ar, ma, concentration)
        # NumPyro's `scan` stacks each array along a new first axis, so they need a common rank.
        self.baseline, self.ar, self.ma = (
            promote_shapes(vector, shape=(*batch_shape, 1))[0] for vector in vectors
        )
        (self.concentration,) = promote_shapes(shape, shape=batch_shape)
        super().__init__(batch_shape, self.baseline.shape[-1:], validate_args=validate_args)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        """Series from `garma.simulate`."""
        # Unlike `batch_shape`, the arrays' own shapes follow `vmap`.
        size = (*sample_shape, *_pure.read_parameters(*self._recursion, self.concentration)[-1])
        return _pure.simulate(key, *self._recursion, self.concentration, self.link, size=size)

    def log_prob(self, value: Real) -> Array:
        """The log-likelihood of each series."""
        # Look for gaps before converting the value: under `jit` the converted array is traced.
        gaps = "skip" if gaps_at_trace_time(self.gaps, value) == "skip" else self.gaps
        value, _ = as_floats(value, self.concentration)
        if self._validate_args:
            self._validate_sample(jnp.where(jnp.isnan(value), 1, value))
        return _pure.log_likelihood(
            value, *self._recursion, self.concentration, self.link, gaps=gaps
        )

    def conditional_mean(self, value: Real) -> Array:
        """The mean of each value given those before it."""
        return _pure.conditional_mean(value, *self._recursion, self.link)

    @property
    def _recursion(self) -> tuple[Array, Array, Array]:
        return self.baseline, self.ar, self.ma
