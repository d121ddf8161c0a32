"""Which optimizers share a compiled search, and how long it is kept."""

import gc
import logging
import weakref

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from jax.extend.backend import get_backend
from numpy.testing import assert_allclose

from jgamma import mle, stats
from jgamma._optimize.programs import MAX_PROGRAMS, identify, jit_recent

SIZE = 2000  # long enough that a printed array leaves out its middle


def with_one_entry(value):
    return np.where(np.arange(SIZE) == SIZE // 2, value, 1.0)


def scaled_by(function):
    return optax.stateless(lambda updates, _: function(updates))


def on_the_host(rate):
    return scaled_by(lambda u: jax.pure_callback(lambda u: rate * u, u, u))


MAKERS = {
    "rate": optax.adam,
    "last bit": lambda x: optax.sgd(np.nextafter(0.1, 2 * x - 0.2)),
    "schedule": lambda x: optax.adam(optax.piecewise_constant_schedule(1.0, {100: x})),
    "state": lambda x: optax.inject_hyperparams(optax.sgd)(x),
    "array": lambda x: optax.scale(with_one_entry(x)),
    "array under jit": lambda x: scaled_by(jax.jit(lambda u: u * jnp.asarray(with_one_entry(x)))),
    "key": lambda x: optax.add_noise(1.0, 0.5, jax.random.key(int(10 * x))),
    "line search": lambda x: optax.lbfgs(linesearch=optax.scale_by_zoom_linesearch(9, tol=x)),
}


def identified(optimizer):
    return identify(optimizer, SIZE, np.dtype(float))


@pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)
def test_optimizers_are_equal_just_when_their_settings_are(make):
    first, again, other = (identified(make(x)) for x in (0.1, 0.1, 0.2))
    assert first == again
    assert first != other


def test_optimizers_that_call_the_host_are_never_confused():
    assert identified(on_the_host(0.1)) != identified(on_the_host(0.2))


def peak_at_three(z):
    return -jnp.log(jnp.cosh(z - 3))


def after_two_steps(rate):
    """Where one step of gradient descent and one of Newton's method lead."""
    return mle.maximize(peak_at_three, 2.5, optimizer=optax.sgd(rate), max_steps=2).params


def by_hand(rate):
    gap = -0.5 + rate * np.tanh(0.5)
    return 3 + gap - np.sinh(2 * gap) / 2


def test_each_rate_is_used_and_compiled_once(caplog):
    for _ in range(2):
        caplog.clear()
        with jax.log_compiles(), caplog.at_level(logging.WARNING):
            assert_allclose([after_two_steps(0.1), after_two_steps(0.3)], by_hand(np.r_[0.1, 0.3]))
    assert "Compiling" not in caplog.text


def test_a_rate_may_be_traced():
    rates = np.array([0.1, 0.3])
    assert_allclose(jax.vmap(after_two_steps)(rates), by_hand(rates))


@pytest.mark.slow
def test_a_fit_with_an_equal_optimizer_compiles_nothing(caplog):
    def fit():
        return mle.fit(stats.gamma, [1, 2, 4, 9], fixed={"shape": 1}, optimizer=optax.adam(0.07))

    with jax.log_compiles(), caplog.at_level(logging.WARNING):
        fit()
        assert "Compiling" in caplog.text
        caplog.clear()
        assert fit().params["rate"] == pytest.approx(0.25)
    assert "Compiling" not in caplog.text


@pytest.mark.slow
def test_only_the_latest_programs_are_kept():
    scale, one = jit_recent(lambda factor, x: factor * x, 1), jnp.ones(())
    gc.collect()
    before = len(get_backend().live_executables())
    assert [float(scale(k, one)) for k in range(3 * MAX_PROGRAMS)] == list(range(3 * MAX_PROGRAMS))
    gc.collect()
    assert len(get_backend().live_executables()) - before == MAX_PROGRAMS


@pytest.mark.slow
def test_a_search_no_longer_in_use_is_released_with_its_optimizer():
    updates, counts = [], []
    for rate in np.linspace(0.4, 0.5, MAX_PROGRAMS + 3):
        optimizer = optax.sgd(rate)
        updates.append(weakref.ref(optimizer.update))
        assert mle.maximize(peak_at_three, 2.5, optimizer=optimizer).converged
        gc.collect()
        counts.append(len(get_backend().live_executables()))
    assert counts[-1] == counts[MAX_PROGRAMS - 1]
    assert [update() is None for update in updates] == [True] * 3 + [False] * MAX_PROGRAMS
