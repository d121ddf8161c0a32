"""Sharing compiled searches between equal optimizers, and releasing those no longer in use.

An optax optimizer is a pair of new closures, so `jax.jit` alone would compile for each object
and keep thousands of the programs.
"""

import dataclasses
import functools
import hashlib
from collections.abc import Callable, Hashable, Iterator
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal

from jgamma._optimize.descent import Optimizer, default_promotion

# A search holds some tens of megabytes.
MAX_PROGRAMS = 16

_R = TypeVar("_R")


@dataclasses.dataclass(frozen=True)
class KnownOptimizer:
    """An optax optimizer, or None for the default, that equals any other that computes the same."""

    transform: Optimizer | None = dataclasses.field(default=None, compare=False)
    fingerprint: Hashable = None


def jit_recent(function: Callable[..., _R], static_count: int) -> Callable[..., _R]:
    """`jax.jit` of a function, keeping programs for only the latest values of its static arguments.

    Those are the first `static_count`.
    """

    @functools.lru_cache(MAX_PROGRAMS)
    def compiled(*static: Hashable) -> tuple[list[Hashable], Callable[..., _R]]:
        # JAX keeps static arguments for good, but a function's programs only while it lives.
        bound = list(static)

        def search(*args: Any) -> _R:
            return function(*bound, *args)

        return bound, jax.jit(search)

    def call(*args: Any) -> _R:
        bound, program = compiled(*args[:static_count])
        # A new shape is traced with this call's optimizer: an older one's closure may have changed.
        bound[:] = args[:static_count]
        return program(*args[static_count:])

    return call


@functools.lru_cache(MAX_PROGRAMS)
def identify(transform: Optimizer, size: int, dtype: np.dtype) -> KnownOptimizer:
    """The optimizer, with a digest of its operations and constants on vectors of this kind."""
    traced = _trace(transform, size, dtype)
    digest = hashlib.sha256(str(traced).encode())
    for value in _constants(traced):
        if isinstance(value, jax.core.Tracer) or callable(value):
            return KnownOptimizer(transform, transform)  # it cannot be read, so equals only itself
        if jnp.issubdtype(jax.typeof(value).dtype, jax.dtypes.prng_key):
            with jax.ensure_compile_time_eval():
                value = jax.random.key_data(value)
        digest.update(np.asarray(value).tobytes())
    return KnownOptimizer(transform, digest.digest())


def _trace(transform: Optimizer, size: int, dtype: np.dtype) -> ClosedJaxpr:
    """The start and one step of the optimizer, from any state."""
    import optax

    transform = optax.with_extra_args_support(transform)

    @jax.jit
    def update(memory: Any, z: Array, value: Array, gradient: Array) -> Any:
        return transform.update(gradient, memory, z, value=value, grad=gradient, value_fn=_any_loss)

    vector, scalar = jax.ShapeDtypeStruct((size,), dtype), jax.ShapeDtypeStruct((), dtype)
    with default_promotion():
        return jax.make_jaxpr(lambda z, *rest: update(transform.init(z), z, *rest))(
            vector, scalar, vector
        )


@jax.jit
def _any_loss(z: Array) -> Array:
    """A stand-in that shows where a line search calls the loss."""
    return jnp.sum(jnp.sin(z))


def _constants(node: Any) -> Iterator[Any]:
    """All that the text of a jaxpr may abbreviate or omit: its numbers and its callbacks."""
    if isinstance(node, tuple | list):
        for child in node:
            yield from _constants(child)
    elif isinstance(node, ClosedJaxpr | Jaxpr):
        yield from getattr(node, "consts", ())
        jaxpr = getattr(node, "jaxpr", node)
        atoms = [*jaxpr.outvars, *(atom for equation in jaxpr.eqns for atom in equation.invars)]
        yield from (atom.val for atom in atoms if isinstance(atom, Literal))
        for equation in jaxpr.eqns:
            if "callback" in equation.params:
                yield equation.params["callback"]
            yield from _constants(list(equation.params.values()))
