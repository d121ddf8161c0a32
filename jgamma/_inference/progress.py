"""Progress bars, which show only on a terminal and leave the rest of the process as it was."""

import contextlib
import sys
from collections.abc import Iterable
from typing import Any, TypeVar

from tqdm import std, tqdm

_T = TypeVar("_T")


class _Bar(tqdm):
    monitor_interval = 0  # or a thread would be left running


# tqdm's default lock includes a multiprocessing lock, and creating that would fix the process's
# start method.
_Bar.set_lock(std.TqdmDefaultWriteLock.th_lock)  # type: ignore[attr-defined]


def progress_bar(title: str, unit: str, items: Any = None, total: int | None = None) -> tqdm:
    """A bar over the items, or one to `update` up to the total."""
    is_terminal = False
    with contextlib.suppress(AttributeError, ValueError):  # stderr may be None, or closed
        is_terminal = sys.stderr.isatty()
    return _Bar(items, title, total, leave=False, disable=not is_terminal, unit=unit)


def with_progress(items: Iterable[_T], model: str, unit: str) -> Iterable[_T]:
    """The items to fit, with a progress bar."""
    return progress_bar(f"Fitting {model}", unit, items)
