"""The same regression with the mean in place of mu, behind a link and beside an exposure."""

from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jgamma._inference import pytree, static
from jgamma._numerics.arrays import Floats, namespace
from jgamma._regression import kernels
from jgamma._regression.derivatives import Terms, gamma_in_log_sigma, gamma_shape, row_terms
from jgamma._regression.families import Family, predictors, take
from jgamma._regression.likelihood import Regression, starting_variance
from jgamma.stats import _cumulants, meangamma, prentice

# The power of the mean that each link takes.
LINKS = {"log": 0, "identity": 1, "inverse": -1}


def log_mean(link: str, eta: Any) -> tuple[Any, Any]:
    """The log of the mean, NaN unless that is positive, and its slope in the predictor."""
    if power := LINKS[link]:
        return power * namespace(eta).log(eta), power / eta
    return eta, 1.0


def mean_to_mu(family: Family, log_sigma: Floats, q: Floats) -> Floats:
    """log(mean) - mu, its slopes in log sigma and in q, and its three second derivatives."""
    if family.is_gamma:
        return np.zeros((6, 1))
    return kernels.once_if_alike(kernels.log_mean_twice, log_sigma, q)


@pytree
class MeanRegression(Regression):
    """Exact values whose (link of the mean, log sigma, q) are linear in the coordinates."""

    log_exposure: Floats | None  # added to the log of the mean
    link: str = static()
    shared: tuple[bool, ...] = static()  # the roles in which all rows are alike

    @classmethod
    def like(cls, plain: Regression, log_exposure: Floats | None, link: str) -> Self:
        """The likelihood with the same rows, and perhaps an exposure for each of them."""
        shared = tuple(m.shape[1] == 1 and bool(np.ptp(m) == 0) for m in plain.matrices)
        return cls(**vars(plain), log_exposure=log_exposure, link=link, shared=shared)

    @property
    def roles_to_widen(self) -> tuple[int, ...]:
        """See `Regression`. The start's mean is near enough for a gamma."""
        return () if self.family.is_gamma else (1,)

    def row_params(self, theta: Floats) -> Floats:
        """See `Regression`."""
        eta, log_sigma, q = self.family.row_params(self.matrices, theta, self.offsets)
        mu = self._log_mean(slice(None), eta)[0] - mean_to_mu(self.family, log_sigma, q)[0]
        return np.array([mu, log_sigma, q])

    def start(self) -> tuple[Floats, float]:
        """See `Regression`. It is from least squares on the logs, or else from a constant mean."""
        y, shares, power = self.times.lower, self.weights / self.weights.sum(), LINKS[self.link]
        y = y if self.log_exposure is None else y * np.exp(-self.log_exposure)
        logs, level, theta = np.log(y), y @ shares, np.zeros(self.parts[-1].stop)
        first = self.matching(0, level**power if power else logs)
        (eta,) = predictors(self.matrices[:1], first, self.offsets)
        # The logs' mean is below the mean's log, and an offset can leave a mean that is negative.
        shift = (
            max(level**power / 2 - eta.min(), 0) if power else np.log(np.exp(logs - eta) @ shares)
        )
        theta[self.parts[0]] = first + self.nearest(0, shift)
        u = logs - log_mean(self.link, eta + shift)[0]
        variance = 1 / gamma_shape((np.expm1(u) - u) @ shares)
        if not self.family.is_gamma:
            variance = (u - u @ shares) ** 2 @ shares
        variance = starting_variance(variance)
        theta[self.parts[1]] = self.matching(1, np.log(variance) / 2)
        return theta, np.sqrt(variance) * level**power

    def pointwise(self, theta: Array) -> Array:
        """See `Likelihood`."""
        eta, log_sigma, q = self._unstacked(slice(None), theta)
        y, sigma = self.times.lower, jnp.exp(log_sigma)
        valid = (sigma * q > -1) & ((eta > 0) | (self.link == "log"))
        centre = self._log_mean(slice(None), jnp.where(valid, eta, 1))[0]
        if self.family.is_gamma:
            terms = meangamma.logpdf(y, sigma**-2, jnp.exp(centre))
        else:
            q = jnp.where(sigma * q > -1, q, 0)
            terms = prentice.logpdf(y, centre - _cumulants.cumulant(q, sigma), sigma, q)
        return jnp.where(valid, terms, -jnp.inf) * self.weights

    @property
    def may_have_rivals(self) -> bool:
        """See `Regression`. Under the identity link even a gamma's likelihood is not concave."""
        has_slopes = self.matrices[0].shape[1] > 1
        return super().may_have_rivals or (has_slopes and self.link != "log")

    def for_sampling(self) -> Self:
        """See `Likelihood`."""
        return self

    def prepare(self, theta: Floats) -> None:
        """See `Likelihood`."""
        if self.family.is_gamma:
            kernels.log_peak.prepare()
        else:
            kernels.log_mean_twice.prepare()
            super().prepare(theta)

    def _standardize(self, terms: Terms, precision: Floats) -> tuple[Floats, Floats]:
        """See `Regression`. A gamma's terms are given their expected Hessian, as in R's glm."""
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
        """The rows' parameters, of which one that they share is a single number."""
        pairs = zip(self.matrices, self.shared, strict=True)
        matrices = [matrix[:1] if is_shared else matrix[rows] for matrix, is_shared in pairs]
        return self.family.unstacked_params(matrices, theta, take(self.offsets, rows))

    def _log_mean(self, rows: slice, eta: Any) -> tuple[Any, Any]:
        centre, slope = log_mean(self.link, eta)
        return centre if self.log_exposure is None else centre + self.log_exposure[rows], slope

    def _terms(self, rows: slice, theta: Floats) -> Terms:
        eta, log_sigma, q = self._unstacked(rows, theta)
        centre, slope = self._log_mean(rows, eta)
        if self.family.is_gamma:
            terms = _gamma_terms(np.log(self.times.lower[rows]), centre, log_sigma)
        else:
            gap, *slopes = mean_to_mu(self.family, log_sigma, q)
            params = np.array(
                np.broadcast_arrays(centre - gap, log_sigma, q, self.weights[rows])[:3]
            )
            terms = _from_mu(row_terms(self.times.take(rows), params), *slopes)
            terms = self.family.in_roles(params, terms)
        if power := LINKS[self.link]:
            terms.hessian[0, 0] -= power * terms.gradient[0]
            for part in terms.gradient[0], terms.hessian[0], terms.hessian[:, 0]:
                part *= slope
        return terms


def _gamma_terms(log_y: Floats, centre: Floats, log_sigma: Floats) -> Terms:
    """The terms in the log of the mean and log sigma. A gamma needs no kernel for each row."""
    shape, u = np.exp(-2 * log_sigma), log_y - centre
    change = np.expm1(u)
    value, in_sigma, bend = gamma_in_log_sigma(log_sigma, change - u)
    in_mean = shape * change
    hessian = [[-shape - in_mean, mixed := -2 * in_mean], [mixed, bend]]
    return Terms(value - log_y, np.array([in_mean, in_sigma]), np.array(hessian))


def _from_mu(terms: Terms, *gap: Floats) -> Terms:
    """The terms with the log of the mean in place of mu, from the derivatives of `mean_to_mu`."""
    (value, gradient, hessian), (in_sigma, in_q, sigma_sigma, sigma_q, q_q) = terms, gap
    slopes, in_mu = np.array([in_sigma, in_q]), gradient[0]
    gradient[1:] -= slopes * in_mu
    hessian[1:] -= slopes[:, None] * hessian[0]
    hessian[:, 1:] -= slopes * hessian[:, :1]
    hessian[1:, 1:] -= np.array([[sigma_sigma, sigma_q], [sigma_q, q_q]]) * in_mu
    return Terms(value, gradient, hessian)
