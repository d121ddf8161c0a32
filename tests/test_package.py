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


@pytest.mark.slow
def test_gradients_and_searches_under_shard_map():
    script = """
import jax, jax.numpy as jnp, numpy as np
from jax.sharding import PartitionSpec as P
from jgamma import abtest, garma, mle, stats

def sharded(f, *specs):
    return jax.jit(jax.shard_map(f, in_specs=specs, out_specs=P("rows")))

x = np.linspace(0.1, 0.9, 8, dtype="float32")
with jax.set_mesh(jax.make_mesh((2,), ("rows",))):
    rows = jax.device_put(x, P("rows"))
    median = sharded(lambda rate, p: stats.gamma.ppf(p, 1.0, rate), P(), P("rows"))
    slope = jax.grad(lambda rate: median(rate, rows).sum())(1.0)
    np.testing.assert_allclose(slope, np.log1p(-x).sum(), rtol=1e-5)

    means = sharded(lambda ar, y: garma.conditional_mean(y, 0, ar, []), P(), P("rows"))
    slope = jax.grad(lambda ar: means(ar, rows).sum())(0.5)
    np.testing.assert_allclose(slope, x.reshape(2, 4)[:, :-1].sum(), rtol=1e-5)

    lowest = sharded(lambda r, x: abtest.prob_best(abtest.Arm(1, r * x), "lower"), P(), P("rows"))
    slope = jax.grad(lambda r: (lowest(r, rows) * rows).sum())(jnp.ones(4))
    pairs = x.reshape(2, 4)
    shares = pairs / pairs.sum(1, keepdims=True)
    expected = shares * (pairs - (shares * pairs).sum(1, keepdims=True))
    np.testing.assert_allclose(slope, expected.sum(0), atol=1e-5)

    def mean(x):
        return mle.maximize(lambda m, x: -jnp.sum((x - m) ** 2), 0.0, x).params[None]
    np.testing.assert_allclose(sharded(mean, P("rows"))(rows), x.reshape(2, 4).mean(1), rtol=1e-5)
"""
    run(script, JAX_NUM_CPU_DEVICES="2")


def test_fulda_flow_is_converted_to_millimetres_a_day():
    fulda = datasets.fulda()
    first = fulda.loc["1979-01-01"]
    assert first["flow_mm"] == pytest.approx(143 * 86400 / 2976.41e6 * 1000)
    assert (first["precip_mm"], first["temp_c"]) == (1, -16.5)
    assert fulda.notna().all(axis=None)
