"""Effective draws a second from `posterior`, beside the same model written by hand for NumPyro."""

import os
import subprocess
import sys
from collections.abc import Iterator

from benchmarks.cold_start import SIX

# Each script runs four chains of 500 and 1,000 steps twice, and the first time includes compiling.
TIMED = """
import time
from numpyro.diagnostics import effective_sample_size
for seed in range(2):
    start = time.perf_counter()
    draws = sample(seed)
    print(effective_sample_size(draws).min(), time.perf_counter() - start)
"""
OURS = f"""
import numpyro
from jgamma import datasets, survival
def sample(seed):
    fit = survival.Model(mu="{SIX}").fit(datasets.gbsg2(), "time", "cens")
    return fit.posterior(seed=seed).draws.to_numpy().reshape(4, 1000, -1)
"""
BY_HAND = f"""
import formulaic, jax, numpy as np, numpyro, numpyro.distributions as dist
from jgamma import datasets, survival
numpyro.enable_x64()
numpyro.set_host_device_count({{devices}})
trial = datasets.gbsg2()
x = np.array(formulaic.model_matrix("{SIX}", trial), float)[:, 1:]
means, spreads = x.mean(0), np.where(x.max(0) == 1, 0.5, x.std(0))
shift, unit = (means, spreads) if {{standardized}} else (0 * means, 1 + 0 * spreads)
time_, event = trial["time"].to_numpy(float), trial["cens"].to_numpy(float)
def model():
    slopes = numpyro.sample("slopes", dist.Normal(0, 2.8 * unit / spreads)) / unit
    level = numpyro.sample("level", dist.Normal(6.8 - (means - shift) @ slopes, 5.6))
    sigma = numpyro.sample("sigma", dist.LogNormal(0.1, 1.5))
    q = numpyro.sample("q", dist.Normal(0, 1.5))
    mu = level + (x - shift) @ slopes
    numpyro.factor("times", survival.log_likelihood(time_, mu, sigma, q, event=event))
    numpyro.deterministic("params", jax.numpy.r_[level - shift @ slopes, slopes, sigma, q])
method = "parallel" if {{devices}} > 1 else "sequential"
mcmc = numpyro.infer.MCMC(numpyro.infer.NUTS(model), num_warmup=500, num_samples=1000,
                          num_chains=4, chain_method=method, progress_bar=False)
def sample(seed):
    mcmc.run(jax.random.key(seed))
    return np.asarray(mcmc.get_samples(group_by_chain=True)["params"])
"""
SCRIPTS = {
    "`fit(...).posterior()`": OURS,
    "by hand": BY_HAND.format(standardized=False, devices=1),
    "by hand, covariates standardized": BY_HAND.format(standardized=True, devices=1),
    "the same, chains in parallel": BY_HAND.format(standardized=True, devices=4),
}


def effective_draws() -> Iterator[str]:
    """The table, for the parameter with the fewest effective draws."""
    yield "| GBSG2 | first run, s | draws a second | ours over it | again, s | a second | over it |"
    yield "|---|--:|--:|--:|--:|--:|--:|"
    ours: list[float] = []
    for name, script in SCRIPTS.items():
        environment = os.environ | {"JGAMMA_CACHE_DIR": "off"}
        printed = subprocess.check_output([sys.executable, "-c", script + TIMED], env=environment)
        runs = [tuple(map(float, line.split())) for line in printed.splitlines()]
        ours = ours or [size / seconds for size, seconds in runs]
        cells = (
            f"{seconds:.1f} | {size / seconds:.0f} | {rate * seconds / size:.1f}x"
            for (size, seconds), rate in zip(runs, ours, strict=True)
        )
        yield f"| {name} | {' | '.join(cells)} |"
