"""Support for arrays whose sharding is part of their type, as on a mesh with explicit axes.

There, each operation demands that its operands' shardings agree, which fails for a scalar that is
broadcast inside a kernel. So a kernel runs with automatic axes, and only its results get an
explicit sharding.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
from jax import Array
from jax.sharding import NamedSharding, PartitionSpec


def keeping_sharding(function: Callable[..., Any], arrays: Sequence[Array]) -> Any:
    """`function(*arrays)`, with each result sharded like the largest sharded argument."""
    sharded = [jax.typeof(x) for x in arrays if any(jax.typeof(x).sharding.spec)]
    if not sharded:
        return function(*arrays)
    largest = max(sharded, key=lambda x: x.size)
    mesh, spec = largest.sharding.mesh, tuple(largest.sharding.spec)

    def sharding_of(result: Any) -> NamedSharding:
        extra = result.ndim - largest.ndim
        if extra >= 0 and all(
            n in (1, m) for n, m in zip(largest.shape, result.shape[extra:], strict=True)
        ):
            return NamedSharding(mesh, PartitionSpec(*[None] * extra, *spec))
        # A function that sums, or otherwise does not broadcast, keeps the leading axes.
        pairs = zip(spec, largest.shape, result.shape, strict=False)
        return NamedSharding(
            mesh, PartitionSpec(*(axis if n == m else None for axis, n, m in pairs))
        )

    with jax.sharding.use_abstract_mesh(mesh):
        results = jax.eval_shape(
            function, *(jax.ShapeDtypeStruct(x.shape, x.dtype) for x in arrays)
        )
        return jax.sharding.auto_axes(function, out_sharding=jax.tree.map(sharding_of, results))(
            *arrays
        )


def may_be_auto_sharded(tree: Any) -> bool:
    """Whether the arrays may be spread over several devices, in a way that is not yet known."""
    meshes = (jax.typeof(leaf).sharding.mesh for leaf in jax.tree.leaves(tree))
    return any(mesh.auto_axes and mesh.size > 1 for mesh in meshes)
