"""Rejection rates as a heat map."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from selcox._util.extras import require
from selcox.report.plots.canvas import INK, axes, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The colours end at this many times, and this many times below, the test's level.
_REACH = 8


def draw_heatmap(
    rates: pd.DataFrame,
    failed: pd.DataFrame,
    alpha: float,
    title: str,
    ax: "Axes | None",
) -> "Axes":
    """Draw rates in percent, on a colour scale that depends on `alpha` alone.

    `failed` counts each cell's failed runs, and is NaN where nothing was run.
    """
    height, width = rates.shape
    ax = axes(ax, 2.0 + 0.5 * max(width, 4), 1.2 + 0.4 * max(height, 4))
    percent, level = 100 * rates.to_numpy(float), 100 * alpha
    marked = failed.to_numpy(float) > 0
    # On a log scale, half the level is as far from neutral as twice the level.
    norm = require("matplotlib.colors").LogNorm(level / _REACH, level * _REACH)
    shades = np.clip(percent, norm.vmin, norm.vmax)
    image = ax.imshow(shades, "RdBu_r", norm, origin="lower", aspect="auto")
    for (row, column), value in np.ndenumerate(percent):
        dark = abs(np.log(shades[row, column] / level)) > 0.6 * np.log(_REACH)
        text = "-" if np.isnan(value) else f"{value:.1f}"
        ax.text(
            column,
            row,
            f"{text}*" if marked[row, column] else text,
            color="white" if dark else INK,
            fontsize="small",
            ha="center",
            va="center",
        )

    for axis, values in (ax.xaxis, rates.columns), (ax.yaxis, rates.index):
        names = [f"{v:g}" if isinstance(v, float) else literal(v) for v in values]
        axis.set_ticks(range(len(names)), names)
        axis.set_label_text(literal(values.name))
    if marked.any():
        ax.set_xlabel(f"{ax.get_xlabel()}\n* some runs failed and are left out")
    ax.set_title(literal(title))
    ax.spines[:].set_visible(False)
    ax.tick_params(length=0)

    bar = ax.figure.colorbar(image, ax=ax, extend="both", label=literal("Rejected (%)"))
    ticks = [tick for tick in level * 2.0 ** np.arange(-2, 4) if tick <= 100]
    bar.set_ticks(ticks, labels=[f"{tick:g}" for tick in ticks])
    bar.minorticks_off()
    return ax
