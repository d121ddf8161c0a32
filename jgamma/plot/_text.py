"""Users' text, shown as typed and wrapped to fit. All lengths are in points."""

import math
import textwrap
from collections.abc import Sequence

# In font sizes: the height of a line, and the gap between two labels of a list.
_LINE, _GAP = 1.25, 0.35


def literal(label: object) -> str:
    """The label, escaped so that matplotlib does not read it as mathematics."""
    from matplotlib import rcParams

    return str(label).replace("$", r"\$") if rcParams["text.parse_math"] else str(label)


def font_size(name: str = "medium") -> float:
    """The size that one of matplotlib's names stands for in the user's style."""
    from matplotlib.font_manager import FontProperties

    return FontProperties(size=name).get_size_in_points()


def text_width(texts: Sequence[str], size: float) -> float:
    """The width of the longest line of any of the texts, with 8% to spare for hinting."""
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    font, measure = FontProperties(size=size), text_to_path.get_text_width_height_descent
    lines = [line for text in texts for line in text.splitlines() if line]
    return 1.08 * max((measure(line, font, ismath=False)[0] for line in lines), default=0)


def wrap(text: str, width: float, size: float, max_lines: float = math.inf) -> str:
    """The text in lines of about this width. If they are too many, its middle is left out."""
    lines = text.splitlines()
    if text_width(lines, size) <= width and len(lines) <= max_lines:
        return text
    text = " ".join(text.split())
    columns = max(int(len(text) * width / max(text_width([text], size), 1)), 10)
    lines, kept = textwrap.wrap(text, columns), int(min(len(text), columns * max_lines) / 2)
    # Similar labels mostly differ at one end, so both ends are kept.
    while len(lines) > max_lines:
        kept -= 1
        lines = textwrap.wrap(f"{text[:kept]}…{text[-kept:]}", columns)
    return "\n".join(lines)


def list_height(labels: Sequence[str]) -> float:
    """The height of the labels above one another, in the small font."""
    return font_size("small") * sum(_LINE * (label.count("\n") + 1) + _GAP for label in labels)


def wrap_list(
    labels: Sequence[str], width: float, height: float = math.inf
) -> tuple[list[str], float]:
    """The labels wrapped to fit above one another in such a box, and their font size.

    The font is the small one, unless the box cannot hold even one line of each.
    """
    each = max(height / len(labels), 1)
    size = min(font_size("small"), each / (1 + _GAP))
    max_lines = max((each / size - _GAP) / _LINE, 1)
    return [wrap(label, width, size, max_lines) for label in labels], size


def percent(level: float) -> str:
    """The level of an interval as a percentage: 0.975 is 97.5%."""
    return f"{100 * level:.10g}%"
