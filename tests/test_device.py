"""A fit and a posterior of each model, on a machine whose default device may be a GPU.

The analysis runs on the CPU. Its objective is a pure function, and runs on the default device.
"""

import functools

import jax
import numpy as np
import pytest
import scipy.optimize
import scipy.stats

from jgamma import abtest, datasets, dkr, garma, glm, mle, survival

TRIAL, RIVER = datasets.gbsg2(), datasets.fulda()[:500]
COSTS = {"x": np.arange(500) % 2, "y": np.random.default_rng(0).weibull(2, 500)}
# Each model, and the arguments of its `fit` and `objective`.
MODELS = {
    "regression": (glm.Model("weibull", mean="x"), (COSTS, "y")),
    "survival": (survival.Model("weibull", mu="horTh"), (TRIAL, "time", "cens")),
    "series": (garma.Model((1, 0)), (RIVER["flow_mm"],)),
    "river": (dkr.Model(1, max_lag=20, snow=False), (RIVER["flow_mm"], RIVER["precip_mm"])),
}
pytestmark = pytest.mark.slow


@functools.cache
def fitted(name):
    if name == "column":
        return mle.fit("gamma", TRIAL["time"])
    model, data = MODELS[name]
    return model.fit(*data, **({"method": "joint"} if name == "river" else {}))


def test_a_column_has_scipys_estimates():
    shape, _, scale = scipy.stats.gamma.fit(TRIAL["time"], floc=0)
    assert fitted("column").params.tolist() == pytest.approx([shape, 1 / scale], rel=1e-8)


@pytest.mark.parametrize("name", MODELS)
def test_an_objective_on_the_default_device_has_the_fits_likelihood_in_both_types(name):
    model, data = MODELS[name]
    objective = model.objective(*data)
    loss = jax.jit(jax.value_and_grad(lambda u: objective.penalty(u) - objective.log_likelihood(u)))
    end = scipy.optimize.minimize(loss, objective.init, jac=True).x
    value, single = (objective.log_likelihood(end.astype(t)) for t in (np.float64, np.float32))
    assert value.devices() == jax.numpy.zeros(1).devices()
    assert float(value) == pytest.approx(fitted(name).log_likelihood, abs=1e-3)
    assert single.dtype == objective.penalty(end.astype(np.float32)).dtype == np.float32
    assert float(single) == pytest.approx(float(value), abs=0.01)


@pytest.mark.parametrize("name", ["column", *MODELS])
@pytest.mark.filterwarnings("ignore::jgamma.mle.ConvergenceWarning")  # the chains are short
def test_a_posterior_lies_around_its_fit(name):
    fit = fitted(name)
    free = fit.stderr.index[fit.stderr > 0]
    draws = fit.posterior(draws=100, warmup=100, chains=2).draws[free]
    assert (np.abs(draws.median() - fit.params[free]) < 2 * draws.std()).all()


def test_an_experiment_has_the_chance_of_an_incomplete_beta():
    data = {"arm": ["a", "b"], "events": [200, 230], "exposure": [1e4, 1e4]}
    report = abtest.compare(data, "arm", "events", "exposure", prior=abtest.Arm(1.0, 1.0))
    assert report.table["prob_best"]["b"] == pytest.approx(scipy.stats.beta.cdf(0.5, 201, 231))
