"""Simulation-based calibration of `posterior` (Talts et al. 2018), and coverage in small samples.

    python tools/calibration_study.py [regression | garma | quantile] [runs]

If parameters are drawn from the priors and data from the model, each parameter's rank among the
posterior's draws is uniform. Data are simulated in NumPy, from the models' definitions.
"""

import sys
import warnings
from collections.abc import Callable

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import scipy.signal
import scipy.stats
from numpy.typing import NDArray
from tqdm import trange

from jgamma import garma, mle, survival

BINS, THINNING = 10, 8
Simulation = Callable[[np.random.Generator, dict[str, float]], mle.Fit]


def log_gamma_errors(rng: np.random.Generator, q: float, size: int) -> NDArray[np.float64]:
    return scipy.stats.loggamma.rvs(q**-2, loc=np.log(q * q), size=size, random_state=rng) / q


def censored_regression(rng: np.random.Generator, true: dict[str, float]) -> mle.Fit:
    x, errors = np.linspace(-1, 3, 60), log_gamma_errors(rng, true["q"], 60)
    time = np.exp(true["Intercept"] + true["x"] * x + true["sigma"] * errors)
    limit = np.exp(np.linspace(3, -0.5, 60)[rng.permutation(60)])
    data = {"x": x, "time": np.minimum(time, limit), "event": time <= limit}
    return survival.Model(mu="x").fit(data, "time", "event")


def series(rng: np.random.Generator, true: dict[str, float]) -> mle.Fit:
    errors = np.log(rng.gamma(true["shape"], 1 / true["shape"], 100))
    anomalies = scipy.signal.lfilter([1, true["ma1"]], [1, -true["ar1"]], errors)
    return garma.Model((1, 1)).fit(np.exp(true["intercept"] + anomalies))


def studies() -> dict[str, tuple[Simulation, dict[str, dist.Distribution]]]:
    regression = {"Intercept": dist.Normal(0, 0.5), "x": dist.Uniform(0, 0.6)}
    regression |= {"sigma": dist.Gamma(8, 10), "q": dist.Normal(0, 0.7)}
    dynamics = {"intercept": dist.Normal(1, 0.5), "ar1": dist.Beta(3, 2)}
    dynamics |= {"ma1": dist.Uniform(-0.3, 0.8), "shape": dist.LogNormal(2.5, 0.5)}
    return {"regression": (censored_regression, regression), "garma": (series, dynamics)}


def calibration(name: str, runs: int) -> pd.DataFrame:
    """For each parameter, a chi-square test of its ranks, and how often its 90% interval holds."""
    simulate, priors = studies()[name]
    ranks, divergences = [], 0
    keys = jax.random.split(jax.random.key(0), len(priors))
    truths = {
        n: np.array(p.sample(k, (runs,))) for (n, p), k in zip(priors.items(), keys, strict=True)
    }
    for seed in trange(runs, disable=None):
        true = {name: values[seed] for name, values in truths.items()}
        fit = simulate(np.random.default_rng(seed), true)
        post = fit.posterior(priors, draws=396, warmup=200, chains=2, seed=seed, target_accept=0.9)
        ranks.append((post.draws[::THINNING] < pd.Series(true)).sum())  # from 0 to 99
        divergences += post.divergences
    table = pd.DataFrame(ranks)
    counts = [np.bincount(column // BINS, minlength=BINS) for _, column in table.items()]
    print(f"{name}: {runs} runs, {divergences} divergences in all")
    return pd.DataFrame(
        {
            "p-value": scipy.stats.chisquare(counts, axis=1).pvalue,
            "90% covered": ((table >= 5) & (table < 95)).mean(),
        }
    )


def quantile_coverage(runs: int) -> pd.DataFrame:
    """How often 95% intervals hold the 0.99 quantile of generalized gammas, for |q| up to 1.5."""
    rows = []
    for size in 30, 60:
        for seed in trange(runs, disable=None):
            rng = np.random.default_rng([size, seed])
            q = rng.uniform(-1.5, 1.5)
            tail = scipy.stats.loggamma(q**-2, loc=np.log(q * q)).ppf(0.99 if q > 0 else 0.01)
            true = np.exp(0.7 * tail / q)
            fit = survival.Model().fit({"t": np.exp(0.7 * log_gamma_errors(rng, q, size))}, "t")
            post = fit.posterior(seed=seed)
            wald, credible = (r.quantile(0.99).iloc[0] for r in (fit, post))
            rows.append(
                {
                    "rows": size,
                    "has a maximum": fit.converged,
                    "Wald, if so": wald["lower"] < true < wald["upper"]
                    if fit.converged
                    else np.nan,
                    "posterior": credible["lower"] < true < credible["upper"],
                    "R-hat under 1.01": post.summary()["r_hat"].max() < 1.01,
                    "under 1% divergent": post.divergences < 40,
                }
            )
    return pd.DataFrame(rows).astype(float).groupby("rows").mean()


def main(names: list[str], runs: int) -> None:
    jax.config.update("jax_enable_x64", True)
    # Every run counts, whatever its diagnostics.
    warnings.simplefilter("ignore", mle.ConvergenceWarning)
    for name in names:
        table = quantile_coverage(runs) if name == "quantile" else calibration(name, runs)
        print(table.round(3).to_string(), flush=True)


if __name__ == "__main__":
    main(sys.argv[1:2] or [*studies(), "quantile"], int(sys.argv[2]) if sys.argv[2:] else 300)
