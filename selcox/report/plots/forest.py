"""The forest plot of methods, models or subgroups."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from selcox._util.extras import require
from selcox.estimands.effects import Effects
from selcox.report.layout import Style, heading
from selcox.report.plots.canvas import COLOURS, GREY, axes, literal
from selcox.selection.methods import METHODS
from selcox.selection.record import record_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# An interval that reaches past this ratio, or its inverse, ends in an arrow.
_WIDEST = 1000.0


@dataclass(frozen=True)
class Entry:
    """One line of the plot; a heading has no `limits` (lower, estimate, upper)."""

    label: str
    limits: tuple[float, float, float] | None = None
    text: str = ""
    valid: bool = True


@dataclass(frozen=True)
class Forest:
    """A forest plot's lines, and the text above the estimates, below and on top."""

    entries: list[Entry]
    header: str
    axis: str
    title: str


def draw_forest(forest: Forest, ax: "Axes | None") -> "Axes":
    """Draw each interval, and print its estimate beside it."""
    entries, title = forest.entries, forest.title
    names = [e.label if e.valid else f"{e.label} (not valid)" for e in entries]
    longest = max(map(len, names))
    ax = axes(
        ax, 4.8 + 0.085 * longest, 1.0 + 0.3 * len(entries) + (0.3 if title else 0)
    )
    ax.set_xscale("log")
    ax.axvline(1.0, color=GREY, linewidth=0.8, linestyle="--")
    beside: dict[str, Any] = {
        "xycoords": ax.get_yaxis_transform(),
        "xytext": (8, 0),
        "textcoords": "offset points",
        "va": "center",
        "annotation_clip": False,
    }
    for y, entry in enumerate(entries):
        if entry.limits is None:
            continue
        colour = COLOURS[0] if entry.valid else GREY
        exact = np.array(entry.limits)
        lower, hr, upper = shown = np.clip(exact, 1 / _WIDEST, _WIDEST)
        ax.plot([lower, upper], [y, y], color=colour)
        if hr == exact[1]:
            ax.plot(hr, y, "s", color=colour, mfc=colour if entry.valid else "white")
        for end in shown[np.abs(shown - exact) > 0]:
            ax.plot(end, y, "<" if end < 1 else ">", color=colour)
        ax.annotate(literal(entry.text), (1, y), **beside)
    headed = entries[0].limits is None
    header = literal(forest.header)
    ax.annotate(header, (1, 0 if headed else -1), weight="bold", **beside)

    ax.set_yticks(range(len(entries)), [literal(name) for name in names])
    for label, entry in zip(ax.get_yticklabels(), entries, strict=True):
        label.set_fontweight("bold" if entry.limits is None else "normal")
    ax.set_ylim(len(entries) - 0.4, -0.5 if headed else -1.5)
    ax.spines["left"].set_visible(False)
    ax.tick_params(axis="y", length=0)
    _ratio_ticks(ax)
    ax.set_xlabel(literal(forest.axis))
    ax.set_title(literal(title))
    return ax


def forest_of(models: Mapping[str, Effects], style: Style, title: str) -> Forest:
    """Group the estimates by what they compare."""
    labels = style.labels
    groups: dict[str, list[Entry]] = {}
    for name, effects in models.items():
        record, table = record_of(effects.fits[0]), effects.intervals(style.alpha)
        valid = record is None or METHODS[record.method].valid
        for i, contrast in enumerate(effects.contrasts):
            if contrast.is_reference:
                continue
            what = heading(contrast, labels)
            if contrast.kind != "slope":
                what += f": {contrast.level_text(labels)}"
            if contrast.reference is not None:
                what += f" vs {labels.level(contrast.exposure, contrast.reference)}"
            parts = [name if len(models) > 1 else "", labels.within(contrast.within)]
            label = ", ".join(filter(None, parts))
            row = table.loc[i]
            limits = row["hr_lower"], row["hr"], row["hr_upper"]
            entry = Entry(label, limits, style.ratio(row), valid)
            groups.setdefault(what, []).append(entry)
    entries = []
    for what, members in groups.items():
        if members[0].label:
            entries += [Entry(what), *members]
        else:
            entries.append(replace(members[0], label=what))
    header = f"{labels('HR')} {style.interval}"
    return Forest(entries, header, labels("Hazard ratio"), title)


def _ratio_ticks(ax: "Axes") -> None:
    """Label the log axis with plain, round numbers, whatever its span."""
    ticker, (low, high) = require("matplotlib.ticker"), ax.get_xlim()
    span = np.log10(high / low)
    if span < 0.5:
        locator = ticker.MaxNLocator(7, steps=[1, 2, 5, 10])
    else:
        subs = (1, 1.5, 2, 3, 5, 7) if span < 1 else (1, 2, 5) if span < 2.3 else (1,)
        locator = ticker.LogLocator(subs=subs, numticks=9)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_locator(ticker.NullLocator())
