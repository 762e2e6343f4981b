"""Recognize follow-up that is split into several rows for each subject."""

import numpy as np

from selcox._util.notes import Notes
from selcox.design.design import Design, Outcome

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


def check_subjects(design: Design, notes: Notes) -> None:
    """Say that rows count as subjects, if some may continue others."""
    outcome = design.outcome
    if design.cluster is not None or outcome.start is None:
        return
    if looks_split(outcome):
        notes.add(
            "Rows start where others stop, but each row counts as a subject, so "
            "robust standard errors and any selection may be wrong. Add cluster(id), "
            "with the column that identifies subjects."
        )
    elif np.isin(outcome.start, outcome.stop).any():
        notes.add("Without cluster(), each row counts as a subject.", warning=False)
