"""Columns that can be coded, but are probably not what the user takes them for."""

import re

import numpy as np
import pandas as pd

from selcox._util.arrays import dense
from selcox._util.labels import quoted
from selcox._util.limits import MAX_DOT_LEVELS, MAX_LEVELS
from selcox._util.notes import Notes
from selcox._util.text import listing, spelled
from selcox.data.column import NUMBER, Column, not_numbers
from selcox.data.spelling import MISSING_MARKS, check_spelling
from selcox.data.table import Table
from selcox.design.advice import leave_out, leave_out_or_confirm
from selcox.design.design import Design
from selcox.design.plan import Plan
from selcox.errors import DataError

_ROUGH_NUMBER = re.compile(r"\s*[-+\u2212$\u20ac\xa3]?\s*\d[\d.,' \xa0\u202f]*%?\s*")
_DATE = re.compile(
    r"\s*(\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}|\d{1,2}[- ]?[A-Za-z]{3,9}[- ,]*\d{2,4}"
    r"|[A-Za-z]{3,9} \d{1,2}, \d{4})([ T]\d.*)?\s*"
)
# Text with up to this many distinct numbers may well be codes, such as 0, 1, 2, 3+.
_FEW_CODES = 10
_COUNT_NAME = re.compile(r"(?i)n|(.*[\W_])?(counts?|freq(uency)?|fweight)([\W_].*)?")
# Expecting this many pairs of equal rows and finding none is no chance.
_EXPECTED_PAIRS = 3
_MOST_COLUMNS = 30


def _share(pattern: re.Pattern[str], texts: list[str]) -> float:
    return sum(bool(pattern.fullmatch(text)) for text in texts) / max(len(texts), 1)


def _check_numbers_as_text(name: str, column: Column, notes: Notes) -> None:
    labels = column.labels
    numeric = np.array(
        [bool(_ROUGH_NUMBER.fullmatch(v) or NUMBER.fullmatch(v)) for v in labels]
    )
    if not numeric.any():
        return
    strays = [label for label in labels if not NUMBER.fullmatch(label)]
    share = numeric[column.values].mean()
    whole = all(label.strip().isdigit() for label in np.array(labels, object)[numeric])
    few = numeric.sum() <= _FEW_CODES and whole
    words = [label for label in strays if label.strip().lower() not in MISSING_MARKS]
    if few and not strays:
        if len(labels) > 2:
            notes.add(
                "numbers_as_text",
                f"{quoted(name)} holds numbers as text ({listing(labels)}) and is "
                "treated as a factor, as in R.",
                advice=f"Write factor({spelled(name)}) to confirm that, or convert it "
                "with pd.to_numeric.",
                warning=False,
            )
    elif not words or share >= 0.9 or (not few and numeric.mean() >= 0.5):
        raise DataError(
            f"{not_numbers(column, name)} If they are categories, convert the column "
            'with .astype("category").'
        )


def check_factor(name: str, column: Column, plan: Plan) -> None:
    """Check the analysed rows of a factor that has no unused levels."""
    labels, count = column.labels, len(column.labels)
    by_dot, notes = name in plan.by_dot, plan.notes
    step = max(1, count // MAX_LEVELS)
    texts = [label for label in labels[::step] if isinstance(label, str)]
    if by_dot and _share(_DATE, texts) > 0.5:
        raise date_by_dot(name, plan)
    if column.kind == "text" and step == 1:
        _check_numbers_as_text(name, column, notes)
    elif column.kind == "text" and _share(_ROUGH_NUMBER, texts) > 0.5:
        raise not_numbers(column, name)
    elif texts and count - len(texts) > max(_FEW_CODES, len(texts)) and step == 1:
        raise DataError(
            f"{name!r} has {count - len(texts)} levels that are numbers beside "
            f"{listing(texts, 3)}, as when Stata or SPSS labels only some values. For "
            'numbers use pd.to_numeric(column.astype(object), errors="coerce"), which '
            "makes the labelled ones missing; for categories, give every level a label."
        )
    if by_dot and count > min(MAX_DOT_LEVELS, max(_FEW_CODES, len(column.values) / 2)):
        raise DataError(
            f"{name!r} has {count} distinct values, and "
            f"looks like free text or an identifier. "
            f"{leave_out_or_confirm(plan, name)} if it is a factor."
        )
    if count > MAX_LEVELS:
        raise DataError(
            f"{name} has {count:,} levels; the limit is "
            f"{MAX_LEVELS:,}. Merge levels, convert it to numbers, or use strata()."
        )
    check_spelling(name, column, notes)


def date_by_dot(name: str, plan: Plan) -> DataError:
    """Explain that ``.`` has reached a column of dates."""
    return DataError(
        f"{name!r} holds dates, which cannot be a covariate. "
        f"{leave_out(plan, name)}, or turn it into a number such as the year."
    )


def check_shift(table: Table, notes: Notes) -> None:
    """Refuse if pandas seems to have taken a file's first column for the index."""
    index = table.index
    if index is None or index.names != [None] or index.equals(pd.RangeIndex(table.n)):
        return
    last = next(reversed(table.positions))
    if not last.startswith("Unnamed: ") and pd.isna(table.raw(last)).all():
        notes.refuse(
            f"The last column, {quoted(last)}, is empty and the rows have labels.",
            advice="If the file's rows end in a separator, every column has moved to "
            "the wrong name: read it with index_col=False. If not, drop that column.",
        )


def check_weights(design: Design, name: str, notes: Notes) -> None:
    """Refuse whole-number weights with a telling name, or on rows that all differ."""
    weights = design.weights
    if weights is None or weights.max() == 1 or (weights != weights.round()).any():
        return
    if _COUNT_NAME.fullmatch(name) or _looks_collapsed(design):
        notes.refuse(
            f"The weights {quoted(name)} look like counts of equal subjects, but "
            "weights= takes each row as one sampled subject.",
            "For counts use freq_weights= instead. For sampling weights, divide them "
            "by their sum.",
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
