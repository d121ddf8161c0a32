"""A regression's likelihood in the form that is quickest to sample, and its default priors."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jgamma._compile import padded
from jgamma._inference import DefaultPrior, Problem, coefficient_priors, pytree, static
from jgamma._numerics.arrays import Floats
from jgamma._regression.families import Family, parts, predictors
from jgamma._regression.pointwise import pointwise
from jgamma._regression.zeros import WithZeros
from jgamma.stats import prentice

if TYPE_CHECKING:
    from jgamma._regression.likelihood import Regression

# For mu, log sigma and q: the prior's standard deviation at the mean covariates, and that of the
# effect of one standard deviation of a covariate. Those of mu are in units of the spread of log T.
_DEVIATIONS = ((5.0, 2.5), (1.5, 0.5), (1.5, 0.5))
_LOGIT_DEVIATIONS = (2.5, 1.5)


@pytree
class Grouped:
    """The rows by their kind, so that none computes both a density and a tail.

    A group holds its bounds, its weights, each role's matrix, which is one row if all are alike,
    and the offsets.
    """

    groups: dict[str, tuple[Any, ...]]
    family: Family = static()

    @classmethod
    def of(cls, likelihood: "Regression") -> "Grouped":
        """The groups that have any rows. Late entry divides by a survival: a negative weight."""
        lower, upper, entry, weights = likelihood.times
        exact, right, late = lower == upper, upper == np.inf, entry > 0
        surviving = np.r_[np.flatnonzero(right), np.flatnonzero(late)]
        others = np.flatnonzero(~exact & ~right)
        groups = {
            "exact": (np.flatnonzero(exact), lower[exact], weights[exact]),
            "right": (
                surviving,
                np.r_[lower[right], entry[late]],
                np.r_[weights[right], -weights[late]],
            ),
            "interval": (others, np.c_[lower[others], upper[others]], weights[others]),
        }
        shared = [(matrix == matrix[0]).all() for matrix in likelihood.matrices]

        def group(rows: Any, bounds: Floats, weights: Floats) -> tuple[Any, ...]:
            pairs = zip(likelihood.matrices, shared, strict=True)
            matrices = [m[0] if is_shared else padded(m[rows], least=32) for m, is_shared in pairs]
            offsets = [o if o is None else padded(o[rows], least=32) for o in likelihood.offsets]
            return padded(bounds, least=32), padded(weights, 0, least=32), matrices, offsets

        return cls({kind: group(*g) for kind, g in groups.items() if len(g[0])}, likelihood.family)

    def total(self, theta: Array) -> Array:
        """The log-likelihood."""
        total = jnp.zeros(())
        for kind, (bounds, weights, matrices, offsets) in self.groups.items():
            mu, log_sigma, q = self.family.unstacked_params(matrices, theta, offsets)
            params = mu, jnp.exp(log_sigma), q
            if kind == "interval":
                terms = pointwise(bounds[:, 0], *params, upper=bounds[:, 1])
            else:
                terms = (prentice.logpdf if kind == "exact" else prentice.logsf)(bounds, *params)
            total += jnp.sum(weights * terms)
        return total


def regression_priors(
    problem: Problem, names: Sequence[Sequence[str]], bases: Sequence[Floats]
) -> dict[str, DefaultPrior]:
    """The priors around the start of a search, for each role's coefficients and any zeros'."""
    likelihood: Any = problem.likelihood
    zeros = likelihood.zeros if isinstance(likelihood, WithZeros) else None
    likelihood = likelihood if zeros is None else likelihood.positive
    start, weights = problem.start[: likelihood.parts[-1].stop], likelihood.weights
    first, log_sigma, _ = likelihood.family.row_params(likelihood.matrices, start)
    centres = [*np.average([first, log_sigma], axis=1, weights=weights), 0]
    mu, log_sigma, _ = likelihood.row_params(start)
    variance = (mu - np.average(mu, weights=weights)) ** 2 + np.exp(2 * log_sigma)
    unit, name = max(1, np.sqrt(np.average(variance, weights=weights))), "mu"
    if (link := getattr(likelihood, "link", None)) is not None:
        name = f"the {link} link of the mean"
        (eta,) = predictors(likelihood.matrices[:1], start, likelihood.offsets)
        unit = unit if link == "log" else unit * np.average(eta, weights=weights)
    roles = list(
        zip(
            (name, "log sigma", "q"),
            likelihood.matrices,
            centres,
            (unit, 1, 1),
            _DEVIATIONS,
            strict=False,
        )
    )
    if zeros is not None:
        name = f"the {'log-log' if zeros.is_by_rate else 'logit'} of a zero"
        centre = 0 if zeros.offset is None else -np.average(zeros.offset, weights=zeros.counts)
        roles.append((name, zeros.matrix, centre, 1, _LOGIT_DEVIATIONS))
    priors: dict[str, DefaultPrior] = {}
    for role, part in enumerate(parts([matrix for _, matrix, *_ in roles])):
        predictor, matrix, centre, unit, (deviation, effect) = roles[role]
        if matrix.size:
            priors |= coefficient_priors(
                names[role],
                matrix,
                bases[role],
                part,
                len(problem.start),
                predictor=predictor,
                mean=centre,
                deviation=unit * deviation,
                effect=unit * effect,
                weights=weights if role < len(likelihood.matrices) else problem.likelihood.weights,
            )
    return priors
