"""Fitting a family to a column of data."""

from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
import scipy

from jgamma import stats
from jgamma._data import Response, SampleColumns, check_spread, one_thread_at_a_time, read_flag
from jgamma._inference import (
    TRY_POSTERIOR,
    Covariance,
    Fixed,
    Objective,
    Problem,
    as_objective,
    convergence_message,
    estimates,
    from_shape_and_scale,
    read_fixed,
    warn_if_unconverged,
)
from jgamma._optimize import Optimizer, Optimum, Status
from jgamma._regression import search_regression
from jgamma.mle._families import look_up
from jgamma.mle._family import ZERO_MASS, ColumnFamily, without_zeros, zero_counts
from jgamma.mle._moment_fit import MomentFit
from jgamma.mle._result import ColumnFit
from jgamma.mle._without_failures import FitWithoutFailures


def fit(
    family: ModuleType | str,
    x: Any,
    *,
    censored: Any = None,
    weights: Any = None,
    fixed: Fixed = None,
    optimizer: Optimizer | None = None,
    method: str = "likelihood",
    upper: Any = None,
    entry: Any = None,
    zero_mass: bool = False,
) -> ColumnFit:
    """The fit of a distribution to a column, in float64; by default by maximum likelihood.

    Parameters
    ----------
    family : module or str
        Any family of `stats`, such as `stats.gamma`, or its name. "weibull" and "lognormal" are
        `stats.prentice` with q fixed. For `stats.gammaratio`, fix one of the rates.
        "logpearson3" takes flows, and has the parameters of Pearson III for their natural logs.
    x : list, array or column
        Values in the family's support. For `stats.truncgin` they are all of one sign.
        With `upper`, the lower bounds; NaN is open, and so is 0 for a positive family.
    censored : list, array or column of bool, optional
        True where the value is right-censored: only known to exceed x. This is the opposite of an
        event indicator. Give a count of "5 or more" as a censored 4.
    weights : list, array or column, optional
        How often each row occurs. If they are not all whole, as survey weights are not, the errors
        are a sandwich's, and do not depend on their scale.
    fixed : dict, optional
        Parameters to fix, by name, such as ``{"q": 1}``. A "weibull" also takes "shape" and
        "scale". If its shape is fixed, every value may be censored, and the fit is a lower bound.
    optimizer : optax.GradientTransformation, optional
        To run from each start before the Newton steps, which otherwise make the whole search.
    method : {"likelihood", "spacings", "lmoments", "moments"}
        The likelihood of a Pearson III has no maximum with a skew beyond 2 in size, but the product
        of spacings is bounded. The last two match those of the sample, and have bootstrap
        intervals. They are for exact values, of "gev", "gpd", either Pearson III, the gamma,
        "weibull", "lognormal" and "loglogistic". Only the shape or skew may then be fixed.
    upper : list, array or column, optional
        Instead of `censored`: the upper bounds, for detection limits and bins. It equals x for an
        exact value, and infinity or NaN is open. The interval leaves out x and includes `upper`.
    entry : number, list, array or column, optional
        A threshold, for all rows or for each, if values at or below it would never have been seen.
    zero_mass : bool
        Whether there are true zeros, as in daily rain. Their probability is the parameter
        `zero_mass`, and the family is that of the other values, censored ones included.

    Returns
    -------
    ColumnFit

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
    (spec, implied), zero_mass = look_up(family, method), read_flag("zero_mass", zero_mass)
    fixed = merge_fixed(fixed, implied)
    sample = _read(SampleColumns.read(x, censored, weights, upper, entry), spec, zero_mass)
    index = x.index if isinstance(x, pd.Series | pd.DataFrame) else None
    if spec.is_matched:
        if optimizer is not None:
            raise ValueError(f"method={method!r} has no search; leave out optimizer")
        check_spread(sample, spec.support)
        return MomentFit._of(spec, sample, fixed, zero_mass, _index=index)
    if not zero_mass and FitWithoutFailures._suits(sample, fixed):
        return FitWithoutFailures._of(spec, sample, fixed, _index=index)
    check_spread(sample, spec.support, spec.needs_distinct_values(fixed))
    result = fit_sample(spec, sample, fixed, zero_mass, optimizer, _index=index, _method=method)
    warn_if_unconverged(result)
    return result


def objective(
    family: ModuleType | str,
    x: Any,
    *,
    censored: Any = None,
    weights: Any = None,
    fixed: Fixed = None,
    method: str = "likelihood",
    upper: Any = None,
    entry: Any = None,
    zero_mass: bool = False,
) -> Objective:
    """The likelihood that `fit` maximizes, for optax or NumPyro. The arguments are the same.

    Examples
    --------
    >>> from jgamma import stats
    >>> exponential = objective(stats.gamma, [1, 2, 4, 9], fixed={"shape": 1})
    >>> exponential.names, exponential.init.shape
    (('shape', 'rate'), (1,))
    """
    (spec, implied), zero_mass = look_up(family, method), read_flag("zero_mass", zero_mass)
    if spec.is_matched:
        raise ValueError(f"method={method!r} maximizes nothing, so has no objective; leave it out")
    fixed = merge_fixed(fixed, implied)
    sample = _read(SampleColumns.read(x, censored, weights, upper, entry), spec, zero_mass)
    check_spread(sample, spec.support, spec.needs_distinct_values(fixed))
    return as_objective(spec.problem(sample, fixed, zero_mass))


def _read(columns: SampleColumns, family: ColumnFamily, zero_mass: bool) -> Response:
    columns = columns.without_residues(family.support)
    sample = columns.bounds(family.support, zero_mass)
    columns.x.warn_if_suspicious()
    return sample


def merge_fixed(fixed: Fixed, implied: dict[str, float]) -> Fixed:
    """The user's fixed parameters, with those that the family's name implies."""
    if not implied:
        return fixed
    if implied["q"] == 1:
        fixed = from_shape_and_scale(fixed, (), "mu")
    fixed = read_fixed(fixed, ("mu", "sigma", "q", ZERO_MASS), ())
    if "q" in fixed:
        raise ValueError("this family sets q; to fix it at another value, fit stats.prentice")
    return fixed | implied


def fit_sample(
    family: ColumnFamily,
    sample: Response,
    fixed: Fixed,
    zero_mass: bool,
    optimizer: Optimizer | None = None,
    **more: Any,
) -> ColumnFit:
    """The fit to a sample that is already read and checked. It does not warn."""
    values = family.read_fixed(fixed, zero_mass)
    own = {name: x for name, x in values.items() if name != ZERO_MASS}
    whole = family.problem(without_zeros(sample, zero_mass), own, False)
    optimum = search_regression(whole, optimizer, family.strategy)
    message = describe(family, sample, optimum)
    if zero_mass:
        whole = family.problem(sample, values, True)
        optimum = _with_zero_mass(optimum, whole, sample)
    fields = estimates(whole, optimum)
    if optimum.converged and not _is_representable(fields):
        fields = estimates(whole, optimum._replace(status=Status.BOUNDARY))
        message = overflow_message(family)
    nobs = float(sample.weights.sum())
    found = ColumnFit(
        model=family.name, **fields, nobs=nobs, message=message, _sample=sample, **more
    )
    return found._adjusted_for_weights(whole, optimum.theta, Covariance.of(optimum.cov))


def _with_zero_mass(positive: Optimum, whole: Problem, sample: Response) -> Optimum:
    """The optimum of the whole, in which the mass at zero starts at its own estimate."""
    if len(whole.start) == len(positive.theta):
        return positive
    counts, logit = np.array(zero_counts(sample)), whole.start[-1]
    root = np.zeros((1, 0)) if ZERO_MASS in whole.fixed else [[np.sqrt((1 / counts).sum())]]
    return positive._replace(
        theta=np.append(positive.theta, logit),
        loss=positive.loss + counts @ np.logaddexp(0, [-logit, logit]),
        newton_step=np.append(positive.newton_step, 0),
        cov_root=scipy.linalg.block_diag(positive.cov_root, root),
    )


def describe(family: ColumnFamily, sample: Response, optimum: Optimum) -> str:
    """How a search ended."""
    if not optimum.converged:
        if family.diagnose and (cause := family.diagnose(sample, optimum.theta)):
            return cause
        if cause := family.model.explain(
            dict(zip(family.model.parameters, optimum.theta, strict=False))
        ):
            by_moments = " Exact values can be fitted with method='lmoments'."
            return cause + (by_moments if family.has_moving_end else "") + TRY_POSTERIOR
    return convergence_message(optimum, "Fix a parameter with fixed=, or use a simpler family.")


def overflow_message(family: ColumnFamily) -> str:
    """The message for a maximum at which the parameters overflow or underflow."""
    remedy = "Fit stats.prentice." if family.module is stats.gengamma else "Rescale the data."
    return (
        f"A maximum was found, but the parameters of {family.name} or their variances overflow "
        f"or underflow there. {remedy}"
    )


@one_thread_at_a_time
def _is_representable(fields: dict[str, Any]) -> bool:
    free = [name for name in fields["positive"] if name not in fields["fixed"]]
    is_finite = np.isfinite(fields["cov"].to_numpy()).all()
    return is_finite and all(fields["params"][name] > 1e-150 for name in free)
