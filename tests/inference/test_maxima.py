"""Where a likelihood has several maxima, a fit reports the highest."""

import numpy as np
import pytest
import scipy.optimize
import scipy.stats

from jgamma import garma, mle
from tests.garma import brute_force


@pytest.mark.slow
def test_a_t_with_a_fixed_scale_goes_to_the_tightest_cluster():
    x = np.r_[-9, -8, -7, -6, -3, 0, 1, 2, 10 + np.arange(4) / 100]
    fit = mle.fit("t", x, fixed={"df": 2, "scale": 0.3})
    grid = np.linspace(-10, 11, 21_001)
    totals = scipy.stats.t.logpdf(x[:, None], 2, grid, 0.3).sum(axis=0)
    assert fit.params["loc"] == pytest.approx(grid[totals.argmax()], abs=1e-3)


@pytest.mark.slow
def test_a_garma_with_an_outlier_is_as_high_as_any_point_of_its_profile():
    rng = np.random.default_rng(2)
    y = rng.gamma(20, 1 / 20, 60)
    y[rng.integers(60)] *= 1000

    def profile(ma):
        def loss(v):
            return -brute_force.log_likelihood(y, np.full(60, v[0]), [], [ma], np.exp(v[1]), "log")

        return -scipy.optimize.minimize(loss, [1.0, 0.0], method="Nelder-Mead").fun

    highest = max(map(profile, np.linspace(-0.98, 0.98, 15)))
    assert garma.Model((0, 1)).fit(y).log_likelihood > highest - 1e-6
