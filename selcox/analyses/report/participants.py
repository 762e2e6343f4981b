"""A report's section on who was analysed: the flow of rows, and Table 1."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from selcox._util.arrays import Ints
from selcox._util.labels import Labels
from selcox._util.notes import muted
from selcox._util.text import count, enumeration
from selcox.analyses.report.context import Context
from selcox.analyses.report.draft import Draft
from selcox.analyses.report.follow_up import FollowUp, is_case_control
from selcox.analyses.table_one import describe_subjects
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
from selcox.formula.expr.scope import caller_context
from selcox.render.document import Heading, Paragraph
from selcox.render.grid import Grid, Line
from selcox.render.table import Exportable
from selcox.selection.exposure_sample import exposure_changes
from selcox.selection.record import record_of

# With more candidates than this, Table 1 shows only the adjustment terms.
_MOST_DESCRIBED = 100
_MOST_NAMED = 12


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


def write_flow(study: Context, draft: Draft) -> None:
    """Give the flow of rows, and the median follow-up."""
    analyses, labels = study.analyses, study.labels
    draft.write(Heading("Participants"))
    options, context = analyses.request.options, caller_context()
    losses = count_losses(analyses.formula, analyses.analysed, options, context)
    flow = Exportable(arrange_flow(losses, study.design, study.ends, labels))
    draft.table("flow", flow, "From the data to the analysis", kind="Box")
    if study.followed:
        unit = study.wishes.rates, study.per_year
        draft.write(Paragraph(follow_up_sentence(study.ends, *unit, labels)))
        return
    reason = "The rows do not say which subject they belong to. Give id=."
    if study.case_control:
        reason = "Matched cases and controls have no follow-up, and no rates."
    draft.leave_out("follow_up", "the median follow-up", reason)


def write_table_one(study: Context, draft: Draft) -> None:
    """Describe the subjects, from the analysis's own design unless that was imputed."""
    analyses, result, terms, notes = study.analyses, study.result, None, []
    if (record := record_of(study.fits[0])) and len(record.lines) > _MOST_DESCRIBED:
        terms = [term.name for term in study.design.terms][:_MOST_DESCRIBED]
        notes.append(
            f"Of the many candidates, only up to {_MOST_DESCRIBED} that the final "
            "model adjusts for are shown."
        )
    caption = f"Characteristics of the subjects, by {study.exposures[0].label}"
    if exposure_changes(study.design):
        caption += " at the start of follow-up"
    source = result._source
    with draft.part("baseline", "Table 1", prefix=None, asked=True):
        table = describe_subjects(
            analyses.request,
            analyses.formula,
            analyses.data,
            study.wishes.median,
            study.labels,
            design=source and source[0],
            terms=terms,
        )
        draft.table("baseline", table, caption, notes)


def follow_up_sentence(
    ends: FollowUp, rates: Any, per_year: float | None, labels: Labels
) -> str:
    """Give the median follow-up and its quartiles; in years, unless it is under one."""
    values = ends.quartiles
    if np.isnan(values[1]):
        return (
            "The reverse Kaplan-Meier method gives no median follow-up, as too few "
            "subjects were censored."
        )
    unit = f" ({labels('Time')})" if labels("Time") != "Time" else ""
    if isinstance(rates, str):
        unit = f" {rates.lower()}"
    if per_year and values[1] >= per_year:
        values, unit = values / per_year, " years"
    places = max(0, 2 - int(np.floor(np.log10(values[1])))) if values[1] > 0 else 0
    lower, median, upper = (
        "not reached" if np.isnan(x) else f"{x:,.{places}f}" for x in values
    )
    sentence = (
        f"Median follow-up, by the reverse Kaplan-Meier method, was {median}{unit} "
        f"(lower quartile {lower}, upper quartile {upper})."
    )
    if ends.with_gaps:
        sentence += (
            f" The follow-up of {count(ends.with_gaps, 'subject')} had gaps, which "
            "count in this median but not in the person-time."
        )
    return sentence


def arrange_flow(
    losses: Losses, design: Design, ends: FollowUp, labels: Labels
) -> Grid:
    """Go from the table's rows to those analysed, and on to how follow-up ended."""
    unit = "Subjects" if design.freq_weights and not design.subjects.split else "Rows"
    analysed = len(design.whole_rows)
    rows = [(0, f"{unit} in the data", losses.rows)]
    reasons = {
        "Left out: outside the subset": losses.outside,
        "Left out: a sampling weight of 0": losses.weightless,
        "Left out: a missing value": losses.incomplete,
    }
    rows += [(1, reason, number) for reason, number in reasons.items() if number]
    rows += _by_variable(losses.missing, labels)
    rows.append((0, f"{unit} analysed", analysed))
    split = bool(design.id) and losses.subjects < losses.rows
    if len(design.subjects) < analysed or split:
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
    notes = []
    if len(losses.missing) > 1 or len(imputed) > 1:
        notes.append("A row that lacks several variables is counted under each.")
    if losses.events:
        events = count(losses.events, "event")
        notes.append(f"The rows left out for a missing value held {events}.")
    if split and analysed < losses.rows:
        notes.append(_lost_subjects(losses, design))
    if not subjects_known(design):
        notes.append("Each row is an interval of follow-up, and counts as a subject.")
    if design.freq_weights and design.subjects.split:
        notes.append("Each row is counted as often as its frequency weight says.")
    if design.weights is not None:
        notes.append("The counts are not weighted.")
    lines = [
        Line([labels(text), f"{number:,}"], indent, bold=not indent)
        for indent, text, number in rows
    ]
    return Grid("", [labels("Stage"), labels("N")], [True, False], lines, notes, (1,))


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
            "Without an event": len(design.subjects) - ends.with_event,
            "Events in all": int(design.outcome.event.sum()),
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
