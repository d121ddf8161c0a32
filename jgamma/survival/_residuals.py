"""Residuals, from the cumulative hazard between entry and each bound."""

import numpy as np
import scipy

from jgamma._data import Response
from jgamma._numerics.arrays import Floats, check_choice
from jgamma._regression import log_tail

KINDS = ("quantile", "cox-snell", "martingale", "deviance")


def residuals(response: Response, params: Floats, kind: str, seed: int) -> Floats:
    """The residuals of `Fit.residuals`."""
    check_choice("kind", kind, KINDS)
    lower, upper, entry = (_cumulative_hazard(params, time) for time in response[:3])
    lower, width = np.maximum(lower - entry, 0), np.maximum(upper - lower, 0)
    # Under the model, the cumulative hazard at the event is a standard exponential.
    if kind == "quantile":
        uniform = np.random.default_rng(seed).random(len(lower))
        return -scipy.special.ndtri_exp(np.log1p(uniform * np.expm1(-width)) - lower)
    # The mean of a standard exponential that is truncated to the interval's width.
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


def _cumulative_hazard(params: Floats, time: Floats) -> Floats:
    hazard, inside = time.copy(), (time > 0) & (time < np.inf)
    hazard[inside] = -log_tail(params[:, inside], np.log(time[inside]), True).value
    return hazard
