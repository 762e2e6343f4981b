"""Recognize follow-up that is split into several rows for each subject."""

import re
from dataclasses import replace
from itertools import islice

import numpy as np
import pandas as pd

from selcox._util.arrays import Ints
from selcox._util.labels import quoted
from selcox._util.notes import Notes
from selcox.design.design import Design
from selcox.design.parts import Outcome
from selcox.design.plan import Plan

# Fewer rows than this may start where others stop by chance.
_ENOUGH_ROWS = 10
# The number of an imputed data set in Stata, mice, SPSS and SAS.
_IMPUTATION = re.compile(r"(?i)_mi_m|_mj|\.imp|_?imputation_")
_MOST_COLUMNS = 500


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


def _check_status_rows(design: Design, notes: Notes) -> None:
    """Refuse a subject's final status that a merge has put on all their rows."""
    codes, event = design.subjects.codes, design.outcome.event
    rows, events = np.bincount(codes), np.bincount(codes, event)
    several = (rows > 1) & (events > 0)
    # Recurrent events leave most subjects a last row without one.
    spared = np.sum((rows > 1) & (events == 0))
    if several.sum() >= _ENOUGH_ROWS and spared and (events == rows)[several].all():
        notes.refuse(
            f"The status ({design.outcome.coding}) is the same in all rows of each "
            f"subject, so {several.sum():,} subjects would have the event repeatedly.",
            "If it is their final status, make it 0 in all but their last row.",
        )


def check_copies(design: Design, plan: Plan, rows: Ints) -> None:
    """Refuse stacked copies of the subjects, as imputed data sets are saved."""
    outcome, table = design.outcome, plan.table
    names = list(filter(_IMPUTATION.fullmatch, table.positions))
    if not names and 2 * len(np.unique(outcome.stop)) > len(rows):
        return
    endings = np.unique(outcome.stop + 1j * outcome.event, return_inverse=True)[1]
    counts = np.bincount(endings)
    if design.cluster is None and len(counts) > _ENOUGH_ROWS and counts.min() > 1:
        copied = np.gcd.reduce(counts) > 1
        names += list(islice(table.positions, _MOST_COLUMNS)) if copied else []
    for name in dict.fromkeys(names):
        codes = pd.factorize(np.asarray(table.raw(name))[rows], use_na_sentinel=False)[
            0
        ]
        number = codes.max() + 1
        cells = np.unique(endings * number + codes, return_counts=True)[1]
        alike = len(cells) == number * len(counts)
        if number > 1 and (alike or _IMPUTATION.fullmatch(name)):
            plan.notes.refuse(
                f"{quoted(name)} seems to number {number:,} copies of the subjects.",
                "If they are imputed data sets, analyse each but the incomplete one, "
                "and give the results to selcox.pool.",
                name,
            )
            return


def check_subjects(design: Design, plan: Plan) -> None:
    """Say what counts as a subject, if rows without an id may continue others."""
    outcome, notes = design.outcome, plan.notes
    if design.subjects.split:
        _check_status_rows(design, notes)
    if design.id or outcome.start is None:
        return
    if not subjects_known(design):
        words = "Rows start where others stop, but each row would count as a subject."
        advice = "Add id=, with the column that identifies subjects."
        if plan.selects:
            notes.refuse(
                words, f"{advice} If each row is one, add id=range(len(data))."
            )
        else:  # As in R. Only recurrent events would make the standard errors wrong.
            notes.add(
                "subjects_unknown",
                words.replace("would count", "counts"),
                advice=advice,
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
