"""The message that says how a regression's search ended."""

import numpy as np

from jgamma._formula_fit.layout import DesignRows, RegressionLayout
from jgamma._inference import TRY_POSTERIOR, convergence_message
from jgamma._optimize import Optimum, Status
from jgamma._regression import MAX_ABS_Q
from jgamma._wording import brief

_SIMPLER = "Use a simpler family: 'weibull', 'gamma' or 'lognormal'; fit.compare() ranks them."


@np.errstate(all="ignore")
def describe(layout: RegressionLayout, rows: DesignRows, optimum: Optimum) -> str:
    """How the search ended: the cause and its remedy, if it found no maximum."""
    general = len(layout.family.parameters) == 3
    remedy = _SIMPLER if general else layout.simplest
    if optimum.converged:
        return convergence_message(optimum, remedy)
    if optimum.status == Status.INVALID_START:
        return (
            "The likelihood is not finite at the start. Give each formula an intercept, and check "
            "any fixed values against the data."
        )
    return _why_no_maximum(layout, rows, optimum, remedy) + TRY_POSTERIOR


def _why_no_maximum(
    layout: RegressionLayout, rows: DesignRows, optimum: Optimum, remedy: str
) -> str:
    general = len(layout.family.parameters) == 3
    _, log_sigma, q, *_ = layout.row_params(rows, optimum.theta)
    singular, extreme = optimum.status == Status.SINGULAR, q[np.abs(q).argmax()]
    # Blame the coefficients that move most along the flat direction, or along the remaining step.
    moves = np.abs(layout.basis @ (optimum.cov_root[:, 0] if singular else optimum.newton_step))
    moves *= np.concatenate([design.sizes for design in layout.designs])
    undetermined = [layout.names[i] for i in np.flatnonzero(moves >= moves.max() / 4)]
    if general and (abs(extreme) > MAX_ABS_Q or (abs(extreme) > 3 and "q" in undetermined)):
        end = "+inf" if extreme > 0 else "-inf"
        return (
            f"The likelihood has no maximum: it rises or stays level as q runs to {end}. {remedy}"
        )
    if log_sigma.min() < -12:
        return (
            "The likelihood has no maximum: sigma runs to 0, as the model fits some rows exactly. "
            + layout.simplest
        )
    problem = (
        f"The Hessian is singular: the data do not determine {brief(undetermined)}."
        if singular
        else f"No maximum was found: the likelihood keeps rising as {brief(undetermined)} run off."
    )
    return f"{problem} {layout.likely_cause} {remedy}"
