"""Residuals, from the cumulative hazard between entry and each bound."""

import numpy as np
import scipy

from jgamma._data import Response
from jgamma._formula_fit import quantile_residuals
from jgamma._numerics.arrays import Floats, check_choice
from jgamma._regression import Eta, Family

KINDS = ("quantile", "cox-snell", "martingale", "deviance")


@np.errstate(all="ignore")
def residuals(family: Family, eta: Eta, response: Response, kind: str, seed: int) -> Floats:
    """The residuals of `Fit.residuals`."""
    check_choice("kind", kind, KINDS)
    if kind == "quantile":
        return quantile_residuals(family, eta, response, seed)
    lower, upper, entry = (-family.log_tails(time, eta)[1] for time in response[:3])
    lower, width = np.maximum(lower - entry, 0), np.maximum(upper - lower, 0)
    # Under the model, the cumulative hazard at the event is a standard exponential. This is the
    # mean of one that is truncated to the interval's width.
    beyond = np.where(width > 700, 1, np.where(width > 0, 1 - width / np.expm1(width), 0))
    martingale = 1 - (lower + beyond)
    if kind == "martingale":
        return martingale
    event = response.lower == response.upper
    if not (event | (response.upper == np.inf)).all():
        raise ValueError(
            f"{kind} residuals need exact or right-censored times; use 'quantile' or 'martingale'"
        )
    if kind == "cox-snell":
        return lower
    deviance = -2 * (martingale + scipy.special.xlogy(event, lower))
    return np.sign(martingale) * np.sqrt(np.maximum(deviance, 0))
