"""Generalized gamma survival regression beside lifelines."""

from collections.abc import Iterator

import numpy as np
from lifelines import GeneralizedGammaRegressionFitter

from benchmarks.data import FORMULA, cohort
from benchmarks.timing import Case
from jgamma import survival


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
