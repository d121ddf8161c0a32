"""The posterior's problem for a model with random effects or smooths, and its default priors."""

from typing import Any

import numpy as np

from jgamma._data import Response
from jgamma._formula_fit.blocks import Blocks
from jgamma._formula_fit.layout import DesignRows, RegressionLayout
from jgamma._formula_fit.mixed.search import Maximum, mixed_problem, ordinary_problem, with_least_sd
from jgamma._inference import DefaultPrior, Problem, weight_unit
from jgamma._numerics.arrays import Floats
from jgamma._optimize import Derivatives
from jgamma._regression import (
    FISHER_SD,
    FRAILTY,
    Evidence,
    Expansion,
    Hierarchy,
    Modes,
    Penalty,
    SampledVariances,
    Wiggles,
    effect_deviations,
)

# The likelihood is expanded where each sd is at least this many typical steps of its predictor.
_LEAST_SD = 0.05
# The mean of a location's sd under its prior, over the sd of the prior on a covariate's effect.
_OF_LOCATION = 0.4


@np.errstate(all="ignore")
def sampling_problem(
    layout: RegressionLayout, rows: DesignRows, response: Response, found: Maximum
) -> tuple[Problem, dict[str, DefaultPrior]]:
    """The problem of a `Hierarchy` around this maximum, with nothing fixed; and its priors."""
    blocks, problem, theta = layout.blocks, found.problem, found.optimum.theta
    # If only some coefficients have run off, the effects are still best expanded where they ended.
    if not found.statistics.inverse_information(layout, problem, found.optimum):
        theta = (problem := mixed_problem(layout, rows, response)).start
    likelihood: Any = problem.likelihood
    theta, unit = with_least_sd(blocks, problem, theta, _LEAST_SD), weight_unit(response.weights)
    ordinary, count = ordinary_problem(layout, rows, response), blocks.variance_start
    deviations, first = effect_deviations(ordinary) | {FRAILTY: 1.0}, layout.family.parameters[0]
    means = tuple(
        deviations[t.parameter]
        * (_OF_LOCATION if t.parameter == first else 1)
        * np.linalg.norm(t.design.coefficients, axis=1)
        for t in blocks.groups
    )
    transform = SampledVariances(**vars(likelihood.transform), means=means)
    references = likelihood.transform.factors(theta)

    _, gradient, hessian = likelihood.unpenalized(theta)
    derivatives = Derivatives(0, gradient[:count] / unit, hessian[:count, :count] / unit)
    curves = _curves(
        blocks, theta[:count], derivatives, likelihood.ridge[:count] / unit, deviations
    )
    groups: tuple[Expansion, ...] = ()
    coupling: Any = None
    if blocks.groups and not blocks.has_frailty:
        groups, coupling = _groups(blocks, theta[:count], likelihood.marginal.modes(theta))
    own = likelihood.marginal if blocks.has_frailty else layout.likelihood(rows, response)
    size = count - blocks.start + len(blocks.penalties) + sum(group.pull.size for group in groups)
    hierarchy = Hierarchy(
        transform,
        own,
        np.array(unit),
        *curves,
        groups,
        tuple(references[: len(groups)]),
        coupling,
        np.zeros(size),
    )
    start = np.r_[theta[: blocks.start], transform.coordinates(references)]
    sampled = Problem.of(
        hierarchy,
        layout.all_names,
        start,
        rows=response.weights > 0,
        scale=np.r_[ordinary.subspace.scale, np.ones(len(start) - blocks.start)],
        positive=layout.positive
        + [n for n, is_sd in zip(layout.variance_names, _are_sds(blocks), strict=True) if is_sd],
        fixed_by_model=ordinary.fixed_by_model,
    )
    return sampled, _priors(layout, ordinary, means)


def _are_sds(blocks: Blocks) -> list[bool]:
    return [j < term.shape[0] for term in blocks.groups for j in range(len(term.names))]


def _priors(
    layout: RegressionLayout, ordinary: Problem, means: tuple[Floats, ...]
) -> dict[str, DefaultPrior]:
    extra, each = len(layout.variance_names), iter(np.concatenate([[], *means]))
    priors = {
        n: p._replace(weights=np.pad(p.weights, (0, extra)))
        for n, p in layout.priors(ordinary).items()
    }
    axes = np.eye(layout.blocks.start + extra)[layout.blocks.start :]
    for name, axis, is_sd in zip(layout.variance_names, axes, _are_sds(layout.blocks), strict=True):
        words = f"Fisher's z of {name}, given any earlier effects ~ Normal(0, {FISHER_SD})"
        if is_sd:
            words = (
                f"{'the root of ' * (name == FRAILTY)}{name} ~ Exponential(mean {next(each):.3g})"
            )
        priors[name] = DefaultPrior(name, axis, 0.0, 1.0, words)
    return priors


def _curves(
    blocks: Blocks,
    theta: Floats,
    derivatives: Derivatives,
    ridge: Floats,
    deviations: dict[str, float],
) -> tuple[Expansion, Floats, tuple[Wiggles, ...]]:
    """The lines, their basis, and the curves, each with the later ones integrated out."""
    every, ridge = np.eye(len(theta)), ridge.copy()
    is_later = np.arange(len(theta)) >= blocks.start

    def expand(penalty: Penalty) -> tuple[Expansion, Floats]:
        is_later[penalty.places] = ridge[penalty.places] = 0
        _, gradient, hessian = derivatives
        own = Derivatives(0, gradient + ridge * theta, hessian + np.diag(ridge))
        basis, precisions, pulls, slopes, _ = Evidence.of(own, theta, every[:, is_later], penalty)
        slopes[:, is_later] = slopes[:, penalty.places] = 0
        expansion = Expansion(precisions[None, None], (pulls - slopes @ theta)[None], slopes[None])
        return expansion, every[:, penalty.places] @ basis

    lines = [
        (at, deviations[t.parameter])
        for t, c, places in blocks.curves
        for at in places[c.roughness == 0]
    ]
    places, sds = np.reshape(lines, (-1, 2)).T
    straight, curves = expand(Penalty("", places.astype(int), sds**-2.0)), []
    for penalty in blocks.penalties:
        variance = penalty.roughness[0] / ridge[penalty.places[0]]
        expansion, basis = expand(penalty)
        # A curve that the data leave straight starts from the sd at which it would begin to bend.
        variance = max(
            variance, min(1 / expansion.precision.max(), deviations[penalty.parameter] ** 2)
        )
        shrinkage = 1 - 1 / (1 + variance * expansion.precision)
        scale = deviations[penalty.parameter] / np.sqrt((1 / penalty.roughness).sum())
        log_sd = np.log(variance) / 2, (0.5 + 2 * (shrinkage**2).sum()) ** -0.5, np.log(scale)
        curves.append(Wiggles(expansion, basis, np.array(log_sd)))
    return *straight, tuple(curves)


def _groups(blocks: Blocks, theta: Floats, modes: Modes) -> tuple[Any, Any]:
    """The first term's expansion given the others' effects, and theirs with all integrated out."""
    first = blocks.effect_places[0].size
    coupling, groups = modes.precision[:first][:, first:].tocoo(), []
    for j, places in enumerate(blocks.effect_places):
        rows, columns = np.broadcast_arrays(places.T[:, :, None], places.T[:, None])
        cells = rows.ravel(), columns.ravel()
        if j:
            precision = np.linalg.inv(modes.inverse.at(*cells).reshape(rows.shape))
        else:
            precision = modes.precision[cells].reshape(rows.shape)
        values, vectors = np.linalg.eigh(precision)
        precision = (vectors * np.maximum(values, 1)[:, None] @ vectors.mT).T
        # The last column is the modes where every coefficient is 0, and the others their slopes.
        jacobian = modes.jacobian[:, : len(theta)]
        affine = np.c_[jacobian, modes.v - jacobian @ theta]
        pulls = np.einsum("abg,bgp->agp", precision, affine[places])
        pulls += 0 if j else (coupling @ affine[first:]).reshape(pulls.shape)
        groups.append(
            Expansion(precision - np.eye(len(places))[..., None], pulls[..., -1], pulls[..., :-1])
        )
    return tuple(groups), (coupling.row, coupling.col, coupling.data)
