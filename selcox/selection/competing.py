"""What the competing event's results say of a selection that served the first event."""

from collections.abc import Sequence

from selcox._util.notes import Note
from selcox.design.design import Design
from selcox.errors import ValidityWarning
from selcox.selection.methods import METHODS
from selcox.selection.record import Record


def carried_over(notes: Sequence[Note], event: str) -> list[Note]:
    """Keep the notes of the selection, and say whose figures and steps they give."""
    heading = f"From the analysis of {event}: "
    return [
        note if note.kind == "method" else note.under(heading)
        for note in notes
        if note.of_selection
    ]


def few_competing_events(design: Design, record: Record) -> list[Note]:
    """Warn if no lasso, or one with too few events, has looked for its predictors."""
    method, events = METHODS[record.method], int(design.outcome.event.sum())
    if not record.steps or not method.valid or not record.for_other_event:
        return []
    candidates = [term for term in record.lines if term not in record.kept]
    if set(candidates).issubset(record.selected):
        return []
    if "outcome" not in record.steps:
        problem = f"method={record.method!r} fits no lasso for this event"
    elif events < method.events_per_candidate * len(candidates):
        problem = (
            f"There are {events:,} of these events for {len(candidates):,} candidates"
        )
    else:
        return []
    note = Note(
        "few_competing_events",
        f"{problem}, so confounders of its hazard ratio may have been left out.",
        ValidityWarning,
        advice="Use method='guarded'.",
    )
    return [note]
