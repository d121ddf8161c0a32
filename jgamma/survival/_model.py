"""The model, and its fit to a table."""

import functools
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from jgamma._data import (
    Column,
    Response,
    Table,
    check_informative,
    is_name,
    read_count,
    read_response,
    warn_of_data,
)
from jgamma._design import split_formula
from jgamma._formula_fit import DesignRows, objective_of, read_model_formulas
from jgamma._inference import Fixed, Objective, from_shape_and_scale, warn_if_unconverged
from jgamma._numerics.arrays import check_choice
from jgamma._optimize import Optimizer
from jgamma._regression import GeneralizedGamma
from jgamma.survival._families import (
    BACKGROUND,
    CURE,
    LIFETIMES,
    MOST_KNOTS,
    SCALES,
    Spline,
    place_knots,
    read_background,
)
from jgamma.survival._layout import FAMILY_NAMES, SurvivalLayout
from jgamma.survival._outcome import OutcomeNames
from jgamma.survival._result import Fit, FitWithoutFailures, MixedFit


@dataclass(frozen=True)
class Model:
    """Regression for times to an event.

    Parameters
    ----------
    family : str
        "gengamma" is ``log T = mu + sigma W``, as in `stats.prentice`. "weibull", "gamma",
        "lognormal" and "exponential" have q = 1, q = sigma, q = 0 and q = sigma = 1, and
        "loglogistic" has a logistic W. "gompertz" has the hazard ``exp(mu + shape t)``. "spline" is
        Royston and Parmar's: a link of the survival is mu plus a natural cubic spline in log t. So
        in the last two, as in flexsurv, a higher mu is a shorter life.
    mu, sigma, q : str
        Right-hand sides of formulas, for mu, for log sigma and for q, such as
        ``"arm * log(age) + C(centre)"``. A formula can run code, so take none from a stranger.
        It may have random effects, such as ``(1 | centre)``, and smooths, such as ``s(age)``.
    shape, gamma1 : str
        The formulas of a Gompertz's shape, and of a spline's slope in log t. With them, an effect
        changes over time.
    knots : int or list of float
        How many inner knots a spline has, at quantiles of the events' times; or their times.
    scale : {"hazard", "odds", "normal"}
        A spline's link: the log of the cumulative hazard, or the logit or the probit of the CDF.
    cure : str, optional
        A formula for the logit of the share that never has the event; "1" for one share. The
        family is then that of the others.
    frailty : str, optional
        The column of clusters whose hazards share a factor, which is a gamma with a mean of 1.
        The parameter `frailty` is its variance.

    Examples
    --------
    >>> from jgamma import datasets
    >>> fit = Model(mu="horTh").fit(datasets.gbsg2(), time="time", event="cens")
    >>> print(fit.time_ratios().round(2))
                  estimate  lower  upper
    horTh[T.yes]      1.36   1.11   1.66
    """

    family: str = "gengamma"
    mu: str = "1"
    sigma: str = "1"
    q: str = "1"
    shape: str = field(default="1", kw_only=True)
    gamma1: str = field(default="1", kw_only=True)
    knots: int | Sequence[float] = field(default=1, kw_only=True)
    scale: str = field(default="hazard", kw_only=True)
    cure: str | None = field(default=None, kw_only=True)
    frailty: Hashable = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        check_choice("family", self.family, FAMILY_NAMES)
        check_choice("scale", self.scale, SCALES)
        object.__setattr__(self, "knots", _read_knots(self.knots))
        if self.family != "spline" and (self.knots, self.scale) != (1, "hazard"):
            raise ValueError("knots and scale are those of a spline; use the family 'spline'")
        if not (self.frailty is None or is_name(self.frailty)):
            raise ValueError("frailty must be the name of a column of clusters; put it in the data")
        if isinstance(self.cure, bool):
            raise ValueError("cure must be a formula; for one cured share, write cure='1'")
        if self.cure is not None:
            self._refuse_frailty(CURE)
        self._formulas  # noqa: B018

    def fit(
        self,
        data: Any,
        time: Any,
        event: Any = None,
        upper: Any = None,
        entry: Any = None,
        weights: Any = None,
        *,
        background: Any = None,
        fixed: Fixed = None,
        optimizer: Optimizer | None = None,
    ) -> Fit:
        """The maximum-likelihood fit, in float64.

        From `time` to `background`, each argument names a column, or is one.

        Parameters
        ----------
        data : DataFrame or dict of columns
            From pandas, polars, pyarrow or xarray, or records. A named index counts as a column.
            Columns of text or categories are categorical covariates.
        time : str
            When the event or the censoring came. With `upper`, the lower bound; 0 or NaN is open.
        event : str, optional
            1, True or "yes" for an event, and 0, False or "no" for a right-censored time.
        upper : str, optional
            Instead of `event`: the upper bound. It equals `time` for an exact time, and infinity
            or NaN is open. With neither, every time is exact.
        entry : str, optional
            When the unit came under observation, if units with earlier events were never seen. It
            may be one number.
        weights : str, optional
            How often each row occurs. If they are not all whole, as survey weights are not, the
            errors are a sandwich's, and do not depend on their scale.
        background : str, optional
            Each row's hazard from other causes at its exit, as from a life table, in the unit of
            the times. The model is then that of the excess hazard. It may be one number.
        fixed : dict, optional
            Parameters to fix, by their names in the fit's `params`. A Weibull or a log-logistic
            also takes "shape" and "scale". If a Weibull's shape is fixed, no unit need have failed.
        optimizer : optax.GradientTransformation, optional
            To run from each start before the Newton steps, which otherwise make the whole search.

        Raises
        ------
        ValueError
            For data that cannot be fitted, naming the column and the first bad row.

        Warns
        -----
        DataWarning
            For doubtful data, such as labels that differ only in case, or a value of -999. And
            if a spline's hazard is negative at some time.
        ConvergenceWarning
            If no maximum was found. The fit is returned with `converged` false.
        """
        table, given = Table(data), OutcomeNames(time, event, upper, entry, weights)
        names = OutcomeNames(*map(table.name_for, given._fields, given))
        (layout, rows, response), fixed = self._read(table, given, background, fixed)
        kind: type[Fit] = MixedFit if layout.blocks else Fit
        if FitWithoutFailures._suits(layout, response, fixed):
            kind = FitWithoutFailures
        else:
            check_informative(response, table, given.event, given.upper)
        fields = {"family": self.family, "_source": table, "_outcome": names}
        fit = kind._of(self._title(layout), (layout, rows, response), fixed, optimizer, **fields)
        if kind is not FitWithoutFailures:
            warn_if_unconverged(fit)
        if fit.converged and (
            fault := fit._negative_hazard([layout.predictors(rows)], fit._coordinates)
        ):
            warn_of_data(fault)
            return replace(fit, message=f"{fit.message} {fault}")
        return fit

    def objective(
        self,
        data: Any,
        time: Any,
        event: Any = None,
        upper: Any = None,
        entry: Any = None,
        weights: Any = None,
        *,
        background: Any = None,
        fixed: Fixed = None,
    ) -> Objective:
        """The likelihood that `fit` maximizes, for optax or NumPyro. The arguments are the same."""
        table, given = Table(data), OutcomeNames(time, event, upper, entry, weights)
        (layout, rows, response), fixed = self._read(table, given, background, fixed)
        check_informative(response, table, event, upper)
        return objective_of(layout, rows, response, fixed)

    @functools.cached_property
    def _formulas(self) -> dict[str, str]:
        """Those of the family's parameters, but for a spline's later ones, which take none."""
        own = ("mu", "gamma1") if self.family == "spline" else LIFETIMES[self.family].parameters
        given = {n: getattr(self, n) for n in ("mu", "sigma", "q", "shape", "gamma1")}
        given = {
            name: text
            for name, text in given.items()
            if not (isinstance(text, str) and text == "1")
        }
        if self.cure is not None:
            own, given[CURE] = (*own, CURE), self.cure
        general = ("sigma", "q") if isinstance(LIFETIMES.get(self.family), GeneralizedGamma) else ()
        formulas = read_model_formulas(self.family, own, given, general)
        slope = split_formula("gamma1", self.gamma1)
        if slope.groups or slope.smooths or "offset(" in self.gamma1:
            raise ValueError("gamma1 takes no random effect, smooth or offset; put those in mu")
        return formulas

    def _title(self, layout: SurvivalLayout) -> str:
        relative = "" if layout.background is None else "relative "
        scale = f" on the {self.scale} scale" if self.family == "spline" else ""
        return f"{self.family} {relative}survival{scale}" + " with a cure" * layout.has_cure

    def _refuse_frailty(self, argument: str) -> None:
        if self.frailty is not None:
            raise ValueError(
                f"a frailty would multiply the whole hazard, so it cannot go with {argument}; "
                f"put (1 | {self.frailty}) in mu instead"
            )

    def _read(
        self, table: Table, given: OutcomeNames, background: Any, fixed: Fixed
    ) -> tuple[tuple[SurvivalLayout, DesignRows, Response], Fixed]:
        response, base = read_response(table, *given), LIFETIMES.get(self.family)
        if base is None:
            check_informative(response, table, given.event, given.upper)
            base = Spline.of(place_knots(self.knots, response).tolist(), self.scale)
        layout = SurvivalLayout(
            base, (), self.cure is not None, table.name_for(BACKGROUND, background)
        )
        formulas = dict.fromkeys(layout.family.parameters, "1") | self._formulas
        layout, rows = layout.learn(formulas, table, response, self.frailty)
        if background is not None:
            self._refuse_frailty(BACKGROUND)
            rows.offsets[BACKGROUND] = read_background(table, background, response, to_fit=True)
        if self.family in ("weibull", "loglogistic"):
            fixed = from_shape_and_scale(fixed, layout.names, "Intercept")
        return (layout, rows, response), fixed


def _read_knots(knots: Any) -> int | tuple[float, ...]:
    is_list = pd.api.types.is_list_like(knots)
    found: Any = (
        tuple(Column.read("knots", knots).positive().tolist())
        if is_list
        else read_count("knots", knots, 0)
    )
    if (len(found) if is_list else found) > MOST_KNOTS:
        raise ValueError(
            f"a spline may have at most {MOST_KNOTS} inner knots; give fewer, or for one at a "
            "given time, a list of that time"
        )
    return found
