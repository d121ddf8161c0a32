"""A regression's part of a saved file. The fitted rows, if kept, are all under "rows"."""

from typing import Any

import numpy as np

from jgamma._data import Response
from jgamma._design import Design
from jgamma._formula_fit.layout import DesignRows, RegressionLayout
from jgamma._inference import Covariance
from jgamma._io import (
    Document,
    decode_floats,
    decode_index,
    decode_weights,
    encode_floats,
    encode_index,
    fields,
    limits,
    require,
)
from jgamma._numerics.arrays import Floats
from jgamma._regression import FAMILIES, PARAMETERS


def encode_coefficients(layout: RegressionLayout, theta: Floats, cov: Covariance) -> Document:
    """The JSON of the designs, and of the estimates and their covariance in the designs' bases."""
    return {
        "designs": {design.parameter: design.encode() for design in layout.all_designs},
        "coordinates": encode_floats(theta),
        "coordinates_cov": encode_floats(cov.matrix),
        "unknown_directions": encode_floats(cov.unknown.T),
    }


def decode_regression(
    content: Document, shared: dict[str, Any], layout_type: type[RegressionLayout]
) -> dict[str, Any]:
    """The fields of a `RegressionFit`, except its layout and the rows' design matrices.

    `shared` holds the fields of `Fit`, already decoded.
    """
    family = FAMILIES[fields.choice(content, "family", layout_type.families)]
    require(set(family.constants) <= set(shared["fixed"]), "it frees what its family sets")
    parameters = _saved_parameters(content, layout_type)
    size = len(shared["params"]) - len(family.constants)
    widths = [len(fields.texts(content["designs"][parameter], "names")) for parameter in parameters]
    unused = widths[len(family.parameters) : len(PARAMETERS)]
    require(
        sum(widths) - sum(unused) == size and set(unused) <= {1},
        "its designs do not fit its parameters",
    )
    theta = decode_floats(content["coordinates"], size)
    require(np.isfinite(theta).all() or not shared["converged"], "its coordinates are not finite")
    rows, directions = fields.field(content, "rows", dict | None), content["unknown_directions"]
    unknown = decode_floats(directions, len(directions), size).T
    return {
        "family": content["family"],
        "_data": None
        if rows is None
        else _decode_rows(rows, layout_type, len(parameters) > len(PARAMETERS), size),
        "_counts": fields.field(content, "counts", str if rows is None else type(None)),
        "_theta": theta,
        "_theta_cov": Covariance(decode_floats(content["coordinates_cov"], size, size), unknown),
    }


def decode_designs(
    content: Document,
    found: dict[str, Any],
    layout_type: type[RegressionLayout],
    settings: tuple[Any, ...],
) -> dict[str, Any]:
    """The fields that `decode_regression` left out, which are slow to build."""
    data = found["_data"]
    weights = {} if data is None else layout_type.weights_by_parameter(data[1])
    learnt = {
        parameter: Design.decode(parameter, content["designs"][parameter], weights.get(parameter))
        for parameter in _saved_parameters(content, layout_type)
    }
    layout = layout_type(FAMILIES[found["family"]], tuple(d for d, _ in learnt.values()), *settings)
    require(
        [*layout.names, *layout.family.constants] == list(found["params"].index),
        "its parameters are not those of its formulas",
    )
    matrices = {parameter: matrix for parameter, (_, matrix) in learnt.items()}
    return {"_layout": layout, "_data": data and (data[0]._replace(matrices=matrices), data[1])}


def _saved_parameters(content: Document, layout_type: type[RegressionLayout]) -> list[str]:
    """The first three parameters, and any other for which the file has a design."""
    designs = fields.field(content, "designs", dict)
    return [p for i, p in enumerate(layout_type.parameters) if i < len(PARAMETERS) or p in designs]


def encode_rows(rows: DesignRows, response: Response) -> Document:
    """The JSON of the fitted rows. Their covariates are saved with the designs."""
    return {
        "index": encode_index(rows.labels),
        "times": {name: encode_floats(column) for name, column in response._asdict().items()},
        "offsets": {name: encode_floats(column) for name, column in rows.offsets.items()},
    }


def _decode_rows(
    item: Document, layout_type: type[RegressionLayout], has_zeros: bool, width: int
) -> tuple[DesignRows, Response]:
    columns = fields.field(item, "times", dict)
    count = len(fields.field(columns, "lower", list))
    limits.CELLS.check("its design matrix", count * width)
    lower, upper, entry = (
        decode_floats(columns[name], count) for name in ("lower", "upper", "entry")
    )
    in_order = (entry >= 0) & (entry <= lower) & (lower <= upper) & (lower < np.inf)
    in_order &= has_zeros | (upper > 0)
    require(in_order.all(), "its times are negative, missing or out of order")
    require(layout_type.takes_censoring or (lower == upper).all(), "its outcomes are not exact")
    offsets = {n: decode_floats(x, count) for n, x in fields.field(item, "offsets", dict).items()}
    known = {*layout_type.parameters, *layout_type.extra_columns}
    require(set(offsets) <= known, "it has an unknown offset")
    require(all(np.isfinite(x).all() for x in offsets.values()), "its offset is not finite")
    response = Response(lower, upper, entry, decode_weights(columns["weights"], count))
    return DesignRows({}, offsets, decode_index(item["index"], count)), response
