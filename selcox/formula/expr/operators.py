"""R's operators on columns and constants. A missing operand gives a missing result."""

from typing import Any

import numpy as np

from selcox._util.arrays import Floats
from selcox._util.limits import MAX_SEQUENCE
from selcox._util.text import listing, show
from selcox.data.column import (
    NUMBER,
    Column,
    Kind,
    as_factor,
    plain_label,
    positions_in,
)
from selcox.errors import FormulaError

_ARITHMETIC: dict[str, Any] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "%%": np.mod,
    "%/%": np.floor_divide,
}
_COMPARISON: dict[str, Any] = {
    "==": np.equal,
    "!=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
}
UNMATCHED = (
    "a list has as many values as the data have rows, but comes from no column, so it "
    "counts as constants. Add it to the data as a column, and write that column's name"
)


class NeedsNumbers(Exception):
    """A column that is not numeric was used as such. The evaluator knows its name."""

    def __init__(self, column: Column) -> None:
        self.column = column


def floats(value: Any, *, dates: bool = False) -> Floats:
    """Return the numbers in a column or a constant."""
    if isinstance(value, Column):
        if value.categorical or (value.kind == "date" and not dates):
            raise NeedsNumbers(value)
        return value.values
    if isinstance(value, str) or value is None:
        raise ValueError(f"{show(value)} is not a number")
    return np.asarray(value, dtype=np.float64)


def _refuse_recycling(*operands: Any) -> None:
    """R would repeat a short list along a column, which is never what was meant."""
    if {Column, list} <= set(map(type, operands)):
        lengths = {len(v.values) for v in operands if isinstance(v, Column)}
        if any(isinstance(v, list) and len(v) in lengths for v in operands):
            raise ValueError(UNMATCHED)
        raise ValueError("a column is combined with a list; for sets use x %in% c(...)")


def wrap(result: Any, kind: Kind, *operands: Any) -> Any:
    """Make a column if any operand is one, and else a constant."""
    if not any(isinstance(operand, Column) for operand in operands):
        return np.asarray(result).tolist()
    _refuse_recycling(*operands)
    return Column(kind, result)


def as_list(value: Any) -> list[Any]:
    """Treat a single constant as a list of one."""
    if isinstance(value, Column):
        raise ValueError("a column stands where constants are expected")
    return value if isinstance(value, list) else [value]


def sequence(first: float, last: float, step: float) -> list[float]:
    """List the values from `first` to `last`, both included."""
    count = np.floor(np.divide(last - first, step) + 1e-10) + 1
    if not 1 <= count <= MAX_SEQUENCE:
        raise ValueError(
            f"a sequence has from 1 to the limit of {MAX_SEQUENCE:,} values"
        )
    return (first + step * np.arange(count)).tolist()


def is_missing(value: Any) -> bool:
    """Tell whether a constant is NA."""
    return value is None or value != value


def _kind(value: Any) -> str | None:
    return value.kind if isinstance(value, Column) else None


def _categorical(value: Any) -> bool:
    return isinstance(value, Column) and value.categorical


def _comparable(value: Any, other: Any) -> Floats:
    if isinstance(value, str) and _kind(other) == "date":
        since = np.datetime64(value) - np.datetime64(0, "s")
        return np.asarray(since / np.timedelta64(1, "D"))
    if isinstance(value, str) and _kind(other) and other.missing.all():
        return np.asarray(np.nan)  # pandas holds an empty column of text as floats.
    if isinstance(value, str) and NUMBER.fullmatch(value):
        return np.asarray(float(value))
    return floats(value, dates=True)


def absent_labels(column: Any, wanted: Any) -> list[Any]:
    """List the constants that a categorical column is compared with but never has."""
    if not _categorical(column) or isinstance(wanted, Column):
        return []
    labels = tuple(plain_label(v) for v in as_list(wanted) if not is_missing(v))
    found = positions_in(Column("factor", None, labels), column.labels)
    return [label for label, at in zip(labels, found, strict=True) if at < 0]


def member(column: Any, wanted: Any) -> Column:
    """Compute ``column %in% wanted``; missing stays missing unless NA is wanted."""
    if not isinstance(column, Column):
        raise ValueError("the left side of %in% must be a column")
    present = [value for value in as_list(wanted) if not is_missing(value)]
    if column.categorical:
        found = positions_in(column, [plain_label(value) for value in present]) >= 0
        hits = column.lookup(found, np.nan)
    else:
        hits = np.isin(column.values, [_comparable(v, column) for v in present])
    fill = 1.0 if len(present) < len(as_list(wanted)) else np.nan
    return Column("logical", np.where(column.missing, fill, hits))


def _same_label(left: Any, right: Any) -> Floats:
    if not _categorical(left):
        left, right = right, left
    if isinstance(right, Column):
        right = as_factor(right, "the comparison")
        same = left.lookup(positions_in(left, right.labels), -1) == right.values
        return np.where(left.missing | right.missing, np.nan, same)
    if is_missing(right):
        raise ValueError("nothing equals NA; use is.na(x)")
    return member(left, right).values


def _compare(symbol: str, left: Any, right: Any) -> Any:
    if not (_categorical(left) or _categorical(right)):
        a, b = _comparable(left, right), _comparable(right, left)
        result = np.where(np.isnan(a) | np.isnan(b), np.nan, _COMPARISON[symbol](a, b))
    elif symbol in ("==", "!="):
        same = _same_label(left, right)
        result = same if symbol == "==" else 1 - same
    else:
        column, other = (left, right) if _categorical(left) else (right, left)
        if not isinstance(other, str):
            raise NeedsNumbers(column)
        raise ValueError(
            f"levels ({listing(column.labels)}) cannot be compared with {symbol}; "
            "name them with %in% c(...)"
        )
    return wrap(result, "logical", left, right)


def _logic(symbol: str, left: Any, right: Any) -> Any:
    # FALSE & NA is FALSE and TRUE | NA is TRUE, as in R.
    a, b = np.sign(np.abs(floats(left))), np.sign(np.abs(floats(right)))
    decisive = float(symbol == "|")
    rest = np.where(np.isnan(a + b), np.nan, 1 - decisive)
    result = np.where((a == decisive) | (b == decisive), decisive, rest)
    return wrap(result, "logical", left, right)


def binary(symbol: str, left: Any, right: Any) -> Any:
    """Apply an operator to two columns or constants."""
    if symbol == "%in%":
        return member(left, right)
    if symbol == ":":
        if isinstance(left, Column) or isinstance(right, Column):
            raise FormulaError("Inside a call, ':' makes a range. Multiply with '*'.")
        return sequence(left, right, 1 if right >= left else -1)
    if len({v.values.shape for v in (left, right) if isinstance(v, Column)}) > 1:
        raise ValueError("the two sides have different numbers of columns")
    _refuse_recycling(left, right)
    if symbol in _COMPARISON:
        return _compare(symbol, left, right)
    if symbol in "&|":
        return _logic(symbol, left, right)
    dated = (_kind(left) == "date", _kind(right) == "date")
    shift = symbol in "+-"
    a, b = floats(left, dates=shift), floats(right, dates=shift)
    result = _ARITHMETIC[symbol](a, b)
    if symbol == "^":
        result = np.where(np.isnan(a) | np.isnan(b), np.nan, result)
    is_date = dated == (True, False) or (symbol == "+" and any(dated))
    return wrap(result, "date" if is_date else "number", left, right)


def unary(symbol: str, value: Any) -> Any:
    """Apply ``!``, ``-`` or ``+``."""
    if symbol == "!":
        return wrap(1 - np.sign(np.abs(floats(value))), "logical", value)
    if isinstance(value, int):
        return -value if symbol == "-" else value
    return wrap(-floats(value) if symbol == "-" else floats(value), "number", value)
