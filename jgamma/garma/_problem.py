"""The likelihood of a GARMA regression, and its default priors.

The coordinates theta are the coefficients of an orthonormal design, the arctanh of each partial
autocorrelation, and then log shape, or log sigma and q.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jgamma._arma import (
    FAMILY_PARAMS,
    Order,
    arma_names,
    conditional_dist,
    constrain_arma,
    dynamics_priors,
    gaps_to_use,
    impute_censored,
    likelihood_parameters,
    log_likelihood_terms,
    named_link,
)
from jgamma._compile import padded
from jgamma._data import Outcome, Regressors
from jgamma._inference import (
    DefaultPrior,
    Likelihood,
    Problem,
    Transform,
    coefficient_priors,
    pytree,
    static,
)
from jgamma._numerics.arrays import Floats, is_positive
from jgamma._numerics.exponentials import exp_limit, exprel2
from jgamma._numerics.logs import log, log_ratio
from jgamma.special._stirling import log_peak


@pytree
class _GarmaTransform(Transform):
    basis: Floats
    order: Order = static()

    def split(self, theta: Array) -> tuple[Array, Array, Array, Array]:
        """The coefficients of the orthonormal design, ar, ma, and the family's parameters."""
        beta, arma, family = jnp.split(theta, np.cumsum([len(self.basis), sum(self.order)]))
        ar, ma = constrain_arma(arma, self.order[0])
        return beta, ar, ma, jnp.append(jnp.exp(family[0]), family[1:])

    def __call__(self, theta: Any) -> Array:
        beta, *others = self.split(theta)
        return jnp.concatenate([self.basis @ beta, *others])


class _QuickGamma(NamedTuple):
    """A gamma without the limits at 0 and infinity, which double a Hessian's compile time."""

    mean: Array
    family_params: Array

    @property
    def valid(self) -> Array:
        return is_positive(self.family_params[0])

    def logpdf(self, y: Array) -> Array:
        shape = self.family_params[0]
        y, mean = (jnp.where(is_positive(x), x, 1) for x in (y, self.mean))
        # With u = log(y / mean), this is log_peak(shape) - shape (e^u - 1 - u) - log y.
        u = jnp.minimum(log_ratio(y, mean), exp_limit(y))
        return log_peak(shape) - shape * u * u * exprel2(u) - log(y)

    def log_tails(self, y: Array) -> tuple[Array, Array]:
        return conditional_dist(*self).log_tails(y)


@pytree
class GarmaLikelihood(Likelihood):
    """The likelihood of a padded series. `design` is orthonormal over the observed rows."""

    transform: _GarmaTransform
    y: Floats
    design: Floats
    offset: Floats
    limit: Any
    link: str = static()
    family: str = static()
    gaps: str = static()

    def pointwise(self, theta: Array) -> Array:
        """Each time's term of the log-likelihood."""
        beta, ar, ma, family_params = self.transform.split(theta)
        y, link = jnp.asarray(self.y), named_link(self.link)
        imputed = impute_censored(y, self.limit)
        baseline = jnp.matmul(self.design, beta) + self.offset
        mean, family_params = likelihood_parameters(
            imputed, baseline, ar, ma, link, family_params, self.gaps
        )
        make_dist = _QuickGamma if self.family == "gamma" else conditional_dist
        return log_likelihood_terms(y, mean, family_params, self.limit, make_dist)


def garma_problem(
    y: Outcome,
    covariates: Regressors,
    order: Order,
    link: str,
    family: str,
    gaps: str = "marginalize",
) -> Problem:
    """The problem to maximize. It starts with no slopes and no ARMA, which suits every link."""
    dynamics = [*arma_names(order), *FAMILY_PARAMS[family]]
    for label in covariates.labels:
        if label in ("intercept", *dynamics):
            raise ValueError(f"the covariate {label!r} has the name of a parameter; rename it")
    names, length = ["intercept", *covariates.labels, *dynamics], len(y.values)
    y.check_enough(2 * len(names) + 1, 0, "use a lower order, or fewer covariates")

    level = np.nanmean(y.values)
    unit = {"identity": level, "log": 1.0, "inverse": 1 / level}[link]
    basis = unit * covariates.orthonormal_basis(~np.isnan(y.values))
    design = np.column_stack([np.ones(length), covariates.matrix(length)]) @ basis
    offset = np.broadcast_to(covariates.offset, length)
    series = padded(y.values, np.nan), padded(design), padded(offset), y.limit_or_none
    likelihood = GarmaLikelihood(
        _GarmaTransform(basis, order), *series, link, family, gaps_to_use(gaps, y.values, order)
    )

    intercept, mean = _first_guess(y.values, offset, link)
    sigma = np.clip(np.nanstd(y.values / mean), 1e-16, 2)
    family_params = [-2 * np.log(sigma)] if family == "gamma" else [np.log(sigma), sigma]
    start = np.r_[intercept / unit, np.zeros(len(basis) - 1 + sum(order)), family_params]
    return Problem.of(likelihood, names, start, rows=length, positive=FAMILY_PARAMS[family][:1])


def _first_guess(y: Floats, offset: Floats, link: str) -> tuple[float, Floats]:
    """A starting intercept near the level of y, and the positive means that it gives."""
    centre = offset[~np.isnan(y)].mean()
    if link == "log":
        intercept = np.log(np.nanmean(y * np.exp(centre - offset))) - centre
        return intercept, np.exp(intercept + offset)
    power = 1 if link == "identity" else -1
    level = np.nanmean(y) ** power
    intercept = max(level - centre, level / 10 - offset.min())
    return intercept, (intercept + offset) ** power


def garma_priors(problem: Problem, order: Order) -> dict[str, DefaultPrior]:
    """The default priors, which docs/garma.md tabulates."""
    likelihood = problem.likelihood
    assert isinstance(likelihood, GarmaLikelihood)
    basis, observed = likelihood.transform.basis, ~np.isnan(likelihood.y)
    design, beta = likelihood.design[observed], slice(len(basis))
    intercept = design[0] @ problem.start[beta]
    if likelihood.link == "log":
        scale = max(1, np.log(likelihood.y[likelihood.y > 0]).std())
    else:
        scale = intercept + likelihood.offset[observed].mean()
    return dynamics_priors(problem, order) | coefficient_priors(
        problem.names[beta],
        design,
        basis,
        beta,
        len(problem.start),
        predictor="baseline",
        mean=intercept,
        deviation=2.5 * scale,
        effect=2.5 * scale,
    )
