"""The parameters of a model: as a dict of arrays, as a flat vector, and by label."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import Array

from jgamma._arma import lag_names
from jgamma._numerics.arrays import Floats

Params: TypeAlias = dict[str, Array]


@dataclass(frozen=True)
class Field:
    """One key of the parameters, and the normal penalty on its coordinate in a search.

    The penalty's centre is `typical`, which modulators divide between them. If `slowest` is given,
    it runs from `typical` for an input's first window to that for its last.
    """

    name: str
    per_window: bool = False
    per_input: bool = False
    per_modulator: bool = False
    positive: bool = False
    typical: float = 0
    slowest: float | None = None
    width: float = 1


class Prior(NamedTuple):
    """The mean and the deviation of each of the baseline's coordinates."""

    centres: Floats
    widths: Floats


def windows_by_input(inputs: tuple[int, ...]) -> list[np.ndarray]:
    """For each input the positions of its windows, from each window's input."""
    return [np.flatnonzero(np.equal(inputs, column)) for column in range(max(inputs) + 1)]


@dataclass(frozen=True)
class Layout:
    """The order of the flat vector: each window's fields, the shared ones, ar, ma and the shape.

    `inputs` has, for each window, the column of x that it takes. A field that is `per_input` has an
    axis for them only if there are several.
    """

    fields: tuple[Field, ...]
    inputs: tuple[int, ...]
    modulators: int
    order: tuple[int, int]

    @functools.cached_property
    def places(self) -> dict[str, np.ndarray]:
        """For each key, the positions of its values in the vector, in the shape of its array."""
        places: dict[str, list[np.ndarray]] = {field.name: [] for field in self.fields}
        own = [field for field in self.fields if field.per_window]
        end = 0
        for field in own * self.windows + [f for f in self.fields if not f.per_window]:
            shape = [len(self.groups)] * self._has_input_axis(field)
            shape += [self.modulators] * field.per_modulator
            block = end + np.arange(np.prod(shape, dtype=int)).reshape(shape)
            places[field.name].append(np.asarray(block))
            end += block.size
        ar, ma, (last,) = np.split(end + np.arange(sum(self.order) + 1), np.cumsum(self.order))
        stacked = {
            f.name: np.stack(places[f.name]) if f.per_window else places[f.name][0]
            for f in self.fields
        }
        return stacked | {"ar": ar, "ma": ma, "shape": np.array(last)}

    @functools.cached_property
    def groups(self) -> list[np.ndarray]:
        """For each input, the positions of its windows."""
        return windows_by_input(self.inputs)

    @functools.cached_property
    def prior(self) -> Prior:
        """The penalty on the coordinates that come before ar, ma and the shape."""
        centres, widths = np.empty((2, self.baseline_size))
        for field in self.fields:
            place = self.places[field.name]
            centres[place] = field.typical / (max(self.modulators, 1) if field.per_modulator else 1)
            widths[place] = field.width
            if field.slowest is not None:
                for own in self.groups:
                    centres[place[own]] = np.linspace(field.typical, field.slowest, len(own))
        return Prior(centres, widths)

    @property
    def typical(self) -> Floats:
        """The coordinates of a typical river, whose errors are uncorrelated."""
        return np.pad(self.prior.centres, (0, self.size - self.baseline_size))

    @property
    def windows(self) -> int:
        """How many there are, over all inputs."""
        return len(self.inputs)

    @property
    def size(self) -> int:
        """The length of the vector."""
        return int(self.places["shape"]) + 1

    @property
    def baseline_size(self) -> int:
        """How many entries come before ar, ma and the shape."""
        return self.size - sum(self.order) - 1

    @property
    def positive(self) -> np.ndarray:
        """Which entries of the vector can only be positive."""
        return self.mask("shape", *(field.name for field in self.fields if field.positive))

    def split(self, vector: Any) -> Params:
        """The dict, from a vector."""
        return {name: vector[place] for name, place in self.places.items()}

    def join(self, params: Mapping[str, Array]) -> Array:
        """The vector, from a dict."""
        order = np.argsort(np.concatenate([place.ravel() for place in self.places.values()]))
        return jnp.concatenate([jnp.ravel(params[name]) for name in self.places])[order]

    def labels(self, inputs: Sequence[str], modulators: Sequence[str]) -> list[str]:
        """The names in the vector's order, such as `window1.slope[pet]` and `capacity[east]`."""
        labels = [""] * self.baseline_size + [*lag_names(self.order), "shape"]
        for field in self.fields:
            for at, place in np.ndenumerate(self.places[field.name]):
                window = f"window{at[0] + 1}." if field.per_window else ""
                column = f"[{inputs[at[0]]}]" if self._has_input_axis(field) else ""
                modulator = f"[{modulators[at[-1]]}]" if field.per_modulator else ""
                labels[place] = window + field.name + column + modulator
        return labels

    def mask(self, *names: str) -> np.ndarray:
        """Which entries of the vector belong to these keys, if it has them."""
        places = [self.places[name].ravel() for name in names if name in self.places]
        return np.isin(np.arange(self.size), np.concatenate([[], *places]))

    def in_order_of(self, lags: Floats, vector: Floats) -> Floats:
        """The vector with each input's windows sorted by these lags."""
        result = vector.copy()
        for own in self.groups:
            quickest_first = own[np.argsort(lags[own], kind="stable")]
            for place in (self.places[field.name] for field in self.fields if field.per_window):
                result[place[own]] = vector[place[quickest_first]]
        return result

    def _has_input_axis(self, field: Field) -> bool:
        return field.per_input and len(self.groups) > 1
