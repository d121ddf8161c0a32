"""The content of a GARMA's or a river's file in format 1 or 2, brought up to the present one."""

from jgamma._io import fields, limits
from jgamma._io.file import Document

# Format 1 went on across a gap as if nothing had been missed, and its estimates rest on that.
_SERIES: Document = {"gaps": "skip"}


def garma(content: Document) -> Document:
    """The content of a `garma.Fit`."""
    covariates = _regressors(content["covariates"])
    return _SERIES | {"baseline": None} | content | {"covariates": covariates}


def river(content: Document) -> Document:
    """The content of a `dkr.Fit`. The first had the exponential form, and one input."""
    limits.WINDOWS.check("the model", windows := fields.count(content, "windows", 1))
    defaults = {"form": "exponential", "inputs": [0] * windows, "held_out": None}
    return _SERIES | defaults | content | {"z": _regressors(content["z"])}


def _regressors(item: Document) -> Document:
    """Without a list of levels, every column is one of numbers."""
    columns = fields.items(item, "columns", dict)
    return {"levels": [{"label": column["label"], "levels": None} for column in columns]} | item
