"""The public functions of every family, written once as templates.

A template takes a distribution object, `dist`. `Definitions` replaces that argument by the
parameters of a family's constructor, so ``cdf(x, dist)`` becomes ``gamma.cdf(x, shape, rate=1.0)``.
"""

import functools
import inspect
import textwrap
from collections.abc import Callable
from types import ModuleType
from typing import Any, Generic, Literal, ParamSpec, Protocol, TypeAlias, overload

import jax.numpy as jnp
from jax import Array

from jgamma._numerics.arrays import Real, Size, pure
from jgamma._numerics.closed_form import with_finite_partials

_P = ParamSpec("_P")
_AnyDist: TypeAlias = Any  # a `Dist`, or anything with the methods that its functions call
_CONSTRUCTORS: dict[str, Callable[..., _AnyDist]] = {}
# The parameters that formulas divide by.
_SCALES = ("scale", "mean", "shape", "rate", "tau")


def make_dist(family: ModuleType, *parameters: Real, **named: Real) -> _AnyDist:
    """The distribution object behind a family's module, for methods that the module lacks."""
    return _CONSTRUCTORS[family.__name__](*parameters, **named)


def log_tails(
    family: ModuleType, x: Array, *parameters: Array, **named: Array
) -> tuple[Array, Array]:
    """A module's `logcdf` and `logsf`, from one evaluation."""
    constructor = _CONSTRUCTORS[family.__name__]
    given = inspect.signature(constructor).bind(*parameters, **named).arguments
    return _evaluate(constructor, _log_tails, x, given)


def is_given_as_log(name: str, value: Real | None, log_value: Real | None) -> bool:
    """Whether a parameter comes as its log. It must come in one way, and only one."""
    if (value is None) == (log_value is None):
        raise TypeError(f"give either {name} or log_{name}")
    return value is None


def _evaluate(
    constructor: Callable[..., _AnyDist],
    template: Callable[..., Any],
    x: Array,
    parameters: dict[str, Array],
) -> Any:
    """A template at x, with a gradient that is finite."""
    dist = constructor(**parameters)
    if template.__name__.lstrip("_") in getattr(dist, "closed_forms", ()):
        return template(x, dist)
    return with_finite_gradient(constructor, template, *parameters)(x, *parameters.values())


@functools.cache
def with_finite_gradient(
    constructor: Callable[..., _AnyDist], template: Callable[..., Any], *names: str
) -> Callable[..., Any]:
    """A template as a function of x and the named parameters, with a gradient that is finite."""
    # A density or a hazard is differentiated as the exponential of its log.
    evaluate = {pdf: logpdf, pmf: logpmf, hazard: log_hazard}.get(template, template)

    def function(x: Array, *parameters: Array) -> Any:
        return evaluate(x, constructor(**dict(zip(names, parameters, strict=True))))

    # Without a location, formulas divide by x too.
    scales = _SCALES if "loc" in inspect.signature(constructor).parameters else ("x", *_SCALES)
    scales = getattr(constructor, "scales", scales)  # as where a shape passes through 0
    relative = [i for i, name in enumerate(("x", *names)) if name in scales]
    return with_finite_partials(function, relative, exponentiate=evaluate is not template)


def _log_tails(x: Array, dist: _AnyDist) -> tuple[Array, Array]:
    return dist.log_tails(x)


def logpdf(x: Real, dist: _AnyDist) -> Array:
    """The log of the density."""
    return dist.logpdf(x)


def pdf(x: Real, dist: _AnyDist) -> Array:
    """The density, ``exp(logpdf)``."""
    return jnp.exp(dist.logpdf(x))


def logpmf(x: Real, dist: _AnyDist) -> Array:
    """``log P[X = x]``, which is -inf unless x is a count."""
    return dist.logpdf(x)


def pmf(x: Real, dist: _AnyDist) -> Array:
    """The probability of a count, ``P[X = x]``."""
    return jnp.exp(dist.logpdf(x))


def cdf(x: Real, dist: _AnyDist) -> Array:
    """The distribution function, ``P[X <= x]``."""
    return dist.tail(x, upper=False)


def sf(x: Real, dist: _AnyDist) -> Array:
    """The survival function, ``P[X > x]``, accurate when it is tiny."""
    return dist.tail(x, upper=True)


def logcdf(x: Real, dist: _AnyDist) -> Array:
    """``log P[X <= x]``, also where that underflows or rounds to 1."""
    return dist.log_tails(x)[0]


def logsf(x: Real, dist: _AnyDist) -> Array:
    """``log P[X > x]``, also where that underflows or rounds to 1."""
    return dist.log_tails(x)[1]


def ppf(p: Real, dist: _AnyDist) -> Array:
    """The quantile function: the least x in the support with ``cdf(x) >= p``."""
    return dist.quantile(p, upper=False)


def isf(p: Real, dist: _AnyDist) -> Array:
    """The least x in the support with ``sf(x) <= p``."""
    return dist.quantile(p, upper=True)


def hazard(x: Real, dist: _AnyDist) -> Array:
    """The hazard, ``pdf/sf``, also where both underflow."""
    return jnp.exp(dist.log_hazard(x))


def log_hazard(x: Real, dist: _AnyDist) -> Array:
    """The log of the hazard, ``logpdf - logsf`` without the cancellation."""
    return dist.log_hazard(x)


def crps(x: Real, dist: _AnyDist) -> Array:
    """The continuous ranked probability score of the outcome x, in its units. Lower is better.

    It is the integral over t of ``(cdf(t) - 1{x <= t})^2``, and for a point forecast would be the
    absolute error.
    """
    return dist.crps(x)


def limited_mean(x: Real, dist: _AnyDist) -> Array:
    """``E[min(X, x)]``: the expected loss under a cap of x, or the mean time restricted to x."""
    return dist.limited_mean(x)


def mean(dist: _AnyDist) -> Array:
    """The mean."""
    return dist.mean()


def var(dist: _AnyDist) -> Array:
    """The variance."""
    return dist.var()


def mode(dist: _AnyDist) -> Array:
    """The mode."""
    return dist.mode()


def moment(r: Real, dist: _AnyDist) -> Array:
    """The raw moment ``E[X^r]``, for real r."""
    return dist.moment(r)


def entropy(dist: _AnyDist) -> Array:
    """The differential entropy ``-E[logpdf(X)]``, in nats."""
    return dist.entropy()


def sample(key: Array, dist: _AnyDist, size: Size = None) -> Array:
    """Exact draws. Those of a continuous family have implicit gradients in every parameter.

    The parameters must broadcast to `size`, which defaults to their own shape.
    """
    return dist.sample(key, size)


class FunctionOfX(Protocol[_P]):
    """A pure function of x and the family's parameters."""

    def __call__(self, x: Real, *args: _P.args, **kwargs: _P.kwargs) -> Array:
        """Its values."""


class FunctionOfP(Protocol[_P]):
    """A pure function of p and the family's parameters."""

    def __call__(self, p: Real, *args: _P.args, **kwargs: _P.kwargs) -> Array:
        """Its values."""


_XFunctionName: TypeAlias = Literal[
    "logpdf",
    "pdf",
    "logpmf",
    "pmf",
    "cdf",
    "sf",
    "logcdf",
    "logsf",
    "hazard",
    "log_hazard",
    "crps",
    "limited_mean",
]
_SummaryName: TypeAlias = Literal["mean", "var", "mode", "entropy"]


class Definitions(Generic[_P]):
    """Makes the public functions of one family's module.

    `example` holds the parameters that their docstrings' examples use.
    """

    def __init__(
        self, module: str, constructor: Callable[_P, _AnyDist], example: tuple[float, ...]
    ) -> None:
        self._module, self._constructor, self._example = module, constructor, example
        _CONSTRUCTORS[module] = constructor

    @overload
    def __call__(
        self, name: _XFunctionName, note: str = "", *, at: float, gives: float
    ) -> FunctionOfX[_P]: ...
    @overload
    def __call__(
        self, name: Literal["ppf", "isf"], note: str = "", *, at: float, gives: float
    ) -> FunctionOfP[_P]: ...
    @overload
    def __call__(
        self, name: _SummaryName, note: str = "", *, gives: float
    ) -> Callable[_P, Array]: ...
    @overload
    def __call__(
        self, name: Literal["moment", "sample"], note: str = "", **example: float
    ) -> Callable[..., Array]: ...
    def __call__(self, name: str, note: str = "", **example: float) -> Any:
        """The pure function of this name, with `note` added to its template's docstring.

        The docstring's example calls it with the first argument `at`, and shows the result `gives`.
        """
        template: Callable[..., Array] = globals()[name]
        signature = inspect.signature(template)
        family_parameters = inspect.signature(self._constructor).parameters

        def function(**arguments: Any) -> Array:
            given = {key: arguments.pop(key) for key in family_parameters if key in arguments}
            if "x" in arguments:
                return _evaluate(self._constructor, template, arguments["x"], given)
            constructor: Callable[..., _AnyDist] = self._constructor
            return template(dist=constructor(**given), **arguments)

        parameters: list[inspect.Parameter] = []
        for parameter in signature.parameters.values():
            parameters += family_parameters.values() if parameter.name == "dist" else [parameter]
        parameters.sort(key=lambda parameter: parameter.kind)  # `size` may precede a keyword
        function.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
        function.__annotations__ = {p.name: p.annotation for p in parameters} | {"return": Array}
        function.__module__, function.__name__, function.__qualname__ = self._module, name, name
        parts = inspect.getdoc(template), textwrap.fill(note, 96), self._doctest(name, **example)
        function.__doc__ = "\n\n".join(filter(None, parts))
        return pure(function)

    def _doctest(self, name: str, at: float | None = None, gives: float | None = None) -> str:
        arguments = ", ".join(f"{x:g}" for x in (at, *self._example) if x is not None)
        lines = f'print(f"{{{name}({arguments}):.4g}}")\n{gives or 0:.4g}'
        if name == "sample":
            lines = f"sample(jax.random.key(0), {arguments}, size=(2, 3)).shape\n(2, 3)"
        return f"Examples\n--------\n>>> {lines}"
