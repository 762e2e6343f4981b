"""Which row of a table of exposures belongs to each row of the data."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from selcox._util.arrays import Ints
from selcox._util.notes import Note, detail, tell
from selcox._util.text import count
from selcox.data.column import plain_label
from selcox.data.table import Table
from selcox.errors import DataError

# Identifiers stand at one end of a table, and have more values than a genotype.
_AT_EACH_END, _LEAST_VALUES, _LOOKED_AT = 5, 20, 500
_GIVE_INDEX = "Give both a column of the subjects' identifiers, under one name."


class Match(NamedTuple):
    """Each data row's position among the exposures, or -1; and any key columns."""

    order: Ints
    own: str | None = None
    in_data: str | None = None


class _Key(NamedTuple):
    """A column or an index that may hold identifiers, as comparable text."""

    name: str
    values: pd.Series
    is_index: bool

    @property
    def column(self) -> str | None:
        return None if self.is_index else self.name

    @property
    def called(self) -> str:
        return "the index" if self.is_index else repr(self.name)


def match_rows(table: Table, data: Table) -> Match:
    """Pair the rows by identifiers or by the index; refuse if those disagree."""
    by_index = _by_index(table, data)
    pairs = list(_shared_keys(table, data, by_index))
    for own, other in pairs:
        if own.name and own.name.casefold() == other.name.casefold():
            return _by_key(own, other)
    labelled = _is_labelled(table) and _is_labelled(data)
    for own, other in () if labelled and by_index is not None else pairs:
        if by_index is None:
            return _by_key(own, other)
        if np.array_equal(by_index, _positions(own, other)):
            return Match(_with_absent(by_index), own.column, other.column)
        raise DataError(
            f"In exposures, {own.called} has the values of the data's {other.called}, "
            "but in other rows. If both identify the subjects, give them one name. If "
            "not, pass the exposures as a matrix in the order of the data."
        )
    if by_index is None:
        raise _mismatch(table, data)
    return Match(_with_absent(by_index))


def _is_labelled(table: Table) -> bool:
    return not table.row_labels.equals(pd.RangeIndex(table.n))


def _by_index(table: Table, data: Table) -> Ints | None:
    own, wanted = table.index, data.index
    if own is None or wanted is None or own.equals(wanted):
        return np.arange(data.n) if table.n == data.n else None
    # Rows that were renumbered after filtering would be paired with the wrong ones.
    renumbered = not _is_labelled(table) and not _is_labelled(data)
    if renumbered or not own.is_unique or own.nlevels != wanted.nlevels:
        return None
    found = own.get_indexer(wanted)
    # Repeated labels that leave some rows unused are no sign of a match.
    if (found >= 0).all() and (wanted.is_unique or table.n != data.n):
        return found
    # An index that counts from 1 must not pass for one that counts from 0.
    least = table.n / 2 if _is_labelled(data) else table.n - 1
    partly = _is_labelled(table) and wanted.is_unique and (found >= 0).sum() > least
    return found if partly else None


def _keys(table: Table, distinct: float) -> Iterator[_Key]:
    """Yield what has whole numbers or text, with such a share of distinct values."""
    names = list(table.positions)
    named = [name for name in names if name.lower().endswith("id")][:_AT_EACH_END]
    ends = dict.fromkeys([*named, *names[:_AT_EACH_END], *names[-_AT_EACH_END:]])
    columns = [(name, pd.Series(table.raw(name)), False) for name in ends]
    if _is_labelled(table) and (index := table.row_labels).nlevels == 1:
        columns.insert(0, (str(index.name or ""), pd.Series(index), True))
    for name, values, is_index in columns:
        some = values.iloc[:: table.n // _LOOKED_AT + 1].dropna()
        if some.dtype.kind == "f" and (some.to_numpy(float) % 1).any():
            continue
        if some.astype(str).nunique() >= max(_LEAST_VALUES, distinct * len(some)):
            texts = values.astype(object).map(_comparable, "ignore")
            yield _Key(name, texts.reset_index(drop=True), is_index)


def _comparable(value: object) -> str:
    return str(plain_label(value)).strip().casefold()


def _shared_keys(
    table: Table, data: Table, by_index: Ints | None
) -> Iterator[tuple[_Key, _Key]]:
    """Yield the keys of the table and of the data that have most values in common."""
    own = list(_keys(table, 0.4))
    others = list(_keys(data, 0.0)) if own else []
    for key in own:
        same = [x for x in others if x.name.casefold() == key.name.casefold() != ""]
        values = set(key.values.dropna())
        if not same or (key.column in table.numeric and key.name[-2:].lower() != "id"):
            # Counts repeat by chance, and share their values with other counts.
            if len(values) < 0.95 * key.values.count():
                continue
            # Numbers that were taken from the data are meant to be scanned.
            if same and by_index is not None:
                paired = key.values.reindex(by_index).reset_index(drop=True)
                if (paired.eq(same[0].values) | paired.isna()).all():
                    continue
        for other in same or others:
            theirs = set(other.values.dropna())
            fewer, more = sorted([len(values), len(theirs)])
            if key.is_index and not same and by_index is not None:
                # The index matches the data's too, so only a perfect rival counts.
                shared = values <= theirs and bool((by_index < 0).any())
            else:
                shared = 2 * len(values & theirs) > (
                    fewer if same or key.is_index else more
                )
            if shared:
                yield key, other


def _positions(own: _Key, other: _Key) -> Ints:
    known = own.values.dropna().drop_duplicates()
    found = pd.Index(known).get_indexer(pd.Index(other.values))
    return np.append(known.index, -1)[found]


def _by_key(own: _Key, other: _Key) -> Match:
    if own.values.equals(other.values):  # as with several rows for a subject in both
        return Match(np.arange(len(own.values)), own.column, other.column)
    if twice := int(own.values.dropna().duplicated().sum()):
        raise DataError(
            f"In exposures, {own.called} repeats a subject in {count(twice, 'row')}. "
            "Keep one row for each, or average them with groupby."
        )
    words = f"The exposures are matched by {own.called} to {other.called} of the data."
    tell(detail("matched_by_column", words))
    return Match(_with_absent(_positions(own, other)), own.column, other.column)


def _with_absent(found: Ints) -> Ints:
    if absent := int(np.sum(found < 0)):
        words = f"The table of exposures lacks {count(absent, 'row')} of the data."
        tell(Note("rows_without_exposures", words))
    return found


def _mismatch(table: Table, data: Table) -> DataError:
    """Name the likeliest reason why the rows cannot be paired."""
    start = f"exposures has {table.n:,} rows, which cannot be matched to the data's "
    start += f"{data.n:,} rows."
    names = set(map(_comparable, table.positions))
    across = any(key.values.isin(names).mean() > 0.5 for key in _keys(data, 0.0))
    if across or len(names) - data.n in (0, 1):
        return DataError(
            f"{start} If its columns are the subjects, make the exposures' names its "
            "index, and transpose it with .T."
        )
    own, wanted = (x.row_labels for x in (table, data))
    if own.dtype != wanted.dtype and wanted.map(str).isin(own.map(str)).mean() > 0.5:
        return DataError(
            f"{start} One index holds text and the other numbers. Give them one type."
        )
    if table.n == data.n:
        start += " If they are in the same order, pass reset_index(drop=True) of both."
    return DataError(f"{start} {_GIVE_INDEX}")
