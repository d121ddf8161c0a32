import os
import subprocess
import sys

import pytest

from jgamma import datasets


def run(script, **environment):
    command = [sys.executable, "-W", "error", "-c", script]
    result = subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)
    assert result.returncode == 0, result.stderr


def test_imports_are_light_and_change_no_setting():
    run("""
import sys, jax
before = dict(jax.config.values)
import jgamma, jgamma.special, jgamma.stats
assert not {"numpyro", "optax", "pandas", "scipy"} & set(sys.modules)
jgamma.mle.fit, jgamma.datasets.fulda, jgamma.distributions.Gamma
assert before.items() <= jax.config.values.items()
""")


def test_fulda_flow_is_converted_to_millimetres_a_day():
    fulda = datasets.fulda()
    first = fulda.loc["1979-01-01"]
    assert first["flow_mm"] == pytest.approx(143 * 86400 / 2976.41e6 * 1000)
    assert (first["precip_mm"], first["temp_c"]) == (1, -16.5)
    assert fulda.notna().all(axis=None)
