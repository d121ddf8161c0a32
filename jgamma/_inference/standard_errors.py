"""Replacing a fit's standard errors, and carrying them to a function of its parameters."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from jgamma._compile import analysis_settings
from jgamma._data import warn_of_data
from jgamma._inference.covariance import Covariance, delta_method, wald_interval
from jgamma._inference.estimates import Estimates
from jgamma._inference.problem import Problem
from jgamma._inference.sandwich import sandwich
from jgamma._numerics.arrays import Floats
from jgamma._wording import brief

_F = TypeVar("_F", bound=Estimates)


def with_sandwich(
    fit: _F, problem: Problem, theta: Floats, bread: Covariance, cov_type: str, clusters: Any = None
) -> _F:
    """The fit with sandwich errors, and a warning if some cannot be estimated."""
    cov, df = sandwich(problem, theta, bread, clusters)
    robust = with_errors(fit, problem, theta, cov, df=df, widening=1.0, notes=())
    if unknown := list(fit.params.index[robust.stderr.isna() & fit.stderr.notna()]):
        unit = "row" if clusters is None else "cluster"
        note = (
            f"The robust errors of {brief(unknown)} are NaN: each rests on a single {unit}, or on "
            f"tied values, which cannot show their variation. Merge levels that have one {unit}, "
            "or leave out such a term."
        )
        warn_of_data(note)
        robust = replace(robust, _calibration=replace(robust._calibration, notes=(note,)))
    return replace(robust, cov_type=cov_type)


@np.errstate(all="ignore")
def with_errors(
    fit: _F, problem: Problem, theta: Floats, cov: Covariance, df: Floats, **calibration: Any
) -> _F:
    """The fit with this covariance of theta, and with `df` in the order of the problem's names."""
    kept = pd.Index(problem.names).get_indexer(fit.params.index)
    jacobian = np.array(problem.likelihood.transform.linearize(theta)[1])[kept]
    natural = cov.transformed(jacobian, is_fixed := fit.params.index.isin(fit.fixed))
    df = np.where(is_fixed, np.nan, df[kept])
    return replace(
        fit,
        cov=pd.DataFrame(natural, fit.params.index, fit.params.index),
        _calibration=replace(fit._calibration, df=df, **calibration),
        **fit._fields_from_cov(cov),
    )


def delta(fit: Estimates, function: Callable[[dict[str, Any]], Any], level: float) -> pd.DataFrame:
    """The table of `Fit.delta`."""
    labels: list[Any] = []

    def values(params: Any) -> tuple[Any, Any]:
        result = function(dict(zip(fit.params.index, jnp.unstack(params), strict=True)))
        if isinstance(result, dict):
            labels[:], result = result, list(result.values())
        return (jnp.atleast_1d(jnp.asarray(result, float)),) * 2

    try:
        with analysis_settings():
            found = jax.jacfwd(values, has_aux=True)(fit.params.to_numpy())
    except KeyError as error:
        raise ValueError(
            f"function asks for {error}, but the parameters are {brief(list(fit.params.index))}"
        ) from error
    except jax.errors.JAXTypeError as error:
        raise TypeError("function must compute with jax.numpy, not NumPy or math") from error
    jacobian, value = map(np.asarray, found)
    if value.ndim > 1:
        raise ValueError(f"function must return numbers or a vector, not shape {value.shape}")
    jacobian = np.where(fit.params.index.isin(fit.fixed), 0, jacobian)
    cov, df = fit.cov.to_numpy(), fit._calibration.df
    stderr = np.sqrt([abs(delta_method(row[None], cov).item()) for row in jacobian])
    if df is not None:  # the harmonic mean, weighted by each parameter's share of the variance
        parts = jacobian**2 * np.nan_to_num(np.diag(cov))
        with np.errstate(all="ignore"):
            df = parts.sum(axis=1) / (parts @ np.nan_to_num(1 / df))
    ends = wald_interval(value, fit._calibration.critical_value(level, df) * stderr)
    return pd.DataFrame({"estimate": value, "stderr": stderr, **ends}, labels or None)
