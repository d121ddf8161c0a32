"""Converting and checking the arguments of pure functions, and the `pure` decorator."""

import functools
import inspect
import operator
from collections.abc import Callable, Collection, Sequence
from typing import Any, ParamSpec, TypeAlias, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.export import is_symbolic_dim
from numpy.typing import ArrayLike, NDArray

from jgamma._numerics.labelled import check_pairing
from jgamma._numerics.settings import standard_settings
from jgamma._numerics.sharding import keeping_sharding
from jgamma._wording import brief

Floats: TypeAlias = NDArray[np.float64]
Real: TypeAlias = Array | ArrayLike
Size: TypeAlias = int | Sequence[int] | None

_P = ParamSpec("_P")
_R = TypeVar("_R")
# The types that `jit` accepts without conversion.
_JIT_READY = (float, Array)


@standard_settings
def as_floats(*values: Real) -> tuple[Array, ...]:
    """The values as arrays of their common floating type, float32 at least, not broadcast.

    Lists and tuples of numbers take the type of the arrays beside them, as Python scalars do.
    """
    arrays = [as_argument(value) for value in values]
    floats = [
        array
        for value, array in zip(values, arrays, strict=True)
        if jnp.issubdtype(jnp.result_type(array), jnp.inexact) and not _is_literal(value, array)
    ]
    dtype = jnp.result_type(*floats, float)
    if jnp.issubdtype(dtype, jnp.complexfloating):
        raise TypeError("arguments must be real, but one is complex")
    if jnp.finfo(dtype).bits < 32:
        dtype = jnp.dtype(jnp.float32)
    return tuple(jnp.asarray(array, dtype) for array in arrays)


def namespace(x: Any) -> Any:
    """`jax.numpy` for a JAX array, otherwise NumPy.

    NumPy's scalars have no `__array_namespace__` before version 2.1.
    """
    return jnp if isinstance(x, Array) else np


def as_shape(size: Size) -> tuple[int, ...] | None:
    """A NumPy-style `size` as a tuple."""
    if size is None:
        return None
    lengths: Any = size if isinstance(size, tuple) else np.atleast_1d(size)
    return tuple(cast(int, n) if is_symbolic_dim(n) else operator.index(n) for n in lengths)


def known_at_most(size: int, limit: int) -> bool:
    """Whether size <= limit; False for the symbolic size of an exported function's argument."""
    return not is_symbolic_dim(size) and size <= limit


def draw_shape(batch: tuple[int, ...], size: Size) -> tuple[int, ...]:
    """The shape of the draws: `size`, or if that is None the parameters' `batch` shape."""
    shape = as_shape(size)
    if shape is None:
        return batch
    if len(batch) > len(shape) or any(
        have not in (1, wanted) for have, wanted in zip(batch[::-1], shape[::-1], strict=False)
    ):
        raise ValueError(f"parameters of shape {batch} do not broadcast to size={shape}")
    return shape


def in_rows(x: Array, width: int) -> Array:
    """A vector reshaped into rows of this width, the last row padded with zeros."""
    rows = (x.size + width - 1) // width
    return lax.pad(x, x.dtype.type(0), [(0, rows * width - x.size, 0)]).reshape(rows, width)


def check_choice(name: str, value: Any, choices: Collection[str]) -> None:
    """Raise unless the value is one of the choices."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(
            f"{name} must be one of {', '.join(map(repr, choices))}, but is {brief(value)}"
        )


def is_known_zero(value: Real) -> bool:
    """Whether the value is 0 throughout, and not traced."""
    traced = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value))
    return not traced and np.asarray(value).dtype != object and not np.any(np.asarray(value))


def is_positive(x: Array) -> Array:
    """Where x is positive and finite. Subnormal numbers count as 0, as they do in XLA on CPU."""
    # LLVM would turn a comparison with infinity into a test of the bits, at four times the cost.
    return (x >= jnp.finfo(x.dtype).tiny) & (x <= jnp.finfo(x.dtype).max)


def or_one(x: Array) -> Array:
    """`x` where it is positive and finite, and a harmless 1 elsewhere."""
    return jnp.where(is_positive(x), x, 1)


def zero_if_infinite(x: Array) -> Array:
    """`x`, and a harmless 0 where it is infinite."""
    return jnp.where(jnp.isinf(x), 0, x)


def clip(x: Array | float, low: Array | float, high: Array | float) -> Array:
    """`jnp.clip`, but a tie does not halve the derivative."""
    return jnp.where(x < low, low, jnp.where(x > high, high, x))


def cap_infinity(x: Array) -> Array:
    """`x`, capped at a number that acts as infinity but whose reciprocal does not underflow."""
    info = jnp.finfo(x.dtype)
    return jnp.where(x > info.eps / info.tiny, info.eps / info.tiny, x)


def varying_like(tree: _R, like: Array) -> _R:
    """The same values, typed as varying over the devices that `like` varies over.

    `shard_map` rejects a loop whose state starts the same on every device and then differs.
    Only the type of `like` is used, so whatever computes it is compiled away.
    """
    anchor = jnp.zeros_like(like, dtype=bool, shape=())
    return jax.tree.map(lambda x: jnp.where(anchor, x, x), tree)


# Arguments that are fixed when compiling, and how each is made hashable.
_STATIC_ARGUMENTS: dict[str, Callable[[Any], Any]] = {
    "size": as_shape,
    "better": str,
    "gaps": str,
    "kind": str,
    "link": str,
    "method": str,
    "max_lag": operator.index,
}
# In a function of a series, the last axis of these arguments is time or lag.
_SEQUENCE_ARGUMENTS = ("x", "y", "baseline", "ar", "ma", "kernel")


def pure(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Decorate a public function: `jit` it, and convert its arguments to one floating type.

    Three kinds of argument are not converted: `key`, those in `_STATIC_ARGUMENTS`, and any that is
    None.
    """
    signature = inspect.signature(function)
    names = tuple(signature.parameters)
    positional = sum(p.kind != p.KEYWORD_ONLY for p in signature.parameters.values())
    static_names = [name for name in names if name in _STATIC_ARGUMENTS]
    sequences = _SEQUENCE_ARGUMENTS if {"ar", "kernel"} & set(names) else ()
    call: Callable[..., _R] = function

    @standard_settings
    def promoted(
        key: Array | None,
        static: tuple[tuple[str, Any], ...],
        number_names: tuple[str, ...],
        *numbers: Real,
    ) -> _R:
        keys = {} if key is None else {"key": key}

        def on_floats(*floats: Array) -> _R:
            return call(**keys, **dict(static), **dict(zip(number_names, floats, strict=True)))

        return keeping_sharding(on_floats, as_floats(*numbers))

    promoted.__name__ = function.__name__
    compiled = jax.jit(promoted, static_argnums=(1, 2))
    leading_numbers = min(
        [positional, *(i for i, name in enumerate(names) if name in ("key", *_STATIC_ARGUMENTS))]
    )

    @functools.wraps(function)
    def wrapper(*args: _P.args, **kwargs: _P.kwargs) -> _R:
        # A fast path: on small arrays, binding the signature would cost as much as the work.
        if (
            not kwargs
            and len(args) <= leading_numbers
            and all(isinstance(arg, _JIT_READY) for arg in args)
        ):
            return compiled(None, (), names[: len(args)], *args)
        try:
            given: dict[str, Any] = signature.bind(*args, **kwargs).arguments
        except TypeError as error:
            raise TypeError(f"{function.__name__}({', '.join(names)}): {error}") from None
        key = given.pop("key", None)
        static = tuple((n, _STATIC_ARGUMENTS[n](given.pop(n))) for n in static_names if n in given)
        numbers = {name: value for name, value in given.items() if value is not None}
        check_pairing(numbers, sequences)
        literal = any(isinstance(value, list | tuple) for value in numbers.values())
        leaves = as_floats(*numbers.values()) if literal else map(as_argument, numbers.values())
        return compiled(key, static, tuple(numbers), *leaves)

    return wrapper


def as_numpy(value: Any) -> np.ndarray:
    """The value as a NumPy array, with NaN for masked entries, also in a list of masked arrays."""
    parts = value if isinstance(value, list | tuple) else [value]
    if not any(map(np.ma.is_masked, parts)):
        return np.asarray(value)
    array: Any = np.ma.stack(parts) if parts is value else value
    return array.astype(array.dtype if array.dtype.kind in "fc" else float).filled(np.nan)


def _is_literal(value: Any, array: Any) -> bool:
    """Whether `value` is a list or tuple of Python floats, which has no dtype of its own."""
    return (
        isinstance(value, list | tuple) and isinstance(array, np.ndarray) and array.dtype == float
    )


def as_argument(value: Any) -> Any:
    """The value as one array or float to pass to `jit`, with NaN for missing entries.

    Left alone, `jit` would take a list element by element, and let large integers overflow.
    """
    if isinstance(value, _JIT_READY):
        return value
    if isinstance(value, int):
        return float(value)
    if isinstance(value, list | tuple) and any(
        isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value)
    ):
        return jnp.asarray(value)
    array = as_numpy(value)
    if array.dtype == object:
        # Nullable columns mark their gaps with None or pandas' NA, which has no float value.
        gaps = [item is None or type(item).__name__ == "NAType" for item in array.flat]
        return np.where(np.reshape(gaps, array.shape), np.nan, array).astype(float)
    if array.dtype.kind in "iu" and jax.dtypes.canonicalize_dtype(array.dtype) != array.dtype:
        return array.astype(float)
    return array
