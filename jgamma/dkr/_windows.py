"""Which input each window takes, and which modulators change its gain."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from jgamma._data import Regressors, read_count
from jgamma._wording import brief

Key: TypeAlias = str | int


@dataclass(frozen=True)
class Window:
    """One lag window of a `Model`, whose `windows` may be a list of these.

    Parameters
    ----------
    input : str or int
        The column of x that it takes, by name or position.
    modulators : list of str or int, optional
        The columns of z for which it has a slope; by default all. Its other slopes are fixed at 0.
        Snow and soil belong to the input, and follow z in any case.

    Examples
    --------
    >>> Window("upstream", modulators=[])
    Window(input='upstream', modulators=())
    """

    input: Key = 0
    modulators: Sequence[Key] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "input", _read_key("input", self.input))
        if self.modulators is not None:
            keys: Any = [self.modulators] if np.isscalar(self.modulators) else self.modulators
            object.__setattr__(self, "modulators", tuple(_read_key("a modulator", k) for k in keys))


Windows: TypeAlias = int | tuple[Window, ...]


def read_windows(windows: Any) -> Windows:
    """The argument `windows` as a number for each input, or as a `Window` for each."""
    if isinstance(windows, Mapping):
        counts = {key: read_count(f"windows[{key!r}]", n, 1) for key, n in windows.items()}
        windows = [Window(key) for key, count in counts.items() for _ in range(count)]
    if not isinstance(windows, list | tuple):
        return read_count("windows", windows, 1)
    if not windows or not all(isinstance(window, Window) for window in windows):
        raise ValueError(
            "windows must be a number for each input, a dict from columns of x to numbers, or a "
            f"list of dkr.Window, but is {brief(windows)}"
        )
    if len({type(window.input) for window in windows}) > 1:
        raise ValueError("windows must give their inputs either all by name or all by position")
    return tuple(windows)


def named_inputs(windows: Windows) -> list[Key]:
    """The inputs that the windows name, in the order of their first mention."""
    return [] if isinstance(windows, int) else list(dict.fromkeys(w.input for w in windows))


def inputs_of(windows: Windows, count: int, labels: Sequence[str] | None = None) -> tuple[int, ...]:
    """For each window, the position of its input among the `count` columns of x.

    Pure functions see no `labels`, so there the names are numbered in order of first mention.
    """
    if isinstance(windows, int):
        return tuple(np.repeat(range(count), windows).tolist())
    keys = [window.input for window in windows]
    wanted = named_inputs(windows)
    by_name = isinstance(keys[0], str)
    given: list[Key] = [*range(count)]
    if by_name:
        given = [*labels] if labels else [*wanted, *given[len(wanted) :]][:count]
    if set(given) != set(wanted):
        raise ValueError(
            f"the windows take the inputs {wanted}, but the columns of x are {given}; give each "
            "column a window, or leave it out of x"
        )
    if by_name and given != wanted:
        raise ValueError(
            f"the windows take their inputs in the order {wanted}, but x has {given}; use "
            f"x[{wanted}], so that arrays without names are matched rightly too"
        )
    return tuple(map(given.index, keys))


def unused_slopes(windows: Windows, z: Regressors) -> dict[str, float]:
    """The slopes on modulators that a window leaves out, as parameters to fix at 0."""
    fixed: dict[str, float] = {}
    for number, window in enumerate(() if isinstance(windows, int) else windows, 1):
        if window.modulators is not None:
            used = {label for key in window.modulators for label in _labels_of(key, z)}
            fixed |= {
                f"window{number}.slope[{label}]": 0 for label in z.labels if label not in used
            }
    return fixed


def _labels_of(key: Key, z: Regressors) -> tuple[str, ...]:
    """The label of a modulator, or those of its levels if it is categorical."""
    given = list(z.levels)
    label = given[key] if isinstance(key, int) and key < len(given) else key
    if label not in given:
        raise ValueError(f"a window has the modulator {key!r}, but the columns of z are {given}")
    return z._replace(levels={str(label): z.levels[str(label)]}).labels


def _read_key(name: str, key: Any) -> Key:
    return str(key) if isinstance(key, str) else read_count(f"{name}, if not a name,", key, 0)
