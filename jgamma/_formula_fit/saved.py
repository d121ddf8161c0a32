"""A regression's part of a saved file. The fitted rows, if kept, are all under "rows"."""

from dataclasses import replace
from typing import Any

import numpy as np

from jgamma._data import Response, floor_of
from jgamma._design import Design
from jgamma._formula_fit.blocks import Blocks
from jgamma._formula_fit.layout import DesignRows, RegressionLayout
from jgamma._inference import Covariance
from jgamma._io import (
    Document,
    decode_floats,
    decode_index,
    decode_symmetric,
    decode_weights,
    encode_floats,
    encode_index,
    encode_symmetric,
    fields,
    limits,
    require,
)
from jgamma._numerics.arrays import Floats
from jgamma._regression import FRAILTY, weights_of


def encode_coefficients(layout: RegressionLayout, theta: Floats, cov: Covariance) -> Document:
    """The JSON of the designs, and of the estimates and their covariance in the designs' bases."""
    return {
        "designs": {design.parameter: design.encode() for design in layout.designs},
        **({"blocks": layout.blocks.encode()} if layout.blocks else {}),
        "coordinates": encode_floats(theta),
        "coordinates_cov": encode_symmetric(cov.matrix),
        "unknown_directions": encode_floats(cov.unknown.T),
    }


def decode_regression(
    content: Document, shared: dict[str, Any], layout: RegressionLayout
) -> dict[str, Any]:
    """The fields of a `RegressionFit`, except its designs and the rows' design matrices.

    `shared` holds the fields of `Fit`, already decoded.
    """
    family, designs = layout.family, fields.field(content, "designs", dict)
    require(set(family.fixed_by_model) <= set(shared["fixed"]), "it frees what its family sets")
    widths = [len(fields.texts(designs[parameter], "names")) for parameter in family.parameters]
    require(sum(widths) <= len(shared["params"]), "its designs do not fit its parameters")
    limits.PARAMETERS.check("the model", size := len(fields.field(content, "coordinates", list)))
    theta = decode_floats(content["coordinates"], size)
    require(np.isfinite(theta).all() or not shared["converged"], "its coordinates are not finite")
    rows, directions = fields.field(content, "rows", dict | None), content["unknown_directions"]
    unknown = decode_floats(directions, len(directions), size).T
    return {
        "family": content["family"],
        "_layout": layout,
        "_data": None if rows is None else _decode_rows(rows, layout),
        "_counts": fields.field(content, "counts", str if rows is None else type(None)),
        "_theta": theta,
        "_theta_cov": Covariance(decode_symmetric(content["coordinates_cov"], size), unknown),
    }


def decode_designs(content: Document, found: dict[str, Any]) -> dict[str, Any]:
    """The fields that `decode_regression` left unfinished, which are slow to build."""
    data, family = found["_data"], found["_layout"].family

    def weights(parameter: str) -> Floats | None:
        return data and weights_of(family, parameter, data[1])

    learnt = {p: Design.decode(p, content["designs"][p], weights(p)) for p in family.parameters}
    designs = tuple(design for design, _ in learnt.values())
    start = sum(len(design.names) for design in designs)
    blocks, matrices = Blocks.decode(content.get("blocks", Blocks().encode()), start, weights)
    layout = replace(found["_layout"], designs=designs, blocks=blocks)
    require(
        layout.all_names == list(found["params"].index),
        "its parameters are not those of its formulas",
    )
    owners = {term.parameter for term in blocks.terms}
    require(owners <= {*family.parameters, FRAILTY}, "a term belongs to no formula")
    require(bool(blocks) == ("effects" in content), "its terms are not those of its kind")
    require(blocks.size == len(found["_theta"]), "its designs do not fit its parameters")
    matrices |= {parameter: matrix for parameter, (_, matrix) in learnt.items()}
    return {"_layout": layout, "_data": data and (data[0]._replace(matrices=matrices), data[1])}


def encode_rows(rows: DesignRows, response: Response) -> Document:
    """The JSON of the fitted rows. Their covariates are saved with the designs."""
    return {
        "index": encode_index(rows.labels),
        "times": {name: encode_floats(column) for name, column in response._asdict().items()},
        "offsets": {name: encode_floats(column) for name, column in rows.offsets.items()},
    }


def _decode_rows(item: Document, layout: RegressionLayout) -> tuple[DesignRows, Response]:
    columns, family = fields.field(item, "times", dict), layout.family
    count, floor = len(fields.field(columns, "lower", list)), floor_of(family.support)
    lower, upper, entry = (
        decode_floats(columns[name], count) for name in ("lower", "upper", "entry")
    )
    in_order = (entry >= floor) & (entry <= lower) & (lower <= upper) & (lower < np.inf)
    in_order &= bool(family.zeros) | (upper > floor)
    require(in_order.all(), "its times are negative, missing or out of order")
    offsets = {n: decode_floats(x, count) for n, x in fields.field(item, "offsets", dict).items()}
    known = {*family.parameters, *layout.extra_columns}
    require(set(offsets) <= known, "it has an unknown offset")
    require(all(np.isfinite(x).all() for x in offsets.values()), "its offset is not finite")
    response = Response(lower, upper, entry, decode_weights(columns["weights"], count))
    return DesignRows({}, offsets, decode_index(item["index"], count)), response
