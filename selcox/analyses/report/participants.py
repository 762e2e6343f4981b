"""A report's section on who was analysed: the flow, the follow-up and Table 1."""

from functools import partial

import numpy as np

from selcox._util.arrays import Bools
from selcox._util.text import count
from selcox.analyses.report.context import Context
from selcox.analyses.report.draft import Draft
from selcox.analyses.report.flow import (
    arrange_flow,
    flow_boxes,
    flow_notes,
    flow_sentences,
)
from selcox.analyses.table_one import describe_subjects
from selcox.features.variables import Variables
from selcox.render.diagram import draw_flow
from selcox.render.document import Heading
from selcox.render.table import Exportable
from selcox.selection.exposure_sample import exposure_changes
from selcox.selection.record import record_of

# With more candidates than this, Table 1 shows only the adjustment terms.
_MOST_DESCRIBED = 100
# A factor gets so many lines at most; the last one holds its rarest levels.
_MOST_LEVELS = 12


def write_participants(study: Context, draft: Draft) -> None:
    """Give the median follow-up, the flow diagram and Table 1."""
    draft.write(Heading("Participants", 2))
    if not study.followed:
        reason = "The rows do not say which subject they belong to. Give id=."
        if study.case_control:
            reason = "Matched cases and controls have no follow-up, and no rates."
        draft.leave_out("follow_up", reason)
    with draft.part("flow", "flow diagram"):
        names = {"Event": study.event, "Competing event": study.competing_event}
        labels = study.labels.with_defaults(
            {key: x[0].upper() + x[1:] for key, x in names.items() if x}
        )
        boxes = flow_boxes(study.losses, study.design, _groups(study), labels)
        legend = " ".join(flow_notes(study.losses, study.design))
        caption = "From the data to the analysis"
        draft.figure("flow", partial(draw_flow, *boxes), caption, legend)
    write_table_one(study, draft)
    draft.say(*flow_sentences(study.losses, study.design, draft.cite("flow")))
    if where := draft.cite("baseline"):
        draft.say(f"{where.strip(' ()')} gives the characteristics of the subjects.")
    if study.followed:
        draft.say(follow_up_sentence(study))


def _groups(study: Context) -> dict[str, Bools]:
    """Return the rows of the first exposure's levels, if each subject has one level."""
    each = [Variables(fit, None) for fit in study.fits]
    group = each[0].exposures()[0]
    if (found := each[0].levels(group)) is None:
        return {}
    codes = each[0].own_values(group)
    imputed = any(not np.array_equal(x.own_values(group), codes) for x in each[1:])
    if imputed or study.design.subjects.changes(codes):
        return {}
    return {
        study.labels.subgroup(((found.name, value.label),)): value.rows
        for value in found.values
        if value.rows is not None
    }


def write_flow(study: Context, draft: Draft) -> None:
    """Give the counts of the flow diagram, and the gaps of each variable."""
    flow = arrange_flow(study.losses, study.design, study.ends, study.labels)
    draft.table("flow", Exportable(flow), "Exclusions, missing values and outcomes")


def write_table_one(study: Context, draft: Draft) -> None:
    """Describe the subjects, from the analysis's own design unless that was imputed."""
    analyses, result, terms, notes = study.analyses, study.result, None, []
    if (record := record_of(study.fits[0])) and len(record.lines) > _MOST_DESCRIBED:
        terms = [term.name for term in study.design.terms][:_MOST_DESCRIBED]
        notes.append(
            f"Of the many candidates, only up to {_MOST_DESCRIBED} that the final "
            "model adjusts for are shown."
        )
    caption = f"Characteristics of the subjects, by {study.exposures[0].axis}"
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
            most_levels=_MOST_LEVELS,
        )
        if table.estimates.empty:
            draft.leave_out("baseline", "The formula has no covariates to describe.")
        else:
            draft.table("baseline", table, caption, notes)


def median_follow_up(study: Context) -> tuple[str, str, str, str] | None:
    """Write the quartiles of follow-up, and their unit: years, unless under one."""
    values, labels, rates = study.ends.quartiles, study.labels, study.wishes.rates
    if np.isnan(values[1]):
        return None
    unit = f" ({labels('Time')})" if labels("Time") != "Time" else " time units"
    if isinstance(rates, str):
        unit = f" {rates.lower()}"
    if study.per_year and values[1] >= study.per_year:
        values, unit = values / study.per_year, " years"
    places = max(0, 2 - int(np.floor(np.log10(values[1])))) if values[1] > 0 else 0
    lower, median, upper = (
        "not reached" if np.isnan(x) else f"{x:,.{places}f}" for x in values
    )
    return lower, median, upper, unit


def follow_up_sentence(study: Context) -> str:
    """Give the median follow-up and its quartiles."""
    if (quartiles := median_follow_up(study)) is None:
        return (
            "The reverse Kaplan-Meier method gives no median follow-up, as too few "
            "subjects were censored."
        )
    lower, median, upper, unit = quartiles
    sentence = (
        f"Median follow-up, by the reverse Kaplan-Meier method, was {median}{unit} "
        f"(lower quartile {lower}, upper quartile {upper})."
    )
    if gaps := study.ends.with_gaps:
        sentence += (
            f" The follow-up of {count(gaps, 'subject')} had gaps, which count in this "
            "median but not in the person-time."
        )
    return sentence
