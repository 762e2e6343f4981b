"""Recognize follow-up that is split into several rows for each subject."""

from dataclasses import replace

import numpy as np

from selcox._util.notes import Notes
from selcox.design.design import Design
from selcox.design.parts import Outcome

# Fewer rows than this may start where others stop by chance.
_ENOUGH_ROWS = 10


def looks_split(outcome: Outcome) -> bool:
    """Tell rows that continue others from delayed entry with rounded times."""
    if outcome.start is None:
        return False
    start, stop = outcome.start, outcome.stop
    late = start[start > start.min()]
    if len(late) < _ENOUGH_ROWS:
        return False
    if np.count_nonzero(start[1:] == stop[:-1]) > len(late) / 2:
        return True
    # In any order: each late row has one to continue, and most of those go on.
    times, starting = np.unique(late, return_counts=True)
    stop = np.sort(stop)
    stopping = np.searchsorted(stop, times, "right") - np.searchsorted(stop, times)
    return bool((starting <= stopping).all() and len(late) > stopping.sum() / 2)


def subjects_known(design: Design) -> bool:
    """Tell whether the subjects can be counted: not if unlinked rows look split."""
    if design.id or not design.has_entry:
        return True
    subjects, outcome = design.subjects, design.outcome
    whole = replace(outcome.take(subjects.first), stop=outcome.stop[subjects.last])
    return not looks_split(whole)


def check_subjects(design: Design, notes: Notes) -> None:
    """Say what counts as a subject, if rows without an id may continue others."""
    outcome = design.outcome
    if design.id or outcome.start is None:
        return
    if not subjects_known(design):
        harm = "counts and any selection"
        if design.cluster is None:
            harm = f"robust standard errors, {harm}"
        notes.add(
            "subjects_unknown",
            "Rows start where others stop, but each row counts as a subject, so "
            f"{harm} may be wrong.",
            advice="Add id=, with the column that identifies subjects.",
        )
    elif design.subject is not None:
        notes.add(
            "subjects_by_cluster",
            "Rows of a cluster that continue each other with the same values count as "
            "one subject.",
            advice="Add id= to name the subjects.",
            warning=False,
        )
    elif np.isin(outcome.start, outcome.stop).any():
        notes.add(
            "rows_as_subjects",
            "Without id=, each row counts as a subject.",
            warning=False,
        )
