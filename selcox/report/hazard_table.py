"""Arrange hazard ratios as the rows of a table, in text that no format has escaped."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np
import pandas as pd

from selcox._util.labels import Labels
from selcox._util.notes import Note, footnotes
from selcox._util.numbers import format_p, format_ratio, p_clause
from selcox.design.checks.subjects import subjects_known
from selcox.design.design import Design
from selcox.errors import DataWarning
from selcox.estimands.contrasts import Contrast, Counts
from selcox.estimands.effects import COUNTS, Effects
from selcox.estimands.rates import rate_limits
from selcox.render.grid import Grid, Line
from selcox.report.footnotes import (
    adjustment_note,
    doubt_footnotes,
    each_once,
    model_note,
)
from selcox.selection.record import record_of

NOT_ESTIMABLE = "NE"
# The column of the person-time, in every table that `arrange` makes.
PERSON_TIME = 3
_LONGEST_LIFE = 150


@dataclass(frozen=True)
class Style:
    """How numbers and names are written."""

    labels: Labels
    alpha: float
    decimals: int
    #: Units of time in a year, if the table has rates.
    per_year: float | None = None
    #: Whether it has rates in the formula's own unit of time.
    rates: bool = False

    @property
    def has_rates(self) -> bool:
        """Whether the table gives rates."""
        return self.rates or self.per_year is not None

    def rates_of(self, numbers: pd.DataFrame) -> pd.DataFrame:
        """Return the rates and their limits, for each 1,000 of the table's unit."""
        return 1000 * (self.per_year or 1) * rate_limits(numbers, self.alpha)

    @property
    def interval(self) -> str:
        """The heading of the confidence limits."""
        return f"({100 * (1 - self.alpha):g}% CI)"

    def ratio(self, row: pd.Series) -> str:
        """Write "HR (lower, upper)", with more decimals if the three would merge."""
        if np.isnan(row["log_hr"]):
            return NOT_ESTIMABLE
        if row["se"] == 0:
            return self.labels("1 (reference)")
        hr, lower, upper = format_ratio(
            row[["log_hr", "lower", "upper"]], self.decimals
        )
        return f"{hr} ({lower}, {upper})"


def arrange(models: Mapping[str, Effects], style: Style, title: str) -> Grid:
    """Lay out models of the same rows and exposure together, and others in turn."""
    labels, each = style.labels, list(models.values())
    crude = any(effects.numbers["crude_df"].notna().any() for effects in each)
    merged = len(each) > 1 and all(_alike(each[0], other) for other in each[1:])
    modified = not merged and any(_tested(e, "p_interaction") for e in each)
    designs = [effects.fits[0].design for effects in each]
    header = ["Exposure", count_title(designs), "Events", "Person-time"]
    if style.per_year:
        header[PERSON_TIME] = "Person-years"
    counted = range(1, len(header) + style.has_rates)
    if style.has_rates:
        header += ["Rate per 1,000", style.interval]
    if merged:
        header += ["Model", "HR", "p"]
        lines = list(_lines(each[0], _by_model(models, style, crude), style, ()))
    else:
        header += ["Crude HR", "Adjusted HR", "p"] if crude else ["HR", "p"]
        tests = ("p_joint", "p_interaction") if modified else ("p_joint",)
        lines = []
        for name, effects in models.items():
            own = list(
                _lines(effects, _side_by_side(effects, style, crude), style, tests)
            )
            if len(each) > 1 and not _named_by_exposure(name, effects, labels):
                lines.append(Line([name], bold=True))
                own = [Line(line.cells, line.indent + 1) for line in own]
            lines += own
    if modified:
        header.append("p for interaction")
    left = [name in ("Exposure", "Model") for name in header]
    header = [_title(name, style) for name in header]
    for line in lines:
        line.cells.extend([""] * (len(header) - len(line.cells)))
    key = "HR, hazard ratio; CI, confidence interval"
    if any(NOT_ESTIMABLE in line.cells[counted.stop :] for line in lines):
        key += f"; {NOT_ESTIMABLE}, not estimable, as when a level has no events"
    if crude and not merged:
        key += ". The p-values are those of the adjusted HR"
    notes = [f"{key}.", *_notes(models, labels, merged)]
    if style.has_rates:
        weighted = any(design.weights is not None for design in designs)
        unit = "person-years" if style.per_year else "units of person-time"
        notes.append(
            f"Rates are per 1,000 {unit}, and are "
            f"{'weighted but ' if weighted else ''}not adjusted. Their intervals are "
            "exact Poisson intervals, widened where the robust variance is larger."
        )
        notes += footnotes(unit_doubts(designs, style), labels)
    return Grid(title, header, left, lines, notes, tuple(counted))


def unit_doubts(designs: Sequence[Design], style: Style) -> list[Note]:
    """Warn if the named unit of time makes the follow-up longer than a life."""
    if not style.per_year:
        return []
    longest = max(design.outcome.stop.max() - design.origin for design in designs)
    if (years := longest / style.per_year) <= _LONGEST_LIFE:
        return []
    note = Note(
        "implausible_unit",
        f"In the unit that rates= names, follow-up spans {years:,.0f} years, so the "
        "rates are probably wrong.",
        DataWarning,
        advice="Name the unit of the time in the data; dates and durations are read "
        "as days. If the unit is right, check the longest times.",
    )
    return [note]


def _title(name: str, style: Style) -> str:
    if name.endswith("HR"):
        return f"{style.labels(name)}\n{style.interval}"
    return name if name == style.interval else column_title(name, style.labels)


def count_title(designs: Sequence[Design]) -> str:
    """Name what is counted: the subjects, unless only rows are known."""
    return "N" if all(map(subjects_known, designs)) else "Rows"


def column_title(name: str, labels: Labels) -> str:
    """Label a column; our own long titles take two lines."""
    title = labels(name)
    return "\n".join(name.rsplit(" ", 1)) if title == name else title


def _tested(effects: Effects, test: str) -> bool:
    return bool(effects.numbers[test].notna().any())


def _named_by_exposure(name: str, effects: Effects, labels: Labels) -> bool:
    return {labels(contrast.exposure) for contrast in effects.contrasts} == {name}


def _alike(first: Effects, other: Effects) -> bool:
    same = [*COUNTS, "crude_log_hr"]
    return (
        first.contrasts == other.contrasts
        and np.allclose(first.totals, other.totals, equal_nan=True)
        and np.allclose(first.numbers[same], other.numbers[same], equal_nan=True)
    )


def _p(value: float) -> str:
    return "" if np.isnan(value) else format_p(value)


def _counts(
    values: Sequence[float], totals: Sequence[float], style: Style
) -> list[str]:
    rows, events, time = Counts(*values)[:3]
    time, total_time = (x / (style.per_year or 1) for x in (time, totals[2]))
    overall = 1000 * totals[1] / (total_time or 1.0)
    decimals = max(0, 3 - int(np.log10(total_time or 1.0)))
    cells = [f"{rows:,.0f}", f"{events:,.0f}", f"{time:,.{decimals}f}"]
    if style.has_rates:
        rates = style.rates_of(pd.DataFrame([Counts(*values)])).iloc[0]
        # Two digits at least, and as many decimals in every row.
        places = max(1, 1 - int(np.floor(np.log10(overall)))) if overall > 0 else 1
        rate, lower, upper = (f"{x:,.{places}f}" for x in rates)
        cells += [rate, f"({lower}, {upper})"] if time > 0 else ["", ""]
    return [""] * len(cells) if np.isnan(rows) else cells


Cells = list[list[list[str]]]  # By contrast and line, the cells after the counts.


def _side_by_side(effects: Effects, style: Style, crude: bool) -> Cells:
    adjusted = effects.intervals(style.alpha)
    bare = effects.intervals(style.alpha, "crude_")
    fitted = effects.numbers["crude_df"].notna().any()
    cells = []
    for i, row in adjusted.iterrows():
        first = [style.ratio(bare.loc[i]) if fitted else ""] if crude else []
        cells.append([first + _estimate(row, style)])
    return cells


def _estimate(row: pd.Series, style: Style) -> list[str]:
    return [style.ratio(row), _p(row["p"])]


def _by_model(models: Mapping[str, Effects], style: Style, crude: bool) -> Cells:
    tables = [(name, e.intervals(style.alpha)) for name, e in models.items()]
    first = next(iter(models.values()))
    records = [record_of(effects.fits[0]) for effects in models.values()]
    if crude and not any(record and record.method == "crude" for record in records):
        tables.insert(
            0, (style.labels("Crude"), first.intervals(style.alpha, "crude_"))
        )
    return [
        [["", *_estimate(tables[0][1].loc[i], style)]]
        if contrast.is_reference
        else [[name, *_estimate(table.loc[i], style)] for name, table in tables]
        for i, contrast in enumerate(first.contrasts)
    ]


def _lines(
    effects: Effects, cells: Cells, style: Style, tests: Sequence[str]
) -> Iterator[Line]:
    labels, contrasts, numbers = style.labels, effects.contrasts, effects.numbers

    def estimates(i: int, label: str, indent: int) -> Iterator[Line]:
        counts = _counts(numbers.loc[i, COUNTS], effects.totals, style)
        yield Line([label, *counts, *cells[i][0]], indent, bold=not indent)
        yield from (Line(["", *[""] * len(counts), *more]) for more in cells[i][1:])

    for _, run in groupby(range(len(contrasts)), lambda i: contrasts[i].exposure):
        rows = list(run)
        first = contrasts[rows[0]]
        if first.kind == "slope" and not first.within:
            yield from estimates(rows[0], heading(first, labels), 0)
            continue
        uncounted = numbers.loc[rows, "n"].isna().all()
        shown = effects.totals if uncounted else Counts()
        totals = _counts(shown, effects.totals, style)
        own = numbers.loc[rows[0], list(tests)].map(_p)
        if first.within and tests:  # Readers would take it for the interaction's.
            own["p_joint"] = ""
        gap = [""] * (len(cells[rows[0]][0]) - 1)
        yield Line([heading(first, labels), *totals, *gap, *own], bold=True)
        for within, members in groupby(rows, lambda i: contrasts[i].within):
            if first.kind == "slope":
                yield from estimates(next(members), labels.subgroup(within), 1)
                continue
            if within:
                yield Line([labels.subgroup(within)], 1)
            for i in members:
                yield from estimates(
                    i, contrasts[i].level_text(labels), 1 + bool(within)
                )


def heading(contrast: Contrast, labels: Labels) -> str:
    """Name a contrast's exposure, and say so if its hazard ratios are per unit."""
    if contrast.kind in ("slope", "opaque"):
        return f"{labels(contrast.exposure)}, {labels('per unit')}"
    return labels(contrast.exposure)


def _notes(models: Mapping[str, Effects], labels: Labels, merged: bool) -> list[str]:
    several, by_model = len(models) > 1, {}
    for name, effects in models.items():
        adjusted = adjustment_note(effects.fits, labels, name if several else "")
        own = " ".join([adjusted, *_tests(effects, labels, merged)])
        by_model[name] = [
            *([] if (name, own) == ("Crude", "Not adjusted.") else [own]),
            model_note(effects.fits, labels, effects.df),
            *doubt_footnotes(effects, labels),
        ]
    notes = each_once(by_model)
    if not merged and any(_joint_beside_heading(e) for e in models.values()):
        notes.append("A p-value beside a heading is a joint Wald test of no effect.")
    sizes = {name: effects.fits[0].nobs for name, effects in models.items()}
    rows = [effects.fits[0].design.index.unique() for effects in models.values()]
    if len(set(sizes.values())) > 1 or not all(rows[0].equals(other) for other in rows):
        listed = "; ".join(f"{name} {size:,}" for name, size in sizes.items())
        notes.append(f"The models differ in their rows: {listed}.")
    return notes


def _joint_beside_heading(effects: Effects) -> bool:
    plain = [not contrast.within for contrast in effects.contrasts]
    return bool(effects.numbers["p_joint"][plain].notna().any())


def _tests(effects: Effects, labels: Labels, merged: bool) -> list[str]:
    tests = {
        "p_joint": "Joint Wald test of",
        "p_interaction": "Wald test of interaction for",
    }
    sentences = [
        f"{test} {labels(contrast.exposure)}: {p_clause(p)}."
        for column, test in tests.items()
        for contrast, p in zip(effects.contrasts, effects.numbers[column], strict=True)
        if not np.isnan(p) and (merged or contrast.within)
    ]
    return list(dict.fromkeys(sentences))
