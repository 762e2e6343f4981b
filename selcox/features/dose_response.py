"""The hazard ratio along a continuous exposure: its plot and its test of a line."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import TYPE_CHECKING

import numpy as np

from selcox._util.arrays import Floats
from selcox._util.labels import Labels
from selcox._util.text import p_clause
from selcox.coxph.fitted import Fit
from selcox.errors import SelcoxError
from selcox.features.contrasts import exposure_rows
from selcox.features.hazard_ratios import Effects, pooled_effects, shared_at
from selcox.features.joint_tests import joint_p, spanned
from selcox.features.variables import At, Variables, percentiles
from selcox.render.canvas import (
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

_POINTS = 60


@dataclass(frozen=True)
class DoseResponse:
    """A curve's hazard ratios, the subjects' values, and a test of non-linearity."""

    effects: Effects
    name: str
    reference: float
    observed: Floats
    shares: Floats
    p_nonlinear: float


def dose_response(
    fits: Sequence[Fit], exposure: str | None, reference: float | None, at: At
) -> DoseResponse:
    """Compare values from the 1st to the 99th percentile with a reference."""
    fit, variables = fits[0], Variables(fits[0], at)
    group = variables.one_exposure(exposure)
    shared = shared_at(fits, at, variables.name(group), ratios=False)
    usual = Variables(fit, shared).values_of(group)
    if usual.kind != "curve":
        raise SelcoxError(
            f"A dose-response curve needs one continuous exposure, which {usual.name} "
            "is not. Use plot_forest()."
        )
    observed = variables.frame[usual.name].to_numpy(float)
    rows, shares = fit.design.standing_for(observed)
    if reference is None:
        reference = usual.values[usual.reference].label
    low, high = percentiles(fit.design, observed, [0.01, 0.99])
    if low == high:
        low, high = observed.min(), observed.max()
    if usual.name not in (at or ()):  # The curve reaches the values of the tables.
        shown = [low, high, *(value.label for value in usual.values)]
        low, high = min(shown), max(shown)
    grid = np.linspace(low, high, _POINTS)
    at = {**(at or {}), usual.name: [reference, *grid[grid != reference]]}
    effects = pooled_effects(fits, at, usual.name)

    variables = Variables(fit, at)
    values = np.array(at[usual.name], float)
    weights = np.array([row.weights for row in exposure_rows(variables, group)])
    curves = weights.reshape(-1, len(values), weights.shape[1])
    line = (values - reference) / np.linalg.norm(values - reference)
    bends = curves - line[:, None] * (line @ curves)[:, None]
    whole, bent = (
        spanned(x.reshape(weights.shape), variables) for x in (curves, bends)
    )
    # Unless the model holds the straight line, this would test for any effect at all.
    p = joint_p(fits, [bent]) if len(bent) < len(whole) else np.nan
    return DoseResponse(effects, usual.name, reference, observed[rows], shares, p)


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
