"""What the pictures share. matplotlib is imported only when one is drawn."""

from typing import TYPE_CHECKING, Any, TypeAlias

from jgamma._inference import Posterior
from jgamma.plot._text import LEADING, fitted, literal, most_lines, percent

if TYPE_CHECKING:
    import matplotlib.axes

Axes: TypeAlias = "matplotlib.axes.Axes"

DATA = "0.3"  # the grey of what was observed
BAND: dict[str, Any] = {"alpha": 0.2, "linewidth": 0}
GUIDE: dict[str, Any] = {"color": "0.5", "linewidth": 0.8, "linestyle": "--"}
_SHORTEST = 72  # points, for the name of an axis
_ENGINES = ("ConstrainedLayoutEngine", "TightLayoutEngine")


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
    # Text is fitted before the layout runs, so the axes start at about the size they will have.
    ax.set_position((0.7 / width, 0.6 / height, 1 - 0.8 / width, 1 - 0.7 / height))
    ax.set_in_layout(True)
    return ax


def room(ax: Axes) -> tuple[float, float]:
    """The width and height of the axes, in points."""
    return ax.bbox.width * 72 / ax.figure.dpi, ax.bbox.height * 72 / ax.figure.dpi


def label_axes(ax: Axes, x: object = None, y: object = None) -> None:
    """Name the axes as typed, and make room for any lines after the first."""
    width, height = room(ax)
    below = 0 if x is None else label_axis(ax.xaxis, x, width)
    make_room(ax, left=0 if y is None else label_axis(ax.yaxis, y, height), below=below)


def label_axis(axis: Any, name: object, length: float, lines: int = 3) -> float:
    """The points that a name takes beyond one line, after fitting it along so long an axis."""
    usual = axis.label.get_fontsize()
    (text,), size = fitted([str(name)], max(length, _SHORTEST), lines * LEADING * usual, usual)
    axis.set_label_text(literal(text), fontsize=size)
    return max(LEADING * (most_lines([text]) * size - usual), 0)


def make_room(ax: Axes, *, left: float = 0, right: float = 0, below: float = 0) -> None:
    """Shrink the axes by so many points for what is drawn beside them, unless a layout will."""
    figure: Any = ax.figure
    has_layout = type(figure.figure.get_layout_engine()).__name__ in _ENGINES
    if not has_layout and left + right + below > 0:
        width, height = room(ax)
        widths = [left, max(width - left - right, width / 5), right]
        ax.set_subplotspec(cells(ax, [max(height - below, height / 5), below], widths)[0, 1])


def cells(ax: Axes, heights: list[float], widths: list[float], gap: float = 0) -> Any:
    """A grid over the place of the axes. Unlike a position, it survives a later `tight_layout`."""
    ratios: dict[str, Any] = {"height_ratios": heights, "width_ratios": widths}
    rows, columns, box = len(heights), len(widths), ax.get_position()
    if (place := ax.get_subplotspec()) is not None:
        return place.subgridspec(rows, columns, wspace=0, hspace=gap, **ratios)
    edges: dict[str, Any] = {"left": box.x0, "right": box.x1, "bottom": box.y0, "top": box.y1}
    return ax.figure.add_gridspec(rows, columns, wspace=0, hspace=gap, **edges, **ratios)


def name_of(column: Any, default: str) -> object:
    """The name of a column, if it has one."""
    name = getattr(column, "name", None)
    return default if name is None or str(name) == "" else name


def band_name(result: Any, level: float) -> str:
    """What the legend calls the band of a fit, or that of a posterior."""
    return f"{percent(level)} {'credible' if isinstance(result, Posterior) else 'confidence'} band"


def fit_of(result: Any) -> Any:
    """The fit itself, or that of a posterior."""
    return result.fit if isinstance(result, Posterior) else result


def check_kind(name: str, value: object, kind: type, source: str) -> None:
    """Raise unless the value is of that kind."""
    if not isinstance(value, kind):
        # Every model's result is called Fit, so only its package tells them apart.
        package = type(value).__module__.partition("._")[0]
        found = f"{package}.{type(value).__name__}".removeprefix("builtins.")
        raise TypeError(f"{name} must come from {source}, but is a {found}")
