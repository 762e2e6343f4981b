"""A flow diagram: boxes of text, joined by arrows."""

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from selcox.render.canvas import INK, axes, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The heading of a box, and then its other lines.
Box = Sequence[str]

# In inches: a line of text, a wide character, a box's margin, and a gap between boxes.
_LINE, _CHARACTER, _MARGIN, _GAP = 0.19, 0.08, 0.1, 0.3
_POINTS, _LONGEST_LINE = 9.5, 44
_TIED = "\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}"


def draw_flow(start: Box, lost: Box, kept: Box, ends: Sequence[Box]) -> "Axes":
    """Lead from `start` to `kept`, with the `lost` to one side, and on to the `ends`.

    If nothing was lost, the diagram begins with `kept`.
    """
    longest = _LONGEST_LINE if len(ends) < 3 else _LONGEST_LINE // 2
    ends = [_wrapped(box, longest) for box in ends]
    start, lost, kept = (_wrapped(x, _LONGEST_LINE) for x in (start, lost, kept))
    # Each box is its lines, its middle, its top and its size; y runs downwards.
    boxes, lines, arrows, y = [], [], [], 0.0
    if lost:
        side, below = _size([lost]), _size([start])[1]
        middle, y = below + _GAP / 2 + side[1] / 2, below + _GAP + side[1]
        left = _GAP + _MARGIN
        boxes += [(start, 0.0, 0.0, _size([start]))]
        boxes += [(lost, left + side[0] / 2, below + _GAP / 2, side)]
        arrows += [((0.0, below), (0.0, y)), ((0.0, middle), (left, middle))]
    boxes.append((kept, 0.0, y, _size([kept])))
    y += _size([kept])[1]
    size = _size(ends)
    places = [
        (i - (len(ends) - 1) / 2) * (size[0] + _GAP / 2) for i in range(len(ends))
    ]
    fork = y + _GAP * (len(ends) > 1)
    lines += [([0, 0], [y, fork]), ([places[0], places[-1]], [fork, fork])]
    for box, x in zip(ends, places, strict=True):
        arrows.append(((x, fork), (x, fork + _GAP)))
        boxes.append((box, x, fork + _GAP, size))

    low = min(x - width / 2 for _, x, _, (width, _) in boxes) - _MARGIN
    high = max(x + width / 2 for _, x, _, (width, _) in boxes) + _MARGIN
    bottom = fork + _GAP + size[1] + _MARGIN
    ax: Any = axes(None, high - low, bottom + _MARGIN)
    # The axes fill the figure, so that a unit is an inch.
    ax.figure.set_layout_engine("none")
    ax.set(position=(0, 0, 1, 1), xlim=(low, high), ylim=(bottom, -_MARGIN))
    ax.set_axis_off()
    for xs, ys in lines:
        ax.plot(xs, ys, color=INK, linewidth=0.9)
    look = {"arrowstyle": "-|>", "color": INK, "lw": 0.9, "shrinkA": 0, "shrinkB": 0}
    for tail, head in arrows:
        ax.annotate("", head, tail, arrowprops=look)
    for placed in boxes:
        _draw_box(ax, *placed)
    return ax


def _wrapped(box: Box, longest: int) -> list[str]:
    """Break long lines, but not inside "n = 5"."""
    tied = (textwrap.wrap(text.replace(" = ", _TIED), longest) for text in box)
    return ["\n".join(lines).replace(_TIED, " = ") for lines in tied]


def _size(boxes: Sequence[Box]) -> tuple[float, float]:
    """Return a width and a height that hold any of the boxes."""
    each = ["\n".join(box).split("\n") for box in boxes]
    width = _CHARACTER * max(len(line) for lines in each for line in lines)
    return width + 2 * _MARGIN, _LINE * max(map(len, each)) + 2 * _MARGIN


def _draw_box(ax: Any, box: Box, x: float, y: float, size: tuple[float, float]) -> None:
    xs = [x + side * size[0] / 2 for side in (-1, 1, 1, -1)]
    ax.fill(xs, [y, y, y + size[1], y + size[1]], fill=False, color=INK, linewidth=0.9)
    y += _MARGIN + _LINE / 2
    for number, text in enumerate(box):
        for line in text.split("\n"):
            look = {"size": _POINTS, "weight": "normal" if number else "bold"}
            ax.text(x, y, literal(line), ha="center", va="center", **look)
            y += _LINE
