"""The table of absolute risks and restricted means."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from selcox._util.arrays import Floats
from selcox._util.labels import Labels
from selcox._util.notes import Note, footnotes
from selcox._util.numbers import format_p
from selcox.coxph.fitted import Fit
from selcox.coxph.pooling import notes_of
from selcox.estimands.variables import ValueSet
from selcox.render.grid import Grid, Line
from selcox.report.footnotes import adjustment_note, model_note
from selcox.report.hazard_table import NOT_ESTIMABLE

_ESTIMATORS = {
    "standardized": "Risks are the model's predictions, averaged over all subjects.",
    "aipw": "Risks are doubly robust (augmented inverse probability weighting), from "
    "models of the outcome, of censoring and of the exposure.",
}


def arrange_absolute(
    tables: Mapping[str, pd.DataFrame],
    exposure: ValueSet,
    fits: Sequence[Fit],
    df: Floats,
    told: Iterable[Note],
    estimator: str,
    labels: Labels,
    alpha: float,
    title: str,
) -> Grid:
    """Give each time its risks and restricted means; `told` holds their notes."""
    interval = f"({100 * (1 - alpha):g}% CI)"
    header = [labels(exposure.name)]
    header += [f"{labels(x)}\n{interval}" for x in ("Estimate", "Difference", "Ratio")]
    lines = []
    for time in tables["risks"].index.unique("time"):
        when = labels.level("Time", float(time))
        if labels("Time") != "Time" and when == Labels(None).level("Time", float(time)):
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
                cells = [_cell(tables[names[0]].loc[row], scale, places), "", "", ""]
                if value is exposure.values[exposure.reference]:
                    cells[1] = labels("Reference")
                else:
                    difference = tables[names[1]].loc[row]
                    cells[1] = _cell(difference, scale, places)
                    cells[2] = (
                        _cell(tables["ratios"].loc[row], 1, 2) if names[2:] else ""
                    )
                    cells[3] = (
                        "" if np.isnan(difference["p"]) else format_p(difference["p"])
                    )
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
    notes = [
        f"{key}. The p-values are those of the differences.",
        f"{_ESTIMATORS[estimator]} {meaning}",
        adjustment_note(fits, labels, ""),
        model_note(fits, labels, df, counts=False),
        *footnotes([*told, *notes_of(fits)], labels),
    ]
    return Grid(title, [*header, labels("p")], [True, *[False] * 4], lines, notes)


def _cell(row: pd.Series, scale: float, decimals: int) -> str:
    numbers = scale * row[["estimate", "lower", "upper"]].to_numpy(float)
    if np.isnan(numbers).any():
        return NOT_ESTIMABLE
    estimate, lower, upper = (f"{x:z,.{decimals}f}" for x in numbers)
    return f"{estimate} ({lower}, {upper})"
