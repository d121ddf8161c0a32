"""Dynamic kernel regression: the model, its pure functions and its fit."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, cast

import jax.numpy as jnp
import pandas as pd
from jax import Array
from jax.core import min_dim

from jgamma._arma import gaps_as_known, read_order
from jgamma._data import read_count, read_flag
from jgamma._inference import CRITERIA, Fixed, Objective, as_objective, choose, warn_if_unconverged
from jgamma._numerics.arrays import Real, as_floats, check_choice
from jgamma._optimize import Optimizer
from jgamma.dkr import _predict
from jgamma.dkr._baseline import BaselineModel
from jgamma.dkr._bounded import Bounded
from jgamma.dkr._classic import Classic
from jgamma.dkr._exponential import Exponential
from jgamma.dkr._fit import METHODS, Estimated, estimate
from jgamma.dkr._kernels import KERNELS
from jgamma.dkr._layout import Layout, Params
from jgamma.dkr._params import (
    Form,
    column_labels,
    form_of_shape,
    in_order,
    read_params,
    read_series,
)
from jgamma.dkr._predict import Prediction
from jgamma.dkr._result import Fit
from jgamma.dkr._river import DAYS, River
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
    form : {"bounded", "exponential"}
        In the bounded form the flow above `base_flow` never totals more than `ceiling` times the
        input so far. The exponential one has no ceiling, no store and only one input. The pure
        functions take its parameters in either case, and know them by their names or number.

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
    max_lag: int = DAYS
    warmup: int | None = None
    snow: bool | None = None
    form: str = "bounded"

    def __post_init__(self) -> None:
        object.__setattr__(self, "order", read_order("order", self.order))
        object.__setattr__(self, "windows", read_windows(self.windows))
        for name, least in {"max_lag": 2, "warmup": 0}.items():
            if (value := getattr(self, name)) is not None or name != "warmup":
                object.__setattr__(self, name, read_count(name, value, least))
        check_choice("kernel", self.kernel, KERNELS)
        check_choice("form", self.form, (Bounded.form, Exponential.form))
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
        of z and of x; by default there is one input, or those that the windows name.
        """
        if isinstance(vector, pd.Series) and "shape" in vector.index:
            return read_params(self._any_forms, vector)[1]
        (flat,) = as_floats(vector)
        inputs = len(named_inputs(self._windows)) or 1 if inputs is None else inputs
        form = form_of_shape(self._forms(inputs, modulators), flat.shape)
        params = form.layout.split(flat)
        return params | {name: jnp.exp(params[name]) for name in form.logged}

    def pack(self, params: Params | pd.Series) -> Array:
        """The flat vector: the inverse of `unpack`."""
        form, params = read_params(self._any_forms, params)
        return form.layout.join(params | {name: jnp.log(params[name]) for name in form.logged})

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
            As in `garma.log_likelihood`. Without it a flow of 0 is passed over.
        """
        return _predict.predict(*self._read(params, y, x, z, detection_limit))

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
        gaps = gaps_as_known(gaps, y)
        model, params, y, x, *others = self._read(params, y, x, z, detection_limit)
        return _predict.log_likelihood(model, gaps, self._warmup(x.shape[0]), params, y, x, *others)

    def simulate(
        self, key: Array, params: Params | pd.Series, x: Real, z: Real | None = None
    ) -> Array:
        """A series of flows, NaN from any mean that is not positive; pure. See `predict`."""
        model, params, _, x, z, _ = self._read(params, None, x, z, None)
        return _predict.simulate(model, key, params, x, z)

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
        if self.max_lag == DAYS and not isinstance(self, _ClassicModel):
            river.warn_unless_daily()
        return river

    def _estimate(
        self,
        river: River,
        method: str | None,
        fixed: Fixed = None,
        optimizer: Optimizer | None = None,
    ) -> Estimated:
        modulators, labels = river.z.shape[1], river.inputs.labels if river.inputs.named else None
        forms = self._forms(len(river.inputs.columns), modulators, labels)
        model, layout = [form for form in forms if form.model == forms[0].model][-1]
        method = model.method if method is None else method
        check_choice("method", method, METHODS)
        if self.snow and not modulators:
            raise ValueError("snow=True needs temperature, or the like, as the first modulator z")
        snow, warmup = self.snow if modulators else False, self._warmup(len(river.x))
        unused = unused_slopes(self._windows, river.modulators)
        return estimate(model, layout, river, warmup, snow, method, fixed, unused, optimizer)

    def _warmup(self, length: int) -> int:
        return min_dim(self.max_lag, length // 5) if self.warmup is None else self.warmup

    def _baselines(self, inputs: tuple[int, ...]) -> list[BaselineModel]:
        """The baseline that `fit` uses, and then any other whose parameters are accepted."""
        exponential = Exponential(self.kernel, self.max_lag)
        if self.form == Exponential.form:
            return [exponential]
        return [Bounded(self.kernel, self.max_lag, inputs), *[exponential] * (max(inputs) == 0)]

    def _forms(
        self, inputs: int, modulators: int, labels: Sequence[str] | None = None
    ) -> list[Form]:
        """Each baseline without snow and with it, as far as `snow` and the modulators allow."""
        columns = inputs_of(self._windows, read_count("inputs", inputs, 1), labels)
        models = self._baselines(columns)
        if inputs > 1 and not isinstance(models[0], Bounded):
            raise ValueError(
                f"x has {inputs} columns, but only the bounded form takes several inputs; "
                "use dkr.Model(form='bounded'), or average the columns"
            )
        snows = sorted({s and modulators > 0 for s in (self.snow is not False, bool(self.snow))})
        return [
            Form(model, Layout(model.fields(snow), columns, modulators, self.order))
            for model in models
            for snow in snows
        ]

    def _read(self, params: Any, y: Any, x: Any, z: Any, limit: Any) -> tuple[Any, ...]:
        """The baseline, and then a pure function's arguments as arrays."""
        if x is None:
            raise ValueError("x, the rain, is required")
        if isinstance(params, pd.Series):
            x, z = map(in_order, (x, z), column_labels(params))
        elif len(names := named_inputs(self._windows)) > 1 and isinstance(names[0], str):
            x = in_order(x, list(map(str, names)))
        (model, layout), params = read_params(self._any_forms, params)
        return model, *read_series(layout, params, y, x, z, limit)

    def _any_forms(self, inputs: int, modulators: int) -> list[Form]:
        """The forms with snow or without: named parameters say for themselves which they have."""
        return dataclasses.replace(self, snow=None)._forms(inputs, modulators)


class _ClassicModel(Model):
    def _baselines(self, inputs: tuple[int, ...]) -> list[BaselineModel]:
        return [Classic()]

    def __repr__(self) -> str:
        return f"Model.classic(windows={self.windows}, order={self.order}, warmup={self.warmup})"
