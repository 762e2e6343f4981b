"""Choose the rows to analyse."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from selcox._util.arrays import Bools, Ints
from selcox._util.labels import fill, quoted
from selcox._util.limits import MAX_MAGNITUDE
from selcox._util.notes import Note, detail
from selcox._util.text import listing, show
from selcox.data.column import vector
from selcox.design.advice import leave_out
from selcox.design.imputed import imputation_of
from selcox.design.plan import Plan
from selcox.design.response import Variable, read_events
from selcox.errors import DataError, DataWarning

# Losing more than this share of the rows to missing values earns a warning.
_NOTABLE_LOSS = 0.1
# So does losing this share of the events from subjects who keep their other rows.
_NOTABLE_EVENT_LOSS = 0.05
# A column is missing by outcome if one outcome keeps at most this part of the share of
# rows that the other keeps, where an equal share would be at least so many rows.
_LOPSIDED, _ENOUGH_ROWS = 0.25, 10
_MASK = (
    'subset must be a boolean mask with one value per row, such as data["age"] > 50.'
)


def wanted_rows(plan: Plan) -> Bools:
    """Mark the rows that are in `subset` and do not have weight zero."""
    subset, wanted = plan.options.subset, np.ones(plan.table.n, dtype=bool)
    if (
        isinstance(subset, str)
        and re.search("[<>=%]", subset)
        and not plan.table.find(subset)
    ):
        raise DataError(f"{_MASK} A condition in quotes is not evaluated.")
    for mask in plan.argument("subset", subset):
        if mask.column.kind != "logical":
            raise DataError(_MASK)
        wanted = mask.column.values == 1
    for variable in plan.weights:
        weights = vector(variable.column, variable.name)
        if (bad := wanted & ((weights < 0) | (weights > MAX_MAGNITUDE))).any():
            raise DataError(
                f"The weights {variable.name!r} are negative or infinite in "
                f"{bad.sum()} rows, such as {show(weights[bad][0])}. Correct them; a "
                "weight of 0 leaves a row out."
            )
        wanted = wanted & (weights != 0)
    if not wanted.any():
        cause = (
            "subset and weights leave none" if plan.table.n else "the data are empty"
        )
        raise DataError(f"There are no rows to analyse: {cause}.")
    return wanted


def lopsided(sizes: Any, gaps: Any) -> bool:
    """Tell whether the gaps of the rows with and without the event differ widely."""
    if not len(sizes) or not all(sizes):
        return False
    kept = 1 - np.divide(gaps, sizes)
    expected = kept.max() * sizes[kept.argmin()]
    return bool(kept.min() <= _LOPSIDED * kept.max() and expected >= _ENOUGH_ROWS)


def loses_events(gone: int, events: int, share: float) -> bool:
    """Tell whether dropping a share of the rows takes events out of proportion."""
    return gone > max(_NOTABLE_EVENT_LOSS, 2 * share) * events and gone > 2


class Gaps:
    """The missing values among the wanted rows.

    Attributes
    ----------
    empty : set of str
        Columns that only ``.`` brought in and that have no value at all.
    lost : bool array
        The rows that have any.
    counts : Counter
        The gaps of each other variable that has any.
    by_outcome : dict
        By variable that nearly only cases or only others have, how many lack it.
    """

    def __init__(self, plan: Plan, wanted: Bools) -> None:
        self._plan = plan
        self._wanted = wanted
        self._n = int(wanted.sum())
        self.lost = np.zeros(len(wanted), dtype=bool)
        self.counts: Counter[str] = Counter()
        self.by_outcome: dict[str, str] = {}
        self.empty: set[str] = set()

    @cached_property
    def _outcomes(self) -> dict[str, Bools]:
        """The wanted rows with and without the event, if the status can be read."""
        parts = self._plan.response
        with suppress(DataError, KeyError):  # A bad status is reported later.
            events, _ = read_events(parts, self._plan.notes)
            known = self._wanted & ~parts["status"].column.missing
            return {
                "rows with an event": known & events,
                "censored rows": known & ~events,
            }
        return {}

    @property
    def events_lost(self) -> int:
        """The events of the rows that have a missing value."""
        return int(np.sum(self.lost & self._outcomes.get("rows with an event", False)))

    def _compare_outcomes(self, name: str, missing: Bools) -> None:
        sizes = [np.count_nonzero(rows) for rows in self._outcomes.values()]
        gaps = [np.count_nonzero(rows & missing) for rows in self._outcomes.values()]
        if lopsided(sizes, gaps):
            shares = zip(gaps, sizes, self._outcomes, strict=True)
            counts = " and ".join(f"{k} of {m} {what}" for k, m, what in shares)
            self.by_outcome[name] = f"is missing in {counts}"

    def _is_covariate(self, name: str) -> bool:
        plan = self._plan
        in_terms = any(name in term for term in plan.terms)
        return in_terms and plan.exposure.isdisjoint(plan.variables((name,)))

    def _remedy(self, name: str) -> str:
        """Say how to fill a variable's gaps, if imputation can."""
        plan, table = self._plan, self._plan.table
        read = plan.variables((name,))
        if not table.positions.keys() >= set(read):
            return "To impute them, make it a column of the data"
        if not any(table.column(x).missing[self.lost].any() for x in read):
            return "Correct the expression that gives them"
        if table.learned is not None or imputation_of(table):
            return "Name it in the imputation's formula or by=, fill them in"
        if plan.selects:
            return "Leave out missing= to impute them"
        return "Impute them" if plan.array_width else "Impute them with impute()"

    def _advice(self, name: str) -> str:
        """Say what to do about a variable's gaps, which depends on its part."""
        plan = self._plan
        if any(part.name == name for part in plan.response.values()):
            return (
                f"{name!r} is part of the response, which every row needs: a censored "
                "row's time is that of its last contact."
            )
        if any(part.name == name for part in plan.weights):
            return "If they are outside a subsample, give those rows a weight of 0."
        if not self._is_covariate(name):
            in_terms = any(name in term for term in plan.terms)
            remedy = self._remedy(name) if in_terms else "Fill them in"
            return f"The model cannot do without {name!r}. {remedy}."
        if name in plan.table.positions:
            dtype = plan.table.raw(name).dtype
            if isinstance(dtype, pd.SparseDtype) and pd.isna(dtype.fill_value):
                return (
                    f"The values that the sparse column {name!r} does not store are "
                    "NaN. If they mean 0, call fillna(0) on such columns."
                )
        # The time of a later event, such as a relapse, is missing for most.
        if name in self.by_outcome or self.counts[name] > self._n / 2:
            reason = "If it is recorded after baseline, it is no covariate."
            return f"{reason} {leave_out(plan, name)}."
        how = leave_out(plan, name)
        without = f"Or do without {name!r}: {how[0].lower()}{how[1:]}"
        return f"{self._remedy(name)}. {without}."

    def _add(self, name: str, missing: Bools) -> None:
        missing = missing & self._wanted
        count = int(missing.sum())
        if count == self._n and name in self._plan.by_dot:
            self.empty.add(name)
        elif count:
            self.lost |= missing
            self.counts[name] = count
            # With fewer gaps, no outcome can have lost enough rows.
            if count >= _ENOUGH_ROWS * (1 - _LOPSIDED):
                self._compare_outcomes(name, missing)

    def scan(self, plain: Sequence[str], others: Sequence[Variable]) -> None:
        """Look through plain numeric columns and evaluated variables."""
        table = self._plan.table
        plain = [
            name
            for name in plain
            if name not in table.compressed or np.isnan(table.entries(name)[1]).any()
        ]
        for run, block in table.blocks(plain):
            missing = np.isnan(block)
            if missing.any():
                for j in np.flatnonzero(missing.any(axis=0)):
                    self._add(plain[run.start + j], missing[:, j])
        for variable in others:
            self._add(variable.name, variable.column.missing)

    def subjects_lost(self, subject: Ints) -> tuple[int, int]:
        """Count those who lose all their rows, and some; warn if events go with them.

        `subject` holds a code for each of the data's rows, or -1.
        """
        lost, kept = (
            subject[rows & (subject >= 0)]
            for rows in (self.lost, self._wanted & ~self.lost)
        )
        partly = self.lost & np.isin(subject, kept)
        count = len(np.unique(subject[partly]))
        if (events := self._outcomes.get("rows with an event")) is not None:
            gone, share = (events & partly).sum(), partly.sum() / self._n
            if loses_events(gone, events.sum(), share):
                name = max(sorted(self.counts), key=self.counts.__getitem__)
                self._plan.notes.add(
                    "follow_up_cut_short",
                    f"Missing values, most in {quoted(name)}, cut short the follow-up "
                    f"of {count:,} subjects. That drops {gone:,} of the "
                    f"{events.sum():,} events but only {share:.0%} of the rows, so "
                    "rates and hazard ratios may be wrong.",
                    advice=f"{self._advice(name)}",
                )
        return len(np.unique(lost)) - count, count

    def complete_rows(self, missing: str | None) -> tuple[Ints, int]:
        """Return the positions of the complete rows, and how many are not."""
        lost = int(self.lost.sum())
        ranked = sorted(self.counts.items(), key=lambda item: (-item[1], item[0]))
        worst = ", ".join(f"{quoted(name)} ({count})" for name, count in ranked[:5])
        words = f"{lost} of {self._n} rows have missing values, most in {worst}."
        found = fill(words, str)
        if lost and missing == "raise":
            raise DataError(
                f"{found} Pass missing='drop' to analyse the complete rows."
            )
        rows = self._wanted & ~self.lost
        if lost == self._n:
            advice = self._advice(ranked[0][0])
            raise DataError(f"No complete rows are left: {found} {advice}")
        for name in sorted(self.by_outcome)[:5]:
            note = Note(
                "missing_by_outcome",
                f"{quoted(name)} {self.by_outcome[name]}. Dropping those rows selects "
                "on the outcome, so the hazard ratios would be wrong.",
                DataWarning,
                self._advice(name),
            )
            if not (rows & self._outcomes["rows with an event"]).any():
                raise DataError(f"No events are left: {note.text}")
            if missing is None:
                self._plan.notes.refuse(note.words, note.advice, name)
            self._plan.notes.extend([note])
        if lost > _NOTABLE_LOSS * self._n:
            # By default only those rows go that no imputation could keep.
            note = Note(
                "rows_dropped",
                f"{words} Those rows ({lost / self._n:.0%}) are dropped.",
                None if missing is None else DataWarning,
                "" if self.by_outcome else self._advice(ranked[0][0]),
                (f"{lost} rows",),
            )
            self._plan.notes.extend([note])
        if self.empty:
            words = (
                f"Left out, as every value is missing: {listing(sorted(self.empty))}."
            )
            self._plan.notes.extend([detail("empty_columns", words)])
        return np.flatnonzero(rows), lost
