"""Plain forms (dicts, lists, text, numbers, numeric arrays) of what results save."""

from typing import Any

import numpy as np
import pandas as pd

from selcox.data.column import plain_label
from selcox.errors import SelcoxError

VERSION = 2


def check_version(state: dict[str, Any]) -> None:
    """Refuse a state from a release that this one cannot know."""
    if state["version"] > VERSION:
        raise SelcoxError(
            "This result was saved by a newer selcox. Upgrade to open it."
        )


def as_lists(value: Any) -> Any:
    """Turn nested tuples into lists."""
    if isinstance(value, dict):
        return {key: as_lists(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [as_lists(item) for item in value]
    return value


def pick(source: object, names: str) -> dict[str, Any]:
    """Return the attributes that a text lists. Their names are part of the format."""
    return as_lists({name: getattr(source, name) for name in names.split()})


def as_labels(labels: list[Any]) -> tuple[Any, ...]:
    """Undo `as_lists` for labels, which are tuples for strata of several variables."""
    return tuple(tuple(label) if isinstance(label, list) else label for label in labels)


def _label(value: Any) -> Any:
    if isinstance(value, tuple):
        return [_label(item) for item in value]
    return None if value is None or value is pd.NA else plain_label(value)


def _zone_name(zone: Any) -> str:
    try:
        return str(pd.Timestamp(0, tz=str(zone)).tz)
    except (KeyError, ValueError):  # Not every time zone has a name.
        return "UTC"


def index_to_state(index: pd.Index) -> dict[str, Any]:
    """Describe an index. Labels that are not numbers, text or times become text."""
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
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        zone = getattr(index, "tz", None)
        times = (index if zone is None else index.tz_convert(None)).to_numpy()
        state.update(dtype=str(times.dtype), zone=zone and _zone_name(zone))
        return {**state, "kind": "time", "values": times.astype(np.int64)}
    if isinstance(index.dtype, np.dtype) and index.dtype.kind in "fiub":
        return {**state, "kind": "numbers", "values": index.to_numpy()}
    return {**state, "kind": "labels", "values": [_label(v) for v in index.tolist()]}


def index_from_state(state: dict[str, Any]) -> pd.Index:
    """Undo `index_to_state`."""
    if state["kind"] == "multi":
        return pd.MultiIndex.from_arrays([index_from_state(s) for s in state["levels"]])
    values, (name,) = state["values"], as_labels([state["name"]])
    if state["kind"] == "range":
        return pd.RangeIndex(*values, name=name)
    if state["kind"] == "time":
        index = pd.Index(np.asarray(values).astype(state["dtype"]), name=name)
        if state["zone"] is None:
            return index
        return index.tz_localize("UTC").tz_convert(state["zone"])
    if state["kind"] == "labels":
        values = list(as_labels(values))
    return pd.Index(values, name=name, tupleize_cols=False)
