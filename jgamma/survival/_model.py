"""The model, and its fit to a table."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

from jgamma._data import Response, Table, is_name, read_response
from jgamma._formula_fit import DesignRows, objective_of, read_model_formulas
from jgamma._inference import Fixed, Objective, warn_if_unconverged
from jgamma._numerics.arrays import check_choice
from jgamma._optimize import Optimizer
from jgamma._regression import FAMILIES
from jgamma.survival._layout import FAMILY_NAMES, SurvivalLayout
from jgamma.survival._outcome import OutcomeNames
from jgamma.survival._result import Fit, MixedFit


@dataclass(frozen=True)
class Model:
    """Regression for times to an event: ``log T = mu + sigma W``, as in `stats.prentice`.

    Parameters
    ----------
    family : {"gengamma", "weibull", "gamma", "lognormal", "exponential"}
        The last four have q = 1, q = sigma, q = 0 and q = sigma = 1.
    mu, sigma, q : str
        Right-hand sides of formulas, for mu, for log sigma and for q, such as
        ``"arm * log(age) + C(centre)"``. A formula can run code, so take none from a stranger.
        It may have random effects, such as ``(1 | centre)``, and smooths, such as ``s(age)``.
    frailty : str, optional
        The column of clusters whose hazards share a factor, which is a gamma with a mean of 1.
        The parameter `frailty` is its variance.

    Examples
    --------
    >>> from jgamma import datasets
    >>> fit = Model(mu="horTh").fit(datasets.gbsg2(), time="time", event="cens")
    >>> print(fit.time_ratios().round(2))
                  estimate  lower  upper
    horTh[T.yes]      1.36   1.11   1.66
    """

    family: str = "gengamma"
    mu: str = "1"
    sigma: str = "1"
    q: str = "1"
    frailty: Hashable = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        check_choice("family", self.family, FAMILY_NAMES)
        if not (self.frailty is None or is_name(self.frailty)):
            raise ValueError("frailty must be the name of a column of clusters; put it in the data")
        self._formulas()

    def fit(
        self,
        data: Any,
        time: Any,
        event: Any = None,
        upper: Any = None,
        entry: Any = None,
        weights: Any = None,
        *,
        fixed: Fixed = None,
        optimizer: Optimizer | None = None,
    ) -> Fit:
        """The maximum-likelihood fit, in float64.

        From `time` to `weights`, each argument names a column, or is one.

        Parameters
        ----------
        data : DataFrame or dict of columns
            From pandas, polars, pyarrow or xarray, or records. A named index counts as a column.
            Columns of text or categories are categorical covariates.
        time : str
            When the event or the censoring came. With `upper`, the lower bound; 0 or NaN is open.
        event : str, optional
            1, True or "yes" for an event, and 0, False or "no" for a right-censored time.
        upper : str, optional
            Instead of `event`: the upper bound. It equals `time` for an exact time, and infinity
            or NaN is open. With neither, every time is exact.
        entry : str, optional
            When the unit came under observation, if units with earlier events were never seen. It
            may be one number.
        weights : str, optional
            How often each row occurs. If they are not all whole, as survey weights are not, the
            errors are a sandwich's, and do not depend on their scale.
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
            For doubtful data, such as labels that differ only in case, or a value of -999.
        ConvergenceWarning
            If no maximum was found. The fit is returned with `converged` false.
        """
        table, given = Table(data), OutcomeNames(time, event, upper, entry, weights)
        names = OutcomeNames(*map(table.name_for, given._fields, given))
        read, fields = self._read(table, given), {"_source": table, "_outcome": names}
        fit = (MixedFit if read[0].blocks else Fit)._of(
            f"{self.family} survival", read, fixed, optimizer, family=self.family, **fields
        )
        warn_if_unconverged(fit)
        return fit

    def objective(
        self,
        data: Any,
        time: Any,
        event: Any = None,
        upper: Any = None,
        entry: Any = None,
        weights: Any = None,
        *,
        fixed: Fixed = None,
    ) -> Objective:
        """The likelihood that `fit` maximizes, for optax or NumPyro. The arguments are the same."""
        given = OutcomeNames(time, event, upper, entry, weights)
        return objective_of(*self._read(Table(data), given), fixed)

    def _formulas(self) -> dict[str, str]:
        given = {"mu": self.mu, "sigma": self.sigma, "q": self.q}
        return read_model_formulas(self.family, FAMILIES[self.family].parameters, given, given)

    def _read(
        self, table: Table, given: OutcomeNames
    ) -> tuple[SurvivalLayout, DesignRows, Response]:
        response, layout = read_response(table, *given), SurvivalLayout(FAMILIES[self.family], ())
        return *layout.learn(self._formulas(), table, response, self.frailty), response
