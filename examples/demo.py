"""The generalized gamma by optax and by NUTS, and a design rainfall by `mle.fit`: `make demo`."""

import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import optax
import pandas as pd
from matplotlib import pyplot
from numpyro.diagnostics import summary
from numpyro.infer import MCMC, NUTS, init_to_value

from jgamma import datasets, mle, plot
from jgamma.distributions import Censored, PrenticeGamma

START = {"intercept": 7.0, "therapy": 0.0, "log sigma": 0.0, "q": 0.0}
STEPS = 500
YEARS, HEAVY = 10, 15  # the length of the record, and the mm of rain above which a day is a peak


def lifetime(params: dict[str, jax.Array], treated: np.ndarray, censored: np.ndarray) -> Censored:
    """A generalized gamma, whose times therapy multiplies by exp(params["therapy"])."""
    mu = params["intercept"] + params["therapy"] * treated
    return Censored(PrenticeGamma(mu, jnp.exp(params["log sigma"]), params["q"]), right=censored)


def by_optax(time: np.ndarray, *patients: np.ndarray) -> tuple[dict[str, jax.Array], jax.Array]:
    """The maximum-likelihood estimates, and the log-likelihood there."""
    optimizer = optax.adam(optax.cosine_decay_schedule(0.1, STEPS))

    @jax.value_and_grad
    def loss(params: dict[str, jax.Array]) -> jax.Array:
        return -lifetime(params, *patients).log_prob(time).sum()

    def step(carry: tuple, _: None) -> tuple[tuple, jax.Array]:
        params, state = carry
        value, gradient = loss(params)
        updates, state = optimizer.update(gradient, state)
        return (optax.apply_updates(params, updates), state), value

    (params, _), losses = jax.lax.scan(step, (START, optimizer.init(START)), length=STEPS)
    return params, -losses[-1]


def by_nuts(time: np.ndarray, *patients: np.ndarray) -> MCMC:
    def model() -> None:
        params = {name: numpyro.sample(name, dist.Normal(at, 3)) for name, at in START.items()}
        numpyro.sample("time", lifetime(params, *patients), obs=time)

    start = init_to_value(values=START)
    kernel = NUTS(model, dense_mass=True, target_accept_prob=0.9, init_strategy=start)
    mcmc = MCMC(kernel, num_warmup=500, num_samples=3000, progress_bar=sys.stderr.isatty())
    mcmc.run(jax.random.key(0))
    return mcmc


def fit_trial() -> tuple[pd.DataFrame, int]:
    print("Recurrence-free survival of 686 patients in the GBSG2 trial; 56% censored", flush=True)
    trial = datasets.gbsg2()
    data = trial["time"].to_numpy(float), trial["horTh"].to_numpy() == "yes"
    censored = trial["cens"].to_numpy() == 0

    estimates, log_likelihood = by_optax(*data, censored)
    print(f"\noptax, {STEPS} steps of Adam: log-likelihood {log_likelihood:.4f}", flush=True)
    mcmc = by_nuts(*data, censored)
    divergences = int(mcmc.get_extra_fields()["diverging"].sum())
    print(f"NUTS, {mcmc.num_samples} draws with weak priors: {divergences} divergences\n")

    posterior = pd.DataFrame(summary(mcmc.get_samples(group_by_chain=True))).T.astype(float)
    table = posterior.loc[list(START), ["mean", "std", "n_eff", "r_hat"]].add_prefix("NUTS ")
    table.insert(0, "optax", [float(estimates[name]) for name in START])
    print(table.round(3).astype({"NUTS n_eff": int}).to_string())
    apart = (abs(table["optax"] - table["NUTS mean"]) / table["NUTS std"]).max()
    print(f"\nThey differ by at most {apart:.2f} posterior standard deviations.", flush=True)
    return table, divergences


def fit_rain() -> mle.ColumnFit:
    """The choice of a family for the rain of an ordinary day."""
    print("\nDaily rain on the Fulda, 1979-1988, in mm; a third of the days are dry\n", flush=True)
    rain = datasets.fulda()["precip_mm"]
    as_exact = mle.fit(mle.compare(rain, zero_mass=True).index[0], rain, zero_mass=True)
    pvalue = as_exact.goodness_of_fit()["pvalue"].min()
    print(f"Taken as exact, the values reject even the best family: p = {pvalue:.3f}.")

    print("But they are rounded to 0.1 mm, and gauges miss drizzle. With those bounds:\n")
    bounds = {
        "x": (rain - 0.05).where(rain >= 1, 0),
        "upper": (rain + 0.05).where(rain >= 1, 0.95 * (rain > 0)),
        "zero_mass": True,
    }
    families = mle.compare(**bounds)
    fit = mle.fit(families.index[0], **bounds)
    print(families.round(1), fit, fit.goodness_of_fit().round(3), sep="\n\n")
    return fit


def fit_storms() -> mle.ColumnFit:
    """A design rain comes from the heaviest days alone, since the bulk would outweigh them."""
    rain = datasets.fulda()["precip_mm"]
    storms = mle.fit("gpd", rain[rain > HEAVY] - HEAVY)
    levels = storms.return_level([2, 10, 100], storms.nobs / YEARS, threshold=HEAVY)
    print(f"\nThe excesses over {HEAVY} mm: {storms}")
    print(f"\nA day's rain in mm, with 95% profile intervals\n{levels.round(1)}", flush=True)
    return storms


def draw(fit: mle.ColumnFit, storms: mle.ColumnFit) -> pyplot.Figure:
    figure, (left, middle, right) = pyplot.subplots(1, 3, figsize=(13, 4), layout="constrained")
    plot.density(fit, rain := datasets.fulda()["precip_mm"], ax=left)
    plot.qq(fit, rain, ax=middle)
    plot.return_level(storms, per_year=storms.nobs / YEARS, threshold=HEAVY, ax=right)
    return figure


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    fit_trial()
    figure = draw(fit_rain(), fit_storms())
    Path("pictures").mkdir(exist_ok=True)
    figure.savefig(path := Path("pictures", "rain.png").resolve(), dpi=110)
    print(f"\nSaved {path}")
