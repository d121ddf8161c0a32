"""A lock around calls to pandas, whose changes to the warning filters are not thread-safe."""

import functools
import threading
from collections.abc import Callable
from typing import ParamSpec, TypeVar

_P = ParamSpec("_P")
_T = TypeVar("_T")
_LOCK = threading.RLock()


def one_thread_at_a_time(function: Callable[_P, _T]) -> Callable[_P, _T]:
    """The function, under a lock that all such functions share.

    To convert a type, pandas saves, changes and restores the filters of the whole process. If two
    threads overlap in that, the later one restores the other's change, which then stays for good.
    """

    @functools.wraps(function)
    def locked(*args: _P.args, **kwargs: _P.kwargs) -> _T:
        with _LOCK:
            return function(*args, **kwargs)

    return locked
