"""Mapping constrained parameters to free ones, by NumPyro's bijections."""

from collections.abc import Mapping
from typing import Any

import jax

from jgamma._wording import brief


def align(constraints: Any, params: Any, path: str = "constraints") -> list[Any]:
    """One NumPyro constraint, or None, for each leaf of `params`."""
    count = len(jax.tree.leaves(params))
    if constraints is None:
        return [None] * count
    # NumPyro takes a second to import, which `fit` and unconstrained searches need not pay.
    from numpyro.distributions.constraints import Constraint

    if isinstance(constraints, Constraint):
        return [constraints] * count
    given, wanted = _children(constraints), _children(params)
    if not given and not isinstance(constraints, Mapping):
        raise ValueError(
            f"{path} is {brief(constraints)}; use a constraint of "
            "numpyro.distributions.constraints, such as positive"
        )
    partial = isinstance(constraints, Mapping) and given.keys() <= wanted.keys()
    if not partial and given.keys() != wanted.keys():
        raise ValueError(
            f"{path} has the entries {brief(list(given))}, but init has {brief(list(wanted))} there"
        )
    return [
        constraint
        for key, child in wanted.items()
        for constraint in align(given.get(key), child, f"{path}[{key!r}]")
    ]


class Bijection:
    """The map between a pytree of parameters and unconstrained values, from `align`'s list."""

    def __init__(self, constraints: list[Any]) -> None:
        self._transforms = [None if c is None else _transform_to(c) for c in constraints]

    def constrain(self, free: Any) -> Any:
        """The parameters for these unconstrained values."""
        leaves, structure = jax.tree.flatten(free)
        pairs = zip(self._transforms, leaves, strict=True)
        return jax.tree.unflatten(structure, [x if f is None else f(x) for f, x in pairs])

    def unconstrain(self, params: Any) -> Any:
        """The unconstrained values; not finite for parameters outside their constraints."""
        leaves, structure = jax.tree.flatten(params)
        pairs = zip(self._transforms, leaves, strict=True)
        return jax.tree.unflatten(structure, [x if f is None else f.inv(x) for f, x in pairs])


def _transform_to(constraint: Any) -> Any:
    from numpyro.distributions.transforms import biject_to

    return biject_to(constraint)


def _children(node: Any) -> dict[Any, Any]:
    """The direct children of a pytree node by key, name or position; none for a leaf."""
    entries, _ = jax.tree.flatten_with_path(node, is_leaf=lambda child: child is not node)
    return {_label(path[0]): child for path, child in entries if path}


def _label(entry: Any) -> Any:
    return next(getattr(entry, field) for field in ("key", "name", "idx") if hasattr(entry, field))
