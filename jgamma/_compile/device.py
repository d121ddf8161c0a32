"""Where an analysis runs: on the CPU, even if JAX's default device is a GPU.

An analysis takes many small steps in float64, and NumPy reads the result of each. On a GPU each
would cost two transfers, and some devices have no float64.
"""

import contextlib
from collections.abc import Iterator
from typing import Any

import jax
from jax.extend.backend import get_default_device


def analysis_device() -> Any:
    """JAX's default device if that is a CPU, and otherwise this process's first CPU."""
    default = get_default_device()
    if default.platform != "cpu":
        with contextlib.suppress(RuntimeError):  # JAX_PLATFORMS may leave the CPU out
            return jax.local_devices(backend="cpu")[0]
    return default


@contextlib.contextmanager
def analysis_settings() -> Iterator[None]:
    """Float64 on that device, for the few steps of an analysis that are not a `Program`."""
    with jax.enable_x64(True), jax.default_device(analysis_device()):
        yield
