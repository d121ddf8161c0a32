"""The parameters of a regression on the mean, and what they say of each row.

A row's parameters are the link of its positive part's mean, log sigma, q, and the logit of a zero.
"""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from jgamma._data import Table, Times
from jgamma._formula_fit import Layout, Linked, Rows, quantile
from jgamma._inference import Fixed, LinearTransform, read_fixed
from jgamma._numerics.arrays import Floats
from jgamma._regression import (
    MeanRegression,
    Parts,
    Regression,
    chance_of,
    kernels,
    log_mean,
    mean_to_mu,
    standardized,
    zeros_problem,
)


@dataclass(frozen=True, eq=False)
class MeanLayout(Layout):
    """A `Layout` with a link, perhaps the name of an offset, and perhaps a design for zeros."""

    link: str
    offset: Hashable
    roles = ("mean", "sigma", "q", "zero")
    families = ("gengamma", "weibull", "gamma", "lognormal")
    simplest = "Use fewer terms, or the log link."
    likely_cause = (
        "If a group has only zeros or none, merge it or leave it out of the formula of zero. "
        "A generalized gamma's mean runs off if the upper tail is too heavy to have one."
    )

    @classmethod
    def weights_of(cls, times: Times) -> dict[str, Floats]:
        """See `Layout`. Zeros say nothing of the positive part."""
        positive = np.where(times.upper > 0, times.weights, 0)
        return dict.fromkeys(cls.roles, positive) | {"zero": times.weights}

    @property
    def has_zeros(self) -> bool:
        """Whether there is a formula for the chance of a zero."""
        return self.all_designs[-1].role == "zero"

    @property
    def needed(self) -> set[str]:
        """See `Layout`."""
        return super().needed | ({str(self.offset)} if self.offset is not None else set())

    def read(self, table: Table) -> Rows:
        """See `Layout`."""
        return super().read(table)._replace(offset=read_offset(table, self.offset))

    def row_params(self, rows: Rows, z: Floats) -> Floats:
        """See `Layout`."""
        params = super().row_params(rows, z)
        logit = np.full_like(params[0], -np.inf)
        params[0] += rows.offset.reshape(-1, *[1] * (z.ndim - 1))
        if self.has_zeros:
            logit = rows.matrices["zero"] @ z[-rows.matrices["zero"].shape[1] :]
        return np.concatenate([params, logit[None]])

    def slopes(self, params: Floats, gradient: Floats) -> Floats:
        """See `Layout`."""
        return np.vstack([super().slopes(params, gradient[:3]), gradient[3 : 3 + self.has_zeros]])

    def draws(self, params: Floats, rng: np.random.Generator) -> Floats:
        """See `Layout`."""
        values = super().draws(self.prentice(params)[0], rng)
        return np.where(rng.random(len(values)) < chance_of(params[3]), 0, values)

    def parts(self, rows: Rows, times: Times, fixed: Fixed = None) -> Parts:
        """See `Layout`."""
        if not self.has_zeros:
            return super().parts(rows, times, fixed)
        design = self.designs[-1]
        held = read_fixed(fixed, [*self.names, *self.family.constants], ["sigma"])
        names, size = self.names[-len(design.names) :], len(design.names)
        transform = LinearTransform(np.zeros(size), design.coefficients, np.zeros(size, bool))
        on_zeros = {name: held.pop(name) for name in names if name in held}
        zeros = zeros_problem(transform, rows.matrices["zero"], times, names, on_zeros)
        positive = times._replace(weights=self.weights_of(times)["mean"])
        return Parts(super().parts(rows, positive, held).positive, zeros, times.weights)

    def _likelihood(self, plain: Regression, rows: Rows, times: Times) -> Regression:
        return MeanRegression.like(plain, rows.offset[times.weights > 0], self.link)

    @np.errstate(all="ignore")
    def prentice(self, params: Floats) -> tuple[Floats, Floats]:
        """The positive part's (mu, log sigma, q), and mu's slopes in the first three parameters."""
        eta, log_sigma, q, _ = params
        centre, slope = log_mean(self.link, eta)
        gap, in_sigma, in_q = mean_to_mu(self.family, log_sigma, q)[:3]
        slopes = np.broadcast_arrays(slope, -in_sigma, -in_q, eta)[:3]
        return np.array([centre - gap, log_sigma, q]), np.array(slopes)

    def mean(self, params: Floats, _: Floats | None = None) -> Linked:
        """The mean with the zeros, on the log scale."""
        (centre, slope), none = log_mean(self.link, params[0]), np.zeros_like(params[0])
        gradient = np.array([slope + none, none, none, -chance_of(params[3])])
        return Linked(centre - np.logaddexp(0, params[3]), gradient, np.exp)

    def zero(self, params: Floats, _: Floats | None = None) -> Linked:
        """The chance of a zero, on the logit scale."""
        return Linked(params[3], np.eye(4)[:, 3:] + np.zeros_like(params), chance_of)

    def quantile(self, params: Floats, p: Floats) -> Linked:
        """The quantile with the zeros, on the log scale."""
        (positive, in_params), zero = self.prentice(params), chance_of(params[3])
        share = np.maximum((p - zero) / (1 - zero), 0)
        value, gradient, restore = quantile(positive, share)
        gradient = in_params + gradient * np.array([[0], [1], [1]])
        in_zero = np.zeros_like(value)
        if self.has_zeros:  # the logit moves the share by -zero (1 - share)
            w = np.where(np.isfinite(value), standardized(positive, value), 0)
            density = np.exp(kernels.log_density(positive[2], w).value - positive[1])
            in_zero = -zero * (1 - share) / density
        return Linked(value, np.vstack([gradient, in_zero]), restore)


def read_offset(table: Table, name: Hashable) -> Floats:
    """The column of that name, or zeros if there is no name."""
    if name is None:
        return np.zeros(len(table))
    column = table.numbers("offset", name)
    column.reject(column.values == -np.inf, "the log of 0", "drop the rows with no exposure")
    return column.finite()
