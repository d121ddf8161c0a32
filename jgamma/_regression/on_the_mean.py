"""The likelihood of a regression on the mean, with a link and an optional exposure."""

from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jgamma._inference import pytree, static
from jgamma._numerics.arrays import Floats, namespace
from jgamma._regression import kernels
from jgamma._regression.derivatives import (
    RowDerivatives,
    gamma_log_density,
    gamma_shape,
    row_derivatives,
)
from jgamma._regression.families import RegressionFamily, predictors, take
from jgamma._regression.likelihood import RegressionLikelihood, starting_variance
from jgamma.stats import _cumulants, meangamma, prentice

# Each link as a power of the mean, with 0 for the log.
LINKS = {"log": 0, "identity": 1, "inverse": -1}


def log_mean(link: str, eta: Any) -> tuple[Any, Any]:
    """The log of the mean (NaN unless the mean is positive), and its derivative in eta."""
    if power := LINKS[link]:
        return power * namespace(eta).log(eta), power / eta
    return eta, 1.0


def log_mean_minus_mu(family: RegressionFamily, log_sigma: Floats, q: Floats) -> Floats:
    """``log(mean) - mu``, its derivatives in log sigma and q, and its three second derivatives."""
    if family.is_gamma:
        return np.zeros((6, 1))
    return kernels.once_if_constant(kernels.log_mean_derivatives, log_sigma, q)


@pytree
class MeanLikelihood(RegressionLikelihood):
    """Exact values whose (link of the mean, log sigma, q) are linear in theta."""

    log_exposure: Floats | None  # added to the log of the mean
    link: str = static()
    is_constant: tuple[bool, ...] = static()  # for each predictor, whether all rows are equal

    @classmethod
    def like(cls, plain: RegressionLikelihood, log_exposure: Floats | None, link: str) -> Self:
        """The likelihood on the rows of `plain`, with an optional exposure for each."""
        is_constant = tuple(m.shape[1] == 1 and bool(np.ptp(m) == 0) for m in plain.matrices)
        return cls(**vars(plain), log_exposure=log_exposure, link=link, is_constant=is_constant)

    @property
    def predictors_to_adjust(self) -> tuple[int, ...]:
        """Only sigma is adjusted. For a gamma the start is close enough as it is."""
        return () if self.family.is_gamma else (1,)

    def row_params(self, theta: Floats) -> Floats:
        eta, log_sigma, q = self.family.row_params(self.matrices, theta, self.offsets)
        mu = self._log_mean(slice(None), eta)[0] - log_mean_minus_mu(self.family, log_sigma, q)[0]
        return np.array([mu, log_sigma, q])

    def start(self) -> tuple[Floats, float]:
        """The start is from least squares on the logs, or off the log link from a constant mean."""
        y, weights, power = self.response.lower, self.weights / self.weights.sum(), LINKS[self.link]
        y = y if self.log_exposure is None else y * np.exp(-self.log_exposure)
        logs, level, theta = np.log(y), y @ weights, np.zeros(self.slices[-1].stop)
        first = self.project_predictor(0, level**power if power else logs)
        (eta,) = predictors(self.matrices[:1], first, self.offsets)
        # Correct the intercept: the mean of the logs is below the log of the mean, and under
        # another link an offset can leave a negative mean.
        shift = (
            max(level**power / 2 - eta.min(), 0) if power else np.log(np.exp(logs - eta) @ weights)
        )
        theta[self.slices[0]] = first + self.project(0, shift)
        u = logs - log_mean(self.link, eta + shift)[0]
        variance = 1 / gamma_shape((np.expm1(u) - u) @ weights)
        if not self.family.is_gamma:
            variance = (u - u @ weights) ** 2 @ weights
        variance = starting_variance(variance)
        theta[self.slices[1]] = self.project_predictor(1, np.log(variance) / 2)
        return theta, np.sqrt(variance) * level**power

    def pointwise(self, theta: Array) -> Array:
        eta, log_sigma, q = self._unstacked(slice(None), theta)
        y, sigma = self.response.lower, jnp.exp(log_sigma)
        valid = (sigma * q > -1) & ((eta > 0) | (self.link == "log"))
        centre = self._log_mean(slice(None), jnp.where(valid, eta, 1))[0]
        if self.family.is_gamma:
            terms = meangamma.logpdf(y, sigma**-2, jnp.exp(centre))
        else:
            q = jnp.where(sigma * q > -1, q, 0)
            terms = prentice.logpdf(y, centre - _cumulants.cumulant(q, sigma), sigma, q)
        return jnp.where(valid, terms, -jnp.inf) * self.weights

    @property
    def may_be_multimodal(self) -> bool:
        """Off the log link, even a gamma's log-likelihood is not concave."""
        has_slopes = self.matrices[0].shape[1] > 1
        return super().may_be_multimodal or (has_slopes and self.link != "log")

    def for_sampling(self) -> Self:
        return self

    def prepare(self, theta: Floats) -> None:
        if self.family.is_gamma:
            kernels.log_peak.prepare()
        else:
            kernels.log_mean_derivatives.prepare()
            super().prepare(theta)

    def _standardize(self, terms: RowDerivatives, precision: Floats) -> tuple[Floats, Floats]:
        """A gamma's terms are changed in place to their expected Hessian, as in R's glm."""
        if self.family.is_gamma:
            terms.hessian[1, 1] += 2 * terms.gradient[1]
            terms.hessian[0, 0], terms.hessian[0, 1], terms.hessian[1, 0] = -precision, 0, 0
        scores, information = super()._standardize(terms, precision)
        information[0] = 1
        return scores, information

    def _precision(self, rows: slice, theta: Floats) -> Floats:
        eta, log_sigma, _ = self._unstacked(rows, theta)
        return (log_mean(self.link, eta)[1] * np.exp(-log_sigma)) ** 2

    def _unstacked(self, rows: slice, theta: Any) -> list[Any]:
        """The rows' (eta, log sigma, q). One that is equal in all rows is a single number."""
        pairs = zip(self.matrices, self.is_constant, strict=True)
        matrices = [matrix[:1] if constant else matrix[rows] for matrix, constant in pairs]
        return self.family.unstacked_params(matrices, theta, take(self.offsets, rows))

    def _log_mean(self, rows: slice, eta: Any) -> tuple[Any, Any]:
        centre, d_deta = log_mean(self.link, eta)
        return centre if self.log_exposure is None else centre + self.log_exposure[rows], d_deta

    def _terms(self, rows: slice, theta: Floats) -> RowDerivatives:
        eta, log_sigma, q = self._unstacked(rows, theta)
        centre, d_deta = self._log_mean(rows, eta)
        if self.family.is_gamma:
            terms = _gamma_terms(np.log(self.response.lower[rows]), centre, log_sigma)
        else:
            gap, *gap_derivatives = log_mean_minus_mu(self.family, log_sigma, q)
            params = np.array(
                np.broadcast_arrays(centre - gap, log_sigma, q, self.weights[rows])[:3]
            )
            terms = _from_mu(row_derivatives(self.response.take(rows), params), *gap_derivatives)
            terms = self.family.predictor_derivatives(params, terms)
        # The chain rule for m = log(mean) = power * log(eta), whose m'' is -power * m'^2.
        if power := LINKS[self.link]:
            terms.hessian[0, 0] -= power * terms.gradient[0]
            for part in terms.gradient[0], terms.hessian[0], terms.hessian[:, 0]:
                part *= d_deta
        return terms


def _gamma_terms(log_y: Floats, centre: Floats, log_sigma: Floats) -> RowDerivatives:
    """A gamma's log-density, with derivatives in (log mean, log sigma) in closed form."""
    shape, u = np.exp(-2 * log_sigma), log_y - centre
    change = np.expm1(u)
    value, d_dlog_sigma, d2_dlog_sigma2 = gamma_log_density(log_sigma, change - u)
    d_dlog_mean = shape * change
    hessian = [[-shape - d_dlog_mean, -2 * d_dlog_mean], [-2 * d_dlog_mean, d2_dlog_sigma2]]
    return RowDerivatives(value - log_y, np.array([d_dlog_mean, d_dlog_sigma]), np.array(hessian))


def _from_mu(terms: RowDerivatives, *gap: Floats) -> RowDerivatives:
    """Change the variable from mu to ``log(mean) = mu + gap``, given the gap's derivatives."""
    (value, gradient, hessian), (d_dlog_sigma, d_dq, sigma_sigma, sigma_q, q_q) = terms, gap
    gap_gradient, d_dmu = np.array([d_dlog_sigma, d_dq]), gradient[0]
    gradient[1:] -= gap_gradient * d_dmu
    hessian[1:] -= gap_gradient[:, None] * hessian[0]
    hessian[:, 1:] -= gap_gradient * hessian[:, :1]
    hessian[1:, 1:] -= np.array([[sigma_sigma, sigma_q], [sigma_q, q_q]]) * d_dmu
    return RowDerivatives(value, gradient, hessian)
