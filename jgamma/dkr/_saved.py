"""A river's model and record in a saved file."""

from typing import Any

import numpy as np
import pandas as pd

from jgamma._data import Column, Outcome, Regressors
from jgamma._io import Document, decode_floats, encode_floats, fields, limits, require
from jgamma._numerics.arrays import Floats
from jgamma.dkr._baseline import BaselineModel
from jgamma.dkr._bounded import Bounded
from jgamma.dkr._catchment import Catchment
from jgamma.dkr._classic import Classic
from jgamma.dkr._exponential import Exponential
from jgamma.dkr._kernels import KERNELS
from jgamma.dkr._layout import RiverLayout
from jgamma.dkr._river import River, single_input


def encode_river(
    model: BaselineModel, layout: RiverLayout, river: River, held_out: Floats | None
) -> Document:
    """The entries that `decode_river` reads."""
    content: Document = {
        "kernel": "classic",
        "form": Exponential.form,  # what a classic fit has always been saved with
        "inputs": layout.inputs,
        "max_lag": model.max_lag,
        "windows": layout.windows,
        "order": layout.order,
        "snow": "snow_threshold" in layout.positions,
        "x": encode_floats(river.x) if river.x.ndim == 1 else river.inputs.encode(),
        "z": river.modulators.encode(),
        "held_out": None if held_out is None else encode_floats(held_out),
    }
    if isinstance(model, Catchment):
        content |= {"kernel": model.kernel, "form": model.form}
    return content


def decode_river(content: Document, y: Outcome, index: pd.Index) -> dict[str, Any]:
    """The private fields of a `Fit`."""
    river = _decode_record(content, y, index)
    model, inputs = _decode_model(content, len(river.inputs.columns))
    snow = fields.field(content, "snow", bool)
    require(river.modulators.columns or not snow, "it has snow but no modulator")
    layout = RiverLayout(model.specs(snow), inputs, river.z.shape[1], fields.order(content))
    require(
        layout.size == len(content["names"])
        and layout.labels(*river.column_labels) == list(content["names"]),
        "its parameters are not those of its model",
    )
    held_out = (
        None if content["held_out"] is None else decode_floats(content["held_out"], len(index))
    )
    require(
        held_out is None or ((held_out > 0) & (held_out < np.inf)).all(),
        "its held_out is no baseline",
    )
    return {"_river": river, "_model": model, "_layout": layout, "_held_out": held_out}


def _decode_record(content: Document, y: Outcome, index: pd.Index) -> River:
    if isinstance(content["x"], dict):
        x = Regressors.decode("x", content["x"], len(index))
        require(len(x.columns) > 1, "its x is no table of inputs")
    else:
        x = single_input(Column("x", decode_floats(content["x"], len(index)), None))
    for rain in (column.values for column in x.columns):
        require(((rain >= 0) & (rain < np.inf)).all() and rain.any(), "its x is no record of rain")
    return River.of(y, x, Regressors.decode("z", content["z"], len(index)), index)


def _decode_model(content: Document, columns: int) -> tuple[BaselineModel, tuple[int, ...]]:
    kernel = fields.choice(content, "kernel", [*KERNELS, "classic"])
    windows, max_lag = fields.count(content, "windows", 1), fields.count(content, "max_lag", 2)
    limits.WINDOWS.check("the model", windows)
    limits.LAG_WEIGHTS.check("windows times max_lag", windows * max_lag)
    form = fields.choice(content, "form", (Bounded.form, Exponential.form))
    inputs = tuple(fields.items(content, "inputs", int))
    require(
        len(inputs) == windows and set(inputs) == set(range(columns)),
        "its windows do not match its inputs",
    )
    if form == Bounded.form and kernel != "classic":
        return Bounded(kernel, max_lag, inputs), inputs
    require(columns == 1, "its form takes only one input")
    return Classic() if kernel == "classic" else Exponential(kernel, max_lag), inputs
