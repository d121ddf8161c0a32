"""Pure functions keep masks, and do not pair by position what names or labels keep apart."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from jgamma import abtest, distributions, garma, mle, stats

RAIN = xr.DataArray(np.full((2, 2), 50.0), dims=("lat", "lon"))
SHAPE = xr.DataArray([1.0, 5.0], dims="lat")


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.int16])
def test_a_masked_value_is_missing(dtype):
    x = np.ma.masked_equal(np.array([1, 9999], dtype), 9999)
    assert_allclose(stats.gamma.logpdf(x, 2.0), [-1, np.nan], rtol=1e-6)
    assert_allclose(stats.gamma.logpdf([x, x], 2.0), [[-1, np.nan]] * 2, rtol=1e-6)
    assert stats.gamma.logpdf(x, np.float32(2)).dtype == (dtype if dtype != np.int16 else float)


def test_maximize_sees_a_masked_value_as_nan():
    def log_likelihood(mean, x):
        return -(jnp.where(jnp.isnan(x), 0, x - mean) ** 2).sum()

    x = np.ma.masked_equal([1.0, 3.0, 9999.0], 9999.0)
    assert mle.maximize(log_likelihood, 0.0, x).params == pytest.approx(2)


@pytest.mark.parametrize(
    "call",
    [
        lambda: stats.gamma.cdf(RAIN, SHAPE, 0.02),
        lambda: stats.gamma.cdf(RAIN, RAIN.T),
        lambda: distributions.Gamma(SHAPE, RAIN),
        lambda: abtest.prob_greater(abtest.Arm(RAIN, 1), abtest.Arm(SHAPE, 1)),
        lambda: mle.maximize(lambda m, a, b: -((a * b - m) ** 2).sum(), 0.0, RAIN, SHAPE),
    ],
)
def test_named_dimensions_are_not_paired_by_position(call):
    with pytest.raises(ValueError, match=r"'lon'.*apply_ufunc"):
        call()


def test_the_remedies_pair_them_by_name():
    by_name = xr.apply_ufunc(lambda *a: np.asarray(stats.gamma.cdf(*a, 0.02)), RAIN, SHAPE)
    assert_allclose(by_name[0], 1 - np.exp(-1))
    assert_allclose(stats.gamma.cdf(*xr.broadcast(RAIN, SHAPE), 0.02), by_name)


def test_labels_in_another_order_are_refused():
    x = pd.Series([1.0, 2.0], ["a", "b"])
    with pytest.raises(ValueError, match="different order"):
        stats.gamma.cdf(x, x[::-1])


def test_a_series_has_time_last_and_its_batch_before():
    y = xr.DataArray([[1.0, 2.0], [3.0, 4.0]], dims=("lat", "time"))
    expected = garma.log_likelihood(y.values, 2, [0.5], [], SHAPE.values)
    assert_allclose(garma.log_likelihood(y, 2, [0.5], [], SHAPE), expected)
    with pytest.raises(ValueError, match="time must be the last"):
        garma.log_likelihood(y.T, 2, [0.5], [], SHAPE)
