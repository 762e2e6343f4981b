"""Plots of balance and overlap."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from selcox._util.labels import Labels
from selcox._util.text import listing
from selcox.errors import SelcoxError
from selcox.estimands.balance import Overlap
from selcox.report.plots.canvas import (
    COLOURS,
    GREY,
    PALE,
    add_legend,
    axes,
    literal,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_ROWS = 40
# The usual limit of a negligible standardized difference, or correlation.
_NEGLIGIBLE = 0.1


def draw_balance(table: pd.DataFrame, labels: Labels, ax: "Axes | None") -> "Axes":
    """Draw each column's absolute difference; of many, the least balanced."""
    sizes = table[["before", "after"]].abs()
    worst = sizes["after"].nlargest(_MAX_ROWS // 2).index
    rest = sizes["before"].drop(worst).nlargest(_MAX_ROWS - len(worst)).index
    shown = sizes.loc[[*worst, *rest]].sort_values("before")
    factors = {name.partition("[T.")[0] for name in table.index if "[T." in name}
    names = []
    for name in shown.index:  # A reference level is labelled as the others are.
        factor, _, level = name.partition("[")
        reference = factor in factors and not level.startswith("T.")
        names.append(labels.column(f"{factor}[T.{level}" if reference else name))
    ax = axes(ax, 4.5 + 0.075 * max(map(len, names), default=0), 1.7 + 0.2 * len(names))
    y, selected = np.arange(len(shown)), table.loc[shown.index, "selected"].to_numpy()
    ax.hlines(y, shown["before"], shown["after"], PALE, linewidth=0.8, zorder=1)
    ax.axvline(_NEGLIGIBLE, color=GREY, linewidth=0.8, linestyle="--")
    after = shown["after"].to_numpy()
    marks = [
        ax.scatter(shown["before"], y, 22, "white", edgecolors=GREY, clip_on=False),
        ax.scatter(after[selected], y[selected], 22, COLOURS[0], clip_on=False),
        ax.scatter(
            after[~selected], y[~selected], 26, COLOURS[1], marker="^", clip_on=False
        ),
    ]
    keys = ["Before", "After: chosen", "After: not chosen"]
    place = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "fontsize": "small"}
    add_legend(
        ax,
        marks,
        [labels(key) for key in keys],
        ncols=3,
        columnspacing=0.6,
        handletextpad=0,
        **place,
    )
    ax.set_yticks(y, [literal(name) for name in names], fontsize="small")
    ax.set(xlim=(0, None), ylim=(-0.7, len(shown) - 0.3))
    title = labels(f"Absolute {table.attrs['measure']}")
    if hidden := len(table) - len(shown):
        title += f"\n({hidden:,} better balanced columns are not shown)"
    ax.set_xlabel("\n".join(map(literal, title.split("\n"))))
    return ax


def draw_overlap(
    overlap: Overlap, level: object, labels: Labels, ax: "Axes | None"
) -> "Axes":
    """Draw, for each level's subjects, the distribution of one level's probability."""
    exposure, name = overlap.exposure, overlap.exposure.name
    known = [value.label for value in exposure.values]
    if level is None:
        level = known[-1] if exposure.reference < len(known) - 1 else known[0]
    if level not in known:
        raise SelcoxError(f"level must be one of {listing(known)}, not {level!r}.")
    chances = overlap.chances[:, known.index(level)]
    ax, handles = axes(ax), []
    edges = np.linspace(0, min(1.0, 1.05 * chances.max()), 31)
    for i in range(len(known)):
        own, colour = overlap.level == i, COLOURS[i % len(COLOURS)]
        shares = np.histogram(chances[own], edges, weights=overlap.shares[own])[0]
        shares *= 100 / shares.sum()
        filled = ax.stairs(shares, edges, fill=True, color=colour, alpha=0.25)
        handles.append((filled, ax.stairs(shares, edges, color=colour)))
    keys = [labels.level(name, value) for value in known]
    add_legend(ax, handles, keys, title=literal(labels(name)))
    ax.set_xlim(edges[0], edges[-1])
    ax.set_xlabel(
        literal(f"{labels('Probability of')} {labels.within(((name, level),))}")
    )
    ax.set_ylabel(literal(labels("Share of the group (%)")))
    return ax
