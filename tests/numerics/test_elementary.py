import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest

from jgamma._numerics.exponentials import expm1, exprel, exprel2, scaled_exp, series_or_exp
from jgamma._numerics.logs import divide, log1mexp, log1p, log_ratio
from jgamma.special._stirling import log_factorial, stirling_error

pytestmark = pytest.mark.optimized

SMALL = np.geomspace(1e-20, 0.99, 150)
AROUND_ZERO = np.concatenate([-SMALL, SMALL, np.linspace(-0.99, 30, 300)])


def ulps(got, exact):
    error = max(abs(mp.mpf(float(g)) / e - 1) for g, e in zip(got, exact, strict=True))
    return float(error) / np.finfo(got.dtype).eps


def exact_stirling_error(t):
    return mp.loggamma(1 / t) + (1 / t - 0.5) * mp.log(t) + 1 / t - mp.log(2 * mp.pi) / 2


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize(
    ("function", "exact", "points", "budget"),
    [
        (log1p, mp.log1p, AROUND_ZERO, 3),
        (exprel, lambda u: mp.expm1(u) / u, AROUND_ZERO, 3),
        (exprel2, lambda u: (mp.expm1(u) - u) / u**2, AROUND_ZERO, 5),
        (log1mexp, lambda x: mp.log(-mp.expm1(x)), -np.geomspace(1e-20, 60, 200), 3),
        (stirling_error, exact_stirling_error, np.geomspace(1e-16, 1e8, 200), 20),
        (log_factorial, lambda a: mp.loggamma(1 + a), np.geomspace(3, 1e15, 50), 4),
    ],
)
def test_keeps_relative_accuracy(function, exact, points, budget, dtype):
    points = points.astype(dtype)
    with mp.workdps(90):
        got = np.asarray(jax.jit(function)(points))
        assert ulps(got, [exact(mp.mpf(float(x))) for x in points]) < budget


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_log_ratio_holds_near_one_and_where_the_ratio_overflows(dtype):
    rng, info = np.random.default_rng(0), np.finfo(dtype)
    x, y = 2.0 ** rng.uniform(info.minexp + 1, info.maxexp - 1, (2, 600))
    y[:300] = x[:300] * (1 + rng.choice([-1, 1], 300) * np.geomspace(4 * info.eps, 0.5, 300))
    x, y = np.append(x, info.max).astype(dtype), np.append(y, info.tiny).astype(dtype)
    with mp.workdps(50):
        exact = [mp.log(mp.mpf(float(a)) / float(b)) for a, b in zip(x, y, strict=True)]
        assert ulps(np.asarray(log_ratio(x, y)), exact) < 3


def test_intermediate_overflow_does_not_reach_the_result():
    assert scaled_exp(1e300, -1000.0) == pytest.approx(float(1e300 * mp.exp(-1000)), 1e-15, 0)
    assert jax.grad(divide, 1)(jnp.array(1e-200), jnp.array(1e-200)) == pytest.approx(-1e200)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_the_exponentials_of_the_closed_forms_are_right_to_two_roundings(dtype):
    most = np.log(np.finfo(dtype).max) - 2
    u = np.r_[AROUND_ZERO, np.linspace(-most, most, 200), -3 * SMALL].astype(dtype)
    with mp.workdps(100):
        points = [mp.mpf(float(x)) for x in u]
        packed = [
            (mp.expm1(x) - x - x * x / 2) / x**3 if abs(x) < 1 else -mp.exp(x) for x in points
        ]
        assert ulps(jax.jit(expm1)(u), map(mp.expm1, points)) < 2
        assert ulps(jax.jit(series_or_exp)(u, u), packed) < 2
    far = np.array([-1e3, -1e30, -np.inf], dtype)
    assert (expm1(far) == -1).all()
    assert (series_or_exp(far, far) == 0).all()
