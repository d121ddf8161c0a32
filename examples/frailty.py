"""GBSG2 by NUTS, with a frailty: a random effect on the times of the patients who share a group.

The trial's centres are not in its data, so the groups are bands of tumour grade and affected nodes.
"""

import sys

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
from numpyro.diagnostics import summary
from numpyro.infer import MCMC, NUTS, init_to_median

from jgamma import datasets, survival
from jgamma.distributions import Gamma


def model(years: np.ndarray, event: np.ndarray, therapy: np.ndarray, group: np.ndarray) -> None:
    spread = numpyro.sample("frailty spread", Gamma(2, 2))
    intercept = numpyro.sample("intercept", dist.Normal(1, 2))
    with numpyro.plate("groups", group.max() + 1):
        level = numpyro.sample("level", dist.Normal(intercept, spread))
    mu = level[group] + numpyro.sample("therapy", dist.Normal(0, 1)) * therapy
    sigma = numpyro.sample("sigma", dist.LogNormal(0, 1))
    q = numpyro.sample("q", dist.Normal(0, 2))
    numpyro.factor("years", survival.log_likelihood(years, mu, sigma, q, event=event))


def main() -> tuple[pd.DataFrame, int]:
    trial = datasets.gbsg2()
    nodes = np.digitize(trial["pnodes"], [2, 4, 10])
    group = trial.groupby(["tgrade", nodes], observed=True).ngroup()
    columns = trial["time"] / 365.25, trial["cens"], trial["horTh"] == "yes", group
    kernel = NUTS(model, dense_mass=True, target_accept_prob=0.9, init_strategy=init_to_median)
    mcmc = MCMC(kernel, num_warmup=500, num_samples=1000, progress_bar=sys.stderr.isatty())
    mcmc.run(jax.random.key(0), *(column.to_numpy() for column in columns))
    draws = mcmc.get_samples(group_by_chain=True)
    table = pd.DataFrame(summary({name: draws[name] for name in draws if name != "level"})).T
    divergences = int(mcmc.get_extra_fields()["diverging"].sum())
    print(table.astype(float).round(2), f"{divergences} divergences", sep="\n")
    return table, divergences


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    main()
