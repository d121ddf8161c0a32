"""The layout of a `glm` model: its family as it is fitted, and how the other columns act on it.

A weight divides the variance. An exposure multiplies the mean; under a hurdle it multiplies a
constant rate of events, so that P[zero] = exp(-exposure exp(-eta)) for the predictor eta.
"""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, get_args

import numpy as np

from jgamma._data import Response, Support, Table
from jgamma._formula_fit import DesignRows, RegressionLayout
from jgamma._io import Document, decode_label, encode_label, fields
from jgamma._regression import (
    FAMILIES,
    MEAN_LINKS,
    Family,
    GeneralizedGamma,
    NumPyroFamily,
    Predictors,
    by_mean,
    with_zeros,
)
from jgamma.glm._columns import ColumnNames

FAMILY_NAMES = [name for name in FAMILIES if name != "exponential"]
_GAMMA_KINDS, _COUNTS = ("gengamma", "weibull", "gamma", "lognormal"), ("negbinom", "poisson")


def has_mean_link(base: Family) -> bool:
    """Whether `glm` puts the family's first formula on a link of its positive mean."""
    is_by_mean = base.parameters[0] in ("mu", "mean") and not isinstance(base, NumPyroFamily)
    return is_by_mean and base.support in ("positive", "nonnegative", "count")


def name_of(family: Any) -> str:
    """The name under which a fit prints and saves its family."""
    return family if isinstance(family, str) else getattr(family, "__name__", "NumPyro")


def links_of(base: Family) -> tuple[str, ...]:
    """The links that the first parameter can have, with the default first."""
    return tuple(MEAN_LINKS) if has_mean_link(base) else base.links[:1]


@dataclass(frozen=True, eq=False)
class GlmLayout(RegressionLayout):
    """A layout with a link, perhaps a mass at zero, and the names of the other columns."""

    link: str  # of the first parameter
    zeros: str | None  # as in `Family`
    columns: ColumnNames
    reserved = ("sigma", "q", "zero")
    extra_columns = ("exposure", "weights")

    @functools.cached_property
    def row_family(self) -> Family:
        family = by_mean(self.base, self.link) if has_mean_link(self.base) else self.base
        return with_zeros(family, self.zeros, self._has_rate) if self.zeros else family

    @property
    def rivals(self) -> Mapping[str, Family]:
        is_count = self.base.support == "count" and has_mean_link(self.base)
        is_gamma = isinstance(self.base, GeneralizedGamma)
        return {n: FAMILIES[n] for n in (_GAMMA_KINDS if is_gamma else _COUNTS if is_count else ())}

    @property
    def remedies(self) -> tuple[str, str]:
        causes = []
        if self.zeros:
            none = "none" if self.zeros == "zero" else "no extra ones"
            causes.append(
                f"If a group has only zeros or {none}, merge it or leave it out of the formula of "
                f"{self.zeros}."
            )
        if self.base.support == "count":
            causes.append("If a group has only the least count, its mean runs to 0; merge it.")
        if self.base.support == "nonnegative":
            causes.append("If a group has only zeros, its mean runs to 0; merge it.")
        if isinstance(self.base, NumPyroFamily):
            causes.append("A density with a kink or an edge, as Laplace's has, cannot be searched.")
        if "q" in self.base.parameters:
            causes.append("The mean runs off if the upper tail is too heavy to have one.")
        has_usual_link = self.link == links_of(self.base)[0]
        simplest = "Use fewer terms." if has_usual_link else "Use fewer terms, or the log link."
        return " ".join(causes or ["A group may have too few rows."]), simplest

    @property
    def needed(self) -> set[str]:
        named = self.columns.offset, self.columns.exposure
        return super().needed | {str(name) for name in named if name is not None}

    def read(self, table: Table) -> DesignRows:
        return self.with_offsets(table, super().read(table))

    def with_offsets(self, table: Table, rows: DesignRows) -> DesignRows:
        """The rows with the table's offset, exposure and weights."""
        first = self.family.parameters[0]
        return rows._replace(offsets=self.columns.with_offsets(table, rows.offsets, first))

    def predictors(self, rows: DesignRows) -> Predictors:
        offsets = dict(rows.offsets)
        if "weights" in offsets and self.base.spread:
            name, change = self.base.spread
            offsets[name] = offsets.get(name, 0) - change * offsets.pop("weights")
        if self._has_rate:
            offsets["zero"] = offsets.get("zero", 0) - offsets["exposure"]
            if self.base.support != "count":  # the size of an event is the same at any exposure
                del offsets["exposure"]
        return super().predictors(rows._replace(offsets=offsets))

    def error_rule(self, is_exact: bool) -> str:
        """Censored amounts have the model's errors, as in `survival`."""
        return self.base.errors if is_exact or self.base.support == "count" else "model"

    def encode(self) -> Document:
        """The JSON of all but the designs, and the name of the family."""
        columns = {key: encode_label(name) for key, name in self.columns._asdict().items()}
        item: Document = {"link": self.link, "columns": columns}
        if isinstance(self.base, NumPyroFamily):
            item["own"] = {k: getattr(self.base, k) for k in ("parameters", "links", "support")}
        return item

    @classmethod
    def decode(cls, content: Document) -> "GlmLayout":
        """The inverse of `encode`. `load` puts a user's distribution under "distribution"."""
        names, designs = (fields.field(content, key, dict) for key in ("columns", "designs"))
        columns = ColumnNames(*(decode_label(names[key]) for key in ColumnNames._fields))
        base: Family
        if own := content.get("own"):
            pairs = zip(fields.texts(own, "parameters"), fields.texts(own, "links"), strict=True)
            support: Any = fields.choice(own, "support", get_args(Support))
            base = NumPyroFamily.of(content.get("distribution"), dict(pairs), support)
        else:
            base = FAMILIES[fields.choice(content, "family", FAMILY_NAMES)]
        zeros = next((name for name in ("zero", "inflation") if name in designs), None)
        return cls(base, (), fields.choice(content, "link", links_of(base)), zeros, columns)

    @property
    def _has_rate(self) -> bool:
        return self.zeros == "zero" and self.columns.exposure is not None

    def _to_fit(self, rows: DesignRows, response: Response) -> Predictors:
        predictors = self.predictors(rows)
        if not (self.zeros and "weights" in rows.offsets):
            return predictors
        weights = np.exp(rows.offsets["weights"])  # a Bernoulli has no variance for them to divide
        weights /= np.average(weights, weights=response.weights)
        return replace(predictors, offsets=predictors.offsets | {"zero_weights": weights})
