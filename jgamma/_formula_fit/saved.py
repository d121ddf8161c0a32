"""A regression's part of a saved file. Its rows, if it has them, are all under "rows"."""

from typing import TYPE_CHECKING, Any

import numpy as np

from jgamma._data import Response
from jgamma._design import Design
from jgamma._formula_fit.layout import DesignRows, Layout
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
from jgamma._regression import FAMILIES, ROLES

if TYPE_CHECKING:
    from jgamma._formula_fit.fit import RegressionFit


def encode_regression(fit: "RegressionFit") -> Document:
    """The JSON of the fields of `RegressionFit` itself."""
    return {
        "family": fit.family,
        "rows": fit._data and _encode_rows(*fit._data),
        "counts": fit._counts,
        "designs": {design.parameter: design.encode() for design in fit._layout.all_designs},
        "coordinates": encode_floats(fit._z),
        "coordinates_cov": encode_floats(fit._z_cov.matrix),
        "unknown_directions": encode_floats(fit._z_cov.unknown.T),
    }


def decode_regression(
    content: Document, shared: dict[str, Any], kind: type[Layout]
) -> dict[str, Any]:
    """Those fields but the layout, and with no matrices for the rows. `shared` are `Fit`'s."""
    family = FAMILIES[fields.choice(content, "family", kind.families)]
    require(set(family.constants) <= set(shared["fixed"]), "it frees what its family sets")
    roles, size = _roles(content, kind), len(shared["params"]) - len(family.constants)
    widths = [len(fields.texts(content["designs"][role], "names")) for role in roles]
    unused = widths[len(family.roles) : len(ROLES)]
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
        "_data": None if rows is None else _decode_rows(rows, kind, len(roles) > len(ROLES), size),
        "_counts": fields.field(content, "counts", str if rows is None else type(None)),
        "_z": theta,
        "_z_cov": Covariance(decode_floats(content["coordinates_cov"], size, size), unknown),
    }


def decode_designs(
    content: Document, found: dict[str, Any], kind: type[Layout], settings: tuple[Any, ...]
) -> dict[str, Any]:
    """The layout, and any rows with their matrices, to complete `decode_regression`'s fields."""
    data = found["_data"]
    weights = {} if data is None else kind.weights_of(data[1])
    learnt = {
        role: Design.decode(role, content["designs"][role], weights.get(role))
        for role in _roles(content, kind)
    }
    layout = kind(FAMILIES[found["family"]], tuple(d for d, _ in learnt.values()), *settings)
    require(
        [*layout.names, *layout.family.constants] == list(found["params"].index),
        "its parameters are not those of its formulas",
    )
    matrices = {role: matrix for role, (_, matrix) in learnt.items()}
    return {"_layout": layout, "_data": data and (data[0]._replace(matrices=matrices), data[1])}


def _roles(content: Document, kind: type[Layout]) -> list[str]:
    """The first three roles, and any other that the file has a design for."""
    designs = fields.field(content, "designs", dict)
    return [role for i, role in enumerate(kind.roles) if i < len(ROLES) or role in designs]


def _encode_rows(rows: DesignRows, times: Response) -> Document:
    return {
        "index": encode_index(rows.labels),
        "times": {name: encode_floats(column) for name, column in times._asdict().items()},
        "offsets": {name: encode_floats(column) for name, column in rows.offsets.items()},
    }


def _decode_rows(
    item: Document, kind: type[Layout], has_zeros: bool, width: int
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
    require(kind.takes_censoring or (lower == upper).all(), "its outcomes are not exact")
    offsets = {n: decode_floats(x, count) for n, x in fields.field(item, "offsets", dict).items()}
    require(set(offsets) <= {*kind.roles, *kind.extra_columns}, "it has an unknown offset")
    require(all(np.isfinite(x).all() for x in offsets.values()), "its offset is not finite")
    times = Response(lower, upper, entry, decode_weights(columns["weights"], count))
    return DesignRows({}, offsets, decode_index(item["index"], count)), times
