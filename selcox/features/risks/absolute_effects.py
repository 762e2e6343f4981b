"""What `absolute_effects` returns: the table of risks and restricted means."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from selcox._util.arrays import Floats
from selcox._util.labels import LabelMap, Labels
from selcox._util.notes import Note, collecting, footnotes, muted, told_once
from selcox._util.storage import Rows, Shareable
from selcox._util.text import format_p, printable
from selcox.coxph.fitted import Fit
from selcox.coxph.pooling import notes_of
from selcox.coxph.results import CoxPHResults
from selcox.features.footnotes import adjustment_note, model_note
from selcox.features.risks.curves import draw_curves
from selcox.features.risks.flexible import FLEXIBLE, population_for
from selcox.features.risks.intervals import (
    absolute_tables,
    check_estimator,
    plotted_times,
)
from selcox.features.risks.population import Population
from selcox.features.style import NOT_ESTIMABLE
from selcox.features.variables import At, ValueSet
from selcox.render.grid import Grid, Line
from selcox.render.summary import Summary
from selcox.render.table import Exportable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TABLES = (
    "risks",
    "differences",
    "ratios",
    "restricted_means",
    "restricted_mean_differences",
)
_ESTIMATORS = {
    "standardized": "Risks are the model's predictions, averaged over all subjects.",
    "aipw": "Risks are doubly robust (augmented inverse probability weighting), from "
    "models of the outcome, of censoring and of the exposure.",
}


class AbsoluteEffects(Shareable, Exportable):
    """What ``absolute_effects`` returns. Print it, export it, or read its tables.

    Each table is indexed by time and level, and has ``estimate, se, lower, upper``.
    Contrasts are against the reference level, and also have ``p``. A pickle holds
    no rows of the data, and so refuses `plot`.

    Attributes
    ----------
    risks, differences, ratios : DataFrame
        With `competing`, of cumulative incidences.
    restricted_means, restricted_mean_differences : DataFrame
        The area above the risk curve: the restricted mean survival time, or with
        `competing` the time less the mean time lost to the event.
    """

    _results: Any = Rows(
        "The curves need the rows of the data, which a pickle of this table leaves "
        "out. Call absolute_effects on the results again."
    )

    def __init__(
        self,
        results: Sequence[CoxPHResults],
        times: Any,
        *,
        exposure: str | None,
        at: At,
        estimator: str | None,
        alpha: float,
        labels: LabelMap,
        title: str,
    ) -> None:
        self._results, self._labels = tuple(results), labels
        estimator = check_estimator(estimator)
        self._request = exposure, at, estimator, alpha
        fits = [result._fit for result in results]
        with collecting() as told, told_once():
            populations, tables, df = absolute_tables(fits, times, *self._request)
        population = min(populations, key=lambda one: one.horizon)
        self.risks, self.differences = tables["risks"], tables["differences"]
        self.ratios, self.restricted_means = (
            tables["ratios"],
            tables["restricted_means"],
        )
        self.restricted_mean_differences = tables["restricted_mean_differences"]
        self._until = min(self.risks.index[-1][0], population.horizon)
        words = (
            _method(population, estimator),
            Labels(labels),
            alpha,
            printable(str(title)),
        )
        super().__init__(
            arrange_absolute(tables, population.exposure, fits, df, told, *words)
        )

    def summary(self) -> Summary:
        """Return the five tables, with their standard errors, for printing."""
        summary = Summary(self._grid.title or "Absolute effects")
        for name in _TABLES:
            table = getattr(self, name).reset_index()
            table["time"] = table["time"].map("{:g}".format)
            title = name.replace("_", " ").capitalize()
            if "p" in table:
                table["p"] = table["p"].map(format_p)
            summary.add_df(table.astype({"level": str}), index=False, title=title)
        for note in self.notes[1:]:
            summary.add_text(note)
        return summary

    def plot(
        self,
        kind: str = "risk",
        *,
        at_risk: bool = True,
        unadjusted: bool = False,
        labels: LabelMap = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw the curves up to the last time, with pointwise bands.

        Parameters
        ----------
        kind : {"risk", "survival"}
        at_risk : bool
            Print the numbers at risk underneath.
        unadjusted : bool
            Add each level's Kaplan-Meier curve; with `competing`, Aalen and Johansen's.
        labels : mapping, optional
            By default those of the table.
        ax : matplotlib Axes, optional
        """
        fits = [result._fit for result in self._results]
        with muted():  # The table has given every warning.
            population = population_for(fits[0], *self._request[:3])
            times = plotted_times(population, self._until)
            populations, tables, _ = absolute_tables(fits, times, *self._request)
        names = Labels(self._labels if labels is None else labels)
        return draw_curves(
            populations, tables["risks"], kind, at_risk, unadjusted, names, ax
        )


def _method(population: Population, estimator: str) -> str:
    """Say how the risks were estimated."""
    if estimator != FLEXIBLE:
        return _ESTIMATORS[estimator]
    if population.levels is not None:
        freedom = "gives each level its own baseline hazard"
    elif periods := population.fit.design.periods:
        freedom = f"has a hazard ratio for each of {len(periods.cuts) + 1} periods"
    else:
        freedom = "has a constant hazard ratio, as the data allow no other"
    return f"{_ESTIMATORS['standardized']} For them the model {freedom}."


def arrange_absolute(
    tables: Mapping[str, pd.DataFrame],
    exposure: ValueSet,
    fits: Sequence[Fit],
    df: Floats,
    told: Iterable[Note],
    method: str,
    labels: Labels,
    alpha: float,
    title: str,
) -> Grid:
    """Give each time its risks and restricted means; `told` holds their notes."""
    interval = f"({100 * (1 - alpha):g}% CI)"
    header = [labels(exposure.name)]
    header += [f"{labels(x)}\n{interval}" for x in ("Estimate", "Difference", "Ratio")]
    columns = ["estimate", "lower", "upper", "p"]
    numbers = {
        name: dict(zip(x.index, x.reindex(columns=columns).to_numpy(), strict=True))
        for name, x in tables.items()
    }
    lines, unnamed = [], Labels()
    for time in tables["risks"].index.unique("time"):
        when = labels.level("Time", float(time))
        if labels("Time") != "Time" and when == unnamed.level("Time", float(time)):
            when += f" ({labels('Time')})"
        decimals = max(0, 3 - int(np.floor(np.log10(time or 1.0))))
        parts = [
            (
                f"{labels('Risk (%) at')} {when}",
                ["risks", "differences", "ratios"],
                100,
                1,
            ),
            (
                f"{labels('Restricted mean to')} {when}",
                ["restricted_means", "restricted_mean_differences"],
                1,
                decimals,
            ),
        ]
        for heading, names, scale, places in parts:
            lines.append(Line([heading, "", "", "", ""], bold=True))
            for value in exposure.values:
                row = time, value.label
                cells = [_cell(numbers[names[0]][row], scale, places), "", "", ""]
                if value is exposure.values[exposure.reference]:
                    cells[1] = labels("Reference")
                else:
                    difference = numbers[names[1]][row]
                    cells[1] = _cell(difference, scale, places)
                    cells[2] = _cell(numbers["ratios"][row], 1, 2) if names[2:] else ""
                    cells[3] = "" if np.isnan(p := difference[3]) else format_p(p)
                lines.append(
                    Line([labels.level(exposure.name, value.label), *cells], 1)
                )
    key = "CI, confidence interval"
    if any(NOT_ESTIMABLE in line.cells for line in lines):
        key += f"; {NOT_ESTIMABLE}, not estimable"
    meaning = "The restricted mean is the mean survival time up to that time."
    if fits[0].design.outcome.competing is not None:
        meaning = (
            "Risks are cumulative incidences, allowing for the competing event. The "
            "restricted mean is that time minus the mean time lost to the event."
        )
    if fits[0].ties == "grouped":
        meaning += (
            " An event counts from the visit at which it was seen, so risks between "
            "visits are too low, and restricted means too long."
        )
    notes = [
        f"{key}. The p-values are those of the differences.",
        f"{method} {meaning}",
        adjustment_note(fits, labels, ""),
        model_note(fits, labels, df, counts=False),
        *footnotes([*told, *notes_of(fits)], labels),
    ]
    return Grid(title, [*header, labels("p")], [True, *[False] * 4], lines, notes)


def _cell(row: Floats, scale: float, decimals: int) -> str:
    numbers = scale * row[:3]
    if np.isnan(numbers).any():
        return NOT_ESTIMABLE
    estimate, lower, upper = (f"{x:z,.{decimals}f}" for x in numbers)
    return f"{estimate} ({lower}, {upper})"
