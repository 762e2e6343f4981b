"""Risk or survival by exposure level, with bands and the numbers at risk."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from selcox._util.arguments import check_choice
from selcox._util.arrays import Floats, Ints
from selcox._util.labels import Labels
from selcox.cox.risksets import build_risk_sets
from selcox.design.parts import Outcome
from selcox.features.risks.population import Population
from selcox.render.canvas import COLOURS, GREY, add_legend, axes, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DASHES = ("-", "--", "-.", (0, (5, 1, 1, 1, 1, 1)))


def draw_curves(
    populations: Sequence[Population],
    risks: pd.DataFrame,
    kind: str,
    at_risk: bool,
    unadjusted: bool,
    labels: Labels,
    ax: "Axes | None",
) -> "Axes":
    """Draw risks by time and level; with the columns ``lower, upper``, their bands.

    What was observed is averaged over the populations of imputed data sets.
    """
    population, m = populations[0], len(populations)
    kind = check_choice("kind", kind, ("risk", "survival"))
    name, values = population.exposure.name, population.exposure.values
    times = risks.index.unique("time").to_numpy()

    def by_level(column: str) -> pd.DataFrame:
        table = pd.DataFrame(risks[column].to_numpy().reshape(len(times), -1), times)
        return table if kind == "risk" else 1 - table

    grouped = values[0].rows is not None
    at_risk, keys = at_risk and grouped, [labels.level(name, x.label) for x in values]
    bands = [by_level("lower"), by_level("upper")] if "lower" in risks else []
    crude: Any = None
    if unadjusted and grouped:
        crude = sum(observed_risks(one, times) for one in populations) / m
        crude = crude if kind == "risk" else 1 - crude
    curves = by_level("estimate")
    ax = draw_steps(curves, keys, labels(name), labels, kind, at_risk, bands, crude, ax)
    title = {"risk": "Adjusted risk", "survival": "Adjusted survival"}[kind]
    if population.has_competing_event:
        title = "Cumulative incidence" if kind == "risk" else "1 - cumulative incidence"
    ax.set_ylabel(literal(labels(title)))

    def counts(ticks: Floats) -> Any:
        return sum(numbers_at_risk(one, ticks) for one in populations) / m

    if at_risk:
        add_numbers(ax, counts, keys, labels("At risk"))
    return ax


def draw_steps(
    curves: pd.DataFrame,
    keys: Sequence[str],
    title: str,
    labels: Labels,
    kind: str,
    at_risk: bool,
    bands: Sequence[pd.DataFrame] = (),
    crude: pd.DataFrame | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw each column by time. The `bands` are the lower and the upper limits.

    `keys` and `title` make the legend, and `at_risk` leaves room for `add_numbers`.
    """
    times, names = curves.index.to_numpy(), list(keys)
    ax = curve_axes(ax, len(keys) if at_risk else 0)
    handles: list[Any] = []
    for i in range(len(keys)):
        colour, dash = COLOURS[i % len(COLOURS)], _DASHES[i % len(_DASHES)]
        handles += ax.step(times, curves.iloc[:, i], where="post", c=colour, ls=dash)
        if bands:
            lower, upper = (limits.iloc[:, i] for limits in bands)
            band = ax.fill_between(times, lower, upper, step="post")
            band.set(color=colour, alpha=0.18, linewidth=0)
        if crude is not None:
            ax.step(times, crude.iloc[:, i], where="post", c=colour, ls=":", lw=1)
    if crude is not None:
        handles += ax.plot([], [], c=GREY, ls=":", lw=1)
        names.append(labels("Unadjusted"))
    add_legend(ax, handles, names, title=literal(title), loc="best")
    low, high = ax.get_ylim()
    ax.set_ylim(
        (0, min(high, 1.02)) if kind == "risk" else (max(low, 0), 1 + (1 - low) / 100)
    )
    if times[-1] > times[0]:
        ax.set_xlim(times[0], times[-1])
    ax.set_xlabel(literal(labels("Time")))
    ax.yaxis.set_major_formatter(_percent)  # as in the tables
    return ax


def curve_axes(ax: "Axes | None", rows: int) -> "Axes":
    """Return the given axes, or new ones with room for so many rows of numbers."""
    return axes(ax, 5.8, 3.8 + (0.3 + 0.2 * rows if rows else 0))


def _percent(share: float, _position: float | None) -> str:
    return literal(f"{100 * share:.6g}%")


def add_numbers(
    ax: "Axes",
    at_risk: Callable[[Floats], pd.DataFrame],
    names: Sequence[str],
    title: str,
) -> None:
    """Print under each tick of time the groups' numbers at risk."""

    def write(text: str, x: float, row: int, shift: float = 0, **look: Any) -> None:
        place = {"xycoords": ax.get_xaxis_transform(), "textcoords": "offset points"}
        look |= {"fontsize": "small", "va": "top", "annotation_clip": False, **place}
        ax.annotate(literal(text), (x, 0), (shift, -40 - 13 * row), **look)

    left, right = ax.get_xlim()
    ticks = np.array([x for x in ax.get_xticks() if left <= x <= right])
    # The layout may change the number of ticks, which would part them from the counts.
    ax.set_xticks(ticks)
    counts = at_risk(ticks).round().astype(int)
    gap = -8 - 2.6 * len(f"{counts.max(axis=None):,}")
    write(title, left, 0, gap, ha="right", weight="bold")
    for row, (name, (_, column)) in enumerate(
        zip(names, counts.items(), strict=True), 1
    ):
        write(name, left, row, gap, ha="right", color=COLOURS[(row - 1) % len(COLOURS)])
        for time, number in column.items():
            write(f"{number:,}", time, row, ha="center")


def observed_curve(outcome: Outcome, weights: Floats, times: Floats) -> Floats:
    """Return Kaplan and Meier's risk, or Aalen and Johansen's; NaN after follow-up."""
    ended = outcome.event
    if outcome.competing is not None:
        ended = ended | outcome.competing
    risk = build_risk_sets(outcome.stop, ended, outcome.start)
    at_risk, rows = risk.sum_at_risk(weights), risk.event_rows
    survival = np.cumprod(1 - risk.sum_tied(weights[rows]) / at_risk)
    steps = risk.sum_tied((weights * outcome.event)[rows]) / at_risk
    curve = np.append(0.0, np.cumsum(steps * np.append(1.0, survival)[:-1]))
    curve = curve[np.searchsorted(risk.times, times, "right")]
    return np.where(times <= outcome.stop.max(), curve, np.nan)


def count_at_risk(outcome: Outcome, groups: Sequence[Ints], times: Floats) -> Ints:
    """Count by (times, groups) the rows under observation."""
    start = np.full(len(outcome.stop), -1.0) if outcome.start is None else outcome.start
    moments = outcome.as_observed(times)
    # At the first entry time, count those who enter then.
    moments = np.where(moments == start.min(), np.nextafter(moments, np.inf), moments)
    return np.column_stack(
        [
            np.searchsorted(np.sort(start[rows]), moments)
            - np.searchsorted(np.sort(outcome.stop[rows]), moments)
            for rows in groups
        ]
    )


def _levels(population: Population) -> dict[Any, Ints]:
    values = population.exposure.values
    return {x.label: np.flatnonzero(x.rows) for x in values if x.rows is not None}


def observed_risks(population: Population, times: Floats) -> pd.DataFrame:
    """Return the `observed_curve` of each level."""
    outcome, weights = population.outcome, population.fit.likelihood.weights
    columns = {
        level: observed_curve(outcome.take(rows), weights[rows], times)
        for level, rows in _levels(population).items()
    }
    return pd.DataFrame(columns, times)


def numbers_at_risk(population: Population, times: Floats) -> pd.DataFrame:
    """Count the subjects under observation, by time and level, without weights."""
    levels = _levels(population)
    counts = count_at_risk(population.fit.design.outcome, [*levels.values()], times)
    return pd.DataFrame(counts, times, list(levels))
