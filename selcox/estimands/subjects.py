"""Which rows belong to one subject."""

from dataclasses import replace

import numpy as np

from selcox._util.arrays import Ints
from selcox.design.checks.subjects import looks_split
from selcox.design.design import Design


def first_rows(design: Design) -> tuple[Ints, bool]:
    """Return the first row of each row's subject, and whether subjects are known.

    They are not if rows seem to continue each other, but no cluster identifies them.
    """
    outcome, subject = design.outcome, design.subject_or_cluster
    first = np.arange(len(outcome.stop))
    if outcome.start is None:
        return first, True
    if subject is not None:
        order = np.lexsort([outcome.start, subject])
        later = np.diff(subject[order]) == 0
        if (outcome.start[order][1:] >= outcome.stop[order][:-1])[later].all():
            return order[np.append(True, ~later)][subject], True
    whole = design.whole_rows
    last = np.append(whole[1:], len(first)) - 1
    uncut = replace(outcome.take(whole), stop=outcome.stop[last])
    first = whole[np.searchsorted(whole, first, "right") - 1]
    return first, not (design.has_entry and looks_split(uncut))


def is_split(design: Design) -> bool:
    """Tell whether the data hold several rows for a subject."""
    first, known = first_rows(design)
    return not known or len(np.unique(first)) < len(design.whole_rows)
