"""Giving a curve more knots, or a stiffness that changes along it, where the data ask for that."""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from jgamma._data import Response
from jgamma._design import Curve
from jgamma._formula_fit.blocks import key
from jgamma._formula_fit.layout import DesignRows, RegressionLayout
from jgamma._formula_fit.mixed.search import Maximum, maximize, maximum_from, mixed_problem
from jgamma._inference import Fixed, Problem
from jgamma._regression import weights_of

_L = TypeVar("_L", bound=RegressionLayout)
# The knots are doubled, up to this many, while a curve uses this share of its columns.
_MOST_KNOTS, _FULL = 160, 0.85
_LEAST_EDF_TO_VARY, _ROUNDS = 5, 5


@np.errstate(all="ignore")
def maximize_and_revise(
    layout: _L, rows: DesignRows, response: Response, fixed: Fixed
) -> tuple[_L, DesignRows, Maximum]:
    """The layout with its final curves, its rows, and its maximum."""
    found = maximize(layout, rows, response, fixed)
    for _ in range(_ROUNDS):
        if not (found.optimum.converged and (changes := _changes(layout, response, found))):
            break
        smooths, matrices = list(layout.blocks.smooths), dict(rows.matrices)
        for i, term in enumerate(smooths):
            if changes.keys() & set(term.curves):
                smooths[i] = replace(term, curves=tuple(changes.get(c, c) for c in term.curves))
                matrices[key(term)] = smooths[i].rows(None)
        revised = replace(layout, blocks=replace(layout.blocks, smooths=tuple(smooths)))
        problem = mixed_problem(
            revised, its_rows := rows._replace(matrices=matrices), response, fixed
        )
        end = maximum_from(revised, _started_from(layout, found, revised, problem), found.scale)
        if not end.optimum.converged:
            break
        layout, rows, found = revised, its_rows, end
    return layout, rows, found


def _changes(layout: RegressionLayout, response: Response, found: Maximum) -> dict[Curve, Curve]:
    changes, evidence = {}, found.evidence(layout)
    for (term, curve, places), (own, chosen) in zip(layout.blocks.curves, evidence, strict=True):
        if (edf := found.edf[places].sum()) < _LEAST_EDF_TO_VARY:
            continue
        if term.may_add_knots and edf > _FULL * len(places) and len(curve.knots) < _MOST_KNOTS:
            finer = term.with_more_knots(curve, weights_of(layout.family, term.parameter, response))
            if len(finer.knots) > len(curve.knots):
                changes[curve] = finer
                continue
        if (stiffness := own.best_stiffness(curve.curvatures(), chosen)) is not None:
            changes[curve] = curve.with_stiffness(stiffness)
    return changes


def _started_from(
    layout: RegressionLayout, found: Maximum, revised: RegressionLayout, problem: Problem
) -> Problem:
    """The revised problem, from nearly the same curves with the same degrees of freedom."""
    theta, parts, lambdas = found.optimum.theta, [], []
    for (_, old, places), (_, new, _) in zip(
        layout.blocks.curves, revised.blocks.curves, strict=True
    ):
        with_constant = np.c_[new.values, np.ones(len(new.knots))]
        parts.append(np.linalg.lstsq(with_constant, old.columns(new.knots) @ theta[places])[0][:-1])
        edf = found.edf[places[old.roughness > 0]].sum()
        lambdas.append(found.scale * max(edf, 1e-6) / max(new.roughness @ parts[-1] ** 2, 1e-100))
    likelihood: Any = problem.likelihood
    problem = replace(
        problem, likelihood=likelihood.with_lambdas(revised.blocks.penalties, lambdas)
    )
    return problem.at(
        np.r_[theta[: layout.blocks.start], *parts, theta[layout.blocks.variance_start :]]
    )
