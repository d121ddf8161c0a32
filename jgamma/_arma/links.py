"""Links between a positive mean and the scale on which the recursion is linear."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jgamma._numerics.arrays import check_choice
from jgamma._numerics.logs import log


class Link(NamedTuple):
    """g and its inverse. `forward` is only ever given positive, finite values."""

    forward: Callable[[Array], Array]
    inverse: Callable[[Array], Array]


IDENTITY = Link(jnp.positive, jnp.positive)
_LINKS = {
    "identity": IDENTITY,
    "log": Link(log, jnp.exp),
    "inverse": Link(jnp.reciprocal, jnp.reciprocal),
}


def named_link(name: str) -> Link:
    """The link of that name."""
    check_choice("link", name, _LINKS)
    return _LINKS[name]


def softplus_link(scale: Array) -> Link:
    """The log link well below `scale`, and the identity link well above it.

    Its mean, scale log(1 + exp(eta)), is always positive and never grows faster than linearly.
    """
    return Link(
        lambda y: y / scale + jnp.log(-jnp.expm1(-y / scale)),
        lambda eta: scale * jnp.logaddexp(eta, 0),
    )
