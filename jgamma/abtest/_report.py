"""The result of `compare`: its decision, and how it prints and saves."""

import math
import textwrap
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from jgamma._io import (
    Document,
    as_html,
    decode_floats,
    decode_label,
    decode_table,
    encode_floats,
    encode_label,
    encode_table,
    fields,
    file,
    limits,
    require,
)
from jgamma.abtest._arm import AnyArm, parameters
from jgamma.abtest._history import COLUMNS as HISTORY_COLUMNS
from jgamma.abtest._inputs import ARM_TYPES
from jgamma.abtest._many_arms import DIRECTIONS

_WIDTH = 96
_PLAIN_FIELDS = {"unit": str, "better": str, "threshold": float, "level": float, "assumptions": str}
_COLUMNS = {"events", "exposure", "rate", "rate_lower", "rate_upper", "prob_best", "expected_loss"}
_LIFT_COLUMNS = {"lift", "lift_lower", "lift_upper", "prob_beats_control"}


class OverdispersionWarning(UserWarning):
    """The rows vary more than the `dispersion` that was given allows."""


@dataclass(frozen=True, eq=False, repr=False)
class Report:
    """An experiment's results and its decision. Print it to read them.

    Attributes
    ----------
    table : DataFrame
        A row for each arm: its total `events` and `exposure`; its posterior mean `rate`, with
        `rate_lower` and `rate_upper`; `prob_best`; and the `expected_loss` of choosing it. With a
        control, also the posterior median `lift`, arm/control - 1, with `lift_lower` and
        `lift_upper`, and `prob_beats_control`.
    posterior : Arm or BetaArm
        In the table's order, for the pure functions. An `Arm` is in the table's units. A `BetaArm`
        describes the probabilities, which are the table's rates divided by `per`.
    history : DataFrame or None
        With `time=`, a row for each time and arm: the `events` and `exposure` until then, and the
        `prob_best` and `expected_loss` that they gave. Those are NaN until the arm and another
        have some exposure, and for amounts until their variance can be estimated.
    dispersion : Series or None
        What each arm's events and exposure were divided by. An estimate includes the allowance for
        its own error. It is None in a report from a file of format 1 or 2.
    assumptions : str
        The kind of events and the source of the dispersion, in words.
    unit : str
        The unit of the rates, the losses and the threshold.
    warnings : tuple of str
        Any reasons to doubt the results.
    better, control, threshold, level, per
        As given to `compare`, or its defaults.
    """

    table: pd.DataFrame
    posterior: AnyArm
    unit: str
    better: str
    control: Hashable
    threshold: float
    level: float
    warnings: tuple[str, ...]
    per: float = 1.0
    history: pd.DataFrame | None = None
    dispersion: pd.Series | None = None
    assumptions: str = ""
    _of_amounts: bool = False
    _kind: ClassVar[str] = "abtest.Report"

    @property
    def kind(self) -> str:
        """One of "rate", "conversion" and "amount"."""
        return "amount" if self._of_amounts else parameters(posterior=self.posterior)[0]

    @property
    def best(self) -> Hashable:
        """The label of the arm with the least expected loss."""
        return self.table.index.tolist()[np.argmin(self.table["expected_loss"])]

    @property
    def decided(self) -> bool:
        """Whether the least expected loss is within the threshold."""
        return self._has_dispersion and bool(self.table["expected_loss"].min() <= self.threshold)

    @property
    def _has_dispersion(self) -> bool:
        """False only for a report of amounts, saved in format 2, whose variance was not known."""
        return self.dispersion is None or not self.dispersion.hasnans

    def summary(self) -> pd.DataFrame:
        """A copy of `table`."""
        return self.table.copy()

    def save(self, path: file.PathLike) -> None:
        """Write the report as JSON, atomically, for `jgamma.load`."""
        content = {name: getattr(self, name) for name in (*_PLAIN_FIELDS, "warnings")}
        content |= {"model": self.kind, "per": self.per}
        content["history"] = None if self.history is None else encode_table(self.history)
        content["dispersion"] = (
            None if self.dispersion is None else encode_floats(self.dispersion.to_numpy())
        )
        content["table"], content["control"] = encode_table(self.table), encode_label(self.control)
        content["posterior"] = encode_floats(np.array(self.posterior))
        with file.refusing("cannot save this report"):
            self._fields_from(content)
        file.write(path, self._kind, content)

    @classmethod
    def _fields_from(cls, content: Document) -> dict[str, Any]:
        plain = {name: fields.field(content, name, kind) for name, kind in _PLAIN_FIELDS.items()}
        fields.choice(content, "better", DIRECTIONS)
        for name in "unit", "assumptions":
            limits.TEXT.check(f"its {name}", len(plain[name]))
        require(0 < plain["level"] < 1, "its level is not between 0 and 1")
        require(0 < plain["threshold"] < math.inf, "its threshold is not a positive number")
        table, control = decode_table(content["table"]), decode_label(content["control"])
        _check_table(table, control)
        posterior = decode_floats(content["posterior"], 2, len(table))
        require((posterior > 0).all(), "its posterior is not a distribution")
        per = fields.field(content, "per", float)
        require(0 < per < math.inf, "its per is not a positive number")
        history = None if content["history"] is None else decode_table(content["history"])
        if history is not None:
            _check_history(history, table.index)
        dispersion = None
        if content["dispersion"] is not None:
            values = decode_floats(content["dispersion"], len(table))
            require(not (values <= 0).any(), "its dispersion is not positive")
            dispersion = pd.Series(values, table.index, name="dispersion")
        kind = fields.choice(content, "model", ARM_TYPES)
        return plain | {
            "table": table,
            "posterior": ARM_TYPES[kind](*posterior),
            "per": per,
            "history": history,
            "dispersion": dispersion,
            "_of_amounts": kind == "amount",
            "control": control,
            "warnings": fields.texts(content, "warnings"),
        }

    def __repr__(self) -> str:
        return "\n\n".join(map(_as_text, self._parts()))

    def _repr_html_(self) -> str:
        return as_html(*self._parts())

    def _parts(self) -> list[str | pd.DataFrame]:
        return [
            f"Rates and losses are in {self.unit}. {self.better.capitalize()} is better.",
            self._arms_table(),
            *([] if self.control is None else [self._lifts_table()]),
            self._decision(),
            *([self.assumptions] if self.assumptions else []),
            *(f"Warning: {message}" for message in self.warnings),
        ]

    def _arms_table(self) -> pd.DataFrame:
        table = self.table
        decimals = _decimals((table["rate_upper"] - table["rate_lower"]).min())
        rate, lower, upper = (
            table[name].map(lambda x: _format_decimal(x, decimals))
            for name in ("rate", "rate_lower", "rate_upper")
        )
        return self._display_table(
            {
                "events": table["events"].map(_format_total),
                "exposure": table["exposure"].map(_format_total),
                "rate": rate,
                f"{100 * self.level:g}% interval": lower + " to " + upper,
                "chance it is best": table["prob_best"].map(in_percent),
                "loss if chosen": table["expected_loss"].map("{:.3g}".format),
            }
        )

    def _lifts_table(self) -> pd.DataFrame:
        table = self.table.dropna(subset="lift")
        decimals = _decimals(100 * (table["lift_upper"] - table["lift_lower"]).min())
        lift, lower, upper = (
            table[name].map(lambda x: _format_decimal(100 * x, decimals, "+") + "%")
            for name in ("lift", "lift_lower", "lift_upper")
        )
        control = self._name(self.control)
        return self._display_table(
            {
                f"change in rate from {control}": lift,
                f"{100 * self.level:g}% interval": lower + " to " + upper,
                f"chance it beats {control}": table["prob_beats_control"].map(in_percent),
            }
        )

    def _decision(self) -> str:
        best, loss = self._name(self.best), self.table["expected_loss"].min()
        cost = f"{loss:.3g} {self.unit}"
        if not self._has_dispersion:
            return f"No decision. The leader is {best}, but the variance of the amounts is unknown."
        if self.decided:
            return (
                f"Decision: choose {best}. Its expected loss, {cost}, "
                f"is within the threshold of {self.threshold:.3g}."
            )
        return (
            f"No decision yet. The leader is {best}, but its expected loss, {cost}, "
            f"is above the threshold of {self.threshold:.3g}."
        )

    def _name(self, label: Hashable) -> str:
        return f"{self.table.index.name}={label}"

    def _display_table(self, columns: dict[str, pd.Series]) -> pd.DataFrame:
        return pd.DataFrame(columns).rename(index=self._name).rename_axis(None)


def _check_table(table: pd.DataFrame, control: Hashable) -> None:
    """Raise unless a saved table is that of a report with this control."""
    arms, wanted = table.index, _COLUMNS if control is None else _COLUMNS | _LIFT_COLUMNS
    require(set(table.columns) == wanted, f"its table's columns are not {sorted(wanted)}")
    require((table.dtypes == np.float64).all(), "its table holds more than numbers")
    require(arms.nlevels == 1 and len(arms) > 1 and arms.is_unique, "it lacks distinct arms")
    require(table["expected_loss"].notna().any(), "it has no expected loss")
    if control is not None:
        require(control in arms.tolist(), "its control is not among its arms")
        lifts = table["lift"].notna().to_numpy()
        is_against = lifts.any() and not lifts[arms.tolist().index(control)]
        require(is_against, "its lifts are not against its control")


def _check_history(history: pd.DataFrame, arms: pd.Index) -> None:
    require(tuple(history.columns) == HISTORY_COLUMNS, "its history has the wrong columns")
    require((history.dtypes == np.float64).all(), "its history holds more than numbers")
    index = history.index
    require(index.nlevels == 2 and index.is_unique, "its history is not by time and arm")
    is_complete = len(index) and len(index) == len(index.unique(0)) * len(arms)
    require(
        is_complete and index.unique(1).tolist() == arms.tolist(), "its history lacks some arms"
    )


def _as_text(part: str | pd.DataFrame) -> str:
    if isinstance(part, str):
        return textwrap.fill(part, _WIDTH)
    return part.to_string(col_space={n: max(len(n), *map(len, part[n])) + 1 for n in part.columns})


def _decimals(width: float) -> int:
    """The decimal places that show an interval's width to three significant digits."""
    return 2 - math.floor(math.log10(width)) if 0 < width < math.inf else 2


def _format_decimal(x: float, decimals: int, sign: str = "") -> str:
    return (
        f"{x:{sign}z,.{max(decimals, 0)}f}" if decimals < 12 and abs(x) < 1e12 else f"{x:{sign}.4g}"
    )


def _format_total(x: float) -> str:
    return f"{x:,.0f}" if 1e4 <= x < 1e15 else f"{x:,.5g}"


def in_percent(p: float) -> str:
    """A probability as a percentage, which is never rounded to 0% or 100%."""
    return "<0.1%" if p < 0.001 else ">99.9%" if p > 0.999 else f"{p:.1%}"
