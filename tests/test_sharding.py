"""The tests run in another process, since the number of devices is set as JAX starts."""

import functools
import multiprocessing
import warnings
from concurrent.futures import ProcessPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.special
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
    def log_likelihood(ar, y):
        return garma.log_likelihood(y, 3, ar, 0.1, 3).sum()

    series = x.reshape(8, -1)
    mapped = jax.vmap(log_likelihood, (None, 0))(0.1, series).sum()
    return *jax.value_and_grad(log_likelihood)(0.1, series), mapped


def a_fit_for_each_series(x):
    def log_likelihood(params, y):
        # `many_series` has the filter for gaps, whose Hessian is slow to compile.
        return garma.log_likelihood(y, params[0], params[1], [], 3, "log", gaps="skip")

    return jax.vmap(lambda y: mle.maximize(log_likelihood, jnp.zeros(2), y).params)(
        x.reshape(8, -1)
    )


def shapes(x, each):
    return (x[:, None] + np.arange(each)).ravel()  # more than would be taken in one block


def many_experiments(x):
    return abtest.prob_best(abtest.Arm(shapes(x, 4)[:, None] + np.arange(2), 1))


def many_betas(x):
    return special.betainc(shapes(x, 128), shapes(x, 128) + 1, 0.4)


# Where SciPy has the result, it spares compiling the job for a single device.
FIRST_IS_BEST = scipy.special.betainc(shapes(ROWS, 4) + 1, shapes(ROWS, 4), 0.5)
KNOWN = {
    many_experiments: np.column_stack([FIRST_IS_BEST, 1 - FIRST_IS_BEST]),
    many_betas: scipy.special.betainc(shapes(ROWS, 128), shapes(ROWS, 128) + 1, 0.4),
}


def in_order(x):
    return jnp.sort(x)


def sharded_and_not(job, kind):
    with jax.set_mesh(jax.make_mesh((4,), ("rows",), (kind,))):
        rows = jax.device_put(ROWS, P("rows"))
        compiled = jax.jit(job).lower(rows).compile()
        sharded = jax.device_get(compiled(rows))
    whole = KNOWN[job] if job in KNOWN else jax.device_get(jax.jit(job)(ROWS))
    return sharded, whole, compiled.as_text()


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("job", "kind"),
    [
        slow(censored_likelihood, "Explicit"),
        (one_fit, "Explicit"),
        slow(many_series, "Explicit"),
        slow(a_fit_for_each_series, "Explicit"),
        slow(many_experiments, "Explicit"),
        slow(many_betas, "Explicit"),
        # A pure function makes explicit axes automatic, so these are left: the search, which is
        # not one, and the choice of blocks, which reads the mesh.
        slow(one_fit, "Auto"),
        slow(a_fit_for_each_series, "Auto"),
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


def check_under_shard_map():
    def sharded(f, *specs):
        return jax.jit(jax.shard_map(f, in_specs=specs, out_specs=P("rows")))

    def lowest(rates, x):
        return abtest.prob_best(abtest.Arm(1, rates * x), "lower")

    def mean(x):
        return mle.maximize(lambda m, x: -jnp.sum((x - m) ** 2), 0.0, x).params[None]

    x = np.linspace(0.1, 0.9, 8, dtype="float32")
    halves, mesh = x.reshape(2, 4), jax.make_mesh((2,), ("rows",), devices=jax.devices()[:2])
    with warnings.catch_warnings(action="error"), jax.enable_x64(False), jax.set_mesh(mesh):
        rows = jax.device_put(x, P("rows"))
        median = sharded(lambda rate, p: stats.gamma.ppf(p, 1.0, rate), P(), P("rows"))
        slope = jax.grad(lambda rate: median(rate, rows).sum())(1.0)
        assert_allclose(slope, np.log1p(-x).sum(), rtol=1e-5)

        means = sharded(lambda ar, y: garma.conditional_mean(y, 0, ar, []), P(), P("rows"))
        slope = jax.grad(lambda ar: means(ar, rows).sum())(0.5)
        assert_allclose(slope, halves[:, :-1].sum(), rtol=1e-5)

        chances = sharded(lowest, P(), P("rows"))
        slope = jax.grad(lambda rates: (chances(rates, rows) * rows).sum())(jnp.ones(4))
        shares = halves / halves.sum(1, keepdims=True)
        expected = shares * (halves - (shares * halves).sum(1, keepdims=True))
        assert_allclose(slope, expected.sum(0), atol=1e-5)

        assert_allclose(sharded(mean, P("rows"))(rows), halves.mean(1), rtol=1e-5)


@pytest.mark.slow
def test_gradients_and_searches_under_shard_map(on_four_devices):
    on_four_devices(check_under_shard_map)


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
