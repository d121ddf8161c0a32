"""The prediction interval of a new outcome, which allows for the uncertainty of the parameters.

For a log-normal it is exact: the median times exp(t sqrt(s^2 + se^2)), with Student's t, the
residuals' s and the location's standard error se. For any family, t s becomes the distance from the
median to the quantile at t's normal score. The two parts still add in squares, as in the method of
variance estimates recovery (Zou and Donner 2008).

A count's is that of a negative binomial, whose variance has the mean's uncertainty and any
overdispersion added. A Tweedie's variance is widened in the same way. With random effects, the
uncertainty of the first predictor is added to the variance of the row's effect, and averaged over.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy

from jgamma._formula_fit import Cohort, DeltaMethod, Estimand, Prediction, on_support
from jgamma._inference import t_quantile
from jgamma._numerics.arrays import Floats
from jgamma._regression import FAMILIES, NumPyroFamily, variance_of

# Below this, t's tails would overstate how far off a noisy estimate of sigma can be.
_LEAST_DF = 5
_LEAST_EXCESS = 1e-12  # of a count's relative variance over a Poisson's


def predictive_quantiles(fit: Any, rows: Estimand, probabilities: Floats) -> list[Floats]:
    """The quantiles of each row's new outcome. They are NaN if the fit has no errors."""
    family, eta = fit._layout.family, rows.sides[0].predictors.eta(fit._coordinates[:, 0])
    if fit._layout.blocks.groups:
        return _of_groups(fit, rows, probabilities)
    if family.support == "count":
        return _of_counts(fit, rows, probabilities)
    if fit.family == "tweedie":
        return _of_tweedie(fit, rows, probabilities)
    (base, inner), stderr = family.unwrapped(eta), _stderr(fit, rows, _location)
    statistics, df = fit._statistics, np.inf
    if base.spread and fit._owners(fit._free_names) & {base.spread[0]}:
        # Maximum likelihood underestimates sigma, as it ignores the degrees of freedom of the mean.
        (name, change), df = base.spread, statistics.df_resid
        inner = {**inner, name: inner[name] + change * np.log(np.divide(statistics.positives, df))}
        if rows.sides[0].predictors.matrices[name].shape[1] > 1:
            # The log of a chi-square has a variance of about 2/df.
            spread = _stderr(fit, rows, lambda c, _: Prediction(c.eta[name] / change, np.exp))
            df = np.minimum(np.maximum(2 / spread**2, _LEAST_DF), df)

    def at_score(score: Any) -> Prediction:
        return on_support(base, base.quantile(scipy.special.log_ndtr(-score), inner))

    def at(p: float) -> Floats:
        zero = np.exp(family.log_zero(eta)[0]) if family.zeros else 0
        positive_p = (p - zero) / (1 - zero)
        score = t_quantile(np.where(positive_p > 0, positive_p, 0.5), df)
        distance = np.hypot(at_score(score).linked - median, score * stderr)
        value = np.where(
            np.isinf(median), at_score(score).linked, median + np.sign(score) * distance
        )
        return np.where(positive_p > 0, inverse_link(value), 0)

    median, inverse_link, *_ = at_score(0.0)
    return [at(p) for p in probabilities]


def _of_groups(fit: Any, rows: Estimand, probabilities: Floats) -> list[Floats]:
    family, eta = fit._layout.family, rows.sides[0].predictors.eta(fit._coordinates[:, 0])
    first = family.parameters[0]
    # The variance between groups has few degrees of freedom, and is too small by the share used.
    _, groups, df = fit._mean_squares[:, np.nan_to_num(fit._mean_squares[2], nan=np.inf).argmin()]
    stderr = _stderr(fit, rows, lambda cohort, _: Prediction(cohort.eta[first], np.asarray))
    if fit.family == "poisson" and fit.dispersion > 1:
        excess = (fit.dispersion - 1) * np.exp(-family.unwrapped(eta)[1]["mean"])
        family, eta["shape"] = (
            replace(fit._layout, base=FAMILIES["negbinom"]).family,
            -np.log(excess),
        )
    found = []
    for p in probabilities:
        widening = (t_quantile(p, max(df, _LEAST_DF)) / scipy.special.ndtri(p)) ** 2 * groups / df
        widened = {**eta, variance_of(first): eta.get(variance_of(first), 0) * widening + stderr**2}
        found.append(family.quantile(np.log1p(-p), widened) if fit._has_errors else np.nan * stderr)
    return found


def _of_counts(fit: Any, rows: Estimand, probabilities: Floats) -> list[Floats]:
    layout, eta = fit._layout, rows.sides[0].predictors.eta(fit._coordinates[:, 0])
    if not isinstance(layout.base, NumPyroFamily):
        excess = _stderr(fit, rows, _location) ** 2 + np.exp(-eta.get("shape", np.inf))
        excess += max(fit.dispersion - 1, 0) * np.exp(-layout.family.unwrapped(eta)[1]["mean"])
        eta["shape"] = -np.log(np.maximum(excess, _LEAST_EXCESS))
        layout = replace(layout, base=FAMILIES["negbinom"])
    return [layout.family.quantile(np.log1p(-p), eta) for p in probabilities]


def _of_tweedie(fit: Any, rows: Estimand, probabilities: Floats) -> list[Floats]:
    base, eta = fit._layout.family.unwrapped(rows.sides[0].predictors.eta(fit._coordinates[:, 0]))
    excess = _stderr(fit, rows, _location) ** 2 * base.information(eta)["mean"]
    widened = {**eta, "dispersion": eta["dispersion"] + np.log1p(excess)}
    return [base.quantile(np.log1p(-p), widened) for p in probabilities]


def _location(cohort: Cohort, _: Floats) -> Prediction:
    """What shifts the outcomes, without any mass at zero, on the scale of `on_support`."""
    base, inner = cohort.family.unwrapped(cohort.eta)
    if isinstance(base, NumPyroFamily) or base.parameters[0] == "rate":
        return replace(cohort, family=base).quantile(np.array(0.5))
    return Prediction(inner[base.parameters[0]], np.asarray)


def _stderr(fit: Any, rows: Estimand, curve: Any) -> Floats:
    return DeltaMethod(fit, replace(rows, curve=curve)).errors()[0].ravel()
