"""The linear predictors of some rows."""

import itertools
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
    """

    parameters: tuple[str, ...] = static()
    matrices: dict[str, Matrix]
    offsets: dict[str, Floats]
    is_column: bool = field(default=False, metadata={"static": True})

    @classmethod
    def intercepts(cls, parameters: tuple[str, ...], constants: dict[str, Floats]) -> Self:
        """The predictors of a column, whose coordinates are the predictors themselves."""
        return cls(
            parameters, dict.fromkeys(parameters, Matrix.of(np.ones((1, 1)))), constants, True
        )

    @property
    def slices(self) -> dict[str, slice]:
        """Each parameter's slice of theta."""
        widths = (self.matrices[name].shape[1] for name in self.parameters)
        ends = itertools.pairwise(itertools.accumulate(widths, initial=0))
        return dict(zip(self.parameters, itertools.starmap(slice, ends), strict=True))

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
            linear = self.matrices[name] @ theta[part]
            eta[name] = linear + eta[name] if name in eta else linear
        return eta
