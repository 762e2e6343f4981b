"""Plain forms (dicts, lists, text, numbers, numeric arrays) of what results save."""

import datetime
from decimal import Decimal
from typing import Any
from uuid import UUID

import numpy as np
import pandas as pd

from selcox.data.column import plain_label

# A state's keys are text, so any other dict is kept under this key as a list of pairs.
_PAIRS = "(pairs)"
# Labels that are saved as text: their class, and how to write and read them.
_AS_TEXT: dict[str, tuple[type, Any, Any]] = {
    "moment": (datetime.datetime, str, pd.Timestamp),
    "date": (datetime.date, str, datetime.date.fromisoformat),
    "clock": (datetime.time, str, datetime.time.fromisoformat),
    "duration": (datetime.timedelta, lambda v: str(pd.Timedelta(v)), pd.Timedelta),
    "decimal": (Decimal, str, Decimal),
    "uuid": (UUID, str, UUID),
    "bytes": (bytes, bytes.hex, bytes.fromhex),
}


def as_lists(value: Any) -> Any:
    """Turn nested tuples into lists, and dicts whose keys are not text into pairs."""
    if isinstance(value, dict):
        if _PAIRS in value or not all(isinstance(key, str) for key in value):
            return {_PAIRS: as_lists(list(value.items()))}
        return {key: as_lists(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [as_lists(item) for item in value]
    return value


def from_pairs(value: Any) -> Any:
    """Restore the dicts that `as_lists` has turned into pairs."""
    if isinstance(value, dict):
        pairs = value[_PAIRS] if _PAIRS in value else value.items()
        return {key: from_pairs(item) for key, item in pairs}
    return [from_pairs(item) for item in value] if isinstance(value, list) else value


def pick(source: object, names: str) -> dict[str, Any]:
    """Return the attributes that a text lists. Their names are part of the format."""
    return as_lists({name: getattr(source, name) for name in names.split()})


def as_labels(labels: list[Any]) -> tuple[Any, ...]:
    """Undo `as_lists` for labels, which are tuples for strata of several variables."""
    return tuple(tuple(label) if isinstance(label, list) else label for label in labels)


def _label(value: Any) -> Any:
    if isinstance(value, tuple):
        return [_label(item) for item in value]
    if not isinstance(value, str | int | float):
        for kind, (cls, write, _) in _AS_TEXT.items():
            if isinstance(value, cls):
                return {"kind": kind, "text": write(value)}
    return None if value is None or value is pd.NA else plain_label(value)


def _from_label(saved: Any) -> Any:
    if isinstance(saved, dict):
        return _AS_TEXT[saved["kind"]][2](saved["text"])
    return tuple(map(_from_label, saved)) if isinstance(saved, list) else saved


def _zone_name(zone: Any) -> str:
    try:
        return str(pd.Timestamp(0, tz=str(zone)).tz)
    except (KeyError, ValueError):  # Not every time zone has a name.
        return "UTC"


def index_to_state(index: pd.Index) -> dict[str, Any]:
    """Describe an index. Labels of a class that is not known here become text."""
    state: dict[str, Any] = {"name": _label(index.name)}
    if isinstance(index, pd.MultiIndex):
        levels = [index.get_level_values(i) for i in range(index.nlevels)]
        return {"kind": "multi", "levels": [index_to_state(level) for level in levels]}
    if isinstance(index, pd.RangeIndex):
        return {
            **state,
            "kind": "range",
            "values": [index.start, index.stop, index.step],
        }
    if isinstance(index, pd.CategoricalIndex):
        state.update(categories=index_to_state(index.categories), ordered=index.ordered)
        return {**state, "kind": "categories", "values": index.codes}
    if isinstance(index, pd.IntervalIndex):
        ends = [index_to_state(index.left), index_to_state(index.right)]
        return {**state, "kind": "intervals", "values": ends, "closed": index.closed}
    if isinstance(index, pd.PeriodIndex):
        state.update(dtype=str(index.dtype))
        return {**state, "kind": "periods", "values": index.asi8}
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        zone = getattr(index, "tz", None)
        times = (index if zone is None else index.tz_convert(None)).to_numpy()
        state.update(dtype=str(times.dtype), zone=zone and _zone_name(zone))
        return {**state, "kind": "time", "values": times.astype(np.int64)}
    if isinstance(index.dtype, np.dtype) and index.dtype.kind in "fiub":
        return {**state, "kind": "numbers", "values": index.to_numpy()}
    if index.dtype == object or index.dtype.kind in "fiub":
        state["dtype"] = str(index.dtype)  # Else 1 and a missing value become floats.
    return {**state, "kind": "labels", "values": [_label(v) for v in index.tolist()]}


def index_from_state(state: dict[str, Any]) -> pd.Index:
    """Undo `index_to_state`."""
    if state["kind"] == "multi":
        return pd.MultiIndex.from_arrays([index_from_state(s) for s in state["levels"]])
    values, name = state["values"], _from_label(state["name"])
    if state["kind"] == "categories":
        categories = index_from_state(state["categories"])
        values = pd.Categorical.from_codes(values, categories, state["ordered"])
    if state["kind"] == "intervals":
        ends = map(index_from_state, values)
        return pd.IntervalIndex.from_arrays(*ends, state["closed"], name=name)
    if state["kind"] == "periods":
        dtype = pd.api.types.pandas_dtype(state["dtype"])
        return pd.Index(pd.arrays.PeriodArray(values, dtype=dtype), name=name)
    if state["kind"] == "range":
        return pd.RangeIndex(*values, name=name)
    if state["kind"] == "time":
        index = pd.Index(np.asarray(values).astype(state["dtype"]), name=name)
        if state["zone"] is None:
            return index
        return index.tz_localize("UTC").tz_convert(state["zone"])
    if state["kind"] == "labels":
        values = list(map(_from_label, values))
    # Arrow's numbers come back as pandas' own, so that opening needs no pyarrow.
    if "pyarrow" in state.get("dtype", ""):
        return pd.Index(pd.array(values), name=name)
    return pd.Index(values, state.get("dtype"), name=name, tupleize_cols=False)
