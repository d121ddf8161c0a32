"""The base class of GARMA and river fits, and checks on their residuals and means."""

from dataclasses import dataclass, replace
from typing import Any, NoReturn, Self

import jax.numpy as jnp
import numpy as np
import pandas as pd
import scipy
from jax import Array

from jgamma._arma.gaps import GAPS
from jgamma._arma.recursion import FAMILY_PARAMS, conditional_dist
from jgamma._compile import compile_quickly, padded_coarsely
from jgamma._data import Outcome, read_count, warn_at_caller
from jgamma._data.time_axis import only_times
from jgamma._inference import Fit, Problem
from jgamma._io import (
    Document,
    decode_floats,
    decode_index,
    encode_floats,
    encode_index,
    fields,
    require,
)
from jgamma._numerics.arrays import Floats


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SeriesFit(Fit):
    """A fit to a time series, which may have missing and censored values."""

    _y: Outcome
    _index: pd.Index
    _gaps: str = "marginalize"  # "skip" only in a fit from a file of format 1

    @property
    def missing(self) -> int:
        """How many values of y were NaN, and so skipped."""
        return self._y.missing

    @property
    def censored(self) -> int:
        """How many values of y lay below the detection limit."""
        return int(self._y.censored.sum())

    @property
    def detection_limit(self) -> float | None:
        """The limit below which values were taken as censored, if there was one."""
        return self._y.limit or None

    @staticmethod
    def _prepare_residuals(y: Outcome, family: str) -> None:
        """Start compiling them, for a summary's test, on the core that tracing a search leaves."""
        if not y.missing:
            _unit_log_tails.prepare(padded_coarsely(y.values), np.ones(len(FAMILY_PARAMS[family])))

    def _residuals(self, mean: Floats, family_params: Floats, seed: int) -> pd.Series:
        """Quantile residuals. `family_params` is one vector, or has a column for each time."""
        ratio = np.maximum(self._y.values, self._y.limit) / np.where(mean > 0, mean, np.nan)
        if family_params.ndim > 1:
            family_params = padded_coarsely(family_params.T).T
        tails = _unit_log_tails(padded_coarsely(ratio), family_params)
        log_cdf, log_sf = (tail[: len(ratio)] for tail in tails)
        # A censored value gets a uniform draw from the probability below the limit.
        censored = self._y.censored
        log_cdf[censored] -= np.random.default_rng(seed).standard_exponential(censored.sum())
        residuals = np.where(
            censored | (log_cdf < log_sf),
            scipy.special.ndtri_exp(log_cdf),
            -scipy.special.ndtri_exp(log_sf),
        )
        return pd.Series(residuals, self._index, name="residual")

    def _scored_rows(self, problem: Problem) -> np.ndarray:
        return ~np.isnan(self._y.values)

    def _cluster_index(self) -> NoReturn:
        raise ValueError(
            "a time series has no independent clusters; use robust() without cluster, which needs "
            "only that each value's mean, given those before it, is right"
        )

    def _heading(self) -> list[str]:
        censored = f", {self.censored} censored below {self._y.limit:g}" if self.censored else ""
        return [*super()._heading(), f"{self.missing} missing{censored}"]

    def _without_rows(self) -> Self:
        return replace(self, _index=only_times(self._index))

    def _content(self) -> Document:
        series = {"index": encode_index(self._index), "y": encode_floats(self._y.values)}
        return (
            super()._content()
            | series
            | {"detection_limit": self.detection_limit, "gaps": self._gaps}
        )

    @classmethod
    def _fields_from(cls, content: Document) -> dict[str, Any]:
        shared, length = super()._fields_from(content), len(fields.field(content, "y", list))
        values, index = decode_floats(content["y"], length), decode_index(content["index"], length)
        limit = fields.field(content, "detection_limit", int | float | None) or 0
        require(0 <= limit < np.inf, "its detection_limit is not a positive number")
        require(not ((values < 0) | np.isinf(values)).any(), "its y is negative or infinite")
        y = Outcome(values, float(limit))
        require(np.nansum(values) > 0 and (values >= y.limit).any(), "its y is never observed")
        require(shared["nobs"] <= length - y.missing, "its nobs is more than its y holds")
        require(len(shared["params"]) < length, "its y is too short for its parameters")
        if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
            require(_is_in_order(index), "its dates are out of order")
        gaps = fields.choice(content, "gaps", GAPS)
        return shared | {"_y": y, "_index": index, "_gaps": gaps}


@np.errstate(all="ignore")
def ljung_box(residuals: Floats, estimated: int, lags: int | None) -> pd.Series:
    """The test of Ljung and Box (1978), for a model with `estimated` free ARMA coefficients.

    With gaps, each lag is scaled by its number of observed pairs (Stoffer and Toloi 1992).
    """
    observed = np.isfinite(residuals)
    count = observed.sum()
    centred = np.where(observed, residuals - residuals[observed].sum() / count, 0)
    default = min(max(min(10, count // 5), estimated + 3), len(residuals) - 1)
    lags = default if lags is None else read_count("lags", lags, estimated + 1)
    if lags >= len(residuals):
        raise ValueError(f"lags must be below the length of y, {len(residuals)}, but is {lags}")

    def lagged_products(x: Floats) -> Floats:
        return np.array([x[:-k] @ x[k:] for k in range(1, lags + 1)])

    autocorrelations = lagged_products(centred) / (centred @ centred)
    pairs = lagged_products(observed.astype(float))
    statistic = count * (count + 2) * (autocorrelations**2 @ (1 / pairs.clip(1)))
    df = np.count_nonzero(pairs) - estimated
    pvalue = scipy.special.chdtrc(df, statistic)
    return pd.Series({"lags": lags, "statistic": statistic, "df": df, "pvalue": pvalue})


def _is_in_order(dates: pd.DatetimeIndex | pd.PeriodIndex) -> bool:
    """Whether the dates increase. Without a time zone, one hour may repeat, as in autumn."""
    if dates.is_monotonic_increasing and dates.is_unique:
        return True
    if isinstance(dates, pd.PeriodIndex) or dates.tz is not None or dates.is_normalized:
        return False
    return bool((np.diff(dates.to_numpy()) > np.timedelta64(-1, "h")).all())


def warn_unless_positive(mean: Floats, remedy: str) -> None:
    """Warn if any predicted mean is not positive, since no gamma has such a mean."""
    if (bad := ~(mean > 0)).any():
        warn_at_caller(
            f"the mean is not positive in {bad.sum()} rows, first in row {np.argmax(bad)}, and has "
            f"no interval there; {remedy} keeps it positive",
            RuntimeWarning,
        )


@compile_quickly
def _unit_log_tails(ratio: Array, family_params: Array) -> tuple[Array, Array]:
    """The log-CDF and the log-survival function at `ratio`, which is y / mean."""
    return conditional_dist(jnp.ones(()), family_params).log_tails(ratio)
