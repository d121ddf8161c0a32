"""The parameters of a river model, as a dict of arrays, as a flat vector, and by label."""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import Array

from jgamma._arma import arma_names
from jgamma._numerics.arrays import Floats

Params: TypeAlias = dict[str, Array]


@dataclass(frozen=True)
class ParameterSpec:
    """One key of the parameters: its axes, its range, and the normal penalty on its coordinate.

    The penalty has this `mean` and `sd`. For a parameter that is `per_modulator`, the mean is
    divided by the number of modulators. If `last_mean` is given, the mean runs linearly from `mean`
    for an input's first window to `last_mean` for its last.
    """

    name: str
    per_window: bool = False
    per_input: bool = False
    per_modulator: bool = False
    positive: bool = False
    mean: float = 0
    last_mean: float | None = None
    sd: float = 1


class NormalPenalty(NamedTuple):
    """The mean and the standard deviation of each of the baseline's coordinates."""

    means: Floats
    sds: Floats


def windows_by_input(inputs: tuple[int, ...]) -> list[np.ndarray]:
    """For each input, the positions of its windows. `inputs` has each window's input."""
    return [np.flatnonzero(np.equal(inputs, column)) for column in range(max(inputs) + 1)]


@dataclass(frozen=True)
class RiverLayout:
    """The order of the flat vector: each window's parameters, the shared ones, ar, ma and shape.

    `inputs` has, for each window, the column of x that it takes. A parameter that is `per_input`
    has an axis for the inputs only if there are several.
    """

    specs: tuple[ParameterSpec, ...]
    inputs: tuple[int, ...]
    modulators: int
    order: tuple[int, int]

    @functools.cached_property
    def positions(self) -> dict[str, np.ndarray]:
        """For each key, the positions of its values in the vector, in the shape of its array."""
        blocks: dict[str, list[np.ndarray]] = {spec.name: [] for spec in self.specs}
        per_window = [spec for spec in self.specs if spec.per_window]
        shared = [spec for spec in self.specs if not spec.per_window]
        end = 0
        for spec in per_window * self.windows + shared:
            shape = [len(self.input_windows)] if self._has_input_axis(spec) else []
            if spec.per_modulator:
                shape.append(self.modulators)
            size = math.prod(shape)
            blocks[spec.name].append(np.arange(end, end + size).reshape(shape))
            end += size
        baseline = {
            spec.name: np.stack(blocks[spec.name]) if spec.per_window else blocks[spec.name][0]
            for spec in self.specs
        }
        ar, ma, (last,) = np.split(end + np.arange(sum(self.order) + 1), np.cumsum(self.order))
        return baseline | {"ar": ar, "ma": ma, "shape": np.array(last)}

    @functools.cached_property
    def input_windows(self) -> list[np.ndarray]:
        """For each input, the positions of its windows."""
        return windows_by_input(self.inputs)

    @functools.cached_property
    def penalty(self) -> NormalPenalty:
        """The penalty on the baseline's coordinates."""
        means, sds = np.empty((2, self.baseline_size))
        for spec in self.specs:
            position = self.positions[spec.name]
            means[position] = spec.mean / (max(self.modulators, 1) if spec.per_modulator else 1)
            sds[position] = spec.sd
            if spec.last_mean is not None:
                for windows in self.input_windows:
                    means[position[windows]] = np.linspace(spec.mean, spec.last_mean, len(windows))
        return NormalPenalty(means, sds)

    @property
    def typical_theta(self) -> Floats:
        """The coordinates at the centre of the penalty, with those of ar, ma and the shape at 0."""
        return np.pad(self.penalty.means, (0, self.size - self.baseline_size))

    @property
    def windows(self) -> int:
        """The number of windows, over all inputs."""
        return len(self.inputs)

    @property
    def size(self) -> int:
        """The length of the vector."""
        return int(self.positions["shape"]) + 1

    @property
    def baseline_size(self) -> int:
        """How many entries come before ar, ma and the shape."""
        return self.size - sum(self.order) - 1

    @property
    def positive(self) -> np.ndarray:
        """Which entries of the vector can only be positive."""
        return self.mask("shape", *(spec.name for spec in self.specs if spec.positive))

    def split(self, vector: Any) -> Params:
        """The dict, from a vector."""
        return {name: vector[position] for name, position in self.positions.items()}

    def join(self, params: Mapping[str, Array]) -> Array:
        """The vector, from a dict."""
        order = np.argsort(
            np.concatenate([position.ravel() for position in self.positions.values()])
        )
        return jnp.concatenate([jnp.ravel(params[name]) for name in self.positions])[order]

    def labels(self, inputs: Sequence[str], modulators: Sequence[str]) -> list[str]:
        """The names in the vector's order, such as `window1.slope[pet]` and `capacity[east]`."""
        labels = [""] * self.baseline_size + [*arma_names(self.order), "shape"]
        for spec in self.specs:
            for index, position in np.ndenumerate(self.positions[spec.name]):
                window = f"window{index[0] + 1}." if spec.per_window else ""
                column = f"[{inputs[index[0]]}]" if self._has_input_axis(spec) else ""
                modulator = f"[{modulators[index[-1]]}]" if spec.per_modulator else ""
                labels[position] = window + spec.name + column + modulator
        return labels

    def mask(self, *names: str) -> np.ndarray:
        """Which entries of the vector belong to these keys, if it has them."""
        positions = [self.positions[name].ravel() for name in names if name in self.positions]
        return np.isin(np.arange(self.size), np.concatenate([[], *positions]))

    def sort_windows(self, lags: Floats, vector: Floats) -> Floats:
        """The vector with each input's windows in increasing order of `lags`."""
        result = vector.copy()
        for windows in self.input_windows:
            quickest_first = windows[np.argsort(lags[windows], kind="stable")]
            for position in (self.positions[spec.name] for spec in self.specs if spec.per_window):
                result[position[windows]] = vector[position[quickest_first]]
        return result

    def _has_input_axis(self, spec: ParameterSpec) -> bool:
        return spec.per_input and len(self.input_windows) > 1
