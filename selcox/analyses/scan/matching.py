"""Which row of a table of exposures belongs to each row of the data."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from selcox._util.arrays import Ints
from selcox._util.labels import quoted
from selcox._util.notes import Note, detail, tell
from selcox._util.text import count
from selcox.data.table import Table
from selcox.errors import DataError

# Identifiers stand at one end of a table, and are too many to be a genotype's values.
_AT_EACH_END, _LEAST_ROWS = 5, 20
_GIVE_INDEX = "Give both the subjects' identifiers as their index."


def match_rows(table: Table, data: Table) -> tuple[Ints, str | None]:
    """Return each data row's position, or -1; and the column that told, if one did."""
    for name, own, wanted in _identifiers(table, data):
        if 2 * np.sum((found := own.get_indexer(wanted)) >= 0) > min(len(own), data.n):
            words = f"The exposures are matched to the rows by {quoted(name)}."
            tell(detail("matched_by_column", words))
            return _with_absent(found), name
    own, wanted = table.index, data.index
    if own is None or wanted is None or own.equals(wanted):
        if table.n != data.n:
            raise _mismatch(table, data)
        return np.arange(data.n), None
    # Rows that were renumbered after filtering would be paired with the wrong ones.
    numbered = [x.equals(pd.RangeIndex(len(x))) for x in (own, wanted)]
    if own.is_unique and own.nlevels == wanted.nlevels and not all(numbered):
        found = own.get_indexer(wanted)
        # Repeated labels that leave some rows unused are no sign of a match.
        if (found >= 0).all() and (wanted.is_unique or table.n != data.n):
            return found, None
        if not numbered[0] and wanted.is_unique and (found >= 0).sum() > table.n / 2:
            return _with_absent(found), None
    raise _mismatch(table, data)


def _identifiers(table: Table, data: Table) -> Iterator[tuple[str, pd.Index, pd.Index]]:
    """Yield what both have under one name, if it differs in every row of the table."""
    names = list(table.positions)
    ends = dict.fromkeys([*names[:_AT_EACH_END], *names[-_AT_EACH_END:]])
    indexes = [x.index.name for x in (table, data) if x.index is not None]
    for name in (x for x in (*indexes, *ends) if isinstance(x, str)):
        own, wanted = (_labels(x, name) for x in (table, data))
        if own is None or wanted is None or len(own) < _LEAST_ROWS:
            continue
        whole = own.dtype.kind != "f" or not (own.to_numpy(float) % 1).any()
        # Whole numbers that were taken from the data may be meant to be scanned.
        taken = own.dtype.kind in "fiu" and own.equals(wanted)
        if whole and own.is_unique and (not taken or name.lower().endswith("id")):
            yield name, own, wanted


def _labels(table: Table, name: str) -> pd.Index | None:
    if name in table.positions:
        return pd.Index(table.raw(name))
    return table.index if table.row_labels.name == name else None


def _with_absent(found: Ints) -> Ints:
    if absent := int(np.sum(found < 0)):
        words = f"The table of exposures lacks {count(absent, 'row')} of the data."
        tell(Note("rows_without_exposures", words))
    return found


def _mismatch(table: Table, data: Table) -> DataError:
    """Name the likeliest reason why the rows cannot be paired."""
    texts, own = data.row_labels.map(str), table.row_labels.map(str)
    start = f"exposures has {table.n:,} rows, which cannot be matched to the data's "
    start += f"{data.n:,} rows."
    if len(table.positions) == data.n or texts.isin(table.positions).mean() > 0.5:
        return DataError(f"{start} If its columns are the subjects, transpose it: .T")
    if texts.isin(own).mean() > 0.5 and table.row_labels.dtype != data.row_labels.dtype:
        return DataError(
            f"{start} One index holds text and the other numbers. Give them one type."
        )
    advice = _GIVE_INDEX
    if table.n == data.n:
        advice += (
            " If the rows are in the same order, pass reset_index(drop=True) of both."
        )
    return DataError(f"{start} {advice}")
