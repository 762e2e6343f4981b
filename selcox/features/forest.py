"""The forest plot of methods, models or subgroups."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from selcox._util.arguments import check_alpha
from selcox._util.labels import Labels
from selcox.features.contrasts import Contrast
from selcox.features.hazard_ratios import Effects
from selcox.features.style import Style, heading
from selcox.render.canvas import COLOURS, GREY, axes, literal, ratio_ticks
from selcox.selection.methods import METHODS
from selcox.selection.record import record_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


# No axis reaches past this ratio, or its inverse.
_WIDEST = 1000.0
# An interval is vague if it is so many times as long as the usual one, and if its
# upper limit is over so many times its lower limit.
_LONGER, _TIMES_THE_LOWER = 4, 10


#: By model: whether it is valid, its contrasts, and their intervals.
Drawn = dict[str, tuple[bool, list[Contrast], pd.DataFrame]]


@dataclass(frozen=True)
class Entry:
    """One line of the plot; a heading has no `limits` (lower, estimate, upper)."""

    label: str
    limits: tuple[float, float, float] | None = None
    text: str = ""
    valid: bool = True
    further: tuple[str, ...] = ()
    indent: int = 0


@dataclass(frozen=True)
class Forest:
    """A forest plot's lines, and the text above the estimates, below and on top."""

    entries: list[Entry]
    header: str
    axis: str
    title: str
    further: tuple[str, ...] = ()  # the titles of further columns


def draw_forest(forest: Forest, ax: "Axes | None") -> "Axes":
    """Draw each interval, and print its estimate beside it."""
    entries, title = forest.entries, forest.title
    names = [e.label if e.valid else f"{e.label} (not valid)" for e in entries]
    longest = max(map(len, names))
    ax = axes(
        ax,
        4.8 + 0.085 * longest + 1.1 * len(forest.further),
        1.0 + 0.3 * len(entries) + (0.3 if title else 0),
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
    reach = _reach(entries)
    for y, entry in enumerate(entries):
        _write_further(ax, entry.further, y, entries, beside)
        if entry.limits is None:
            continue
        colour = COLOURS[0] if entry.valid else GREY
        exact = np.array(entry.limits)
        lower, hr, upper = np.clip(exact, *reach)
        cut_off = (exact < reach[0]) | (exact > reach[1])
        ax.plot([lower, upper], [y, y], color=colour)
        if hr == exact[1]:
            ax.plot(hr, y, "s", color=colour, mfc=colour if entry.valid else "white")
        for end in np.unique(np.array([lower, hr, upper])[cut_off]):
            ax.plot(end, y, "<" if end < 1 else ">", color=colour)
        ax.annotate(literal(entry.text), (1, y), **beside)
    headed = entries[0].limits is None and not forest.further
    _write_further(ax, forest.further, -1, entries, beside | {"weight": "bold"})
    header = literal(forest.header)
    ax.annotate(header, (1, 0 if headed else -1), weight="bold", **beside)

    ax.set_yticks(range(len(entries)), [literal(name) for name in names])
    for label, entry in zip(ax.get_yticklabels(), entries, strict=True):
        if entry.limits is None:
            label.set(**({"style": "italic"} if entry.indent else {"weight": "bold"}))
    ax.set_ylim(len(entries) - 0.4, -0.5 if headed else -1.5)
    ax.spines["left"].set_visible(False)
    ax.tick_params(axis="y", length=0)
    ratio_ticks(ax.xaxis)
    ax.set_xlabel(literal(forest.axis))
    ax.set_title(literal(title))
    return ax


def _reach(entries: list[Entry]) -> tuple[float, float]:
    """Return the ratios past which an interval ends in an arrow.

    They leave some room around 1 and the intervals that are not vague.
    """
    limits = np.reshape([e.limits for e in entries if e.limits is not None], (-1, 3))
    logs = np.log(np.clip(limits, 1 / _WIDEST, _WIDEST))
    lengths = logs[:, 2] - logs[:, 0]
    if not (lengths > 0).any():
        return 1 / _WIDEST, _WIDEST
    usual = np.quantile(lengths[lengths > 0], 0.5, method="lower")
    clear = logs[lengths <= max(_LONGER * usual, np.log(_TIMES_THE_LOWER))]
    low, high = clear.min(initial=0.0), clear.max(initial=0.0)
    room = max((high - low) / 2, np.log(1.5))
    return max(np.exp(low - room), 1 / _WIDEST), min(np.exp(high + room), _WIDEST)


def estimates_to_draw(models: Mapping[str, Effects], alpha: float) -> Drawn:
    """Return what a forest plot needs of the models, which is none of their rows."""
    drawn = {}
    for name, effects in models.items():
        record = record_of(effects.fits[0])
        valid = record is None or METHODS[record.method].valid
        drawn[name] = valid, effects.contrasts, effects.intervals(alpha)
    return drawn


def draw_effects(
    effects: Effects, alpha: float, labels: Labels, ax: "Axes | None"
) -> "Axes":
    """Draw one model's hazard ratios."""
    drawn = estimates_to_draw({"": effects}, check_alpha(alpha))
    return draw_forest(forest_of(drawn, Style(labels, alpha, 2), ""), ax)


def compared(contrast: Contrast, labels: Labels) -> str:
    """Say what a hazard ratio compares."""
    what = heading(contrast, labels)
    if contrast.kind != "slope":
        what += f": {contrast.level_text(labels)}"
    if contrast.reference is not None:
        what += f" vs {labels.level(contrast.exposure, contrast.reference)}"
    return what


def entry_of(label: str, row: pd.Series, style: Style, valid: bool = True) -> Entry:
    """Return the line of one estimate."""
    return Entry(
        label, (row["hr_lower"], row["hr"], row["hr_upper"]), style.ratio(row), valid
    )


def forest_of(models: Drawn, style: Style, title: str) -> Forest:
    """Group the estimates by what they compare."""
    labels = style.labels
    groups: dict[str, list[Entry]] = {}
    for name, (valid, contrasts, table) in models.items():
        for i, contrast in enumerate(contrasts):
            if contrast.is_reference:
                continue
            # A model that is named after a variable in the label needs no name there.
            variables = [
                contrast.exposure,
                *(variable for variable, _ in contrast.within),
            ]
            repeated = name in (*variables, *map(labels, variables))
            parts = [
                "" if repeated or len(models) == 1 else labels(name),
                labels.subgroup(contrast.within),
            ]
            entry = entry_of(", ".join(filter(None, parts)), table.loc[i], style, valid)
            groups.setdefault(compared(contrast, labels), []).append(entry)
    entries = []
    for what, members in groups.items():
        if members[0].label:
            entries += [Entry(what), *members]
        else:
            entries.append(replace(members[0], label=what))
    header = f"{labels('HR')} {style.interval}"
    return Forest(entries, header, labels("Hazard ratio"), title)


def _write_further(
    ax: "Axes",
    texts: tuple[str, ...],
    y: int,
    entries: list[Entry],
    look: dict[str, Any],
) -> None:
    """Write cells of the further columns, to the right of the estimates."""
    first = 50 + 5.6 * max(16, *(len(entry.text) for entry in entries))
    for column, text in enumerate(texts):
        place: dict[str, Any] = {"xytext": (first + 80 * column, 0), "ha": "center"}
        lines = "\n".join(map(literal, text.split("\n")))
        ax.annotate(lines, (1, y), **(look | place))
