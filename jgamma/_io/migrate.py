"""Bringing the content of a file of an earlier format up to the present one."""

import math
from collections.abc import Callable

from jgamma._io import fields, limits
from jgamma._io.file import VERSION, Document

# The errors of an earlier fit stand as they were saved, with the normal distribution.
_LARGE_SAMPLE: Document = {
    "df": None,
    "widening": 1.0,
    "weight_unit": 1.0,
    "misfit": 1.0,
    "notes": [],
}
# A fit that does not say otherwise skipped its gaps, and its estimates rest on that.
_SERIES: Document = {"gaps": "skip"}


def migrate(kind: str, version: int, content: Document) -> Document:
    """The content as this release would have written it, with any rows that it holds."""
    if version == VERSION:
        return content
    if kind == "Posterior":
        fit = migrate(
            fields.field(content, "kind", str), version, fields.field(content, "fit", dict)
        )
        return content | {"fit": fit}
    if kind == "abtest.Report":
        return _report(content)
    content = {"cov_type": "model", "calibration": _LARGE_SAMPLE} | content
    return _BY_KIND[kind](content) if kind in _BY_KIND else content


def _report(content: Document) -> Document:
    # A report that withheld its decision did so as the dispersion of its events was unknown.
    withheld = fields.field({"withheld": False} | content, "withheld", bool)
    dispersion = ["nan"] * len(content["posterior"][0]) if withheld else None
    since_format_1 = {"model": "rate", "per": 1.0, "history": None}
    return since_format_1 | content | {"dispersion": dispersion, "assumptions": ""}


def _column(content: Document) -> Document:
    content = {"method": "likelihood", "data": None} | content
    if (data := content["data"]) is not None and "censored" in data:
        flags = fields.items(data, "censored", int, float)
        fields.require(set(flags) <= {0, 1}, "its censored are not flags")
        upper = [math.inf if flag else x for x, flag in zip(data["x"], flags, strict=True)]
        content["data"] = data | {"upper": upper, "entry": None}
    return content


def _regression(content: Document, offsets: Document) -> Document:
    # Format 1 gave the coefficient of a column called Intercept the name of the constant term.
    renamed = {"Intercept": "Q('Intercept')"} | {r: f"{r}(Q('Intercept'))" for r in ("sigma", "q")}
    names = fields.texts(content, "names")
    firsts = {name: names.index(name) for name in renamed if name in names}
    return content | {
        "names": [renamed[n] if firsts.get(n, i) < i else n for i, n in enumerate(names)],
        "rows": {"index": content["index"], "times": content["times"], "offsets": offsets},
        "counts": None,
        "unknown_directions": [],
    }


def _survival(content: Document) -> Document:
    unnamed = dict.fromkeys(("time", "event", "upper", "entry", "weights"))
    return {"outcome": unnamed} | _regression(content, {})


def _glm(content: Document) -> Document:
    offset = fields.field(content, "offset", dict | None)
    columns = dict.fromkeys(("y", "weights", "frequency", "exposure", "censored", "upper", "entry"))
    columns["offset"] = offset and offset["name"]
    offsets = {"mean": offset["values"]} if offset else {}
    return _regression(content, offsets) | {"columns": columns, "learnt": None}


def _garma(content: Document) -> Document:
    covariates = _regressors(content["covariates"])
    return _SERIES | {"baseline": None} | content | {"covariates": covariates}


def _river(content: Document) -> Document:
    # The first had the exponential form, and one input.
    limits.WINDOWS.check("the model", windows := fields.count(content, "windows", 1))
    defaults = {"form": "exponential", "inputs": [0] * windows, "held_out": None}
    return _SERIES | defaults | content | {"z": _regressors(content["z"])}


def _regressors(item: Document) -> Document:
    """Without a list of levels, every column is one of numbers."""
    columns = fields.items(item, "columns", dict)
    return {"levels": [{"label": column["label"], "levels": None} for column in columns]} | item


_BY_KIND: dict[str, Callable[[Document], Document]] = {
    "mle.Fit": _column,
    "survival.Fit": _survival,
    "glm.Fit": _glm,
    "garma.Fit": _garma,
    "dkr.Fit": _river,
}
