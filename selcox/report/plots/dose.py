"""The dose-response curve."""

from itertools import groupby
from typing import TYPE_CHECKING

import numpy as np

from selcox._util.labels import Labels
from selcox._util.numbers import p_clause
from selcox.estimands.dose import DoseResponse
from selcox.report.plots.canvas import (
    COLOURS,
    GREY,
    PALE,
    add_legend,
    axes,
    literal,
    ratio_ticks,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_dose_response(
    dose: DoseResponse, alpha: float, labels: Labels, ax: "Axes | None"
) -> "Axes":
    """Draw the curve with its band, in each subgroup, above a histogram of the data."""
    ax, table, contrasts = (
        axes(ax),
        dose.effects.intervals(alpha),
        dose.effects.contrasts,
    )
    table = table.assign(x=[float(c.level) for c in contrasts])  # type: ignore[arg-type]
    lines, keys = [], []
    runs = groupby(table.index, lambda i: contrasts[i].within)
    for i, (within, rows) in enumerate(runs):
        curve, colour = (
            table.loc[list(rows)].sort_values("x"),
            COLOURS[i % len(COLOURS)],
        )
        limits = (curve[end].fillna(curve["hr"]) for end in ("hr_lower", "hr_upper"))
        ax.fill_between(curve["x"], *limits, color=colour, alpha=0.18, linewidth=0)
        lines += ax.plot(curve["x"], curve["hr"], color=colour)
        keys.append(labels.subgroup(within))
    if any(keys):
        add_legend(ax, lines, keys)
    ax.axhline(1.0, color=GREY, linewidth=0.8, linestyle="--")
    ax.plot(dose.reference, 1.0, "o", color="black", markersize=4)
    ax.set(yscale="log", xlim=(table["x"].min(), table["x"].max()))
    low, high = ax.get_ylim()
    ax.set_ylim(low * (low / high) ** 0.18, high)  # room for the histogram
    ratio_ticks(ax.yaxis)
    distinct = np.unique(dose.observed)
    # A bin holds whole steps of rounded values, or the bars would alternate.
    step = np.diff(distinct).min()
    width = step * np.ceil(np.ptp(table["x"]) / 40 / step)
    edges = np.arange(
        distinct[distinct >= table["x"].min()][0] - step / 2,
        table["x"].max() + width,
        width,
    )
    counts = np.histogram(dose.observed, edges, weights=dose.shares)[0]
    heights, place = 0.13 * counts / counts.max(), ax.get_xaxis_transform()
    ax.stairs(heights, edges, fill=True, color=PALE, transform=place)
    ax.set_xlabel(literal(labels(dose.name)))
    versus = labels.level(dose.name, dose.reference)
    ax.set_ylabel(
        literal(f"{labels('Hazard ratio')} vs {versus} ({100 * (1 - alpha):g}% CI)")
    )
    if not np.isnan(dose.p_nonlinear):
        test = f"{labels('Non-linearity')}: {p_clause(dose.p_nonlinear)}"
        ax.set_title(literal(test), fontsize="medium")
    return ax
