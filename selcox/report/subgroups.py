"""The table and the forest plot of a subgroup analysis."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import groupby

import numpy as np
import pandas as pd

from selcox._util.labels import Labels
from selcox._util.numbers import format_p
from selcox._util.text import enumeration
from selcox.estimands.effects import Effects
from selcox.render.grid import Grid, Line
from selcox.report.footnotes import (
    adjustment_note,
    doubt_footnotes,
    each_once,
    model_note,
)
from selcox.report.hazard_table import NOT_ESTIMABLE, Style, column_title, count_title
from selcox.report.plots.forest import Entry, Forest, compared, entry_of
from selcox.selection.record import record_of, subgroups_differ

#: By variable, the model of its interaction, or why it could not be fitted.
Models = Mapping[str, Effects | str]


def arrange_subgroups(
    overall: Effects, models: Models, style: Style, title: str
) -> tuple[Grid, Forest]:
    """Give the whole sample's line, then each variable's heading and levels."""
    labels = style.labels
    contrasts = [c for c in overall.contrasts if not c.is_reference]
    first, several = contrasts[0], len(contrasts) > 1
    counted = [labels(f"Events/{count_title([overall.fits[0].design])}")]
    if first.kind == "levels" and not several:
        sides = [
            labels.level(first.exposure, x) for x in (first.reference, first.level)
        ]
        counted = [f"{labels(first.exposure)}: {side}\n{counted[0]}" for side in sides]
    blank = ("",) * len(counted)
    rows = list(_estimates(overall, style, several))
    for name, model in models.items():
        heading, test, own = labels(name), NOT_ESTIMABLE, []
        if not isinstance(model, str):
            if not np.isnan(p := model.numbers["p_interaction"].iloc[0]):
                test = format_p(p)
            heading = _heading(name, model, labels)
            own = list(_estimates(model, style, several))
        rows += [(0, Entry(heading, further=(*blank, test))), *own]
    lines = [
        Line([e.label, *e.further[:-1], e.text, e.further[-1]], indent, not indent)
        for indent, e in rows
    ]
    ratio, test = (
        f"{labels('HR')}\n{style.interval}",
        column_title("p for interaction", labels),
    )
    header = [labels("Subgroup"), *counted, ratio, test]
    left = [True, *[False] * (len(header) - 1)]
    grid = Grid(title, header, left, lines, _notes(overall, models, style, lines))
    axis = labels("Hazard ratio")
    axis += f", {labels(first.exposure) if several else compared(first, labels)}"
    titles = tuple(
        x.removeprefix(f"{labels(first.exposure)}: ") for x in (*counted, test)
    )
    entries = [replace(entry, indent=indent) for indent, entry in rows]
    return grid, Forest(entries, ratio.replace("\n", " "), axis, title, titles)


def _heading(name: str, model: Effects, labels: Labels) -> str:
    """Name a variable; "age > 60" is headed "age", as its subgroups give the cut."""
    ((variable, _),) = within = model.contrasts[0].within or ((name, None),)
    worded = labels.for_levels(within)(variable)
    return labels(name) if worded == variable or labels(name) != name else worded


def _estimates(
    effects: Effects, style: Style, several: bool
) -> Iterator[tuple[int, Entry]]:
    """Yield each subgroup's line; with `several` levels, a line for each below it."""
    labels, contrasts = style.labels, effects.contrasts
    table = effects.intervals(style.alpha)
    counts = [
        "" if np.isnan(n) else f"{events:,.0f}/{n:,.0f}"
        for n, events in effects.numbers[["n", "events"]].to_numpy()
    ]
    for within, run in groupby(range(len(contrasts)), lambda i: contrasts[i].within):
        indent, label = 0, labels("Overall")
        if within:
            indent, label = 1, labels.for_levels(within).level(*within[0])
        rows = sorted(run, key=lambda i: not contrasts[i].is_reference)
        if not several:
            entry = entry_of(label, table.loc[rows[-1]], style)
            yield indent, replace(entry, further=(*(counts[i] for i in rows), ""))
            continue
        yield indent, Entry(label, further=("", ""))
        for i in sorted(rows):
            level = labels.within(((contrasts[i].exposure, contrasts[i].level),))
            entry = entry_of(level, table.loc[i], style)
            yield indent + 1, replace(entry, further=(counts[i], ""))


def _notes(
    overall: Effects, models: Models, style: Style, lines: list[Line]
) -> list[str]:
    labels, key = style.labels, "HR, hazard ratio; CI, confidence interval"
    if any(NOT_ESTIMABLE in line.cells[1:] for line in lines):
        key += f"; {NOT_ESTIMABLE}, not estimable"
    fitted = {
        n: m
        for n, m in {"Overall": overall, **models}.items()
        if isinstance(m, Effects)
    }
    record, own = record_of(overall.fits[0]), "its interaction"
    if record is not None and record.steps:
        own += " and its own choice of covariates"
    if subgroups_differ(overall.fits[0]):
        own += (
            ". Its subgroups have their own baseline hazards, and the covariates' "
            "effects may differ between them"
        )
    notes = [
        f"{key}. Each variable has a model of its own, with {own}. "
        "The p-values are not corrected for multiple tests.",
        f"{labels('Overall')}: {adjustment_note(overall.fits, labels, '')}",
        model_note(
            overall.fits, labels, np.concatenate([m.df for m in fitted.values()])
        ),
    ]
    fewer = []
    for name, model in models.items():
        if isinstance(model, str):
            # The error's advice is about a formula that the user did not write.
            notes.append(
                f"{labels(name)}: its model could not be fitted. "
                f"{model.partition('. ')[0].removesuffix('.')}."
            )
            continue
        if model.fits[0].nobs != overall.fits[0].nobs:
            fewer.append(f"{labels(name)} ({model.fits[0].nobs:,})")
    if fewer:
        notes.append(f"Missing values leave fewer rows for {enumeration(fewer)}.")
    return notes + each_once(
        {labels(name): doubt_footnotes(m, labels) for name, m in fitted.items()}
    )


def stack_subgroups(overall: Effects, models: Models, alpha: float) -> pd.DataFrame:
    """Return the numbers, indexed by variable, subgroup and level of the exposure."""
    frames = []
    for name, model in {"Overall": overall, **models}.items():
        if not isinstance(model, str):
            frame = model.frame(alpha).drop(columns="p_joint", errors="ignore")
            subgroups = [
                str(c.within[0][1]) if c.within else "" for c in model.contrasts
            ]
            keys = [
                [name] * len(frame),
                subgroups,
                frame.index.get_level_values("level"),
            ]
            frames.append(
                frame.set_axis(
                    pd.MultiIndex.from_arrays(
                        keys, names=["variable", "subgroup", "level"]
                    )
                )
            )
    table = pd.concat(frames)
    return table if "p_interaction" in table else table.assign(p_interaction=np.nan)
