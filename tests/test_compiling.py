"""What is compiled again."""

import logging

import jax
import numpy as np
import pytest

from jgamma import dkr, garma, mle, stats, survival


def fit_column(y):
    return mle.fit(stats.gamma, y)


def fit_series(y):
    return garma.Model((1, 0)).fit(y).residuals()


def fit_regression(y):
    return (
        survival.Model(mu="x")
        .fit({"t": y, "x": y[::-1], "e": y < 5}, "t", "e")
        .survival(y, {"x": [1]})
    )


def fit_river(y):
    return dkr.Model(1, max_lag=20).fit(y + np.roll(y, 1), y**2).predict(y)


@pytest.mark.parametrize(
    "fit",
    [fit_column, fit_series, fit_regression, pytest.param(fit_river, marks=pytest.mark.slow)],
)
@pytest.mark.filterwarnings("ignore::jgamma.mle.ConvergenceWarning")
def test_new_data_of_a_nearby_size_compiles_nothing(fit, caplog):
    rng = np.random.default_rng(0)
    fit(rng.gamma(3, size=700))
    with jax.log_compiles(), caplog.at_level(logging.WARNING):
        fit(rng.gamma(3, size=700))
        fit(rng.gamma(4, size=630))
        assert "Compiling" not in caplog.text
        jax.jit(lambda x: x)(1.0)
        assert "Compiling" in caplog.text
