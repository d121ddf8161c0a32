import threading

import jax
import pytest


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
