"""The default priors of a regression."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jgamma._inference import DefaultPrior, Problem, coefficient_priors
from jgamma._numerics.arrays import Floats
from jgamma._regression.families import coefficient_slices, predictors
from jgamma._regression.on_the_mean import MeanLikelihood
from jgamma._regression.zeros import HurdleLikelihood


class _PredictorPrior(NamedTuple):
    """The normal priors of one linear predictor."""

    name: str
    matrix: Floats
    weights: Floats | None
    mean: float  # of the predictor at the mean covariates
    deviation: float  # of the same
    effect: float  # the standard deviation of the effect of one sd of a covariate


def regression_priors(
    problem: Problem, names: Sequence[Sequence[str]], bases: Sequence[Floats]
) -> dict[str, DefaultPrior]:
    """Priors centred on the start of the search, given each predictor's names and basis."""
    each = _predictor_priors(problem)
    priors: dict[str, DefaultPrior] = {}
    for i, part in enumerate(coefficient_slices([prior.matrix for prior in each])):
        if each[i].matrix.size:
            priors |= coefficient_priors(
                names[i],
                each[i].matrix,
                bases[i],
                part,
                len(problem.start),
                predictor=each[i].name,
                mean=each[i].mean,
                deviation=each[i].deviation,
                effect=each[i].effect,
                weights=each[i].weights,
            )
    return priors


def _predictor_priors(problem: Problem) -> list[_PredictorPrior]:
    whole: Any = problem.likelihood
    likelihood: Any = whole.positive if isinstance(whole, HurdleLikelihood) else whole
    start, weights = problem.start[: likelihood.slices[-1].stop], likelihood.weights
    without_offsets = likelihood.family.row_params(likelihood.matrices, start)[:2]
    location, log_sigma = np.average(without_offsets, axis=1, weights=weights)

    # The location's prior is in units of the standard deviation of log T, but at least 1.
    mu, row_log_sigma, _ = likelihood.row_params(start)
    variance = (mu - np.average(mu, weights=weights)) ** 2 + np.exp(2 * row_log_sigma)
    unit, name = max(1, np.sqrt(np.average(variance, weights=weights))), "mu"
    if isinstance(likelihood, MeanLikelihood):
        name = f"the {likelihood.link} link of the mean"
        if likelihood.link != "log":
            (eta,) = predictors(likelihood.matrices[:1], start, likelihood.offsets)
            unit = unit * np.average(eta, weights=weights)

    normals = [
        (name, location, unit * 5.0, unit * 2.5),
        ("log sigma", log_sigma, 1.5, 0.5),
        ("q", 0, 1.5, 0.5),
    ]
    priors = [
        _PredictorPrior(name, matrix, weights, *numbers)
        for matrix, (name, *numbers) in zip(likelihood.matrices, normals, strict=False)
    ]
    if isinstance(whole, HurdleLikelihood):
        zeros = whole.zeros
        name = f"the {'log-log' if zeros.has_rate else 'logit'} of a zero"
        mean = 0 if zeros.offset is None else -np.average(zeros.offset, weights=zeros.counts)
        priors.append(_PredictorPrior(name, zeros.matrix, whole.weights, mean, 2.5, 1.5))
    return priors
