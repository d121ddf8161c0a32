"""The parabolic cylinder function of negative order."""

import jax.numpy as jnp
from jax import Array

from jgamma._numerics.arrays import Real, as_floats, is_positive, pure
from jgamma._numerics.logs import log
from jgamma.special._pbdv.half import log_integral
from jgamma.special._stirling import log_factorial


@pure
def log_pbdv(v: Real, x: Real) -> Array:
    """The log of the parabolic cylinder function D_v(x), also where D overflows or underflows.

    ``D_v(x) = exp(-x^2/4)/Gamma(-v) times the integral of t^(-v-1) exp(-x t - t^2/2) over t > 0``

    Parameters
    ----------
    v : array_like
        The order, v < 0, for which D is positive. Other orders give NaN.
    x : array_like
        The argument, any real number.

    Examples
    --------
    >>> print(f"{log_pbdv(-1.0, 50.0):.2f}")
    -628.91
    """
    v, x = as_floats(v, x)
    valid, inside = is_positive(-v), x * x < jnp.inf
    shape, tilt = jnp.where(valid, -v, 1), jnp.where(inside, -x, 0)
    t, log_relative = log_integral(shape, tilt)
    exponent = t * (tilt - t / 2) - (tilt / 2) ** 2
    value = exponent + log_relative + (shape * log(t) - log_factorial(shape))
    return jnp.where(valid, jnp.where(inside, value, -jnp.sign(x) * jnp.inf), jnp.nan)
