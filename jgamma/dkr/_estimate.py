"""Fitting a river: checking its record, running the search, and building the `Fit`."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from jgamma._compile import compile_quickly
from jgamma._inference import (
    TRY_POSTERIOR,
    Fixed,
    Problem,
    convergence_message,
    estimates,
    read_fixed,
)
from jgamma._numerics.arrays import Floats
from jgamma._optimize import Optimizer, Optimum, Status
from jgamma.dkr import _intervals, _pure
from jgamma.dkr._baseline import BaselineModel
from jgamma.dkr._classic import Classic
from jgamma.dkr._layout import Params, RiverLayout
from jgamma.dkr._likelihood import RiverLikelihood
from jgamma.dkr._result import Fit
from jgamma.dkr._river import River
from jgamma.dkr._search import RiverSearch
from jgamma.dkr._snow import SNOW_PARAMS

METHODS = {"two-stage": RiverSearch.two_stage, "joint": RiverSearch.joint}
_SHORT_RECORD = " The record is short, so expect the intervals to be too narrow on new data."


class Estimate(NamedTuple):
    """The result of the search. If it rejected snow, the layout and the optimum have none."""

    model: BaselineModel
    layout: RiverLayout
    river: River
    warmup: int
    method: str
    fixed: dict[str, float]
    optimum: Optimum
    held_out: Callable[[], Floats]  # runs the cross-validation, which an objective does not need

    def problem(self) -> Problem:
        """The joint problem from the optimum, in units of standard errors if it has them."""
        likelihood = RiverLikelihood.of(self.model, self.layout, self.river, self.warmup)
        problem = likelihood.problem(self.river, self.optimum.theta, self.fixed)
        if self.method != "joint" or not self.optimum.converged:
            return problem
        return replace(problem, subspace=replace(problem.subspace, axes=self.optimum.cov_root))

    def fit(self) -> Fit:
        """The `Fit`, with its cross-validation."""
        model, layout, river, warmup, method, _, optimum, held_out = self
        problem = self.problem()
        if isinstance(model, Classic):
            # Its search kept the mean above a floor, so compute the likelihood without that.
            likelihood = problem.likelihood
            params = layout.split(likelihood.transform.linearize(optimum.theta)[0])
            exact = float(_exact_log_likelihood(params, likelihood, warmup))
            optimum = optimum._replace(
                loss=likelihood.penalty(optimum.theta) - exact,
                status=optimum.status if np.isfinite(exact) else Status.INVALID_START,
            )
        nobs = int((~np.isnan(river.y.values[warmup:])).sum())
        windows = "1 window" if layout.windows == 1 else f"{layout.windows} windows"
        message = _message(optimum, method)
        if nobs < 3 * model.max_lag:
            message += _SHORT_RECORD
        return Fit(
            model=f"{model.name} with {windows} and GARMA{layout.order}, {method} fit",
            **estimates(problem, optimum),
            nobs=nobs,
            message=message,
            method=method,
            warmup=warmup,
            _y=river.y,
            _index=river.labels,
            _river=river,
            _model=model,
            _layout=layout,
            _held_out=None if isinstance(model, Classic) else held_out(),
        )


def estimate(
    model: BaselineModel,
    layout: RiverLayout,
    river: River,
    warmup: int,
    snow: bool | None,
    method: str,
    fixed: Fixed,
    unused_slopes: dict[str, float],
    optimizer: Optimizer | None,
) -> Estimate:
    """Check the record against the model, and search for the estimates."""
    if isinstance(model, Classic):  # its mean is 0 until it has rained
        warmup = max(warmup, int(np.argmax(river.x > 0)))
    _check_record(river, model.flows_per_parameter * layout.size, warmup)
    labels = np.array(layout.labels(*river.column_labels))
    fixed_values = read_fixed(fixed, labels.tolist(), labels[layout.positive].tolist())
    if clashes := [name for name in unused_slopes if fixed_values.get(name, 0) != 0]:
        raise ValueError(f"fixed names {clashes}, but those windows do without these modulators")
    fixed_values |= unused_slopes
    likelihood = RiverLikelihood.of(model, layout, river, warmup).with_support(None)
    search = RiverSearch(likelihood, river, fixed_values, optimizer)
    search.prepare()
    if not isinstance(model, Classic):  # compile the intervals on the core that the search leaves
        _intervals.prepare(len(river.x), len(river.x))
    if fixed_values.keys() & set(SNOW_PARAMS):
        snow = True
    search, baselines = search.explore(snow)
    optimum = METHODS[method](search, baselines)
    held_out = functools.partial(search.held_out, optimum.theta, method)
    if not search.likelihood.transform.scales.has_snow:
        kept, layout = ~layout.mask(*SNOW_PARAMS), replace(layout, specs=model.specs(snow=False))
        optimum = optimum._replace(theta=optimum.theta[kept], cov_root=optimum.cov_root[kept])
    return Estimate(model, layout, river, warmup, method, fixed_values, optimum, held_out)


@compile_quickly
def _exact_log_likelihood(params: Params, data: Any, warmup: Array) -> Array:
    series = data.y, data.x, data.z, data.limit
    return _pure.log_likelihood(data.model, data.gaps, warmup, params, *series)


def _check_record(river: River, min_flows: int, warmup: int) -> None:
    remedy = "use a longer record, fewer windows or a shorter warmup"
    river.y.check_enough(min_flows, warmup, remedy)
    for rain in river.inputs.columns:
        if not rain.values.any():
            raise ValueError(f"{rain.name} is 0 throughout; without rain it has no windows to fit")
    # This raises for constant or collinear modulators, whose slopes only the penalty would decide.
    river.modulators.orthonormal_basis(~np.isnan(river.y.values))


def _message(optimum: Optimum, method: str) -> str:
    if optimum.status == Status.INVALID_START:
        return (
            "No parameters were found that keep the mean positive at every observed flow. "
            "Use a longer warmup, or dkr.Model(), whose mean always is."
        )
    other = ", or method='two-stage'" if method == "joint" else ""
    remedy = f"Try fewer windows or a lower order{other}."
    message = convergence_message(optimum, remedy, "such as a unit root")
    if method == "joint":
        return message
    if message == Status.CONVERGED.message:
        return "Both stages converged."
    return message.removesuffix(TRY_POSTERIOR)
