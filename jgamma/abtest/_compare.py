"""From an experiment's rows to its report."""

import warnings
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jgamma._data import read_number, warn_of_data
from jgamma._numerics.arrays import check_choice
from jgamma.abtest._arm import Arm
from jgamma.abtest._best import DIRECTIONS
from jgamma.abtest._dispersion import Dispersion
from jgamma.abtest._figures import figures
from jgamma.abtest._inputs import JEFFREYS, Rows, read_prior, read_rows
from jgamma.abtest._interval import METHODS
from jgamma.abtest._report import OverdispersionWarning, Report

# The default threshold, as a share of the rate.
_TOLERABLE_LOSS = 0.01
# Below this shape a posterior spans hundreds of orders of magnitude.
_VAGUE_SHAPE = 0.05


def compare(
    data: Any,
    arm: Hashable,
    events: Hashable = None,
    exposure: Hashable = None,
    better: str = "higher",
    *,
    control: Hashable = None,
    threshold: float | None = None,
    per: float = 1,
    level: float = 0.95,
    method: str = "equal-tailed",
    prior: Arm | None = None,
    dispersion: float = 1,
) -> Report:
    """A report on the rates of events in the arms of one experiment.

    Parameters
    ----------
    data : DataFrame or dict of columns
        From pandas, polars, pyarrow or xarray, or records. Rows may be units, or sums over any
        groups of them. A named index counts as a column.
    arm : str
        The column of the arms' labels.
    events : str, optional
        The column of counts. For waiting times it is 1 if the wait ended and 0 if it was censored;
        leave it out if every wait ended.
    exposure : str, optional
        The column of time, visits or the like; for waiting times, the time waited. Leave it out if
        each row is one unit.
    better : {"higher", "lower"}
        Which rate of events is better. A higher rate means shorter waits.
    control : optional
        The label of the arm over which to report lifts.
    threshold : float, optional
        The largest expected loss to accept, in the units of the reported rates. The default is 1%
        of the rate over all arms, or of the lowest rate if lower is better.
    per : float
        Report rates, and read `threshold`, as events for this much exposure.
    level : float
        The probability inside each credible interval.
    method : {"equal-tailed", "hdi"}
        The kind of interval.
    prior : Arm, optional
        For every arm, in the data's own units. The default is Jeffreys's, ``Arm(0.5, 0)``.
    dispersion : float
        The counts' variance over a Poisson's. Events and exposure are divided by it.

    Warns
    -----
    DataWarning
        If labels nearly match, counts are not whole, or there are no events to tell arms apart.
    OverdispersionWarning
        If the rows' counts vary clearly more than `dispersion` allows.

    Examples
    --------
    >>> data = {"page": ["old", "new"], "clicks": [200, 260], "views": [10_000, 10_000]}
    >>> report = compare(data, arm="page", events="clicks", exposure="views", control="old")
    >>> print(report.best, report.decided, f"{report.table.loc['new', 'lift']:.1%}")
    new True 30.0%
    """
    check_choice("better", better, DIRECTIONS)
    check_choice("method", method, METHODS)
    level, per = read_number("level", level, above=0, below=1), read_number("per", per, above=0)
    dispersion, prior = read_number("dispersion", dispersion, above=0), read_prior(prior)
    rows = read_rows(data, arm, events, exposure)
    baseline = None if control is None else rows.position(control)
    totals = {"events": rows.by_arm(rows.events), "exposure": rows.by_arm(rows.exposure)}
    shape = np.add(prior.shape, totals["events"] / dispersion)
    rate = np.add(prior.rate, totals["exposure"] / dispersion) / per
    if (rate == 0).any():
        raise ValueError(
            f"arm {rows.labels.tolist()[np.argmin(rate)]!r} has no exposure, so nothing is known "
            "of its rate; drop it, or give a prior with a positive rate"
        )
    has_defaults = threshold is None and prior == JEFFREYS
    if threshold is None:
        # An arm that is far behind must not loosen the choice among the others.
        typical = (shape / rate).min() if better == "lower" else shape.sum() / rate.sum()
        threshold = _TOLERABLE_LOSS * typical
    threshold = read_number("threshold", threshold, above=0)

    columns = {**totals, "rate": shape / rate}
    columns |= figures(shape, rate, baseline, better, level, method)
    report = Report(
        table=pd.DataFrame(columns, rows.labels),
        posterior=Arm(shape, rate),
        unit=_unit("events" if events is None else str(events), per, exposure),
        better=better,
        control=None if baseline is None else rows.labels.tolist()[baseline],
        threshold=threshold,
        level=level,
        warnings=_check_dispersion(rows, dispersion)
        + _check_prior(rows.labels[shape < _VAGUE_SHAPE]),
    )
    return report if rows.events.any() else _without_events(report, events, has_defaults)


def _without_events(report: Report, events: Hashable, has_defaults: bool) -> Report:
    """The report with a caution, unless it would make a decision that nothing supports."""
    message = (
        f"No arm has any events: column {events!r} is 0 in every row, so only the prior and the "
        "exposures tell the arms apart. Check that column, or wait for some events."
    )
    if report.decided and has_defaults:
        raise ValueError(message)
    if report.decided or report.table["exposure"].nunique() > 1:
        warn_of_data(message)
    return replace(report, warnings=(*report.warnings, message))


def _unit(events: str, per: float, exposure: Hashable) -> str:
    if per == 1:
        return f"{events} per {'row' if exposure is None else f'unit of {exposure}'}"
    return f"{events} per {per:,.12g} {'rows' if exposure is None else exposure}"


def _check_dispersion(rows: Rows, assumed: float) -> tuple[str, ...]:
    found = Dispersion.of(rows)
    if not found.exceeds(assumed):
        return ()
    message = (
        f"The counts are overdispersed: they vary {found.ratio:.3g} times as much as Poisson "
        "counts, so the intervals are too narrow and the chances too sure. "
        f"Pass dispersion={found.ratio:.3g} to allow for it."
    )
    warnings.warn(message, OverdispersionWarning, stacklevel=3)
    return (message,)


def _check_prior(vague: pd.Index) -> tuple[str, ...]:
    return tuple(
        f"Arm {label!r} has no events and the prior's shape is tiny, so the prior dictates every "
        "figure that involves it. Leave out prior=, or give one with a shape of 0.5 or more."
        for label in vague.tolist()
    )
