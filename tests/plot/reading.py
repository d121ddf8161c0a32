"""The text of a figure as a reader would find it."""

import itertools

import pytest
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.text import Text

TYPED = r"_costs $5, or $\oops^ \$6"


def drawn(ax):
    """Each line of text that reaches the canvas, and the box of each text. None may be math."""
    figure, lines, boxes = ax.figure.figure, [], {}

    class Reader(RendererAgg):
        def draw_text(self, gc, x, y, s, prop, angle, ismath=False, mtext=None):
            assert not ismath or s.startswith(r"$\mathdefault"), s
            lines.append(s)

    renderer, draw = Reader(*map(int, figure.bbox.size), figure.dpi), Text.draw

    def record(text, renderer):
        before = len(lines)
        draw(text, renderer)
        if len(lines) > before:
            boxes[text] = Text.get_window_extent(text, renderer)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Text, "draw", record)
        figure.draw(renderer)
    return lines, boxes


def legible(ax):
    """All the text in one line, after checking that none overlaps or runs off the figure."""
    lines, boxes = drawn(ax)
    page = ax.figure.figure.bbox.padded(1)
    assert [
        t for t, b in boxes.items() if not (page.contains(*b.min) and page.contains(*b.max))
    ] == []
    pairs = itertools.combinations(boxes, 2)
    assert [(a, b) for a, b in pairs if boxes[a].padded(-0.5).overlaps(boxes[b].padded(-0.5))] == []
    return " ".join(lines)
