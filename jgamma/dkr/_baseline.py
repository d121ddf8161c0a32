"""The interface of a baseline model, which predicts the flow from the weather alone."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jgamma._arma import Link
from jgamma._compile import compile_optimized
from jgamma._numerics.arrays import Floats
from jgamma.dkr._layout import ParameterSpec, Params

Convolve: TypeAlias = Callable[[Array, Array], Array]

# The bounds of a window's mean lag, in steps, and of its gamma shape. The longest is `max_lag`.
_SHORTEST_LAG = 0.05
_SHAPE_BOUNDS = (0.2, 50.0)


class DataScales(NamedTuple):
    """The scales of the data, which make the search's coordinates independent of their units."""

    mean_flow: float
    mean_rain: Any  # a number, or one for each input
    z_mean: np.ndarray
    z_sd: np.ndarray
    has_snow: bool = True  # False turns the snow pack off without compiling again


class BaselineTerms(NamedTuple):
    """The baseline and its parts, with a row for each time."""

    baseline: Array
    gain: Array  # a column for each window
    inflow: Array  # likewise: the gain times the water that enters the window


class BaselineModel(ABC):
    """A function from rain x and modulators z to the baseline, with its parameters' description.

    Instances are hashable, so they can be static arguments of compiled functions.
    """

    name: ClassVar[str]
    default_method: ClassVar[str]
    # The mean lags of an input's quickest and slowest window, at each start of a search.
    start_lags: ClassVar[tuple[tuple[float, float], ...]] = ((2, 30), (1, 8), (4, 100))
    # With fewer flows than this for each parameter, the penalty would decide the estimates.
    flows_per_parameter: ClassVar[int] = 5
    max_lag: int

    @abstractmethod
    def specs(self, snow: bool) -> tuple[ParameterSpec, ...]:
        """The baseline's parameters."""

    @abstractmethod
    def kernels(self, params: Params, length: int) -> Array:
        """A row of weights for each window, enough for a series of that length."""

    @abstractmethod
    def evaluate(
        self, params: Params, kernels: Array, x: Array, z: Array, convolve: Convolve
    ) -> BaselineTerms:
        """The baseline for these parameters, kernels and weather."""

    @abstractmethod
    def link(self, params: Params) -> Link:
        """The link of the recursion."""

    @abstractmethod
    def constrain(self, theta: Params, scales: DataScales) -> Params:
        """The baseline's parameters from unconstrained coordinates, which have the same keys."""

    def least_squares_scale(self, flow: Array, scales: DataScales) -> Array:
        """The transformation of a flow under which least squares measures its error."""
        return flow

    def prepare_kernels(self, params: Mapping[str, Any], length: int) -> Callable[[], Floats]:
        """Start compiling `kernels`, and return its call. A fit and its predictions share it."""
        used = {name: params[name] for name in ("delta", "sigma", "support") if name in params}
        return _kernels.prepare(used, model=self, length=self.lags_needed(length))

    def lags_needed(self, length: int) -> int:
        """How many weights a series of this length can use."""
        return self.max_lag

    def shape_and_lag(self, theta: Params) -> tuple[Array, Array]:
        """Each window's gamma shape and mean lag, from the coordinates "delta" and "sigma"."""
        return to_range(theta["delta"], *_SHAPE_BOUNDS), to_range(
            theta["sigma"], _SHORTEST_LAG, self.max_lag
        )

    def start(self, lags: np.ndarray) -> dict[str, np.ndarray]:
        """Starting coordinates for broad windows with about these mean lags."""
        share = np.log(lags / _SHORTEST_LAG) / np.log(self.max_lag / _SHORTEST_LAG)
        share = np.clip(share, 0, 0.95)
        return {"delta": np.full(len(lags), -0.6), "sigma": np.log(share / (1 - share))}


@compile_optimized
def _kernels(params: Params, *, model: BaselineModel, length: int) -> Array:
    return model.kernels(params, length)


def to_range(theta: Array, low: float, high: float) -> Array:
    """A value between two positive bounds: low (high / low)^sigmoid(theta)."""
    return low * jnp.exp(jax.nn.sigmoid(theta) * float(np.log(high / low)))
