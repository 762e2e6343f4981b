"""A scan's volcano plot, forest and quantile plot."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from selcox._util.labels import Labels
from selcox._util.text import format_small_p
from selcox.analyses.scan.findings import Findings
from selcox.analyses.scan.words import ratio_name
from selcox.errors import SelcoxError
from selcox.features.forest import Entry, Forest, draw_forest
from selcox.features.style import Style
from selcox.render.canvas import (
    COLOURS,
    GREY,
    INK,
    PALE,
    add_legend,
    axes,
    literal,
    ratio_ticks,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_LONGEST_NAME = 20
# The share of the axes' height that a name needs, and of their width that names get.
_LINE, _MARGIN = 0.055, 0.22
# Ratios beyond this, or its inverse, are drawn there.
_WIDEST = 1000.0


def _tested(findings: Findings, alpha: float) -> pd.DataFrame:
    table = findings.ranked(alpha).dropna(subset="log_p")
    if table.empty:
        raise SelcoxError("There is nothing to draw, as no row could be estimated.")
    return table.assign(height=np.minimum(-table["log_p"] / np.log(10), 1e6))


def draw_volcano(
    findings: Findings, top: int, alpha: float, labels: Labels, ax: "Axes | None"
) -> "Axes":
    """Draw each p-value against its hazard ratio, and name the `top` rows."""
    table, ax = _tested(findings, alpha), axes(ax, 6.8, 4.6)
    table["x"] = table["hr"].clip(1 / _WIDEST, _WIDEST)
    found, size = table["q"] < alpha, 22 if len(table) < 200 else 9
    groups = {
        f"q < {alpha:g}, HR < 1": (found & (table["x"] < 1), COLOURS[0]),
        f"q < {alpha:g}, HR > 1": (found & (table["x"] >= 1), COLOURS[1]),
        f"q \u2265 {alpha:g}": (~found, GREY),
    }
    marks = [
        ax.scatter(
            table["x"][own], table["height"][own], size, colour, alpha=0.75, lw=0
        )
        for own, colour in groups.values()
    ]
    keys = [f"{labels(key)} ({own.sum():,})" for key, (own, _) in groups.items()]
    place = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "fontsize": "small"}
    add_legend(ax, marks, keys, ncols=3, columnspacing=1, handletextpad=0, **place)
    ax.axvline(1.0, color=GREY, linewidth=0.8, linestyle="--")
    reach = max(np.abs(np.log(table["x"])).max(), 1e-9)
    reach *= 1.04 / (1 - 2 * _MARGIN) if top else 1.08
    ax.set(xscale="log", xlim=np.exp([-reach, reach]))
    ax.set_ylim(0, 1.06 * max(table["height"].max(), 1.0))
    ratio_ticks(ax.xaxis)
    named = table.iloc[:top]
    for side in -1, 1:
        _write_names(ax, named[(named["x"] >= 1) == (side > 0)], side, labels)
    title = ratio_name(findings, labels)
    if (table["x"] != table["hr"]).any():
        title += f" (cut off at {1 / _WIDEST:g} and {_WIDEST:g})"
    ax.set_xlabel(literal(title))
    ax.set_ylabel(literal(labels("\u2212log10(p)")))
    return ax


def _shortened(name: str) -> str:
    """Cut out the middle of a long name, as names often differ only at their end."""
    half = _LONGEST_NAME // 2 - 1
    return name if len(name) <= _LONGEST_NAME else f"{name[:half]}\u2026{name[-half:]}"


def _write_names(ax: "Axes", rows: pd.DataFrame, side: int, labels: Labels) -> None:
    """Stack names in a margin, each as near to its point's height as it can be."""
    heights = rows["height"].to_numpy() / ax.get_ylim()[1]
    steps = min(_LINE, 0.94 / max(len(rows), 1)) * np.arange(len(rows))
    places = np.minimum.accumulate(np.minimum(heights, 0.98) + steps) - steps
    places = np.maximum(places, 0.03 + steps[::-1])
    line = {
        "arrowstyle": "-",
        "color": PALE,
        "linewidth": 0.6,
        "shrinkA": 1,
        "shrinkB": 2,
    }
    look: dict[str, Any] = {"va": "center", "ha": "left" if side > 0 else "right"}
    for (name, row), place in zip(rows.iterrows(), places, strict=True):
        ax.annotate(
            literal(_shortened(labels(str(name)))),
            (row["x"], row["height"]),
            (0.5 + side * (0.5 - _MARGIN + 0.01), place),
            textcoords="axes fraction",
            arrowprops={**line, "relpos": (float(side < 0), 0.5)},
            fontsize="small",
            color=INK,
            zorder=0.5,
            **look,
        )


def draw_top(findings: Findings, top: int, style: Style, ax: "Axes | None") -> "Axes":
    """Draw the intervals of the rows with the smallest p-values."""
    labels, entries = style.labels, []
    for name, row in _tested(findings, style.alpha).iloc[:top].iterrows():
        limits = row["hr_lower"], row["hr"], row["hr_upper"]
        tests = tuple(map(format_small_p, row[["p", "q"]]))
        entries.append(Entry(labels(str(name)), limits, style.ratio(row), True, tests))
    header, titles = f"{labels('HR')} {style.interval}", (labels("p"), labels("q"))
    return draw_forest(
        Forest(entries, header, ratio_name(findings, labels), "", titles), ax
    )


def draw_quantiles(findings: Findings, labels: Labels, ax: "Axes | None") -> "Axes":
    """Draw the p-values against those of tests without effects.

    It has no band: the range of chance depends on how the rows are correlated.
    """
    table, ax = _tested(findings, 0.05), axes(ax, 4.8, 4.4)
    m, ranks = len(table), np.arange(1, len(table) + 1)
    expected = -np.log10((ranks - 0.5) / m)
    line = ax.plot([0, expected[0]], [0, expected[0]], color=GREY, linewidth=0.8)
    ax.scatter(
        expected, table["height"], 20 if m < 200 else 8, COLOURS[0], lw=0, zorder=3
    )
    add_legend(ax, line, [labels("No effects")], loc="upper left")
    title = f"{labels('Inflation factor')}: {findings.inflation:.2f}"
    ax.set_title(literal(title), size="medium")
    ax.set(xlim=(0, None), ylim=(0, None))
    ax.set_xlabel(literal(labels("Expected \u2212log10(p)")))
    ax.set_ylabel(literal(labels("Observed \u2212log10(p)")))
    return ax
