"""The one rule that matches an argument's values to the rows of the data."""

from typing import Any

import numpy as np
import pandas as pd

from selcox.data.column import Column, read_groups
from selcox.data.table import Table, as_array
from selcox.errors import DataError


def per_row(values: Any, index: pd.Index | None, n: int, name: str) -> Any:
    """Put an argument with one value per row into the order of the data.

    A Series goes by its labels, as everywhere in pandas; anything else by position.
    `index` is None for rows that have no labels, such as those of a matrix.
    """
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        values = values.iloc[:, 0]
    if isinstance(values, pd.Series):
        if index is not None and not values.index.equals(index):
            values = _by_label(values, index, name)
    elif isinstance(values, pd.Index | pd.api.extensions.ExtensionArray):
        values = pd.Series(values)
    else:
        values = as_array(values, name)
        if values.ndim == 2 and values.shape[1] == 1:
            values = values[:, 0]
    if values.shape != (n,):
        found = f"shape {values.shape}" if values.ndim else "a single value"
        found = f"{len(values)} values" if values.ndim == 1 else found
        raise DataError(
            f"{name} needs one value for each of the data's {n} rows, but has {found}."
        )
    return values


def for_table(values: Any, table: Table, name: str) -> Any:
    """Return `per_row` for the rows that the user gave, repeated as the table's are."""
    values = per_row(values, table.given.index, table.given.n, name)
    return values if table.origin is None else values.take(table.origin)


def group_columns(values: Any, table: Table, name: str) -> list[Column]:
    """Read groups given as one array, or as several columns of a frame or array."""
    if isinstance(values, pd.DataFrame):
        parts = [series for _, series in values.items()]
    elif isinstance(values, np.ndarray) and values.ndim == 2:
        parts = list(values.T)
    else:
        parts = [values]
    return [read_groups(for_table(p, table, name), name) for p in parts]


def _by_label(values: pd.Series, index: pd.Index, name: str) -> pd.Series:
    if values.index.is_unique and values.index.nlevels == index.nlevels:
        found = values.index.get_indexer(index)
        # Repeated labels that leave some values unused are no sign of a match.
        if (found >= 0).all() and (index.is_unique or len(values) != len(index)):
            return values.iloc[found]
    raise DataError(
        f"The index of {name} does not match the data's, so its values cannot be "
        "matched to rows. Make it a column of the data, or pass its .to_numpy() if it "
        "is in the order of the rows."
    )
