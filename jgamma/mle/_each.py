"""One family fitted to each of many series."""

from dataclasses import dataclass, replace
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
import scipy

from jgamma._data import (
    RESIDUE,
    Batch,
    Block,
    Column,
    Response,
    SampleColumns,
    check_spread,
    read_flag,
    warn_at_caller,
)
from jgamma._inference import TRY_POSTERIOR, ConvergenceWarning, Fixed, with_progress
from jgamma._numerics.arrays import Floats
from jgamma._optimize import Indices, Optimum, Status
from jgamma.mle._batch import check_each, failures, search_each
from jgamma.mle._families import look_up
from jgamma.mle._family import ZERO_MASS, ColumnFamily, without_zeros, zero_counts
from jgamma.mle._fit import describe, merge_fixed, overflow_message
from jgamma.mle._matching import Matcher, outcome
from jgamma.mle._sufficient import fit_by_means

# A batch of series holds about this many values.
_VALUES = 2**17
_ALL_MISSING = "x is missing in every row; there is nothing to fit"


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
    batch, values = Batch.read("x", x), spec.read_fixed(merge_fixed(fixed, implied), zero_mass)
    _check_settings(spec, values, zero_mass, censored is not None and upper is not None)
    given = {"censored": censored, "weights": weights, "upper": upper, "entry": entry}
    others = {name: batch.beside(name, data) for name, data in given.items() if data is not None}
    errors: dict[int, str] = {}
    blocks = list(batch.blocks(errors))
    batch.warn_if_suspicious(blocks)

    fits = _Results(spec, values, zero_mass, batch, others)
    fits.status[list(errors)] = list(errors.values())
    parts = [
        Block(*(field[start : start + size] for field in block))
        for block in blocks
        for size in [max(_VALUES // max(block.values.shape[1], 1), 1)]
        for start in range(0, len(block.positions), size)
    ]
    for part in with_progress(parts, "the series", "batch"):
        fits.add(part)
    return fits.table(batch.labels)


@dataclass
class _Results:
    """The table of results, as it is filled in."""

    family: ColumnFamily
    fixed: dict[str, float]
    zero_mass: bool
    x: Batch
    others: dict[str, Batch]

    def __post_init__(self) -> None:
        zeros, self.count = [ZERO_MASS] if self.zero_mass else [], len(self.x.labels)
        self.own_fixed = {name: x for name, x in self.fixed.items() if name != ZERO_MASS}
        self.names = [*self.family.names, *zeros, "log_likelihood"]
        self.estimates = np.full((self.count, len(self.names)), np.nan)
        self.nobs, self.missing = np.zeros(self.count), np.zeros(self.count, int)
        self.converged = np.zeros(self.count, bool)
        self.status = np.full(self.count, None, object)

    @np.errstate(all="ignore")
    def add(self, block: Block) -> None:
        """Fit these series."""
        if not (self.others or self.family.is_matched) and (
            found := fit_by_means(self.family, block.values, self.own_fixed, self.zero_mass)
        ):
            is_done, params, total, counts = found
            done = block.positions[is_done]
            self.nobs[done] = sum(counts)
            self.missing[done] = block.lengths[is_done] - sum(counts)
            self._record(done, params, total, counts)
            block = Block(*(field[~is_done] for field in block))
        if len(block.positions) and (read := self._read(block)):
            self._search(*read)

    def _search(self, positions: Indices, batch: Response) -> None:
        positive = without_zeros(batch, self.zero_mass)
        params, total, ends = search_each(self.family, positive, self.own_fixed)
        is_positive = np.isin(self.family.names, self.family.positive)[:, None]
        is_finite = (np.isfinite(params) & ~(is_positive & (params == 0))).all(axis=0)
        found, counts = ends.converged & is_finite, np.array(zero_counts(batch))
        self._record(positions[found], params[:, found], total[found], counts[:, found])
        self.status[positions[ends.converged & ~is_finite]] = overflow_message(self.family)
        for i in np.flatnonzero(~ends.converged | (is_finite & (ends.shortfall >= 1e-3))):
            end = Optimum(*(field[i] for field in ends))._replace(status=Status(ends.status[i]))
            message = describe(self.family, batch.take(i), end)
            self.status[positions[i]] = message.removesuffix(TRY_POSTERIOR)

    def _record(self, positions: Indices, params: Floats, total: Floats, counts: Any) -> None:
        """Enter the positive parts' estimates, and add any mass at zero from the `zero_counts`."""
        if self.zero_mass:
            zeros, rest = counts
            mass = np.full(len(zeros), self.fixed.get(ZERO_MASS, zeros / (zeros + rest)))
            total = total + scipy.special.xlogy(zeros, mass) + scipy.special.xlog1py(rest, -mass)
            params = np.vstack([params, mass])
        self.estimates[positions, :-1], self.estimates[positions, -1] = params.T, total
        self.converged[positions], self.status[positions] = True, Status.CONVERGED.message
        if self.family.is_matched:
            self.status[positions] = outcome(self.family.method, total)

    def _read(self, block: Block) -> tuple[Indices, Response] | None:
        """The series that can be fitted, and their values. The others get their status."""
        positions, tables = block.positions, self._tables(block)
        width, weights = block.values.shape[1], tables["weights"]
        is_missing = np.isnan(tables["x"]) & np.isnan(tables.get("upper", np.nan))
        self.nobs[positions] = weights.sum(axis=1, where=~is_missing)
        self.missing[positions] = is_missing.sum(axis=1) - (width - block.lengths)
        self.status[positions[is_missing.all(axis=1)]] = np.where(
            block.lengths[is_missing.all(axis=1)],
            _ALL_MISSING,
            "x is empty; there is nothing to fit",
        )
        if is_missing.any():  # such a row takes another's values, so that errors keep their rows
            rows = np.where(is_missing, is_missing.argmin(axis=1, keepdims=True), np.arange(width))
            tables = {name: np.take_along_axis(x, rows, axis=1) for name, x in tables.items()}
            tables["weights"] = np.where(is_missing, 0, weights)
        sizes, support = np.abs(tables["x"]), self.family.support
        may_have_residues = (sizes > 0) & (sizes < RESIDUE * sizes.max(axis=1, initial=0)[:, None])
        samples: list[Response] = []

        def columns(which: Indices) -> SampleColumns:
            """These series end to end. One alone has the labels of its rows."""
            flat: dict[str, Any] = dict.fromkeys(SampleColumns._fields)
            if len(which) > 1:
                flat |= {name: Column(name, x[which].ravel(), None) for name, x in tables.items()}
                return SampleColumns(**flat)
            own = self._columns(positions[which[0]])._asdict()
            rows = which[0], slice(block.lengths[which[0]])
            return SampleColumns(
                **flat | {n: replace(own[n], values=x[rows]) for n, x in tables.items()}
            )

        def check(which: Indices) -> None:
            bounds = columns(which).bounds(support, self.zero_mass)
            samples[:] = [Response(*(x.reshape(len(which), -1) for x in bounds))]
            check_spread(samples[0], support, self.family.needs_distinct_values(self.own_fixed))
            check_each(self.family, without_zeros(samples[0], self.zero_mass), self.own_fixed)

        for i in np.flatnonzero(may_have_residues.any(axis=1)):
            cleaned = columns(np.array([i])).without_residues(support)._asdict()
            for name in {"x", "upper"} & tables.keys():
                tables[name][i, : block.lengths[i]] = cleaned[name].values
        if not len(valid := np.flatnonzero(~is_missing.all(axis=1))):
            return None
        if errors := failures(valid, check):
            self.status[positions[list(errors)]] = list(errors.values())
            if not len(valid := np.setdiff1d(valid, list(errors))):
                return None
            check(valid)
        return positions[valid], samples[0]

    def _tables(self, block: Block) -> dict[str, Floats]:
        """Each argument as numbers, with a row for each series."""
        tables = {name: np.ones(block.values.shape) for name in ("weights", *self.others)}
        positions = block.positions.tolist()
        if all(each.numbers is not None for each in (self.x, *self.others.values())):
            self._columns(positions[0])  # all the series of a table have the same rows
            for name, other in self.others.items():
                tables[name][:] = other.numbers[positions]  # type: ignore[index]
        elif self.others:
            for row, i in enumerate(positions):
                columns = self._columns(i)._asdict()
                for name in self.others:
                    tables[name][row, : block.lengths[row]] = columns[name].values
                    tables[name][row, block.lengths[row] :] = np.nan
        return tables | {"x": block.values.copy()}

    def _columns(self, i: int) -> SampleColumns:
        """One series' arguments. If they do not match one another, the whole call raises."""
        try:
            others = {name: other.column(i) for name, other in self.others.items()}
            return SampleColumns.read(self.x.column(i), **others)
        except ValueError as error:
            raise ValueError(f"in series {self.x.labels[[i]].tolist()[0]!r}, {error}") from None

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


def _check_settings(
    family: ColumnFamily, fixed: dict[str, float], zero_mass: bool, has_both: bool
) -> None:
    """Raise for settings that would fail in every series, by trying them on a dummy series."""
    x = np.arange(1.0, 4) / (1 if family.support == "count" else 4)
    censored, upper = (0 * x, x) if has_both else (None, None)
    SampleColumns.read(x, censored, upper=upper).times(family.support, zero_mass)
    if family.is_matched:
        Matcher.of(family, fixed)
    family.start(Response(x, x, np.full(3, -np.inf), np.ones(3)), {}, near=fixed)
