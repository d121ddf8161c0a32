import threading

import jax
import pytest
from jax.experimental.compilation_cache import compilation_cache


@pytest.fixture(autouse=True)
def _without_the_shared_caches(monkeypatch):
    """These tests count what is compiled, so they must not find another worker's programs."""
    monkeypatch.setenv("JGAMMA_CACHE_DIR", "off")
    shared = jax.config.jax_compilation_cache_dir
    jax.config.update("jax_compilation_cache_dir", None)
    compilation_cache.reset_cache()
    yield
    jax.config.update("jax_compilation_cache_dir", shared)
    compilation_cache.reset_cache()


@pytest.fixture
def compiled():
    """The names of the programs that XLA compiles, each with the name of its thread."""
    found = []

    def listen(event, _seconds, **details):
        if event.endswith("backend_compile_duration"):
            found.append((details["fun_name"], threading.current_thread().name))

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield found
    jax.monitoring.unregister_event_duration_listener(listen)
