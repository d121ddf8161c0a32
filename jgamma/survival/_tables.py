"""From a survival prediction to its table: with a discount, from all causes, or draw by draw."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jgamma._data import Matrix, read_number, warn_of_data
from jgamma._formula_fit import Estimand, Predictions, RowGroup
from jgamma._numerics.arrays import Floats
from jgamma._regression import Predictors
from jgamma.survival._draws import coordinates_of
from jgamma.survival._families import (
    BACKGROUND,
    CURE,
    LIFETIMES,
    LifeTable,
    Spline,
    refuse_rows_as_table,
)
from jgamma.survival._layout import SurvivalLayout

_FEW_DRAWS = 0.01  # a share that is too small to move an interval
# A discount times a horizon. No rate of interest reaches it within a lifetime.
_FADED = 7
_NO_EXCESS = 200.0  # the log of a mean life that is as good as infinite


class SurvivalTables(Predictions):
    """What the predictions of a survival fit and of its posterior do differently."""

    def _estimand(
        self, what: str, sides: Sequence[RowGroup], at: Any, ratio: bool = False
    ) -> Estimand:
        estimand = super()._estimand(what, sides, at, ratio)
        return replace(
            estimand,
            is_slow=what == "rmst",
            has_pole=self._fit._layout.may_be_infinite(what),
            df_from=CURE if what == "cured" else None,
        )

    def _table(
        self,
        estimand: Estimand,
        index: pd.Index,
        level: float,
        method: str | None,
        background: Any = None,
        discount: float = 0,
        draws: Any = None,
    ) -> pd.DataFrame:
        is_relative = self._own_background(background) is not None
        life_table = None if background is None else self._life_table(background)
        if (discount := read_number("discount", discount)) < 0:
            raise ValueError(f"discount must be a rate from 0 up, but is {discount:g}")
        if discount * (horizon := np.max(estimand.at, initial=0)) > _FADED:
            warn_of_data(
                f"discount={discount:g} leaves nothing of the time long before {horizon:g}. It is "
                "a rate for one unit of the times: for 3.5% a year, give 0.035 / 12 if they are "
                "months, or 0.035 / 365.25 if they are days"
            )
        if life_table or discount:
            layout = replace(self._fit._layout, life_table=life_table, discount=discount)
            is_bounded = life_table is not None and life_table.hazards[-1] > 0
            estimand = replace(
                estimand, layout=layout, has_pole=estimand.has_pole and not is_bounded
            )
        theta, labels = (self._coordinates, None) if draws is None else coordinates_of(self, draws)
        if fault := self._negative_hazard([side.predictors for side in estimand.sides], theta):
            warn_of_data(fault)
        if labels is None:
            table = super()._table(estimand, index, level, method)
            if life_table is not None and estimand.what:
                table = _within_background(table, estimand)
        elif method is not None:
            raise ValueError("predictions by draw have no intervals; leave out method")
        else:
            with np.errstate(all="ignore"):
                values = estimand.over_draws(theta, lambda x: np.moveaxis(x, -1, 0), len(labels))
            table = pd.DataFrame(values.reshape(len(labels), -1).T, index, labels)
        if is_relative and labels is None:
            table.columns.name = "excess alone" if life_table is None else "all causes"
        return table

    def _life_table(self, given: Any) -> LifeTable:
        """The table, checked against the hazards that were fitted."""
        if not self._fit._data:
            return LifeTable.read(given)
        rows, response = self._fit._data
        fitted = pd.Series(rows.offsets[BACKGROUND] + 0 * response.lower, rows.labels)
        refuse_rows_as_table(given, fitted)
        table = LifeTable.read(given)
        table.warn_of_units(np.asarray(fitted), response.lower.max())
        return table

    def _of_latency(self, ratios: pd.DataFrame) -> pd.DataFrame:
        """The ratios, with a heading if they are not of everyone's whole hazard."""
        layout = self._fit._layout
        notes = {"excess alone": layout.background is not None, "if not cured": layout.has_cure}
        return ratios.rename_axis(columns=", ".join(n for n in notes if notes[n]) or None)

    def _own_background(self, given: Any) -> Any:
        """The name of the fit's column of background hazards, which a `given` one requires."""
        if (name := self._fit._layout.background) is None and given is not None:
            raise ValueError(
                "this fit is of all causes already, so a background would count some twice; "
                "fit with background= first"
            )
        return name

    @np.errstate(all="ignore")
    def _negative_hazard(self, sides: Sequence[Predictors], theta: Floats) -> str | None:
        """What to say if a spline's hazard is negative for these rows, in enough draws."""
        if not isinstance(spline := self._fit._layout.base, Spline):
            return None
        for slopes, times in (spline.least_slopes(side, theta) for side in sides):
            if (share := np.mean(slopes < 0)) > _FEW_DRAWS:
                where = f" in {share:.0%} of the draws" if len(slopes) > 1 else ""
                return (
                    f"The spline's hazard is negative near the time "
                    f"{times[np.nanargmin(slopes)]:.3g}{where}, so the survival rises there; "
                    "hazard() gives 0. Use fewer knots."
                )
        return None


@np.errstate(all="ignore")
def _within_background(table: pd.DataFrame, estimand: Estimand) -> pd.DataFrame:
    """The limits, cut at the prediction without any excess, which no parameters can pass."""
    layout: Any = estimand.layout
    layout = SurvivalLayout(
        LIFETIMES["exponential"], (), life_table=layout.life_table, discount=layout.discount
    )
    (side,) = estimand.sides
    ones = Predictors(("mu",), {"mu": Matrix.of(np.ones((len(side.start), 1)))}, {})
    alone = replace(estimand, layout=layout, sides=[side._replace(predictors=ones)])
    bound = alone.over_draws(np.array([[_NO_EXCESS]]), lambda x: x[..., 0], 1).ravel()
    estimate = table["estimate"].to_numpy()
    if "hazard" in str(estimand.what):
        return table.assign(lower=table["lower"].clip(lower=np.fmin(bound, estimate)))
    bound = np.where(bound < np.exp(_NO_EXCESS / 2), bound, np.inf)
    return table.assign(upper=table["upper"].clip(upper=np.fmax(bound, estimate)))
