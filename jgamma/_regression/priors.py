"""The default priors of a regression."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from jgamma._inference import DefaultPrior, Problem, coefficient_priors
from jgamma._numerics.arrays import Floats
from jgamma._regression.likelihood import RegressionLikelihood, weights_of

# The standard deviations of a predictor at the mean covariates, and of the effect of one standard
# deviation of a covariate. Those of a location, and of a parameter with no link, are in its unit.
_OF_LOCATION, _OF_OTHERS = np.array([5.0, 2.5]), (2.5, 1.0)
_OF_TAIL_INDEX, _OF_FORM = (0.5, 0.2), (1.5, 0.5)
_DEVIATIONS = dict.fromkeys(("sigma", "q", "scale", "df"), _OF_FORM)
_DEVIATIONS |= dict.fromkeys(("zero", "inflation", "cure"), (2.5, 1.5))


def regression_priors(
    problem: Problem, names: Sequence[Sequence[str]], bases: Sequence[Floats]
) -> dict[str, DefaultPrior]:
    """Priors centred on the start of the search, given each predictor's names and basis."""
    likelihood = problem.likelihood
    assert isinstance(likelihood, RegressionLikelihood)
    family, predictors = likelihood.family, likelihood.predictors
    priors: dict[str, DefaultPrior] = {}
    for i, (name, centre, deviations) in enumerate(_centres_and_deviations(problem)):
        matrix, is_by_rate = (
            predictors.matrices[name],
            getattr(family, "has_rate", 0) and name == "zero",
        )
        priors |= coefficient_priors(
            names[i],
            np.asarray(matrix),
            bases[i],
            predictors.slices[name],
            len(problem.start),
            predictor=_in_words(
                name, "log-log" if is_by_rate else family.links[i], dict(family.floors).get(name)
            ),
            mean=centre,
            deviation=deviations[0],
            effect=deviations[1],
            weights=None if matrix.shape[0] == 1 else weights_of(family, name, likelihood.response),
        )
    return priors


def effect_deviations(problem: Problem) -> dict[str, float]:
    """For each predictor, the sd of the prior on the effect of one sd of a covariate."""
    return {name: deviations[1] for name, _, deviations in _centres_and_deviations(problem)}


def _centres_and_deviations(problem: Problem) -> Iterator[tuple[str, float, Any]]:
    likelihood = problem.likelihood
    assert isinstance(likelihood, RegressionLikelihood)
    family, predictors, floors = (
        likelihood.family,
        likelihood.predictors,
        dict(likelihood.family.floors),
    )
    for i, (name, part) in enumerate(predictors.slices.items()):
        weights, link = weights_of(family, name, likelihood.response), family.links[i]
        shares, matrix = weights / weights.sum(), predictors.matrices[name]
        linear, offset = matrix @ problem.start[part], predictors.offsets.get(name, 0)
        centre, deviations = (linear * shares).sum(), _DEVIATIONS.get(name, _OF_OTHERS)
        if name in ("q", "cure", family.zeros):
            centre = 0 if name == "q" else -(offset * shares).sum()
        elif name in floors:
            deviations = _OF_FORM
        elif name == "dispersion" and floors:
            # Its unit is the outcome's to the power 2 - power, and that may be off by a half.
            log_size = np.log(np.average(likelihood.response.typical(), weights=weights))
            deviations = deviations[0] + abs(log_size) / 2, deviations[1]
        elif family.edge and name == family.edge[0]:
            centre, deviations = 0, _OF_TAIL_INDEX
        elif i == 0 or link == "identity":
            # The unit is the standard deviation of the outcome on the scale of the link. For a
            # log or a logit it is at least 1, and for another link of a mean at least its value.
            level = ((linear + offset) * shares).sum()
            variance = ((linear + offset - level) ** 2 * shares).sum()
            least = 1 if link in ("log", "logit") or name == "mu" else level * (name == "mean")
            unit = max(np.hypot(np.sqrt(variance), problem.subspace.scale[part.start]), least)
            deviations = tuple(unit * _OF_LOCATION)
        yield name, centre, deviations


def _in_words(parameter: str, link: str, floor: float | None) -> str:
    if floor is not None:
        return f"the {link} of {parameter} - {floor:g}"
    phrases = {"mean": f"the {link} link of the mean", "zero": f"the {link} of a zero"}
    return phrases.get(parameter, parameter if link == "identity" else f"{link} {parameter}")
