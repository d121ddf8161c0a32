"""Dual numbers: NumPy arrays that carry their first and second derivatives through a formula.

A formula that is written for `namespace(x)` then serves three ends. On JAX's arrays it is traced,
for optax and NUTS. On NumPy's it gives values. On duals it gives the derivatives of a search or of
a prediction, with nothing to compile but its special functions.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from jgamma._numerics.arrays import namespace
from jgamma._numerics.logs import LOG_2

# Second partials, under the positions (i, j) of two arguments, with i <= j. The missing ones are 0.
Seconds: TypeAlias = Mapping[tuple[int, int], Any]


class Dual(NDArrayOperatorsMixin):
    """A value, with its derivatives in some named variables. They broadcast against it.

    `first` is keyed by a variable, and `second` by a sorted pair. A derivative that is missing is
    0, and so costs nothing. If `second` is None, the second derivatives are not tracked.
    """

    __slots__ = ("first", "second", "value")

    def __init__(
        self, value: Any, first: dict[Any, Any], second: dict[Any, Any] | None = None
    ) -> None:
        self.value, self.first, self.second = value, first, second

    def __array_ufunc__(self, ufunc: Any, method: str, *args: Any, **options: Any) -> Any:
        if method != "__call__" or options or not (ufunc in _RULES or ufunc in _PREDICATES):
            return NotImplemented
        values = list(map(value_of, args))
        result = ufunc(*values)
        if ufunc in _PREDICATES:
            return result
        partials, *seconds = _RULES[ufunc](result, *values)
        return chain(result, args, partials, seconds[0] if seconds else dict, ufunc is np.logaddexp)

    def __array_function__(self, function: Any, _: Any, args: Any, options: Any) -> Any:
        return _where(*args) if function is np.where else NotImplemented


def variables(values: Mapping[Any, Any], order: int) -> dict[Any, Dual]:
    """Each value as an independent variable, whose derivatives are tracked up to order 1 or 2."""
    return {key: Dual(x, {key: 1}, {} if order == 2 else None) for key, x in values.items()}


def value_of(x: Any) -> Any:
    """A dual's value; anything else as it is."""
    return x.value if isinstance(x, Dual) else x


def with_value(x: Any, value: Any) -> Any:
    """The derivatives of x with another value, which was found in a more accurate way."""
    return Dual(value, x.first, x.second) if isinstance(x, Dual) else value


def order_of(*args: Any) -> int:
    """The highest order of the derivatives that any of them tracks."""
    return max((1 + (x.second is not None) for x in args if isinstance(x, Dual)), default=0)


def chain(
    value: Any,
    args: Sequence[Any],
    partials: Sequence[Any],
    seconds: Callable[[], Seconds] = dict,
    vanishing: bool = False,
) -> Any:
    """The chain rule, for a function with this value and these partials at its arguments.

    Where a partial is 0, the derivatives of its argument may have overflowed, and are ignored. As
    looking for that takes time, a search does so only for a function that is `vanishing`.
    """
    if not (order := order_of(*args)):
        return value
    duals, result = {}, Dual(value, {}, {} if order == 2 else None)
    for i, (x, partial) in enumerate(zip(args, partials, strict=True)):
        if isinstance(x, Dual):
            if (vanishing or order == 1) and type(partial) is not int and not np.all(partial):
                x = _where(partial == 0, x.value, x)
            duals[i] = x
            for total, terms in (result.first, x.first), (result.second, x.second or {}):
                for key, derivative in terms.items():
                    add_term(total, key, _times(partial, derivative))
    for (i, j), partial in seconds().items() if order == 2 else ():
        for k, dk in duals[i].first.items() if i in duals and j in duals else ():
            for m, dm in duals[j].first.items():
                if i != j or k <= m:
                    pair = _times(_times(dk, 2 if i != j and k == m else 1), dm)
                    add_term(result.second, (min(k, m), max(k, m)), _times(pair, partial))
    return result


def log1mexp(x: Any) -> Any:
    """log(1 - exp(x)) for x <= 0, in either of the two forms of Maechler (2012)."""
    xp, at = namespace(x), value_of(x)
    near = at > -LOG_2
    value = xp.where(
        near, xp.log(-xp.expm1(xp.where(near, at, -1))), xp.log1p(-xp.exp(xp.where(near, -1, at)))
    )
    if not isinstance(x, Dual):
        return value
    slope = -1 / np.expm1(-at)
    return chain(value, [x], [slope], lambda: {(0, 0): slope * (1 - slope)}, vanishing=True)


def exp_gap(u: Any) -> Any:
    """exp(u) - 1 - u, which is a gamma's deviance at exp(u) times its mean."""
    change = np.expm1(value_of(u))
    return chain(change - value_of(u), [u], [change], lambda: {(0, 0): change + 1})


def _where(condition: Any, if_true: Any, if_false: Any) -> Dual:
    def select(name: str) -> dict[Any, Any]:
        a, b = (getattr(x, name, None) or {} for x in (if_true, if_false))
        return {key: np.where(condition, a.get(key, 0), b.get(key, 0)) for key in a | b}

    value = np.where(condition, value_of(if_true), value_of(if_false))
    second = select("second") if order_of(if_true, if_false) == 2 else None
    return Dual(value, select("first"), second)


def _times(a: Any, b: Any) -> Any:
    if type(a) is int and a == 1:
        return b
    return a if type(b) is int and b == 1 else a * b


def add_term(total: Any, key: Any, term: Any) -> None:
    """Add to an entry of a dict, in which a missing one is 0."""
    total[key] = total[key] + term if key in total else term


def _divide(result: Any, _: Any, b: Any) -> Any:
    inverse = 1 / b
    return (inverse, -result * inverse), lambda: {
        (0, 1): -(inverse**2),
        (1, 1): 2 * result * inverse**2,
    }


def _log(x: Any) -> Any:
    inverse = 1 / x
    return (inverse,), lambda: {(0, 0): -(inverse**2)}


def _exp(result: Any) -> Any:
    return (result,), lambda: {(0, 0): result}


def _logaddexp(result: Any, a: Any, b: Any) -> Any:
    p, q = np.exp(a - result), np.exp(b - result)
    return (p, q), lambda: {(0, 0): p * q, (0, 1): -p * q, (1, 1): p * q}


# From a function's result and its arguments to the `partials` and the `seconds` of `chain`.
_RULES: dict[Any, Callable[..., Any]] = {
    np.add: lambda *_: ((1, 1),),
    np.subtract: lambda *_: ((1, -1),),
    np.negative: lambda *_: ((-1,),),
    np.multiply: lambda _, a, b: ((b, a), lambda: {(0, 1): 1}),
    np.divide: _divide,
    np.exp: lambda result, _: _exp(result),
    np.expm1: lambda _, x: _exp(np.exp(x)),
    np.log: lambda _, x: _log(x),
    np.log1p: lambda _, x: _log(1 + x),
    np.logaddexp: _logaddexp,
}
_PREDICATES = {np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.isinf}
