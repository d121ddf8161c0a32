"""The model, and its fit to a table."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jgamma._data import Table, Times, read_weights, without_residues
from jgamma._formula_fit import Rows, check_formulas, learn_designs
from jgamma._inference import Fixed, Objective, as_objective, warn_if_unconverged
from jgamma._numerics.arrays import check_choice
from jgamma._optimize import Optimizer
from jgamma._regression import FAMILIES, LINKS
from jgamma.glm._layout import MeanLayout, read_offset
from jgamma.glm._result import Fit


@dataclass(frozen=True)
class Model:
    """Regression for a positive outcome, in which coefficients are effects on its mean.

    Parameters
    ----------
    family : {"gamma", "gengamma", "weibull", "lognormal"}
        Each is `stats.prentice` with the given mean: the first has q = sigma, and the last two
        have q = 1 and q = 0. For the gamma, sigma is the coefficient of variation.
    mean, sigma, q : str
        Right-hand sides of formulas, for the link of the mean, for log sigma and for q, such as
        ``"region + log(age)"``. A formula can run code, so take none from a stranger.
    zero : str, optional
        A formula for the logit of the chance of a zero; "1" for one chance in all rows. The other
        formulas are then those of the positive part.
    link : {"log", "identity", "inverse"}

    Examples
    --------
    >>> data = {"claim": [1, 3, 4, 12], "region": ["north", "north", "south", "south"]}
    >>> print(Model(mean="region").fit(data, y="claim").ratios()["estimate"].round(3).to_dict())
    {'region[T.south]': 4.0}
    """

    family: str = "gamma"
    mean: str = "1"
    sigma: str = "1"
    q: str = "1"
    zero: str | None = None
    link: str = "log"

    def __post_init__(self) -> None:
        check_choice("family", self.family, MeanLayout.families)
        check_choice("link", self.link, LINKS)
        check_formulas(self.family, self._formulas)

    def fit(
        self,
        data: Any,
        y: Hashable,
        offset: Hashable = None,
        weights: Hashable = None,
        *,
        fixed: Fixed = None,
        optimizer: Optimizer | None = None,
    ) -> Fit:
        """The maximum-likelihood fit, in float64. `y`, `offset` and `weights` each name a column.

        Parameters
        ----------
        data : DataFrame or dict of columns
            As for `survival.Model.fit`.
        y : str
            The outcome: positive, or with `zero` also 0.
        offset : str, optional
            Added to the link of the mean, such as the log of an exposure. Predictions read it too.
        weights : str, optional
            How often each row occurs; they are not precisions. For a y that is the average of n
            amounts, use ``sigma="log(n)"`` with ``fixed={"sigma(log(n))": -0.5}`` instead.
        fixed : dict, optional
            Parameters to hold, by their names in the fit's `params`.
        optimizer : optax.GradientTransformation, optional
            To run from each start before the Newton steps, which otherwise make the whole search.

        Raises
        ------
        ValueError
            For data that cannot be fitted, naming the column and the first bad row.

        Warns
        -----
        DataWarning
            For doubtful data, such as labels that differ only in case, or a value of 9999.
        ConvergenceWarning
            If no maximum was found. The fit is returned with `converged` false.
        """
        title = f"{self.family} regression, {self.link} link"
        read = self._read(data, y, offset, weights, fixed)
        fit = Fit._of(title, self.family, read, fixed, optimizer)
        warn_if_unconverged(fit)
        return fit

    def objective(
        self,
        data: Any,
        y: Hashable,
        offset: Hashable = None,
        weights: Hashable = None,
        *,
        fixed: Fixed = None,
    ) -> Objective:
        """The likelihood that `fit` maximizes, for optax or NumPyro. The arguments are the same."""
        layout, rows, times = self._read(data, y, offset, weights, fixed)
        return as_objective(layout.parts(rows, times, fixed).whole())

    @property
    def _formulas(self) -> dict[str, str]:
        given = {role: getattr(self, role) for role in MeanLayout.roles}
        return {role: text for role, text in given.items() if (role, text) != ("zero", None)}

    def _read(
        self, data: Any, y: Hashable, offset: Hashable, weights: Hashable, fixed: Fixed = None
    ) -> tuple[MeanLayout, Rows, Times]:
        times = self._read_outcome(table := Table(data), y, weights)
        positive = times.lower[(times.weights > 0) & (times.lower > 0)]
        if np.ptp(positive) == 0 and not (isinstance(fixed, Mapping) and "sigma" in fixed):
            raise ValueError(
                f"y column {y!r} is constant, at {positive[0]:g}, so its spread cannot be estimated"
            )
        offsets = read_offset(table, offset)
        designs, matrices = learn_designs(self._formulas, table, MeanLayout.weights_of(times))
        layout = MeanLayout(FAMILIES[self.family], designs, self.link, offset)
        return layout, Rows(matrices, offsets, table.labels), times

    def _read_outcome(self, table: Table, y: Hashable, weights: Hashable) -> Times:
        column = table.numbers("y", y)
        column = replace(column, values=without_residues(column))
        counts, values = read_weights(table, weights), column.finite()
        column.reject(
            values < 0, "negative", "the outcome is an amount, so correct or drop such rows"
        )
        is_zero, used = values < np.finfo(float).tiny, counts > 0
        if self.zero is None:
            column.reject(
                is_zero, "zero", "give the model zero='1', or a formula, for the chance of a zero"
            )
        elif is_zero[used].all() or not is_zero[used].any():
            problem = (
                "only zeros, so there is no mean to fit"
                if is_zero[used].all()
                else "no zeros; leave out zero="
            )
            raise ValueError(f"{column.name} has {problem}")
        column.question()
        values = np.where(is_zero, 0, values)
        return Times(values, values, np.zeros(len(values)), counts)
