"""The plot of scaled Schoenfeld residuals."""

from typing import TYPE_CHECKING

import numpy as np
from patsy import cr
from scipy import stats

from selcox._util.arguments import check_choice
from selcox._util.arrays import Floats, Ints
from selcox._util.labels import Labels, bare_name
from selcox._util.numbers import p_clause
from selcox.coxph.fitted import Fit
from selcox.coxph.proportional import residual_table, trend_table
from selcox.coxph.sandwich import sampling_units
from selcox.errors import SelcoxError
from selcox.report.plots.canvas import COLOURS, GREY, INK, add_legend, axes, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SPLINE_DF = 4


def draw_schoenfeld(
    fit: Fit,
    column: str | None,
    transform: str,
    labels: Labels,
    ax: "Axes | None",
) -> "Axes":
    """Draw one coefficient's scaled residuals over time, with a spline through them."""
    fit = fit.without_aliased()  # A term in a score has no coefficient to follow.
    design, names = fit.design, list(fit.design.column_names)
    for own in design.terms:  # a factor with two levels has one column
        if column not in names and column in (own.name, bare_name(own.name)):
            labelled = [names[j] for j in own.columns]
            column = (
                labelled[0]
                if len(labelled) == 1
                else check_choice(f"The column of {column}", column, labelled)
            )
    if column is None or column not in names:
        column = names[0] if column is None else check_choice("column", column, names)
    residuals = residual_table(fit, transform, by_term=False)[column]
    known = residuals.notna().to_numpy()
    if not known.any() or fit.unknown[names.index(column)]:
        raise SelcoxError(f"{column} has no finite coefficient to draw over time.")
    rows = fit.likelihood.risk.event_rows[known]
    time, x, y = residuals[known].reset_index(name="").to_numpy(float).T

    ax = axes(ax)
    ax.scatter(x, y, 7, GREY, alpha=min(0.8, 12 / np.sqrt(len(x))), linewidths=0)
    lines, keys = [], []
    if len(np.unique(x)) > _SPLINE_DF:
        grid, fitted, margin = _smooth(x, y, fit, rows)
        band = ax.fill_between(grid, fitted - margin, fitted + margin, color=COLOURS[0])
        band.set(alpha=0.25, linewidth=0)
        lines.append((band, *ax.plot(grid, fitted, color=COLOURS[0])))
        keys.append("Spline, 95% band")
    constant = ax.axhline(fit.params[names.index(column)], color=INK, lw=0.9, ls="--")
    place = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.16), "ncols": 2}
    add_legend(ax, [*lines, constant], [*keys, "Constant hazard ratio"], **place)

    # Ticks are evenly spaced on the transformed scale, but name the times themselves.
    order = np.argsort(x)
    spaced = np.interp(np.linspace(x.min(), x.max(), 8)[1:-1], x[order], time[order])
    digits = 1 - np.floor(np.log10(np.maximum(np.gradient(spaced), 1e-12)) + 0.5)
    ticks = np.unique([round(t, int(d)) for t, d in zip(spaced, digits, strict=True)])
    ax.set_xticks(np.interp(ticks, time[order], x[order]), [f"{t:g}" for t in ticks])
    ax.set_xlabel(literal(labels("Time")))
    ax.set_ylabel(literal(f"Log hazard ratio of {labels.column(column)}"))
    term = next(t.name for t in design.terms if names.index(column) in t.columns)
    if not np.isnan(p := trend_table(fit, transform).loc[term, "p"]):
        test = f"Proportional hazards of {labels.term(term)}: {p_clause(p)}"
        ax.set_title(literal(test), fontsize="medium")
    return ax


def _smooth(
    x: Floats, y: Floats, fit: Fit, rows: Ints
) -> tuple[Floats, Floats, Floats]:
    """Return a grid, a natural spline's fit on it, and its robust 95% margin."""
    grid = np.linspace(x.min(), x.max(), 100)
    knots = np.quantile(np.unique(x), np.linspace(0, 1, _SPLINE_DF))[1:-1]
    basis = np.asarray(cr(np.append(x, grid), knots=knots))
    at_events, on_grid = basis[: len(x)], basis[len(x) :]
    root = np.sqrt(fit.likelihood.weights[rows])
    solver = np.linalg.pinv(at_events * root[:, None]) * root
    coefs = solver @ y
    influence, units = (
        np.zeros((len(fit.design.rows), len(coefs))),
        sampling_units(fit.design),
    )
    influence[rows] = (solver * (y - at_events @ coefs)).T
    influence = units.centred(units.totals(influence))
    variance = np.sum(on_grid @ (influence.T @ influence) * on_grid, axis=1)
    return grid, on_grid @ coefs, stats.norm.isf(0.025) * np.sqrt(variance)
