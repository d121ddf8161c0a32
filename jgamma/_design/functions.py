"""The functions that a saved formula may call, and the shape of what each gives."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS
from formulaic.transforms.contrasts import Contrasts

from jgamma._design.natural_spline import ns
from jgamma._design.shape import Kind, Shape, elementwise, shape_of_column
from jgamma._io import limits, require

CONTRASTS = {
    *("Treatment", "Sum", "Helmert", "Diff", "Poly"),
    *(f"contr.{name}" for name in ("treatment", "SAS", "sum", "helmert", "diff", "poly")),
}
# Each name's number of inputs. A further argument would be an array to write to.
_UFUNCS = {"abs": 1, "log": 1, "log2": 1, "log10": 1, "exp": 1, "exp2": 1} | {
    f"np.{name}": value.nin
    for name, value in vars(np).items()
    if isinstance(value, np.ufunc) and value.nout == 1 and value.signature is None
}
_SCALINGS, _BASES = {"center", "scale", "standardize"}, {"poly", "bs", "cc", "cr", "cs", "ns"}
STATEFUL = _SCALINGS | _BASES
# The options that may be lists, and how deeply those may nest.
_LIST_DEPTHS = {"knots": 1, "boundary_knots": 1, "levels": 2, "contrasts": 2, "constraints": 2}
_NONE, _ZERO = Shape(Kind.CONSTANT), Shape(Kind.CONSTANT, value=0)


def shape_of_call(
    name: str, args: list[Shape], options: dict[str, Shape], columns: dict[Any, pd.Series]
) -> Shape:
    """The shape of one of `FUNCTIONS` at these arguments."""
    parts = [*args, *options.values()]
    if name in _UFUNCS:
        require(len(args) == _UFUNCS[name] and not options, f"{name} has more than its inputs")
        return elementwise(args, also=Kind.LABELS if name in ("np.equal", "np.not_equal") else None)
    if name in _OTHERS:
        return _OTHERS[name](*args, **options)
    if name in CONTRASTS:
        require(all(_is_constant(part, 1) for part in parts), f"{name} takes only constants")
        return Shape(Kind.CONSTANT, value=Contrasts)
    if name == "Q":
        is_name = len(parts) == 1 and isinstance(parts[0].value, str)
        require(is_name and parts[0].value in columns, "Q names no column")
        return shape_of_column(columns[parts[0].value])
    require(args and args[0].kind is not Kind.CONSTANT, f"{name} is not of a column")
    if name in _SCALINGS:
        return elementwise(parts, also=Kind.BASIS)
    function = ns if name == "ns" else TRANSFORMS[name]
    _, *given = inspect.signature(function).bind(*args, **options).arguments.items()
    for option, part in given:
        require(_is_constant(part, _LIST_DEPTHS.get(option, 0)), f"its {option} is no constant")
    settings = {option: part.value for option, part in given}
    if name == "C":
        return _coded(args[0], **settings)
    return _basis(name, args[0], **settings)


def _is_constant(shape: Shape, depth: int) -> bool:
    def depth_of(value: Any) -> int:
        return 1 + max(map(depth_of, value), default=0) if isinstance(value, list) else 0

    return shape.kind is Kind.CONSTANT and depth_of(shape.value) <= depth


def _coded(x: Shape, contrasts: Any = None, levels: Any = None, **_: Any) -> Shape:
    require(x.kind is not Kind.BASIS, "C is not of one column")
    rows = contrasts if isinstance(contrasts, list) else []
    require(all(isinstance(v, int | float) for row in rows for v in row), "its contrasts are text")
    width = max(x.width, len(levels or ()), *(len(row) + 1 for row in rows))
    return Shape(Kind.CODED, x.operations + 1, width)


def _basis(name: str, x: Shape, **settings: Any) -> Shape:
    require(x.kind is Kind.NUMBERS, f"{name} is not of one column of numbers")
    degree = settings.get("degree", {"poly": 1, "bs": 3}.get(name, 0))
    df, knots, constraints = (settings.get(option) for option in ("df", "knots", "constraints"))
    require(all(isinstance(n, int) and n >= 0 for n in (degree, df or 0)), "its size is no count")
    intercept = bool(settings.get("include_intercept"))
    ends = 0 if name in ("poly", "bs") else 2
    if name == "ns" and knots is not None:  # as in R, they override df, and one needs no list
        df, knots = None, knots if isinstance(knots, list) else [knots]
    width = max(df or degree + len(knots or ()) + intercept + ends, 1)
    if isinstance(constraints, list):  # each takes a column away from a wider basis
        width += len(constraints)
    # The recursion of Cox and de Boor passes over all the knots for each degree.
    operations = (width + degree) * (degree + 1) if name == "bs" else width
    return Shape(Kind.BASIS, x.operations + operations, width, intercept)


def _identity(data: Shape) -> Shape:
    return elementwise([data]) if data.kind is Kind.CONSTANT else data


def _exp10(x: Shape) -> Shape:
    require(x.kind is not Kind.CONSTANT, "exp10 is not of a column")
    return elementwise([x])


def _clip(a: Shape, a_min: Shape = _NONE, a_max: Shape = _NONE, **bounds: Shape) -> Shape:
    require(bounds.keys() <= {"min", "max"}, "np.clip has more than its inputs")
    return elementwise([a, *(end for end in (a_min, a_max, *bounds.values()) if end != _NONE)])


def _where(condition: Shape, x: Shape, y: Shape) -> Shape:
    shape = elementwise([condition, x, y], also=Kind.LABELS)
    if not (x.is_label or y.is_label):
        return shape
    require(shape.kind is Kind.NUMBERS, "np.where does not give one column")
    return shape._replace(kind=Kind.LABELS)


def _round(a: Shape, decimals: Shape = _ZERO) -> Shape:
    require(decimals.is_number and abs(decimals.value) <= limits.DIGITS.most, "it rounds too far")
    return elementwise([a])


def _digitize(x: Shape, bins: Shape, right: Shape = _ZERO) -> Shape:
    require(_is_constant(bins, 1) and right.is_number, "its bins are not constants")
    return elementwise([x])


def _summary(a: Shape, *, ddof: Shape = _ZERO) -> Shape:
    require(a.kind is Kind.NUMBERS and ddof.is_number, "it summarizes no column of numbers")
    return elementwise([a])


def _quantile(a: Shape, q: Shape) -> Shape:
    require(q.is_number, "its probability is not one constant")
    return _summary(a)


# These may also be called as a column's methods.
SUMMARIES: dict[str, Callable[..., Shape]] = dict.fromkeys(
    ("mean", "median", "std", "min", "max"), _summary
) | {"quantile": _quantile}
_OTHERS: dict[str, Callable[..., Shape]] = {
    **{f"np.{name}": shape for name, shape in SUMMARIES.items()},
    "np.percentile": _quantile,
    "I": _identity,
    "exp10": _exp10,
    "np.clip": _clip,
    "np.where": _where,
    "np.round": _round,
    "np.digitize": _digitize,
}
FUNCTIONS = {"C", "Q", *CONTRASTS, *_UFUNCS, *STATEFUL, *_OTHERS}
