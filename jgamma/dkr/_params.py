"""The arguments of the pure functions. The parameters' names or number tell their form."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import jax.numpy as jnp
import pandas as pd

from jgamma._numerics.arrays import Real, as_floats
from jgamma._numerics.labelled import check_pairing
from jgamma._wording import brief
from jgamma.dkr._baseline import BaselineModel
from jgamma.dkr._layout import Layout, Params


class Form(NamedTuple):
    """A baseline, and the layout of its parameters."""

    model: BaselineModel
    layout: Layout

    @property
    def logged(self) -> list[str]:
        """The keys whose logs are in the flat vector."""
        return [field.name for field in self.layout.fields if field.per_window and field.positive]


# The forms that a model has for so many inputs and modulators, its own first.
Forms: TypeAlias = Callable[[int, int], list[Form]]


def form_of_shape(forms: Sequence[Form], shape: tuple[int, ...]) -> Form:
    """The form whose flat vector has this shape."""
    for form in forms:
        if shape == (form.layout.size,):
            return form
    model, layout = forms[0]
    sizes = " or, with snow, ".join(str(f.layout.size) for f in forms if f.model == model)
    raise ValueError(
        f"with windows={layout.windows}, order={layout.order} and modulators={layout.modulators} "
        f"there are {sizes} parameters, but those given have shape {shape}"
    )


def read_params(forms: Forms, params: Mapping[str, Real] | pd.Series) -> tuple[Form, Params]:
    """The form of a dict or of a fit's `params`, and its arrays."""
    if isinstance(params, pd.Series):
        inputs, modulators = column_labels(params)
        form = form_of_shape(forms(len(inputs) or 1, len(modulators)), params.shape)
        if set(labels := form.layout.labels(inputs, modulators)) != set(params.index):
            raise ValueError(
                f"params must be labelled {labels}, but is {brief(list(params.index))}"
            )
        return form, form.layout.split(*as_floats(params[labels]))
    if not isinstance(params, Mapping):
        raise ValueError("params must be a dict or a fit's params; unpack a flat vector first")
    arrays = dict(zip(params, as_floats(*params.values()), strict=True))
    found = {name: array.size for name, array in arrays.items()}
    count = max(found.get("ceiling", 1), 1)
    windows = forms(count, 0)[0].layout.windows
    candidates = forms(count, found.get("slope", 0) // windows)
    form = min(candidates, key=lambda form: len(form.layout.places.keys() ^ found.keys()))
    places = form.layout.places
    if found != (wanted := {name: place.size for name, place in places.items()}):
        raise ValueError(f"params must have these keys and sizes: {wanted}, but has {found}")
    return form, {name: arrays[name].reshape(place.shape) for name, place in places.items()}


def column_labels(params: pd.Series) -> tuple[list[str], list[str]]:
    """The labels that a fit's `params` give to the inputs, if several, and to the modulators."""

    def labels(name: str) -> list[str]:
        pattern = re.compile(rf"{name}\[(.*)\]", re.DOTALL)
        return [match[1] for label in params.index if (match := pattern.fullmatch(str(label)))]

    return labels("ceiling"), labels(r"window1\.slope")


def in_order(table: Any, labels: list[str]) -> Any:
    """A data frame's columns in the order of these labels, if it has just those; or else itself."""
    if isinstance(table, pd.DataFrame) and sorted(map(str, table.columns)) == sorted(labels):
        return table.rename(columns=str)[labels]
    return table


def read_series(
    layout: Layout, params: Params, y: Any, x: Any, z: Any, limit: Any
) -> tuple[Any, ...]:
    """The arguments after the layout as arrays of one type, with z in columns."""
    series = {"y": y, "x": x, "z": z, "limit": limit}
    check_pairing(
        {name: column for name, column in series.items() if getattr(column, "ndim", 0) == 1}
    )
    given = params | {name: value for name, value in series.items() if value is not None}
    arrays = dict(zip(given, as_floats(*given.values()), strict=True))
    x, inputs, modulators = arrays["x"], len(layout.groups), layout.modulators
    rows = x.shape[:1] or (1,)
    y, z = arrays.get("y"), arrays.get("z", jnp.zeros((*rows, 0), x.dtype))
    z = z[:, None] if z.ndim == 1 else z
    is_right = x.shape == (*rows, *[inputs] * (inputs > 1)) and z.shape == (*rows, modulators)
    if not is_right or (y is not None and y.shape != rows):
        wanted = "x and y must be one series each"
        if inputs > 1:
            wanted = f"y must be one series, x must have {inputs} columns"
        raise ValueError(
            f"{wanted}, and z must have as many rows and {modulators} columns, but the shapes "
            f"are x {x.shape}, y {getattr(y, 'shape', None)}, z {z.shape}"
        )
    return {name: arrays[name] for name in params}, y, x, z, arrays.get("limit")
