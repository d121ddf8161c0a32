"""The problem of a model with random effects or smooths, and the search for its maximum."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jgamma._data import Response
from jgamma._formula_fit.blocks import Blocks
from jgamma._formula_fit.layout import DesignRows, RegressionLayout
from jgamma._formula_fit.standard_errors import ScoreStatistics
from jgamma._inference import (
    Dispersion,
    Fixed,
    Objective,
    Problem,
    are_frequencies,
    as_objective,
    read_fixed,
    weight_unit,
)
from jgamma._numerics.arrays import Floats
from jgamma._optimize import Optimum, best_optimum
from jgamma._regression import (
    FRAILTY,
    Evidence,
    Frailty,
    Laplace,
    Modes,
    PenalizedLikelihood,
    RegressionLikelihood,
    VarianceTransform,
    packed,
    search_regression,
    search_smoothness,
    triangles,
)

# In typical steps of its predictor: the sd with which a search starts, and the least that one
# is kept at, so that the sds and correlations have derivatives.
# The first is no power of 2, or a quartered step could land exactly on the saddle at 0.
_START_SD, _LEAST_SD = 0.6, 1e-8
_ROUNDS, _SAME_SCALE = 4, 0.05  # of choosing the smoothness for the dispersion that it leaves


class Maximum(NamedTuple):
    """The end of a search."""

    problem: Problem
    optimum: Optimum
    statistics: ScoreStatistics  # with the information of the whole model
    modes: Modes | None
    edf: Floats  # of each coordinate: the diagonal of the matrix F that shrinks them
    test_df: Floats  # the diagonal of 2 F - F F, which allows for the bias of that
    scale: float = 1.0  # the dispersion for which the first predictor's smoothness was chosen

    def evidence(self, layout: RegressionLayout) -> list[tuple[Evidence, float]]:
        """That of each curve, and its lambda."""
        likelihood: Any = self.problem.likelihood
        theta, penalties = self.optimum.theta, layout.blocks.penalties
        axes, scales = (
            self.problem.subspace.tangents(theta),
            _scales(layout, self.problem, self.scale),
        )
        return [
            (likelihood.evidence(theta, axes, penalty, scale), chosen)
            for penalty, scale, chosen in zip(
                penalties, scales, likelihood.lambdas(penalties), strict=True
            )
        ]

    def smoothing_cov(self, layout: RegressionLayout) -> Floats:
        """What the uncertainty of the lambdas adds to the covariance of theta."""
        cov = self.optimum.cov
        total, penalties = np.zeros(cov.shape), layout.blocks.penalties
        if not (penalties and self.optimum.converged):
            return total
        for (_, at, _), (evidence, chosen) in zip(penalties, self.evidence(layout), strict=True):
            if evidence.precisions.any():
                root = cov[:, at] @ np.linalg.solve(
                    cov[np.ix_(at, at)], evidence.uncertainty(chosen)
                )
                total += root @ root.T
        return total


def objective_of(
    layout: RegressionLayout, rows: DesignRows, response: Response, fixed: Fixed
) -> Objective:
    """The objective, for a model that has one."""
    if layout.blocks.groups:
        raise ValueError(
            "random effects are integrated out group by group, so there is no objective with a "
            "term for each row; use fit(...).posterior(), or write the hierarchy in NumPyro"
        )
    if layout.blocks:
        raise ValueError(
            "a smooth's penalty is chosen while fitting, so there is no one objective; write "
            "ns(x, df) for a spline without a penalty, or use fit(...).posterior()"
        )
    return as_objective(layout.problem(rows, response, fixed))


def ordinary_problem(
    layout: RegressionLayout, rows: DesignRows, response: Response, fixed: Fixed = None
) -> Problem:
    """The problem of the ordinary terms alone."""
    own = {name: x for name, x in (fixed or {}).items() if name not in layout.variance_names}
    return replace(layout, blocks=Blocks()).problem(rows, response, own)


def typical_steps(layout: RegressionLayout, ordinary: Problem) -> dict[str, float]:
    """The size of a typical step in each predictor."""
    return {p: ordinary.subspace.scale[part.start] for p, part in layout.slices.items()} | {
        FRAILTY: 1
    }


def mixed_problem(
    layout: RegressionLayout, rows: DesignRows, response: Response, fixed: Fixed = None
) -> Problem:
    """The problem, from the start of the ordinary terms, and with rather smooth curves."""
    blocks, is_used = layout.blocks, response.weights > 0
    fixed = read_fixed(fixed, layout.all_names, layout.positive)
    _check_groups(layout, response, fixed)
    ordinary = ordinary_problem(layout, rows, response, fixed)
    step = typical_steps(layout, ordinary)
    unit_triangles = [
        np.full((k, k), step[t.parameter])
        for k, t in zip(blocks.widths, blocks.groups, strict=True)
    ]
    of_curves = [step[term.parameter] for term, _, places in blocks.curves for _ in places]
    steps = np.r_[ordinary.subspace.scale, of_curves, packed(unit_triangles)]
    start = np.r_[
        ordinary.start,
        np.zeros(len(of_curves)),
        packed([_START_SD * np.diag(x[0]) for x in unit_triangles]),
    ]

    own = replace(layout, blocks=replace(blocks, groups=())).likelihood(rows, response)
    groupings = blocks.groupings(rows.matrices, slice(None) if is_used.all() else is_used)
    marginal: Laplace | Frailty | None = None
    if blocks.has_frailty:
        marginal = Frailty.of(own, groupings[0])
    elif groupings:
        marginal = Laplace(own, groupings, steps)
    bases = tuple(term.design.coefficients for term in blocks.groups)
    transform = VarianceTransform(layout.transform, bases, blocks.start, blocks.has_frailty)
    # The location's curves start with a few degrees of freedom, and the others as nearly straight.
    lambdas = [
        response.weights.sum() / step[p] ** 2 * (0.01 if p == layout.family.parameters[0] else 1)
        for p, _, _ in blocks.penalties
    ]
    likelihood = PenalizedLikelihood(transform, own, marginal, 0 * start)
    return Problem.of(
        likelihood.with_lambdas(blocks.penalties, np.array(lambdas)),
        layout.all_names,
        start,
        rows=is_used,
        scale=steps,
        positive=layout.positive,
        fixed_by_model=ordinary.fixed_by_model,
        fixed=fixed,
    )


@np.errstate(all="ignore")
def maximize(
    layout: RegressionLayout, rows: DesignRows, response: Response, fixed: Fixed
) -> Maximum:
    """The maximum from the usual start, or failing that from the ordinary terms' own maximum."""
    problem = mixed_problem(layout, rows, response, fixed)
    first = maximum_from(layout, problem)
    if first.optimum.converged:
        return first
    ordinary = search_regression(ordinary_problem(layout, rows, response, fixed))
    if not ordinary.converged:
        return first
    second = maximum_from(
        layout, problem.at(np.r_[ordinary.theta, problem.start[layout.blocks.start :]])
    )
    return second if best_optimum([first.optimum, second.optimum]).converged else first


def maximum_from(layout: RegressionLayout, problem: Problem, scale: float = 1.0) -> Maximum:
    """The maximum from the problem's start, with the smoothness that its own dispersion gives."""
    likelihood: Any = problem.likelihood
    likelihood.rows.prepare(problem.start)
    penalties = layout.blocks.penalties
    for _ in range(_ROUNDS):
        end = search_smoothness(problem, penalties, _scales(layout, problem, scale))
        found = examine(layout, *end)._replace(scale=scale)
        statistics, before = found.statistics, scale
        scale = (
            max(statistics.dispersion.misfit, 1)
            if found.modes
            else statistics.scale(layout, problem.fixed)[0]
        )
        if not (
            penalties and found.optimum.converged and abs(np.log(scale / before)) > _SAME_SCALE
        ):
            break
        problem = found.problem.at(found.optimum.theta)
    return found


def _scales(layout: RegressionLayout, problem: Problem, scale: float) -> list[float]:
    unit, first = weight_unit(problem.likelihood.weights), layout.family.parameters[0]
    return [
        unit * (scale if penalty.parameter == first else 1) for penalty in layout.blocks.penalties
    ]


@np.errstate(all="ignore")
def examine(layout: RegressionLayout, problem: Problem, optimum: Optimum) -> Maximum:
    """The information, the random effects and the degrees of freedom at the end of a search."""
    likelihood: Any = problem.likelihood
    theta, modes = with_least_sd(layout.blocks, problem, optimum.theta, _LEAST_SD), None
    if likelihood.marginal:
        derivatives = likelihood.marginal.derivatives(theta, is_final=True)
        modes = likelihood.marginal.modes(theta)
    given = given_effects(layout, likelihood, theta, modes)
    statistics = ScoreStatistics.of(layout, replace(problem, likelihood=given), theta)
    if not likelihood.marginal:
        derivatives = 0, statistics.gradient, statistics.information
    _, gradient, information = likelihood.penalized(theta, derivatives)
    statistics = statistics._replace(gradient=gradient, information=information)

    optimum = optimum._replace(theta=theta)
    bread = statistics.inverse_information(layout, problem, optimum)
    shrunk = (bread.matrix if bread else optimum.cov_root @ optimum.cov_root.T) * likelihood.ridge
    edf, test_df = 1 - shrunk.diagonal(), 1 - np.einsum("ij,ji->i", shrunk, shrunk)
    first = layout.family.parameters[0]
    spent = sum(edf[at].sum() for term, _, at in layout.blocks.curves if term.parameter == first)
    ratio, count, df, _ = statistics.dispersion
    if modes:
        own = zip(layout.blocks.groups, layout.blocks.effect_places, strict=True)
        at = np.concatenate(
            [x.ravel() if t.parameter in (first, FRAILTY) else x[0, :0] for t, x in own]
        )
        spent += (of_effects := len(at) - modes.inverse.at(at, at).sum())
        # The effects take up part of the residuals, but the estimate of sigma has allowed for that.
        adjusted = Dispersion.of(
            ratio * count / (count - of_effects), count, df, *statistics.noise, evidence=3
        )
        statistics = statistics._replace(dispersion=adjusted._replace(ratio=ratio))
    statistics = statistics._replace(dispersion=statistics.dispersion._replace(df=df - spent))
    return Maximum(problem, optimum, statistics, modes, edf, test_df)


def with_least_sd(blocks: Blocks, problem: Problem, theta: Floats, least: float) -> Floats:
    """Theta, with the square of so many typical steps added to each variance."""
    factors = []
    for factor, steps in zip(
        *(triangles(x, blocks.widths) for x in (theta, problem.subspace.scale)), strict=True
    ):
        root = np.linalg.qr(np.vstack([factor.T, np.diag(least * steps.diagonal())])).R.T
        factors.append(root * np.sign(root.diagonal()) * np.copysign(1, factor.diagonal()))
    return np.r_[theta[: blocks.variance_start], packed(factors)]


def given_effects(
    layout: RegressionLayout, likelihood: Any, theta: Floats, modes: Modes | None
) -> RegressionLikelihood:
    """The likelihood of the rows, with the random effects at their modes as offsets."""
    rows, blocks = likelihood.rows, layout.blocks
    if modes is None:
        return rows
    effects, offsets = (
        blocks.effects(likelihood.transform.factors(theta), modes.v),
        dict(rows.predictors.offsets),
    )
    for (name, covariates, codes, _), places in zip(
        likelihood.marginal.groupings, blocks.effect_places, strict=True
    ):
        offsets[name] = offsets.get(name, 0) + (covariates.T * effects[places[:, codes]]).sum(
            axis=0
        )
    family = layout.family if blocks.has_frailty else rows.family
    return RegressionLikelihood.of(
        None, family, replace(rows.predictors, offsets=offsets), rows.response
    )


def _check_groups(layout: RegressionLayout, response: Response, fixed: dict[str, float]) -> None:
    blocks, names = layout.blocks, layout.all_names
    if blocks.has_frailty and len(blocks.groups) > 1:
        raise ValueError(
            "give frailty= or random effects, not both; (1 | g) can stand for the frailty"
        )
    if blocks.has_frailty and ((response.lower < response.upper) & (response.upper < np.inf)).any():
        raise ValueError(
            "frailty= needs exact or right-censored times; for times in intervals, add "
            f"{blocks.groups[0].text} to mu instead"
        )
    if blocks.groups and not are_frequencies(response.weights):
        raise ValueError(
            "with random effects the rows' frequencies must be whole numbers; for survey weights, "
            "leave out the random effects and use robust(cluster=...)"
        )
    curves = [layout.name(term.parameter, curve.name) for term, curve, _ in blocks.curves]
    if repeated := [n for n in (*layout.variance_names, *curves) if (names + curves).count(n) > 1]:
        raise ValueError(
            f"two terms have {repeated[0]}; leave it out of one, as (0 + x | g) has no intercept"
        )
    for name in fixed.keys() & set(layout.variance_names):
        is_correlation = "cor(" in name.partition("sd(")[0]
        if not (abs(fixed[name]) < 1 if is_correlation else fixed[name] > 0):
            rule = (
                "strictly between -1 and 1"
                if is_correlation
                else "positive; for 0, leave the term out"
            )
            raise ValueError(f"fixed[{name!r}] must be {rule}")
    has_spread = layout.base.spread and layout.base.spread[0] not in fixed
    for term in blocks.groups if has_spread and not blocks.has_frailty else ():
        if (
            term.parameter == layout.family.parameters[0]
            and response.weights[term.codes >= 0].sum() <= term.shape[1]
        ):
            raise ValueError(
                f"every group of {term.text} has one row, so its effect cannot be told from that "
                "row's own variation; leave the term out, or use larger groups"
            )
