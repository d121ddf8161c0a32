"""The warning for input that is doubtful but still has an answer."""

import inspect
import warnings


class DataWarning(UserWarning):
    """The input has an answer, but may not mean what was intended. The message says how to tell."""

    __module__ = "jgamma"


def warn_of_data(message: str) -> None:
    """Issue a `DataWarning` at the first line outside this library."""
    warn_at_caller(message, DataWarning)


def warn_at_caller(message: str, category: type[Warning]) -> None:
    """Issue a warning of any category at the first line outside this library."""
    frame, level = inspect.currentframe(), 1
    # NumPy's `errstate` decorates some of our functions.
    while frame and frame.f_globals.get("__name__", "").startswith(("jgamma.", "numpy.")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
