"""Each test runs in a process of its own, since the number of devices is set as JAX starts."""

import functools
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import AxisType
from jax.sharding import PartitionSpec as P
from jaxlib import _jax
from numpy.testing import assert_allclose

from examples import two_processes
from jgamma import abtest, garma, mle, special, stats, survival

ROWS = np.random.default_rng(0).gamma(3, size=320)


def start_four_devices():
    jax.config.update("jax_num_cpu_devices", 4)
    jax.config.update("jax_enable_x64", True)


@pytest.fixture(scope="module")
def on_four_devices():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), start_four_devices) as pool:
        yield lambda *call: pool.submit(*call).result()


def censored_likelihood(x):
    return jax.value_and_grad(survival.log_likelihood, 3)(x, 1.0, 0.5, 0.4, event=x < 4)


def one_fit(x):
    def log_likelihood(params, x):
        return stats.gamma.logpdf(x, *jnp.exp(params)).sum()

    return mle.maximize(log_likelihood, jnp.zeros(2), x).params


def many_series(x):
    return jax.value_and_grad(
        lambda ar: garma.log_likelihood(x.reshape(8, -1), 3, ar, 0.1, 3).sum()
    )(0.1)


def a_fit_for_each_series(x):
    def log_likelihood(params, y):
        return garma.log_likelihood(y, params[0], params[1], [], 3, "log")

    return jax.vmap(lambda y: mle.maximize(log_likelihood, jnp.zeros(2), y).params)(
        x.reshape(8, -1)
    )


def many_experiments(x):
    shapes = (x[:, None] + np.arange(4)).ravel()  # more than would be taken in one block
    return abtest.prob_best(abtest.Arm(shapes[:, None] + np.arange(2), 1))


def many_betas(x):
    shapes = (x[:, None] + np.arange(128)).ravel()
    return special.betainc(shapes, shapes + 1, 0.4)


def in_order(x):
    return jnp.sort(x)


def sharded_and_not(job, kind):
    with jax.set_mesh(jax.make_mesh((4,), ("rows",), (kind,))):
        rows = jax.device_put(ROWS, P("rows"))
        compiled = jax.jit(job).lower(rows).compile()
        sharded = jax.device_get(compiled(rows))
    return sharded, jax.device_get(jax.jit(job)(ROWS)), compiled.as_text()


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("job", "kind"),
    [
        slow(censored_likelihood, "Explicit"),
        (one_fit, "Explicit"),
        (many_series, "Explicit"),
        slow(a_fit_for_each_series, "Explicit"),
        slow(a_fit_for_each_series, "Auto"),
        slow(many_experiments, "Explicit"),
        slow(many_betas, "Explicit"),
        slow(censored_likelihood, "Auto"),
        slow(one_fit, "Auto"),
        slow(many_experiments, "Auto"),
        slow(many_betas, "Auto"),
    ],
)
def test_sharded_rows_give_the_same_result_and_are_not_gathered(on_four_devices, job, kind):
    sharded, whole, program = on_four_devices(sharded_and_not, job, AxisType[kind])
    assert np.isfinite(whole).all()
    assert_allclose(sharded, whole, rtol=1e-9)
    assert "num_partitions=4" in program
    arguments = program.partition("entry_computation_layout=")[2].partition("->")[0]
    assert f"f64[{len(ROWS) // 4}]" in arguments
    assert "all-gather" not in program
    assert "all-to-all" not in program


def test_gathering_shows_in_a_program(on_four_devices):
    assert "all-gather" in on_four_devices(sharded_and_not, in_order, AxisType.Auto)[2]


def listen_on_loopback():
    """JAX has no setting for this, and would listen on the address of the host's name."""
    make = _jax.make_gloo_tcp_collectives
    _jax.make_gloo_tcp_collectives = functools.partial(make, hostname="127.0.0.1")


@pytest.mark.slow
def test_two_processes_agree_with_flexsurv(monkeypatch):
    pool = functools.partial(ProcessPoolExecutor, initializer=listen_on_loopback)
    monkeypatch.setattr(two_processes, "ProcessPoolExecutor", pool)
    first, second = two_processes.main()
    for params, value in (first, second):
        assert value == pytest.approx(-2609.859255, abs=1e-6)
        assert_allclose(params[[1, 3]], [0.304921, -0.789852], atol=5e-6)
