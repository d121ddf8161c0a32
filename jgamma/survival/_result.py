"""A fitted survival regression."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jgamma import _inference
from jgamma._data import Table, Times, one_thread_at_a_time, read_count, read_grid
from jgamma._design import Design
from jgamma._inference import DefaultPrior, Problem, normal_quantile, wald_interval
from jgamma._io import (
    Document,
    decode_floats,
    decode_index,
    encode_floats,
    encode_index,
    fields,
    limits,
    require,
)
from jgamma._numerics.arrays import Floats
from jgamma._regression import FAMILIES, ROLES, kernels, parts, regression_priors
from jgamma.survival import _curves
from jgamma.survival._comparison import compare_families
from jgamma.survival._layout import Layout
from jgamma.survival._residuals import residuals
from jgamma.survival._saved import decode_names, decode_times


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(_inference.Fit):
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
    _layout: Layout
    _matrices: list[Floats]
    _times: Times
    _index: pd.Index
    _z: Floats
    _z_cov: Floats
    _kind = "survival.Fit"

    def time_ratios(self, level: float = 0.95, method: str = "wald") -> pd.DataFrame:
        """The factor by which one unit of each covariate of mu stretches time."""
        names = self._slopes_of_mu
        table = pd.concat([self.params[names], self.confint(level, method, names)], axis=1)
        with np.errstate(over="ignore"):
            return table.apply(np.exp)

    def compare(self) -> pd.DataFrame:
        """All five families, fitted to the same data with the formulas that each takes, by AIC.

        `k` counts the parameters. `lr`, twice the log of the likelihood ratio, and its `p_value`
        test each against the generalized gamma, where it is a special case of that. A parameter
        that was held is held in each family that has it.
        """
        fixed = {name: self.params[name] for name in self.fixed if name in self._layout.names}
        return compare_families(self._layout, self._matrices, self._times, fixed)

    def survival(self, times: Any, data: Any = None, level: float = 0.95) -> pd.DataFrame:
        """The chance of lasting beyond each time."""
        return self._predict(_curves.survival, read_grid("time", times), data, level)

    def hazard(self, times: Any, data: Any = None, level: float = 0.95) -> pd.DataFrame:
        """The rate of events at each time, among those who last until then."""
        return self._predict(_curves.hazard, read_grid("time", times), data, level)

    def cumulative_hazard(self, times: Any, data: Any = None, level: float = 0.95) -> pd.DataFrame:
        """Minus the log of `survival`."""
        return self._predict(_curves.cumulative_hazard, read_grid("time", times), data, level)

    def rmst(self, times: Any, data: Any = None, level: float = 0.95) -> pd.DataFrame:
        """The restricted mean: the expected time without an event, up to each time."""
        return self._predict(_curves.restricted_mean, read_grid("time", times), data, level)

    def quantile(self, p: Any, data: Any = None, level: float = 0.95) -> pd.DataFrame:
        """The time by which the event has come with probability p; the median is at 0.5."""
        return self._predict(_curves.quantile, read_grid("p", p), data, level)

    def mean(self, data: Any = None, level: float = 0.95) -> pd.DataFrame:
        """The expected time. It is infinite for ``sigma q <= -1``, and so may be its upper bound.

        It rests on the tail beyond the data, so `rmst` is usually the better summary.
        """
        if self.family != "gengamma" or not self.converged:
            return self._predict(_curves.mean, 0.0, data, level)
        deviate, (matrices, index) = normal_quantile(level), self._rows(data)
        params, cov = self._layout.family.row_params(matrices, self._z), self._row_cov(matrices)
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
        mu, log_sigma, q = self._layout.family.row_params(matrices, self._z)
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
        params = self._layout.family.row_params(self._own(self._matrices), self._z)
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
        mu, log_sigma, q = np.repeat(
            self._layout.family.row_params(matrices, self._z), draws, axis=1
        )
        log_sf = -np.random.default_rng(seed).standard_exponential(len(mu))
        with np.errstate(over="ignore"):
            times = np.exp(mu + np.exp(log_sigma) * kernels.quantile(q, log_sf, True)[0])
        return pd.DataFrame(times.reshape(len(index), draws), index)

    def _problem(self) -> Problem:
        return self._layout.problem(self._matrices, self._times)

    def _default_priors(self, problem: Problem) -> dict[str, DefaultPrior]:
        names = [self._layout.names[part] for part in parts(self._own(self._matrices))]
        return regression_priors(problem, names, [d.coefficients for d in self._layout.designs])

    @property
    def _slopes_of_mu(self) -> list[str]:
        on_mu = self._layout.names[: len(self._layout.designs[0].names)]
        return [name for name in on_mu if name != "Intercept"]

    def _cluster_index(self) -> pd.Index:
        return self._index

    def _fields_from_cov(self, cov: Floats) -> dict[str, Any]:
        return {"_z_cov": cov}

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
        roles = list(zip(matrices, parts(matrices), strict=True))
        return np.array(
            [[((x @ self._z_cov[i, j]) * y).sum(1) for y, j in roles] for x, i in roles]
        )

    def _predict(
        self, curve: Callable[..., _curves.Linked], grid: pd.Index | float, data: Any, level: float
    ) -> pd.DataFrame:
        (matrices, index), at = self._rows(data), np.atleast_1d(np.asarray(grid))
        cov = self._row_cov(matrices)
        params = np.repeat(self._layout.family.row_params(matrices, self._z), len(at), axis=1)
        with np.errstate(all="ignore"):
            value, gradient, restore = curve(params, np.tile(at, len(index)))
            slopes = self._layout.family.slopes(params, gradient)
            slopes = slopes.reshape(len(cov), len(index), len(at))
            spread = np.sqrt(np.abs(np.einsum("int,ijn,jnt->nt", slopes, cov, slopes))).ravel()
            # At a limit, such as the survival at time 0, there is nothing to be unsure of.
            stderr = np.where(np.isinf(value) & self.converged, 0, spread)
            columns = {"estimate": restore(value), **wald_interval(value, stderr, level, restore)}
        return pd.DataFrame(columns, crossed(index, grid) if isinstance(grid, pd.Index) else index)

    def _content(self) -> Document:
        return super()._content() | {
            "family": self.family,
            "index": encode_index(self._index),
            "times": {
                name: encode_floats(column) for name, column in self._times._asdict().items()
            },
            "designs": {design.role: design.encode() for design in self._layout.all_designs},
            "coordinates": encode_floats(self._z),
            "coordinates_cov": encode_floats(self._z_cov),
        }

    @classmethod
    def _fields_from(cls, content: Document) -> dict[str, Any]:
        found = cls._fields_but_designs(content)
        designs, weights = content["designs"], found["_times"].weights
        learnt = [Design.decode(role, designs[role], weights) for role in ROLES]
        layout = Layout(FAMILIES[found["family"]], tuple(design for design, _ in learnt))
        require(
            [*layout.names, *layout.family.constants] == list(found["params"].index),
            "its parameters are not those of its formulas",
        )
        return found | {"_layout": layout, "_matrices": [matrix for _, matrix in learnt]}

    @classmethod
    def _check_loadable(cls, content: Document) -> None:
        # Each design was checked as it was encoded, and is slow to build again.
        cls._fields_but_designs(content)

    @classmethod
    def _fields_but_designs(cls, content: Document) -> dict[str, Any]:
        shared = super()._fields_from(content | {"names": decode_names(content)})
        family = FAMILIES[fields.choice(content, "family", FAMILIES)]
        require(set(family.constants) <= set(shared["fixed"]), "it frees what its family sets")
        times, size = decode_times(content["times"]), len(shared["params"]) - len(family.constants)
        widths = [len(fields.texts(content["designs"][role], "names")) for role in ROLES]
        own, unused = widths[: len(family.roles)], widths[len(family.roles) :]
        require(sum(own) == size and set(unused) <= {1}, "its designs do not fit its parameters")
        limits.CELLS.check("its design matrix", len(times.weights) * size)
        z = decode_floats(content["coordinates"], size)
        require(np.isfinite(z).all() or not shared["converged"], "its coordinates are not finite")
        return shared | {
            "family": content["family"],
            "_times": times,
            "_index": decode_index(content["index"], len(times.weights)),
            "_z": z,
            "_z_cov": decode_floats(content["coordinates_cov"], size, size),
        }

    def _heading(self) -> list[str]:
        counts = {
            kind: self._times.weights[rows].sum() for kind, rows in self._times.kinds().items()
        }
        counts["entered late"] = self._times.weights[self._times.entry > 0].sum()
        return [*super()._heading(), ", ".join(f"{n:.10g} {k}" for k, n in counts.items() if n)]


@one_thread_at_a_time
def crossed(rows: pd.Index, grid: pd.Index) -> pd.Index:
    """The labels of each row at each point of the grid."""
    levels = [rows.get_level_values(i).repeat(len(grid)) for i in range(rows.nlevels)]
    return pd.MultiIndex.from_arrays([*levels, grid[np.tile(np.arange(len(grid)), len(rows))]])
