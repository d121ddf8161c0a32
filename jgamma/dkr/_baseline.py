"""What a kind of baseline has to provide, for the model and for its search."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jgamma._arma import Link
from jgamma._compile import compile_quickly
from jgamma._numerics.arrays import Floats
from jgamma.dkr._layout import Field, Params

Convolve: TypeAlias = Callable[[Array, Array], Array]

# A window's mean lag, in steps, and its gamma shape, are searched between these bounds. The longest
# lag is the model's own.
_SHORTEST_LAG = 0.05
_SHAPES = (0.2, 50.0)


class Scales(NamedTuple):
    """The sizes of the data, which make a search the same in any units."""

    flow: float
    rain: Any  # the mean of the input, or of each
    centres: np.ndarray  # of the modulators
    spreads: np.ndarray
    snowy: bool = True


class Response(NamedTuple):
    """A row for each time; and but for the baseline, a column for each window."""

    baseline: Array
    gain: Array
    inflow: Array  # what enters the window, after its gain


class BaselineModel(ABC):
    """A way from rain and modulators to the baseline. Hashable, and so fixed when compiling."""

    name: ClassVar[str]
    method: ClassVar[str]  # of fitting, by default
    # The mean lags of an input's quickest and slowest window, at each start of a search.
    start_lags: ClassVar[tuple[tuple[float, float], ...]] = ((2, 30), (1, 8), (4, 100))
    # With fewer flows than this for each parameter, the penalty would decide the estimates.
    flows_per_parameter: ClassVar[int] = 5
    max_lag: int

    @abstractmethod
    def fields(self, snow: bool) -> tuple[Field, ...]:
        """The baseline's parameters."""

    @abstractmethod
    def kernels(self, params: Params, length: int) -> Array:
        """A row of weights for each window, enough for a series of that length."""

    @abstractmethod
    def respond(
        self, params: Params, kernels: Array, x: Array, z: Array, convolve: Convolve
    ) -> Response:
        """The response to the weather alone."""

    @abstractmethod
    def link(self, params: Params) -> Link:
        """The link of the recursion."""

    @abstractmethod
    def natural(self, free: Params, scales: Scales) -> Params:
        """The baseline's parameters from the search's coordinates."""

    def error_scale(self, flow: Array, scales: Scales) -> Array:
        """A flow on the scale where least squares measures its error."""
        return flow

    def prepare_kernels(self, params: Mapping[str, Any], length: int) -> Callable[[], Floats]:
        """The call that gives `kernels` in NumPy. One program serves a fit and its predictions."""
        own = {name: params[name] for name in ("delta", "sigma", "support") if name in params}
        return _kernels.prepare(own, model=self, length=self.lags_needed(length))

    def lags_needed(self, length: int) -> int:
        """How many weights a series of this length can use."""
        return self.max_lag

    def window(self, free: Params) -> tuple[Array, Array]:
        """Each window's gamma shape and mean lag, within their bounds."""
        return between(free["delta"], *_SHAPES), between(free["sigma"], _SHORTEST_LAG, self.max_lag)

    def start(self, lags: np.ndarray, modulators: int) -> dict[str, np.ndarray]:
        """The coordinates that start off their typical values: broad windows near these lags."""
        share = np.clip(
            np.log(lags / _SHORTEST_LAG) / np.log(self.max_lag / _SHORTEST_LAG), 0, 0.95
        )
        return {"delta": np.full(len(lags), -0.6), "sigma": np.log(share / (1 - share))}


@compile_quickly
def _kernels(params: Params, *, model: BaselineModel, length: int) -> Array:
    return model.kernels(params, length)


def between(free: Array, low: float, high: float) -> Array:
    """A value between two positive bounds, at their geometric mean for 0."""
    return low * jnp.exp(jax.nn.sigmoid(free) * float(np.log(high / low)))
