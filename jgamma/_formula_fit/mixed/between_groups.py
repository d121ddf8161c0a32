"""Standard errors and intervals that allow for estimating a variance from few groups.

Maximum likelihood takes the variance between G groups over G, though p coefficients have used up
part of it, and the normal distribution then ignores how uncertain it is. So the part of each error
that comes from between the groups is multiplied by G / (G - p), as REML would, and has G - p degrees
of freedom in Satterthwaite's (1946) formula. For any design, G and p are read from how far the
effects are shrunk, and how they move with the coefficients. In a balanced one this is exact.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy

from jgamma._data import interval_ends, warn_of_data
from jgamma._formula_fit.layout import RegressionLayout
from jgamma._formula_fit.mixed.search import Maximum, with_least_sd
from jgamma._inference import Covariance
from jgamma._numerics.arrays import Floats
from jgamma._regression import Modes, triangle_size

# In typical steps of its predictor: an sd below the first is 0. What the data could say of such an
# sd is found at the second.
ZERO_SD, _SMALL_SD = 1e-4, 1e-3
_LEAST_DF = 0.5


class Components(NamedTuple):
    """The independent directions in one term's effects, on the first axis of each array."""

    axes: Floats  # in the standardized effects
    shrinkage: Floats  # the typical share of a group's own estimate that its effect keeps
    groups: Floats  # G
    df: Floats  # G - p
    variances: Floats  # the part of theta's covariance that comes from between the groups


class BetweenGroups(NamedTuple):
    """The corrected errors."""

    cov: Covariance
    df: Floats  # of each parameter
    # For each standard deviation, a column with what `sd_interval` needs. Others have NaN.
    mean_squares: Floats
    notes: tuple[str, ...]

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, layout: RegressionLayout, found: Maximum, bread: Covariance) -> "BetweenGroups":
        """The corrections of the inverse information."""
        blocks, (problem, optimum, statistics, *_) = layout.blocks, found
        likelihood: Any = problem.likelihood
        theta = with_least_sd(blocks, problem, optimum.theta, _SMALL_SD)
        modes, own = likelihood.marginal.modes(theta), slice(blocks.variance_start, None)
        across = bread.matrix[:, own]
        given = (
            bread.matrix - across @ np.linalg.pinv(across[own], 1e-12, hermitian=True) @ across.T
        )
        jacobian = likelihood.transform.linearize(optimum.theta)[1]
        between, added, inverse_df = np.zeros_like(given), np.zeros_like(given), 0 * jacobian[:, 0]
        mean_squares, notes, start = [], [], blocks.variance_start
        factors = likelihood.transform.factors(theta)
        for term, places, factor in zip(blocks.groups, blocks.effect_places, factors, strict=True):
            parts, width = _components(modes, places, given), len(factor)
            if parts.df.min() < _LEAST_DF:
                notes.append(
                    f"The other terms can fit each group of {term.text} exactly, so the errors leave "
                    "out how groups vary. Take out the terms that differ only between groups."
                )
                warn_of_data(notes[-1])
            parts = parts._replace(df=np.maximum(parts.df, _LEAST_DF))
            at = slice(start, start := start + triangle_size(width))
            if (
                not notes
                and (np.abs(optimum.theta[at]) > ZERO_SD * problem.subspace.scale[at]).any()
            ):
                is_fixed = set(
                    layout.variance_names[at.start - own.start : at.stop - own.start]
                ) <= set(problem.fixed)
                inflation = np.zeros(width) if is_fixed else parts.groups / parts.df - 1
                between += parts.variances.sum(axis=0)
                added += np.tensordot(inflation, parts.variances, 1)
                weighted = np.tensordot((1 + inflation) / np.sqrt(parts.df), parts.variances, 1)
                inverse_df += 0 if is_fixed else _variances(jacobian, weighted) ** 2
            # An sd's square is a mean square between groups, less the part of that from within.
            squares = (term.design.coefficients @ factor @ parts.axes.T) ** 2 / parts.shrinkage
            shares = squares / squares.sum(axis=1, keepdims=True)
            mean_squares.append([squares.sum(axis=1), shares @ parts.groups, shares @ parts.df])
            mean_squares.append(np.full((3, triangle_size(width - 1)), np.nan))

        first, (_, _, df, misfit) = (
            np.r_[next(iter(statistics.places.values()))],
            statistics.dispersion,
        )
        within, block = np.zeros_like(given), np.ix_(first, first)
        within[block] = _positive_part((given - between)[block])
        if misfit > 1:
            added += (misfit - 1) * within
            notes.append(
                f"Within groups, the residuals vary {misfit:.2g} times as much as the family "
                "allows, and the errors allow for that."
            )
        inverse_df += _variances(jacobian, max(misfit, 1) * within) ** 2 / max(df, 1)
        cov = bread._replace(matrix=bread.matrix + added)
        # The parts overlap a little unless the design is balanced, but no sum has fewer than all.
        least = max(min(np.nanmin(np.hstack(mean_squares)[2]), df), 1)
        all_df = np.maximum(_variances(jacobian, cov.matrix) ** 2 / inverse_df, least)
        all_df[blocks.start :] = np.inf
        return cls(cov, all_df, np.hstack(mean_squares), tuple(notes))


def sd_interval(variance: float, stderr: float, mean_square: Floats, level: float) -> Floats:
    """The limits of a variance, from its standard error and its column of `mean_squares`.

    It is a mean square, which is a scaled chi-square, less a part from within the groups, whose
    error is added as in Ting et al. (1990). So the lower limit can be 0, and a variance of 0 has an
    upper one.
    """
    total, groups, df = mean_square
    changes = total * (groups / scipy.special.chdtri(df, ends := interval_ends(level)) - 1)
    of_constant = np.maximum(stderr**2 - 2 * total**2 / groups, 0) * scipy.special.ndtri(ends) ** 2
    return np.maximum(variance + np.sqrt(changes**2 + of_constant) * [-1, 1], 0)


def _components(modes: Modes, places: Any, cov: Floats) -> Components:
    width, (rows, columns) = len(places), np.broadcast_arrays(places[:, None], places[None])
    kept = np.eye(width)[..., None] - modes.inverse.at(rows.ravel(), columns.ravel()).reshape(
        rows.shape
    )
    edf, axes = np.linalg.eigh(kept.sum(axis=2))
    shrinkage = (np.tensordot(axes.T, kept, 1) ** 2).sum(axis=(1, 2)) / edf
    moves = np.tensordot(axes.T, modes.jacobian[places], 1)
    with_theta = moves @ cov
    used = (with_theta * moves).sum(axis=(1, 2))
    variances = with_theta.mT @ with_theta / shrinkage[:, None, None]
    return Components(axes.T, shrinkage, edf / shrinkage, (edf - used) / shrinkage, variances)


def _variances(jacobian: Floats, cov: Floats) -> Floats:
    return (jacobian @ cov * jacobian).sum(axis=1)


def _positive_part(matrix: Floats) -> Floats:
    values, vectors = np.linalg.eigh(np.nan_to_num(matrix))
    return vectors * np.maximum(values, 0) @ vectors.T
