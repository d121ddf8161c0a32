import jax
import numpy as np
import pytest
import scipy.stats
from numpy.testing import assert_allclose, assert_array_equal

from jgamma import datasets, dkr
from tests.dkr import brute_force
from tests.garma import brute_force as garma

RIVER = datasets.fulda()[:120]
Y, X, Z = (RIVER[name].to_numpy() for name in ("flow_mm", "precip_mm", "temp_c"))
TWO = RIVER[["temp_c", "temp_max_c"]].to_numpy()

# The second kernel starts at lag 2, and ends well past the end of the series.
CLASSIC = np.array(
    [3, -0.002, np.log(1.5), np.log(4), 0.8, 0.01, np.log(3), np.log(30), 0.1, 0.05, 5]
)
BOUNDED = {
    "intercept": [-1, -0.5],
    "slope": [[-0.03, 0.01], [0.02, -0.04]],
    "wetness_power": [2, 0.5],
    "delta": [4, 1.2],
    "sigma": [0.6, 12],
    "base_flow": 0.2,
    "memory": [5, 30],
    "capacity": 90,
    "drying_slope": [0.05, 0.02],
    "snow_threshold": 1,
    "snow_transition": 1.5,
    "snow_melt": 2,
    "snow_cover": 10,
    "link_scale": 0.9,
    "ar": [0.7],
    "ma": [0.2],
    "shape": 30,
    "store_logit": [1, -0.5],
    "ceiling": 1.4,
    "evaporation": 1.5,
    "drying_intercept": 0.3,
    "interception": 0.5,
    "percolation": 0.02,
    "store_capacity": 8,
}
# The first and the third window take the second input.
SEVERAL = (
    BOUNDED
    | {name: [BOUNDED[name], 1.3 * np.array(BOUNDED[name])] for name in brute_force.PER_INPUT}
    | {
        name: [*BOUNDED[name], 0.8 * np.array(BOUNDED[name][0])]
        for name in ("intercept", "slope", "wetness_power", "delta", "sigma", "store_logit")
    }
)


@pytest.mark.slow
def test_worked_example():
    model, vector = dkr.Model.classic(1, (1, 1)), [0.5, -0.15, 0, np.log(0.25), 0.45, 0.3, 1]
    params, data = model.unpack(vector), {"y": [2, 3, 4], "x": [1, 2, 3], "z": [1, -1, 1]}
    mean, baseline, correction, gain = model.predict(params, **data)
    assert_allclose(baseline, [0.34635423, 1.27761429, 1.05979536], atol=1e-8)
    assert_allclose(mean, [0.34635423, 2.51784861, 1.97951435], atol=1e-8)
    assert_allclose(correction, mean - baseline)
    assert_allclose(
        gain[:, 0], 0.5 - 0.15 * np.array([0.98201379, -0.96402758, 0.96402758]), atol=1e-8
    )
    assert_allclose(model.log_likelihood(params, **data), -9.532589158278, atol=1e-11)
    assert_allclose(model.pack(params), vector, atol=1e-15)


@pytest.mark.slow
def test_classic_likelihood_and_gradient_agree_with_the_definition():
    model = dkr.Model.classic(2, (1, 1))

    def plain(vector):
        return brute_force.classic_log_likelihood(vector, Y, X, Z)

    ours = jax.value_and_grad(lambda vector: model.log_likelihood(model.unpack(vector), Y, X, Z))
    value, gradient = jax.jit(ours)(CLASSIC)
    assert_allclose(value, plain(CLASSIC), rtol=1e-12)
    assert_allclose(gradient, garma.gradient(plain, CLASSIC, np.full(11, 1e-6)), rtol=1e-6)


@pytest.mark.slow
def test_likelihood_and_gradient_agree_with_the_definition():
    # For a single input, test_fit.py has the values and test_transformations.py the gradient.
    inputs, x = (1, 0, 1), np.column_stack([X, 2 * X[::-1]])
    model = dkr.Model(list(map(dkr.Window, inputs)), max_lag=50, warmup=10)
    vector = np.asarray(model.pack({name: np.array(v, float) for name, v in SEVERAL.items()}))

    def plain(vector):
        p = jax.device_get(model.unpack(vector, 2, 2))
        link = brute_force.softplus_link(p["link_scale"])
        baseline = link[0](brute_force.bounded_baseline(p, x, TWO, 50, inputs))
        scale = garma.means(Y, baseline, p["ar"], p["ma"], link) / p["shape"]
        return scipy.stats.gamma.logpdf(Y, p["shape"], scale=scale)[10:].sum()

    ours = jax.value_and_grad(lambda v: model.log_likelihood(model.unpack(v, 2), Y, x, TWO))
    value, gradient = jax.jit(ours)(vector)
    assert_allclose(value, plain(vector), rtol=1e-12)
    expected = garma.gradient(plain, vector, np.full(len(vector), 1e-6))
    assert_allclose(gradient, expected, rtol=1e-5, atol=1e-6)


@pytest.mark.slow
def test_simulated_flows_are_gamma_around_the_prediction():
    model, x, z = dkr.Model(max_lag=50), np.tile(X, 20), np.tile(TWO, (20, 1))
    y = model.simulate(jax.random.key(0), BOUNDED, x, z)
    ratios = y / model.predict(BOUNDED, y, x, z).mean
    assert scipy.stats.kstest(ratios, scipy.stats.gamma(30, scale=1 / 30).cdf).pvalue > 0.01
    assert np.isnan(model.predict(BOUNDED | {"memory": [5, -30]}, y, x, z).mean).all()


@pytest.mark.parametrize(("size", "has_snow"), [(26, False), (30, True)])
def test_a_vector_may_have_snow_or_not_if_the_model_leaves_it_open(size, has_snow):
    vector = np.linspace(0.1, 0.9, size)
    params = dkr.Model().unpack(vector)
    assert ("snow_melt" in params) == has_snow
    assert_allclose(dkr.Model().pack(params), vector)
    with pytest.raises(ValueError, match=f"those given have shape .{size},"):
        dkr.Model(snow=not has_snow).unpack(vector)


def test_without_flows_or_modulators():
    model = dkr.Model.classic(1, (0, 0))
    prediction = model.predict(model.unpack([0.5, 0, np.log(0.25), 1], modulators=0), x=[1, 2, 3])
    assert_array_equal(prediction.mean, prediction.baseline)
    assert_allclose(prediction.mean, np.convolve([0.5, 1, 1.5], [0.98201379, 0.01798621])[:3])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: dkr.Model(windows=0), "windows must be a whole number, at least 1"),
        (lambda: dkr.Model(form="linear"), "form must be 'bounded'"),
        (lambda: dkr.Model(form="exponential"), "no longer fitted, so leave form out"),
        (lambda: dkr.Model().unpack(np.ones(19)), "there are 26 or, with snow, 30 parameters"),
        (lambda: dkr.Model({0: 1, 1: 2}).predict(SEVERAL, Y, X, TWO), "x must have 2 columns"),
        (lambda: dkr.Model(kernel="box"), "'gamma', 'gaussian', 'triangular'"),
        (lambda: dkr.Model.classic(2, (1, 1)).unpack([1, 2]), "there are 11 parameters"),
        (lambda: dkr.Model().predict({"slope": [1, 1]}, Y, X, Z), "must have these keys"),
        (lambda: dkr.Model().predict(CLASSIC, Y, X, Z), "unpack a flat vector first"),
        (lambda: dkr.Model().predict(BOUNDED, Y, X, Z), "2 columns"),
        (lambda: dkr.Model().predict(BOUNDED, Y[1:], X, TWO), r"y \(119,\)"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
