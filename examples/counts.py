"""Counts that are zero-truncated and censored, by NUTS.

Simulated people on a park's list of visitors are asked how often they came this year. Nobody on it
can say 0, and the last answer is "10 or more". The model recovers the visits of the whole region.
"""

import sys

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
from numpyro.diagnostics import summary
from numpyro.infer import MCMC, NUTS

from jgamma.distributions import Censored, NegativeBinomial, Truncated

TRUTH = {"mean far away": 2.0, "ratio nearby": 2.5, "shape": 1.5}
TOP = 10


def survey(people: int = 1500) -> pd.DataFrame:
    """How many gave each answer, by whether they live nearby."""
    rng, (mean, ratio, shape) = np.random.default_rng(0), TRUTH.values()
    nearby = rng.random(people) < 0.5
    visits = rng.poisson(mean * ratio**nearby * rng.gamma(shape, 1 / shape, people))
    answers = pd.DataFrame({"nearby": nearby, "visits": np.minimum(visits, TOP)})[visits > 0]
    return answers.value_counts().reset_index()


def model(nearby: np.ndarray, visits: np.ndarray, count: np.ndarray) -> None:
    far = numpyro.sample("mean far away", dist.LogNormal(1, 1))
    ratio = numpyro.sample("ratio nearby", dist.LogNormal(0, 1))
    everyone = NegativeBinomial(
        jnp.where(nearby, far * ratio, far), numpyro.sample("shape", dist.LogNormal(0, 1))
    )
    # A right-censored count is more than the recorded one, so "10 or more" is recorded as 9.
    is_top = visits == TOP
    answer = Censored(Truncated(everyone, low=1), right=is_top)
    with numpyro.plate("answers", len(count)), numpyro.handlers.scale(scale=count):
        numpyro.sample("visits", answer, obs=visits - is_top)


def main() -> tuple[pd.DataFrame, int]:
    answers = survey()
    kernel = NUTS(model, dense_mass=True)
    mcmc = MCMC(kernel, num_warmup=500, num_samples=1000, progress_bar=sys.stderr.isatty())
    mcmc.run(jax.random.key(0), *(column.to_numpy() for _, column in answers.items()))
    table = pd.DataFrame(summary(mcmc.get_samples(group_by_chain=True))).T.astype(float)
    table.insert(0, "truth", pd.Series(TRUTH))
    divergences = int(mcmc.get_extra_fields()["diverging"].sum())
    far = answers[~answers["nearby"]]
    print(f"Answers from far away average {np.average(far['visits'], weights=far['count']):.2f}")
    print(table.round(2), f"{divergences} divergences", sep="\n")
    return table, divergences


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    main()
