"""Values and functions that come from the caller's scope."""

import datetime
from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from decimal import Decimal
from fractions import Fraction
from types import FunctionType
from typing import Any

import numpy as np
import pandas as pd

from selcox._util.arrays import Ints
from selcox.data.alignment import for_table, per_row
from selcox.data.column import Column, as_factor, plain_label, positions_in, read
from selcox.data.table import Table, as_array

#: Names that need no import.
STANDARD = {
    "np": np, "numpy": np, "pd": pd, "pandas": pd, "T": True, "F": False, "pi": np.pi,
    "float": float, "int": int, "str": str, "bool": bool,
}  # fmt: skip
_LIBRARIES = {
    "numpy",
    "scipy",
    "pandas",
    "sklearn",
    "patsy",
    "formulaic",
    "statsmodels",
}
_TESTS_FOR_MISSING = {"isna", "isnull", "notna", "notnull", "isnan", "isfinite"}
_ARRAYS = (np.ndarray, pd.Series, pd.Index, pd.api.extensions.ExtensionArray)


def is_own_function(value: Any) -> bool:
    """Tell a function that the user wrote from an import such as numpy's ``poly``."""
    return (
        isinstance(value, FunctionType)
        and str(value.__module__).partition(".")[0] not in _LIBRARIES
    )


def as_constant(value: Any) -> Any:
    """Turn numbers, text and containers of them into plain values; leave the rest."""
    if isinstance(value, datetime.timedelta | np.timedelta64):
        return pd.Timedelta(value) / pd.Timedelta(days=1)
    if isinstance(value, datetime.date | np.datetime64):
        return float(read(pd.Series([pd.Timestamp(value)]), "a date").values[0])
    if isinstance(value, np.generic) or (
        isinstance(value, np.ndarray) and not value.ndim
    ):
        return value.item()
    if isinstance(value, Decimal | Fraction):
        return float(value)
    if isinstance(value, Mapping) and not hasattr(value, "__missing__"):
        items = {_unboxed(key): _unboxed(item) for key, item in value.items()}
        # A copy, since the caller may change it after the fit.
        return deepcopy(items) if is_plain(items) else value
    if isinstance(value, set | frozenset):
        return sorted(map(plain_label, value), key=str)
    if isinstance(value, (list, tuple, range, *_ARRAYS)):
        return [as_constant(item) for item in value]
    return value


def _unboxed(value: Any) -> Any:
    boxed = isinstance(value, np.generic) and value.dtype.kind in "biufU"
    return value.item() if boxed else value


def is_plain(value: Any) -> bool:
    """Tell whether a constant can be saved as it is."""
    if isinstance(value, list):
        return all(map(is_plain, value))
    if type(value) is dict:
        return all(map(is_plain, [*value, *value.values()]))
    return value is None or isinstance(value, str | int | float)


def as_value(value: Any, table: Table, name: str, *, labelled: bool = True) -> Any:
    """Read an object as a column if it has one entry per row, else as a constant.

    What is `labelled` comes from the caller's scope; the rest is a function's result.
    """
    n = table.given.n if labelled else table.n
    if isinstance(value, pd.DataFrame) and not labelled:
        value = value.to_numpy()
    if isinstance(value, pd.Series) and labelled and len(value) > n:
        return read(for_table(value, table, name), name)
    if not isinstance(value, (list, *_ARRAYS)) or getattr(value, "ndim", 1) == 0:
        return as_constant(value)
    if len(value) != n:
        return as_constant(value)
    if isinstance(value, list | np.ndarray):
        value = as_array(value, name)
        if value.ndim == 2 and value.shape[1] > 1:
            rows = for_table(np.arange(n), table, name) if labelled else slice(None)
            return Column("number", value[rows].astype(np.float64))
    if labelled:
        return read(for_table(value, table, name), name)
    # A new Series from a function is in the order of the function's input.
    fresh = isinstance(getattr(value, "index", None), pd.RangeIndex)
    return read(per_row(value, None if fresh else table.row_labels, n, name), name)


def to_python(value: Any, index: pd.Index) -> Any:
    """Hand a value to code that expects pandas."""
    if not isinstance(value, Column):
        return value
    if value.values.ndim > 1:
        return value.values.copy()
    return pd.Series(value.to_pandas(), index=index)


def call(
    function: Callable[..., Any],
    name: str,
    args: Sequence[Any],
    kwargs: Mapping[str, Any],
    table: Table,
) -> Any:
    """Call Python code, keeping rows missing that it would quietly decide."""
    index = table.row_labels
    result = function(
        *(to_python(value, index) for value in args),
        **{keyword: to_python(value, index) for keyword, value in kwargs.items()},
    )
    columns = [v for v in (*args, *kwargs.values()) if isinstance(v, Column)]
    if not columns:
        return as_constant(result)
    result = as_value(result, table, name, labelled=False)
    if not isinstance(result, Column) or name.split(".")[-1] in _TESTS_FOR_MISSING:
        return result
    # To numpy NaN is true, is not above 3, and is the text "nan".
    unknown = np.zeros(table.n, dtype=bool)
    for column in columns:
        if result.kind == "logical" or column.kind == "logical" or "astype" in name:
            unknown |= column.missing
    values = result.values.copy()
    values[unknown] = -1 if result.categorical else np.nan
    return Column(result.kind, values, result.labels)


def is_rowwise(
    function: Callable[..., Any],
    name: str,
    args: Sequence[Any],
    kwargs: Mapping[str, Any],
    result: Column,
) -> bool:
    """Try whether some rows alone give the same values, as ranks or z-scores do not."""
    if isinstance(function, np.ufunc) and function.signature is None:
        return True

    def agrees(rows: Ints, on_failure: bool) -> bool:
        def some(value: Any) -> Any:
            return value.take(rows) if isinstance(value, Column) else value

        table = Table.from_array(np.empty((len(rows), 0)))
        keywords = {keyword: some(value) for keyword, value in kwargs.items()}
        try:
            again = call(function, name, [some(v) for v in args], keywords, table)
            return same_values(again, result.take(rows))
        except Exception:  # The user's code may fail in any way on so few rows.
            return on_failure

    n = len(result.values)
    columns = [v for v in (*args, *kwargs.values(), result) if isinstance(v, Column)]
    # Rows from all over often share the whole column's minimum, maximum or median.
    # One row by itself cannot. It goes twice, as code may treat one value as a scalar.
    alone = sorted({row for column in columns for row in _telling_rows(column)})
    return agrees(np.arange(0, n, max(2, n // 20)), False) and all(
        agrees(np.array([row, row]), True) for row in alone
    )


def _telling_rows(column: Column) -> list[int]:
    """Find the rows of the least and the greatest value, and of a missing one."""
    present = np.flatnonzero(~column.missing)
    rows = np.flatnonzero(column.missing)[:1].tolist()
    if len(present):
        values = column.values[present].reshape(len(present), -1)[:, 0]
        rows += present[[values.argmin(), values.argmax()]].tolist()
    return rows


def same_values(a: Column, b: Column) -> bool:
    """Tell whether two columns agree in every row, but for rounding."""
    if a.missing.all() and b.missing.all():
        return True
    if not (a.categorical or b.categorical):
        return np.allclose(a.values, b.values, 1e-9, 0, equal_nan=True)
    a, b = as_factor(a, "a result"), as_factor(b, "a result")
    same = a.lookup(positions_in(a, b.labels), -1) == b.values
    return bool((same & (a.missing == b.missing)).all())
