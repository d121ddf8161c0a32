"""Users' text, shown as typed and fitted to its room. All lengths are in points."""

import textwrap
from collections.abc import Sequence

# From one baseline to the next, in font sizes.
LEADING = 1.25
_SMALLEST = 6.0
# Hinting can draw text wider than its outlines.
_HINTING = 1.08


def literal(label: object) -> str:
    """The label, escaped so that matplotlib does not read it as mathematics."""
    from matplotlib import rcParams

    return str(label).replace("$", r"\$") if rcParams["text.parse_math"] else str(label)


def font_size(name: str = "medium") -> float:
    """The size that one of matplotlib's names stands for in the user's style."""
    from matplotlib.font_manager import FontProperties

    return FontProperties(size=name).get_size_in_points()


def widest(texts: Sequence[str], size: float) -> float:
    """The width of the longest line of any of the texts."""
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    font, measure = FontProperties(size=size), text_to_path.get_text_width_height_descent
    lines = {line for text in texts for line in text.split("\n") if line}
    return _HINTING * max((measure(line, font, ismath=False)[0] for line in lines), default=0)


def most_lines(texts: Sequence[str]) -> int:
    """The number of lines in the tallest of the texts."""
    return 1 + max(text.count("\n") for text in texts)


def mean_lines(texts: Sequence[str]) -> float:
    """The average number of lines in the texts."""
    return 1 + sum(text.count("\n") for text in texts) / len(texts)


def wrapped(text: str, width: float, size: float) -> str:
    """The text, broken into lines that are no wider than this."""
    lines, letters = text, max(map(len, text.split("\n")))
    while letters > 1 and (found := widest([lines], size)) > width:
        letters = max(min(letters - 1, int(max(map(len, lines.split("\n"))) * width / found)), 1)
        lines = "\n".join(textwrap.fill(line, letters) for line in text.split("\n"))
    return lines


def fitted(
    texts: Sequence[str], width: float, height: float, size: float, *, stacked: bool = False
) -> tuple[list[str], float]:
    """The texts and their font size, to fit such a box each: wrapped, shrunk, and at last cut.

    If they are `stacked`, one may use the height that another leaves.
    """
    while True:
        lines = [wrapped(text, width, size) for text in texts]
        if (mean_lines if stacked else most_lines)(lines) * LEADING * size <= height:
            return lines, size
        if size <= _SMALLEST:
            break
        size = max(0.85 * size, _SMALLEST)
    size = min(size, max(height / LEADING, 1))
    count = max(int(height / (LEADING * size)), 1)
    return [_shortened(text, width, count, size) for text in texts], size


def _shortened(text: str, width: float, count: int, size: float) -> str:
    """The text in so many lines, less its middle: variants mostly differ at one end."""
    lines, kept = wrapped(text, width, size), len(text)
    while kept > 2 and (found := most_lines([lines])) > count:
        kept = int(kept * max(min(0.9, count / (found - 1)), 0.5))
        short = f"{text[: kept - kept // 2]}…{text[len(text) - kept // 2 :]}"
        lines = wrapped(short.replace("\n", " "), width, size)
    return lines


def percent(level: float) -> str:
    """The level of an interval, as it is said: 0.975 is 97.5%."""
    return f"{100 * level:.10g}%"
