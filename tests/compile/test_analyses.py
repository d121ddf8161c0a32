"""What each analysis compiles and imports."""

import contextlib
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from matplotlib import pyplot

from jgamma import abtest, dkr, garma, glm, mle, plot, stats, survival
from jgamma._compile import device, program
from tests.test_package import run


def fit_column(y):
    fit = mle.fit(stats.gamma, y)
    pyplot.close(plot.density(fit, y).figure)
    return fit.robust(), fit.confint(method="profile"), fit.quantile(0.99)


def fit_mean(y):
    fit = glm.Model(mean="x", zero="x").fit({"y": y * (y > 1), "x": y[::-1]}, "y")
    return fit.predict(), fit.residuals()


def fit_series(y):
    fit = garma.Model((1, 0)).fit(y)
    return fit.residuals(), fit.predict(), fit.forecast(len(y) // 100, paths=100)


def fit_regression(y):
    fit = survival.Model(mu="x").fit({"t": y, "x": y[::-1], "e": y < 5}, "t", "e")
    return fit.survival(y, {"x": [1]}), fit.residuals()


def compare_arms(y):
    arms = np.arange(len(y)) % (len(y) // 200 + len(y) // 700)
    return abtest.compare({"arm": arms, "wait": y}, "arm", exposure="wait", control=0)


def fit_river(y):
    return dkr.Model(1, max_lag=20).fit(y + np.roll(y, 1), y**2).predict(y, resume=False)


def fit_classic_river(y):
    return dkr.Model.classic(1, (0, 0)).fit(y + np.roll(y, 1), y**2, method="two-stage").kernels


@pytest.mark.parametrize(
    "analysis",
    [
        *[fit_column, fit_mean, fit_series, fit_regression, compare_arms],
        *(pytest.param(fit, marks=pytest.mark.slow) for fit in (fit_river, fit_classic_river)),
    ],
)
@pytest.mark.filterwarnings("ignore::jgamma.mle.ConvergenceWarning")
def test_no_stray_operation_is_compiled_and_data_of_a_nearby_size_compile_nothing(
    analysis, compiled
):
    rng = np.random.default_rng(0)
    for key, future in list(program._loaded.items()):  # other tests fail on purpose
        if future.exception():
            del program._loaded[key]
    analysis(rng.gamma(3, size=700))
    # What is prepared in the background fails silently, and is then compiled again when called.
    assert not [error for f in program._loaded.values() if (error := f.exception())]
    assert {thread for _, thread in compiled} <= {"jgamma-compile"}
    compiled.clear()
    analysis(rng.gamma(4, size=630))
    assert not compiled
    jax.jit(lambda x: x)(1.0)
    assert compiled


@pytest.mark.parametrize(
    "setting",
    [
        lambda: jax.enable_x64(False),
        jax.disable_jit,
        lambda: jax.debug_nans(True),
        lambda: jax.debug_infs(True),
        lambda: jax.default_prng_impl("rbg"),
        lambda: jax.threefry_partitionable(False),
        lambda: jax.set_mesh(jax.make_mesh((1,), ("rows",))),
    ],
)
def test_the_callers_settings_change_no_result(setting):
    y = np.random.default_rng(0).gamma(3, size=700)
    results = []
    for context in setting, contextlib.nullcontext:
        with context():
            results.append(np.concatenate([np.ravel(table) for table in fit_series(y)]))
    np.testing.assert_array_equal(*results)


def test_an_analysis_keeps_to_the_cpu_when_the_default_device_is_a_gpu(monkeypatch):
    # Any use of this device would raise.
    monkeypatch.setattr(device, "get_default_device", lambda: SimpleNamespace(platform="gpu"))
    y = np.random.default_rng(0).gamma(3, size=700)
    fit = mle.fit(stats.gamma, y)
    assert fit.params["shape"] / fit.params["rate"] == pytest.approx(y.mean())
    assert np.isfinite(garma.Model((1, 0)).fit(y).residuals()).all()


@pytest.mark.optimized
def test_a_second_process_neither_traces_nor_compiles_nor_imports_what_it_does_not_need(tmp_path):
    script = """
import os, sys, jax, numpy as np
events = []
jax.monitoring.register_event_duration_secs_listener(lambda _, t, **k: events.append(k["fun_name"]))
before = dict(jax.config.values)
from jgamma import datasets, garma, mle, stats
flow = datasets.fulda()["flow_mm"][:500]
params = np.r_[mle.fit(stats.gamma, flow).params, garma.Model().fit(flow).params]
assert before.items() <= jax.config.values.items()
assert not {"formulaic", "numpyro", "optax", "scipy.optimize", "scipy.stats"} & set(sys.modules)
if os.path.exists(path := os.environ["JGAMMA_CACHE_DIR"] + "/params.npy"):
    # Lowering one factorization links LAPACK, which the GARMA's search calls.
    assert all("cholesky" in name for name in events), events
    assert (np.load(path) == params).all()
else:
    assert events
    np.save(path, params)
"""
    for _ in range(2):
        run(script, JGAMMA_CACHE_DIR=str(tmp_path))
