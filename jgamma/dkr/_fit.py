"""From a river's record to a `Fit`, or to the problem that it maximized."""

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
from jgamma.dkr import _predict, _predictive
from jgamma.dkr._baseline import BaselineModel
from jgamma.dkr._classic import Classic
from jgamma.dkr._layout import Layout, Params
from jgamma.dkr._likelihood import RiverLikelihood
from jgamma.dkr._result import Fit
from jgamma.dkr._river import River
from jgamma.dkr._search import RiverSearch
from jgamma.dkr._snow import SNOW

METHODS = {"two-stage": RiverSearch.two_stage, "joint": RiverSearch.joint}
_SHORT_RECORD = " The record is short, so expect the intervals to be too narrow on new data."


class Estimated(NamedTuple):
    """A model and a record after their search, with no trace of snow that was not chosen."""

    model: BaselineModel
    layout: Layout
    river: River
    warmup: int
    method: str
    fixed: dict[str, float]
    optimum: Optimum
    held_out: Callable[[], Floats]  # runs the cross-validation, which an objective does without

    def problem(self) -> Problem:
        """The joint problem from the optimum, in units of standard errors if it has them."""
        likelihood = RiverLikelihood.of(self.model, self.layout, self.river, self.warmup)
        problem = likelihood.problem(self.river, self.optimum.z, self.fixed)
        if self.method != "joint" or not self.optimum.converged:
            return problem
        return replace(problem, subspace=replace(problem.subspace, axes=self.optimum.cov_root))

    def fit(self) -> Fit:
        """The results by name."""
        model, layout, river, warmup, method, _, optimum, held_out = self
        problem = self.problem()
        if isinstance(model, Classic):  # whose search has a floor under the mean
            likelihood = problem.likelihood
            params = layout.split(likelihood.transform.linearize(optimum.z)[0])
            exact = float(_exact_log_likelihood(params, likelihood, warmup))
            optimum = optimum._replace(
                loss=likelihood.penalty(optimum.z) - exact,
                status=optimum.status if np.isfinite(exact) else Status.INVALID_START,
            )
        nobs = int((~np.isnan(river.y.values[warmup:])).sum())
        windows = f"{layout.windows} window{'s' * (layout.windows > 1)}"
        return Fit(
            model=f"{model.name} with {windows} and GARMA{layout.order}, {method} fit",
            **estimates(problem, optimum),
            nobs=nobs,
            message=_describe(optimum, method) + _SHORT_RECORD * (nobs < 3 * model.max_lag),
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
    layout: Layout,
    river: River,
    warmup: int,
    snow: bool | None,
    method: str,
    fixed: Fixed,
    unused: dict[str, float],
    optimizer: Optimizer | None,
) -> Estimated:
    """The end of the search, after checking the record against the model."""
    if isinstance(model, Classic):  # whose mean is 0 until it has rained
        warmup = max(warmup, int(np.argmax(river.x > 0)))
    _check(river, model.flows_per_parameter * layout.size, warmup)
    labels = np.array(layout.labels(*river.column_labels))
    held = read_fixed(fixed, labels.tolist(), labels[layout.positive].tolist())
    if clashes := [name for name in unused if held.get(name, 0) != 0]:
        raise ValueError(f"fixed names {clashes}, but those windows do without these modulators")
    held |= unused
    likelihood = RiverLikelihood.of(model, layout, river, warmup).cut_at(None)
    search = RiverSearch(likelihood, river, held, optimizer)
    search.prepare()
    if not isinstance(model, Classic):  # the search leaves a core idle, and intervals will follow
        _predictive.prepare(len(river.x), len(river.x))
    search, baselines = search.explore(True if held.keys() & set(SNOW) else snow)
    optimum = METHODS[method](search, baselines)
    held_out = functools.partial(search.held_out, optimum.z, method)
    if not search.likelihood.transform.scales.snowy:
        kept, layout = ~layout.mask(*SNOW), replace(layout, fields=model.fields(snow=False))
        optimum = optimum._replace(z=optimum.z[kept], cov_root=optimum.cov_root[kept])
    return Estimated(model, layout, river, warmup, method, held, optimum, held_out)


@compile_quickly
def _exact_log_likelihood(params: Params, data: Any, warmup: Array) -> Array:
    series = data.y, data.x, data.z, data.limit
    return _predict.log_likelihood(data.model, data.gaps, warmup, params, *series)


def _check(river: River, flows: int, warmup: int) -> None:
    remedy = "use a longer record, fewer windows or a shorter warmup"
    river.y.check_enough(flows, warmup, remedy)
    for rain in river.inputs.columns:
        if not rain.values.any():
            raise ValueError(f"{rain.name} is 0 throughout; without rain it has no windows to fit")
    # Constant or repeated modulators would leave their slopes to the penalty.
    river.modulators.orthonormal_basis(~np.isnan(river.y.values))


def _describe(optimum: Optimum, method: str) -> str:
    if optimum.status == Status.INVALID_START:
        return (
            "No parameters were found that keep the mean positive at every observed flow. "
            "Use a longer warmup, or dkr.Model(), whose mean always is."
        )
    other = ", or method='two-stage'" * (method == "joint")
    remedy = f"Try fewer windows or a lower order{other}."
    message = convergence_message(optimum, remedy, "such as a unit root")
    if method == "joint":
        return message
    is_plain = message == Status.CONVERGED.message
    return "Both stages converged." if is_plain else message.removesuffix(TRY_POSTERIOR)
