"""The parameters of a model: as a dict of arrays, as a flat vector, and by label."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import Array

from jgamma._arma import lag_names

Params: TypeAlias = dict[str, Array]


class Field(NamedTuple):
    """One key of the parameters."""

    name: str
    per_window: bool = False
    per_modulator: bool = False
    positive: bool = False


@dataclass(frozen=True)
class Layout:
    """The order of the flat vector: each window's fields, the shared ones, ar, ma and the shape."""

    fields: tuple[Field, ...]
    windows: int
    modulators: int
    order: tuple[int, int]

    @functools.cached_property
    def places(self) -> dict[str, np.ndarray]:
        """For each key, the positions of its values in the vector, in the shape of its array."""
        places: dict[str, list[np.ndarray]] = {field.name: [] for field in self.fields}
        own = [field for field in self.fields if field.per_window]
        end = 0
        for field in own * self.windows + [f for f in self.fields if not f.per_window]:
            block = end + np.arange(self.modulators) if field.per_modulator else np.array(end)
            places[field.name].append(block)
            end += block.size
        ar, ma, (shape,) = np.split(end + np.arange(sum(self.order) + 1), np.cumsum(self.order))
        stacked = {
            f.name: np.stack(places[f.name]) if f.per_window else places[f.name][0]
            for f in self.fields
        }
        return stacked | {"ar": ar, "ma": ma, "shape": np.array(shape)}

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

    def labels(self, modulators: tuple[str, ...]) -> list[str]:
        """The names in the order of the vector, such as `window1.slope[pet]`."""
        labels = [""] * self.baseline_size + [*lag_names(self.order), "shape"]
        for field in self.fields:
            for at, place in np.ndenumerate(self.places[field.name]):
                window = f"window{at[0] + 1}." if field.per_window else ""
                modulator = f"[{modulators[at[-1]]}]" if field.per_modulator else ""
                labels[place] = window + field.name + modulator
        return labels

    def mask(self, *names: str) -> np.ndarray:
        """Which entries of the vector belong to these keys, if it has them."""
        places = [self.places[name].ravel() for name in names if name in self.places]
        return np.isin(np.arange(self.size), np.concatenate([[], *places]))

    def reordered(self, vector: np.ndarray, windows: np.ndarray) -> np.ndarray:
        """The vector with its windows in another order."""
        result = vector.copy()
        for field in self.fields:
            if field.per_window:
                result[self.places[field.name]] = vector[self.places[field.name][windows]]
        return result
