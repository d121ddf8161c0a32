"""The message that says how a regression's search ended."""

from typing import Any

import numpy as np

from jgamma._formula_fit.layout import RegressionLayout
from jgamma._inference import TRY_POSTERIOR, Problem, convergence_message
from jgamma._optimize import Optimum, Status
from jgamma._regression import FAR, MAX_ABS_Q, Eta
from jgamma._wording import brief

_SIMPLER = "Use a simpler family: 'weibull', 'gamma' or 'lognormal'; fit.compare() ranks them."
# By parameter: the direction of a limit at which the family becomes a simpler one, and the cause.
_LIMITS = {
    "shape": (
        1,
        "shape runs to infinity, as the counts vary no more than a Poisson's. Use 'poisson'.",
    ),
    "df": (
        1,
        "df runs to infinity, as the tails are no heavier than a normal's. "
        "Fix it, as in fixed={'df': 30}.",
    ),
    "inflation": (-1, "inflation runs to 0, as there are no extra zeros. Leave out inflation=."),
    "cure": (-1, "the cured share runs to 0, as the events do not die out. Leave out cure=."),
}


@np.errstate(all="ignore")
def describe(layout: RegressionLayout, problem: Problem, optimum: Optimum) -> str:
    """How the search ended: the cause and its remedy, if it found no maximum."""
    remedy = _SIMPLER if "q" in layout.family.parameters else layout.remedies[1]
    if optimum.converged:
        return convergence_message(optimum, remedy)
    if optimum.status == Status.INVALID_START:
        return (
            "The likelihood is not finite at the start. Give each formula an intercept, and check "
            "any fixed values against the data. Under a log link, an offset must be a log."
        )
    likelihood: Any = problem.likelihood
    eta = likelihood.predictors.eta(optimum.theta)
    return _why_no_maximum(layout, eta, optimum, remedy) + TRY_POSTERIOR


def _why_no_maximum(layout: RegressionLayout, eta: Eta, optimum: Optimum, remedy: str) -> str:
    family, (likely_cause, simplest) = layout.family, layout.remedies
    if cause := family.explain(eta):
        return cause
    singular, q = (
        optimum.status == Status.SINGULAR,
        eta["q"] if "q" in family.parameters else np.zeros(1),
    )
    # Blame the coefficients that move most along the flat direction, or along the remaining step.
    direction = optimum.cov_root[:, 0] if singular else optimum.newton_step
    own, others = np.split(direction, [len(layout.names)])
    sizes = np.concatenate([design.sizes for design in layout.designs])
    moves, names = np.abs(np.r_[layout.basis @ own * sizes, others]), layout.names.copy()
    names += [layout.name(t.parameter, c.name) for t, c, at in layout.blocks.curves for _ in at]
    names += layout.variance_names
    undetermined = list(dict.fromkeys(names[i] for i in np.flatnonzero(moves >= moves.max() / 4)))
    if abs(extreme := q[np.abs(q).argmax()]) > (3 if "q" in undetermined else MAX_ABS_Q):
        end = "+inf" if extreme > 0 else "-inf"
        return (
            f"The likelihood has no maximum: it rises or stays level as q runs to {end}. {remedy}"
        )
    for name, (sign, cause) in _LIMITS.items():
        if name in family.may_run_off and (sign * eta[name]).min() > FAR:
            return f"The likelihood has no maximum: {cause}"
    if family.spread:
        name, change = family.spread
        unit = np.log(np.abs(eta["loc"]).max()) if family.support == "real" else 0
        if (log_variance := (eta[name] - unit) / change).min() > FAR and name == "sigma":
            return (
                "The likelihood has no maximum: sigma runs to infinity, as the tail is too heavy "
                "for this family. Use another, such as 'lognormal'; fit.compare() ranks them."
            )
        if log_variance.min() < -24:
            return (
                f"The likelihood has no maximum: {name} runs to {0 if change > 0 else 'infinity'}, "
                f"as the model fits some rows exactly. {simplest}"
            )
    problem = (
        f"The Hessian is singular: the data do not determine {brief(undetermined)}."
        if singular
        else f"No maximum was found: the likelihood keeps rising as {brief(undetermined)} run off."
    )
    return f"{problem} {likely_cause} {remedy}"
