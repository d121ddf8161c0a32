"""Reading the parameters and the series that are given to a `Model`'s pure functions."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import jax.numpy as jnp
import pandas as pd

from jgamma._numerics.arrays import Real, as_floats
from jgamma._numerics.labelled import check_pairing
from jgamma._wording import brief
from jgamma.dkr._baseline import BaselineModel
from jgamma.dkr._layout import Params, RiverLayout
from jgamma.dkr._snow import SNOW_PARAMS
from jgamma.dkr._windows import Windows, named_inputs


class Structure(NamedTuple):
    """A model's baseline and the layout of its parameters, once the data's columns are known."""

    model: BaselineModel
    layout: RiverLayout

    @property
    def logged(self) -> list[str]:
        """The keys whose logs are in the flat vector of `Model.pack`."""
        return [spec.name for spec in self.layout.specs if spec.per_window and spec.positive]


# A model's structure, from the numbers of inputs and of modulators, and whether there is snow.
StructureFor: TypeAlias = Callable[[int, int, bool], Structure]


def read_vector(structures: Sequence[Structure], vector: Real) -> Params:
    """The dict of a flat vector. `structures` has the model without snow, with it, or both."""
    (flat,) = as_floats(vector)
    by_shape: dict[tuple[int, ...], Structure] = {
        (structure.layout.size,): structure for structure in structures
    }
    if flat.shape not in by_shape:
        layout, sizes = structures[0].layout, " or, with snow, ".join(str(n) for (n,) in by_shape)
        raise ValueError(
            f"with windows={layout.windows}, order={layout.order} and "
            f"modulators={layout.modulators} there are {sizes} parameters, but those given have "
            f"shape {flat.shape}"
        )
    structure = by_shape[flat.shape]
    params = structure.layout.split(flat)
    return params | {name: jnp.exp(params[name]) for name in structure.logged}


def read_params(
    structure_for: StructureFor, params: Mapping[str, Real] | pd.Series
) -> tuple[Structure, Params]:
    """The structure that a dict or a fit's `params` implies, and the parameters as arrays."""
    if not isinstance(params, Mapping | pd.Series):
        raise ValueError("params must be a dict or a fit's params; unpack a flat vector first")
    snow = any(str(name).startswith(SNOW_PARAMS) for name, _ in params.items())
    if isinstance(params, pd.Series):
        inputs, modulators = _column_labels(params)
        structure = structure_for(len(inputs) or 1, len(modulators), snow)
        labels = structure.layout.labels(inputs, modulators)
        if sorted(labels) != sorted(map(str, params.index)):
            raise ValueError(
                f"params must be labelled {labels}, but is {brief(list(params.index))}"
            )
        return structure, structure.layout.split(*as_floats(params[labels]))
    arrays = dict(zip(params, as_floats(*params.values()), strict=True))
    sizes = {name: array.size for name, array in arrays.items()}
    # There is a ceiling for each input, and a slope for each window and modulator.
    input_count = max(sizes.get("ceiling", 1), 1)
    windows = structure_for(input_count, 0, False).layout.windows
    structure = structure_for(input_count, sizes.get("slope", 0) // windows, snow)
    positions = structure.layout.positions
    if sizes != (wanted := {name: position.size for name, position in positions.items()}):
        raise ValueError(f"params must have these keys and sizes: {wanted}, but has {sizes}")
    return structure, {name: arrays[name].reshape(at.shape) for name, at in positions.items()}


def read_arguments(
    structure_for: StructureFor, windows: Windows, params: Any, y: Any, x: Any, z: Any, limit: Any
) -> tuple[Any, ...]:
    """The baseline model, followed by params, y, x, z and the detection limit as arrays."""
    if x is None:
        raise ValueError("x, the rain, is required")
    if isinstance(params, pd.Series):
        inputs, modulators = _column_labels(params)
        x, z = _ordered_columns(x, inputs), _ordered_columns(z, modulators)
    elif len(names := named_inputs(windows)) > 1 and isinstance(names[0], str):
        x = _ordered_columns(x, list(map(str, names)))
    (model, layout), params = read_params(structure_for, params)
    return model, *_read_series(layout, params, y, x, z, limit)


def _column_labels(params: pd.Series) -> tuple[list[str], list[str]]:
    """The labels that a fit's `params` give to the inputs, if several, and to the modulators."""

    def labels(name: str) -> list[str]:
        pattern = re.compile(rf"{name}\[(.*)\]", re.DOTALL)
        return [match[1] for label in params.index if (match := pattern.fullmatch(str(label)))]

    return labels("ceiling"), labels(r"window1\.slope")


def _ordered_columns(table: Any, labels: list[str]) -> Any:
    """A data frame with exactly these columns, reordered to match; anything else unchanged."""
    if isinstance(table, pd.DataFrame) and sorted(map(str, table.columns)) == sorted(labels):
        return table.rename(columns=str)[labels]
    return table


def _read_series(
    layout: RiverLayout, params: Params, y: Any, x: Any, z: Any, limit: Any
) -> tuple[Any, ...]:
    """params, y, x, z and the limit as arrays of one type, with their shapes checked."""
    series = {"y": y, "x": x, "z": z, "limit": limit}
    check_pairing(
        {name: column for name, column in series.items() if getattr(column, "ndim", 0) == 1}
    )
    given = params | {name: value for name, value in series.items() if value is not None}
    arrays = dict(zip(given, as_floats(*given.values()), strict=True))
    x, inputs, modulators = arrays["x"], len(layout.input_windows), layout.modulators
    rows = x.shape[:1] or (1,)
    y, z = arrays.get("y"), arrays.get("z", jnp.zeros((*rows, 0), x.dtype))
    z = z[:, None] if z.ndim == 1 else z
    x_shape = (*rows, inputs) if inputs > 1 else rows
    is_right = x.shape == x_shape and z.shape == (*rows, modulators)
    if not is_right or (y is not None and y.shape != rows):
        wanted = "x and y must be one series each"
        if inputs > 1:
            wanted = f"y must be one series, x must have {inputs} columns"
        raise ValueError(
            f"{wanted}, and z must have as many rows and {modulators} columns, but the shapes "
            f"are x {x.shape}, y {getattr(y, 'shape', None)}, z {z.shape}"
        )
    return {name: arrays[name] for name in params}, y, x, z, arrays.get("limit")
