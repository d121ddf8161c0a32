"""What the fits of regressions on formulas share: predictions, comparison and saving."""

from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from jgamma._data import Table, Times, one_thread_at_a_time, read_count
from jgamma._design import Design
from jgamma._formula_fit.comparison import compare_families
from jgamma._formula_fit.curves import Curve, Linked
from jgamma._formula_fit.diagnosis import describe
from jgamma._formula_fit.layout import Layout, Rows
from jgamma._formula_fit.saved import decode_names, decode_times
from jgamma._inference import DefaultPrior, Fit, Fixed, Problem, estimates, wald_interval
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
from jgamma._optimize import Optimizer
from jgamma._regression import FAMILIES, ROLES, parts, search_regressions
from jgamma._wording import brief


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RegressionFit(Fit):
    """A fit with a `Layout`, its rows, and its estimates in the coordinates of their designs."""

    family: str
    _layout: Layout
    _fitted: Rows
    _times: Times
    _z: Floats
    _z_cov: Floats
    _layout_type: ClassVar[type[Layout]] = Layout

    @classmethod
    def _of(
        cls,
        title: str,
        family: str,
        data: tuple[Layout, Rows, Times],
        fixed: Fixed,
        optimizer: Optimizer | None,
    ) -> Self:
        """The fit at the best optimum."""
        layout, rows, times = data
        problems = layout.parts(rows, times, fixed)
        optimum = problems.optimum(*search_regressions([problems.positive], optimizer))
        formulas = [f"{d.role} ~ {d.text}" for d in layout.designs if d.text != "1"]
        return cls(
            model=", ".join([title, *formulas]),
            **estimates(problems.whole(), optimum),
            nobs=float(times.weights.sum()),
            message=describe(layout, rows, optimum),
            family=family,
            _layout=layout,
            _fitted=rows,
            _times=times,
            _z=optimum.z,
            _z_cov=optimum.cov,
        )

    def compare(self) -> pd.DataFrame:
        """Every family, fitted to the same data with the formulas that it takes, by AIC.

        `k` counts the parameters. `lr`, twice the log of the likelihood ratio, and its `p_value`
        test each against the generalized gamma, where it is a special case of that. A parameter
        that was held is held in each family that has it.
        """
        fixed = {name: self.params[name] for name in self.fixed if name in self._layout.names}
        return compare_families(self._layout, self._fitted, self._times, fixed)

    def simulate(self, data: Any = None, *, draws: int = 1, seed: int = 0) -> pd.DataFrame:
        """Outcomes for each row, a column for each draw, at the estimated parameters.

        They are neither censored nor conditional on entry. The default rows are the fitted ones.
        """
        draws, rows = read_count("draws", draws, least=1), self._rows(data, or_fitted=True)
        params = np.repeat(self._layout.row_params(rows, self._z), draws, axis=1)
        values = self._layout.draws(params, np.random.default_rng(seed))
        return pd.DataFrame(values.reshape(len(rows.labels), draws), rows.labels)

    def _ratios(self, level: float, method: str) -> pd.DataFrame:
        """The exponentials of the slopes of the first formula."""
        names = self._slope_names
        table = pd.concat([self.params[names], self.confint(level, method, names)], axis=1)
        with np.errstate(over="ignore"):
            return table.apply(np.exp)

    def _problem(self) -> Problem:
        return self._layout.parts(self._fitted, self._times).whole()

    def _default_priors(self, problem: Problem) -> dict[str, DefaultPrior]:
        return self._layout.priors(problem)

    @property
    def _slope_names(self) -> list[str]:
        first = self._layout.names[: len(self._layout.designs[0].names)]
        return [name for name in first if name != "Intercept"]

    def _cluster_index(self) -> pd.Index:
        return self._fitted.labels

    def _fields_from_cov(self, cov: Floats) -> dict[str, Any]:
        return {"_z_cov": cov}

    def _rows(self, data: Any, or_fitted: bool = False) -> Rows:
        """The rows of the data. Without data, the fitted ones, or the one that there can be."""
        if data is None and or_fitted:
            return self._fitted
        if data is None and (needed := self._layout.needed):
            raise ValueError(f"give data, with the columns {brief(sorted(needed))}, to predict for")
        return self._layout.read(Table(pd.DataFrame(index=range(1)) if data is None else data))

    def _row_cov(self, rows: Rows) -> Floats:
        """The covariance of each row's predictors, with the rows on the last axis."""
        matrices = self._layout.own(rows)
        roles = list(zip(matrices, parts(matrices), strict=True))
        return np.array(
            [[((x @ self._z_cov[i, j]) * y).sum(1) for y, j in roles] for x, i in roles]
        )

    def _predict(
        self, curve: Curve, grid: pd.Index | float, data: Any, level: float
    ) -> pd.DataFrame:
        rows, at = self._rows(data), np.atleast_1d(np.asarray(grid))
        cov, count = self._row_cov(rows), len(rows.labels)
        params = np.repeat(self._layout.row_params(rows, self._z), len(at), axis=1)
        with np.errstate(all="ignore"):
            linked = curve(params, np.tile(at, count))
            slopes = self._layout.slopes(params, linked.gradient).reshape(len(cov), count, len(at))
            spread = np.sqrt(np.abs(np.einsum("int,ijn,jnt->nt", slopes, cov, slopes))).ravel()
            return pd.DataFrame(self._wald(linked, spread, level), crossed(rows.labels, grid))

    def _wald(self, linked: Linked, spread: Floats, level: float) -> dict[str, Floats]:
        """`estimate`, `lower` and `upper`, from a standard error on the scale of the link."""
        value, _, restore = linked
        # At a limit, such as the survival at time 0, there is nothing to be unsure of.
        stderr = np.where(np.isinf(value) & self.converged, 0, spread)
        return {"estimate": restore(value), **wald_interval(value, stderr, level, restore)}

    def _content(self) -> Document:
        return super()._content() | {
            "family": self.family,
            "index": encode_index(self._fitted.labels),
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
        times, index = found["_times"], found.pop("index")
        weights = cls._layout_type.weights_of(times)
        learnt = {
            r: Design.decode(r, content["designs"][r], weights[r])
            for r in cls._saved_roles(content)
        }
        settings, offset = cls._settings_from(content, len(index))
        designs = tuple(design for design, _ in learnt.values())
        layout = cls._layout_type(FAMILIES[found["family"]], designs, *settings)
        require(
            [*layout.names, *layout.family.constants] == list(found["params"].index),
            "its parameters are not those of its formulas",
        )
        rows = Rows({role: matrix for role, (_, matrix) in learnt.items()}, offset, index)
        return found | {"_layout": layout, "_fitted": rows}

    @classmethod
    def _settings_from(cls, content: Document, count: int) -> tuple[tuple[Any, ...], Floats]:
        """The layout's fields after its designs, and the fitted rows' offsets."""
        return (), np.zeros(count)

    @classmethod
    def _saved_roles(cls, content: Document) -> list[str]:
        """The first three roles, and any other that the file has a design for."""
        roles, designs = cls._layout_type.roles, fields.field(content, "designs", dict)
        return [*roles[: len(ROLES)], *(role for role in roles[len(ROLES) :] if role in designs)]

    @classmethod
    def _check_loadable(cls, content: Document) -> None:
        # Each design was checked as it was encoded, and is slow to build again.
        cls._fields_but_designs(content)

    @classmethod
    def _fields_but_designs(cls, content: Document) -> dict[str, Any]:
        shared = super()._fields_from(content | {"names": decode_names(content)})
        family = FAMILIES[fields.choice(content, "family", cls._layout_type.families)]
        require(set(family.constants) <= set(shared["fixed"]), "it frees what its family sets")
        roles, size = cls._saved_roles(content), len(shared["params"]) - len(family.constants)
        times = decode_times(content["times"], zeros=len(roles) > len(ROLES))
        widths = [len(fields.texts(content["designs"][role], "names")) for role in roles]
        unused = widths[len(family.roles) : len(ROLES)]
        require(
            sum(widths) - sum(unused) == size and set(unused) <= {1},
            "its designs do not fit its parameters",
        )
        limits.CELLS.check("its design matrix", len(times.weights) * size)
        z = decode_floats(content["coordinates"], size)
        require(np.isfinite(z).all() or not shared["converged"], "its coordinates are not finite")
        return shared | {
            "family": content["family"],
            "_times": times,
            "index": decode_index(content["index"], len(times.weights)),
            "_z": z,
            "_z_cov": decode_floats(content["coordinates_cov"], size, size),
        }


@one_thread_at_a_time
def crossed(rows: pd.Index, grid: pd.Index | float) -> pd.Index:
    """The labels of each row at each point of the grid; the rows' own for a single point."""
    if not isinstance(grid, pd.Index):
        return rows
    levels = [rows.get_level_values(i).repeat(len(grid)) for i in range(rows.nlevels)]
    return pd.MultiIndex.from_arrays([*levels, grid[np.tile(np.arange(len(grid)), len(rows))]])
