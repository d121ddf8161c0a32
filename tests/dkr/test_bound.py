"""The bounded form cannot release more than `ceiling` times the water that came in."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from jgamma import datasets, dkr

STEPS, TRIALS = 150, 400


def random_params(model, inputs, rng):
    """Each positive one over some twelve powers of ten, and the others as far out."""
    layout = model._structure(inputs, 2, snow=True).layout
    vector = rng.normal(0, rng.choice([0.3, 3, 30]), layout.size)
    params = layout.split(
        np.where(layout.positive, np.exp(rng.uniform(-14, 14, layout.size)), vector)
    )
    shapes, lags = np.exp(rng.uniform([[-1.5], [-2]], [[4], [3]], (2, layout.windows)))
    return params | {"delta": shapes, "sigma": lags / shapes}


def extreme_weather(inputs, rng):
    """Droughts and cloudbursts in any units, under modulators that drift or leap."""
    is_wet = rng.random((STEPS, inputs)) < rng.choice([0, 0.02, 0.5, 1])
    rain = is_wet * rng.lognormal(rng.uniform(-10, 10, inputs), 3, (STEPS, inputs))
    z = rng.standard_cauchy((STEPS, 2)) * 10 ** rng.uniform(-2, 4)
    return rain, z.cumsum(axis=0) if rng.random() < 0.5 else z


@pytest.mark.parametrize(
    ("inputs", "dtype"),
    [
        (1, "float64"),
        *(pytest.param(*case, marks=pytest.mark.slow) for case in [(1, "float32"), (3, "float64")]),
    ],
)
def test_no_parameters_and_no_weather_give_an_impossible_flow(inputs, dtype):
    model, rng = dkr.Model(max_lag=30, snow=True), np.random.default_rng(0)
    predict = jax.jit(lambda params, x, z: model.predict(params, None, x, z).baseline)
    nearest = 0
    for _ in range(TRIALS):
        drawn = random_params(model, inputs, rng), *extreme_weather(inputs, rng)
        params, x, z = jax.tree.map(lambda array: np.asarray(array, dtype), drawn)
        baseline, base = np.asarray(predict(params, x.squeeze(), z)), params["base_flow"]
        assert np.isfinite(baseline).all()
        assert (baseline >= base).all()
        released = np.cumsum(baseline - base, dtype=float)
        bound = np.cumsum(x @ np.atleast_1d(params["ceiling"]), dtype=float)
        assert_array_equal(released[bound == 0], 0)
        rounding = 100 * np.finfo(dtype).eps * np.cumsum(baseline, dtype=float)
        assert (released <= bound + rounding).all()
        nearest = max(nearest, (released[-1] - rounding[-1]) / (bound[-1] or np.inf))
    assert nearest > 0.9  # so the bound is no idle one


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jgamma.DataWarning")
def test_a_river_that_is_mostly_dry_stays_possible_in_an_unheard_of_season():
    river = datasets.fulda()[:"1985"]
    x, z = river["precip_mm"], river["temp_c"]
    y = (river["flow_mm"] - river["flow_mm"].quantile(0.8)).clip(lower=0).round(2)
    # With a gap, and with its lags fixed rather than left out, it shares test_fit.py's programs.
    y.iloc[100] = np.nan
    fit = dkr.Model().fit(y, x, z, fixed={"ar1": 0, "ma1": 0})  # a warning of overflow is an error
    assert fit.params["ceiling"] <= 9 * y[365:].mean() / x.mean()
    for shift in -1000, -40, 40, 1000:
        baseline = fit.predict(x, z + shift * (z.index.year == 1984))["baseline"]
        assert baseline.sum() < x.sum()
