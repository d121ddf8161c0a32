"""What has to be measured in a new process: first calls, and peak memory."""

import statistics
import subprocess
import sys
import time
from collections.abc import Iterator

ROUNDS = 5

FIRST_GAMMAINC = """
import time, jax, numpy as np
from {} import gammainc
jax.config.update("jax_enable_x64", True)
x = jax.numpy.exp(np.linspace(-2, 2, {})).block_until_ready()
start = time.perf_counter()
gammainc(2.2, x).block_until_ready()
print(time.perf_counter() - start)
"""

FIRST_HDI = """
import time, jax
from jgamma.abtest import BetaArm, difference_interval
jax.config.update("jax_enable_x64", True)
start = time.perf_counter()
jax.block_until_ready(difference_interval(BetaArm(25, 100), BetaArm(40, 140), method="hdi"))
print(time.perf_counter() - start)
"""

NUTS_REGRESSION = """
import time, jax, numpy as np, numpyro, numpyro.distributions as dist
from numpyro.infer import MCMC, NUTS
from jgamma.distributions import Gamma, MeanGamma
jax.config.update("jax_enable_x64", {x64})
rng, slopes = np.random.default_rng(0), np.array([0.3, -0.2, 0.1, 0, 0.2])
x = rng.normal(size=(5000, 5))
y = rng.gamma(3, np.exp(0.5 + x @ slopes) / 3)
def model(x, y):
    intercept = numpyro.sample("intercept", dist.Normal(0, 5))
    slopes = numpyro.sample("slopes", dist.Normal(0, 1).expand([5]))
    shape = numpyro.sample("shape", dist.LogNormal(0, 1))
    mean = jax.numpy.exp(eta := intercept + x @ slopes)
    numpyro.sample("y", {law}, obs=y)
x, y = jax.block_until_ready(jax.device_put((x, y)))
start = time.perf_counter()
mcmc = MCMC(NUTS(model), num_warmup=1000, num_samples=1000, progress_bar=False)
mcmc.run(jax.random.key(0), x, y)
assert np.abs(np.asarray(mcmc.get_samples()["slopes"]).mean(0) - slopes).max() < 0.03
print(time.perf_counter() - start)
"""
LAWS = [
    "dist.Gamma(shape, shape / mean)",
    "Gamma(shape, shape / mean)",
    "MeanGamma(shape, log_mu=eta)",
]

GROWTH = """
import re, statistics, time, jax, numpy as np
from benchmarks.data import FORMULA, cohort
from jgamma import garma, special, stats, survival
jax.config.update("jax_enable_x64", True)
rng = np.random.default_rng(0)
data = {data}
def seconds():
    start = time.perf_counter()
    jax.block_until_ready({call})
    return time.perf_counter() - start
seconds()
median = statistics.median(seconds() for _ in range(3))
# getrusage would count the memory of the process that started this one.
print(median, 1024 * int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]))
"""
POINTS = "jax.numpy.asarray(rng.gamma(20, 0.1, {}))"
JOBS = {
    "`exp`, for comparison": (10**6, POINTS, "jax.numpy.exp(data)"),
    "`gengamma.logpdf`": (10**6, POINTS, "stats.gengamma.logpdf(data, 2.0, 1.5, 3.0)"),
    "`gammainc`": (10**6, POINTS, "special.gammainc(2.2, data)"),
    "GARMA(1, 1) likelihood": (10**6, POINTS, "garma.log_likelihood(data, 2, 0.5, 0.3, 20)"),
    "`survival.Model.fit`": (
        10**5,
        "cohort(rng, {})",
        "survival.Model(mu=FORMULA).fit(data, 'time', 'event')",
    ),
}


def whole_nuts_runs() -> Iterator[str]:
    yield "| type | NumPyro's `Gamma`, s | our `Gamma`, s | our `MeanGamma`, s |\n|---|--:|--:|--:|"
    for dtype in "float64", "float32":
        scripts = [NUTS_REGRESSION.format(x64=dtype == "float64", law=law) for law in LAWS]
        yield f"| {dtype} | " + " | ".join(f"{s:.2f}" for s in _medians(scripts)) + " |"


def first_calls() -> Iterator[str]:
    yield "| in a new process | peer | ours, s | peer, s | our cost |\n|---|---|--:|--:|--:|"
    rows = {
        (f"first `gammainc`, 1e{power} points", "`jax.scipy.special`"): [
            FIRST_GAMMAINC.format(module, 10**power)
            for module in ("jgamma.special", "jax.scipy.special")
        ]
        for power in (3, 5)
    }
    for (work, name), scripts in rows.items():
        ours, peer = _medians(scripts)
        yield f"| {work} | {name} | {ours:.2f} | {peer:.2f} | {ours / peer:.1f}x |"
    yield f"| first hdi of a difference of two betas | | {_medians([FIRST_HDI])[0]:.2f} | | |"


def growth() -> Iterator[str]:
    if sys.platform != "linux":
        yield "Peak memory is measured on Linux only."
        return
    yield "| work | size | s | peak GB | s at ten times the size | peak GB |"
    yield "|---|--:|--:|--:|--:|--:|"
    for work, (size, data, call) in JOBS.items():
        runs = [_figures(GROWTH.format(data=data.format(n), call=call)) for n in (size, 10 * size)]
        cells = " | ".join(f"{seconds:.3g} | {peak / 1e9:.2f}" for seconds, peak, _ in runs)
        yield f"| {work} | {size:,} | {cells} |"


def _medians(scripts: list[str]) -> list[float]:
    """Each script's first figure, over rounds in which they take turns."""
    rounds = [[_figures(script)[0] for script in scripts] for _ in range(ROUNDS)]
    return list(map(statistics.median, zip(*rounds, strict=True)))


def _figures(script: str) -> list[float]:
    """The numbers that the script prints, and then the seconds that it takes."""
    start = time.perf_counter()
    printed = subprocess.check_output([sys.executable, "-c", script], text=True)
    return [*map(float, printed.split()), time.perf_counter() - start]
