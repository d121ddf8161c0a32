"""What is compiled again, and what can be compiled for a GPU."""

import inspect
import logging

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jgamma import abtest, dkr, garma, mle, special, stats, survival
from jgamma.abtest import Arm

SERIES = np.linspace(1, 2, 5000)
RIVER = dkr.Model.classic(1, (1, 1))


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


def elementwise(module):
    """Each public function of `special` or of a family, as a function of one number."""
    for name, function in inspect.getmembers(module, inspect.isfunction):
        if name.startswith("_") or not function.__module__.startswith(module.__name__):
            continue
        needed = [
            p.name for p in inspect.signature(function).parameters.values() if p.default is p.empty
        ]

        def call(x, function=function, needed=needed):
            return function(*(jax.random.key(0) if n == "key" else x * jnp.ones(2) for n in needed))

        yield f"{module.__name__}.{name}", call


def pair(x):
    return Arm(x, 2 * x), Arm(3 * x, x)


PURE = {
    **{
        name: call for family in stats.__all__ for name, call in elementwise(getattr(stats, family))
    },
    **dict(elementwise(special)),
    "maximize": lambda x: mle.maximize(lambda m, x: -((m - x) ** 2), 0.0, x).params,
    "conditional_mean": lambda x: garma.conditional_mean(SERIES, x, x, x, "log"),
    "garma.log_likelihood": lambda x: garma.log_likelihood(SERIES, x, x, x, x, detection_limit=1),
    "garma.simulate": lambda x: garma.simulate(jax.random.key(0), x * SERIES, x, x, x),
    "stationary_ar": lambda x: garma.stationary_ar(x * jnp.ones(2)),
    "invertible_ma": lambda x: garma.invertible_ma(x * jnp.ones(2)),
    "gamma_kernel": lambda x: dkr.gamma_kernel(x, x, 9),
    "gaussian_kernel": lambda x: dkr.gaussian_kernel(x, x, 9),
    "triangular_kernel": lambda x: dkr.triangular_kernel(x, x, 9),
    "convolve": lambda x: dkr.convolve(x * SERIES, x * SERIES[:9]),
    "dkr.predict": lambda x: RIVER.predict(RIVER.unpack([x] * 7), *[SERIES[:50]] * 3),
    "dkr.log_likelihood": lambda x: RIVER.log_likelihood(RIVER.unpack([x] * 7), *[SERIES[:50]] * 3),
    "dkr.simulate": lambda x: RIVER.simulate(
        jax.random.key(0), RIVER.unpack([x] * 7), *[SERIES[:50]] * 2
    ),
    "survival.log_likelihood": lambda x: survival.log_likelihood(1, x, x, x, upper=2, entry=0.5),
    "prob_greater": lambda x: (abtest.prob_greater(*pair(x)), abtest.prob_greater(*pair(x), x)),
    "expected_loss": lambda x: (abtest.expected_loss(*pair(x)), abtest.expected_loss(*pair(x), x)),
    "relative_loss": lambda x: (abtest.relative_loss(*pair(x)), abtest.relative_loss_var(*pair(x))),
    "relative_loss_interval": lambda x: abtest.relative_loss_interval(*pair(x), 0.9, "hdi"),
    "Arm.interval": lambda x: Arm(x, x).interval(0.9, "hdi"),
    "prob_best": lambda x: abtest.prob_best(list(pair(x))),
    "expected_loss_vs_best": lambda x: abtest.expected_loss_vs_best(list(pair(x))),
}
# One for each kind of kernel. Tracing all the others takes minutes.
QUICK = {"jgamma.stats.gamma.sample", "maximize", "conditional_mean", "convolve"}


@pytest.mark.parametrize(
    "name", [name if name in QUICK else pytest.param(name, marks=pytest.mark.slow) for name in PURE]
)
def test_each_pure_function_and_its_gradient_lower_for_cuda(name):
    def total(x):
        return sum(leaf.sum() for leaf in jax.tree.leaves(PURE[name](x)))

    both = jax.jit(lambda x: (total(x), jax.grad(total)(x)))
    exported = jax.export.export(both, platforms=["cuda"])(0.5)
    assert exported.platforms == ("cuda",)
    assert "callback" not in exported.mlir_module()
