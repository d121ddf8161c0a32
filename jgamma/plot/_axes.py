"""What the pictures share. matplotlib is imported only when one is drawn."""

from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from jgamma._inference import Posterior
from jgamma._numerics.arrays import Floats
from jgamma.plot._text import percent

if TYPE_CHECKING:
    import matplotlib.axes

Axes: TypeAlias = "matplotlib.axes.Axes"

DATA = "0.3"  # the grey of observed data
BAND: dict[str, Any] = {"alpha": 0.2, "linewidth": 0}
GUIDE: dict[str, Any] = {"color": "0.5", "linewidth": 0.8, "linestyle": "--"}


def require_matplotlib() -> None:
    """Raise, with the remedy, unless matplotlib is installed."""
    try:
        import matplotlib  # noqa: F401
    except ImportError as error:
        raise ImportError(
            "pictures need matplotlib, which is in jgamma's `plot` extra: "
            "run pip install '.[plot]' in a clone of jgamma, or pip install matplotlib"
        ) from error


def axes(ax: "Axes | None", width: float = 6.4, height: float = 4) -> Axes:
    """The given axes, or those of a new figure of so many inches."""
    if ax is not None:
        return ax
    require_matplotlib()
    from matplotlib import pyplot

    ax = pyplot.subplots(figsize=(width, height), layout="constrained")[1]
    # Text is wrapped before the layout runs, so the axes start at about the size they will have.
    ax.set_position((0.7 / width, 0.6 / height, 1 - 0.8 / width, 1 - 0.7 / height))
    ax.set_in_layout(True)
    return ax


def axes_size(ax: Axes) -> Floats:
    """The width and height of the axes, in points."""
    return np.array(ax.bbox.size) * 72 / ax.figure.dpi


def name_of(column: Any, default: str) -> object:
    """The name of a column, if it has one."""
    name = getattr(column, "name", None)
    return default if name is None or str(name) == "" else name


def band_name(result: Any, level: float) -> str:
    """What the legend calls the band of a fit, or that of a posterior."""
    return f"{percent(level)} {'credible' if isinstance(result, Posterior) else 'confidence'} band"


def fit_of(result: Any) -> Any:
    """The fit itself, or the fit that a posterior came from."""
    return result.fit if isinstance(result, Posterior) else result


def check_kind(name: str, value: object, kind: type, source: str) -> None:
    """Raise unless the value is of that kind."""
    if not isinstance(value, kind):
        # Every model's result is called Fit, so only its package tells them apart.
        package = type(value).__module__.partition("._")[0]
        found = f"{package}.{type(value).__name__}".removeprefix("builtins.")
        raise TypeError(f"{name} must come from {source}, but is a {found}")
