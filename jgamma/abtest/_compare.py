"""From an experiment's rows to its report."""

import warnings
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jgamma._data import read_number, warn_of_data
from jgamma._numerics.arrays import Floats, check_choice
from jgamma.abtest._arm import KINDS, AnyArm
from jgamma.abtest._best import DIRECTIONS
from jgamma.abtest._dispersion import Dispersion
from jgamma.abtest._figures import figures
from jgamma.abtest._history import history
from jgamma.abtest._inputs import FOR_AMOUNTS, JEFFREYS, Rows, is_whole, read_prior, read_rows
from jgamma.abtest._interval import METHODS
from jgamma.abtest._report import OverdispersionWarning, Report

# The default threshold, as a share of the rate.
_TOLERABLE_LOSS = 0.01
# Below this shape a posterior spans hundreds of orders of magnitude.
_VAGUE_SHAPE = 0.05
# From this rate of conversion, a Poisson's intervals are a twentieth too wide.
_COMMON = 0.1


class _Default(int):
    """A number that can be told from the same one given by the caller."""


_POISSON = _Default(1)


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
    prior: AnyArm | None = None,
    dispersion: float = _POISSON,
    kind: str = "rate",
    time: Hashable = None,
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
    prior : Arm or BetaArm, optional
        For every arm, in the data's own units. The default is Jeffreys's: ``Arm(0.5, 0)``, or for
        conversions ``BetaArm(0.5, 0.5)``.
    dispersion : float
        The counts' variance over a Poisson's, or a binomial's. Events and exposure are divided by
        it. Unless it is given, even as 1, events that are not whole numbers get no decision.
    kind : {"rate", "conversion"}
        With "conversion", `exposure` counts trials, each of which has at most one event.
    time : str, optional
        The column of each row's date or number, from which to fill the report's `history`.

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
    assumes_counts = dispersion is _POISSON
    dispersion, prior = read_number("dispersion", dispersion, above=0), read_prior(prior, kind)
    rows = read_rows(data, kind, arm, events, exposure, time)
    baseline = None if control is None else rows.position(control)
    totals = {"events": rows.by_arm(rows.events), "exposure": rows.by_arm(rows.exposure)}
    # A gamma can be put in the units of the report, but a beta is always that of a chance.
    scale = per if kind == "conversion" else 1

    def update(events: Floats, exposure: Floats) -> Floats:
        seen = [events, np.maximum(exposure - events, 0) if kind == "conversion" else exposure]
        first, second = (np.add(x, y / dispersion) for x, y in zip(prior, seen, strict=True))
        return np.array([first, second * scale / per])

    shape, second = params = update(*totals.values())
    rate = (shape + second) / per if kind == "conversion" else second
    if (rate == 0).any():
        raise ValueError(
            f"arm {rows.labels.tolist()[np.argmin(rate)]!r} has no exposure, so nothing is known "
            "of its rate; drop it, or give a prior with a positive rate"
        )
    has_defaults = threshold is None and prior == JEFFREYS[kind]
    if threshold is None:
        # An arm that is far behind must not loosen the choice among the others.
        typical = (shape / rate).min() if better == "lower" else shape.sum() / rate.sum()
        threshold = _TOLERABLE_LOSS * typical
    threshold = read_number("threshold", threshold, above=0)

    columns = {**totals, "rate": shape / rate}
    columns |= figures(kind, params, baseline, better, level, method)
    for name in "rate_lower", "rate_upper", "expected_loss":
        columns[name] = scale * columns[name]
    are_amounts = assumes_counts and bool(rows.fractions)
    report = Report(
        table=pd.DataFrame(columns, rows.labels),
        posterior=KINDS[kind](*params),
        unit=_unit("events" if events is None else str(events), per, exposure),
        better=better,
        control=None if baseline is None else rows.labels.tolist()[baseline],
        threshold=threshold,
        level=level,
        warnings=(
            *(_warn_of_fractions(rows) if are_amounts else ()),
            *_check_dispersion(rows, kind, dispersion),
            *_check_prior(rows.labels[shape < _VAGUE_SHAPE]),
            *(_check_not_conversions(rows) if kind == "rate" and events is not None else ()),
        ),
        per=per,
        history=history(rows, kind, update, better, scale),
        _withheld=are_amounts,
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


def _warn_of_fractions(rows: Rows) -> tuple[str, ...]:
    message = f"{rows.fractions}. To take it for a count all the same, give dispersion=1"
    warn_of_data(message)
    return (message,)


def _check_dispersion(rows: Rows, kind: str, assumed: float) -> tuple[str, ...]:
    found = Dispersion.of(rows, kind)
    if not found.exceeds(assumed):
        return ()
    model = "binomial" if kind == "conversion" else "Poisson"
    message = (
        f"The counts are overdispersed: they vary {found.ratio:.3g} times as much as {model} "
        "counts, so the intervals are too narrow and the chances too sure. "
        f"Pass dispersion={found.ratio:.3g} to allow for it. If they are amounts, such as revenue, "
        f"use {FOR_AMOUNTS}."
    )
    warnings.warn(message, OverdispersionWarning, stacklevel=3)
    return (message,)


def _check_not_conversions(rows: Rows) -> tuple[str, ...]:
    """A pointer to the other kind. It errs on the side of caution, so it is only in the report."""
    events, exposure = rows.events, rows.exposure
    could_be = (events <= exposure).all() and is_whole(exposure).all() and not rows.fractions
    are_waits = events.max() <= 1 < exposure.max()
    rate = events.sum() / max(exposure.sum(), 1)
    if not could_be or are_waits or rate < _COMMON:
        return ()
    return (
        f"These look like conversions, at a rate of {rate:.0%}, where a Poisson's intervals are "
        'too wide. If each trial has at most one event, pass kind="conversion".',
    )


def _check_prior(vague: pd.Index) -> tuple[str, ...]:
    return tuple(
        f"Arm {label!r} has no events and the prior's shape is tiny, so the prior dictates every "
        "figure that involves it. Leave out prior=, or give one with a shape of 0.5 or more."
        for label in vague.tolist()
    )
