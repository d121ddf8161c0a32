"""One family fitted to each of many series."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from jgamma import stats
from jgamma._data import RESIDUE, Batch, Block, SampleColumns, read_flag, warn_at_caller
from jgamma._inference import TRY_POSTERIOR, ConvergenceWarning, Fixed, read_fixed, with_progress
from jgamma._numerics.arrays import Floats
from jgamma._optimize import Derivatives, Indices, Quadratic, Status, newton_each, quadratic
from jgamma._regression import ProblemParts, gamma_log_density, gamma_shape, kernels
from jgamma.mle._families import look_up
from jgamma.mle._family import ZERO_MASS, ColumnFamily
from jgamma.mle._fit import describe, merge_fixed, overflow_message

# A batch of series holds about this many values.
_VALUES = 2**17
_EPS = float(np.finfo(float).eps)


def fit_each(
    family: ModuleType | str,
    x: Any,
    *,
    censored: Any = None,
    weights: Any = None,
    fixed: Fixed = None,
    method: str = "likelihood",
    upper: Any = None,
    entry: Any = None,
    zero_mass: bool = False,
) -> pd.DataFrame:
    """A row for each series, with what `fit` would find for it alone.

    The columns are the parameters, `log_likelihood`, `nobs`, the count of `missing` values, which
    are skipped, `converged`, and a `status` in words. A series that cannot be fitted, or that has
    no maximum, has NaN for its parameters and the cause as its status.

    Parameters
    ----------
    family, fixed, method, zero_mass
        As for `fit`.
    x : data frame, dict of columns or 2-D array
        A column for each series. In an array from xarray they run along time, wherever that is.
    censored, weights, upper, entry : optional
        As for `fit`: each a table with the series of x, or one column for them all. `entry` may
        also be one number, or a Series with one for each label.

    Warns
    -----
    ConvergenceWarning
        Once, with the count of the series that have no estimates.

    Examples
    --------
    >>> rain = {"north": [1, 2, 4, None], "south": [3, 1, 5]}
    >>> fit_each("gamma", rain)[["nobs", "missing", "converged"]]
           nobs  missing  converged
    north   3.0        1       True
    south   3.0        0       True
    """
    (spec, implied), zero_mass = look_up(family, method), read_flag("zero_mass", zero_mass)
    batch, fixed = Batch.read("x", x), merge_fixed(fixed, implied)
    _check_settings(spec, fixed, zero_mass, censored is not None and upper is not None)
    given = {"censored": censored, "weights": weights, "upper": upper, "entry": entry}
    others = {name: batch.beside(name, data) for name, data in given.items() if data is not None}
    errors: dict[int, str] = {}
    blocks = list(batch.blocks(errors))
    batch.warn_if_suspicious(blocks)

    fits = _Results(spec, fixed, zero_mass, len(batch.labels))
    fits.status[list(errors)] = list(errors.values())
    groups = []
    for block in blocks:
        if spec.module in (stats.gamma, stats.meangamma) and not (others or fixed):
            fits.add_gammas(block)
        rest = block.positions[~fits.converged[block.positions]]
        size = max(_VALUES // max(block.values.shape[1], 1), 1)
        groups += [rest[start : start + size] for start in range(0, len(rest), size)]
    for positions in with_progress(groups, "the series", "batch"):
        fits.add({i: _columns_of(i, batch, others) for i in positions.tolist()})
    return fits.table(batch.labels)


def _columns_of(i: int, batch: Batch, others: dict[str, Callable[[int], Any]]) -> SampleColumns:
    """One series' arguments. If they do not match one another, the whole call raises."""
    try:
        return SampleColumns.read(batch.column(i), **{n: column(i) for n, column in others.items()})
    except ValueError as error:
        raise ValueError(f"in series {batch.labels[[i]].tolist()[0]!r}, {error}") from None


@dataclass
class _Results:
    """The table of results, as it is filled in."""

    family: ColumnFamily
    fixed: Fixed
    zero_mass: bool
    count: int

    def __post_init__(self) -> None:
        zeros = [ZERO_MASS] if self.zero_mass else []
        self.names = [*self.family.names, *zeros, "log_likelihood"]
        self.estimates = np.full((self.count, len(self.names)), np.nan)
        self.nobs, self.missing = np.zeros(self.count), np.zeros(self.count, int)
        self.converged, self.status = np.zeros(self.count, bool), np.empty(self.count, object)

    def add_gammas(self, block: Block) -> None:
        """Fit the series for which the mean and the mean log are sufficient."""
        by_mean = self.family.module is stats.meangamma
        is_done, rows, nobs = _fit_gammas(block.values, self.zero_mass, by_mean)
        done = block.positions[is_done]
        self.estimates[done], self.converged[done] = rows, True
        self.nobs[done], self.missing[done] = nobs, block.lengths[is_done] - nobs
        self.status[done] = Status.CONVERGED.message

    def add(self, series: dict[int, SampleColumns]) -> None:
        """Fit these series in one batch."""
        problems, needs_distinct_values = {}, self.family.needs_distinct_values(self.fixed)
        for i, columns in series.items():
            missing = columns.missing
            self.nobs[i], self.missing[i] = columns.weights.values[~missing].sum(), missing.sum()
            try:
                columns = columns.without_missing().without_residues(self.family.support)
                sample = columns.times(self.family.support, self.zero_mass, needs_distinct_values)
                problems[i] = self.family.parts(sample, self.fixed, self.zero_mass)
            except ValueError as error:
                self.status[i] = str(error)
        for i, row, converged, message in _search(self.family, problems):
            self.converged[i], self.status[i] = converged, message
            if converged:
                self.estimates[i] = row

    def table(self, labels: pd.Index) -> pd.DataFrame:
        """The results, with a warning if any series has none."""
        if len(failed := np.flatnonzero(~self.converged)):
            warn_at_caller(
                f"{len(failed)} of {self.count} series have no estimates, and NaN in their place; "
                f"the column 'status' says why. For {labels[failed[:1]].tolist()[0]!r}: "
                + self.status[failed[0]],
                ConvergenceWarning,
            )
        rest = {name: getattr(self, name) for name in ("nobs", "missing", "converged", "status")}
        return pd.DataFrame(dict(zip(self.names, self.estimates.T, strict=True)) | rest, labels)


def _check_settings(family: ColumnFamily, fixed: Fixed, zero_mass: bool, has_both: bool) -> None:
    """Raise for settings that would fail in every series, by trying them on a dummy series."""
    x = np.arange(1.0, 4) / (1 if family.support == "count" else 4)
    censored, upper = (0 * x, x) if has_both else (None, None)
    SampleColumns.read(x, censored, upper=upper).times(family.support, zero_mass)
    extra = (ZERO_MASS,) if zero_mass else ()
    read_fixed(fixed, family.names + extra, family.positive + extra, family.name)


@np.errstate(all="ignore")
def _search(
    family: ColumnFamily, problems: dict[int, ProblemParts]
) -> Iterator[tuple[int, Floats, bool, str]]:
    """Each series' position, estimates and log-likelihood, convergence flag and message."""
    if not problems:
        return
    optima = family.search([parts.positive for parts in problems.values()], None)
    for (i, parts), positive in zip(problems.items(), optima, strict=True):
        whole, optimum = parts.whole(), parts.optimum(positive)
        params = np.array(whole.likelihood.transform.linearize(optimum.theta)[0])
        params[whole.subspace.fixed] = whole.subspace.values
        row = np.append(params, whole.likelihood.penalty(optimum.theta) - optimum.loss)
        underflows = (params == 0) & whole.subspace.positive & ~np.isin(whole.names, whole.fixed)
        if optimum.converged and (underflows | ~np.isfinite(params)).any():
            yield i, row, False, overflow_message(family)
        else:
            message = describe(family, parts, positive).removesuffix(TRY_POSTERIOR)
            yield i, row, optimum.converged, message


@np.errstate(all="ignore")
def _fit_gammas(x: Floats, zero_mass: bool, by_mean: bool) -> tuple[Any, Floats, Any]:
    """Which rows of x were fitted; their estimates and log-likelihoods; and their sizes.

    The mean is the sample's, and the shape depends on the values only through their mean deviance.
    A series with an invalid value, a rounding residue or no variation is left to `_search`.
    """
    is_positive = x >= np.finfo(float).tiny
    count, zeros = is_positive.sum(axis=1), (x == 0).sum(axis=1)
    mean = x.sum(axis=1, where=is_positive) / count
    ratio = np.divide(x, mean[:, None], np.ones_like(x), where=is_positive)
    logs = np.log(ratio)
    ratio -= 1
    deviance = np.subtract(ratio, logs, ratio).sum(axis=1) / count
    is_regular = count + zeros * zero_mass + np.isnan(x).sum(axis=1) == x.shape[1]
    is_regular &= (deviance > 1e-20) & (deviance < np.inf)
    is_regular &= logs.min(axis=1, initial=0) - logs.max(axis=1, initial=0) > np.log(RESIDUE)
    count, zeros, mean, deviance = (column[is_regular] for column in (count, zeros, mean, deviance))

    def expand(theta: Floats, rows: Indices) -> Quadratic:
        value, gradient, hessian = gamma_log_density(theta[:, 0], deviance[rows])
        return quadratic(
            theta, Derivatives(-value, -gradient[:, None], -hessian[:, None, None]), _EPS
        )

    ends = newton_each(expand, -_starting_log_shapes(deviance)[:, None] / 2, _EPS)
    shape = np.exp(-2 * ends.theta[:, 0])
    total = -count * (ends.loss + np.log(mean)) - logs.sum(axis=1)[is_regular]
    zero_fraction = zeros / (count + zeros)
    total += count * np.log1p(-zero_fraction) + zeros * np.log(np.where(zeros, zero_fraction, 1))
    zero_column = [zero_fraction] if zero_mass else []
    table = np.column_stack([shape, mean if by_mean else shape / mean, *zero_column, total])
    is_regular[is_regular] = ends.converged
    return is_regular, table[ends.converged], (count + zeros)[ends.converged]


def _starting_log_shapes(deviance: Floats) -> Floats:
    """Minka's approximation, corrected by interpolation so that most series need no step."""
    rough = np.log(gamma_shape(deviance))
    exact = np.linspace(rough.min(initial=0) - 0.1, rough.max(initial=0) + 0.1, 1024)
    at = np.log(gamma_shape(kernels.log_peak(np.exp(exact))[1]))
    return rough + np.interp(rough, at, exact - at)
