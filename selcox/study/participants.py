"""A report's section on who was analysed."""

from selcox.design.flow import count_losses
from selcox.formula.expr.scope import caller_context
from selcox.render.document import Heading, Paragraph
from selcox.render.table import Exportable
from selcox.report.study_tables import arrange_flow
from selcox.report.study_text import follow_up_sentence
from selcox.selection.exposure_sample import exposure_changes
from selcox.selection.record import record_of
from selcox.study.context import Context
from selcox.study.draft import Draft
from selcox.table_one import describe_subjects

# With more candidates than this, Table 1 shows only the adjustment terms.
_MOST_DESCRIBED = 100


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
