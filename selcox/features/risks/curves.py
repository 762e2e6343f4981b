"""Risk or survival by exposure level, with bands and the numbers at risk."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from selcox._util.arguments import check_choice
from selcox._util.arrays import Floats
from selcox._util.labels import Labels
from selcox.cox.risksets import build_risk_sets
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
    shown = risks if kind == "risk" else 1 - risks
    crude: Any = pd.DataFrame()
    if unadjusted:
        crude = sum(observed_risks(one, times) for one in populations) / m
    at_risk = at_risk and values[0].rows is not None
    ax = axes(ax, 5.8, 3.8 + (0.3 + 0.2 * len(values) if at_risk else 0))
    handles: list[Any] = []
    for i, value in enumerate(values):
        own, colour = shown.xs(value.label, level="level"), COLOURS[i % len(COLOURS)]
        handles += ax.step(
            times, own["estimate"], where="post", c=colour, ls=_DASHES[i % 4]
        )
        if "lower" in own:
            band = ax.fill_between(times, own["lower"], own["upper"], step="post")
            band.set(color=colour, alpha=0.18, linewidth=0)
        if value.label in crude:
            curve = crude[value.label] if kind == "risk" else 1 - crude[value.label]
            ax.step(times, curve, where="post", c=colour, ls=":", lw=1)
    keys = [labels.level(name, value.label) for value in values]
    names = list(keys)
    if len(crude.columns):
        handles += ax.plot([], [], c=GREY, ls=":", lw=1)
        names.append(labels("Unadjusted"))
    place = "upper left" if kind == "risk" else "upper right"
    add_legend(ax, handles, names, title=literal(labels(name)), loc=place)
    low, high = ax.get_ylim()
    ax.set_ylim(
        (0, min(high, 1.02)) if kind == "risk" else (max(low, 0), 1 + (1 - low) / 100)
    )
    if times[-1] > times[0]:
        ax.set_xlim(times[0], times[-1])
    ax.set_xlabel(literal(labels("Time")))
    title = {"risk": "Adjusted risk", "survival": "Adjusted survival"}[kind]
    if population.has_competing_event:
        title = "Cumulative incidence" if kind == "risk" else "1 - cumulative incidence"
    ax.set_ylabel(literal(labels(title)))
    ax.yaxis.set_major_formatter(_percent)  # as in the tables
    if at_risk:
        ticks = np.array([x for x in ax.get_xticks() if times[0] <= x <= times[-1]])
        counts: Any = sum(numbers_at_risk(one, ticks) for one in populations) / m
        _add_numbers(ax, counts.round().astype(int), keys, labels("At risk"))
    return ax


def _percent(share: float, _position: float | None) -> str:
    return literal(f"{100 * share:.6g}%")


def _add_numbers(
    ax: "Axes", counts: pd.DataFrame, names: list[str], title: str
) -> None:
    def write(text: str, x: float, row: int, shift: float = 0, **look: Any) -> None:
        place = {"xycoords": ax.get_xaxis_transform(), "textcoords": "offset points"}
        look |= {"fontsize": "small", "va": "top", "annotation_clip": False, **place}
        ax.annotate(literal(text), (x, 0), (shift, -40 - 13 * row), **look)

    left = ax.get_xlim()[0]
    gap = -8 - 2.6 * len(f"{counts.max(axis=None):,}")
    write(title, left, 0, gap, ha="right", weight="bold")
    for row, (name, (_, column)) in enumerate(
        zip(names, counts.items(), strict=True), 1
    ):
        write(name, left, row, gap, ha="right", color=COLOURS[(row - 1) % len(COLOURS)])
        for time, number in column.items():
            write(f"{number:,}", time, row, ha="center")


def observed_risks(population: Population, times: Floats) -> pd.DataFrame:
    """Return Kaplan and Meier's risks, or Aalen and Johansen's, by time and level."""
    outcome, weights = population.fit.design.outcome, population.fit.likelihood.weights
    columns = {}
    for value in population.exposure.values:
        if value.rows is None:
            continue
        own, shares = outcome.take(np.flatnonzero(value.rows)), weights[value.rows]
        ended = own.event if own.competing is None else own.event | own.competing
        risk = build_risk_sets(own.stop, ended, own.start)
        at_risk, rows = risk.sum_at_risk(shares), risk.event_rows
        survival = np.cumprod(1 - risk.sum_tied(shares[rows]) / at_risk)
        steps = risk.sum_tied((shares * own.event)[rows]) / at_risk
        curve = np.append(0.0, np.cumsum(steps * np.append(1.0, survival)[:-1]))
        curve = curve[np.searchsorted(risk.times, times, "right")]
        columns[value.label] = np.where(times <= own.stop.max(), curve, np.nan)
    return pd.DataFrame(columns, times)


def numbers_at_risk(population: Population, times: Floats) -> pd.DataFrame:
    """Count the subjects under observation, by time and level, without weights."""
    outcome = population.fit.design.outcome
    start = np.full(len(outcome.stop), -1.0) if outcome.start is None else outcome.start
    moments = outcome.as_observed(times)
    # At the first entry time, count those who enter then.
    moments = np.where(moments == start.min(), np.nextafter(moments, np.inf), moments)
    columns = {
        value.label: np.searchsorted(np.sort(start[value.rows]), moments)
        - np.searchsorted(np.sort(outcome.stop[value.rows]), moments)
        for value in population.exposure.values
        if value.rows is not None
    }
    return pd.DataFrame(columns, times)
