"""What to say of a survival regression's search."""

import numpy as np

from jgamma._inference import TRY_POSTERIOR, convergence_message
from jgamma._numerics.arrays import Floats
from jgamma._optimize import Optimum, Status
from jgamma._regression import RUNAWAY_Q
from jgamma.survival._layout import Layout

_SIMPLER = "Use a simpler family: 'weibull', 'gamma' or 'lognormal'; fit.compare() ranks them."


@np.errstate(all="ignore")
def describe(layout: Layout, matrices: list[Floats], optimum: Optimum) -> str:
    """How the search ended: the cause and its remedy, if it found no maximum."""
    general = len(layout.designs) == 3
    remedy = _SIMPLER if general else "Use fewer terms, or a simpler family such as 'exponential'."
    if optimum.converged:
        return convergence_message(optimum, remedy)
    if optimum.status == Status.INVALID_START:
        return (
            "The likelihood is not finite at the start. Give each formula an intercept, and check "
            "any fixed values against the data."
        )
    return _why_no_maximum(layout, matrices, optimum, remedy) + TRY_POSTERIOR


def _why_no_maximum(layout: Layout, matrices: list[Floats], optimum: Optimum, remedy: str) -> str:
    general = len(layout.designs) == 3
    _, log_sigma, q = layout.family.row_params(matrices[: len(layout.designs)], optimum.z)
    singular, extreme = optimum.status == Status.SINGULAR, q[np.abs(q).argmax()]
    moves = np.abs(layout.basis @ (optimum.cov_root[:, 0] if singular else optimum.move))
    moves *= np.concatenate([design.sizes for design in layout.designs])
    loose = [n for n, move in zip(layout.names, moves, strict=True) if move >= moves.max() / 4]
    if general and (abs(extreme) > RUNAWAY_Q or (abs(extreme) > 3 and "q" in loose)):
        end = "+inf" if extreme > 0 else "-inf"
        return (
            f"The likelihood has no maximum: it rises or stays level as q runs to {end}. {remedy}"
        )
    if log_sigma.min() < -12:
        return (
            "The likelihood has no maximum: sigma runs to 0, as the model fits some times exactly. "
            "Use fewer terms, or the simpler family 'exponential'."
        )
    problem = (
        f"The Hessian is singular: the data do not determine {loose}."
        if singular
        else f"No maximum was found: the likelihood keeps rising as {loose} run off."
    )
    return (
        f"{problem} If a group has no events, merge or drop it. If all events lie in one or two "
        f"intervals, they do not show a spread. {remedy}"
    )
