"""Whole scripts in new processes, with an empty cache and then with the one that they left."""

import compileall
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import jgamma

ROUNDS = 5
SIX = "horTh + age + tsize + tgrade + pnodes + progrec"

# The least that any script with JAX and pandas takes.
FLOOR = """
import jax, pandas
jax.jit(jax.numpy.exp)(1.0).block_until_ready()
"""
SURVIVAL = "survival regression, six covariates of GBSG2"
GLM = "gamma regression, six covariates of GBSG2"
SCRIPTS = {
    "`mle.fit` of a gamma, 686 values": """
from jgamma import datasets, mle, stats
print(fit := mle.fit(stats.gamma, datasets.gbsg2()["time"]))
assert fit.converged
""",
    "the same for `prentice`, censored": """
from jgamma import datasets, mle, stats
trial = datasets.gbsg2()
print(fit := mle.fit(stats.prentice, trial["time"], censored=trial["cens"] == 0))
assert fit.converged
""",
    "a gamma with zeros, ten years of days, and a return level's profile interval": """
from jgamma import datasets, mle
fit = mle.fit("gamma", datasets.fulda()["precip_mm"], zero_mass=True)
print(fit, fit.quantile(1 - 1 / 36_525))
assert fit.converged
""",
    "`mle.fit_each` of a gamma, 10,000 series of 40": """
import numpy as np
from jgamma import mle
print(table := mle.fit_each("gamma", np.random.default_rng(0).gamma(2, 3, (40, 10_000))))
assert table["converged"].all()
""",
    GLM: f"""
from jgamma import datasets, glm
print(fit := glm.Model(mean="{SIX}").fit(datasets.gbsg2(), "time"))
assert fit.converged
""",
    "the same with a random intercept": f"""
from jgamma import datasets, glm
print(fit := glm.Model(mean="{SIX} + (1 | estrec)").fit(datasets.gbsg2(), "time"))
assert fit.converged
""",
    "a gamma regression with two smooths": """
from jgamma import datasets, glm
print(fit := glm.Model(mean="horTh + s(age) + s(tsize)").fit(datasets.gbsg2(), "time"))
assert fit.converged
""",
    "a Weibull survival regression with a frailty and a smooth": """
from jgamma import datasets, survival
model = survival.Model("weibull", "horTh + s(age)", frailty="pnodes")
print(fit := model.fit(datasets.gbsg2(), "time", "cens"))
assert fit.converged
""",
    SURVIVAL: f"""
from jgamma import datasets, survival
print(fit := survival.Model(mu="{SIX}").fit(datasets.gbsg2(), "time", "cens"))
assert abs(fit.log_likelihood + 2557.059) < 1e-3
""",
    "the same by a spline with a cure, and its discounted restricted mean": f"""
from jgamma import datasets, survival
model = survival.Model("spline", "{SIX}", knots=2, scale="normal", cure="1")
print(fit := model.fit(datasets.gbsg2(), "time", "cens"))
print(fit.rmst(9000, average=True, discount=1e-4))
assert fit.converged
""",
    "the generalized gamma regression with its posterior, four chains of 1,000 draws": f"""
from jgamma import datasets, survival
print(post := survival.Model(mu="{SIX}").fit(datasets.gbsg2(), "time", "cens").posterior())
assert post.summary()["ess"].min() > 2000
""",
    "`abtest.compare`, three arms, one a control": """
from jgamma import abtest
data = {"page": ["old", "new", "newer"], "clicks": [200, 260, 231], "views": [10_000] * 3}
print(report := abtest.compare(data, "page", "clicks", "views", control="old"))
assert report.best == "new"
""",
    "the same as conversions": """
from jgamma import abtest
data = {"page": ["old", "new", "newer"], "clicks": [200, 260, 231], "views": [10_000] * 3}
print(report := abtest.compare(data, "page", "clicks", "views", control="old", kind="conversion"))
assert report.best == "new"
""",
    "GARMA fit to ten years of days, and a week's forecast": """
from jgamma import datasets, garma
fit = garma.Model().fit(datasets.fulda()["flow_mm"])
print(fit, fit.forecast(7))
assert fit.converged
""",
    "river fit to seven years of the Fulda, and prediction of three": """
from jgamma import datasets, dkr
past, later = datasets.fulda()[:"1985"], datasets.fulda()["1986":]
fit = dkr.Model().fit(past["flow_mm"], past["precip_mm"], past["temp_c"])
print(fit, fit.predict(later["precip_mm"], later["temp_c"], later["flow_mm"]))
assert fit.converged
""",
}
LIFELINES = f"""
from lifelines import GeneralizedGammaRegressionFitter, datasets
regressors = dict(mu_="{SIX}", sigma_="1", lambda_="1")
fit = GeneralizedGammaRegressionFitter()
fit.fit(datasets.load_gbsg2(), "time", "cens", regressors=regressors)
assert abs(fit.log_likelihood_ + 2557.059) < 1e-3
"""
STATSMODELS = f"""
import pandas, statsmodels.api as sm
from importlib.util import find_spec
data = pandas.read_csv(find_spec("jgamma").submodule_search_locations[0] + "/datasets/gbsg2.csv")
family = sm.families.Gamma(sm.families.links.Log())
print(sm.GLM.from_formula("time ~ {SIX}", data, family=family).fit().summary())
"""
PEERS = {SURVIVAL: ("lifelines", LIFELINES), GLM: ("statsmodels", STATSMODELS)}


def whole_scripts() -> Iterator[str]:
    """The table. Each ratio is the median over rounds of a run's time over its peer's beside it."""
    # An installed package has its bytecode, as JAX has here, but a checkout may not.
    compileall.compile_dir(Path(jgamma.__file__).parent, quiet=1)
    rows = defaultdict(list)
    for _ in range(ROUNDS):
        for name, script in SCRIPTS.items():
            with tempfile.TemporaryDirectory() as cache:
                before, first, second, after = (
                    _seconds(code, cache) for code in (FLOOR, script, script, FLOOR)
                )
                rows[name, "the floor"].append(((before + after) / 2, first, second))
                if name in PEERS:
                    peer, code = PEERS[name]
                    rows[name, peer].append((_seconds(code, cache), first, second))
    yield "| script | peer | peer, s | empty cache, s | ratio | second process, s | ratio |"
    yield "|---|---|--:|--:|--:|--:|--:|"
    for (name, peer), runs in rows.items():
        figures = [(base, first, first / base, then, then / base) for base, first, then in runs]
        medians = map(statistics.median, zip(*figures, strict=True))
        yield "| {} | {} | {:.1f} | {:.1f} | {:.2f}x | {:.1f} | {:.2f}x |".format(
            name, peer, *medians
        )


def _seconds(script: str, cache: str) -> float:
    environment = os.environ | {"JGAMMA_CACHE_DIR": cache}
    start = time.perf_counter()
    subprocess.check_output([sys.executable, "-c", script], env=environment)
    return time.perf_counter() - start
