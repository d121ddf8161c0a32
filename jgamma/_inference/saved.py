"""The fields that every fit has, to a saved file's JSON and back."""

import math
from typing import Any

import numpy as np
import pandas as pd

from jgamma._inference.calibration import Calibration
from jgamma._inference.estimates import Estimates
from jgamma._io import (
    Document,
    decode_floats,
    decode_symmetric,
    decode_table,
    encode_floats,
    encode_symmetric,
    encode_table,
    fields,
    limits,
    require,
)

_PLAIN_FIELDS: dict[str, Any] = {
    "model": str,
    "nobs": int | float,
    "converged": bool,
    "message": str,
    "cov_type": str,
}
# Rounding can leave a variance below 0 by this fraction of the largest.
_ROUNDING = 1e-9


def encode_estimates(fit: Estimates) -> Document:
    """The JSON of the fields of `Estimates`."""
    return {
        "cov_type": fit.cov_type,
        "calibration": _encode_calibration(fit._calibration),
        "model": fit.model,
        "names": list(fit.params.index),
        "params": encode_floats(fit.params),
        "cov": encode_symmetric(fit.cov),
        "log_likelihood": encode_floats(fit.log_likelihood),
        "nobs": fit.nobs,
        "converged": fit.converged,
        "message": fit.message,
        "fixed": fit.fixed,
        "positive": fit.positive,
        "candidates": None if fit.candidates is None else encode_table(fit.candidates),
    }


def decode_estimates(content: Document) -> dict[str, Any]:
    """The inverse of `encode_estimates`, as arguments of the constructor."""
    plain = {name: fields.field(content, name, kind) for name, kind in _PLAIN_FIELDS.items()}
    require(0 < float(plain["nobs"]) < math.inf, "its nobs is not a positive number")
    names = list(_distinct(content, "names"))
    count = len(names)
    limits.PARAMETERS.check("the model", count)
    require(names, "it has no parameters")
    subsets = {name: _distinct(content, name) for name in ("fixed", "positive")}
    for name, subset in subsets.items():
        require(set(subset) <= set(names), f"its {name} parameters are not among its names")

    params = pd.Series(decode_floats(content["params"], count), names, name="estimate")
    require(not (params[list(subsets["positive"])] < 0).any(), "a positive parameter is negative")
    require(not (plain["converged"] and params.isna().any()), "it converged to a NaN")
    cov = decode_symmetric(content["cov"], count)
    variances = np.nan_to_num(np.diag(cov))
    require(variances.min() >= -_ROUNDING * variances.max(), "a variance is negative")
    candidates = content["candidates"]
    return {
        **plain,
        **subsets,
        "params": params,
        "_calibration": _decode_calibration(fields.field(content, "calibration", dict), count),
        "cov": pd.DataFrame(cov, names, names),
        "log_likelihood": float(decode_floats(content["log_likelihood"])),
        "candidates": None if candidates is None else _decode_candidates(candidates),
    }


def _encode_calibration(calibration: Calibration) -> Document:
    df = calibration.df
    return vars(calibration) | {"df": None if df is None else encode_floats(df)}


def _decode_calibration(item: Document, count: int) -> Calibration:
    df = None if item["df"] is None else decode_floats(item["df"], count)
    factors = {n: fields.field(item, n, float) for n in ("widening", "weight_unit", "misfit")}
    require(df is None or not (df <= 0).any(), "its degrees of freedom are not positive")
    require(
        all(0 < x < math.inf for x in factors.values()), "a factor of its errors is not positive"
    )
    return Calibration(df, **factors, notes=fields.texts(item, "notes"))


def _distinct(content: Document, name: str) -> tuple[str, ...]:
    names = fields.texts(content, name)
    require(len(set(names)) == len(names), f"its {name} repeat a parameter; rename that column")
    return names


def _decode_candidates(item: Document) -> pd.DataFrame:
    table = decode_table(item)
    kinds = {dtype.kind for dtype in table.dtypes}
    require(kinds and kinds <= set("bif"), "its candidates are not a table of numbers")
    return table
