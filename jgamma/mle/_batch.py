"""Fitting a family to a batch of samples, for `fit_each` and the bootstrap."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jgamma import stats
from jgamma._data import Response
from jgamma._numerics.arrays import Floats
from jgamma._optimize import Indices, Optimum
from jgamma._regression import FAMILIES, ColumnBatch, search_regression
from jgamma.mle._family import SPECIAL_CASES, ColumnFamily
from jgamma.mle._matching import Matcher

_FEW = 8  # a batch in which a sample fails a check is cut into so many parts
_PROJECTIONS = 50  # the most Newton steps onto the fixed values


def stacked(samples: Sequence[Response]) -> Response:
    """The samples as the rows of one batch. Each is padded by its last value, with no weight."""
    sizes = np.array([len(sample.weights) for sample in samples])
    places, ends = np.arange(sizes.max()), np.cumsum(sizes)[:, None]
    rows = np.minimum(ends - sizes[:, None] + places, ends - 1)
    batch = Response(*np.hstack(samples)[:, rows])
    return batch._replace(weights=batch.weights * (places < sizes[:, None]))


def failures(which: Indices, check: Callable[[Indices], Any]) -> dict[int, str]:
    """The message of each of these samples for which a check of several at once raises."""
    try:
        check(which)
    except ValueError as error:
        if len(which) == 1:
            return {int(which[0]): str(error)}
        parts = np.array_split(which, min(_FEW, len(which)))
        return {i: message for part in parts for i, message in failures(part, check).items()}
    return {}


def check_each(family: ColumnFamily, batch: Response, fixed: Mapping[str, float]) -> None:
    """Raise if the family cannot be fitted to one of the samples."""
    if family.is_matched:
        Matcher.of(family, fixed).check(batch)
    elif family.module is stats.truncgin or family.recode or len(fixed) == len(family.names):
        family.start(batch, fixed)
    for i in range(len(batch.weights) if family.recode else 0):
        family.recode(batch.take(i))  # type: ignore[misc]


@np.errstate(all="ignore")
def search_each(
    family: ColumnFamily, batch: Response, fixed: Mapping[str, float], near: Any = None
) -> tuple[Floats, Floats, Optimum]:
    """For samples with no mass at zero: the parameters as rows, the log-likelihoods, the optima."""
    if family.is_matched:
        return Matcher.of(family, fixed).each(batch)
    searched, rest = family, dict(fixed)
    special = [name for name, q in SPECIAL_CASES.items() if q == fixed.get("q")]
    if special:  # whose likelihoods need no kernel
        searched = family._replace(names=family.names[:2], model=FAMILIES[special[0]])
        del rest["q"]
    theta, steps, constants = searched.start(batch, rest, near)
    if special == ["weibull"]:  # from the log-normal's start to the moments of a Gumbel
        theta[:, 1] -= np.log(np.pi / 6**0.5)
        theta[:, 0] += np.euler_gamma * np.exp(theta[:, 1])
    samples = (batch.take(i) for i in range(len(theta)))
    if set(rest) & set(family.curved) or len(rest) == theta.shape[1]:
        problems = (searched.problem(sample, rest, False, near) for sample in samples)
        ends = [search_regression(problem, None, family.strategy) for problem in problems]
        end = Optimum(*map(np.array, zip(*ends, strict=True)))
    else:
        rows = stacked(list(map(family.recode, samples))) if family.recode else batch
        constraints = _constraints(searched, theta, constants, rest)
        searches = ColumnBatch(
            searched.model, rows, constants, theta, steps, tuple(rest), *constraints
        )
        end = family.strategy(searches)
    loss = end.loss
    if family.recode:
        none = _constraints(searched, theta, constants, {})
        plain = ColumnBatch(searched.model, batch, constants, theta, steps, (), *none)
        loss = plain.derivatives(end.theta, np.arange(len(theta))).loss
    if special:
        end = end._replace(theta=np.column_stack([end.theta, np.full(len(theta), fixed["q"])]))
    params = family.transform(constants)(end.theta.T)
    for name, value in fixed.items():
        params[family.names.index(name)] = value
    return params, -loss, end


def _constraints(
    family: ColumnFamily, theta: Floats, constants: Any, fixed: Mapping[str, float]
) -> tuple[Floats, Floats]:
    """The `normals` and the `targets` of parameters that each depend on one linear combination."""
    if not fixed:
        return np.zeros((len(theta), 0, theta.shape[1])), theta[:, :0]
    transform = replace(family.transform(constants), logged=(False,) * len(family.names))
    rows = [family.names.index(name) for name in fixed]
    wanted = [[np.log(x) if name in family.positive else x] for name, x in fixed.items()]
    for _ in range(_PROJECTIONS):
        values, jacobian = transform.linearize(theta.T)
        sizes = np.linalg.norm(jacobian[rows], axis=1)
        normals = (jacobian[rows] / sizes[:, None]).transpose(2, 0, 1)
        gaps = ((values[rows] - wanted) / sizes).T
        theta = (
            theta - (normals.mT @ np.linalg.solve(normals @ normals.mT, gaps[..., None]))[..., 0]
        )
        if not (np.abs(gaps) > 1e-9).any():
            break
    return normals, (normals @ theta[..., None])[..., 0]
