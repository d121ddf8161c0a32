"""A fitted survival regression."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from jgamma._data import Response, read_count
from jgamma._formula_fit import DesignRows, Estimand, Mixed, RegressionFit
from jgamma._inference import Covariance, Fixed, ShapeAndScale, WithoutFailures, one_sided
from jgamma._io import Document
from jgamma._io import fields as saved_fields
from jgamma._numerics.arrays import Floats
from jgamma._optimize import Optimizer
from jgamma.survival._draws import draw_parameters
from jgamma.survival._families import BACKGROUND, LIFETIMES, MOST_KNOTS, SCALES, Spline, place_knots
from jgamma.survival._layout import SurvivalLayout
from jgamma.survival._outcome import OutcomeNames
from jgamma.survival._predictions import SurvivalPredictions
from jgamma.survival._ratios import check_time_ratios, hazard_ratios
from jgamma.survival._residuals import residuals
from jgamma.survival._weak_cure import CureProfile, weak_profiles, widened


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(RegressionFit[SurvivalLayout], ShapeAndScale, SurvivalPredictions):
    """An `mle.Fit` of `survival.Model`.

    In `params`, a plain name is a coefficient on mu. `sigma` and `q` are their values where their
    covariates are 0; `sigma(x)` is the coefficient of x on log sigma, and `q(x)` that on q.
    `cure` and `cure(x)` are on the logit of the cured share. A spline's `Intercept` is its gamma0.

    Predictions are for each row of `data`, which may be left out if there are no covariates. They
    have the columns `estimate`, `lower` and `upper`, by the delta method. They keep the index of
    `data`, and several times or probabilities add a level to it. An average is indexed by those.

    Attributes
    ----------
    family : str
        As given to `Model`.
    """

    _outcome: OutcomeNames = field(default_factory=OutcomeNames)
    _saved_profiles: tuple[CureProfile, ...] = ()  # kept for a fit saved without its data
    _kind = "survival.Fit"

    @property
    def knots(self) -> Floats:
        """The times of a spline's knots, with the two at its ends. Other families have none."""
        return np.exp(getattr(self._layout.base, "knots", ()))

    def time_ratios(self, level: float = 0.95, method: str = "wald") -> pd.DataFrame:
        """The factor by which one unit of each covariate of mu stretches time."""
        check_time_ratios(self)
        return self._of_latency(self._ratios(level, method))

    def hazard_ratios(self, level: float = 0.95, method: str = "wald") -> pd.DataFrame:
        """The factor by which one unit of each covariate of mu multiplies the hazard.

        It is for a Weibull, an exponential, a Gompertz or a spline on the hazard scale, with one
        shape for all rows. With random effects or a frailty, it is the ratio within a group.
        """
        return self._of_latency(self._table(*hazard_ratios(self), level, method))

    def draws(self, n: int = 1000, seed: int = 0) -> pd.DataFrame:
        """Draws of `params` for a sensitivity analysis, a row for each. Any prediction takes them.

        They are normal on the unconstrained scale, such as in log sigma, with the covariance of the
        fit's own intervals; or Student's t, where those use it. A spline's draws are conditional on
        a hazard that is never negative. A cured share that may be 0 is drawn along its profile.
        """
        return draw_parameters(self, read_count("n", n, 1), read_count("seed", seed, 0))

    def compare(self, splines: int = 0) -> pd.DataFrame:
        """The seven standard families and the fit's own, with the formulas that each takes.

        The best `aic` comes first, with its `bic`, and `k` counts the parameters. `lr`, twice the
        log of the likelihood ratio, and its `p_value` test each special case against the
        generalized gamma, and allow for the dispersion as `anova` does. A fit without a maximum
        comes last, and is in no test. A fixed parameter is fixed in each family that has it. If mu
        has an offset or a fixed coefficient, families whose mu means something else are left out.

        Parameters
        ----------
        splines : int
            To add splines on each scale, with from 1 to so many knots.
        """
        layout, (rows, response) = self._layout, self._require_data()
        if (most := read_count("splines", splines, 0)) > MOST_KNOTS:
            raise ValueError(f"splines must be at most {MOST_KNOTS}, but is {most}")
        rivals = dict(LIFETIMES)
        for count in range(1, most + 1):
            knots = place_knots(count, response).tolist()
            rivals |= {f"spline({count}, {scale})": Spline.of(knots, scale) for scale in SCALES}
        if layout.base not in rivals.values():
            rivals[self.family] = layout.base
        fixed, slopes = self._fixed_values, layout.names[layout.slices["mu"]]
        if "mu" in rows.offsets or any(fixed.get(name) for name in slopes) or "Intercept" in fixed:
            alike = list(LIFETIMES.items())[:-1] if layout.stretches_time else []
            rivals = dict(alike) or {self.family: layout.base}
        return self._compare(rivals)

    def residuals(self, kind: str = "quantile", *, data: Any = None, seed: int = 0) -> pd.Series:
        """A residual for each row, given its entry.

        Parameters
        ----------
        kind : {"quantile", "cox-snell", "martingale", "deviance"}
            Quantile residuals are standard normal if the model is right, and positive for a late
            event. Where a time is censored they are drawn at random within its bounds (Dunn and
            Smyth 1996). Cox-Snell residuals are the cumulative hazard, and are censored as the
            times are. Martingale and deviance residuals are positive for an early event.
            Cox-Snell and deviance residuals need exact or right-censored times.
        data : DataFrame or dict of columns, optional
            New rows, with the columns that `Model.fit` was given. By default, the fitted ones.
        seed : int
            For those draws.
        """
        if self._layout.background is not None:
            raise ValueError(
                "residuals need each row's background hazard over its whole time, and the fit has "
                "it only at the exit; judge the fit by compare() or score()"
            )
        rows, response = self._observed(data, OutcomeNames())
        values = residuals(self._layout.family, self._eta(rows), response, kind, seed)
        return pd.Series(values, rows.labels, name="residual")

    @functools.cached_property
    def _cure_profiles(self) -> tuple[CureProfile, ...]:
        return weak_profiles(self) if self._data else self._saved_profiles

    def _intervals(self, estimand: Estimand, level: float, method: str | None) -> Floats:
        table = super()._intervals(estimand, level, method)
        if method == "wald" or not self._cure_profiles:
            return table
        # An infinite estimate has no profile of its own, and gets Wald's limits by either method.
        is_wald = np.isinf(table[0]) | (method is None)
        return np.where(is_wald, widened(self, estimand, level, table.copy()), table)

    def _without_rows(self) -> Self:
        return replace(super()._without_rows(), _saved_profiles=self._cure_profiles)

    @classmethod
    def _saved_layout(cls, content: Document) -> SurvivalLayout:
        return SurvivalLayout.decode(content)

    def _content(self) -> Document:
        content = super()._content() | self._layout.encode() | {"outcome": self._outcome.encode()}
        if self._saved_profiles:
            content["cure_profiles"] = [profile.encode() for profile in self._saved_profiles]
        return content

    @classmethod
    def _fields_except_designs(cls, content: Document) -> dict[str, Any]:
        found = super()._fields_except_designs(content)
        items = (
            saved_fields.field(content, "cure_profiles", list) if "cure_profiles" in content else []
        )
        size = len(saved_fields.field(content, "coordinates", list)) if items else 0
        profiles = tuple(CureProfile.decode(item, size) for item in items)
        return found | {"_outcome": OutcomeNames.decode(content), "_saved_profiles": profiles}

    @property
    def _log_scale(self) -> str | None:
        return "Intercept" if self.family in ("weibull", "loglogistic") else None

    def _rows(self, data: Any, or_fitted: bool = False) -> DesignRows:
        rows = super()._rows(data, or_fitted)  # whose background has no part in a prediction
        return rows._replace(offsets={n: x for n, x in rows.offsets.items() if n != BACKGROUND})

    def _checks(self) -> list[str]:
        lines, layout = super()._checks(), self._layout
        if len(self.knots):
            lines.append("Knots at the times " + ", ".join(f"{t:.6g}" for t in self.knots) + ".")
        if not layout.stretches_time and self._slope_names:
            lines.append("A positive coefficient on mu is a shorter life.")
        if layout.has_cure:
            lines.append("cure is the logit of the cured share, which cured() gives.")
        if self._cure_profiles:
            ratio = self._cure_profiles[0].roots[0] ** 2
            lines.append(
                f"The likelihood ratio against no cure is only {ratio:.2g}, so predictions and "
                "draws follow the share's profile. For the parameters, use profile intervals."
            )
        if layout.background is not None:
            lines.append("The model is of the excess hazard, above the background.")
        return lines

    def _count(self) -> str:
        counts = {
            kind: self._response.weights[rows].sum()
            for kind, rows in self._response.kinds().items()
        }
        counts["entered late"] = self._response.weights[self._response.entry > 0].sum()
        return ", ".join(f"{n:.10g} {k}" for k, n in counts.items() if n)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MixedFit(Mixed[SurvivalLayout], Fit):
    """A `Fit` with random effects, a frailty or smooths."""

    _kind = "survival.MixedFit"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FitWithoutFailures(WithoutFailures, Fit):
    """A `Fit` of a Weibull whose shape is known, to units that have all lasted.

    Each estimate is that of an infinite life, and its interval is a one-sided bound.
    """

    _kind = "survival.FitWithoutFailures"

    @staticmethod
    def _suits(layout: SurvivalLayout, response: Response, fixed: Fixed) -> bool:
        free = set(layout.names) - set(fixed if isinstance(fixed, Mapping) else ())
        is_plain = layout.family is layout.base and not layout.blocks
        return (
            is_plain
            and layout.base.fixed_by_model.get("q") == 1
            and free == {"Intercept"}
            and "sigma" not in layout.formulas
            and not (response.weights @ (response.upper < np.inf))
        )

    @classmethod
    def _of(
        cls,
        title: str,
        data: tuple[SurvivalLayout, DesignRows, Response],
        fixed: Fixed,
        optimizer: Optimizer | None,
        **fields: Any,
    ) -> Self:
        layout, rows, response = data
        found = cls._fields_of(problem := layout.problem(rows, response, fixed))
        theta = problem.with_fixed({"Intercept": found["_log_scale_for_one"]}).start
        return cls(
            model=layout.titled(title),
            nobs=float(response.weights.sum()),
            _layout=layout,
            _data=(rows, response),
            _theta=theta,
            _theta_cov=Covariance.of(np.full((len(theta),) * 2, np.nan)),
            **found | fields,
        )

    @property
    def _coordinates(self) -> Floats:
        return self._at_bounds(0.5)[:, 1:]

    def _intervals(self, estimand: Estimand, level: float, method: str | None) -> Floats:
        both = estimand.over_draws(self._at_bounds(level), lambda x: np.moveaxis(x, -1, 0), 2)
        return one_sided(both)

    def _at_bounds(self, level: float) -> Floats:
        """Theta at `_log_scale_bounds`. The fit's own is where one failure is expected."""
        along = np.linalg.inv(self._layout.basis)[:, :1]
        return self._theta[:, None] + along * (
            self._log_scale_bounds(level) - self._log_scale_for_one
        )
