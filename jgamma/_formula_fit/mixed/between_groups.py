"""Standard errors and intervals that allow for estimating a variance from few groups.

Maximum likelihood takes the variance between G groups over G, though p coefficients have used up
part of it, and the normal distribution then ignores how uncertain it is. So the part of each error
that comes from between the groups is multiplied by G / (G - p), as REML would, and has G - p
degrees of freedom in Satterthwaite's (1946) formula. For any design, G and p are read from how far
the effects are shrunk, and how they move with the coefficients. In a balanced one this is exact.
"""

from typing import Any, NamedTuple

import numpy as np

from jgamma._formula_fit.blocks import Blocks
from jgamma._formula_fit.layout import RegressionLayout
from jgamma._formula_fit.mixed.search import Maximum, with_least_sd
from jgamma._inference import Covariance
from jgamma._numerics.arrays import Floats
from jgamma._regression import Modes, triangle_size, triangles

# In typical steps of its predictor: an sd below the first is 0. What the data could say of such an
# sd is found at the second.
_ZERO_SD, _SMALL_SD = 1e-4, 1e-3
_LEAST_DF = 0.5
# The residuals' dispersion raises a variance by no more than this, unless it is a clear misfit.
_MILD_DISPERSION = 1.2
# The coefficients fit every group exactly if they leave less than this share of the groups.
_SATURATED = 1e-3
_OVERDISPERSED = (
    "Within groups, the residuals vary {:.2g} times as much as the family allows, and the errors "
    "allow for that."
)


class Components(NamedTuple):
    """The independent directions in one term's effects, on the first axis of each array."""

    axes: Floats  # in the standardized effects
    shrinkage: Floats  # the typical share of a group's own estimate that its effect keeps
    groups: Floats  # G
    df: Floats  # G - p
    variances: Floats  # the part of theta's covariance that comes from between the groups

    def mean_squares(self, root: Floats) -> Floats:
        """The columns of `BetweenGroups.mean_squares`, for effects that are `root` times v."""
        squares = (root @ self.axes.T) ** 2 / self.shrinkage
        shares = squares / squares.sum(axis=1, keepdims=True)
        found = [squares.sum(axis=1), shares @ self.groups, shares @ self.df]
        return np.pad(found, [(0, 0), (0, triangle_size(len(root) - 1))], constant_values=np.nan)


class BetweenGroups(NamedTuple):
    """The corrected errors."""

    cov: Covariance
    df: Floats  # of each parameter, and then of the smoothest part of each curve
    # For each standard deviation, a column of its mean square, G and G - p. Others have NaN.
    mean_squares: Floats
    notes: tuple[str, ...]

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, layout: RegressionLayout, found: Maximum, bread: Covariance) -> "BetweenGroups":
        """The corrections of the inverse information."""
        blocks, (problem, optimum, statistics, *_) = layout.blocks, found
        likelihood: Any = problem.likelihood
        theta = with_least_sd(blocks, problem, optimum.theta, _SMALL_SD)
        modes, factors = likelihood.marginal.modes(theta), likelihood.transform.factors(theta)
        jacobian, every = likelihood.transform.linearize(optimum.theta)[1], np.arange(len(theta))
        jacobian = np.vstack([jacobian, *(every == places[0] for *_, places in blocks.curves)])
        given = bread.matrix - _explained(bread.matrix, every >= blocks.variance_start)
        # Estimating a correlation adds twice what the information shows (Kenward and Roger 1997).
        added = _explained(bread.matrix, (every >= blocks.variance_start) & ~blocks.is_diagonal)
        added[blocks.variance_start :] = added[:, blocks.variance_start :] = 0
        inverse_df = _variances(jacobian, 2 * added) ** 2  # as that part has 1 degree of freedom
        between, mean_squares = 0 * given, []
        for term, places, factor, is_zero in zip(
            blocks.groups, blocks.effect_places, factors, vanishing(blocks, found), strict=True
        ):
            own = statistics.places.get(
                term.parameter, statistics.places[layout.family.parameters[0]]
            )
            parts = _components(modes, places, given, np.isin(every, every[own]))
            if (parts.df < _SATURATED * parts.groups).any():
                raise ValueError(
                    f"the other terms can fit each group of {term.text} exactly, so the data "
                    "cannot show how groups vary; take out the terms that differ only between "
                    "groups, or to describe just these groups, take out the random effect"
                )
            parts = parts._replace(df=parts.df.clip(_LEAST_DF))
            mean_squares.append(parts.mean_squares(term.design.coefficients @ factor))
            is_fixed = set(layout.names_of(term)) <= set(problem.fixed)
            between += parts.variances.sum(axis=0) * (not is_zero)
            if not (is_zero or is_fixed):
                inflation = np.maximum(parts.groups / parts.df, 1)
                added += np.tensordot(inflation - 1, parts.variances, 1)
                weighted = np.tensordot(inflation / np.sqrt(parts.df), parts.variances, 1)
                inverse_df += _variances(jacobian, weighted) ** 2

        ratio, count, df, misfit = statistics.dispersion
        within, block = (
            0 * given,
            np.ix_(*[np.r_[statistics.places[layout.family.parameters[0]]]] * 2),
        )
        within[block] = (root := _root((given - between)[block])) @ root.T
        scale = (
            1 if statistics.rule == "model" else np.clip(ratio * count / df, 1, _MILD_DISPERSION)
        )
        scale = np.fmax(scale, max(misfit, 1))
        notes = (_OVERDISPERSED.format(misfit),) if misfit > 1 else ()
        cov = bread._replace(matrix=bread.matrix + added + (scale - 1) * within)
        inverse_df += _variances(jacobian, scale * within) ** 2 / max(df, 1)
        # The parts overlap a little unless the design is balanced, but no sum has fewer than all.
        least = max(min(np.nanmin(np.hstack(mean_squares)[2]), df), 1)
        all_df = np.maximum(_variances(jacobian, cov.matrix) ** 2 / inverse_df, least)
        all_df[blocks.start : len(problem.names)] = np.inf
        return cls(cov, all_df, np.hstack(mean_squares), notes)


def vanishing(blocks: Blocks, found: Maximum) -> list[bool]:
    """Whether each term's effects are all 0."""
    sizes = np.abs(found.optimum.theta) / found.problem.subspace.scale
    return [bool(factor.max() < _ZERO_SD) for factor in triangles(sizes, blocks.widths)]


def _components(modes: Modes, places: Any, cov: Floats, is_own: Any) -> Components:
    """Those of one term. Only the coefficients of its own predictor get a part from it."""
    width, (rows, columns) = len(places), np.broadcast_arrays(places[:, None], places[None])
    kept = np.eye(width)[..., None] - modes.inverse.at(rows.ravel(), columns.ravel()).reshape(
        rows.shape
    )
    edf, axes = np.linalg.eigh(kept.sum(axis=2))
    shrinkage = (np.einsum("ia,ijg,ja->ag", axes, kept, axes) ** 2).sum(axis=1) / edf
    moves = np.tensordot(axes.T, modes.jacobian[places], 1) @ (
        root := _root(cov * np.outer(is_own, is_own))
    )
    # These are the shares of the variance, in some directions. Noise can take one above the whole.
    shares, directions = np.linalg.eigh(moves.mT @ moves / shrinkage[:, None, None])
    shares, directions = shares.clip(0, 1), root @ directions
    variances, groups = directions * shares[:, None] @ directions.mT, edf / shrinkage
    return Components(axes.T, shrinkage, groups, groups - shares.sum(axis=1), variances)


def _explained(cov: Floats, by: Any) -> Floats:
    """The part of a covariance that knowing these coordinates would remove."""
    return cov[:, by] @ np.linalg.pinv(cov[np.ix_(by, by)], 1e-12, hermitian=True) @ cov[by]


def _variances(jacobian: Floats, cov: Floats) -> Floats:
    return (jacobian @ cov * jacobian).sum(axis=1)


def _root(matrix: Floats) -> Floats:
    """The R for which R R' is the positive part of a symmetric matrix."""
    values, vectors = np.linalg.eigh(np.nan_to_num(matrix))
    return vectors * np.sqrt(values.clip(0))
