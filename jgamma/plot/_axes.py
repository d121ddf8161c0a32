"""What the pictures share. matplotlib is imported only when one is drawn."""

from typing import TYPE_CHECKING, Any, TypeAlias

from jgamma._inference import Posterior

if TYPE_CHECKING:
    import matplotlib.axes

Axes: TypeAlias = "matplotlib.axes.Axes"

DATA = "0.3"  # the grey of what was observed
BAND: dict[str, Any] = {"alpha": 0.2, "linewidth": 0}
GUIDE: dict[str, Any] = {"color": "0.5", "linewidth": 0.8, "linestyle": "--"}


def axes(ax: "Axes | None", width: float = 6.4) -> Axes:
    """The given axes, or those of a new figure."""
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "pictures need matplotlib, which is in jgamma's `plot` extra: "
            "run pip install '.[plot]' in a clone of jgamma, or pip install matplotlib"
        ) from error
    return pyplot.subplots(figsize=(width, 4), layout="constrained")[1]


def literal(label: object) -> str:
    """A user's label, which matplotlib would read as mathematics, or hide for its underscore."""
    text = str(label).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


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
