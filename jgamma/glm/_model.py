"""The model, and its fit to a table."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from jgamma._data import Response, Table
from jgamma._formula_fit import DesignRows, check_formulas, learn_designs
from jgamma._inference import Fixed, Objective, as_objective, warn_if_unconverged
from jgamma._numerics.arrays import check_choice
from jgamma._optimize import Optimizer
from jgamma._regression import FAMILIES, LINKS
from jgamma.glm._columns import ColumnNames
from jgamma.glm._layout import MeanLayout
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
        A formula for the logit of the probability of a zero; "1" makes it the same in all rows. The
        other formulas are then those of the positive part.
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
        frequency: Hashable = None,
        exposure: Hashable = None,
        fixed: Fixed = None,
        optimizer: Optimizer | None = None,
    ) -> Fit:
        """The maximum-likelihood fit, in float64. From `y` to `exposure`, each names a column.

        Parameters
        ----------
        data : DataFrame or dict of columns
            As for `survival.Model.fit`.
        y : str
            The outcome: positive, or with `zero` also 0.
        offset : str, optional
            Added to the link of the mean, as ``offset(x)`` in its formula is. Predictions read it
            too. Beside `zero`, give `exposure`, or put the term in the formula that it belongs to.
        weights : str, optional
            Each row's precision, as in R's glm, such as the number of claims of which y is the
            average. It divides sigma squared, and its scale has no effect on any test.
        frequency : str, optional
            How often each row occurs. If they are not all whole, as survey weights are not, the
            errors are a sandwich's, and do not depend on their scale.
        exposure : str, optional
            The time or size at risk, which multiplies the mean. With `zero` it multiplies the rate
            of events instead, and so acts on the probability of a zero. Predictions read it too.
        fixed : dict, optional
            Parameters to fix, by their names in the fit's `params`.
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
        read = self._read(data, ColumnNames(y, offset, weights, frequency, exposure), fixed)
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
        frequency: Hashable = None,
        exposure: Hashable = None,
        fixed: Fixed = None,
    ) -> Objective:
        """The likelihood that `fit` maximizes, for optax or NumPyro. The arguments are the same."""
        columns = ColumnNames(y, offset, weights, frequency, exposure)
        layout, rows, response = self._read(data, columns, fixed)
        return as_objective(layout.parts(rows, response, fixed).whole())

    @property
    def _formulas(self) -> dict[str, str]:
        given = {parameter: getattr(self, parameter) for parameter in MeanLayout.parameters}
        return {name: text for name, text in given.items() if (name, text) != ("zero", None)}

    def _read(
        self, data: Any, columns: ColumnNames, fixed: Fixed
    ) -> tuple[MeanLayout, DesignRows, Response]:
        if columns.offset is not None and self.zero is not None:
            raise ValueError(
                "offset= is ambiguous beside zero=; for the time or size at risk give exposure=, "
                "which is not logged, or else put offset(...) in the formula of mean or of zero"
            )
        table = Table(data)
        response = columns.outcome(table, self.zero is not None)
        self._check_outcome(response, columns.y, fixed)
        designs, rows = learn_designs(
            self._formulas, table, MeanLayout.weights_by_parameter(response)
        )
        offsets = columns.with_offsets(table, rows.offsets)
        layout = MeanLayout(FAMILIES[self.family], designs, self.link, columns)
        return layout, rows._replace(offsets=offsets), response

    def _check_outcome(self, response: Response, y: Hashable, fixed: Fixed) -> None:
        values = response.lower[response.weights > 0]
        if not len(values):
            raise ValueError("every row has a weight or a frequency of 0; there is nothing to fit")
        if not values.any():
            raise ValueError(f"y column {y!r} has only zeros, so there is no mean to fit")
        if self.zero is not None and values.all():
            raise ValueError(f"y column {y!r} has no zeros; leave out zero=")
        positive = values[values > 0]
        if np.ptp(positive) == 0 and not (isinstance(fixed, Mapping) and "sigma" in fixed):
            raise ValueError(
                f"y column {y!r} is constant, at {positive[0]:g}, so sigma cannot be estimated"
            )
