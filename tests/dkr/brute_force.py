"""The baselines as their definitions read, in NumPy and SciPy."""

import numpy as np
import pandas as pd
import scipy.special
import scipy.stats

from tests.garma import brute_force as garma

PER_INPUT = (
    *("ceiling", "capacity", "evaporation", "drying_intercept", "drying_slope", "interception"),
    *("percolation", "snow_threshold", "snow_transition", "snow_melt", "snow_cover"),
)


def convolve(x, kernel):
    return np.convolve(x, kernel)[: len(x)]


def classic_baseline(windows, x, z):
    total = 0
    for intercept, slope, log_shape, log_scale in np.reshape(windows, (-1, 4)):
        dist = scipy.stats.gamma(np.exp(log_shape), scale=np.exp(log_scale))
        kernel = np.diff(dist.cdf(np.arange(np.ceil(dist.isf(1e-3)) + 1)))
        kernel[: int(dist.ppf(1e-3))] = 0
        kernel /= kernel.sum()
        total += (intercept + slope * convolve(z, kernel)) * convolve(x, kernel)
    return total


def classic_log_likelihood(vector, y, x, z):
    baseline = classic_baseline(vector[:-3], x, z)
    return garma.log_likelihood(y, baseline, vector[-3:-2], vector[-2:-1], vector[-1], "identity")


def after_snow(p, x, z):
    if "snow_threshold" not in p:
        return x
    pack, water = 0, []
    for rain, warmth in zip(x, z[:, 0], strict=True):
        excess = (warmth - p["snow_threshold"]) / p["snow_transition"]
        snow = rain * scipy.special.expit(-excess)
        potential = p["snow_melt"] * p["snow_transition"] * np.logaddexp(0, excess)
        melt = (pack + snow) * potential / (pack + snow + potential + p["snow_cover"])
        pack += snow - melt
        water.append(rain - snow + melt)
    return np.array(water)


def odds(p, i, z, wetness):
    pairs = zip(z.T, p["memory"], strict=True)
    smooth = [pd.Series(c).ewm(alpha=-np.expm1(-1 / memory)).mean() for c, memory in pairs]
    level = np.exp(p["intercept"][i] + p["slope"][i] @ np.array(smooth))
    return level * (np.array(wetness) + 0.01) ** p["wetness_power"][i]


def through_window(p, i, water, max_lag):
    cdf = scipy.stats.gamma.cdf(np.arange(max_lag + 1), p["delta"][i], scale=p["sigma"][i])
    return convolve(water, np.diff(cdf) / cdf[-1])


def exponential_baseline(p, x, z, max_lag):
    water, wetness, before = after_snow(p, x, z), 0.5, []
    for share, weather in zip(water / p["capacity"], z, strict=True):
        before.append(wetness)
        wetness += share * (1 - wetness**2) / (1 + share * (1 + wetness))
        wetness /= 1 + np.exp(p["drying_intercept"] + weather @ p["drying_slope"]) * (2 - wetness)
    windows = range(len(p["delta"]))
    flows = [through_window(p, i, odds(p, i, z, before) * water, max_lag) for i in windows]
    return p["base_flow"] + sum(flows)


def through_soil(p, x, z):
    """The runoff and the wetness, by keeping account of the water in the soil."""
    content, capacity, runoff, before = 0, p["capacity"], [], []
    for water, weather in zip(after_snow(p, x, z), z, strict=True):
        before.append(wetness := content / capacity)
        softplus = np.logaddexp(0, p["drying_intercept"] + weather @ p["drying_slope"])
        demand = p["evaporation"] * (softplus + 0.001)
        caught = p["interception"] * demand / (water + p["interception"] * demand)
        fallen = water * (1 - caught)
        taken = fallen * (1 - wetness**2) / (1 + fallen / capacity * (1 + wetness))
        rate = p["percolation"] * ((content + taken) / capacity) ** 4
        content = (content + taken) / (1 + demand * caught / capacity + rate)
        runoff.append(fallen - taken + rate * content)
    return np.array(runoff), before


def bounded_baseline(p, x, z, max_lag, inputs=(0, 0)):
    direct = stored = 0
    for column, rain in enumerate(np.reshape(x, (len(x), -1)).T):
        own = {name: p[name][column] for name in PER_INPUT if name in p and x.ndim > 1}
        runoff, wetness = through_soil(p | own, rain, z)
        each = {i: odds(p, i, z, wetness) for i in np.flatnonzero(np.equal(inputs, column))}
        for i in each:
            gain = (p | own)["ceiling"] * each[i] / (1 + sum(each.values()))
            flow = through_window(p, i, gain * runoff, max_lag)
            stored += flow * scipy.special.expit(p["store_logit"][i])
            direct += flow * scipy.special.expit(-p["store_logit"][i])
    content, drained = 0, []
    for inflow in stored:
        full = content + inflow
        content = full / np.hypot(1, full / p["store_capacity"])
        drained.append(full - content)
    return p["base_flow"] + direct + drained


def softplus_link(scale):
    return lambda y: np.log(np.expm1(y / scale)), lambda eta: scale * np.logaddexp(0, eta)
