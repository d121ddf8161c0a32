"""Who befriends whom in Zachary's karate club: a network model with a conjugate step.

Two members are tied with log-odds  effect[i] + effect[j] + likeness * (same club).  The effects
are Normal(theta * delta, theta^2), so |theta| is their spread and delta their mean in units of it.
With delta > 0, the sign of theta says whether ties are common or rare, and theta's prior, a
generalized inverse normal, allows both.

NUTS cannot cross the gap in that prior at 0. It is right only if it starts on the right side.
With the conjugate step for theta, the start does not matter.
"""

import sys
from collections.abc import Sequence

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
from numpyro.diagnostics import summary
from numpyro.infer import MCMC, NUTS, HMCGibbs, init_to_value

from jgamma import datasets
from jgamma.distributions import Gamma, GeneralizedInverseNormal, gin_gibbs_step


def theta_prior() -> GeneralizedInverseNormal:
    return GeneralizedInverseNormal(alpha=3, mu=0, tau=1)


def model(members: int, pairs: np.ndarray, alike: np.ndarray, tied: np.ndarray) -> None:
    theta = numpyro.sample("theta", theta_prior())
    delta = numpyro.sample("delta", Gamma(2, 1))
    likeness = numpyro.sample("likeness", dist.Normal(0, 2).expand([alike.shape[1]]).to_event())
    with numpyro.plate("members", members):
        effect = numpyro.sample("effect", dist.Normal(theta * delta, abs(theta)))
    with numpyro.plate("pairs", len(pairs)):
        log_odds = effect[pairs].sum(axis=1) + alike @ likeness
        numpyro.sample("tied", dist.Bernoulli(logits=log_odds), obs=tied)


def as_pairs(network: datasets.Network, traits: Sequence[str]) -> tuple:
    """The model's arguments: for every pair, which traits they share and whether they are tied."""
    nodes, edges = network
    first, second = np.triu_indices(len(nodes), 1)
    ties = np.zeros((len(nodes), len(nodes)), bool)
    ties[nodes.index.get_indexer(edges["source"]), nodes.index.get_indexer(edges["target"])] = True
    values = nodes[list(traits)].to_numpy()
    alike = (values[first] == values[second]).astype(float)
    return len(nodes), np.column_stack([first, second]), alike, (ties | ties.T)[first, second]


def run(data: tuple, traits: Sequence[str], start: float, conjugate: bool) -> pd.DataFrame:
    # The conjugate step takes theta's first sign from the effects, so they start on its side.
    values = {"theta": start, "delta": 2.0, "effect": np.full(data[0], 2 * start)}
    kernel = NUTS(model, init_strategy=init_to_value(values=values))
    if conjugate:
        step = gin_gibbs_step("theta", theta_prior(), y="effect", delta="delta")
        kernel = HMCGibbs(kernel, step, gibbs_sites=["theta"])
    mcmc = MCMC(kernel, num_warmup=500, num_samples=4000, progress_bar=sys.stderr.isatty())
    mcmc.run(jax.random.key(0), *data)
    draws = mcmc.get_samples()
    named = {name: draws[name] for name in ("theta", "delta")}
    named |= {f"same {name}": draws["likeness"][:, k] for k, name in enumerate(traits)}
    return pd.DataFrame(summary(named, group_by_chain=False)).T[["mean", "std", "n_eff"]]


def main(network: datasets.Network, traits: Sequence[str]) -> pd.DataFrame:
    data = as_pairs(network, traits)
    runs = {
        "NUTS from theta = -1": run(data, traits, start=-1.0, conjugate=False),
        "conjugate step from +1": run(data, traits, start=1.0, conjugate=True),
        "NUTS from +1 (stuck)": run(data, traits, start=1.0, conjugate=False),
    }
    table = pd.concat(runs).astype(float)
    print(table.round(3).to_string())
    return table


if __name__ == "__main__":
    print("\nTies in a karate club, with an inverse normal prior: three runs of NUTS\n", flush=True)
    jax.config.update("jax_enable_x64", True)
    main(datasets.karate(), ["club"])
