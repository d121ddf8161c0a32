"""The model, and its fit to a table."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jgamma._data import Response, Table, check_spread
from jgamma._formula_fit import DesignRows, objective_of, read_model_formulas
from jgamma._inference import Fixed, Objective, warn_if_unconverged
from jgamma._numerics.arrays import check_choice
from jgamma._optimize import Optimizer
from jgamma._regression import FAMILIES, Family, GeneralizedGamma, NumPyroFamily
from jgamma._wording import brief
from jgamma.glm._columns import ColumnNames
from jgamma.glm._layout import FAMILY_NAMES, GlmLayout, has_mean_link, links_of, name_of
from jgamma.glm._result import Fit, MixedFit


@dataclass(frozen=True, init=False)
class Model:
    """Regression with a formula for each parameter of a family. The first is on its location.

    Parameters
    ----------
    family : str or callable
        For amounts: "gamma", "gengamma", "weibull" or "lognormal". Each is `stats.prentice` with
        the given mean, and has `sigma`; "gengamma" has `q` too. For the gamma, sigma is the
        coefficient of variation. For counts: "poisson", or "negbinom" with `shape`. For
        proportions: "beta" with `precision`. For heavy tails: "t", with `loc`, `scale` and `df`.
        For amounts with zeros: "tweedie", with `dispersion` and `power`. For extremes: "gev", with
        `loc`, `scale` and `shape`, or "gpd", with `scale` and `shape`. For lifetimes:
        "loglogistic", with `scale` and `shape`, or "gompertz", with `rate` and `shape`.
        Or a NumPyro distribution, or any function from named parameters to one.
    mean, sigma, q, **formulas : str
        Right-hand sides of formulas, such as ``"region + log(age)"``, named for the parameters.
        That of a positive parameter is for its log, and that of `power` for the logit of power - 1.
        It may have random effects, such as ``(1 + x | region)``, and smooths, such as ``s(age)``.
        A formula can run code, so take none from a stranger.
    zero : str, optional
        A hurdle: a formula for the logit of the probability of a zero; "1" makes it the same in all
        rows. The other formulas are then those of the positive part.
    link : str or dict, optional
        For the mean of amounts or counts: "log", the default, "identity" or "inverse". For a
        NumPyro distribution: a dict that gives each parameter "log", "logit" or "identity".
    inflation : str, optional
        For counts, instead of `zero`: a formula for the logit of the probability of an extra zero.

    Examples
    --------
    >>> data = {"claim": [1, 3, 4, 12], "region": ["north", "north", "south", "south"]}
    >>> print(Model(mean="region").fit(data, y="claim").ratios()["estimate"].round(3).to_dict())
    {'region[T.south]': 4.0}
    """

    family: str | Callable[..., Any]
    formulas: dict[str, str]
    link: str | Mapping[str, str]

    def __init__(
        self,
        family: str | Callable[..., Any] = "gamma",
        mean: str = "1",
        sigma: str = "1",
        q: str = "1",
        zero: str | None = None,
        link: str | Mapping[str, str] | None = None,
        *,
        inflation: str | None = None,
        **formulas: str,
    ) -> None:
        base = _read_family(family, link)
        links = links_of(base)
        if isinstance(family, str):
            check_choice("link", links[0] if link is None else link, links)
        masses = {
            n: text for n, text in (("zero", zero), ("inflation", inflation)) if text is not None
        }
        _check_masses(base, list(masses))
        own = link if isinstance(link, str) else links[0]
        layout = GlmLayout(base, (), own, next(iter(masses), None), ColumnNames())
        given = {n: text for n, text in (("mean", mean), ("sigma", sigma), ("q", q)) if text != "1"}
        general = ("sigma", "q") if isinstance(base, GeneralizedGamma) else ()
        read = read_model_formulas(
            name_of(family), layout.family.parameters, given | formulas | masses, general
        )
        vars(self).update(family=family, formulas=read, link=link or own, _layout=layout)

    def __hash__(self) -> int:
        return hash((self.family, *self.formulas.values()))

    def fit(
        self,
        data: Any,
        y: Any,
        offset: Any = None,
        weights: Any = None,
        *,
        frequency: Any = None,
        exposure: Any = None,
        censored: Any = None,
        upper: Any = None,
        entry: Any = None,
        fixed: Fixed = None,
        optimizer: Optimizer | None = None,
    ) -> Fit:
        """The maximum-likelihood fit, in float64.

        From `y` to `entry`, each argument names a column, or is one.

        Parameters
        ----------
        data : DataFrame or dict of columns
            As for `survival.Model.fit`.
        y : str
            The outcome. With `upper`, its lower bound, which NaN leaves open.
        offset : str, optional
            Added to the link of the mean, as ``offset(x)`` in its formula is. Predictions read it
            too. Beside `zero`, give `exposure`, or put the term in the formula that it belongs to.
        weights : str, optional
            Each row's precision, as in R's glm, such as the number of claims of which y is the
            average. It divides the variance, and its scale changes no test. Not for counts.
        frequency : str, optional
            How often each row occurs. If they are not all whole, as survey weights are not, the
            errors are a sandwich's, and do not depend on their scale.
        exposure : str, optional
            The time or size at risk, which multiplies the mean. With `zero` it multiplies the rate
            of events, and so acts on the probability of a zero. Predictions read it too.
        censored : str, optional
            True where the outcome is only known to exceed y, as a claim that reached its cap is.
            Give a count of "5 or more" as a censored 4.
        upper : str, optional
            Instead of `censored`: the upper bound, for detection limits and bins. It equals y for
            an exact value, and infinity or NaN is open. The interval leaves out y.
        entry : str or number, optional
            A threshold, such as a deductible, if outcomes at or below it are never seen.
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
        table = Table(data)
        given = ColumnNames(y, offset, weights, frequency, exposure, censored, upper, entry)
        layout, rows, response = self._read(table, given, fixed)
        names = ColumnNames(*map(table.name_for, given._fields, given))
        read, name = (replace(layout, columns=names), rows, response), name_of(self.family)
        title = f"{name} regression, {layout.link} link"
        fit = (MixedFit if layout.blocks else Fit)._of(
            title, read, fixed, optimizer, family=name, _source=table
        )
        warn_if_unconverged(fit)
        return fit

    def objective(
        self,
        data: Any,
        y: Any,
        offset: Any = None,
        weights: Any = None,
        *,
        frequency: Any = None,
        exposure: Any = None,
        censored: Any = None,
        upper: Any = None,
        entry: Any = None,
        fixed: Fixed = None,
    ) -> Objective:
        """The likelihood that `fit` maximizes, for optax or NumPyro. The arguments are the same."""
        given = ColumnNames(y, offset, weights, frequency, exposure, censored, upper, entry)
        return objective_of(*self._read(Table(data), given, fixed), fixed)

    def _read(
        self, table: Table, columns: ColumnNames, fixed: Fixed
    ) -> tuple[GlmLayout, DesignRows, Response]:
        layout = replace(vars(self)["_layout"], columns=columns)
        _check_columns(layout)
        response = columns.outcome(table, layout.family)
        _check_outcome(layout, response, fixed)
        layout, rows = layout.learn(self.formulas, table, response)
        rows = layout.with_offsets(table, rows)
        logs, offset = rows.offsets.get("exposure", 0), rows.offsets.get("mean")
        if offset is not None and np.any(logs) and np.allclose(logs, offset):
            raise ValueError("the offset is the log of exposure=, which would count twice; drop it")
        return layout, rows, response


def _read_family(family: Any, link: Any) -> Family:
    if not callable(family):
        check_choice("family", family, FAMILY_NAMES)
        return FAMILIES[family]
    if hasattr(family, "log_prob") and not isinstance(family, type):
        raise ValueError(f"family must be the class, {type(family).__name__}, not an instance")
    if not (link and isinstance(link, Mapping)):
        raise ValueError(
            "with a NumPyro distribution, link names each parameter, as in link={'loc': "
            f"'identity', 'scale': 'log'}}, but is {brief(link)}"
        )
    if taken := {"zero", "inflation", "family", "link", *GlmLayout.extra_columns} & set(link):
        raise ValueError(f"a parameter cannot be called {min(taken)!r}; give it another name")
    return NumPyroFamily.of(family, link)


def _check_masses(base: Family, masses: list[str]) -> None:
    if len(masses) > 1:
        raise ValueError(
            "give zero= or inflation=, not both: under zero= the counts are all positive, and "
            "under inflation= they have zeros of their own"
        )
    if masses and base.support == "nonnegative":
        raise ValueError(f"this family has its own mass at zero; leave out {masses[0]}=")
    if masses and base.support == "real":
        raise ValueError(f"{masses[0]}= is for an outcome that cannot be negative; leave it out")
    if masses == ["inflation"] and base.support != "count":
        raise ValueError("inflation= is for counts; for the zeros of this family give zero=")


def _check_columns(layout: GlmLayout) -> None:
    columns, first = layout.columns, layout.family.parameters[0]
    if columns.offset is not None and layout.zeros == "zero":
        raise ValueError(
            "offset= is ambiguous beside zero=; for the time or size at risk give exposure=, "
            f"which is not logged, or else put offset(...) in the formula of {first} or of zero"
        )
    if columns.exposure is not None and not has_mean_link(layout.base):
        raise ValueError(
            "exposure= is for the families of amounts and counts with a mean; put a term such as "
            "offset(log(exposure)) in the formula that it belongs to"
        )
    if columns.weights is not None and not layout.base.spread:
        raise ValueError(
            "weights= are precisions, which this family cannot take; for how often a row occurs "
            "give frequency=, and for a rate give the count as y and its base as exposure="
        )


def _check_outcome(layout: GlmLayout, response: Response, fixed: Fixed) -> None:
    y, is_used = layout.columns.y, response.weights > 0
    name = f"y column {y!r}" if isinstance(y, str) else "y"
    if not is_used.any():
        raise ValueError("every row has a weight or a frequency of 0; there is nothing to fit")
    is_zero = (response.upper == 0)[is_used]
    if is_zero.all() and layout.base.support != "real":
        raise ValueError(f"{name} has only zeros, so there is no mean to fit")
    if layout.zeros and not is_zero.any():
        raise ValueError(f"{name} has no zeros; leave out {layout.zeros}=")
    spread = layout.base.spread
    is_fixed = not spread or (isinstance(fixed, Mapping) and spread[0] in fixed)
    check_spread(response, layout.base.support, not is_fixed, name)
