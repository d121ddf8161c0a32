"""A finite likelihood has a finite gradient, and the unused side of a `where` adds nothing to it.

The points are close enough to find the narrow bands in which a derivative overflows and its
function does not.
"""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as npd
import pytest
import scipy.stats

from jgamma import distributions, stats, survival
from jgamma.distributions import Censored, IntervalCensored, Truncated

SHAPES, SCALES = [0.05, 1, 30, 1e4], [1e-3, 1, 300]
PRENTICE = [[0, 7], [0.02, 0.1, 5], [-3, 0, 1, 10]]
GRIDS = {
    "prentice": PRENTICE,
    "gengamma": [SCALES, [-5, 0.5, 8], SHAPES],
    "meangamma": [SHAPES, SCALES],
    "gamma": [SHAPES, SCALES],
    "gammaratio": [SHAPES, SCALES, SHAPES[:2], [1]],
    "beta": [SHAPES, SHAPES],
    "t": [[*SHAPES, np.inf], [5], SCALES],
    "pearson3": [[-3, 0, 1], [5], SCALES],
    "poisson": [SCALES],
    "negbinom": [SCALES, SHAPES],
    "gin": [[1.5, 30], [-3, 2], SCALES],
    "truncgin": [[1.5, 30], [-3, 2], SCALES],
}


def points(dtype, whole=False):
    info = np.finfo(dtype)
    logs = np.linspace(np.log(info.tiny) + 1, np.log(info.max) - 1, 3000)
    x = np.exp(np.r_[logs, np.linspace(-20, 20, 2000)])
    return np.r_[np.floor(x) if whole else x, -x[::3], 0].astype(dtype)


def assert_finite_gradients(function, grid, x):
    @jax.jit
    def sweep(*args):
        value, backwards = jax.vjp(function, *args)
        return value, *(jnp.stack(backwards(jnp.full_like(value, used))) for used in (1, 0))

    for params in itertools.product(*grid):
        value, used, unused = map(np.asarray, sweep(x, *(np.full_like(x, p) for p in params)))
        assert np.isfinite(used[1:, np.isfinite(value)]).all(), params
        assert not unused[1:, ~np.isnan(value)].any(), params


@pytest.mark.parametrize(
    ("name", "dtype"),
    [
        ("prentice", np.float32),
        pytest.param("prentice", np.float64, marks=pytest.mark.slow),
        *(pytest.param(name, np.float32, marks=pytest.mark.slow) for name in list(GRIDS)[1:]),
    ],
)
def test_a_family_under_the_users_own_where(name, dtype):
    family = getattr(stats, name)
    is_count, x = hasattr(family, "pmf"), points(dtype, hasattr(family, "pmf"))
    log_density = family.logpmf if is_count else family.logpdf

    def likelihood(x, *params):
        kind = jnp.arange(len(x)) % 3
        tail = jnp.where(kind == 1, family.logsf(x, *params), family.logcdf(x, *params))
        return jnp.where(kind == 0, log_density(x, *params), tail)

    assert_finite_gradients(likelihood, GRIDS[name], x)


WRAPPERS = {
    "censored": lambda base, x: Censored(base, right=np.arange(len(x)) % 2).log_prob(x),
    "interval": lambda base, x: IntervalCensored(base).log_prob(jnp.stack([x / 2, x], -1)),
    "entry": lambda base, x: Censored(Truncated(base, low=x / 2), right=True).log_prob(x),
}


@pytest.mark.parametrize(
    ("wrapper", "base", "grid"),
    [
        pytest.param("censored", distributions.PrenticeGamma, PRENTICE, marks=pytest.mark.slow),
        ("censored", npd.Weibull, [SCALES, [0.3, 12]]),
        ("censored", npd.Gompertz, [SHAPES, SCALES]),
        ("censored", npd.Gumbel, [[5], SCALES]),
        pytest.param("interval", distributions.PrenticeGamma, PRENTICE, marks=pytest.mark.slow),
        # Every wrapper sums the two halves of an inverse normal as this one does.
        pytest.param(
            "interval", distributions.GeneralizedInverseNormal, GRIDS["gin"], marks=pytest.mark.slow
        ),
        pytest.param("entry", npd.Weibull, [SCALES, [0.3, 12]], marks=pytest.mark.slow),
    ],
)
def test_a_wrapper(wrapper, base, grid):
    x = points(np.float32)
    assert_finite_gradients(lambda x, *p: WRAPPERS[wrapper](base(*p), x), grid, x[x > 0])


@pytest.mark.slow
def test_the_pure_survival_likelihood():
    def likelihood(time, *params):
        return survival.pointwise_log_likelihood(time, *params, event=np.arange(len(time)) % 2)

    x = points(np.float32)
    assert_finite_gradients(likelihood, PRENTICE, x[x > 0])


@pytest.mark.slow
def test_a_hazard_that_overflows_or_underflows():
    assert_finite_gradients(stats.prentice.hazard, PRENTICE, points(np.float32))


@pytest.mark.slow
def test_a_row_that_is_sure_to_survive_has_no_derivative():
    time = np.exp(np.linspace(680, 720, 401) / -30)

    def total(sigma):
        return Censored(distributions.PrenticeGamma(0.0, sigma, -3.0), right=True).log_prob(time)

    assert jax.grad(lambda sigma: total(sigma).sum())(0.1) == 0


def test_a_density_that_starts_level_but_for_rounding():
    # 0.1 * 10 is 1 once rounded, and more if the product is fused with a subtraction.
    expected = scipy.stats.gengamma.logpdf(1e-300, 0.01, 100, scale=100**0.01)
    assert stats.prentice.logpdf(0.0, 0.0, 0.1, 10.0) == pytest.approx(expected)
