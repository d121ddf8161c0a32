"""The layout of a regression on the mean, and each row's predictions with their gradients.

A row has five parameters: the link of its positive part's mean, log sigma, q, the logit of a zero,
and the log of any exposure that multiplies the mean. Gradients are in the first four.

A weight w divides sigma squared. An exposure multiplies the mean; or with zeros it multiplies a
constant rate of events, so that P[zero] = exp(-exposure exp(-eta)) for the predictor eta.
"""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import scipy

from jgamma._data import Response, Table
from jgamma._formula_fit import (
    Curve,
    DesignRows,
    LinkedValue,
    RegressionLayout,
    quantile,
    safe_product,
)
from jgamma._inference import Dispersion, Fixed, LinearTransform, read_fixed
from jgamma._numerics.arrays import Floats
from jgamma._regression import (
    MeanLikelihood,
    ProblemParts,
    RegressionLikelihood,
    d_logit_from_rate,
    kernels,
    log_mean,
    log_mean_minus_mu,
    log_tail,
    logit_from_rate,
    predictors,
    standardized,
    zeros_problem,
)
from jgamma.glm._columns import ColumnNames


@dataclass(frozen=True, eq=False)
class MeanLayout(RegressionLayout):
    """A layout with a link, the names of other columns, and perhaps a design for zeros."""

    link: str
    columns: ColumnNames
    parameters = ("mean", "sigma", "q", "zero")
    extra_columns = ("exposure", "weights")
    takes_censoring = False
    families = ("gengamma", "weibull", "gamma", "lognormal")
    simplest = "Use fewer terms, or the log link."
    likely_cause = (
        "If a group has only zeros or none, merge it or leave it out of the formula of zero. "
        "A generalized gamma's mean runs off if the upper tail is too heavy to have one."
    )

    @classmethod
    def weights_by_parameter(cls, response: Response) -> dict[str, Floats]:
        """Zeros have no weight in the designs of the positive part."""
        positive = np.where(response.upper > 0, response.weights, 0)
        return dict.fromkeys(cls.parameters, positive) | {"zero": response.weights}

    @property
    def has_zeros(self) -> bool:
        """Whether there is a formula for the probability of a zero."""
        return self.all_designs[-1].parameter == "zero"

    @property
    def has_rate(self) -> bool:
        """Whether an exposure acts on the probability of a zero."""
        return self.has_zeros and self.columns.exposure is not None

    @property
    def needed(self) -> set[str]:
        named = self.columns.offset, self.columns.exposure
        return super().needed | {str(name) for name in named if name is not None}

    def read(self, table: Table) -> DesignRows:
        rows = super().read(table)
        return rows._replace(offsets=self.columns.with_offsets(table, rows.offsets))

    def offsets(self, rows: DesignRows) -> list[Floats | None]:
        found = dict(rows.offsets)
        if "weights" in found:
            found["sigma"] = found.get("sigma", 0) - found["weights"] / 2
        if self.has_rate:
            found["zero"] = found.get("zero", 0) - found["exposure"]
        return super().offsets(rows._replace(offsets=found))

    def row_params(self, rows: DesignRows, theta: Floats) -> Floats:
        params = super().row_params(rows, theta)
        logit, log_exposure = np.full_like(params[0], -np.inf), np.zeros_like(params[0])
        if self.has_zeros:
            (logit,) = predictors(
                self.matrices(rows)[-1:], theta[self.slices[-1]], self.offsets(rows)[-1:]
            )
            logit = logit_from_rate(logit) if self.has_rate else logit
        elif "exposure" in rows.offsets:
            log_exposure += rows.offsets["exposure"].reshape(-1, *[1] * (theta.ndim - 1))
        return np.concatenate([params, [logit, log_exposure]])

    def predictor_gradient(self, params: Floats, gradient: Floats) -> Floats:
        d_dzero = gradient[3 : 3 + self.has_zeros]
        d_dzero = d_dzero * d_logit_from_rate(params[3]) if self.has_rate else d_dzero
        return np.vstack([super().predictor_gradient(params, gradient[:3]), d_dzero])

    def log_likelihood(self, params: Floats, response: Response) -> Floats:
        is_zero = response.upper == 0
        total = -np.logaddexp(0, np.where(is_zero, -params[3], params[3]))
        positive = self.prentice(params[:, ~is_zero])[0]
        total[~is_zero] += super().log_likelihood(positive, response.take(~is_zero))
        return total

    def likelihood_scale(
        self, dispersion: Dispersion, fixed: Collection[str]
    ) -> tuple[float, float]:
        """Pearson's estimate of the dispersion, unless the user has fixed sigma."""
        if set(self.names[self.slices[1]]) <= set(fixed):
            return 1.0, np.inf
        if dispersion.df <= 0:
            return np.nan, np.nan
        # Except in the gamma, sigma adapts to the largest scores, so few rows give too low a ratio.
        ratio = dispersion.ratio if self.family.is_gamma else max(dispersion.ratio, 1)
        return float(ratio * dispersion.nobs / dispersion.df), dispersion.df

    def draws(self, params: Floats, rng: np.random.Generator) -> Floats:
        values = super().draws(self.prentice(params)[0], rng)
        return np.where(rng.random(len(values)) < scipy.special.expit(params[3]), 0, values)

    def parts(self, rows: DesignRows, response: Response, fixed: Fixed = None) -> ProblemParts:
        if not self.has_zeros:
            return super().parts(rows, response, fixed)
        design = self.designs[-1]
        values = read_fixed(fixed, [*self.names, *self.family.constants], ["sigma"])
        names, size = self.names[-len(design.names) :], len(design.names)
        transform = LinearTransform(np.zeros(size), design.coefficients, np.zeros(size, bool))
        on_zeros = {name: values.pop(name) for name in names if name in values}
        weighted = response
        if "weights" in rows.offsets:  # a Bernoulli has no dispersion for them to divide
            weights = np.exp(rows.offsets["weights"])
            weights /= np.average(weights, weights=response.weights)
            weighted = response._replace(weights=response.weights * weights)
        matrix, offset = rows.matrices["zero"], self.offsets(rows)[-1]
        zeros = zeros_problem(transform, matrix, weighted, names, on_zeros, offset, self.has_rate)
        positive = response._replace(weights=self.weights_by_parameter(response)["mean"])
        return ProblemParts(super().parts(rows, positive, values).positive, zeros, response.weights)

    def _likelihood(
        self, plain: RegressionLikelihood, rows: DesignRows, response: Response
    ) -> RegressionLikelihood:
        logs = None if self.has_zeros else rows.offsets.get("exposure")
        logs = None if logs is None else logs[response.weights > 0]
        return MeanLikelihood.like(plain, logs, self.link)

    @np.errstate(all="ignore")
    def prentice(self, params: Floats) -> tuple[Floats, Floats]:
        """The positive part's (mu, log sigma, q), and mu's gradient in (eta, log sigma, q)."""
        eta, log_sigma, q, _, log_exposure = params
        centre, d_deta = log_mean(self.link, eta)
        gap, d_dlog_sigma, d_dq = log_mean_minus_mu(self.family, log_sigma, q)[:3]
        mu_gradient = np.broadcast_arrays(d_deta, -d_dlog_sigma, -d_dq, eta)[:3]
        return np.array([centre + log_exposure - gap, log_sigma, q]), np.array(mu_gradient)

    def curve(self, what: str) -> Curve:
        """The function for the prediction with this name."""
        return self.zero if what == "prob_zero" else getattr(self, what)

    def mean(self, params: Floats, _: Floats | None = None) -> LinkedValue:
        """The mean with the zeros, on the log scale."""
        (centre, d_deta), none = log_mean(self.link, params[0]), np.zeros_like(params[0])
        gradient = np.array([d_deta + none, none, none, -scipy.special.expit(params[3])])
        return LinkedValue(centre + params[4] - np.logaddexp(0, params[3]), gradient, np.exp)

    def zero(self, params: Floats, _: Floats | None = None) -> LinkedValue:
        """The probability of a zero, on the logit scale."""
        gradient = np.eye(4)[:, 3:] + np.zeros_like(params[:4])
        return LinkedValue(params[3], gradient, scipy.special.expit)

    def quantile(self, params: Floats, p: Floats) -> LinkedValue:
        """The quantile with the zeros, on the log scale."""
        (positive, mu_gradient), zero = self.prentice(params), scipy.special.expit(params[3])
        positive_p = np.maximum((p - zero) / (1 - zero), 0)
        value, gradient, inverse_link = quantile(positive, positive_p)
        gradient = mu_gradient + gradient * np.array([[0], [1], [1]])
        d_dzero = np.zeros_like(value)
        if self.has_zeros:  # the derivative of positive_p in the logit is -zero (1 - positive_p)
            w = np.where(np.isfinite(value), standardized(positive, value), 0)
            density = np.exp(kernels.log_density(positive[2], w).value - positive[1])
            d_dzero = -zero * (1 - positive_p) / density
        return LinkedValue(value, np.vstack([gradient, d_dzero]), inverse_link)

    def survival(self, params: Floats, log_y: float) -> tuple[Floats, Floats, Floats]:
        """P[Y > y], its gradient, and the density of log Y at log y."""
        positive, mu_gradient = self.prentice(params)
        log, gradient, _ = log_tail(positive, np.full(params.shape[1], log_y), True)
        value = np.exp(log) * scipy.special.expit(-params[3])
        d_log_sf = mu_gradient * gradient[0] + gradient * np.array([[0], [1], [1]])
        return (
            value,
            safe_product(value, np.vstack([d_log_sf, -scipy.special.expit(params[3])])),
            safe_product(value, gradient[0]),
        )
