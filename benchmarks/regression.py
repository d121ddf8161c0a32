"""Generalized gamma survival regression beside lifelines."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from lifelines import GeneralizedGammaRegressionFitter

from benchmarks.timing import Case
from jgamma import survival

FORMULA = "a + b + c + d + e"


def cohort(rng: np.random.Generator, size: int) -> pd.DataFrame:
    """Five covariates, sigma = q = 0.5, and about a third censored."""
    data = pd.DataFrame(rng.normal(size=(size, 5)), columns=list("abcde"))
    time = np.exp(data @ np.linspace(-0.3, 0.3, 5)) * rng.gamma(4, 1 / 4, size)
    follow = rng.exponential(2.5, size)
    return data.assign(time=np.minimum(time, follow), event=time <= follow)


def regressions(rng: np.random.Generator) -> Iterator[Case]:
    data = cohort(rng, 10**4)

    def ours() -> float:
        return survival.Model(mu=FORMULA).fit(data, "time", "event").log_likelihood

    def peer() -> float:
        regressors = {"mu_": FORMULA, "sigma_": "1", "lambda_": "1"}
        fitter = GeneralizedGammaRegressionFitter()
        return fitter.fit(data, "time", "event", regressors=regressors).log_likelihood_

    def check(ours: float, peer: float) -> None:
        # lifelines stops a little short of the maximum.
        assert peer - 1e-6 < ours < peer + 0.01

    work = "`survival.Model.fit`, 1e4 rows, 5 covariates"
    yield Case(work, "lifelines", len(data), ours, peer, check)
