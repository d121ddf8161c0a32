"""One family fitted to each of many series."""

from collections.abc import Iterator, Mapping
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jgamma import stats
from jgamma._data import Column, Times, as_frame, find_codes, is_table, read_sample, warn_of_data
from jgamma._inference import TRY_POSTERIOR, Fixed, read_fixed, with_progress
from jgamma._numerics.arrays import Floats
from jgamma._optimize import Derivatives, Quadratic, Rows, Status, newton_each, quadratic
from jgamma._regression import Parts, gamma_in_log_sigma, gamma_shape, kernels
from jgamma.mle._families import look_up
from jgamma.mle._family import ZERO_MASS, Family
from jgamma.mle._fit import describe, overflow_message, with_held

# A batch of series holds about this many values.
_VALUES = 2**17
_EPS = float(np.finfo(float).eps)


class _Series(NamedTuple):
    """A row of values for each series, its label, and by position why any could not be read."""

    values: Floats
    labels: pd.Index
    errors: dict[int, str]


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
    are skipped, `converged`, and a `status` in words. A series that cannot be fitted has NaN for
    its parameters and the cause as its status, and raises nothing.

    Parameters
    ----------
    family, fixed, method, zero_mass
        As for `fit`.
    x : data frame, dict of columns or 2-D array
        A column for each series.
    censored, weights, upper, entry : optional
        As for `fit`: each of the shape of x, or one column for all the series.

    Examples
    --------
    >>> rain = {"north": [1, 2, 4, None], "south": [3, 3, 3, 3]}
    >>> fit_each("gamma", rain)[["missing", "converged"]]
           missing  converged
    north        1       True
    south        0      False
    """
    (known, held), series = look_up(family, method), _read("x", x)
    fixed, names = with_held(fixed, held), known.names + (ZERO_MASS,) * bool(zero_mass)
    _check_settings(known, fixed, zero_mass, censored is not None and upper is not None)
    given = {"censored": censored, "weights": weights, "upper": upper, "entry": entry}
    others = {
        name: _read_like(name, data, series) for name, data in given.items() if data is not None
    }
    missing = np.isnan(series.values)
    if upper is not None:
        missing &= np.isnan(others["upper"])
    _question(series)

    count = len(series.labels)
    found, status = np.full((count, len(names) + 1), np.nan), np.empty(count, object)
    converged = np.zeros(count, bool)
    status[list(series.errors)] = list(series.errors.values())
    if known.module in (stats.gamma, stats.meangamma) and not (others or fixed):
        converged, rows = _gammas(series.values, zero_mass, by_mean=known.module is stats.meangamma)
        found[converged], status[converged] = rows, Status.CONVERGED.message
    rest = np.setdiff1d(np.flatnonzero(~converged), list(series.errors)).astype(int)
    batches = np.array_split(
        rest, min(1 + len(rest) * missing.shape[1] // _VALUES, max(len(rest), 1))
    )
    for batch in with_progress(batches, "the series", "batch"):
        problems = {}
        for i in batch:
            columns = {"censored": None, "weights": None} | {n: c[i] for n, c in others.items()}
            try:
                sample = _sample(series.values[i], missing[i], known, zero_mass, columns)
                problems[i] = known.parts(sample, fixed, zero_mass)
            except ValueError as error:
                status[i] = str(error)
        for i, row, has_converged, message in _search(known, problems):
            found[i], converged[i], status[i] = row, has_converged, message
    weights = np.broadcast_to(others.get("weights", 1.0), missing.shape)
    counts = {"nobs": weights.sum(axis=1, where=~missing), "missing": missing.sum(axis=1)}
    table = dict(zip([*names, "log_likelihood"], found.T, strict=True)) | counts
    return pd.DataFrame(table | {"converged": converged, "status": status}, series.labels)


def _check_settings(family: Family, fixed: Fixed, zero_mass: bool, has_both: bool) -> None:
    """Raise for what would fail in every series, by setting up the fit of a harmless one."""
    x = np.arange(1.0, 4) / (1 if family.support == "count" else 4)
    censored, upper = (0 * x, x) if has_both else (None, None)
    read_sample(x, censored, None, family.support, upper, None, zero_mass)
    extra = (ZERO_MASS,) * bool(zero_mass)
    read_fixed(fixed, family.names + extra, family.positive + extra, family.name)


def _sample(
    x: Floats, missing: np.ndarray, family: Family, zero_mass: bool, columns: dict[str, Any]
) -> Times:
    """One series. A missing row is a copy of another with no weight, so rows keep their numbers."""
    if missing.all():
        raise ValueError("x is missing in every row; there is nothing to fit")
    rows = np.where(missing, missing.argmin(), np.arange(len(x)))
    taken = {name: None if column is None else column[rows] for name, column in columns.items()}
    taken["weights"] = np.where(missing, 0, 1 if taken["weights"] is None else taken["weights"])
    return read_sample(
        x[rows], support=family.support, zero_mass=zero_mass, question=False, **taken
    )


@np.errstate(all="ignore")
def _search(family: Family, problems: dict[int, Parts]) -> Iterator[tuple[int, Floats, bool, str]]:
    """Each series' position, its estimates and log-likelihood, whether it converged, and how."""
    if not problems:
        return
    optima = family.search([parts.positive for parts in problems.values()], None)
    for (i, parts), positive in zip(problems.items(), optima, strict=True):
        whole, optimum = parts.whole(), parts.optimum(positive)
        params = np.array(whole.likelihood.transform.linearize(optimum.z)[0])
        params[whole.subspace.held] = whole.subspace.values
        row = np.append(params, whole.likelihood.penalty(optimum.z) - optimum.loss)
        underflows = (params == 0) & whole.subspace.positive & ~np.isin(whole.names, whole.fixed)
        if optimum.converged and (underflows | ~np.isfinite(params)).any():
            yield i, row, False, overflow_message(family)
        else:
            message = describe(family, parts, positive).removesuffix(TRY_POSTERIOR)
            yield i, row, optimum.converged, message


@np.errstate(all="ignore")
def _gammas(x: Floats, zero_mass: bool, by_mean: bool) -> tuple[np.ndarray, Floats]:
    """Which series are plain enough for this, and their estimates and log-likelihoods.

    The mean is the sample's, and the shape depends on the values only through their mean deviance.
    """
    is_positive = x >= np.finfo(float).tiny
    count, zeros = is_positive.sum(axis=1), (x == 0).sum(axis=1)
    mean = x.sum(axis=1, where=is_positive) / count
    ratio = np.divide(x, mean[:, None], np.ones_like(x), where=is_positive)
    logs = np.log(ratio)
    ratio -= 1
    deviance = np.subtract(ratio, logs, ratio).sum(axis=1) / count
    is_plain = count + zeros * zero_mass + np.isnan(x).sum(axis=1) == x.shape[1]
    is_plain &= (deviance > 1e-20) & (deviance < np.inf)
    count, zeros, mean, deviance = (column[is_plain] for column in (count, zeros, mean, deviance))

    def expand(z: Floats, rows: Rows) -> Quadratic:
        value, slope, bend = gamma_in_log_sigma(z[:, 0], deviance[rows])
        return quadratic(z, Derivatives(-value, -slope[:, None], -bend[:, None, None]), _EPS)

    ends = newton_each(expand, -_log_shapes(deviance)[:, None] / 2, _EPS)
    shape = np.exp(-2 * ends.z[:, 0])
    total = -count * (ends.loss + np.log(mean)) - logs.sum(axis=1)[is_plain]
    share = zeros / (count + zeros)
    total += count * np.log1p(-share) + zeros * np.log(np.where(zeros, share, 1))
    table = np.column_stack([shape, mean if by_mean else shape / mean, *[share] * zero_mass, total])
    is_plain[is_plain] = ends.converged
    return is_plain, table[ends.converged]


def _log_shapes(deviance: Floats) -> Floats:
    """Starts so near that most need no step: Minka's, corrected from a table of exact pairs."""
    rough = np.log(gamma_shape(deviance))
    exact = np.linspace(rough.min(initial=0) - 0.1, rough.max(initial=0) + 0.1, 1024)
    at = np.log(gamma_shape(kernels.log_peak(np.exp(exact))[1]))
    return rough + np.interp(rough, at, exact - at)


def _read(name: str, data: Any) -> _Series:
    """The series in a table, a mapping of columns of any lengths, or an array."""
    if is_table(data) and not isinstance(data, Mapping):
        data = as_frame(name, data)
    elif not isinstance(data, Mapping):
        array = (
            data.filled(np.nan) if np.ma.isMaskedArray(data) and data.dtype.kind == "f" else data
        )
        try:
            rank = np.ndim(array)
        except ValueError:
            raise ValueError(
                f"{name} is ragged; give a dict with a column for each series"
            ) from None
        if rank != 2:
            raise ValueError(
                f"{name} must have two axes, with a column for each series, but has {rank}; use "
                f"mle.fit for one series, and {name}.reshape(len({name}), -1) for a grid"
            )
        if isinstance(array, np.ndarray) and array.dtype.kind == "f":
            return _Series(np.asarray(array.T, float), pd.RangeIndex(array.shape[1]), {})
        data = data.to_pandas() if hasattr(data, "dims") else pd.DataFrame(array, copy=False)
    if isinstance(data, pd.DataFrame):
        if all(kind.kind in "biuf" for kind in data.dtypes.unique()):
            return _Series(data.to_numpy(float, na_value=np.nan).T, data.columns, {})
        labels, columns = data.columns, [column for _, column in data.items()]
    else:
        keys = list(data if isinstance(data, Mapping) else data.columns)
        labels, columns = pd.Index(keys), [data[key] for key in keys]
    rows, errors = [], {}
    for i, column in enumerate(columns):
        try:
            rows.append(Column.read(name, column).values)
        except ValueError as error:
            errors[i] = str(error)
            rows.append(np.zeros(0))
    values = np.full((len(rows), max(map(len, rows), default=0)), np.nan)
    for whole, row in zip(values, rows, strict=True):
        whole[: len(row)] = row
    return _Series(values, labels, errors)


def _read_like(name: str, data: Any, x: _Series) -> Floats:
    """Another argument, with the shape of x."""
    if not is_table(data) and np.ndim(data) == 1:
        values = Column.read(name, data).values[None]
    else:
        values, labels, errors = _read(name, data)
        if errors:
            raise ValueError(next(iter(errors.values())))
        if (
            not labels.equals(x.labels)
            and labels.isin(x.labels).all()
            and len(labels) == len(x.labels)
        ):
            values = values[labels.get_indexer(x.labels)]
    if values.shape not in (x.values.shape, (1, x.values.shape[1])):
        raise ValueError(
            f"{name} has the shape {values.T.shape}, but x has {x.values.T.shape}; give it that "
            "shape, or one column for all the series"
        )
    return np.broadcast_to(values, x.values.shape)


def _question(series: _Series) -> None:
    """Warn once of codes for missing values, whichever series hold them."""
    values = series.values
    codes = find_codes(values.ravel("K"), np.empty(0))
    if codes.any():
        where = np.isin(values, values.ravel("K")[codes])
        first, *others = series.labels[np.flatnonzero(where.any(axis=1))].tolist()
        warn_of_data(
            f"x is like a code for a missing value ({values[where][0]:g}) in series {first!r} and "
            f"{len(others)} more; it was taken as a measurement, so if it is a code, replace it "
            "by NaN"
        )
