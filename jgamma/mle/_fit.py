"""Fitting a family to a column of data."""

from dataclasses import dataclass
from types import ModuleType
from typing import Any, Self

import numpy as np
import pandas as pd

from jgamma import stats
from jgamma._compile import evaluate, padded
from jgamma._data import Column, Times, one_thread_at_a_time, read_sample, values_in
from jgamma._inference import (
    TRY_POSTERIOR,
    DefaultPrior,
    Fit,
    Fixed,
    Objective,
    Problem,
    as_objective,
    convergence_message,
    estimates,
    read_fixed,
    warn_if_unconverged,
)
from jgamma._io import Document, decode_floats, decode_weights, encode_floats, require
from jgamma._io import fields as entries
from jgamma._numerics.arrays import Floats, check_choice
from jgamma._optimize import Optimizer, Optimum, Status
from jgamma._regression import Regression, regression_priors
from jgamma.mle._families import FAMILIES
from jgamma.mle._family import Family, settings
from jgamma.mle._pearson3 import BY_SPACINGS

_METHODS = ("likelihood", "spacings")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ColumnFit(Fit):
    """An `mle.Fit` of `mle.fit`."""

    _sample: Times | None  # None from a file of format 1
    _index: pd.Index | None = None
    _method: str = "likelihood"
    _kind = "mle.Fit"
    _prints_pvalues = False

    @property
    def _family(self) -> Family:
        return _look_up(getattr(stats, self.model.removeprefix("stats.")), self._method)

    @property
    def _never_zero(self) -> tuple[str, ...]:
        return (*self.positive, "power")

    def robust(self, cluster: Any = None) -> Self:
        """See `Fit.robust`."""
        if self._method == "spacings":
            raise ValueError(
                "a spacing depends on its neighbours, so a fit by spacings has no sandwich errors; "
                "refit resamples of the rows or of the clusters instead"
            )
        return super().robust(cluster)

    def _heading(self) -> list[str]:
        (line,) = super()._heading()
        return [line + ", by the maximum product of spacings" * (self._method == "spacings")]

    def _evaluate(self, function: str, at: Floats) -> Floats:
        """The values of one of the family's functions, at the estimates."""
        others = () if self._sample is None else settings(self._family, self._sample)
        arguments = padded(at), *self.params, *others
        return evaluate(*arguments, module=self._family.module, name=function)[: len(at)]

    def _problem(self) -> Problem:
        if self._sample is None:
            raise ValueError(
                "this fit was saved in format 1, which does not hold its data; "
                "fit it again with mle.fit"
            )
        return self._family.build(self._family, self._sample, None, dict(self.params))

    def _default_priors(self, problem: Problem) -> dict[str, DefaultPrior]:
        if not isinstance(problem.likelihood, Regression):
            return super()._default_priors(problem)
        # A gamma's first parameter, its shape, stands for sigma, and its second for mu.
        names = problem.names if len(problem.names) == 3 else problem.names[::-1]
        return regression_priors(problem, [[name] for name in names], [np.eye(1)] * 3)

    def _cluster_index(self) -> pd.Index | None:
        return self._index

    def _content(self) -> Document:
        if self._sample is None:
            return super()._content()
        x, upper, _, weights = self._sample
        columns = {"x": x, "censored": upper > x, "weights": weights}
        data = {name: encode_floats(column) for name, column in columns.items()}
        return super()._content() | {"data": data, "method": self._method}

    @classmethod
    def _fields_from(cls, content: Document) -> dict[str, Any]:
        shared, families = super()._fields_from(content), {f.name: f for f in FAMILIES}
        family = families[entries.choice(content, "model", families)]
        require(
            tuple(content["names"]) == family.names and shared["positive"] == family.positive,
            f"its parameters are not those of {family.name}",
        )
        sample = _decode_sample(content["data"], family) if "data" in content else None
        method = entries.choice({"method": "likelihood"} | content, "method", _METHODS)
        _look_up(family.module, method)
        return shared | {"_sample": sample, "_method": method}


def fit(
    family: ModuleType,
    x: Any,
    *,
    censored: Any = None,
    weights: Any = None,
    fixed: Fixed = None,
    optimizer: Optimizer | None = None,
    method: str = "likelihood",
) -> Fit:
    """The maximum-likelihood fit of a distribution to a column, in float64.

    Parameters
    ----------
    family : module
        Any family of `stats`, such as `stats.gamma`. For `stats.gammaratio`, fix one of the rates.
    x : list, array or column
        Values in the family's support. For `stats.truncgin` they are all of one sign.
    censored : list, array or column of bool, optional
        True where the value is right-censored: only known to exceed x. This is the opposite of an
        event indicator. Give a count of "5 or more" as a censored 4.
    weights : list, array or column, optional
        How often each row occurs. They need not be whole numbers.
    fixed : dict, optional
        Parameters to hold, by name, such as ``{"q": 1}`` for a Weibull.
    optimizer : optax.GradientTransformation, optional
        To run from each start before the Newton steps, which otherwise make the whole search.
    method : {"likelihood", "spacings"}
        What to maximize. For `stats.pearson3`, whose likelihood has no maximum with a skew beyond
        2 in size, the product of spacings always has one.

    Returns
    -------
    Fit

    Raises
    ------
    ValueError
        For data that cannot be fitted, naming the first bad row.

    Warns
    -----
    ConvergenceWarning
        If no maximum was found. The fit is returned with `converged` false.

    Examples
    --------
    >>> from jgamma import stats
    >>> exponential = fit(stats.gamma, [1, 2, 4, 9], fixed={"shape": 1})
    >>> print(f"{exponential.params['rate']:.4f} +- {exponential.stderr['rate']:.4f}")
    0.2500 +- 0.1250
    """
    known = _look_up(family, method)
    sample = read_sample(x, censored, weights, known.support)
    target = _build(known, sample, fixed)
    optimum = known.search(target, optimizer)
    fields, message = estimates(target, optimum), _describe(known, target, optimum)
    if optimum.converged and not _is_representable(fields):
        fields = estimates(target, optimum._replace(status=Status.BOUNDARY))
        remedy = "Fit stats.prentice." if family is stats.gengamma else "Rescale the data."
        message = (
            f"A maximum was found, but the parameters of {known.name} or their variances overflow "
            f"or underflow there. {remedy}"
        )
    fit = ColumnFit(
        model=known.name,
        **fields,
        nobs=float(sample.weights.sum()),
        message=message,
        _sample=sample,
        _method=method,
        _index=x.index if isinstance(x, pd.Series | pd.DataFrame) else None,
    )
    warn_if_unconverged(fit)
    return fit


def objective(
    family: ModuleType,
    x: Any,
    *,
    censored: Any = None,
    weights: Any = None,
    fixed: Fixed = None,
    method: str = "likelihood",
) -> Objective:
    """The likelihood that `fit` maximizes, for optax or NumPyro. The arguments are the same.

    Examples
    --------
    >>> from jgamma import stats
    >>> exponential = objective(stats.gamma, [1, 2, 4, 9], fixed={"shape": 1})
    >>> exponential.names, exponential.init.shape
    (('shape', 'rate'), (1,))
    """
    known = _look_up(family, method)
    return as_objective(_build(known, read_sample(x, censored, weights, known.support), fixed))


def _decode_sample(data: Document, family: Family) -> Times:
    count = len(entries.field(data, "x", list))
    x, censored = (decode_floats(data[name], count) for name in ("x", "censored"))
    try:
        values_in(Column("x", x, None), family.support)
    except ValueError:
        require(False, f"its x is impossible under {family.name}")
    require(np.isin(censored, (0, 1)).all(), "its censored is neither 0 nor 1")
    return Times(
        x, np.where(censored, np.inf, x), np.zeros(count), decode_weights(data["weights"], count)
    )


def _look_up(module: ModuleType, method: str) -> Family:
    check_choice("method", method, _METHODS)
    if method == "spacings":
        if module is not BY_SPACINGS.module:
            raise ValueError(f"method='spacings' is only for {BY_SPACINGS.name}; leave it out")
        return BY_SPACINGS
    for family in FAMILIES:
        if family.module is module:
            return family
    names = ", ".join(family.name for family in FAMILIES)
    raise ValueError(f"family must be one of the modules {names}, but is {module!r}")


def _build(family: Family, sample: Times, fixed: Fixed) -> Problem:
    held = read_fixed(fixed, family.names, family.positive, family.name)
    return family.build(family, sample, held, held)


def _describe(family: Family, problem: Problem, optimum: Optimum) -> str:
    if not optimum.converged and (cause := family.diagnose(problem, optimum.z)):
        return cause + TRY_POSTERIOR
    return convergence_message(optimum, "Hold a parameter with fixed=, or use a simpler family.")


@one_thread_at_a_time
def _is_representable(fields: dict[str, Any]) -> bool:
    free = [name for name in fields["positive"] if name not in fields["fixed"]]
    return np.isfinite(fields["cov"].to_numpy()).all() and all(
        fields["params"][n] > 1e-150 for n in free
    )
