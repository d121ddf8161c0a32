"""An analysis leaves its process as it was, keeps to its memory, and does not hang in a fork."""

import sys

import pytest

from tests.test_package import run


def test_a_progress_bar_needs_no_stderr_and_leaves_the_start_method_open():
    run("""
import multiprocessing, sys, threading
from jgamma._inference import with_progress
assert list(with_progress([1], "a", "b")) == [1]
sys.stderr = None
assert list(with_progress([1], "a", "b")) == [1]
assert multiprocessing.get_start_method(allow_none=True) is None
assert threading.active_count() == 1
""")


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only there is a fork usual")
def test_a_forked_worker_answers_or_says_to_spawn():
    run("""
import multiprocessing, warnings, numpy as np
from jgamma import mle
warnings.simplefilter("ignore")  # Python and JAX both warn of the fork

def converges(n):
    return mle.fit("weibull", np.arange(1.0, n)).converged

def in_a_fork():
    with multiprocessing.get_context("fork").Pool(1) as pool:
        return pool.apply_async(converges, [900]).get(60)

assert in_a_fork() and converges(20)
try:
    in_a_fork()
except RuntimeError as error:
    assert "get_context('spawn')" in str(error)
else:
    raise AssertionError
""")


@pytest.mark.slow
@pytest.mark.optimized
@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_a_long_forecast_holds_only_a_block_of_its_paths():
    run("""
from jgamma import datasets, garma

def peak_bytes():
    return 1024 * int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])

fit = garma.Model().fit(datasets.fulda()["flow_mm"])
fit.forecast(200)
before, table = peak_bytes(), fit.forecast(1280)
assert table.notna().all(axis=None) and len(table) == 1280
# That is half of one copy of the paths.
assert peak_bytes() - before < 1280 * 20_000 * 8 / 2, (before, peak_bytes())
assert peak_bytes() < 1.2 * 2**30
""")
