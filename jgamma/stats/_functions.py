"""The public functions of a family, written once and given each family's own parameters.

Each is written here for a `dist`. In a family's module, that argument gives way to those of its
constructor, so ``cdf(x, dist)`` becomes ``gamma.cdf(x, shape, rate=1.0)``.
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
_Member: TypeAlias = Any  # a `Dist`, or anything with the methods that its functions call
_CONSTRUCTORS: dict[str, Callable[..., _Member]] = {}
# The parameters that formulas divide by.
_SCALES = ("scale", "mean", "shape", "rate", "tau")


def member(family: ModuleType, *parameters: Real) -> _Member:
    """The distribution on which a module's functions work, for what none of them offers."""
    return _CONSTRUCTORS[family.__name__](*parameters)


def log_tails(family: ModuleType, x: Array, *parameters: Array) -> tuple[Array, Array]:
    """A module's `logcdf` and `logsf`, from one evaluation."""
    make = _CONSTRUCTORS[family.__name__]
    names = list(inspect.signature(make).parameters)[: len(parameters)]
    return _of_value(make, _log_tails, *names)(x, *parameters)


@functools.cache
def _of_value(
    make: Callable[..., _Member], shared: Callable[..., Any], *names: str
) -> Callable[..., Any]:
    """A function of x and of the parameters with these names, whose gradient cannot overflow."""
    inner = {pdf: logpdf, pmf: logpmf, hazard: log_hazard}.get(shared, shared)

    def function(x: Array, *parameters: Array) -> Any:
        return inner(x, make(**dict(zip(names, parameters, strict=True))))

    if shared.__name__.lstrip("_") in getattr(make, "closed_forms", ()):
        return function
    scales = _SCALES if "loc" in inspect.signature(make).parameters else ("x", *_SCALES)
    relative = [i for i, name in enumerate(("x", *names)) if name in scales]
    return with_finite_partials(function, relative, exponentiate=inner is not shared)


def _log_tails(x: Array, dist: _Member) -> tuple[Array, Array]:
    return dist.log_tails(x)


def logpdf(x: Real, dist: _Member) -> Array:
    """The log of the density."""
    return dist.logpdf(x)


def pdf(x: Real, dist: _Member) -> Array:
    """The density, ``exp(logpdf)``."""
    return jnp.exp(dist.logpdf(x))


def logpmf(x: Real, dist: _Member) -> Array:
    """``log P[X = x]``, which is -inf unless x is a count."""
    return dist.logpdf(x)


def pmf(x: Real, dist: _Member) -> Array:
    """The probability of a count, ``P[X = x]``."""
    return jnp.exp(dist.logpdf(x))


def cdf(x: Real, dist: _Member) -> Array:
    """The distribution function, ``P[X <= x]``."""
    return dist.tail(x, upper=False)


def sf(x: Real, dist: _Member) -> Array:
    """The survival function, ``P[X > x]``, accurate when it is tiny."""
    return dist.tail(x, upper=True)


def logcdf(x: Real, dist: _Member) -> Array:
    """``log P[X <= x]``, also where that underflows or rounds to 1."""
    return dist.log_tails(x)[0]


def logsf(x: Real, dist: _Member) -> Array:
    """``log P[X > x]``, also where that underflows or rounds to 1."""
    return dist.log_tails(x)[1]


def ppf(p: Real, dist: _Member) -> Array:
    """The quantile function: the least x in the support with ``cdf(x) >= p``."""
    return dist.quantile(p, upper=False)


def isf(p: Real, dist: _Member) -> Array:
    """The least x in the support with ``sf(x) <= p``."""
    return dist.quantile(p, upper=True)


def hazard(x: Real, dist: _Member) -> Array:
    """The hazard, ``pdf/sf``, also where both underflow."""
    return jnp.exp(dist.log_hazard(x))


def log_hazard(x: Real, dist: _Member) -> Array:
    """The log of the hazard, ``logpdf - logsf`` without the cancellation."""
    return dist.log_hazard(x)


def mean(dist: _Member) -> Array:
    """The mean."""
    return dist.mean()


def var(dist: _Member) -> Array:
    """The variance."""
    return dist.var()


def mode(dist: _Member) -> Array:
    """The mode."""
    return dist.mode()


def moment(r: Real, dist: _Member) -> Array:
    """The raw moment ``E[X^r]``, for real r."""
    return dist.moment(r)


def entropy(dist: _Member) -> Array:
    """The differential entropy ``-E[logpdf(X)]``, in nats."""
    return dist.entropy()


def sample(key: Array, dist: _Member, size: Size = None) -> Array:
    """Exact draws, which if continuous have implicit gradients in every parameter.

    The parameters must broadcast to `size`, which defaults to their own shape.
    """
    return dist.sample(key, size)


class OfValue(Protocol[_P]):
    """A pure function of x and the family's parameters."""

    def __call__(self, x: Real, *args: _P.args, **kwargs: _P.kwargs) -> Array:
        """Its values."""


class OfProbability(Protocol[_P]):
    """A pure function of p and the family's parameters."""

    def __call__(self, p: Real, *args: _P.args, **kwargs: _P.kwargs) -> Array:
        """Its values."""


_OfValue: TypeAlias = Literal[
    "logpdf", "pdf", "logpmf", "pmf", "cdf", "sf", "logcdf", "logsf", "hazard", "log_hazard"
]
_OfParameters: TypeAlias = Literal["mean", "var", "mode", "entropy"]


class Definitions(Generic[_P]):
    """Makes the functions of one module, with examples for the member with these parameters."""

    def __init__(
        self, module: str, make: Callable[_P, _Member], example: tuple[float, ...]
    ) -> None:
        self._module, self._make, self._example = module, make, example
        _CONSTRUCTORS[module] = make

    @overload
    def __call__(
        self, name: _OfValue, note: str = "", *, at: float, gives: float
    ) -> OfValue[_P]: ...
    @overload
    def __call__(
        self, name: Literal["ppf", "isf"], note: str = "", *, at: float, gives: float
    ) -> OfProbability[_P]: ...
    @overload
    def __call__(
        self, name: _OfParameters, note: str = "", *, gives: float
    ) -> Callable[_P, Array]: ...
    @overload
    def __call__(
        self, name: Literal["moment", "sample"], note: str = "", **example: float
    ) -> Callable[..., Array]: ...
    def __call__(self, name: str, note: str = "", **example: float) -> Any:
        """The pure function, whose help has the note, and says what it `gives` `at` some point."""
        shared: Callable[..., Array] = globals()[name]
        signature, own = inspect.signature(shared), inspect.signature(self._make).parameters

        def function(**arguments: Any) -> Array:
            given = {key: arguments.pop(key) for key in own if key in arguments}
            if "x" in arguments:
                return _of_value(self._make, shared, *given)(arguments["x"], *given.values())
            make: Callable[..., _Member] = self._make
            return shared(dist=make(**given), **arguments)

        spliced = (own.values() if p.name == "dist" else [p] for p in signature.parameters.values())
        parameters = [parameter for group in spliced for parameter in group]
        function.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
        function.__annotations__ = {p.name: p.annotation for p in parameters} | {"return": Array}
        function.__module__, function.__name__, function.__qualname__ = self._module, name, name
        parts = inspect.getdoc(shared), textwrap.fill(note, 96), self._doctest(name, **example)
        function.__doc__ = "\n\n".join(filter(None, parts))
        return pure(function)

    def _doctest(self, name: str, at: float | None = None, gives: float | None = None) -> str:
        arguments = ", ".join(f"{x:g}" for x in (at, *self._example) if x is not None)
        lines = f'print(f"{{{name}({arguments}):.4g}}")\n{gives or 0:.4g}'
        if name == "sample":
            lines = f"sample(jax.random.key(0), {arguments}, size=(2, 3)).shape\n(2, 3)"
        return f"Examples\n--------\n>>> {lines}"
