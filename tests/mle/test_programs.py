"""An optimizer object has one compiled search, and only the most recent are kept."""

import functools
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
from jgamma._optimize.programs import MAX_PROGRAMS, jit_recent


def peak_at_three(z):
    return -jnp.log(jnp.cosh(z - 3))


def after_two_steps(optimizer):
    """Where one step of gradient descent and one of Newton's method lead."""
    return mle.maximize(peak_at_three, 2.5, optimizer=optimizer, max_steps=2).params


def by_hand(rate):
    gap = -0.5 + rate * np.tanh(0.5)
    return 3 + gap - np.sinh(2 * gap) / 2


def count_programs():
    gc.collect()
    return len(get_backend().live_executables())


def test_each_optimizer_is_used_and_compiled_once(caplog):
    optimizers = optax.sgd(0.1), optax.sgd(0.3)
    for _ in range(2):
        caplog.clear()
        with jax.log_compiles(), caplog.at_level(logging.WARNING):
            assert_allclose(list(map(after_two_steps, optimizers)), by_hand(np.r_[0.1, 0.3]))
    assert "Compiling" not in caplog.text


def test_a_rate_may_be_traced():
    rates = np.array([0.1, 0.3])
    assert_allclose(jax.vmap(lambda rate: after_two_steps(optax.sgd(rate)))(rates), by_hand(rates))


@pytest.mark.slow
def test_a_fit_with_the_same_optimizer_compiles_nothing(caplog):
    optimizer = optax.adam(0.07)

    def fit():
        return mle.fit(stats.gamma, [1, 2, 4, 9], fixed={"shape": 1}, optimizer=optimizer)

    with jax.log_compiles(), caplog.at_level(logging.WARNING):
        fit()
        assert "Compiling" in caplog.text
        caplog.clear()
        assert fit().params["rate"] == pytest.approx(0.25)
    assert "Compiling" not in caplog.text


@pytest.mark.slow
def test_only_the_latest_programs_are_kept():
    scale, one = jit_recent(lambda factor, x: factor * x, 1), jnp.ones(())
    before = count_programs()
    assert [float(scale(k, one)) for k in range(3 * MAX_PROGRAMS)] == list(range(3 * MAX_PROGRAMS))
    assert count_programs() - before == MAX_PROGRAMS


@pytest.mark.slow
def test_a_search_no_longer_in_use_is_released_with_its_optimizer():
    updates = []

    def search(rate):
        optimizer = optax.sgd(rate)
        updates.append(weakref.ref(optimizer.update))
        return mle.maximize(peak_at_three, 2.5, optimizer=optimizer).converged

    def trace_others():  # which take the places of earlier searches, and compile nothing
        for rate in np.linspace(0.4, 0.5, MAX_PROGRAMS):
            jax.eval_shape(functools.partial(search, rate))

    trace_others()
    assert all(map(search, [0.1, 0.2, 0.3]))
    before = count_programs()
    trace_others()
    assert count_programs() == before - 3
    released = [update() is None for update in updates[MAX_PROGRAMS:]]
    assert released == [True] * 3 + [False] * MAX_PROGRAMS
