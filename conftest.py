"""Set-up shared by the tests and the doctests."""

import gc
import os
import re
import subprocess
import sys
from pathlib import Path
from typing import Any

import jax
import pytest

jax.config.update("jax_enable_x64", True)
os.environ["MPLBACKEND"] = "agg"  # no test opens a window
gc.set_threshold(50_000)  # tracing makes objects so quickly that collecting them is costly

# The tests spend most of their time compiling, so the workers share what they compile, and so do
# later runs. The tests in tests/compile turn both caches off.
COMPILED = Path(__file__).parent / ".pytest_cache" / "compiled"
os.environ["JGAMMA_CACHE_DIR"] = str(COMPILED / "jgamma")
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
if not jax.config.jax_compilation_cache_dir:
    jax.config.update("jax_compilation_cache_dir", str(COMPILED / "jax"))

collect_ignore = ["jgamma/stats"]  # tests/stats/test_docstrings.py runs these examples

# These halve the time of compiling. They change rounding and slow the code down, so tests of
# accuracy and long runs are marked `optimized`.
QUICK_FLAGS = (
    "--xla_backend_optimization_level=0",
    "--xla_cpu_use_fusion_emitters=false",
    "--xla_cpu_parallel_codegen_split_count=1",
)
# The tests of `make check-device`: accuracy tables, samplers, transformations, and models.
ON_DEVICE = (
    r"test_(values|float32)_agrees?_with_(quadrature_in_)?mpmath",
    r"special/test_gamma.py::test_gradients_in",
    r"test_.*draws_pass_(a_)?ks_test",
    r"test_rejection.py",
    r"test_a_kernel_keeps",
    r"test_device.py",
)


def pytest_addoption(parser: pytest.Parser) -> None:
    """Add --quick-compile and --whole-battery."""
    parser.addoption("--quick-compile", action="store_true", help="compile without optimizing")
    parser.addoption("--whole-battery", action="store_true", help="transform every entry in full")


def pytest_configure(config: pytest.Config) -> None:
    """Set the flags before XLA starts; workers inherit them."""
    if config.getoption("--quick-compile") and not hasattr(config, "workerinput"):
        flags = [os.environ.get("XLA_FLAGS", ""), *filter(_xla_accepts, QUICK_FLAGS)]
        os.environ["XLA_FLAGS"] = " ".join(flags)


def _xla_accepts(flag: str) -> bool:
    """Whether XLA has the flag. It aborts on one that it lacks, so another process tries it."""
    trial = [sys.executable, "-c", "import jax; jax.devices()"]
    run = subprocess.run(trial, env=os.environ | {"XLA_FLAGS": flag}, capture_output=True)
    return run.returncode == 0


@pytest.fixture(autouse=True)
def _names_for_doctests(doctest_namespace: dict[str, Any]) -> None:
    doctest_namespace["jax"] = jax


def _area(item: pytest.Item) -> str:
    """The subpackage that a test or a doctest belongs to."""
    return item.nodeid.split("::")[0].split("/")[1]


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items: list[pytest.Item]) -> None:
    """Keep a subpackage's tests on one worker, where they share what they trace."""
    for item in items:
        if item.nodeid.startswith(("tests/data", "tests/saved/test_saving")):
            item.add_marker(pytest.mark.core)
        if re.search("|".join(ON_DEVICE), item.nodeid):
            item.add_marker(pytest.mark.device)
        item.add_marker(pytest.mark.xdist_group(_area(item)))


@pytest.hookimpl(trylast=True)
def pytest_runtest_teardown(item: pytest.Item, nextitem: pytest.Item | None) -> None:
    """Release a subpackage's programs: Linux lets a process map only some 65,000 blocks of code."""
    if nextitem is not None and _area(nextitem) != _area(item):
        jax.clear_caches()
