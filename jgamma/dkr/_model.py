"""Dynamic kernel regression: the model, its pure functions and its fit."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, cast

import jax.numpy as jnp
import pandas as pd
from jax import Array
from jax.core import min_dim

from jgamma._arma import gaps_at_trace_time, read_order
from jgamma._data import read_count, read_flag
from jgamma._inference import CRITERIA, Fixed, Objective, as_objective, choose, warn_if_unconverged
from jgamma._numerics.arrays import Real, check_choice
from jgamma._optimize import Optimizer
from jgamma._wording import brief
from jgamma.dkr import _pure
from jgamma.dkr._arguments import Structure, read_arguments, read_params, read_vector
from jgamma.dkr._baseline import BaselineModel
from jgamma.dkr._bounded import Bounded
from jgamma.dkr._classic import Classic
from jgamma.dkr._estimate import METHODS, Estimate, estimate
from jgamma.dkr._kernels import KERNELS
from jgamma.dkr._layout import Params, RiverLayout
from jgamma.dkr._pure import Prediction
from jgamma.dkr._result import Fit
from jgamma.dkr._river import DEFAULT_MAX_LAG, River
from jgamma.dkr._windows import (
    Window,
    Windows,
    inputs_of,
    named_inputs,
    read_windows,
    unused_slopes,
)


@dataclass(frozen=True)
class Model:
    """Flow y from rain x through lag windows, whose gains change with modulators z.

    ``baseline = base_flow + sum_i (gain[i] water) * kernel[i]``, where * is a causal convolution
    and the water is what runs off from rain and snowmelt. Part of that flow drains through a
    nonlinear store. A gamma GARMA then corrects the baseline by the latest flows. The defaults
    suit daily data in any units; for other steps, set `max_lag`.

    Parameters
    ----------
    windows : int, dict or list of Window
        How many for each column of x, which `select` can choose. Or a dict with a number for each
        column, or a list that gives each window its column and its modulators.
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
    form : {"bounded"}
        The flow above `base_flow` never totals more than `ceiling` times the input so far.

    Examples
    --------
    >>> model = Model.classic(windows=1, order=(1, 1))
    >>> params = model.unpack([0.5, -0.15, 0, jnp.log(0.25), 0.45, 0.3, 1])
    >>> print(model.predict(params, y=[2, 3, 4], x=[1, 2, 3], z=[1, -1, 1]).mean)
    [0.34635423 2.51784861 1.97951435]
    """

    windows: int | Mapping[Any, int] | Sequence[Window] = 2
    order: tuple[int, int] = (1, 1)
    kernel: str = "gamma"
    max_lag: int = DEFAULT_MAX_LAG
    warmup: int | None = None
    snow: bool | None = None
    form: str = "bounded"

    def __post_init__(self) -> None:
        object.__setattr__(self, "order", read_order("order", self.order))
        object.__setattr__(self, "windows", read_windows(self.windows))
        object.__setattr__(self, "max_lag", read_count("max_lag", self.max_lag, 2))
        if self.warmup is not None:
            object.__setattr__(self, "warmup", read_count("warmup", self.warmup, 0))
        check_choice("kernel", self.kernel, KERNELS)
        if self.form != Bounded.form:
            raise ValueError(
                f"form must be 'bounded', but is {brief(self.form)}; the exponential form can give "
                "impossible flows and is no longer fitted, so leave form out"
            )
        if self.snow is not None:
            object.__setattr__(self, "snow", read_flag("snow", self.snow))

    @staticmethod
    def classic(windows: int = 2, order: tuple[int, int] = (1, 1), *, warmup: int = 0) -> "Model":
        """The original model, with the identity link and gamma kernels k cut at their 0.1% tails.

        ``baseline = sum_i (intercept[i] + slope[i] (z * k[i])) (x * k[i])``

        Its flat vector is (intercept, slope, log delta, log sigma) for each window, then ar, ma
        and the shape. Nothing keeps its mean positive on new data.
        """
        return _ClassicModel(windows, order, warmup=warmup, snow=False)

    def unpack(self, vector: Real, modulators: int = 1, inputs: int | None = None) -> Params:
        """The parameters as a dict of arrays, from a flat vector.

        The vector is in the order of a fit's `params`, but holds the log of each window's `sigma`,
        and of its `delta` if that is a gamma's shape. `modulators` and `inputs` count the columns
        of z and of x; by default there is one input, or those that the windows name. If the
        model leaves `snow` open, the vector may have the snow's parameters or not.
        """
        if isinstance(vector, pd.Series) and "shape" in vector.index:
            return read_params(self._structure, vector)[1]
        if inputs is None:
            inputs = len(named_inputs(self._windows)) or 1
        snow_options = (False, True) if self.snow is None else (self.snow,)
        return read_vector([self._structure(inputs, modulators, s) for s in snow_options], vector)

    def pack(self, params: Params | pd.Series) -> Array:
        """The flat vector: the inverse of `unpack`."""
        structure, params = read_params(self._structure, params)
        return structure.layout.join(
            params | {name: jnp.log(params[name]) for name in structure.logged}
        )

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
            The rain, or several inputs in columns.
        z : array_like, optional
            A modulator, or several in columns.
        detection_limit : float, optional
            As in `garma.log_likelihood`. Without it, a flow of 0 counts as missing.
        """
        return _pure.predict(*self._read(params, y, x, z, detection_limit))

    def log_likelihood(
        self,
        params: Params | pd.Series,
        y: Real,
        x: Real,
        z: Real | None = None,
        *,
        detection_limit: Real | None = None,
        gaps: str = "marginalize",
    ) -> Array:
        """The log-likelihood of the flows after the warm-up; pure.

        See `predict`, and for `gaps` `garma.log_likelihood`.
        """
        gaps = gaps_at_trace_time(gaps, y)
        model, params, y, x, z, limit = self._read(params, y, x, z, detection_limit)
        return _pure.log_likelihood(model, gaps, self._warmup(x.shape[0]), params, y, x, z, limit)

    def simulate(
        self, key: Array, params: Params | pd.Series, x: Real, z: Real | None = None
    ) -> Array:
        """A series of flows, NaN from any mean that is not positive; pure. See `predict`."""
        model, params, _, x, z, _ = self._read(params, None, x, z, None)
        return _pure.simulate(model, key, params, x, z)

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
        x : list, array, column, data frame or dict of columns
            The rain, with none missing. Several columns, such as gauges or an upstream flow, are
            inputs with snow, soil and windows of their own, and may differ in their units.
        z : column, data frame, dict of columns or array, optional
            The modulators, such as temperature or evapotranspiration, with none missing.
        method : {"two-stage", "joint"}, optional
            "two-stage", the default, fits the baseline by least squares and then the GARMA around
            it. The baseline's standard errors are from a jackknife over blocks of time, and the
            GARMA's take the baseline as known. "joint", the default of `classic`, maximizes the
            likelihood over everything, and its standard errors are from the Hessian. On a real
            river, the joint fit favours the next step's prediction at the expense of the baseline.
        detection_limit : float, optional
            Flows below it are censored. By default zeros are, below the smallest positive flow.
        fixed : dict, optional
            Parameters to fix, by their names in the fit's `params`. Fixing a window's parameter
            stops the windows from being renumbered by lag. Fixing a snow parameter turns snow on.
        optimizer : optax.GradientTransformation, optional
            It is run first in each search of the likelihood. Least squares does not use it.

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
        """The best fit by "bic" or "aic", of those with 1 to `max_windows` windows for each input.

        The fit's `candidates` has a row for each number. The other arguments are those of `fit`.
        """
        check_choice("criterion", criterion, CRITERIA)
        if not isinstance(self.windows, int):
            raise ValueError(
                "select chooses the windows itself, but this model lists them; use dkr.Model(), "
                "or compare the `cross_validated_nse` of your own fits"
            )
        river = self._read_river(y, x, z, detection_limit)
        counts = range(1, read_count("max_windows", max_windows, 1) + 1)
        fits = {
            n: dataclasses.replace(self, windows=n)._estimate(river, method).fit() for n in counts
        }
        fit = choose(fits, ["windows"], criterion)
        warn_if_unconverged(fit)
        return fit

    @property
    def _windows(self) -> Windows:
        return cast(Windows, self.windows)

    def _read_river(self, y: Any, x: Any, z: Any, detection_limit: float | None) -> River:
        river = River.read(y, x, z, detection_limit)
        if self.max_lag == DEFAULT_MAX_LAG and not isinstance(self, _ClassicModel):
            river.warn_unless_daily()
        return river

    def _estimate(
        self,
        river: River,
        method: str | None,
        fixed: Fixed = None,
        optimizer: Optimizer | None = None,
    ) -> Estimate:
        inputs, modulators = len(river.inputs.columns), river.z.shape[1]
        labels = river.inputs.labels if river.inputs.named else None
        model, layout = self._structure(inputs, modulators, self.snow is not False, labels)
        method = model.default_method if method is None else method
        check_choice("method", method, METHODS)
        if self.snow and not modulators:
            raise ValueError("snow=True needs temperature, or the like, as the first modulator z")
        snow = self.snow if modulators else False
        warmup = self._warmup(len(river.x))
        unused = unused_slopes(self._windows, river.modulators)
        return estimate(model, layout, river, warmup, snow, method, fixed, unused, optimizer)

    def _warmup(self, length: int) -> int:
        return min_dim(self.max_lag, length // 5) if self.warmup is None else self.warmup

    def _baseline_model(self, window_inputs: tuple[int, ...]) -> BaselineModel:
        return Bounded(self.kernel, self.max_lag, window_inputs)

    def _structure(
        self, inputs: int, modulators: int, snow: bool, labels: Sequence[str] | None = None
    ) -> Structure:
        """The baseline and its layout for so many columns of x and z. Snow needs a modulator."""
        window_inputs = inputs_of(self._windows, read_count("inputs", inputs, 1), labels)
        model = self._baseline_model(window_inputs)
        specs = model.specs(snow and modulators > 0)
        return Structure(model, RiverLayout(specs, window_inputs, modulators, self.order))

    def _read(self, params: Any, y: Any, x: Any, z: Any, limit: Any) -> tuple[Any, ...]:
        return read_arguments(self._structure, self._windows, params, y, x, z, limit)


class _ClassicModel(Model):
    def _baseline_model(self, window_inputs: tuple[int, ...]) -> BaselineModel:
        if (inputs := len(set(window_inputs))) > 1:
            raise ValueError(
                f"x has {inputs} columns, but the classic model takes only one input; "
                "use dkr.Model(), or average the columns"
            )
        return Classic()

    def __repr__(self) -> str:
        return f"Model.classic(windows={self.windows}, order={self.order}, warmup={self.warmup})"
