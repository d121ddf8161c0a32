"""Fitting a family to a column of data."""

from collections.abc import Callable, Mapping
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from jgamma._inputs import Column, check_aligned
from jgamma.mle._climb import Rows, climb
from jgamma.mle._families import FAMILIES, GENGAMMA, PRENTICE, Family, Fixed, LogSample
from jgamma.mle._peak import Peak, highest, with_progress
from jgamma.mle._result import Fit, estimates, warned
from jgamma.mle._solution import RUNAWAY_Q, Status


def fit(
    family: ModuleType,
    x: Any,
    *,
    censored: Any = None,
    weights: Any = None,
    fixed: Mapping[str, float] | None = None,
    optimizer: optax.GradientTransformation | None = None,
) -> Fit:
    """Fit a distribution by maximum likelihood, in float64.

    Parameters
    ----------
    family : module
        `stats.gamma`, `stats.meangamma`, `stats.gengamma` or `stats.prentice`.
    x : list, array or column
        Positive values.
    censored : list, array or column of bool, optional
        True where the value is right-censored: only known to exceed x. This is the opposite of an
        event indicator.
    weights : list, array or column, optional
        How often each row occurs. They need not be whole numbers.
    fixed : dict, optional
        Parameters to hold, by name, such as ``{"q": 1}`` for a Weibull.
    optimizer : optax.GradientTransformation, optional
        To run before the Newton steps, which otherwise make the whole search.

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
    known = _look_up(family)
    held = _read_fixed(known, fixed)
    exact, bounded = read_rows(x, censored, weights)
    with jax.enable_x64(True), np.errstate(over="ignore", under="ignore", invalid="ignore"):
        searched, back = known.easier if known.easier and not held else (known, None)
        peaks = _find_peaks(searched, held, exact, bounded, optimizer)
        best = highest(peaks)
        message = _describe(searched, held, best, peaks)
        if back is not None:
            best = _convert(best, back)
    if best.converged and not _is_representable(known, best):
        best = best._replace(status=Status.BOUNDARY)
        message = (
            f"A maximum was found, but the parameters of {known.name} or their variances overflow "
            f"or underflow there. Fit {searched.name} if that is another form, or rescale the data."
        )
    return warned(
        Fit(
            model=known.name,
            **estimates(best, known.names),
            nobs=float(exact.weights.sum() + bounded.weights.sum()),
            message=message,
            fixed=tuple(held),
            positive=known.positive,
        )
    )


def _look_up(module: ModuleType) -> Family:
    for family in FAMILIES:
        if family.module is module:
            return family
    names = ", ".join(family.name for family in FAMILIES)
    raise ValueError(f"family must be one of the modules {names}, but is {module!r}")


def _read_fixed(family: Family, fixed: Mapping[str, float] | None) -> Fixed:
    held = {}
    for name, given in dict({} if fixed is None else fixed).items():
        if name not in family.names:
            names = ", ".join(family.names)
            raise ValueError(
                f"fixed names {name!r}, but the parameters of {family.name} are {names}"
            )
        try:
            value = float(given)
        except (TypeError, ValueError):
            value = np.nan
        rule = (
            "positive" if name in family.positive else "non-zero" if name == "power" else "finite"
        )
        if not (
            np.isfinite(value) and {"positive": value > 0, "non-zero": value != 0}.get(rule, True)
        ):
            raise ValueError(f"fixed[{name!r}] must be a {rule} number, but is {given!r}")
        held[name] = value
    return held


def read_rows(x: Any, censored: Any, weights: Any) -> tuple[Rows, Rows]:
    """The exact and the censored rows that have any weight."""
    column = Column.read("x", x)
    count = len(column.values)
    if count == 0:
        raise ValueError("x is empty; there is nothing to fit")
    flags = Column.read("censored", np.zeros(count) if censored is None else censored)
    counts = Column.read("weights", np.ones(count) if weights is None else weights)
    check_aligned(column, flags, counts)
    values, bound, weight = column.positive(), flags.flags("a censored row"), counts.weights()

    if not weight.any():
        raise ValueError("weights are all 0; there is nothing to fit")
    exact, bounded = (
        Rows(values[m], weight[m]) for m in ((weight > 0) & ~bound, (weight > 0) & bound)
    )
    if exact.x.size == 0:
        raise ValueError(
            "all rows are censored, so the likelihood has no maximum; "
            "check that censored is True for a censored row, and not for an event"
        )
    if np.log(values[weight > 0].max()) == np.log(exact.x.min()):
        raise ValueError(
            f"x is constant: every uncensored value is {exact.x[0]:g} and no censored one is "
            "larger, so its spread cannot be estimated; at least two different values are needed"
        )
    return exact, bounded


def _find_peaks(
    family: Family,
    fixed: Fixed,
    exact: Rows,
    censored: Rows,
    optimizer: optax.GradientTransformation | None,
) -> list[Peak]:
    x, weights = (np.concatenate(parts) for parts in zip(exact, censored, strict=True))
    # The search's tolerances assume weights of about 1.
    unit = weights.mean()
    exact, censored = (Rows(rows.x, rows.weights / unit) for rows in (exact, censored))
    starts = family.starts(LogSample(np.log(x), weights), fixed)
    progress = with_progress(starts, family.name, "start")
    peaks = [climb(family, start, fixed, exact, censored, optimizer) for start in progress]
    return [p._replace(cov=p.cov / unit, log_likelihood=p.log_likelihood * unit) for p in peaks]


def _describe(family: Family, fixed: Fixed, best: Peak, peaks: list[Peak]) -> str:
    if best.converged:
        top = np.nanmax([peak.log_likelihood for peak in peaks])
        if top < best.log_likelihood + 1e-3:
            return best.status.message
        return (
            f"Converged to a local maximum. The log-likelihood rises to {top:.4f} towards an edge "
            "of the parameter space, so the shape is poorly determined: consider a simpler family."
        )
    if family is PRENTICE and "q" not in fixed and abs(best.params[2]) > RUNAWAY_Q:
        end = "+inf" if best.params[2] > 0 else "-inf"
        return (
            f"The likelihood keeps rising as Prentice's q runs to {end}, "
            "so it has no maximum. Use a simpler family: stats.gamma, or stats.prentice with "
            "fixed={'q': 1} for the Weibull or fixed={'q': 0} for the log-normal."
        )
    if best.status == Status.INVALID_START:
        return "The likelihood underflows at every start. Check the fixed values against the data."
    other_form = ", or fit stats.prentice" if family is GENGAMMA else ""
    return (
        "No maximum was found: the likelihood is flat, or keeps rising towards an edge of the "
        f"parameter space. Hold a parameter with fixed=, use a simpler family{other_form}."
    )


def _convert(peak: Peak, convert: Callable[..., tuple[Array, ...]]) -> Peak:
    """The peak in other parameters. At a maximum the delta method is exact for the information."""
    params = np.array(convert(*peak.params))
    jacobian = np.asarray(jax.jacfwd(lambda params: jnp.stack(convert(*params)))(peak.params))
    return peak._replace(params=params, cov=jacobian @ peak.cov @ jacobian.T)


def _is_representable(family: Family, peak: Peak) -> bool:
    positive = np.isin(family.names, family.positive)
    return bool(np.isfinite(peak.cov).all() and (peak.params[positive] > 1e-150).all())
