"""`compare`: from an experiment's rows to its report."""

import warnings
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jgamma._data import read_number, warn_of_data
from jgamma._numerics.arrays import Floats, check_choice
from jgamma.abtest._arm import AnyArm, BetaArm
from jgamma.abtest._dispersion import ResidualSums, dispersions
from jgamma.abtest._hazard import are_waits, check_constant_hazard
from jgamma.abtest._history import history
from jgamma.abtest._inputs import ARM_TYPES, JEFFREYS, ExperimentData, read_prior, read_rows
from jgamma.abtest._interval import METHODS
from jgamma.abtest._kind import read_kind
from jgamma.abtest._many_arms import DIRECTIONS
from jgamma.abtest._report import OverdispersionWarning, Report
from jgamma.abtest._table import posterior_columns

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
    prior: AnyArm | None = None,
    dispersion: float | None = None,
    kind: str | None = None,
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
        The column of counts or amounts. For waiting times it is 1 if the wait ended and 0 if it was
        censored; leave it out if every wait ended.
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
    dispersion : float, optional
        The events' variance divided by the Poisson or binomial variance. Events and exposure are
        divided by it. By default it is estimated for each arm, but counts and waits keep 1 unless
        their rows contradict that. If it is given, the hazard of waits is not checked.
    kind : {"rate", "conversion", "amount"}, optional
        A rate is of counts or waits. With "conversion", `exposure` counts trials, each of which has
        at most one event. An amount, such as revenue, needs several rows in an arm. By default the
        kind is read from the rows and from the type of the prior.
    time : str, optional
        The column of each row's date or number, from which to fill the report's `history`.

    Raises
    ------
    ValueError
        If the events could be counts or conversions and the answer depends on which, or if some
        waits are censored and the hazard is not constant.

    Warns
    -----
    DataWarning
        If labels nearly match, or there are no events to tell arms apart.
    OverdispersionWarning
        If `dispersion` is given, and the rows vary clearly more than it allows.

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
    if dispersion is not None:
        dispersion = read_number("dispersion", dispersion, above=0)
    if kind is not None:
        check_choice("kind", kind, ARM_TYPES)
    elif isinstance(prior, BetaArm):
        kind = "conversion"
    rows = read_rows(data, kind, arm, events, exposure, time)
    control_index = None if control is None else rows.position(control)
    kind = kind or ("rate" if events is None else read_kind(rows, prior, dispersion))
    prior = read_prior(prior, kind)
    family = "conversion" if kind == "conversion" else "rate"
    # A gamma is rescaled to the report's units. A beta cannot be, so its results are scaled.
    scale = per if kind == "conversion" else 1

    # These have shape (times, arms). The report is for the last time.
    counts, sizes = map(rows.running_totals, (rows.events, rows.exposure))
    divisor = (
        _estimate_dispersions(rows, kind)
        if dispersion is None
        else np.full_like(counts, dispersion)
    )
    seen = [counts, np.maximum(sizes - counts, 0) if kind == "conversion" else sizes]
    first, second = (np.add(x, y / divisor) for x, y in zip(prior, seen, strict=True))
    over_time = np.array([first, second * scale / per])

    # For either family, the posterior mean in the report's units is shape/rate.
    shape, second = params = over_time[:, -1]
    rate = (shape + second) / per if kind == "conversion" else second
    if (rate == 0).any():
        raise ValueError(
            f"arm {rows.labels.tolist()[np.argmin(rate)]!r} has no exposure, so nothing is known "
            "of its rate; drop it, or give a prior with a positive rate"
        )
    has_defaults = threshold is None and prior == JEFFREYS[type(prior)]
    if threshold is None:
        overall = shape @ divisor[-1] / (rate @ divisor[-1])
        # An arm that is far behind must not loosen the choice among the others.
        typical = (shape / rate).min() if better == "lower" else overall
        threshold = _TOLERABLE_LOSS * typical
    threshold = read_number("threshold", threshold, above=0)

    columns = {"events": counts[-1], "exposure": sizes[-1], "rate": shape / rate}
    columns |= posterior_columns(family, params, control_index, better, level, method)
    for name in "rate_lower", "rate_upper", "expected_loss":
        columns[name] = scale * columns[name]
    report = Report(
        table=pd.DataFrame(columns, rows.labels),
        posterior=ARM_TYPES[kind](*params),
        unit=_unit("events" if events is None else str(events), per, exposure),
        better=better,
        control=None if control_index is None else rows.labels.tolist()[control_index],
        threshold=threshold,
        level=level,
        warnings=(
            *(() if dispersion is None else _check_dispersion(rows, kind, dispersion)),
            *_check_prior(rows.labels[shape < _VAGUE_SHAPE]),
        ),
        per=per,
        history=history(rows, family, over_time, better, scale),
        dispersion=pd.Series(divisor[-1], rows.labels, name="dispersion"),
        assumptions=_assumptions(rows, kind, divisor[-1], is_given=dispersion is not None),
        _of_amounts=kind == "amount",
    )
    return report if rows.events.any() else _without_events(report, events, has_defaults)


def _without_events(report: Report, events: Hashable, has_defaults: bool) -> Report:
    """The report with a warning. Raises if the default prior and threshold alone would decide."""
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


def _estimate_dispersions(rows: ExperimentData, kind: str) -> Floats:
    """The dispersions, with shape (times, arms). Raises if the rows cannot support a comparison."""
    if kind == "rate":
        check_constant_hazard(rows)
    found = dispersions(rows, kind)
    if np.isnan(found[-1]).any():
        cause = rows.fractions or "give a row for each user, or for each day"
        raise ValueError(
            "the variance of amounts is unknown, since no arm has several rows and an amount "
            f"above 0: {cause}. Or give dispersion=, which is 1 for counts"
        )
    return found


def _assumptions(rows: ExperimentData, kind: str, dispersion: Floats, is_given: bool) -> str:
    """A sentence that gives the kind of events, their dispersion, and where that came from."""
    taken, variance = {
        "rate": ("counts", "{}a Poisson's variance"),
        "conversion": ("conversions", "{}a binomial's variance"),
        "amount": ("amounts", "a variance of {}their mean"),
    }[kind]
    if kind == "rate" and are_waits(rows):
        taken, variance = "the ends of waits", "{}the variance that a constant hazard gives"
    least, most = (
        np.format_float_positional(x, 3, fractional=False, trim="-")
        for x in (dispersion.min(), dispersion.max())
    )
    multiple = ""
    if (dispersion != 1).any():
        multiple = f"{least} times " if least == most else f"{least} to {most} times "
    if is_given:
        source = "as given"
    elif multiple:
        source = "as estimated from the rows"
    elif len(rows.arm) > len(rows.labels):
        source = "which the rows do not contradict"
    else:
        source = "which one row for each arm cannot check"
    return f"The events are taken as {taken}, with {variance.format(multiple)}, {source}."


def _check_dispersion(rows: ExperimentData, kind: str, assumed: float) -> tuple[str, ...]:
    """The warning, if the rows clearly exceed the given dispersion. It is also issued."""
    found = ResidualSums.of(rows, kind).pooled()
    if rows.are_binary or not found.exceeds(assumed)[-1, 0]:
        return ()
    message = (
        f"The events are overdispersed: the rows show a dispersion of {found.ratio[-1, 0]:.3g}, "
        f"not {assumed:g}, so the intervals are too narrow and the probabilities too extreme. "
        "Leave out dispersion= to have it estimated."
    )
    warnings.warn(message, OverdispersionWarning, stacklevel=3)
    return (message,)


def _check_prior(vague: pd.Index) -> tuple[str, ...]:
    """A warning for each of these arms, whose posterior shape is tiny."""
    return tuple(
        f"Arm {label!r} has no events and the prior's shape is tiny, so the prior dictates every "
        "figure that involves it. Leave out prior=, or give one with a shape of 0.5 or more."
        for label in vague.tolist()
    )
