"""The prediction interval of a new outcome, which allows for the uncertainty of the parameters.

For a log-normal it is exact: the median times exp(t sqrt(s^2 + se^2)), with Student's t, the
residuals' s and the location's standard error se. For any family, t s becomes the distance from the
median to the quantile at t's normal score. The two parts still add in squares, as in the method of
variance estimates recovery (Zou and Donner 2008).
"""

import numpy as np
import scipy

from jgamma._formula_fit import DesignRows, RegressionFit
from jgamma._inference import t_quantile
from jgamma._numerics.arrays import Floats
from jgamma._regression import kernels
from jgamma.glm._layout import MeanLayout
from jgamma.glm._statistics import FitStatistics

# Below this, t's tails would overstate how far off a noisy estimate of sigma can be.
_LEAST_DF = 5


def predictive_quantiles(
    fit: RegressionFit[MeanLayout],
    statistics: FitStatistics,
    rows: DesignRows,
    probabilities: Floats,
) -> list[Floats]:
    """The quantiles of each row's new outcome. They are NaN if the fit has no errors."""
    layout, count = fit._layout, len(rows.labels)
    params = layout.row_params(rows, fit._theta)
    (mu, log_sigma, q), mu_gradient = layout.prentice(params)
    gradient = layout.predictor_gradient(params, np.vstack([mu_gradient, np.zeros(count)]))
    stderr = fit._row_stderr(rows, gradient[..., None]).stderr[:, 0]

    df = np.full(count, np.inf)
    if not set(layout.names[layout.slices[1]]) <= set(fit.fixed):
        # Maximum likelihood underestimates sigma, as it ignores the degrees of freedom of the mean.
        matrix, part = layout.matrices(rows)[1], layout.slices[1]
        correction = np.sqrt(np.divide(statistics.positives, statistics.df_resid))
        log_sigma = log_sigma + np.log(correction)
        q = q * correction if layout.family.is_gamma else q
        df[:] = statistics.df_resid
        if matrix.shape[1] > 1:  # the log of a chi-square's root has a variance of about 1/(2 df)
            variance = ((matrix @ fit._theta_cov.matrix[part, part]) * matrix).sum(axis=1)
            df = np.minimum(np.maximum(0.5 / variance, _LEAST_DF), df)

    def quantile_at_score(q: Floats, score: Floats) -> Floats:
        return kernels.quantile(q, scipy.special.log_ndtr(-np.abs(score)), score > 0)

    def at(p: float) -> Floats:
        zero = scipy.special.expit(params[3])
        positive_p = np.maximum((p - zero) / (1 - zero), 0)
        inside = np.where(positive_p > 0, positive_p, 0.5)
        (score,) = kernels.once_if_constant(lambda p, df: t_quantile(p, df)[None], inside, df)
        (w,) = kernels.once_if_constant(quantile_at_score, q, score)
        distance = np.hypot(np.exp(log_sigma) * (w - median), score * stderr)
        end = np.exp(mu + np.exp(log_sigma) * median + np.sign(score) * distance)
        return np.where(positive_p > 0, end, 0)

    (median,) = kernels.once_if_constant(quantile_at_score, q, np.zeros(count))
    return [at(p) for p in probabilities]
