"""Links between a positive mean and the scale on which the recursion is linear."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jgamma._numerics.arrays import check_choice
from jgamma._numerics.logs import log


class Link(NamedTuple):
    """A link g and its inverse. `forward` is only ever given positive, finite values.

    `error_scale` and `concavity` are functions of eta = g(mean). For y = mean (1 + e) with a small
    e, g(y) is about eta + error_scale (e - concavity e^2 / 2).
    """

    forward: Callable[[Array], Array]
    inverse: Callable[[Array], Array]
    error_scale: Callable[[Array], Array]  # mean g'(mean)
    concavity: Callable[[Array], Array]  # -mean g''(mean)/g'(mean)


IDENTITY = Link(jnp.positive, jnp.positive, jnp.positive, jnp.zeros_like)
LOG = Link(log, jnp.exp, jnp.ones_like, jnp.ones_like)
_LINKS = {
    "identity": IDENTITY,
    "log": LOG,
    "inverse": Link(
        jnp.reciprocal, jnp.reciprocal, jnp.negative, lambda eta: jnp.full_like(eta, 2)
    ),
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
        lambda eta: jnp.logaddexp(eta, 0) * (1 + jnp.exp(-eta)),
        lambda eta: jnp.logaddexp(eta, 0) * jnp.exp(-eta),
    )
