"""The tests and intervals of survival models that extrapolate, on trials of two arms."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import scipy

from jgamma.survival import Model

ARMS, HORIZON, DISCOUNT = {"arm": [0]}, 20, 0.035
TRUTHS = {
    "Weibull": scipy.stats.weibull_min(1.4, scale=3),
    "log-logistic": scipy.stats.fisk(1.8, scale=2.5),
    "log-normal": scipy.stats.lognorm(1, scale=2.5),
    "slow Weibull": scipy.stats.weibull_min(1.4, scale=6),
    "Gompertz": scipy.stats.gompertz(1, scale=5),
}
# The model's name and the model; the truth, with its cured share and its background; and the rows.
DESIGNS = [
    ("loglogistic", Model("loglogistic", "arm"), "log-logistic", 0, 0, 40),
    ("gompertz", Model("gompertz", "arm"), "Gompertz", 0, 0, 40),
    ("gompertz", Model("gompertz", "arm"), "log-normal", 0, 0, 300),
    ("spline of 1 knot", Model("spline", "arm"), "Weibull", 0, 0, 40),
    ("spline of 2 knots", Model("spline", "arm", knots=2), "log-normal", 0, 0, 300),
    ("weibull with a cure", Model("weibull", "arm", cure="1"), "Weibull", 0.3, 0, 300),
    ("weibull with a cure", Model("weibull", "arm", cure="1"), "log-normal", 0.3, 0, 300),
    ("weibull with a cure", Model("weibull", "arm", cure="1"), "slow Weibull", 0.3, 0, 300),
    ("relative weibull", Model("weibull", "arm"), "Weibull", 0, 0.1, 100),
]


def rows(repeats: int) -> Iterator[tuple[str, float, float, float]]:
    """The rejections of a true null, the coverage of a discounted mean, and the failed fits."""
    for name, model, truth, cured, other, size in DESIGNS:
        rng, dist, found = np.random.default_rng(0), TRUTHS[truth], []
        area = scipy.integrate.quad(
            lambda t, d=dist, c=cured: (c + (1 - c) * d.sf(t)) * np.exp(-DISCOUNT * t), 0, HORIZON
        )[0]
        for _ in range(repeats):
            life = np.where(rng.random(size) < cured, np.inf, dist.rvs(size, rng))
            life = np.minimum(life, rng.exponential(1 / other, size)) if other else life
            follow = rng.uniform(4, 8, size)
            data = pd.DataFrame({"t": np.minimum(life, follow), "event": life < follow})
            fit = model.fit(data.assign(arm=data.index % 2), "t", "event", background=other or None)
            if fit.converged:
                _, lower, upper = fit.rmst(HORIZON, ARMS, discount=DISCOUNT).iloc[0]
                found.append((fit.pvalues["arm"] < 0.05, lower < area < upper))
        words = f"{name}, {size} {truth} rows" + f" of which {cured:.0%} are cured" * bool(cured)
        yield words, *np.mean(found, axis=0), 1 - len(found) / repeats
