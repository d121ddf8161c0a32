"""The generalized gamma on real data, by maximum likelihood and by NUTS: `make demo`."""

import sys
from pathlib import Path

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
from matplotlib import pyplot
from numpyro.diagnostics import summary
from numpyro.infer import MCMC, NUTS, init_to_median

from jgamma import datasets, mle, plot, stats
from jgamma.distributions import Censored, Gamma, PrenticeGamma


def fit_river() -> mle.Fit:
    print("Daily flow of the Fulda, 1979-1988, in mm/day\n", flush=True)
    fit = mle.fit(stats.prentice, datasets.fulda()["flow_mm"])
    print(fit)
    return fit


def survival_model(time: np.ndarray, censored: np.ndarray) -> None:
    mu = numpyro.sample("mu", dist.Normal(7, 5))
    sigma = numpyro.sample("sigma", Gamma(1.5, 0.5))
    q = numpyro.sample("q", dist.Normal(0, 3))
    with numpyro.plate("patients", len(time)):
        numpyro.sample("time", Censored(PrenticeGamma(mu, sigma, q), right=censored), obs=time)


def fit_trial() -> tuple[pd.DataFrame, int]:
    print("\nRecurrence-free survival in the GBSG2 trial, in days; 56% censored\n", flush=True)
    trial = datasets.gbsg2()
    time, censored = trial["time"].to_numpy(float), trial["cens"].to_numpy() == 0
    fit = mle.fit(stats.prentice, time, censored=censored)
    print(fit)

    print("\nThe same by NUTS, with weak priors: 4 chains of 1000 draws\n", flush=True)
    kernel = NUTS(
        survival_model, dense_mass=True, target_accept_prob=0.9, init_strategy=init_to_median
    )
    mcmc = MCMC(
        kernel,
        num_warmup=500,
        num_samples=1000,
        num_chains=4,
        chain_method="vectorized",
        progress_bar=sys.stderr.isatty(),
    )
    mcmc.run(jax.random.key(0), time, censored)
    posterior = pd.DataFrame(summary(mcmc.get_samples(group_by_chain=True))).T
    table = pd.concat(
        {
            "maximum likelihood": fit.summary()[["estimate", "stderr"]],
            "NUTS": posterior[["mean", "std", "n_eff", "r_hat"]].astype(float),
        },
        axis=1,
    )
    divergences = int(mcmc.get_extra_fields()["diverging"].sum())
    print(table.round(4).astype({("NUTS", "n_eff"): int}).to_string())
    print(f"{divergences} divergences")
    return table, divergences


def draw(fit: mle.Fit) -> pyplot.Figure:
    figure, (left, right) = pyplot.subplots(1, 2, figsize=(10, 4), layout="constrained")
    plot.density(fit, flow := datasets.fulda()["flow_mm"], ax=left)
    plot.qq(fit, flow, ax=right)
    return figure


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    figure = draw(fit_river())
    fit_trial()
    Path("pictures").mkdir(exist_ok=True)
    figure.savefig(path := Path("pictures", "density.png").resolve(), dpi=110)
    print(f"\nSaved {path}")
