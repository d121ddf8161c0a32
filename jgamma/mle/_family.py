"""The record that describes a family to `fit`, and the problem that it makes with a sample."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from jgamma import stats
from jgamma._data import Response, Support
from jgamma._inference import Fixed, Problem, Transform, pytree, read_fixed, static
from jgamma._numerics.arrays import Floats, namespace
from jgamma._regression import (
    Eta,
    Family,
    Predictors,
    RegressionLikelihood,
    Start,
    Strategy,
    expit,
    search_over_q,
    upper_end,
    value_of,
    variables,
    with_moderate_start,
    with_zeros,
)

ZERO_MASS = "zero_mass"
# The special cases of the generalized gamma that have no module, by Prentice's q.
SPECIAL_CASES = {"weibull": 1.0, "lognormal": 0.0}
# The parameters whose estimates pick a branch of the likelihood, such as a sign.
_BRANCHES = ("power", "rate_a", "rate_b")


def _no_constants(_: Start) -> dict[str, Floats]:
    return {}


class ColumnFamily(NamedTuple):
    """A module of `stats` as a regression on ones. Theta is the predictors of its `model`."""

    module: ModuleType
    names: tuple[str, ...]
    positive: tuple[str, ...]
    model: Family
    # From eta, by name, to the parameters, with the logs of the positive ones.
    reported: Callable[..., tuple[Any, ...]]
    curved: tuple[str, ...] = ()  # the parameters that are not linear in theta
    constants: Callable[[Start], dict[str, Floats]] = _no_constants
    # Says why a search of a sample that ended at this theta found no maximum, if it can tell.
    diagnose: Callable[[Response, Floats], str | None] | None = None
    strategy: Strategy = search_over_q
    # Gives the rows whose likelihood is maximized in place of the sample's own.
    recode: Callable[[Response], Response] | None = None
    method: str = "likelihood"

    @property
    def name(self) -> str:
        """The module's name, such as `stats.gamma`."""
        return self.module.__name__.removeprefix("jgamma.").removeprefix("mle._")

    @property
    def is_pearson3(self) -> bool:
        """Whether it is Pearson III, of the values or of their logs."""
        return self.name.endswith("pearson3")

    @property
    def is_matched(self) -> bool:
        """Whether it is fitted by moments or L-moments, and not by a search."""
        return self.method in ("lmoments", "moments")

    def upper_end(self, params: Any) -> Any:
        """Where the support ends, if that depends on the parameters, and otherwise infinity."""
        if not self.has_moving_end:
            return np.inf
        shape = params["skew"] / 2 if self.is_pearson3 else params["shape"]
        end = upper_end(shape, params["scale"], params.get("loc", 0))
        with np.errstate(over="ignore"):
            return np.exp(end) if self.name == "logpearson3" else end

    @property
    def support(self) -> Support:
        """Where the values may lie."""
        return self.model.support

    @property
    def has_moving_end(self) -> bool:
        """Whether the support may end at a point that depends on the parameters."""
        return self.is_pearson3 or self.model.edge is not None

    def needs_distinct_values(self, fixed: Fixed) -> bool:
        """Whether the values must not all be equal, as when more than one parameter is free."""
        values = fixed if isinstance(fixed, Mapping) else {}
        # The coordinates of Pearson III are those of its least and its greatest value.
        return sum(name not in values for name in self.names) > 1 or self.is_pearson3

    def read_fixed(self, fixed: Fixed, zero_mass: bool) -> dict[str, float]:
        """The argument `fixed` as a dict of valid numbers."""
        extra = (ZERO_MASS,) if zero_mass else ()
        values = read_fixed(fixed, self.names + extra, self.positive + extra, self.name)
        self.model.check_fixed(values)
        if values.get(ZERO_MASS, 0) >= 1:
            raise ValueError(f"fixed[{ZERO_MASS!r}] must be below 1, but is {values[ZERO_MASS]}")
        return values

    @np.errstate(all="ignore")
    def start(
        self, sample: Response, fixed: Mapping[str, float], near: Fixed = None
    ) -> tuple[Floats, Floats, dict[str, Floats]]:
        """For a sample or a batch: the starting theta, its typical steps, and eta's constants."""
        found: dict[str, Floats] = {}

        def project(name: str, values: Any) -> Floats:
            found[name] = start.average(values)
            return found[name]

        known = {name: x for name, x in (near or {}).items() if name in _BRANCHES} | dict(fixed)
        start = Start.of(sample, self.support, project, known)
        constants = self.constants(start)
        self.model.start(replace(start, known=known | constants))
        names = self.model.parameters
        steps = [start.average(start.steps.get(name, 1.0)) for name in names]
        theta = np.concatenate([found[name] for name in names], axis=-1)
        return theta, np.concatenate(steps, axis=-1), constants

    def transform(self, constants: Eta, zero_mass: str | None = None) -> "ColumnTransform":
        """The map from theta to the parameters."""
        logged = tuple(name in self.positive for name in self.names)
        names = self.model.parameters
        return ColumnTransform(
            dict(constants), self.reported, names, logged, not self.curved, zero_mass
        )

    def problem(
        self, sample: Response, fixed: Fixed, zero_mass: bool, near: Fixed = None
    ) -> Problem:
        """The problem of a sample. `near` holds estimates, which pick a branch."""
        values, model = self.read_fixed(fixed, zero_mass), self.model
        theta, steps, constants = self.start(without_zeros(sample, zero_mass), values, near)
        extra, kind = (ZERO_MASS,) if zero_mass else (), "none" if zero_mass else None
        if zero_mass and (ZERO_MASS in values or sample.weights[sample.upper == 0].any()):
            zeros, rest = zero_counts(sample)
            with np.errstate(divide="ignore"):
                logit = np.log(zeros) - np.log(rest) if ZERO_MASS not in values else 0.0
            model, kind = with_zeros(model, "zero"), "some"
            theta, steps = np.append(theta, logit), np.append(steps, 1)
        transform = self.transform(constants, kind)
        predictors = Predictors.intercepts(model.parameters, constants)
        likelihood: Any = RegressionLikelihood.of(transform, model, predictors, sample)
        if self.recode:
            recoded = RegressionLikelihood.of(transform, model, predictors, self.recode(sample))
            likelihood = _Recoded(**vars(recoded), plain=likelihood)
        problem = Problem.of(
            likelihood,
            self.names + extra,
            theta,
            rows=sample.weights > 0,
            scale=steps,
            positive=self.positive + extra,
            fixed_by_model=extra if kind == "none" else (),
            fixed=values,
        )
        return with_moderate_start(problem)

    def settings(self, sample: Response | None) -> tuple[Any, ...]:
        """The arguments of its functions that are read from the data: `truncgin`'s side of 0."""
        if self.module is not stats.truncgin or sample is None:
            return ()
        return (np.bool_(typical(sample, self.support).y.max() > 0),)


@pytree
class ColumnTransform(Transform):
    """The parameters of a `ColumnFamily`. In NumPy, theta may have a column for each of a batch."""

    constants: dict[str, Floats]
    reported: Callable[..., tuple[Any, ...]] = static()
    predictors: tuple[str, ...] = static()
    logged: tuple[bool, ...] = static()
    is_straight: bool = static()
    zero_mass: str | None = static()  # "some", whose logit is theta's last, or "none", which is 0

    @property
    def is_linear(self) -> bool:
        return self.is_straight  # a fixed mass at zero is a fixed coordinate

    def __call__(self, theta: Any) -> Any:
        xp = namespace(theta)
        return xp.stack(self._params(list(theta), xp))

    @np.errstate(all="ignore")
    def linearize(self, theta: Floats) -> tuple[Floats, Floats]:
        params = self._params(list(variables(dict(enumerate(theta)), order=1).values()), np)
        jacobian = [
            [getattr(x, "first", {}).get(j, 0) + 0 * theta[j] for j in range(len(theta))]
            for x in params
        ]
        return np.array(list(map(value_of, params))), np.array(jacobian)

    def _params(self, theta: list[Any], xp: Any) -> list[Any]:
        eta = {name: x[..., 0] for name, x in self.constants.items()}
        linked = self.reported(**eta, **dict(zip(self.predictors, theta, strict=False)))
        params = [xp.exp(x) if is_log else x for x, is_log in zip(linked, self.logged, strict=True)]
        if self.zero_mass == "some":
            return [*params, expit(theta[-1])]
        return [*params, xp.zeros_like(value_of(theta[0]))] if self.zero_mass else params


@pytree
class _Recoded(RegressionLikelihood):
    """The loss of recoded rows. The penalty is its difference from that of the `plain` ones."""

    plain: RegressionLikelihood

    def loss(self, theta: Any) -> Any:
        return -super().total(theta)

    def total(self, theta: Any) -> Any:
        return self.plain.total(theta)

    def pointwise(self, theta: Any) -> Any:
        return self.plain.pointwise(theta)

    def penalty(self, theta: Any) -> Any:
        return self.total(theta) + self.loss(theta)


def without_zeros(sample: Response, zero_mass: bool) -> Response:
    """The sample with no weight on its true zeros, if it has a mass there."""
    if not zero_mass:
        return sample
    return sample._replace(weights=np.where(sample.upper == 0, 0, sample.weights))


def zero_counts(sample: Response) -> tuple[Any, Any]:
    """The weights of the zeros and of the rest. A late entrant was known to be positive."""
    weights, is_zero = np.where(sample.entry > 0, 0, sample.weights), sample.upper == 0
    return weights.sum(axis=-1, where=is_zero), weights.sum(axis=-1, where=~is_zero)


def typical(sample: Response, support: Support) -> Start:
    """The sample's typical values, with their moments and quantiles."""
    return Start.of(sample, support, lambda _, values: values, {})
