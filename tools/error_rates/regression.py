"""Regressions, survival fits and columns. Each design tests a covariate x, with a given effect."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import scipy.stats
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.random import Generator

from jgamma import glm, mle, survival

# From a generator and an effect to our p-value, and a function that gives the peer's.
Design = Callable[[Generator, float], tuple[float, Callable[[], float]]]

NOISE = {
    "gamma": lambda rng, n: rng.gamma(2, 0.5, n),
    "log-normal": lambda rng, n: rng.lognormal(0, 1, n),
    "Pareto": lambda rng, n: rng.pareto(4, n),
    "Weibull": lambda rng, n: rng.weibull(1.5, n),
}


def table(rng: Generator, effect: float, n: int, noise: str = "gamma") -> pd.DataFrame:
    """Two arms x, a covariate u that matters, and the outcome y."""
    x, u = np.arange(n) % 2, rng.normal(size=n)
    return pd.DataFrame({"x": x, "u": u, "y": NOISE[noise](rng, n) * np.exp(effect * x + 0.3 * u)})


def r_glm(formula: str, data: pd.DataFrame, **weights: Any) -> Callable[[], float]:
    """The p-value of R's glm, which statsmodels reproduces."""
    family = sm.families.Gamma(sm.families.links.Log())
    return lambda: (
        smf.glm(f"y ~ {formula}", data, family=family, **weights).fit(use_t=True).pvalues["x"]
    )


def uncorrected(fit: Any, name: str = "x") -> Callable[[], float]:
    """Wald's test by the normal distribution, which for a survival fit is survreg's."""
    return lambda: 2 * scipy.stats.norm.sf(abs(fit.params[name] / fit.stderr[name]))


def no_peer() -> float:
    """In place of a p-value."""
    return np.nan


def plain(
    rng: Generator, effect: float, n: int, noise: str, test: str = "wald", family: str = "gamma"
) -> Any:
    """Independent rows."""
    fit = glm.Model(family, "x + u").fit(data := table(rng, effect, n, noise), "y")
    tests = {
        "wald": lambda: fit.pvalues["x"],
        "anova": lambda: fit.anova().loc["x", "pvalue"],
        "robust": lambda: fit.robust().pvalues["x"],
        "profile": lambda: float(fit.confint(method="profile", names="x").prod(axis=1).item() < 0),
    }
    return tests[test]() if fit.converged else 1.0, r_glm("x + u", data)


def paired(rng: Generator, effect: float, test: str) -> Any:
    """Before and after, with a level for each subject."""
    data = table(rng, effect, 30).assign(subject=np.arange(30) // 2)
    data["y"] = rng.gamma(10, rng.lognormal(size=15)[data["subject"]]) * np.exp(effect * data["x"])
    if test == "survival":
        fit = survival.Model("lognormal", "x + C(subject)").fit(data, "y")
        return fit.pvalues["x"], uncorrected(fit)
    fit = glm.Model(mean="x + C(subject)").fit(data, "y")
    return (fit.robust() if test == "robust" else fit).pvalues["x"], r_glm("x + C(subject)", data)


def many_levels(rng: Generator, effect: float) -> Any:
    """One test of 20 levels."""
    level = np.arange(100) % 20
    data = {"level": level, "y": rng.gamma(2, np.exp(effect * (level % 2)))}
    return glm.Model(mean="C(level)").fit(data, "y").anova()["pvalue"].item(), no_peer


def skewed_levels(rng: Generator, effect: float, is_robust: bool) -> Any:
    """One test of 50 levels, whose rows are more skewed than a gamma's."""
    level = np.arange(1000) % 50
    data = {"level": level, "y": rng.lognormal(effect * (level % 2))}
    fit = glm.Model(mean="C(level)").fit(data, "y")
    return (fit.robust() if is_robust else fit).anova()["pvalue"].item(), no_peer


def averages(rng: Generator, effect: float) -> Any:
    """Averages of claims, with their counts as precisions."""
    data = table(rng, effect, 200).assign(n=rng.integers(1, 40, 200))
    data["y"] = rng.gamma(2 * data["n"], np.exp(effect * data["x"]) / data["n"])
    fit = glm.Model(mean="x").fit(data, "y", weights="n")
    return fit.pvalues["x"], r_glm("x", data, var_weights=data["n"])


def frequencies(rng: Generator, effect: float) -> Any:
    """A table of rounded values."""
    data = (
        table(rng, effect, 400, "log-normal")
        .eval("y = ceil(y)")
        .value_counts(["x", "y"])
        .reset_index()
    )
    fit = glm.Model(mean="x").fit(data, "y", frequency="count")
    return fit.pvalues["x"], r_glm("x", data, freq_weights=data["count"])


def survey(rng: Generator, effect: float, model: str) -> Any:
    """Weights that vary widely, and have nothing to do with the outcome."""
    data = table(rng, effect, 200).assign(w=rng.lognormal(7, 0.7, 200))
    if model == "column":  # the interval of a mean, which without the effect is 1
        y = NOISE["gamma"](rng, 200) * np.exp(effect / 2)
        _, lower, upper = mle.fit("gamma", y, weights=data["w"]).mean().iloc[0]
        return float(lower < 1 < upper), no_peer
    if model == "survival":
        return survival.Model("weibull", "x + u").fit(data, "y", weights="w").pvalues["x"], no_peer
    return glm.Model(mean="x + u").fit(data, "y", frequency="w").pvalues["x"], no_peer


def clusters(
    rng: Generator, effect: float, count: int, is_even: bool = True, model: str = "glm"
) -> Any:
    """Whole clusters are treated. The peer is the t test of their means' logs."""
    sizes = np.full(count, 20) if is_even else np.resize([4, 10, 20, 60, 6], count)
    site, treated = (
        np.repeat(np.arange(count), sizes),
        np.arange(count) % (2 if is_even else 3) == 0,
    )
    means = rng.lognormal(effect * treated, 0.3)
    data = pd.DataFrame({"x": 1 * treated[site], "y": rng.gamma(3, means[site])})
    fit = (glm.Model(mean="x") if model == "glm" else survival.Model("weibull", "x")).fit(data, "y")
    logs = np.log(data["y"].groupby(site).mean())
    return fit.robust(site).pvalues[
        "x"
    ], lambda: scipy.stats.ttest_ind(logs[treated], logs[~treated]).pvalue


def clustered_factor(rng: Generator, effect: float) -> Any:
    """One test of four arms, with three clusters in each."""
    site = np.repeat(np.arange(12), 15)
    data = {
        "arm": site % 4,
        "y": rng.gamma(3, rng.lognormal(effect * (np.arange(12) % 2), 0.3)[site]),
    }
    return glm.Model(mean="C(arm)").fit(data, "y").robust(site).anova()["pvalue"].item(), no_peer


def revenue(rng: Generator, effect: float) -> Any:
    """The ratio of whole means, where one user in ten buys. The peer is Welch's t test."""
    data = table(rng, effect / 2, 1000, "log-normal")
    data["y"] *= rng.random(1000) < 0.1 * np.exp(effect / 2 * data["x"])
    _, lower, upper = glm.Model(mean="x", zero="x").fit(data, "y").ratios().loc["x"]
    arms = data["y"][::2], data["y"][1::2]
    return float(lower < 1 < upper), lambda: scipy.stats.ttest_ind(*arms, equal_var=False).pvalue


def spread(rng: Generator, effect: float, n: int, noise: str) -> Any:
    """A slope of sigma."""
    data = table(rng, 0, n, noise)
    data["y"] **= np.exp(effect * data["x"])
    return glm.Model(mean="x + u", sigma="x").fit(data, "y").pvalues["sigma(x)"], no_peer


def families(rng: Generator, effect: float) -> Any:
    """The gamma against the generalized gamma, with ten coefficients."""
    data = {"level": np.arange(100) % 10, "y": rng.gamma(2, size=100) ** (1 - 2 * bool(effect))}
    return np.nan_to_num(
        glm.Model(mean="C(level)").fit(data, "y").compare().loc["gamma", "p_value"], nan=1
    ), no_peer


def lifetimes(rng: Generator, effect: float, n: int, noise: str, family: str = "weibull") -> Any:
    """About a quarter of the times are censored."""
    data, end = table(rng, effect, n, noise), rng.exponential(4, n)
    data = data.assign(event=data["y"] < end, y=np.minimum(data["y"], end))
    fit = survival.Model(family, "x + u").fit(data, "y", "event")
    return fit.pvalues["x"] if fit.converged else 1.0, uncorrected(fit)


def _designs() -> Iterator[tuple[str, Design, float]]:
    given = functools.partial
    for n, noise in (
        (10, "gamma"),
        (30, "gamma"),
        (30, "log-normal"),
        (300, "log-normal"),
        (300, "Pareto"),
    ):
        yield f"gamma regression, {n} {noise} rows", given(plain, n=n, noise=noise), 4.5 / n**0.5
    for test in "anova", "profile", "robust":
        yield (
            f"its {test}, 20 log-normal rows",
            given(plain, n=20, noise="log-normal", test=test),
            1,
        )
    for family, n in ("weibull", 20), ("lognormal", 20), ("gengamma", 60):
        yield (
            f"{family} regression, {n} gamma rows",
            given(plain, n=n, noise="gamma", family=family),
            4 / n**0.5,
        )
    for test, words in ("wald", ""), ("robust", ", robust"), ("survival", ", survival"):
        yield f"before and after, 15 subjects{words}", given(paired, test=test), 0.25
    yield "anova of 20 levels, 5 rows each", many_levels, 0.6
    for words in "anova", "robust anova":
        design = given(skewed_levels, is_robust=words != "anova")
        yield f"{words} of 50 levels, 20 log-normal rows each", design, 0.6
    yield "averages, with their counts as weights", averages, 0.05
    yield "a table, with its counts as frequency", frequencies, 0.3
    for model in "regression", "survival", "column":
        yield f"survey weights, {model}", given(survey, model=model), 0.3
    for count in 4, 6, 10, 30:
        yield f"robust, {count} clusters", given(clusters, count=count), 2 / count**0.5
    yield (
        "robust, 12 clusters of 4 to 60 rows, 4 treated",
        given(clusters, count=12, is_even=False),
        0.7,
    )
    yield "robust, 6 clusters, survival", given(clusters, count=6, model="survival"), 0.8
    yield "robust anova of 4 arms in 12 clusters", clustered_factor, 0.8
    yield "ratio of revenues, 100 buyers", revenue, 0.7
    for n, noise in (30, "gamma"), (300, "log-normal"):
        yield f"a slope of sigma, {n} {noise} rows", given(spread, n=n, noise=noise), 3 / n**0.5
    yield "compare, 100 rows in 10 levels", families, 1
    for n, noise in (15, "Weibull"), (30, "Weibull"), (30, "log-normal"), (300, "log-normal"):
        yield f"Weibull survival, {n} {noise} rows", given(lifetimes, n=n, noise=noise), 4 / n**0.5
    yield (
        "gengamma survival, 100 Pareto rows",
        given(lifetimes, n=100, noise="Pareto", family="gengamma"),
        0.6,
    )


def rates(design: Design, effect: float, repeats: int) -> tuple[float, float, float]:
    """A design's rate of rejecting a true null at 5%, its power, and the peer's power."""
    rng = np.random.default_rng(0)
    null = np.array([design(rng, 0.0)[0] for _ in range(repeats)])
    pairs = (design(rng, effect) for _ in range(repeats // 4))
    ours, peer = np.transpose([(pvalue, other()) for pvalue, other in pairs])
    theirs = np.nan if np.isnan(peer).all() else np.mean(peer < 0.05)
    return float(np.mean(null < 0.05)), float(np.mean(ours < 0.05)), float(theirs)


def rows(repeats: int) -> Iterator[tuple[str, float, float, float]]:
    """Each design's `rates`."""
    for words, design, effect in _designs():
        yield words, *rates(design, effect, repeats)


def coverages(repeats: int) -> Iterator[tuple[str, float, float]]:
    """How often `predict`'s interval holds a new outcome."""
    designs = [("gamma", n, noise) for n in (10, 30, 300) for noise in ("gamma", "log-normal")]
    designs += [("gamma", 30, "Pareto"), ("weibull", 10, "gamma"), ("lognormal", 10, "gamma")]
    for family, n, noise in [*designs, ("gengamma", 60, "gamma")]:
        rng, covered = np.random.default_rng(0), []
        for _ in range(repeats // 2):
            data = table(rng, 0.3, n + 100, noise).assign(v=rng.normal(size=n + 100))
            if (fit := glm.Model(family, "x + u + v").fit(data[:n], "y")).converged:
                new = fit.predict(data[n:])
                covered.append(data["y"][n:].between(new["lower"], new["upper"]).mean())
        yield (
            f"{family} regression with 4 coefficients, {n} {noise} rows",
            0.95,
            float(np.mean(covered)),
        )
