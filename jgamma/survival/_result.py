"""A fitted survival regression."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from jgamma import mle
from jgamma._inputs import Column, Floats, Table, interval_ends, read_count
from jgamma._numerics.arrays import check_choice
from jgamma._saving.file import Document
from jgamma._saving.values import decode_floats, decode_index, encode_floats, encode_index
from jgamma.mle._peak import with_progress
from jgamma.survival import _curves, _kernels
from jgamma.survival._comparison import compare_families
from jgamma.survival._design import Design
from jgamma.survival._layout import FAMILIES, ROLES, Layout
from jgamma.survival._problem import Problem
from jgamma.survival._profile import profile_end
from jgamma.survival._residuals import residuals
from jgamma.survival._times import Times


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(mle.Fit):
    """An `mle.Fit` of `survival.Model`.

    In `params`, a plain name is a coefficient on mu. `sigma` and `q` are their values where their
    covariates are 0; `sigma(x)` is the coefficient of x on log sigma, and `q(x)` that on q.

    Predictions are for each row of `data`, which may be left out if there are no covariates. They
    have the columns `estimate`, `lower` and `upper`, by the delta method. They keep the index of
    `data`, and several times or probabilities add a level to it.

    Attributes
    ----------
    family : str
        As given to `Model`.
    """

    family: str
    _general: Layout  # with a design for all three roles, whatever the family
    _matrices: list[Floats]
    _times: Times
    _index: pd.Index
    _z: Floats
    _z_cov: Floats
    _kind = "survival.Fit"

    def confint(
        self, level: float = 0.95, method: str = "wald", names: Sequence[str] | None = None
    ) -> pd.DataFrame:
        """Intervals, `lower` and `upper`, for the parameters with these names or for all.

        Those of `method="profile"` hold the values that a likelihood-ratio test would accept, and
        are better in small samples, above all for q. An end that the data do not bound is infinite.
        """
        check_choice("method", method, ("wald", "profile"))
        table = super().confint(level)
        wanted = (
            [names] if isinstance(names, str) else list(table.index if names is None else names)
        )
        if unknown := [name for name in wanted if name not in table.index]:
            raise ValueError(f"names holds {unknown}, but the parameters are {list(table.index)}")
        if method == "profile" and self.converged:
            problem = Problem.of(self._layout, self._own(self._matrices), self._times)
            rows = dict(zip(self._layout.names, self._layout.coefficients, strict=True))
            for name in with_progress([n for n in wanted if n in rows], "profiles", "parameter"):
                ends = [
                    profile_end(problem, self._z, self._z_cov, rows[name], NormalDist().inv_cdf(p))
                    for p in interval_ends(level)
                ]
                table.loc[name] = np.exp(ends) if name in self.positive else ends
        return table.loc[wanted]

    def time_ratios(self, level: float = 0.95, method: str = "wald") -> pd.DataFrame:
        """The factor by which one unit of each covariate of mu stretches time."""
        on_mu = self._layout.names[self._layout.slices[0]]
        names = [name for name in on_mu if name != "Intercept"]
        table = pd.concat([self.params[names], self.confint(level, method, names)], axis=1)
        with np.errstate(over="ignore"):
            return table.apply(np.exp)

    def compare(self) -> pd.DataFrame:
        """All five families, fitted to the same data with the formulas that each takes, by AIC.

        `k` counts the parameters. `lr`, twice the log of the likelihood ratio, and its `p_value`
        test each against the generalized gamma, where it is a special case of that.
        """
        return compare_families(Problem.of(self._general, self._matrices, self._times))

    def survival(self, times: Any, data: Any = None, level: float = 0.95) -> pd.DataFrame:
        """The chance of lasting beyond each time."""
        return self._predict(_curves.survival, _read_grid("time", times), data, level)

    def hazard(self, times: Any, data: Any = None, level: float = 0.95) -> pd.DataFrame:
        """The rate of events at each time, among those who last until then."""
        return self._predict(_curves.hazard, _read_grid("time", times), data, level)

    def cumulative_hazard(self, times: Any, data: Any = None, level: float = 0.95) -> pd.DataFrame:
        """Minus the log of `survival`."""
        return self._predict(_curves.cumulative_hazard, _read_grid("time", times), data, level)

    def rmst(self, times: Any, data: Any = None, level: float = 0.95) -> pd.DataFrame:
        """The restricted mean: the expected time without an event, up to each time."""
        return self._predict(_curves.restricted_mean, _read_grid("time", times), data, level)

    def quantile(self, p: Any, data: Any = None, level: float = 0.95) -> pd.DataFrame:
        """The time by which the event has come with probability p; the median is at 0.5."""
        return self._predict(_curves.quantile, _read_grid("p", p), data, level)

    def mean(self, data: Any = None, level: float = 0.95) -> pd.DataFrame:
        """The expected time. It is infinite for ``sigma q <= -1``, and so may be its upper bound.

        It rests on the tail beyond the data, so `rmst` is usually the better summary.
        """
        if self.family != "gengamma" or not self.converged:
            return self._predict(_curves.mean, 0.0, data, level)
        deviate, (matrices, index) = _deviate(level), self._rows(data)
        params, cov = self._layout.params(matrices, self._z), self._row_cov(matrices)
        with np.errstate(all="ignore"):
            columns = {
                "estimate": np.exp(_curves.mean(params).value),
                "lower": _curves.extreme_mean(params, cov, -deviate),
                "upper": _curves.extreme_mean(params, cov, deviate),
            }
        return pd.DataFrame(columns, index)

    def parameters(self, data: Any = None) -> pd.DataFrame:
        """Each row's `mu`, `sigma` and `q`, for the functions of `stats.prentice`."""
        matrices, index = self._rows(data)
        mu, log_sigma, q = self._layout.params(matrices, self._z)
        return pd.DataFrame(dict(zip(ROLES, (mu, np.exp(log_sigma), q), strict=True)), index)

    def residuals(self, kind: str = "quantile", *, seed: int = 0) -> pd.Series:
        """A residual for each fitted row, given its entry.

        Parameters
        ----------
        kind : {"quantile", "cox-snell", "martingale", "deviance"}
            Quantile residuals are standard normal if the model is right, and positive for a late
            event. Where a time is censored they are drawn at random within its bounds (Dunn and
            Smyth 1996). Cox-Snell residuals are the cumulative hazard, and are censored as the
            times are. Martingale and deviance residuals are positive for an early event.
            Cox-Snell and deviance residuals need exact or right-censored times.
        seed : int
            For those draws.
        """
        params = self._layout.params(self._own(self._matrices), self._z)
        with np.errstate(all="ignore"):
            values = residuals(self._times, params, kind, seed)
        return pd.Series(values, self._index, name="residual")

    def simulate(self, data: Any = None, *, draws: int = 1, seed: int = 0) -> pd.DataFrame:
        """Event times for each row, a column for each draw, at the estimated parameters.

        They are neither censored nor conditional on entry. The default rows are the fitted ones.
        """
        draws = read_count("draws", draws, least=1)
        matrices, index = (
            (self._own(self._matrices), self._index) if data is None else self._rows(data)
        )
        mu, log_sigma, q = np.repeat(self._layout.params(matrices, self._z), draws, axis=1)
        log_sf = -np.random.default_rng(seed).standard_exponential(len(mu))
        with np.errstate(over="ignore"):
            times = np.exp(mu + np.exp(log_sigma) * _kernels.quantile(q, log_sf, True)[0])
        return pd.DataFrame(times.reshape(len(index), draws), index)

    @functools.cached_property
    def _layout(self) -> Layout:
        return Layout(self.family, self._general.designs[: len(FAMILIES[self.family].roles)])

    def _own(self, matrices: list[Floats]) -> list[Floats]:
        return matrices[: len(self._layout.designs)]

    def _rows(self, data: Any) -> tuple[list[Floats], pd.Index]:
        if data is None:
            needed = {str(name) for design in self._layout.designs for name in design.source}
            if needed:
                raise ValueError(f"give data, with the columns {sorted(needed)}, to predict for")
            data = pd.DataFrame(index=range(1))
        table = Table(data)
        return [design.rows(table) for design in self._layout.designs], table.labels

    def _row_cov(self, matrices: list[Floats]) -> Floats:
        """The covariance of each row's parameters, with the rows on the last axis."""
        parts = list(zip(matrices, self._layout.slices, strict=True))
        return np.array(
            [[((x @ self._z_cov[i, j]) * y).sum(1) for y, j in parts] for x, i in parts]
        )

    def _predict(
        self, curve: Callable[..., _curves.Linked], grid: pd.Index | float, data: Any, level: float
    ) -> pd.DataFrame:
        deviate = _deviate(level)
        (matrices, index), at = self._rows(data), np.atleast_1d(np.asarray(grid))
        cov = self._row_cov(matrices)
        params = np.repeat(self._layout.params(matrices, self._z), len(at), axis=1)
        with np.errstate(all="ignore"):
            value, gradient, restore = curve(params, np.tile(at, len(index)))
            slopes = self._layout.slopes(params, gradient).reshape(len(cov), len(index), len(at))
            spread = np.sqrt(np.abs(np.einsum("int,ijn,jnt->nt", slopes, cov, slopes))).ravel()
            # At a limit, such as the survival at time 0, there is nothing to be unsure of.
            reach = np.where(np.isinf(value) & self.converged, 0, deviate * spread)
            ends = np.sort([restore(value - reach), restore(value + reach)], axis=0)
            columns = {"estimate": restore(value), "lower": ends[0], "upper": ends[1]}
        return pd.DataFrame(columns, _crossed(index, grid) if isinstance(grid, pd.Index) else index)

    def _content(self) -> Document:
        return super()._content() | {
            "family": self.family,
            "index": encode_index(self._index),
            "times": {
                name: encode_floats(column) for name, column in self._times._asdict().items()
            },
            "designs": {design.role: design.encode() for design in self._general.designs},
            "coordinates": encode_floats(self._z),
            "coordinates_cov": encode_floats(self._z_cov),
        }

    @classmethod
    def _fields_from(cls, content: Document) -> dict[str, Any]:
        check_choice("family", content["family"], FAMILIES)
        index, size = decode_index(content["index"]), len(content["names"]) - len(content["fixed"])
        times = Times(
            *(decode_floats(content["times"][name], len(index)) for name in Times._fields)
        )
        learnt = [Design.decode(role, content["designs"][role], times.weights) for role in ROLES]
        return super()._fields_from(content) | {
            "family": content["family"],
            "_general": Layout("gengamma", tuple(design for design, _ in learnt)),
            "_matrices": [matrix for _, matrix in learnt],
            "_times": times,
            "_index": index,
            "_z": decode_floats(content["coordinates"], size),
            "_z_cov": decode_floats(content["coordinates_cov"], size, size),
        }

    def _heading(self) -> list[str]:
        counts = {
            kind: self._times.weights[rows].sum() for kind, rows in self._times.kinds().items()
        }
        counts["entered late"] = self._times.weights[self._times.entry > 0].sum()
        return [*super()._heading(), ", ".join(f"{n:.10g} {k}" for k, n in counts.items() if n)]


def _deviate(level: float) -> float:
    """How many standard errors a central interval reaches to either side."""
    return NormalDist().inv_cdf(interval_ends(level)[1])


def _read_grid(name: str, values: Any) -> pd.Index | float:
    """Times or probabilities: an index if there may be several, or else the one number."""
    single = np.ndim(values) == 0
    column = Column.read("times" if name == "time" else name, [values] if single else values)
    column.reject(column.finite() < 0, "negative", "give values from 0 up")
    column.reject((column.values > 1) & (name == "p"), "above 1", "give a probability, such as 0.5")
    return float(column.values[0]) if single else pd.Index(column.values, name=name)


def _crossed(rows: pd.Index, grid: pd.Index) -> pd.Index:
    levels = [rows.get_level_values(i).repeat(len(grid)) for i in range(rows.nlevels)]
    return pd.MultiIndex.from_arrays([*levels, grid[np.tile(np.arange(len(grid)), len(rows))]])
