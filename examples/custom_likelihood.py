"""Your own likelihood, maximized by optax: the effect of hormonal therapy in the GBSG2 trial."""

import jax
import jax.numpy as jnp
from jax import Array
from numpyro.distributions import constraints

from jgamma import datasets, mle
from jgamma.stats import prentice


def log_likelihood(params: dict[str, Array], time: Array, event: Array, treated: Array) -> Array:
    member = params["mu"] + params["therapy"] * treated, params["sigma"], params["q"]
    return jnp.where(event, prentice.logpdf(time, *member), prentice.logsf(time, *member)).sum()


def main() -> mle.Solution:
    trial = datasets.gbsg2()
    solution = mle.maximize(
        log_likelihood,
        {"mu": 5.0, "therapy": 0.0, "sigma": 1.0, "q": 1.0},
        trial["time"],
        trial["cens"] == 1,
        trial["horTh"] == "yes",
        constraints={"sigma": constraints.positive},
    )
    print(
        f"{solution.message} Log-likelihood {solution.log_likelihood:.4f}, {solution.steps} steps."
    )
    print(
        f"Therapy multiplies the time to recurrence by {jnp.exp(solution.params['therapy']):.3f}."
    )
    return solution


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    main()
