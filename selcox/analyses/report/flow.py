"""The flow from the rows of a table to those analysed, as a table and as boxes."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from selcox._util.arrays import Bools, Ints
from selcox._util.labels import Labels
from selcox._util.notes import muted
from selcox._util.text import count, enumeration
from selcox.analyses.report.follow_up import (
    FollowUp,
    describe_follow_up,
    is_case_control,
)
from selcox.data.table import Table
from selcox.design.assemble import find_gaps
from selcox.design.build import read_formula
from selcox.design.checks.subjects import subjects_known
from selcox.design.design import Design
from selcox.design.encoder import cross_groups
from selcox.design.grouping import identifiers
from selcox.design.options import DesignOptions
from selcox.design.plan import Plan
from selcox.design.rows import wanted_rows
from selcox.render.diagram import Box
from selcox.render.grid import Grid, Line

# A diagram has room for so many groups, side by side.
_MOST_GROUPS = 4
_MOST_NAMED = 12
_SHORTER = {
    "Follow-up ended with the event": "Event",
    "Follow-up ended with a competing event": "Competing event",
}


@dataclass(frozen=True)
class Losses:
    """Counts of rows; with `freq_weights`, of the subjects that they stand for.

    Attributes
    ----------
    rows : int
        In the table.
    outside, weightless, incomplete : int
        Left out by `subset`, then for a weight of 0, then for a missing value.
    events : int
        Those of the incomplete rows.
    missing : dict
        The incomplete rows that lack each variable, the most first.
    subjects, subjects_outside, subjects_weightless : int
        The values of `id`, or else of the cluster; and those of which `subset`, and
        then the weights, leave no row.
    shortened : int
        The subjects of whom those two leave only some rows.
    """

    rows: int
    outside: int
    weightless: int
    incomplete: int
    events: int
    missing: dict[str, int]
    subjects: int
    subjects_outside: int
    subjects_weightless: int
    shortened: int


def count_losses(
    formula: str, data: Any, options: DesignOptions, context: Mapping[str, Any]
) -> Losses:
    """Count the rows that each rule leaves out of the table that was analysed."""
    options = replace(options, missing="drop")
    with np.errstate(all="ignore"), muted():  # The design has given every warning.
        plan = read_formula(formula, Table.from_data(data), options, context)
        gaps, wanted = find_gaps(plan)[1], wanted_rows(plan)
        events = gaps.events_lost
        plan.weights = []
        stages = np.ones(plan.table.n, bool), wanted_rows(plan), wanted
    rows, inside, weighted = (int(stage.sum()) for stage in stages)
    codes = _subject_codes(plan)
    *subjects, cut = (
        len(np.unique(codes[x & (codes >= 0)])) for x in (*stages, ~wanted)
    )
    return Losses(
        rows=rows,
        outside=rows - inside,
        weightless=inside - weighted,
        incomplete=int(gaps.lost.sum()),
        events=events,
        missing=dict(sorted(gaps.counts.items(), key=lambda x: (-x[1], x[0]))),
        subjects=subjects[0],
        subjects_outside=subjects[0] - subjects[1],
        subjects_weightless=subjects[1] - subjects[2],
        shortened=subjects[2] + cut - subjects[0],
    )


def _subject_codes(plan: Plan) -> Ints:
    """Return each row's subject, or -1 if the row does not say."""
    columns = identifiers(plan.id or plan.cluster, plan.table)
    if not columns:
        return np.arange(plan.table.n)
    codes = np.full(plan.table.n, -1)
    known = np.flatnonzero(~np.any([x.missing for x in columns], axis=0))
    codes[known] = cross_groups([x.take(known) for x in columns]).values
    return codes


def arrange_flow(
    losses: Losses, design: Design, ends: FollowUp, labels: Labels
) -> Grid:
    """Go from the table's rows to those analysed, and on to how follow-up ended."""
    unit = f"{_counted(design)}s".capitalize()
    analysed = len(design.whole_rows)
    rows = [(0, f"{unit} in the data", losses.rows)]
    rows += [(1, f"Left out: {reason}", n) for reason, n in _reasons(losses).items()]
    rows += _by_variable(losses.missing, labels)
    rows.append((0, f"{unit} analysed", analysed))
    if _several_rows(losses, design):
        rows.append((0, "Subjects analysed", len(design.subjects)))
    if design.cluster is not None:
        clusters = len(np.unique(design.cluster.codes))
        if clusters < len(design.subjects):
            rows.append((1, f"Clusters of {labels(design.cluster.name)}", clusters))
    imputed = design.imputation.missing if design.imputation else {}
    if design.imputation and imputed:
        rows.append((1, "With an imputed value", design.imputation.incomplete))
        rows += _by_variable(imputed, labels)
    rows += [(1, text, number) for text, number in _endings(design, ends).items()]
    notes = flow_notes(losses, design)
    if len(losses.missing) > 1 or len(imputed) > 1:
        notes.insert(0, "A row that lacks several variables is counted under each.")
    lines = [
        Line([labels(text), f"{number:,}"], indent, bold=not indent)
        for indent, text, number in rows
    ]
    return Grid("", [labels("Stage"), labels("N")], [True, False], lines, notes, (1,))


def flow_boxes(
    losses: Losses, design: Design, groups: Mapping[str, Bools], labels: Labels
) -> tuple[Box, Box, Box, list[Box]]:
    """Return the arguments of `draw_flow`; `groups` holds the rows of each level."""

    def counted(text: str, number: int) -> str:
        return f"{labels(text)} (n = {number:,})"

    def endings(ends: FollowUp) -> list[str]:
        each = _endings(design, ends).items()
        return [counted(_SHORTER.get(text, text), number) for text, number in each]

    several = _several_rows(losses, design)
    unit = f"{_unit(losses, design)}s".capitalize()
    start = [counted(f"{_counted(design).capitalize()}s in the data", losses.rows)]
    kept = [counted(f"{unit} analysed", len(design.whole_rows))]
    lost = []
    if reasons := _reasons(losses):
        lost = [counted("Left out", sum(reasons.values()))]
        lost += [counted(text.capitalize(), n) for text, n in reasons.items()]
        if len(losses.missing) == 1:
            ((_, text, number),) = _by_variable(losses.missing, labels)
            lost[-1] = counted(text, number)
    if several:
        kept.append(counted("Subjects analysed", len(design.subjects)))
    if design.imputation and design.imputation.missing:
        kept.append(counted("With an imputed value", design.imputation.incomplete))
    if not 0 < len(groups) <= _MOST_GROUPS:
        ends = [[labels("Outcome of follow-up"), *endings(describe_follow_up(design))]]
        return start, lost, kept, list(ends)
    bare = design.take_terms(())
    parts = {name: bare.take_rows(np.flatnonzero(x)) for name, x in groups.items()}
    ends = [
        [counted(name, len(part.subjects)), *endings(describe_follow_up(part))]
        for name, part in parts.items()
    ]
    return start, lost, kept, list(ends)


def flow_sentences(losses: Losses, design: Design, where: str) -> Iterator[str]:
    """Say who was left out, and who was analysed."""
    unit, reasons = _unit(losses, design), _reasons(losses)
    if reasons:
        each = [
            f"{n:,} {'' if 'subset' in x else 'with '}{x}" for x, n in reasons.items()
        ]
        yield (
            f"Of {count(losses.rows, _counted(design))} in the data, we left out "
            f"{enumeration(each)}."
        )
    analysed = count(len(design.whole_rows), unit)
    if unit == "row" and subjects_known(design):
        analysed += f" of {count(len(design.subjects), 'subject')}"
    if design.imputation and design.imputation.missing:
        analysed += f", and imputed values in {design.imputation.incomplete:,}"
    yield f"We analysed {analysed}{where}."


def _counted(design: Design) -> str:
    """Name what the data hold. A row that is left out may repeat another's subject."""
    return "subject" if design.freq_weights and not design.subjects.split else "row"


def _unit(losses: Losses, design: Design) -> str:
    by_row = _several_rows(losses, design) or not subjects_known(design)
    return "row" if by_row else "subject"


def _reasons(losses: Losses) -> dict[str, int]:
    reasons = {
        "outside the subset": losses.outside,
        "a sampling weight of 0": losses.weightless,
        "a missing value": losses.incomplete,
    }
    return {reason: number for reason, number in reasons.items() if number}


def _several_rows(losses: Losses, design: Design) -> bool:
    """Tell whether any subject has several rows, in the data or in the analysis."""
    split = bool(design.id) and losses.subjects < losses.rows
    return split or len(design.subjects) < len(design.whole_rows)


def flow_notes(losses: Losses, design: Design) -> list[str]:
    """Say what the counts mean, and what was lost with the rows."""
    notes = []
    if losses.events:
        events = count(losses.events, "event")
        notes.append(f"The rows left out for a missing value held {events}.")
    if design.id and max(losses.subjects, len(design.whole_rows)) < losses.rows:
        notes.append(_lost_subjects(losses, design))
    if not subjects_known(design):
        notes.append("Each row is an interval of follow-up, and counts as a subject.")
    if design.freq_weights and design.subjects.split:
        notes.append("Each row is counted as often as its frequency weight says.")
    if design.weights is not None:
        notes.append("The counts are not weighted.")
    return notes


def _lost_subjects(losses: Losses, design: Design) -> str:
    wholly, partly = design.subjects_missing
    ways = {
        "had no row inside the subset": losses.subjects_outside,
        "had only weights of 0": losses.subjects_weightless,
        "lost all their rows to missing values": wholly,
        "lost some of their rows to the subset or to weights of 0": losses.shortened,
        "lost some of their rows to missing values": partly,
    }
    lost = enumeration([f"{number:,} {way}" for way, number in ways.items() if number])
    subjects = f"The data held {count(losses.subjects, 'subject')}"
    return f"{subjects}, of whom {lost}." if lost else f"{subjects}."


def _endings(design: Design, ends: FollowUp) -> dict[str, int]:
    if is_case_control(design):
        return {"Cases": ends.event, "Controls": ends.censored + ends.competing}
    if design.recurrent:
        return {
            "With one or more events": ends.with_event,
            "Without an event": (
                ends.event + ends.competing + ends.censored - ends.with_event
            ),
            "Events in all": ends.events,
        }
    endings = {"Follow-up ended with the event": ends.event}
    if design.outcome.competing is not None:
        endings["Follow-up ended with a competing event"] = ends.competing
    return endings | {"Censored": ends.censored}


def _by_variable(
    missing: dict[str, int], labels: Labels
) -> Iterator[tuple[int, str, int]]:
    ranked = sorted(missing.items(), key=lambda item: -item[1])
    for name, number in ranked[:_MOST_NAMED]:
        yield 2, f"Lacking {labels.term(name)}", number
    if rest := ranked[_MOST_NAMED:]:
        yield 2, f"Gaps in {len(rest):,} other variables", sum(n for _, n in rest)
