"""The linear predictors of some rows."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import field, replace
from typing import Any, Self

import numpy as np

from jgamma._data import Matrix
from jgamma._inference import pytree, static
from jgamma._numerics.arrays import Floats


@pytree
class Predictors:
    """A design matrix for each parameter. Theta holds their coordinates one after another.

    `offsets` are added to the predictors of their names. Any others are constants of eta.
    With smooths or random effects, `places` lists each predictor's coordinates instead.
    """

    parameters: tuple[str, ...] = static()
    matrices: dict[str, Matrix]
    offsets: dict[str, Floats]
    is_column: bool = field(default=False, metadata={"static": True})
    places: dict[str, Any] | None = None

    @classmethod
    def intercepts(cls, parameters: tuple[str, ...], constants: dict[str, Floats]) -> Self:
        """The predictors of a column, whose coordinates are the predictors themselves."""
        return cls(
            parameters, dict.fromkeys(parameters, Matrix.of(np.ones((1, 1)))), constants, True
        )

    @property
    def slices(self) -> dict[str, Any]:
        """Each parameter's slice of theta, or its `places`."""
        if self.places:
            return {name: self.places[name] for name in self.parameters}
        widths = (self.matrices[name].shape[1] for name in self.parameters)
        ends = itertools.pairwise(itertools.accumulate(widths, initial=0))
        return dict(zip(self.parameters, itertools.starmap(slice, ends), strict=True))

    def with_blocks(self, blocks: Mapping[str, Sequence[tuple[Matrix, Any]]], rows: int) -> Self:
        """The predictors with more columns, each block with its places. A name may be a new one."""
        matrices = dict(self.matrices)
        places = {name: np.r_[part] for name, part in self.slices.items()}
        for name, added in blocks.items():
            parts = [(matrices[name], places[name]), *added] if name in places else added
            matrices[name] = Matrix.joined([matrix for matrix, _ in parts], rows)
            dense, coded = zip(*(np.split(at, [m.dense.shape[1]]) for m, at in parts), strict=True)
            places[name] = np.concatenate([*dense, *coded])
        return replace(self, parameters=tuple(places), matrices=matrices, places=places)

    def map_rows(self, function: Any) -> Self:
        """The predictors with a function applied to every array that has a row for each row."""
        return replace(
            self,
            matrices={name: matrix.map_rows(function) for name, matrix in self.matrices.items()},
            offsets={name: x if len(x) == 1 else function(x) for name, x in self.offsets.items()},
        )

    def take(self, rows: Any) -> Self:
        """Only these rows; all, if that is None."""
        return self if rows is None else self.map_rows(lambda array: array[rows])

    def eta(self, theta: Any) -> dict[str, Any]:
        """Each predictor, with a length of 1 if all rows share it. Columns of theta add an axis."""
        eta = {name: x.reshape(-1, *[1] * (theta.ndim - 1)) for name, x in self.offsets.items()}
        for name, part in self.slices.items():
            linear = self.matrices[name].times(theta, part)
            eta[name] = linear + eta[name] if name in eta else linear
        return eta


def cells(rows: Any, columns: Any) -> Any:
    """The index of a block of a matrix, from two slices or two lists of places."""
    return (rows, columns) if isinstance(rows, slice) else np.ix_(rows, columns)
