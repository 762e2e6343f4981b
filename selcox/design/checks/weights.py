"""Sampling weights that are probably counts of collapsed rows."""

import re

import numpy as np

from selcox._util.arrays import dense
from selcox._util.labels import quoted
from selcox._util.notes import Notes
from selcox.design.design import Design

_COUNT_NAME = re.compile(r"(?i)n|(.*[\W_])?(counts?|freq(uency)?|fweight)([\W_].*)?")
# Expecting this many pairs of equal rows and finding none is no chance.
_EXPECTED_PAIRS = 3
_MOST_COLUMNS = 30


def check_weights(design: Design, name: str, notes: Notes) -> None:
    """Warn of whole-number weights with a telling name, or on rows that all differ."""
    weights = design.weights
    if weights is None or weights.max() == 1 or (weights != weights.round()).any():
        return
    if _COUNT_NAME.fullmatch(name) or _looks_collapsed(design):
        notes.add(
            "weights_like_counts",
            f"The weights {quoted(name)} look like counts of equal subjects, but "
            "weights= takes each row as one sampled subject, so selection and "
            "standard errors would be wrong.",
            advice="For counts use freq_weights= instead.",
        )


def _looks_collapsed(design: Design) -> bool:
    n, width = design.matrix.shape
    if width > _MOST_COLUMNS:
        return False
    outcome = design.outcome
    columns = [outcome.stop, outcome.event, *dense(design.matrix).T]
    if design.strata is not None:
        columns.append(design.strata.codes)
    # The chance that two rows agree, were the columns unrelated.
    shares = [np.unique(column, return_counts=True)[1] / n for column in columns]
    pairs = n * (n - 1) / 2 * np.prod([share @ share for share in shares])
    return pairs > _EXPECTED_PAIRS and len(np.unique(columns, axis=1).T) == n
