"""The delta method, Wald's interval and the sandwich estimator."""

from collections.abc import Callable
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from jgamma._data import Column, check_aligned, interval_ends, read_labels
from jgamma._inference.problem import Problem
from jgamma._numerics.arrays import Floats
from jgamma._optimize import Optimum


def normal_quantile(level: float) -> float:
    """How many standard errors a central interval reaches to either side."""
    return -NormalDist().inv_cdf(interval_ends(level)[0])


@np.errstate(all="ignore")
def wald_interval(
    value: Any, stderr: Any, level: float, inverse_link: Callable[[Floats], Floats] = np.asarray
) -> dict[str, Floats]:
    """`lower` and `upper`, from an interval that is symmetric on the scale of a link."""
    reach = normal_quantile(level) * stderr
    lower, upper = np.sort([inverse_link(value - reach), inverse_link(value + reach)], axis=0)
    return {"lower": lower, "upper": upper}


@np.errstate(all="ignore")
def delta_method(jacobian: Floats, cov: Floats) -> Floats:
    """The covariance of a function with this Jacobian. What it does not depend on may be NaN."""
    used = (jacobian != 0).any(axis=0)
    return jacobian[:, used] @ cov[np.ix_(used, used)] @ jacobian[:, used].T


def sandwich(problem: Problem, optimum: Optimum, clusters: np.ndarray | None) -> Floats:
    """The robust covariance of z (White 1982), with the factor G/(G - 1) for G clusters."""
    likelihood = problem.likelihood
    scores = likelihood.scores(optimum.z) @ optimum.cov
    if clusters is None:
        # A row of weight w stands for w independent ones, each with 1/w of its score.
        if (weights := likelihood.weights) is not None:
            scores = scores / np.sqrt(np.where(weights > 0, weights, 1))[:, None]
        return scores.T @ scores
    totals = np.zeros((clusters.max() + 1, scores.shape[1]))
    np.add.at(totals, clusters, scores[: len(clusters)])
    return totals.T @ totals * len(totals) / (len(totals) - 1)


def read_clusters(cluster: Any, problem: Problem, index: pd.Index | None) -> np.ndarray:
    """A number from 0 up for the cluster of each term. Rows without weight make no cluster."""
    column, weights = read_labels("cluster", cluster), problem.likelihood.weights
    check_aligned(Column("data", np.zeros(len(problem.used)), index), column)
    labels = column.values[problem.used]
    if weights is not None:
        weighted = weights[: len(labels)] > 0
        labels = np.where(weighted, labels, labels[weighted][0])
    codes = np.unique(labels, return_inverse=True)[1]
    if codes.max() == 0:
        raise ValueError("cluster has the same label in every row; at least two are needed")
    return codes
