"""Rows of a spreadsheet that are no subjects: totals, units, headings and notes."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import islice

import numpy as np

from selcox._util.arrays import Floats, Ints
from selcox._util.text import show
from selcox.data.column import NUMBER
from selcox.data.table import Table
from selcox.design.plan import Plan
from selcox.errors import DataError
from selcox.formula.expr.evaluate import variables

_ENOUGH_ROWS = 10
# So many rows at the foot of a sheet may each sum up the rows above them.
_FOOT = 5
# Totals are often rounded.
_SUM_ERROR, _MEAN_ERROR = 1e-3, 0.05


def _summarizes(values: Floats, row: int) -> bool:
    """Tell whether a value is the sum of the others, or the mean of whole numbers."""
    value = values[row]
    others = values[:row] if row >= len(values) - _FOOT else np.delete(values, row)
    others = others[~np.isnan(others)]
    if len(others) < _ENOUGH_ROWS or not 0 < value < np.inf:
        return False
    if value > others.max():
        return bool(abs(others.sum() - value) <= _SUM_ERROR * value)
    near = abs(others.mean() - value) <= _MEAN_ERROR * value
    return bool(near and value % 1 and not (others % 1).any())


def _total_row(table: Table, response: list[Floats], apart: list[Floats]) -> int | None:
    """Find a row that sums up the response and some other column."""
    for values in response:
        known = np.where(np.isnan(values), 0, values)
        for row in sorted({int(known.argmax()), int((known % 1 > 0).argmax())}):
            if _summarizes(values, row):
                columns = (
                    x for _, part in table.blocks(sorted(table.numeric)) for x in part.T
                )
                found = (
                    x for xs in (apart, columns) for x in xs if _summarizes(x, row)
                )
                if len(list(islice(found, 2))) == 2:
                    return row
    return None


def check_totals(plan: Plan, positions: Ints) -> None:
    """Refuse a row of totals or means that is at `positions`, or spoils the status."""
    table, parts = plan.table.given, plan.response.values()
    names = [name for part in parts if part.tree for name in variables(part.tree)]
    # A response that was given as arrays is not in the table.
    apart = [
        part.column.values
        for part in parts
        if not part.tree and part.column.kind == "number" and table is plan.table
    ]
    read = [table.column(name).values for name in names if name in table.numeric]
    row = _total_row(table, [*read, *apart], apart)
    if row is not None and (row in positions or _is_miscoded(plan)):
        how = f"data.iloc[:{row}]"
        if row < table.n - _FOOT:
            how = f"data.drop(index=data.index[{row}])"
        raise DataError(
            f"{_name(table, row)} holds the totals or means of the other rows, so it "
            f"is no subject. Leave it out, as with {how}."
        )


def _is_miscoded(plan: Plan) -> bool:
    """Tell whether the status holds a sum or a mean, and so will be refused anyway."""
    status = plan.response.get("status")
    if status is None or status.column.kind != "number":
        return False
    return not np.isin(status.column.values[~status.column.missing], (0, 1, 2)).all()


def _name(table: Table, row: int) -> str:
    if row == table.n - 1:
        return f"The last row (position {row})"
    return f"The row at position {row}"


def _text_row(table: Table) -> tuple[int, str] | None:
    """Find a row without numbers that is the reason why some column is text."""
    has_number = np.zeros(table.n, bool)
    for _, block in table.blocks(sorted(table.numeric)):
        has_number |= ~np.isnan(block).all(axis=1)
    words = {}
    for name in (name for name in table.positions if name not in table.numeric):
        if has_number.all():
            return None
        column = table.column(name)
        if column.kind == "text":
            number = column.lookup(
                [bool(NUMBER.fullmatch(v)) for v in column.labels], False
            )
            word = ~number & ~column.missing
            has_number |= number
            if number.sum() > word.sum():
                words[name] = word
    found = [
        (int(word.argmax()), name)
        for name, word in words.items()
        if word.any() and not (word & has_number).any()
    ]
    return min(found, key=lambda pair: pair[0], default=None)


@contextmanager
def explaining_text_rows(table: Table) -> Iterator[None]:
    """If the data are refused and have a row of units or the like, name that row."""
    try:
        yield
    except DataError:
        found = None
        with suppress(
            DataError
        ):  # A column that the formula does not use is unreadable.
            found = _text_row(table)
        if found is None:
            raise
        row, name = found
        column = table.column(name)
        raise DataError(
            f"{_name(table, row)} holds no numbers, but text such as "
            f"{show(column.labels[column.values[row]])} in {name!r}. It looks like a "
            "row of units, a heading or a note, and turns columns of numbers into "
            f"text. Delete it in the file, or read the file with skiprows=[{row + 1}] "
            "if the header is its first line."
        ) from None
