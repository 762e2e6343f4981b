"""Columns that can be coded, but are probably not what the user takes them for."""

import re
from collections import defaultdict
from typing import Any

import numpy as np

from selcox._arrays import Floats
from selcox.errors import DataError
from selcox.formula.column import NUMBER, Column, not_numbers
from selcox.formula.design import Design
from selcox.formula.limits import MAX_DOT_LEVELS, MAX_LEVELS
from selcox.formula.messages import Notes, listing, spelled
from selcox.formula.table import chunks

_MISSING_MARKS = {
    "",
    ".",
    "..",
    "-",
    "--",
    "?",
    "na",
    "n/a",
    "n.a.",
    "nan",
    "null",
    "#n/a",
}
_ROUGH_NUMBER = re.compile(r"\s*[-+\u2212$\u20ac\xa3]?\s*\d[\d.,' \xa0\u202f]*%?\s*")
_DATE = re.compile(
    r"\s*(\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}|\d{1,2}[- ]?[A-Za-z]{3,9}[- ,]*\d{2,4}"
    r"|[A-Za-z]{3,9} \d{1,2}, \d{4})([ T]\d.*)?\s*"
)
_IDENTIFIER = re.compile(
    r"(?i:(.*[\W_])?(id|ids)|(p|pt|pat|patient|subj|usubj|subject|study|record|person)id"
    r"|subject|patient|seqn|rownames|index|unnamed: \d+)|.*[a-z](Id|ID)"
)
# Text with up to this many distinct numbers may well be codes, such as 0, 1, 2, 3+.
_FEW_CODES = 10
# Below this many rows, chance alone gives high correlations and distinct values.
_ENOUGH_ROWS = 30
_LIKE_TIME = 0.95
_LIKE_STATUS = 0.75
# A column that is a fixed multiple of the time on this share of rows is a time too.
_SHARED_TIMES = 0.25


def _leave_out(name: str) -> str:
    return f"Leave it out with '- {spelled(name)}'"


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
    words = [label for label in strays if label.strip().lower() not in _MISSING_MARKS]
    if few and not strays:
        if len(labels) > 2:
            notes.add(
                f"{name!r} holds numbers as text ({listing(labels)}) and is treated as "
                f"a factor, as in R. Write factor({spelled(name)}) to confirm that, or "
                "convert it with pd.to_numeric."
            )
    elif not words or share >= 0.9 or (not few and numeric.mean() >= 0.5):
        raise DataError(
            f"{not_numbers(column, name)} If they are categories, convert the column "
            'with .astype("category").'
        )


def check_factor(name: str, column: Column, by_dot: bool, notes: Notes) -> None:
    """Check the analysed rows of a factor that has no unused levels."""
    labels, count = column.labels, len(column.labels)
    step = max(1, count // MAX_LEVELS)
    texts = [label for label in labels[::step] if isinstance(label, str)]
    if by_dot and _share(_DATE, texts) > 0.5:
        raise date_by_dot(name, listing(texts, 2))
    if column.kind == "text" and step == 1:
        _check_numbers_as_text(name, column, notes)
    elif column.kind == "text" and _share(_ROUGH_NUMBER, texts) > 0.5:
        raise not_numbers(column, name)
    if by_dot and count > min(MAX_DOT_LEVELS, max(_FEW_CODES, len(column.values) / 2)):
        raise DataError(
            f"{name!r} has {count} distinct values, such as {listing(labels, 2)}, and "
            f"looks like free text or an identifier. {_leave_out(name)}, or name it in "
            "the formula if it is a factor."
        )
    if count > MAX_LEVELS:
        raise DataError(
            f"{name} has {count:,} levels, such as {listing(labels, 3)}; the limit is "
            f"{MAX_LEVELS:,}. Merge levels, convert it to numbers, or use strata()."
        )
    check_spelling(name, column, notes)


def check_spelling(name: str, column: Column, notes: Notes) -> None:
    """Warn of levels that are probably one level, or no level at all."""
    alike = defaultdict(list)
    for label in column.labels:
        if isinstance(label, str):
            alike["".join(label.casefold().split())].append(label)
    if twins := [listing(group) for group in alike.values() if len(group) > 1]:
        notes.add(
            f"{name} has levels that differ only by case or spaces: "
            f"{'; '.join(twins[:5])}. They count as different; recode them if not."
        )
    if marks := [v for text in alike if text in _MISSING_MARKS for v in alike[text]]:
        notes.add(
            f"{name} has the level {listing(marks)}, which counts as a category. If "
            "it means missing, replace it with NaN."
        )


def date_by_dot(name: str, example: str) -> DataError:
    """Explain that ``.`` has reached a column of dates."""
    return DataError(
        f"{name!r} holds dates, such as {example}, which cannot be a covariate. "
        f"{_leave_out(name)}, or turn it into a number such as the year."
    )


def _is_identifier(name: str, values: Floats, n_data: int) -> bool:
    if (values != np.round(values)).any():
        return False
    distinct = len(np.unique(values))
    if _IDENTIFIER.fullmatch(name):
        return distinct > max(2 * _FEW_CODES, len(values) / 20)
    return distinct == len(values) and float(np.ptp(values)) < 2 * n_data


def _shares_times(values: Floats, stop: Floats) -> bool:
    pairs = np.unique((stop + 1j * values)[(stop > 0) & (values > 0)])
    ratios = np.sort(pairs.imag / pairs.real)
    if len(ratios) < _ENOUGH_ROWS:
        return False
    span = max(int(_SHARED_TIMES * len(ratios)), _FEW_CODES)
    return bool((ratios[span:] - ratios[:-span] <= 1e-6 * ratios[span:]).any())


def _correlations(matrix: Floats, spread: Floats, targets: list[Any]) -> Floats:
    """Correlate each target (a row of the result) with each column."""
    unit = np.array(targets, dtype=np.float64)
    for target in unit:
        target -= target.mean()
        target /= np.ptp(target) or np.inf
        target /= np.linalg.norm(target) or np.inf
    result = np.empty((len(unit), matrix.shape[1]))
    for run in chunks(*matrix.shape):
        part = matrix[:, run] - matrix[:, run].mean(axis=0)
        part /= spread[run]
        result[:, run] = unit @ part / np.sqrt(np.einsum("ij,ij->j", part, part))
    return result


def check_candidates(
    design: Design, spread: Floats, by_dot: set[str], notes: Notes
) -> None:
    """Warn of identifiers and outcomes among the columns that ``.`` brought in."""
    matrix, outcome = design.matrix, design.outcome
    n = len(matrix)
    if not by_dot or n < _ENOUGH_ROWS:
        return
    status, time = _correlations(matrix, spread, [outcome.event, outcome.stop])
    if outcome.start is not None:
        spans = [outcome.start, outcome.stop - outcome.start]
        entry, length = _correlations(matrix, spread, spans)
        # With age as the time scale, age at entry follows the stop but is baseline.
        time = np.maximum(np.where(entry > time, 0, time), length)
    like_status = np.abs(status) > max(_LIKE_STATUS, 6 / np.sqrt(n + 9))
    look = like_status | (time > 0.5) | (spread >= 2 * _FEW_CODES)
    for term in design.terms:
        j, name = term.columns.start, term.name
        if name not in by_dot or not look[j]:
            continue
        values = matrix[:, j]
        if like_status[j] and len(term.columns) == 1:
            reason = f"is nearly the status (correlation {status[j]:.2f})"
        elif time[j] > _LIKE_TIME or (
            time[j] > 0.5 and _shares_times(values, outcome.stop)
        ):
            reason = f"is nearly the follow-up time (correlation {time[j]:.2f})"
        elif _may_identify(name, values, spread[j], design) and _is_identifier(
            name, values, design.n_data
        ):
            reason = "looks like a row identifier"
        else:
            continue
        notes.add(
            f"{name!r} {reason}, so it is probably no baseline covariate. "
            f"{_leave_out(name)}, or name it in the formula if it is one."
        )


def _may_identify(name: str, values: Floats, spread: float, design: Design) -> bool:
    """Rule out nearly every column without sorting it."""
    dense = len(values) - 1 <= spread < 2 * design.n_data
    return float(values[0]).is_integer() and (
        dense or bool(_IDENTIFIER.fullmatch(name))
    )
