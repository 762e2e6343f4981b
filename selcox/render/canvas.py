"""What all plots share: the axes, the colours, and labels that stay text."""

import io
import math
import struct
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from functools import partial
from typing import TYPE_CHECKING, Any

from selcox._util.extras import require
from selcox._util.text import printable
from selcox.errors import SelcoxError
from selcox.render.latex import escape_latex

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


# Okabe and Ito's colours, which readers with colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
INK, GREY, PALE = "#222222", "#777777", "#CCCCCC"
_DPI = 200
_unseen = ContextVar("unseen", default=False)


def axes(ax: "Axes | None", width: float = 5.5, height: float = 3.8) -> "Axes":
    """Return the given axes, or those of a new figure of this size in inches."""
    if ax is None:
        make = require("matplotlib.pyplot").figure
        if _unseen.get():
            make = require("matplotlib.figure").Figure
        ax = make(figsize=(width, height), layout="constrained").add_subplot()
    elif not isinstance(ax, require("matplotlib.axes").Axes):
        raise SelcoxError(f"ax must be one matplotlib Axes, not {type(ax).__name__}.")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def draw_unseen(draw: Callable[[], "Axes"]) -> "Figure":
    """Return the figure of a plot, made without pyplot, which all threads share."""
    token = _unseen.set(True)
    try:
        figure: Any = draw().figure
    finally:
        _unseen.reset(token)
    # Otherwise a notebook shows it only once pyplot has made some figure.
    figure._repr_png_ = partial(_png, figure)
    return figure


def _png(figure: "Figure") -> bytes:
    return as_png(figure)[0]


def lacks_glyphs(figure: "Figure") -> bool:
    """Tell whether a drawn figure has a character that none of its fonts has."""
    fonts = require("matplotlib.font_manager")
    for text in figure.findobj(require("matplotlib.text").Text):
        label: Any = text
        lacking = {ord(char) for char in label.get_text() if not char.isascii()}
        for family in label.get_fontfamily() if lacking else ():
            wanted = label.get_fontproperties().copy()
            wanted.set_family(family)
            lacking -= fonts.get_font(fonts.findfont(wanted)).get_charmap().keys()
        if lacking and not label.get_usetex():
            return True
    return False


def as_png(figure: "Figure") -> tuple[bytes, tuple[float, float]]:
    """Return an image that is fit for print, and its width and height in inches."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=_DPI, bbox_inches="tight", facecolor="w")
    png = buffer.getvalue()
    width, height = struct.unpack(">II", png[16:24])  # from the file's header
    return png, (width / _DPI, height / _DPI)


def literal(label: object) -> str:
    """Return what matplotlib must be given to draw the label as it is."""
    settings, text = require("matplotlib").rcParams, printable(str(label))
    if settings["text.usetex"]:
        return escape_latex(text)
    return text.replace("$", r"\$") if settings["text.parse_math"] else text


def add_legend(
    ax: "Axes", handles: Sequence[Any], labels: Sequence[str], **options: Any
) -> None:
    """Add a legend, even of labels that start with "_", which matplotlib would drop."""
    legend = ax.legend(handles, ["-"] * len(labels), frameon=False, **options)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(literal(label))


def ratio_ticks(axis: Any) -> None:
    """Label the log axis with plain, round numbers, whatever its span."""
    ticker, (low, high) = require("matplotlib.ticker"), axis.get_view_interval()
    span = math.log10(high / low)
    if span < 0.5:
        locator = ticker.MaxNLocator(7, steps=[1, 2, 5, 10])
    else:
        subs = (1, 1.5, 2, 3, 5, 7) if span < 1 else (1, 2, 5) if span < 2.3 else (1,)
        locator = ticker.LogLocator(subs=subs, numticks=9)
    axis.set_major_locator(locator)
    axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(ticker.NullLocator())
