"""Reading and checking an experiment's rows and settings."""

import contextlib
import functools
import re
import warnings
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jgamma._data import (
    Column,
    Table,
    find_labels,
    hint_of_case,
    is_categorical,
    is_name,
    one_thread_at_a_time,
    read_categories,
    read_number,
    warn_of_data,
)
from jgamma._numerics.arrays import Floats
from jgamma._wording import brief
from jgamma.abtest._arm import KINDS, AnyArm, Arm, BetaArm, parameters

# The posterior's type for each kind. An amount divided by its dispersion is treated as a count.
ARM_TYPES = KINDS | {"amount": Arm}
# The default priors. With a rate of 0, the gamma does not depend on the unit of exposure.
JEFFREYS: dict[type[AnyArm], AnyArm] = {Arm: Arm(0.5, 0.0), BetaArm: BetaArm(0.5, 0.5)}
# What spreadsheets, pandas and R call a row of totals. "All" may also be the name of a real arm.
_TOTAL = re.compile(r"\W*((grand |sub)?totals?|sum|summe|gesamt|overall)\W*", re.I)
_ALL = re.compile(r"\W*all\W*", re.I)
# With fewer events, one arm may be the sum of the others by chance.
_SURE_TOTAL = 100


class ExperimentData(NamedTuple):
    """The arms' labels in order, and each row's arm, events and exposure.

    `arm` holds each row's position in `labels`. `times` holds the distinct times in order, if there
    is a column of them, and `time` each row's position in `times`. `fractions` is a message about
    the events that are not whole numbers, and is empty if there are none.
    """

    labels: pd.Index
    arm: NDArray[np.intp]
    events: Floats
    exposure: Floats
    times: pd.Index | None
    time: NDArray[np.intp]
    fractions: str

    @property
    def are_binary(self) -> bool:
        """Whether every row has one event or none, as waits and single trials do."""
        return not self.fractions and self.events.max() < 1.5

    def totals(self, values: Floats) -> Floats:
        """The sum of the values in each arm."""
        return np.bincount(self.arm, values, len(self.labels)).astype(float)

    def running_totals(self, values: Any) -> Floats:
        """Each arm's sum up to each time, with shape (times, arms), or (1, arms) without times."""
        if self.times is None:
            return self.totals(values)[None]
        arms = len(self.labels)
        sums = np.bincount(self.time * arms + self.arm, values, len(self.times) * arms)
        return sums.reshape(-1, arms).cumsum(axis=0)

    def position(self, control: Hashable) -> int:
        """The control's position among the arms."""
        labels = self.labels.tolist()
        position = int(find_labels([control], labels)[0]) if isinstance(control, Hashable) else -1
        if position < 0:
            raise ValueError(
                f"control={brief(control)} is not among the arms, {brief(labels)}"
                f"{hint_of_case(control, labels)}; give one of those"
            )
        return position


@one_thread_at_a_time
def read_rows(
    data: Any, kind: str | None, arm: Hashable, events: Hashable, exposure: Hashable, time: Hashable
) -> ExperimentData:
    """The checked rows. If `events` or `exposure` is None, it is 1 in every row."""
    if events is None and exposure is None:
        raise ValueError("name the column of events, or of exposure, or both")
    if events is None and kind in ("conversion", "amount"):
        raise ValueError(f"name the column of events, which holds the {kind}s")
    table = Table(data)
    for argument, name in {
        "arm": arm,
        "events": events,
        "exposure": exposure,
        "time": time,
    }.items():
        if not (name is None or is_name(name)):  # a report prints and saves these names
            raise ValueError(f"{argument} must be the name of a column, but is {brief(name)}")
    labels, codes = _read_arms(table, arm)
    counts = sizes = Column("1", np.ones(len(codes)), table.index)
    if events is not None:
        counts = table.indicator("events", events, "an event")
    if exposure is not None:
        sizes = table.numbers("exposure", exposure)
    for column in counts, sizes:
        column.reject(column.finite() < 0, "negative", "correct or drop such rows")
        column.warn_if_suspicious()
    sizes.reject(
        (sizes.values == 0) & (counts.values > 0),
        "zero in a row with events",
        "events need some exposure, so correct such rows or add them to others of their arm",
    )
    if kind == "conversion":
        counts.reject(
            counts.values > sizes.values * (1 + 1e-12),
            "more than 1" if exposure is None else f"more than column {exposure!r}",
            "a trial converts once at most, so name the column of trials as exposure=, or use "
            "kind='rate' for events that may repeat",
        )
    times, time_codes = (None, 0 * codes) if time is None else _read_times(table, time, arm)
    # With no exposure to divide by, small fractions cannot be rates.
    could_be_rates = kind != "amount" and (kind is not None or exposure is not None)
    fractions = _describe_fractions(counts, codes, could_be_rates)
    rows = ExperimentData(labels, codes, counts.values, sizes.values, times, time_codes, fractions)
    _check_no_totals(rows, has_events=events is not None, has_exposure=exposure is not None)
    return rows


def read_prior(prior: AnyArm | None, kind: str) -> AnyArm:
    """The checked prior, which every arm shares. A gamma's rate may be 0."""
    arm_type = ARM_TYPES[kind]
    own, first, second = parameters(prior=JEFFREYS[arm_type] if prior is None else prior)
    if KINDS[own] is not arm_type:
        raise TypeError(
            f"prior is of type {KINDS[own].__name__}, but kind={kind!r} takes "
            f"{arm_type.__name__}; give that, or kind={own!r}"
        )
    if kind == "conversion":
        return BetaArm(
            read_number("prior.a", first, above=0), read_number("prior.b", second, above=0)
        )
    shape, rate = read_number("prior.shape", first, above=0), read_number("prior.rate", second)
    if rate < 0:
        raise ValueError(f"prior.rate must not be negative, but is {rate:g}")
    return Arm(shape, rate)


def is_whole(values: Floats) -> NDArray[np.bool_]:
    """Where the values are whole but for rounding, like a rate times its exposure."""
    return np.isclose(values, np.round(values), rtol=1e-6, atol=1e-9)


def _read_times(table: Table, name: Hashable, arm: Hashable) -> tuple[pd.Index, NDArray[np.intp]]:
    if name == arm:
        raise ValueError(f"time and arm both name the column {name!r}")
    column, title = table.series("time", name), f"time column {name!r}"
    if not is_categorical(column) and column.dtype.kind == "O":
        column = column.infer_objects()
    if pd.api.types.infer_dtype(column) == "string":
        column = _times_in_text(title, column)
    times = read_categories(title, column)
    if times.categories.inferred_type.startswith("mixed") and column.dtype == object:
        raise ValueError(f"{title} mixes types that have no order; convert it to dates or numbers")
    levels = times.categories
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = pd.CategoricalIndex(levels, levels, ordered=True)
    return levels.rename(name), times.codes.astype(np.intp)


def _times_in_text(title: str, column: pd.Series) -> Any:
    """Text sorts wrongly ("10" before "9"), so it must read as numbers or as ISO dates."""
    for convert in pd.to_numeric, functools.partial(pd.to_datetime, format="ISO8601"):
        with contextlib.suppress(ValueError), warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)  # of mixed offsets, in pandas 2
            return convert(column)
    raise ValueError(
        f"{title} holds text, such as {brief(column.dropna().iloc[0])}, whose order is unknown; "
        "convert it with pandas.to_datetime and its format, or to a Categorical with ordered "
        "categories"
    )


def _read_arms(table: Table, name: Hashable) -> tuple[pd.Index, NDArray[np.intp]]:
    column = table.series("arm", name)
    # Sorted, so that the order of the rows does not matter. Categories keep their own order.
    arms = read_categories(f"arm column {name!r}", column)
    labels = arms.categories.tolist()
    if len(labels) < 2:
        raise ValueError(
            f"arm column {name!r} must hold at least two arms, but holds {brief(labels)}"
        )
    return pd.Index(labels, name=name, tupleize_cols=False), arms.codes.astype(np.intp)


def _describe_fractions(counts: Column, arms: NDArray[np.intp], could_be_rates: bool) -> str:
    """The message about events that are not whole numbers, or "". Raises if they are rates."""
    fractional, problem = ~is_whole(counts.values), "not a whole number"
    remedy = (
        "if it is a rate, multiply it by the exposure (and divide by 100 if it is a percentage), "
        'and if it is an amount such as revenue, give a row for each user and kind="amount"'
    )
    # Shares of the credit for an event are fractions too, but some arm's add up to 1 or more.
    if could_be_rates and np.bincount(arms, counts.values).max() < 1:
        counts.reject(fractional, problem, remedy)
    return counts.describe(fractional, problem, remedy) if fractional.any() else ""


def _check_no_totals(rows: ExperimentData, has_events: bool, has_exposure: bool) -> None:
    """Raise if an arm is named like a total and is the sum of the others; warn on either sign."""
    is_sum = np.ones(len(rows.labels), bool)
    for values, is_given in (rows.events, has_events), (rows.exposure, has_exposure):
        if is_given:
            totals = rows.totals(values)
            is_sum &= np.isclose(2 * totals, totals.sum(), rtol=1e-9)
    # Of two arms, each is the sum of the others whenever they are tied.
    has_many = len(rows.labels) > 2
    sum_suffices = has_many and has_events and has_exposure and rows.events.sum() > 2 * _SURE_TOTAL
    for code, label in enumerate(rows.labels.tolist()):
        is_named = _TOTAL.fullmatch(str(label)) or (is_sum[code] and _ALL.fullmatch(str(label)))
        if is_named or (is_sum[code] and sum_suffices):
            where = f"arm {label!r}, at row {np.argmax(rows.arm == code)},"
            if is_named and is_sum[code] and has_many:
                raise ValueError(f"{where} is the total of the other arms; drop its rows")
            warn_of_data(
                f"{where} looks like a total of other rows, but was taken as an arm; "
                "if it is one, drop its rows"
            )
