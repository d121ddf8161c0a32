"""What a formula learnt from its rows, to JSON and back, so that a file need hold no row.

That is the levels of its categorical factors, and the state of its calls: knots, centres, scales,
the recurrences of polynomials, and summaries such as a mean.
"""

import ast
import itertools
import reprlib
from collections.abc import Iterable
from typing import Any, NamedTuple, Self

import numpy as np
from formulaic import ModelSpec, SimpleFormula
from formulaic.parser.types import Factor

from jgamma._design.code import syntax_tree
from jgamma._design.evaluation import SUMMARY
from jgamma._design.formula import computed_factors
from jgamma._design.sandbox import STATEFUL, SUMMARIES
from jgamma._io import (
    Document,
    decode_floats,
    decode_label,
    encode_floats,
    encode_label,
    fields,
    require,
)

# The dimensions that these entries of a call's state may have. Any other array is one number.
_DIMENSIONS = {"knots": (1,), "center": (0, 1), "scale": (0, 1), "constraints": (1, 2)}
_DIMENSIONS |= dict.fromkeys(("ddof", "cyclic", "recurrence", "lower_bound", "upper_bound"), (0,))
_OPTIONAL = ("center", "scale", "constraints")
# NumPy rounds by the type of a number, and Python's own take that of the other operand.
_PYTHON = "python"
_TYPES = (_PYTHON, *sorted({np.dtype(code).name for code in "?bhiqBHIQefd"}))


class Learnt(NamedTuple):
    """The state of each call and the levels of each categorical factor, under their code."""

    calls: dict[str, Any]
    levels: dict[str, list[Any]]

    @classmethod
    def of(cls, spec: ModelSpec) -> Self:
        """What the spec of a formula that can be saved has learnt."""
        levels = {
            code: state["categories"]
            for code, (kind, state) in spec.encoder_state.items()
            if kind is Factor.Kind.CATEGORICAL
        }
        return cls({key: spec.transform_state[key] for key in learning_calls(spec.formula)}, levels)

    def spec(self, formula: SimpleFormula) -> ModelSpec:
        """The formula with this state. formulaic lays out its columns when it first makes them."""
        kind = Factor.Kind.CATEGORICAL
        encoders = {code: (kind, {"categories": levels}) for code, levels in self.levels.items()}
        return ModelSpec(formula, transform_state=self.calls, encoder_state=encoders)

    def encode(self) -> Document:
        """The JSON."""
        levels = {code: list(map(encode_label, labels)) for code, labels in self.levels.items()}
        return {"calls": _encode_state(self.calls), "levels": levels}

    @classmethod
    def decode(cls, item: Document) -> Self:
        """The inverse of `encode`."""
        calls, levels = (fields.field(item, name, dict) for name in cls._fields)
        return cls(
            {key: _decode_state(key, state) for key, state in calls.items()},
            {code: list(map(decode_label, fields.field(levels, code, list))) for code in levels},
        )


def learning_calls(formula: Iterable[Any]) -> list[str]:
    """The keys under which `Evaluator` keeps what the formula's calls learn from the rows."""
    keys = set()
    trees = map(syntax_tree, computed_factors(formula))
    for node in itertools.chain.from_iterable(map(ast.walk, trees)):
        match node:
            case ast.Call(ast.Name(name)) if name in STATEFUL:
                keys.add(ast.unparse(node))
            case ast.Call(ast.Attribute(attr=name)) if name in SUMMARIES:
                keys.add(SUMMARY + ast.unparse(node))
    return sorted(keys)


def _encode_state(state: Any) -> Any:
    if isinstance(state, dict):
        return {str(name): _encode_state(part) for name, part in state.items()}
    if state is None:
        return None
    is_numpy = isinstance(state, np.ndarray | np.generic)
    return [state.dtype.name if is_numpy else _PYTHON, encode_floats(state)]


def _decode_state(name: str, item: Any) -> Any:
    match item:
        case None if name in _OPTIONAL:
            return None
        case dict() if name in ("alpha", "norms2"):  # a polynomial's recurrence, by degree
            return {int(k): _decode_state("recurrence", v) for k, v in item.items()}
        case dict() if name not in _DIMENSIONS and not name.startswith(SUMMARY):
            # A scaling of a spline has a state under the number of each column.
            return {int(k) if k.isdecimal() else k: _decode_state(k, v) for k, v in item.items()}
        case [str(dtype), values] if dtype in _TYPES:
            array = decode_floats(values, *np.array(values, object).shape)
            is_valid = array.ndim in _DIMENSIONS.get(name, (0,)) and np.isfinite(array).all()
            require(is_valid, f"its {reprlib.repr(name)} is not finite, or has the wrong shape")
            return array.tolist() if dtype == _PYTHON else array.astype(dtype)[()]
    raise ValueError(f"its {reprlib.repr(name)} is {reprlib.repr(item)}")
