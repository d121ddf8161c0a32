"""Train a small network to forecast the next three days' rain, by the CRPS, in float32.

The forecast is a shifted gamma that is clipped at 0 (Scheuerer and Hamill 2015), so one
distribution gives both the chance of a dry spell and the amounts. The network reads the last few
days' weather at the Fulda. It learns from 1979 to 1985, and is scored on the three later years.

Run it with ``python examples/rain_network.py``.
"""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd

from jgamma import datasets
from jgamma.distributions import Clipped, PearsonIII

HIDDEN, STEPS, BATCH = 8, 1500, 128


def forecast(weights: dict, inputs: jax.Array) -> Clipped:
    """Each row's distribution of rain, in units of the mean rain."""
    outputs = jnp.tanh(inputs @ weights["first"] + weights["bias"]) @ weights["second"]
    skew, mean, sd = (outputs + weights["level"]).T
    return Clipped(PearsonIII(jax.nn.softplus(skew), mean, jax.nn.softplus(sd)), low=0.0)


def train(inputs: np.ndarray, rain: np.ndarray, seed: int = 0) -> dict:
    """The weights with the least mean CRPS, by Adam on small batches."""
    inputs, rain = jnp.asarray(inputs, jnp.float32), jnp.asarray(rain, jnp.float32)
    start_key, batch_key = jax.random.split(jax.random.key(seed))
    count = inputs.shape[1]
    weights = {
        "first": jax.random.normal(start_key, (count, HIDDEN), jnp.float32) / count**0.5,
        "bias": jnp.zeros(HIDDEN, jnp.float32),
        "second": jnp.zeros((HIDDEN, 3), jnp.float32),
        "level": jnp.ones(3, jnp.float32),
    }
    optimizer = optax.adamw(optax.cosine_decay_schedule(0.01, STEPS), weight_decay=0.1)

    def step(state: tuple, rows: jax.Array) -> tuple[tuple, None]:
        weights, moments = state
        gradient = jax.grad(lambda w: forecast(w, inputs[rows]).crps(rain[rows]).mean())(weights)
        updates, moments = optimizer.update(gradient, moments, weights)
        return (optax.apply_updates(weights, updates), moments), None

    batches = jax.random.randint(batch_key, (STEPS, BATCH), 0, len(rain))
    return jax.lax.scan(step, (weights, optimizer.init(weights)), batches)[0][0]


def scores(inputs: pd.DataFrame, rain: pd.Series, is_later: np.ndarray) -> pd.Series:
    """The mean CRPS in the later rows, of the network and of the earlier rows' own distribution."""
    unit, past, later = rain[~is_later].mean(), inputs[~is_later], rain[is_later].to_numpy()
    standard = ((inputs - past.mean()) / past.std()).to_numpy("float32")
    weights = train(standard[~is_later], rain[~is_later].to_numpy() / unit)
    network = forecast(weights, standard[is_later]).crps(np.float32(later / unit)) * unit
    seen = rain[~is_later].to_numpy()
    climate = np.abs(later[:, None] - seen).mean() - np.abs(seen[:, None] - seen).mean() / 2
    return pd.Series({"network": float(network.mean()), "climate": climate}, name="CRPS, mm")


def main() -> pd.Series:
    days = datasets.fulda()
    season = 2 * np.pi * days.index.day_of_year / 365.25
    table = pd.DataFrame(
        {
            "today": np.sqrt(days["precip_mm"]),
            "this week": np.sqrt(days["precip_mm"].rolling(7).mean()),
            "range": days["temp_max_c"] - days["temp_min_c"],
            "warming": days["temp_c"].diff(),
            "sine": np.sin(season),
            "cosine": np.cos(season),
            "rain": days["precip_mm"].rolling(3).sum().shift(-3).round(1),
        }
    ).dropna()
    result = scores(table.drop(columns="rain"), table["rain"], table.index.year > 1985)
    print(result.round(3).to_string())
    return result


if __name__ == "__main__":
    main()
