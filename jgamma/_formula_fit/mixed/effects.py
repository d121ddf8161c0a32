"""The random effects of a fit, and their covariance with the other coordinates of a prediction.

The effects are their modes, which move with theta, plus errors that are independent of theta. The
errors' covariance is sparse if the factors are nested. If they are crossed it is dense, and would
describe single rows in a saved file. It is then kept within each chain of nested factors, and for
the effects' averages, which is exact in a balanced design; each effect keeps its exact variance.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import scipy

from jgamma._data import Matrix
from jgamma._formula_fit.blocks import Blocks
from jgamma._inference import Covariance
from jgamma._io import Document, decode_floats, encode_floats, fields, require
from jgamma._numerics.arrays import Floats
from jgamma._optimize import SparseInverse
from jgamma._regression import Modes, packed, triangles


@dataclass(frozen=True, eq=False)
class Effects:
    """The errors' covariance is ``root root' + added added' - removed removed'``."""

    values: Floats
    skew: Floats  # as in `Modes`
    jacobian: Floats  # in theta
    root: Any  # a sparse matrix
    added: Floats
    removed: Floats

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, blocks: Blocks, theta: Floats, modes: Modes | None) -> Self:
        """The effects at these modes. Without any, as after a failed search, they are unknown."""
        places, factors = blocks.effect_places, triangles(theta, blocks.widths)
        size = sum(own.size for own in places)
        none = np.zeros((size, 0))
        if modes is None:
            jacobian, root = np.zeros((size, len(theta))), scipy.sparse.csr_array((size, size))
            return cls(np.full(size, np.nan), np.zeros(size), jacobian, root, none, none)
        jacobian = blocks.effects(factors, modes.jacobian)
        for j in range(blocks.variance_start, len(theta)):
            jacobian[:, j] += blocks.effects(
                triangles(np.eye(len(theta))[j], blocks.widths), modes.v
            )
        root, added, removed = modes.inverse.root, none, none
        if len(set(chains := _chains(blocks, modes.precision))) > 1:
            root, added, removed = _crossed(blocks, modes, chains)
        each = (
            scipy.sparse.kron(f, scipy.sparse.eye_array(own.shape[1]))
            for f, own in zip(factors, places, strict=True)
        )
        whole = scipy.sparse.csr_array(scipy.sparse.block_diag(list(each)))
        return cls(
            whole @ modes.v,
            whole @ modes.skew,
            jacobian,
            whole @ root,
            whole @ added,
            whole @ removed,
        )

    def widened(self, factors: Floats) -> Self:
        """The effects with each one's error multiplied by its factor."""
        column = factors[:, None]
        errors = {"added": self.added * column, "removed": self.removed * column}
        return replace(self, root=scipy.sparse.csr_array(self.root.multiply(column)), **errors)

    def encode(self) -> Document:
        """The JSON of the effects."""
        root, dense = (
            self.root.tocoo(),
            {n: encode_floats(x.T) for n, x in vars(self).items() if n != "root"},
        )
        return dense | {
            "root": encode_floats(root.data),
            "rows": root.row.tolist(),
            "columns": root.col.tolist(),
        }

    @classmethod
    def decode(cls, item: Document) -> Self:
        """The inverse of `encode`."""
        size = len(fields.field(item, "values", list))
        jacobian, added, removed = (
            decode_floats(item[name], len(item[name]), size).T
            for name in ("jacobian", "added", "removed")
        )
        cells = [np.array(fields.items(item, name, int), np.intp) for name in ("rows", "columns")]
        require(added.shape == removed.shape, "its random effects are damaged")
        root = scipy.sparse.csr_array(
            (decode_floats(item["root"], len(cells[0])), cells), (size, size)
        )
        values, skew = (decode_floats(item[name], size) for name in ("values", "skew"))
        return cls(values, skew, jacobian, root, added, removed)


def coordinates(blocks: Blocks, theta: Floats, effects: Floats) -> Floats:
    """The coordinates of a prediction."""
    covariances = [factor @ factor.T for factor in triangles(theta, blocks.widths)]
    return np.r_[theta[: blocks.variance_start], packed(covariances), effects]


@dataclass(frozen=True, eq=False)
class JointCovariance:
    """That of a prediction's coordinates: ``loadings middle loadings' + root root'``."""

    loadings: Floats
    middle: Floats
    root: Any
    unknown: Floats
    unless_unknown = Covariance.unless_unknown

    @classmethod
    def of(cls, blocks: Blocks, theta: Floats, cov: Covariance, effects: Effects) -> Self:
        """The covariance, given that of theta."""
        head, extra = np.eye(len(theta)), effects.added.shape[1]
        for j in range(blocks.variance_start, len(theta)):
            pairs = zip(*(triangles(x, blocks.widths) for x in (theta, head[:, j])), strict=True)
            head[blocks.variance_start :, j] = packed([a @ b.T + b @ a.T for a, b in pairs])
        loadings = np.vstack(
            [
                np.pad(head, [(0, 0), (0, 2 * extra)]),
                np.hstack([effects.jacobian, effects.added, effects.removed]),
            ]
        )
        middle = scipy.linalg.block_diag(cov.matrix, np.eye(extra), -np.eye(extra))
        above = scipy.sparse.csr_array((len(theta), effects.root.shape[1]))
        root = scipy.sparse.vstack([above, effects.root], format="csr")
        return cls(loadings, middle, root, loadings[:, : len(theta)] @ cov.unknown)

    def times(self, gradient: Floats) -> Floats:
        """As in `Covariance`."""
        flat = gradient.reshape(len(gradient), -1)
        product = self.loadings @ (self.middle @ (self.loadings.T @ flat)) + self.root @ (
            self.root.T @ flat
        )
        return product.reshape(gradient.shape)

    def of_rows(self, x: Matrix, i: Any, y: Matrix, j: Any) -> Floats:
        """As in `Covariance`."""
        total = (x.times(self.loadings, i) @ self.middle * y.times(self.loadings, j)).sum(axis=1)
        if not (x.levels and y.levels):
            return total
        first, second = (
            m.coded[np.arange(len(total)) % m.shape[0]] @ self.root[at[m.dense.shape[1] :]]
            for m, at in ((x, i), (y, j))
        )
        return total + first.multiply(second).sum(axis=1)


def _chains(blocks: Blocks, precision: Any) -> list[int]:
    """A number for each term, which is the same for terms whose groups are nested."""
    firsts, chains = [own[0] for own in blocks.effect_places], list[int]()
    for j, own in enumerate(firsts):
        crossed = {
            chains[i] for i in range(j) if np.diff(precision[firsts[i]][:, own].indptr).max() > 1
        }
        chains.append(min(set(range(j + 1)) - crossed))
    return chains


def _crossed(blocks: Blocks, modes: Modes, chains: list[int]) -> tuple[Any, Floats, Floats]:
    """The three parts of the covariance of v."""
    sizes = [len(row) for own in blocks.effect_places for row in own]
    chain = np.repeat(np.repeat(chains, blocks.widths), sizes)
    nested = modes.precision.tocoo(copy=True)
    nested.data *= chain[nested.row] == chain[nested.col]
    nested.eliminate_zeros()
    inverse = SparseInverse.of(nested.tocsr(), sizes)
    assert inverse  # as its blocks are those of a positive definite matrix
    averages, every = np.eye(len(sizes)).repeat(sizes, axis=0), np.arange(len(chain))
    parts, remainders = [], []
    for each in modes.inverse, inverse:
        across = each @ averages
        parts.append(across @ np.linalg.inv(np.linalg.cholesky(averages.T @ across)).T)
        remainders.append(each.at(every, every) - (parts[-1] ** 2).sum(axis=1))
    scales = np.sqrt(np.divide(*remainders))[:, None]
    return inverse.root.multiply(scales).tocsr(), parts[0], parts[1] * scales
