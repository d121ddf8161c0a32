"""The sandwich estimator (White 1982), corrected for leverage and for few clusters.

A unit is a row or a cluster. The fit absorbs part of each unit's score, so the score is multiplied
by (I - A)^(-1/2), where A is the unit's share of the information. That is HC2 for rows, and CR2 for
clusters (Bell and McCaffrey 2002). Where A has an eigenvalue of 1, the unit alone determines that
direction, and its variance cannot be estimated.

The degrees of freedom are Satterthwaite's, (sum g)^2 / (sum g^2 + c). Here g is a unit's share of a
parameter's variance, and c is the sum of the squared covariances between the units' adjusted
scores. If there are too many units to list the pairs, c is taken as sum(g^2 h / (1 - h)), where h
is a unit's leverage on the parameter. That is exact for groups of equal units.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import scipy
from numpy.typing import NDArray

from jgamma._data import Column, check_aligned, read_labels
from jgamma._inference.calibration import are_frequencies, weight_unit
from jgamma._inference.covariance import Covariance
from jgamma._inference.problem import Problem
from jgamma._numerics.arrays import Floats

# A leverage above this is 1 but for rounding.
_FULL_LEVERAGE = 1 - 1e-8
_RANK_TOLERANCE = 1e-6
_CHUNK = 2**20  # the most values in a temporary array


@np.errstate(all="ignore")
def sandwich(
    problem: Problem, theta: Floats, bread: Covariance, clusters: NDArray[np.intp] | None = None
) -> tuple[Covariance, Floats]:
    """The robust covariance of theta, and each parameter's degrees of freedom.

    `bread` is the model-based covariance. In the subscripts, u is a unit, r an eigenvector of its
    A, k a whitened coordinate and p a parameter.
    """
    likelihood, size = problem.likelihood, len(theta)
    predictors = likelihood.predictor_scores(theta)
    weights = predictors[0].information if likelihood.weights is None else likelihood.weights
    kept = np.flatnonzero(weights > 0)
    units = np.arange(len(kept)) if clusters is None else clusters[kept]
    weights, ones = weights[kept], np.ones(len(kept))
    # A row of frequency w is w units, unless they share a cluster. A survey weight makes the
    # variance of the row's score exceed its information, by the factor `inflation`.
    is_whole, unit = are_frequencies(weights), weight_unit(weights)
    copies = weights if is_whole and clusters is None else ones
    inflation = ones if is_whole else weights / weights.mean()
    multiplicity = np.bincount(units, copies) / np.bincount(units)
    inflation = np.bincount(units, inflation**2) / np.bincount(units, inflation)

    # Each parameter's influence is scaled to its standard error, so that no square overflows.
    influence = bread.matrix @ (jacobian := likelihood.transform.linearize(theta)[1].T)
    influence /= np.sqrt(np.abs((jacobian * influence).sum(axis=0)))
    whitened, ridge = [], np.zeros(size)
    for matrix, scores, information, places, penalty in predictors:
        part = np.arange(size)[places]
        ridge[part] = penalty
        whole = matrix.cross(information, matrix) + np.diag(ridge[part])
        whiten, unwhiten = _whitening(whole, problem.subspace.axes[part])
        if whiten.size:  # or else every coefficient of this predictor is fixed
            columns = scores[kept] / copies, np.sqrt(information[kept] / copies)
            whitened.append(
                (part, matrix, *columns, whiten, unwhiten, unwhiten.T @ influence[part])
            )

    # A penalty is a prior, whose variance stands for the bias of smoothing.
    meat, unknown, count = np.diag(ridge * unit), [bread.unknown], influence.shape[1]
    sums = np.zeros((3, count))  # of g, of its square, and c
    lists_pairs = len(inflation) * size * count <= _CHUNK
    # For each parameter, the covariance of two units is the inner product of their rows in this.
    factors = np.zeros((len(inflation) if lists_pairs else 0, size, count))
    for chunk, rows in _chunks_by_size(units, size):
        adjusted = np.zeros((len(chunk), size))
        shares, absorbed = np.zeros((2, len(chunk), count))  # g, and g h
        for part, matrix, scores, roots, whiten, unwhiten, loadings in whitened:
            design = (matrix[kept[rows.ravel()]] @ whiten) + np.zeros((rows.size, 1))
            design = design.reshape(*rows.shape, -1)
            leverage, axes = _leverages(roots[rows, None] * design)
            is_full, total = leverage > _FULL_LEVERAGE, (scores[rows, None] * design).sum(axis=1)
            gain = np.where(is_full, 0, (1 - leverage) ** -0.5) - 1
            total += np.einsum("ur,urk->uk", gain * np.einsum("urk,uk->ur", axes, total), axes)
            adjusted[:, part] = total @ unwhiten.T
            leverage[is_full] = 0
            projections = np.tensordot(axes, loadings, 1)
            if lists_pairs:
                weighted = (leverage * (gain + 1))[..., None] * projections
                factors[np.ix_(chunk, part[: whiten.shape[1]])] = axes.mT @ weighted
            shares += np.einsum("ur,urp->up", leverage, projections**2)
            absorbed += np.einsum("ur,urp->up", leverage**2, projections**2)
            unknown.append(np.zeros((size, is_full.sum())))
            unknown[-1][part] = whiten @ axes[is_full].T * np.sqrt(unit)
        meat += (adjusted.T * multiplicity[chunk]) @ adjusted
        g, h = shares * inflation[chunk, None], np.where(shares > 0, absorbed / shares, 0)
        sums += multiplicity[chunk] @ np.array([g, g**2, g**2 * h / (1 - h)])
    if lists_pairs:
        factors = (factors * np.sqrt(inflation)[:, None, None]).T
        every_pair = (((factors * multiplicity) @ factors.mT) ** 2).sum(axis=(1, 2))
        sums[2] = every_pair - (factors**2).sum(axis=1) ** 2 @ multiplicity
    cov = bread.matrix @ meat @ bread.matrix
    unknown.append(_directions_without_residuals(cov, bread.matrix, problem.size) * np.sqrt(unit))
    return Covariance(cov, np.hstack(unknown)), np.maximum(sums[0] ** 2 / (sums[1] + sums[2]), 1)


def read_clusters(cluster: Any, problem: Problem, index: pd.Index | None) -> NDArray[np.intp]:
    """Each term's cluster, numbered from 0. A row of weight 0 does not form a cluster."""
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


def _directions_without_residuals(cov: Floats, bread: Floats, rank: int) -> Floats:
    """Tied values leave no residuals, and so errors of 0, which the covariance's rank shows.

    Marking a tiny multiple of the model-based covariance as unknown then makes those errors NaN,
    and no others.
    """
    stderr = np.sqrt(np.abs(np.diag(bread)))
    units = np.outer(*[np.where(stderr > 0, stderr, 1)] * 2)
    if np.linalg.matrix_rank(cov / units, rtol=_RANK_TOLERANCE**2, hermitian=True) >= rank:
        return bread[:, :0]
    values, vectors = np.linalg.eigh(bread / units)
    return _RANK_TOLERANCE * stderr[:, None] * vectors * np.sqrt(np.maximum(values, 0))


def _whitening(information: Floats, axes: Floats) -> tuple[Floats, Floats]:
    """A matrix R with ``R' information R = I`` where it is free, and its inverse, transposed."""
    free = scipy.linalg.orth(axes) if axes.any() else axes[:, :0]
    values, vectors = np.linalg.eigh(free.T @ information @ free)
    roots = np.sqrt(np.maximum(values, 1e-14 * values.max(initial=0)))
    return free @ vectors / roots, free @ vectors * roots


def _chunks_by_size(units: NDArray[np.intp], width: int) -> Iterator[tuple[Any, Any]]:
    """Chunks of units of equal size: the units, and a matrix with the row positions of each."""
    order, sizes = np.argsort(units, kind="stable"), np.bincount(units)
    starts = np.cumsum(sizes) - sizes
    for size in np.unique(sizes):
        same_size = np.flatnonzero(sizes == size)
        for chunk in np.array_split(
            same_size, min(1 + len(same_size) * size * width // _CHUNK, len(same_size))
        ):
            yield chunk, order[starts[chunk, None] + np.arange(size)]


def _leverages(design: Floats) -> tuple[Floats, Floats]:
    """The eigenvalues of each unit's share of the information, and its eigenvectors as rows."""
    if design.shape[1] == 1:  # far quicker than a decomposition for each row
        leverage = (design**2).sum(axis=2)
        return leverage, design / np.sqrt(np.where(leverage > 0, leverage, 1))[..., None]
    _, roots, axes = np.linalg.svd(design, full_matrices=False)
    return roots**2, axes
