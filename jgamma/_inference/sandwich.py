"""The sandwich estimator (White 1982), corrected for leverage and for few clusters.

A unit is a row or a cluster. The fit has absorbed part of each unit's score, so that is multiplied
by (I - A)^(-1/2), where A is the unit's share of the information: HC2 for rows, and CR2 for
clusters (Bell and McCaffrey 2002). Where A has an eigenvalue of 1, the unit alone determines that
direction, and nothing is left to show its variance.

The degrees of freedom are Satterthwaite's, (sum g)^2 / (sum g^2 + c). Here g is a unit's share of a
parameter's variance, and c sums the squared covariances that the fit leaves between units. Where
they are too many to list, c is taken as sum(g^2 h / (1 - h)) for the units' leverages h on the
parameter, which is exact for equal units in groups.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import scipy
from numpy.typing import NDArray

from jgamma._data import Column, check_aligned, read_labels
from jgamma._inference.calibration import count_rows, weight_unit
from jgamma._inference.covariance import Covariance
from jgamma._inference.problem import Problem
from jgamma._numerics.arrays import Floats

# A leverage above this is 1 but for rounding.
_FULL_LEVERAGE = 1 - 1e-8
_TRACE = 1e-7
_CHUNK = 2**20  # values that are held at once


@np.errstate(all="ignore")
def sandwich(
    problem: Problem, theta: Floats, bread: Covariance, clusters: NDArray[np.intp] | None = None
) -> tuple[Covariance, Floats]:
    """The robust covariance of theta from the model's own, and each parameter's degrees of freedom."""
    likelihood = problem.likelihood
    scores = likelihood.scores(theta)
    weights: Any = 1.0 * scores.any(axis=1) if likelihood.weights is None else likelihood.weights
    kept = np.flatnonzero(weights > 0)
    units = np.arange(len(kept)) if clusters is None else clusters[kept]
    scores, weights, ones = scores[kept], weights[kept], np.ones(len(kept))
    # A row of whole weight w is w units, unless they share a cluster. Any other weight makes the
    # row's score vary more than its information says.
    is_whole = count_rows(weights)
    copies = weights if is_whole and clusters is None else ones
    excess = ones if is_whole else weights / weights.mean()
    multiplicity = np.bincount(units, copies) / np.bincount(units)
    excess = np.bincount(units, excess**2) / np.bincount(units, excess)

    influence = bread.matrix @ likelihood.transform.linearize(theta)[1].T
    totals, unknown = np.zeros((len(excess), len(theta))), [bread.unknown]
    shares, absorbed = np.zeros((2, len(excess), influence.shape[1]))
    is_small = totals.size * influence.shape[1] <= _CHUNK
    # The covariance of two units is the product of their lines in this, for each parameter.
    links = np.zeros((len(excess) if is_small else 0, *influence.shape))
    start = 0
    for matrix, information in likelihood.predictors(theta) or _alike(len(theta), weights):
        part, start = slice(start, start + matrix.shape[1]), start + matrix.shape[1]
        if len(matrix) > len(kept):
            matrix, information = matrix[kept], information[kept]
        whiten, restore = _whitening(matrix, information, problem.subspace.axes[part])
        design = np.sqrt(information / copies)[:, None] * (matrix @ whiten)
        own, loadings = scores[:, part] @ whiten / copies[:, None], restore.T @ influence[part]
        for chunk, rows in _by_size(units, len(theta)) if whiten.size else ():
            leverage, axes = _leverages(design[rows])
            is_full, total = leverage > _FULL_LEVERAGE, own[rows].sum(axis=1)
            gain = np.where(is_full, 0, (1 - leverage) ** -0.5) - 1
            total += np.einsum("ur,urk->uk", gain * np.einsum("urk,uk->ur", axes, total), axes)
            totals[chunk, part] = total @ restore.T
            leverage[is_full], along = 0, axes @ loadings
            squares = along**2
            if is_small:
                pull = (leverage * (gain + 1))[..., None] * along
                links[chunk, part.start : part.start + whiten.shape[1]] = axes.mT @ pull
            shares[chunk] += np.einsum("ur,urp->up", leverage, squares)
            absorbed[chunk] += np.einsum("ur,urp->up", leverage**2, squares)
            unknown.append(np.zeros((len(theta), is_full.sum())))
            unknown[-1][part] = whiten @ axes[is_full].T * np.sqrt(weight_unit(weights))

    moves = totals @ bread.matrix
    # Tied values leave no residuals. A trace of the model's own variance makes an error of 0
    # unknown, and no other.
    sizes = np.sqrt(np.abs(np.diag(bread.matrix)))
    sizes[sizes == 0] = 1
    if np.linalg.matrix_rank(moves / sizes, rtol=_TRACE) < problem.size:
        values, vectors = np.linalg.eigh(bread.matrix / sizes / sizes[:, None])
        root = sizes[:, None] * vectors * np.sqrt(np.maximum(values, 0) * weight_unit(weights))
        unknown.append(_TRACE * root)
    left = 1 - np.where(shares > 0, absorbed / shares, 0)
    norm = excess[:, None] / shares.max(axis=0)
    shares *= norm
    between = multiplicity @ (shares**2 * (1 / left - 1))
    if is_small:
        links = (links * np.sqrt(norm)[:, None]).T
        every_pair = (((links * multiplicity) @ links.mT) ** 2).sum(axis=(1, 2))
        between = every_pair - (links**2).sum(axis=1) ** 2 @ multiplicity
    df = (multiplicity @ shares) ** 2 / (multiplicity @ shares**2 + between)
    return Covariance((moves.T * multiplicity) @ moves, np.hstack(unknown)), np.maximum(df, 1)


def read_clusters(cluster: Any, problem: Problem, index: pd.Index | None) -> NDArray[np.intp]:
    """A number from 0 up for the cluster of each term. Rows without weight make no cluster."""
    column, weights = read_labels("cluster", cluster), problem.likelihood.weights
    check_aligned(Column("data", np.zeros(len(problem.used)), index), column)
    labels = column.values[problem.used]
    if weights is not None:
        weighted = weights[: len(labels)] > 0
        labels = np.where(weighted, labels, labels[weighted][0])
    codes = np.unique(labels, return_inverse=True)[1]
    if codes.max() == 0:
        raise ValueError("cluster has the same label in every row; at least two are needed")
    return codes


def _alike(size: int, weights: Floats) -> list[tuple[Floats, Floats]]:
    """`Likelihood.predictors` where a row's leverage is just its share of the weight."""
    return [(np.ones((len(weights), 1)), weights)] * size


def _whitening(matrix: Floats, information: Floats, axes: Floats) -> tuple[Floats, Floats]:
    """The R that makes the information the identity along the free axes, and its inverse."""
    free = scipy.linalg.orth(axes) if axes.any() else axes[:, :0]
    values, vectors = np.linalg.eigh(free.T @ ((matrix.T * information) @ matrix) @ free)
    roots = np.sqrt(np.maximum(values, 1e-14 * values.max(initial=0)))
    return free @ vectors / roots, free @ vectors * roots


def _by_size(units: NDArray[np.intp], width: int) -> Iterator[tuple[Any, Any]]:
    """Some units that have the same number of rows, and a line of row positions for each."""
    order, sizes = np.argsort(units, kind="stable"), np.bincount(units)
    starts = np.cumsum(sizes) - sizes
    for size in np.unique(sizes):
        alike = np.flatnonzero(sizes == size)
        for chunk in np.array_split(
            alike, min(1 + len(alike) * size * width // _CHUNK, len(alike))
        ):
            yield chunk, order[starts[chunk, None] + np.arange(size)]


def _leverages(design: Floats) -> tuple[Floats, Floats]:
    """The eigenvalues of each unit's share of the information, and its eigenvectors as rows."""
    if design.shape[1] == 1:  # far quicker than a decomposition for each row
        leverage = (design**2).sum(axis=2)
        return leverage, design / np.sqrt(np.where(leverage > 0, leverage, 1))[..., None]
    _, roots, axes = np.linalg.svd(design, full_matrices=False)
    return roots**2, axes
