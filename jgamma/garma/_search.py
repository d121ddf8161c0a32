"""The maximum-likelihood search for a GARMA, over every order up to a largest."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jgamma._inputs import Floats
from jgamma._series import Outcome, Regressors
from jgamma.garma._links import named_link
from jgamma.garma._recursion import RESPONSES, follow, log_terms, with_stand_ins
from jgamma.garma._stationary import from_free
from jgamma.mle._peak import Found, Peak, highest, padded, search

Order = tuple[int, int]


class Search:
    """One series with its covariates. Lower orders hold the last lags at 0, and compile nothing.

    The coordinates are the coefficients of an orthonormal design, the arctanh of each partial
    autocorrelation, and log sigma and q or the log of the shape.
    """

    def __init__(
        self, y: Outcome, covariates: Regressors, largest: Order, link: str, family: str
    ) -> None:
        self._largest, self._link, self._family = largest, link, family
        self._y, self._limit = padded(y.values, np.nan), y.limit_or_none
        level = np.nanmean(y.values)
        unit = {"identity": level, "log": 1.0, "inverse": 1 / level}[link]
        design = np.column_stack([np.ones(len(y.values)), covariates.matrix(len(y.values))])
        self._basis = unit * covariates.orthonormal_basis(~np.isnan(y.values))
        self._design = padded(design @ self._basis)

        # A constant mean without memory is valid under every link.
        count = design.shape[1]
        self._ar, self._ma = np.split(count + np.arange(sum(largest)), [largest[0]])
        sigma = np.minimum(np.nanstd(y.values / level), 2)
        spread = [-2 * np.log(sigma)] if family == "gamma" else [np.log(sigma), sigma]
        self._start = np.r_[np.zeros(count + sum(largest)), spread]
        self._start[0] = np.log(level) if link == "log" else 1
        self._peaks: dict[Order, Peak] = {}

    def peak(self, order: Order) -> Peak:
        """The best maximum for an order, without the parameters of higher lags."""
        return self._best(order).only(self._free(order))

    def _best(self, order: Order) -> Peak:
        if order not in self._peaks:
            self._peaks[order] = highest(self._climb(z, order) for z in self._starts(order))
        return self._peaks[order]

    def _starts(self, order: Order) -> list[Floats]:
        p, q = order
        if order == (0, 0):
            return [self._start]
        plain = self._best((0, 0)).z
        starts = [plain]
        if p and q:
            # AR and MA factors can cancel, and there is often a maximum on each side of that ridge.
            starts += [self._best((p, 0)).z, self._best((0, q)).z]
            for sign in (1, -1):
                starts.append(plain.copy())
                starts[-1][[self._ar[0], self._ma[0]]] = 1.5 * sign, -sign
        elif q:
            starts.append(plain.copy())
            starts[-1][self._ma[0]] = 0.7
        nested = [self._peaks.get(lower) for lower in ((p - 1, q), (p, q - 1))]
        starts += [peak.z for peak in nested if peak is not None]
        return list(np.unique(starts, axis=0))

    def _free(self, order: Order) -> np.ndarray:
        free = np.ones(len(self._start), bool)
        free[np.r_[self._ar[order[0] :], self._ma[order[1] :]]] = False
        return free

    def _climb(self, start: Floats, order: Order) -> Peak:
        data = self._y, self._design, self._basis, self._limit
        return Peak.of(
            _search(self._largest, self._link, self._family, start, self._free(order), *data)
        )


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def _search(
    order: Order,
    link: str,
    family: str,
    start: Array,
    free: Array,
    y: Array,
    design: Array,
    basis: Array,
    limit: Array | None,
) -> Found:
    def split(z: Array) -> tuple[Array, Array, Array, Array]:
        beta, partial, spread = jnp.split(z, np.cumsum([len(basis), sum(order)]))
        return beta, *from_free(partial, order[0]), jnp.append(jnp.exp(spread[0]), spread[1:])

    def loss(z: Array) -> Array:
        beta, ar, ma, spread = split(z)
        mean = follow(with_stand_ins(y, limit), design @ beta, ar, ma, named_link(link)).mean
        return -log_terms(y, mean, RESPONSES[family], spread, limit).sum()

    def params_at(z: Array) -> Array:
        beta, *others = split(z)
        return jnp.concatenate([basis @ beta, *others])

    return search(loss, params_at, start, free)
