"""The layout of a paper's Table 1."""

import numpy as np

from selcox._util.arrays import Floats
from selcox._util.labels import Labels
from selcox._util.notes import footnotes
from selcox._util.text import count
from selcox.design.checks.subjects import subjects_known
from selcox.design.design import Design
from selcox.estimands.characteristics import Characteristic, Characteristics
from selcox.render.grid import Grid, Line
from selcox.report.footnotes import missing_rows

_KINDS = {
    "mean": "mean (SD)",
    "median": "median (IQR)",
    "flag": "n (%)",
    "levels": "n (%)",
}


def arrange_characteristics(
    table: Characteristics,
    design: Design,
    labels: Labels,
    decimals: int | None,
    title: str,
) -> Grid:
    """Give each variable a line, and each of its levels one."""
    groups = [labels("Overall")]
    groups += [labels.within(((table.exposure, level),)) for level in table.levels]
    header = [
        f"{name}\n(N = {size:,})"
        for name, size in zip(groups, table.sizes, strict=True)
    ]
    gaps = any(variable.missing for variable in table.variables)
    header = [labels("Characteristic"), *header, labels("SMD")]
    if gaps:
        header.append(labels("Missing"))
    lines = []
    for variable in table.variables:
        name = f"{labels(variable.name)}, {labels(_KINDS[variable.kind])}"
        last = ["" if np.isnan(variable.smd) else f"{variable.smd:.2f}"]
        if gaps:
            last.append(f"{variable.missing:,}")
        if variable.kind != "levels":
            lines.append(
                Line([name, *_cells(variable, variable.rows[None], decimals), *last])
            )
            continue
        lines.append(Line([name, *[""] * len(groups), *last]))
        for level, values in variable.rows.items():
            cells = [*_cells(variable, values, decimals), *[""] * len(last)]
            lines.append(Line([labels.level(variable.name, level), *cells], 1))
    left = [True, *[False] * (len(header) - 1)]
    numeric = tuple(range(len(header) - 1, len(header))) if gaps else ()
    return Grid(title, header, left, lines, _notes(table, design, labels), numeric)


def _cells(variable: Characteristic, values: Floats, decimals: int | None) -> list[str]:
    if variable.kind in ("flag", "levels"):
        return [f"{n:,.0f} ({share:.1f})" for n, share in values]
    if decimals is None and variable.kind == "median" and variable.whole:
        decimals = 0 if np.ptp(values[0]) >= 4 or not (values % 1).any() else 1
    if decimals is None:  # enough for two digits of the spread, and at least one
        spread = values[0, 1] if variable.kind == "mean" else np.ptp(values[0])
        decimals = max(1, 1 - int(np.floor(np.log10(spread)))) if spread > 0 else 1
    # A year reads badly with a separator.
    mark = "," if np.nanmax(np.abs(values)) >= 10_000 else ""
    texts = [
        ["-" if np.isnan(x) else f"{x:z{mark}.{decimals}f}" for x in row]
        for row in values
    ]
    return [f"{first} ({' to '.join(rest)})" for first, *rest in texts]


def _notes(table: Characteristics, design: Design, labels: Labels) -> list[str]:
    kinds = {variable.kind for variable in table.variables}
    key = {"median": "IQR, interquartile range", "mean": "SD, standard deviation"}
    words = [text for kind, text in key.items() if kind in kinds]
    words.append("SMD, absolute standardized difference")
    if len(table.levels) > 2:
        words[-1] += ", averaged over the pairs of groups"
    notes = [f"{'; '.join(words)}."]
    if design.weights is not None:
        notes.append("All figures but the counts are weighted.")
    if table.with_gaps:
        notes.append(
            "The subjects are those of the imputed analysis. Each variable is "
            "described by its observed values, of which the percentages are taken."
        )
    if ungrouped := table.sizes[0] - sum(table.sizes[1:]):
        notes.append(
            f"The exposure is missing for {count(ungrouped, 'subject')}, counted in "
            "the first column alone."
        )
    if design.n_missing:
        notes.append(
            f"Left out for missing values: {missing_rows(design)}. A row may "
            "lack several variables."
        )
    if not subjects_known(design):
        notes.append("Each row is an interval of follow-up, and counts as a subject.")
    elif design.subjects.split:
        notes.append("Each subject is described by their first row.")
    return notes + footnotes(design.notes, labels)
