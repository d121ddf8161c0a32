"""One search from one start, as a single compiled program for every gamma kind.

The family, the fixed parameters and the start are all run-time data, and the rows are padded to a
few standard lengths, so that most fits after the first compile nothing.
"""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax
from numpy.typing import NDArray

from jgamma import stats
from jgamma._inputs import Floats
from jgamma.mle._families import FAMILIES, Family, Fixed, Start
from jgamma.mle._peak import Found, Peak, padded, search
from jgamma.mle._programs import Optimizer, identify, jit_recent

_SLOTS = max(len(family.names) for family in FAMILIES)


class Rows(NamedTuple):
    """Values and their weights."""

    x: Floats
    weights: Floats

    def padded(self) -> "Rows":
        """With weightless copies of the last row."""
        return Rows(padded(self.x), padded(self.weights, 0))


class _Chart(NamedTuple):
    """Coordinates z for the parameters: 0 at the start, with steps of 1 of a natural size."""

    origin: Floats
    unit: Floats  # 0 for a fixed parameter, and for a slot that the family does not use
    positive: NDArray[np.bool_]

    def params(self, z: Array) -> Array:
        step = self.unit * z
        growth = jnp.exp(jnp.where(self.positive, step, 0))
        return jnp.where(self.positive, self.origin * growth, self.origin + step)


def climb(
    family: Family,
    start: Start,
    fixed: Fixed,
    exact: Rows,
    censored: Rows,
    optimizer: optax.GradientTransformation | None,
) -> Peak:
    """Search from the start."""
    chart = _Chart(np.ones(_SLOTS), np.zeros(_SLOTS), np.zeros(_SLOTS, bool))
    for slot, (name, (value, unit)) in enumerate(zip(family.names, start, strict=True)):
        chart.origin[slot], chart.unit[slot] = (fixed[name], 0) if name in fixed else (value, unit)
        chart.positive[slot] = name in family.positive
    known = Optimizer() if optimizer is None else identify(optimizer, _SLOTS, chart.origin.dtype)
    found = _search(known, FAMILIES.index(family), chart, exact.padded(), censored.padded())
    return Peak.of(found).only(np.arange(_SLOTS) < len(family.names))


@functools.partial(jit_recent, static_count=1)
def _search(
    optimizer: Optimizer,
    family_index: int,
    chart: _Chart,
    exact: Rows,
    censored: Rows,
) -> Found:
    def loss(z: Array) -> Array:
        conversions = [functools.partial(_as_prentice, family) for family in FAMILIES]
        params = lax.switch(family_index, conversions, chart.params(z))
        total = jnp.sum(exact.weights * stats.prentice.logpdf(exact.x, *params))
        if censored.x.size:
            total += jnp.sum(censored.weights * stats.prentice.logsf(censored.x, *params))
        return -total

    return search(loss, chart.params, jnp.zeros(_SLOTS), chart.unit != 0, optimizer.transform)


def _as_prentice(family: Family, params: Array) -> tuple[Array, Array, Array]:
    law = family.law(*params[: len(family.names)])
    return jnp.where(law.valid, law.mu, jnp.nan), law.sigma, law.q
