"""The plot of scaled Schoenfeld residuals."""

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from patsy import cr
from scipy import stats

from selcox._util.arguments import check_choice
from selcox._util.arrays import Floats
from selcox._util.labels import Labels, bare_name
from selcox._util.text import p_clause
from selcox.coxph.fitted import Fit
from selcox.coxph.pooling import rubin
from selcox.coxph.proportional import pooled_trends, residual_table
from selcox.coxph.sandwich import sampling_units
from selcox.errors import SelcoxError
from selcox.render.canvas import COLOURS, GREY, INK, add_legend, axes, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_SPLINE_DF = 4
_AXIS_LETTERS = 38


def draw_schoenfeld(
    fits: Sequence[Fit],
    column: str | None,
    transform: str,
    labels: Labels,
    ax: "Axes | None",
) -> "Axes":
    """Draw one coefficient's scaled residuals over time, with a spline through them.

    An event's residuals in imputed data sets are averaged, and the splines pooled.
    """
    # A term in a score has no coefficient to follow.
    fits = [fit.without_aliased() for fit in fits]
    design, column = fits[0].design, _find_column(fits, column)
    each = [_residuals(fit, column, transform) for fit in fits]
    time, x, y = pd.concat(each).groupby(level=0, sort=False).mean().to_numpy().T
    params = [fit.params[fit.design.column_names.index(column)] for fit in fits]

    ax = axes(ax)
    ax.scatter(x, y, 7, GREY, alpha=min(0.8, 12 / np.sqrt(len(x))), linewidths=0)
    lines, keys = [], []
    if len(np.unique(x)) > _SPLINE_DF:
        grid = np.linspace(x.min(), x.max(), 100)
        splines = [_smooth(own, grid, fit) for own, fit in zip(each, fits, strict=True)]
        fitted, se, df, _ = rubin(fits, splines).to_numpy().T
        margin = stats.t.isf(0.025, df) * se
        band = ax.fill_between(grid, fitted - margin, fitted + margin, color=COLOURS[0])
        band.set(alpha=0.25, linewidth=0)
        lines.append((band, *ax.plot(grid, fitted, color=COLOURS[0])))
        keys.append("Spline, 95% band")
    constant = ax.axhline(np.mean(params), color=INK, lw=0.9, ls="--")
    place = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.16), "ncols": 2}
    add_legend(ax, [*lines, constant], [*keys, "Constant hazard ratio"], **place)

    # Ticks are evenly spaced on the transformed scale, but name the times themselves.
    order = np.argsort(x)
    spaced = np.interp(np.linspace(x.min(), x.max(), 8)[1:-1], x[order], time[order])
    digits = 1 - np.floor(np.log10(np.maximum(np.gradient(spaced), 1e-12)) + 0.5)
    ticks = np.unique([round(t, int(d)) for t, d in zip(spaced, digits, strict=True)])
    ax.set_xticks(np.interp(ticks, time[order], x[order]), [f"{t:g}" for t in ticks])
    ax.set_xlabel(literal(labels("Time")))
    name = textwrap.wrap(f"Log hazard ratio of {labels.column(column)}", _AXIS_LETTERS)
    ax.set_ylabel("\n".join(map(literal, name)))
    place_of = design.column_names.index(column)
    term = next(t.name for t in design.terms if place_of in t.columns)
    if not np.isnan(p := pooled_trends(fits, transform).loc[term, "p"]):
        test = f"Proportional hazards of {labels.term(term)}: {p_clause(p)}"
        ax.set_title(literal(test), fontsize="medium")
    return ax


def _find_column(fits: Sequence[Fit], column: str | None) -> str:
    """Return the label of a column that all the fits hold."""
    design = fits[0].design
    names = [
        name
        for name in design.column_names
        if all(name in fit.design.column_names for fit in fits)
    ]
    if column is None or column in names:
        return column or names[0]
    for term in design.terms:  # A factor with two levels has one column.
        own = [design.column_names[j] for j in term.columns]
        if column in (term.name, bare_name(term.name)) and set(own) <= set(names):
            if len(own) == 1:
                return own[0]
            return check_choice(f"The column of {column}", column, own)
    return check_choice("column", column, names)


def _residuals(fit: Fit, column: str, transform: str) -> pd.DataFrame:
    """Return the time, its transform and the residual of each event, by its row."""
    residuals = residual_table(fit, transform, by_term=False)[column]
    table = residuals.reset_index(name="").set_axis(fit.likelihood.risk.event_rows)
    table = table.dropna().astype(float)
    if table.empty or fit.unknown[fit.design.column_names.index(column)]:
        raise SelcoxError(f"{column} has no finite coefficient to draw over time.")
    return table


def _smooth(residuals: pd.DataFrame, grid: Floats, fit: Fit) -> pd.DataFrame:
    """Return a natural spline's fit on a grid, and its robust standard error."""
    rows, (_, x, y) = residuals.index.to_numpy(), residuals.to_numpy().T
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
    curve = {"estimate": on_grid @ coefs, "se": np.sqrt(variance), "df": np.inf}
    return pd.DataFrame(curve)
