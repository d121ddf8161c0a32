"""Dynamic kernel regression: the model, its pure functions and its fit."""

import dataclasses
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import pandas as pd
from jax import Array
from jax.core import min_dim

from jgamma._arma import read_order
from jgamma._data import read_count, step_in_days, warn_of_data
from jgamma._inference import CRITERIA, Fixed, Objective, as_objective, choose, warn_if_unconverged
from jgamma._numerics.arrays import Real, as_floats, check_choice
from jgamma._optimize import Optimizer
from jgamma.dkr import _predict
from jgamma.dkr._baseline import BaselineModel
from jgamma.dkr._catchment import SNOW, Catchment
from jgamma.dkr._classic import Classic
from jgamma.dkr._fit import METHODS, Estimated, estimate
from jgamma.dkr._kernels import KERNELS
from jgamma.dkr._layout import Layout, Params
from jgamma.dkr._predict import Prediction
from jgamma.dkr._result import Fit
from jgamma.dkr._river import River

_DAYS = 365


@dataclass(frozen=True)
class Model:
    """Flow y from rain x through lag windows, whose gains change with modulators z.

    ``baseline = base_flow + sum_i (gain[i] water) * kernel[i]``, where * is a causal convolution
    and the water is rain and snowmelt. A gamma GARMA then corrects the baseline by the latest
    flows. The defaults suit daily data in any units; for other steps, set `max_lag`.

    Parameters
    ----------
    windows : int
        How many. `select` chooses.
    order : (int, int)
        The numbers of AR and MA lags.
    kernel : {"gamma", "gaussian", "triangular"}
    max_lag : int
        How many lags a window spans.
    warmup : int, optional
        The first steps, which fill the windows and are left out of the likelihood. By default
        `max_lag`, or a fifth of the series if that is less.
    snow : bool, optional
        Whether rain is held back as snow while the first modulator, which should rise with warmth,
        is low. By default the fit decides.

    Examples
    --------
    >>> model = Model.classic(windows=1, order=(1, 1))
    >>> params = model.unpack([0.5, -0.15, 0, jnp.log(0.25), 0.45, 0.3, 1])
    >>> print(model.predict(params, y=[2, 3, 4], x=[1, 2, 3], z=[1, -1, 1]).mean)
    [0.34635423 2.51784861 1.97951435]
    """

    windows: int = 2
    order: tuple[int, int] = (1, 1)
    kernel: str = "gamma"
    max_lag: int = _DAYS
    warmup: int | None = None
    snow: bool | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "order", read_order("order", self.order))
        for name, least in {"windows": 1, "max_lag": 2, "warmup": 0}.items():
            if (value := getattr(self, name)) is not None or name != "warmup":
                object.__setattr__(self, name, read_count(name, value, least))
        check_choice("kernel", self.kernel, KERNELS)
        if self.snow not in (None, True, False):
            raise ValueError(f"snow must be True, False or None, but is {self.snow!r}")

    @staticmethod
    def classic(windows: int = 2, order: tuple[int, int] = (1, 1), *, warmup: int = 0) -> "Model":
        """The original model, with the identity link and gamma kernels k cut at their 0.1% tails.

        ``baseline = sum_i (intercept[i] + slope[i] (z * k[i])) (x * k[i])``

        Its flat vector is (intercept, slope, log delta, log sigma) for each window, then ar, ma
        and the shape. Nothing keeps its mean positive on new data.
        """
        return _ClassicModel(windows, order, warmup=warmup, snow=False)

    def unpack(self, vector: Real, modulators: int = 1) -> Params:
        """The parameters as a dict of arrays, from a flat vector.

        The vector is in the order of a fit's `params`, but holds the log of each window's `sigma`,
        and of its `delta` if that is a gamma's shape.
        """
        if isinstance(vector, pd.Series) and "shape" in vector.index:
            return self._read_params(vector)
        (flat,) = as_floats(vector)
        layout = self._layout_of(flat.shape, modulators)
        params = layout.split(flat)
        return params | {name: jnp.exp(params[name]) for name in _logged(layout)}

    def pack(self, params: Params | pd.Series) -> Array:
        """The flat vector: the inverse of `unpack`."""
        params = self._read_params(params)
        layout = self._layout(params["slope"].shape[1], SNOW[0] in params)
        return layout.join(params | {name: jnp.log(params[name]) for name in _logged(layout)})

    def predict(
        self,
        params: Params | pd.Series,
        y: Real | None = None,
        x: Real | None = None,
        z: Real | None = None,
        *,
        detection_limit: Real | None = None,
    ) -> Prediction:
        """The means for given parameters: a pure function of one series.

        Parameters
        ----------
        params : dict or pandas.Series
            From `unpack`, or a fit's `params`.
        y : array_like, optional
            The flow; NaN is missing. Without it the mean is the baseline.
        x : array_like
            The rain.
        z : array_like, optional
            A modulator, or several in columns.
        detection_limit : float, optional
            As in `garma.log_likelihood`. Without it a flow of 0 is passed over.
        """
        return _predict.predict(self._model, *self._read(params, y, x, z, detection_limit))

    def log_likelihood(
        self,
        params: Params | pd.Series,
        y: Real,
        x: Real,
        z: Real | None = None,
        *,
        detection_limit: Real | None = None,
        gaps: str = "skip",
    ) -> Array:
        """The log-likelihood of the flows after the warm-up; pure.

        See `predict`, and for `gaps` `garma.log_likelihood`.
        """
        params, y, x, *others = self._read(params, y, x, z, detection_limit)
        return _predict.log_likelihood(
            self._model, gaps, self._warmup(x.size), params, y, x, *others
        )

    def simulate(
        self, key: Array, params: Params | pd.Series, x: Real, z: Real | None = None
    ) -> Array:
        """A series of flows, NaN from any mean that is not positive; pure. See `predict`."""
        params, _, x, z, _ = self._read(params, None, x, z, None)
        return _predict.simulate(self._model, key, params, x, z)

    def fit(
        self,
        y: Any,
        x: Any,
        z: Any = None,
        *,
        method: str | None = None,
        detection_limit: float | None = None,
        fixed: Fixed = None,
        optimizer: Optimizer | None = None,
    ) -> Fit:
        """The fit to a river, from several starts, in float64.

        Parameters
        ----------
        y : list, array or column
            The flow, evenly spaced in time. NaN is missing, and the flows after it allow for that.
        x : list, array or column
            The rain, with none missing.
        z : column, data frame, dict of columns or array, optional
            The modulators, such as temperature or evapotranspiration, with none missing.
        method : {"two-stage", "joint"}, optional
            "two-stage", the default, fits the baseline by least squares and then the GARMA around
            it. The baseline's standard errors are from a jackknife over blocks of time, and the
            GARMA's take the baseline as known. "joint", the default of `classic`, maximizes the
            likelihood over everything, and its standard errors are from the Hessian. On a real
            river that serves the next step at the expense of the baseline.
        detection_limit : float, optional
            Flows below it are censored. By default zeros are, below the smallest positive flow.
        fixed : dict, optional
            Parameters to hold, by their names in the fit's `params`. If one is a window's, the
            windows are not renumbered by lag. If one is the snow's, there is snow.
        optimizer : optax.GradientTransformation, optional
            To run first in each search of the likelihood. Least squares does not use it.

        Raises
        ------
        ValueError
            For data that cannot be fitted, naming the place and the remedy.

        Warns
        -----
        ConvergenceWarning
            If no maximum was found. The fit is returned with `converged` false.
        """
        river = self._read_river(y, x, z, detection_limit)
        fit = self._estimate(river, method, fixed, optimizer).fit()
        warn_if_unconverged(fit)
        return fit

    def objective(
        self,
        y: Any,
        x: Any,
        z: Any = None,
        *,
        method: str | None = None,
        detection_limit: float | None = None,
        fixed: Fixed = None,
    ) -> Objective:
        """The penalized likelihood that ``fit(method="joint")`` maximizes, for optax or NumPyro.

        The arguments are those of `fit`. That search is run first, since it settles the snow and
        the order of the windows, and the likelihood has several maxima. So `init` is its optimum,
        and a step of 1 is a standard error.
        """
        if method not in (None, "joint"):
            raise ValueError(
                f"method is {method!r}, but only the joint fit maximizes a single objective; "
                "use method='joint'"
            )
        river = self._read_river(y, x, z, detection_limit)
        return as_objective(self._estimate(river, "joint", fixed).problem())

    def select(
        self,
        y: Any,
        x: Any,
        z: Any = None,
        *,
        max_windows: int = 3,
        criterion: str = "bic",
        method: str | None = None,
        detection_limit: float | None = None,
    ) -> Fit:
        """The best fit by "bic" or "aic", of those with 1 to `max_windows` windows.

        The fit's `candidates` has a row for each number. The other arguments are those of `fit`.
        """
        check_choice("criterion", criterion, CRITERIA)
        river = self._read_river(y, x, z, detection_limit)
        counts = range(1, read_count("max_windows", max_windows, 1) + 1)
        fits = {
            n: dataclasses.replace(self, windows=n)._estimate(river, method).fit() for n in counts
        }
        fit = choose(fits, ["windows"], criterion)
        warn_if_unconverged(fit)
        return fit

    @property
    def _model(self) -> BaselineModel:
        return Catchment(self.kernel, self.max_lag)

    def _read_river(self, y: Any, x: Any, z: Any, detection_limit: float | None) -> River:
        river = River.read(y, x, z, detection_limit)
        days = step_in_days(river.labels)
        if days and not 0.9 < days < 1.1 and self._model == Catchment(self.kernel, _DAYS):
            step = (
                f"{days:.3g} days" if days > 1 else f"{24 * days:.3g} hour{'s' * (24 * days > 1)}"
            )
            warn_of_data(
                f"the record has steps of {step}, but the default max_lag={_DAYS} is meant for "
                "daily data, as a year for the windows and the warm-up; for a year of these steps "
                f"use max_lag={max(round(_DAYS / days), 2)}, or give daily totals"
            )
        return river

    def _estimate(
        self,
        river: River,
        method: str | None,
        fixed: Fixed = None,
        optimizer: Optimizer | None = None,
    ) -> Estimated:
        method = self._model.method if method is None else method
        check_choice("method", method, METHODS)
        modulators = river.z.shape[1]
        if self.snow and not modulators:
            raise ValueError("snow=True needs temperature, or the like, as the first modulator z")
        snow = self.snow if modulators else False
        layout, warmup = self._layout(modulators, snow is None or snow), self._warmup(len(river.x))
        return estimate(self._model, layout, river, warmup, snow, method, fixed, optimizer)

    def _warmup(self, length: int) -> int:
        return min_dim(self.max_lag, length // 5) if self.warmup is None else self.warmup

    def _layout(self, modulators: int, snow: bool) -> Layout:
        return Layout(self._model.fields(snow), self.windows, modulators, self.order)

    def _layout_of(self, shape: tuple[int, ...], modulators: int) -> Layout:
        snows = [False, True] if self.snow is None else [self.snow]
        layouts = [self._layout(modulators, snow and modulators > 0) for snow in snows]
        for layout in layouts:
            if shape == (layout.size,):
                return layout
        sizes = " or, with snow, ".join(map(str, sorted({layout.size for layout in layouts})))
        raise ValueError(
            f"with windows={self.windows}, order={self.order} and modulators={modulators} there "
            f"are {sizes} parameters, but those given have shape {shape}"
        )

    def _read_params(self, params: Mapping[str, Real] | pd.Series) -> Params:
        if isinstance(params, pd.Series):
            slopes = (re.fullmatch(r"window1\.slope\[(.*)\]", str(label)) for label in params.index)
            names = tuple(slope[1] for slope in slopes if slope)
            layout = self._layout_of(params.shape, len(names))
            if set(labels := layout.labels(names)) != set(params.index):
                raise ValueError(f"params must be labelled {labels}, but is {list(params.index)}")
            return layout.split(*as_floats(params[labels]))
        if not isinstance(params, Mapping):
            raise ValueError("params must be a dict or a fit's params; unpack a flat vector first")
        arrays = dict(zip(params, as_floats(*params.values()), strict=True))
        modulators = arrays["slope"].size // self.windows if "slope" in arrays else 0
        places = self._layout(modulators, SNOW[0] in arrays).places
        found = {name: array.size for name, array in arrays.items()}
        if found != (wanted := {name: place.size for name, place in places.items()}):
            raise ValueError(f"params must have these keys and sizes: {wanted}, but has {found}")
        return {name: arrays[name].reshape(place.shape) for name, place in places.items()}

    def _read(self, params: Any, y: Any, x: Any, z: Any, limit: Any) -> tuple[Any, ...]:
        """The arguments of a pure function as arrays of one type, with z in columns."""
        if x is None:
            raise ValueError("x, the rain, is required")
        params = self._read_params(params)
        series = {"y": y, "x": x, "z": z, "limit": limit}
        given = params | {name: value for name, value in series.items() if value is not None}
        arrays = dict(zip(given, as_floats(*given.values()), strict=True))
        x, modulators = arrays["x"], params["slope"].shape[1]
        y, z = arrays.get("y"), arrays.get("z", jnp.zeros((x.size, 0), x.dtype))
        z = z[:, None] if z.ndim == 1 else z
        if x.ndim != 1 or z.shape != (x.size, modulators) or (y is not None and y.shape != x.shape):
            raise ValueError(
                f"x and y must be one series each, and z must have as many rows and {modulators} "
                f"columns, but the shapes are x {x.shape}, y {getattr(y, 'shape', None)}, "
                f"z {z.shape}"
            )
        return {name: arrays[name] for name in params}, y, x, z, arrays.get("limit")


class _ClassicModel(Model):
    @property
    def _model(self) -> BaselineModel:
        return Classic()

    def __repr__(self) -> str:
        return f"Model.classic(windows={self.windows}, order={self.order}, warmup={self.warmup})"


def _logged(layout: Layout) -> list[str]:
    return [field.name for field in layout.fields if field.per_window and field.positive]
