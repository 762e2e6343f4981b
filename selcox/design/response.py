"""The response: ``Surv(...)`` to follow-up times and events."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from selcox._util.arrays import Bools, Floats, Ints
from selcox._util.notes import Notes
from selcox._util.text import EXAMPLE, listing, show, spelled
from selcox.data.column import Column, as_factor, vector
from selcox.design.design import Outcome
from selcox.errors import DataError, FormulaError
from selcox.formula.expr.syntax import Node

# Times closer than this, relative to their mean, are tied: R's tolerance.
_TIE_TOLERANCE = float(np.sqrt(np.finfo(np.float64).eps))
_CENSORING_NAME = re.compile(
    r"(?<![a-z])(is)?(cnsr|cens|censor|censored|censoring)(?![a-z])"
)
# Users copy the example in a message, so it had better name the event.
_EVENT_LABEL = re.compile(
    r"(?i)\s*(1|y|yes|true|event|(dead|death|died|deceased|fail|relapse|recur).*)\s*"
)
# A status with more values than this is probably a time.
_MAX_CAUSES = 20
_ARGUMENTS = ("time", "time2", "event", "type")


@dataclass(frozen=True)
class Variable:
    """A column, its name for messages, and its frozen tree if it has one."""

    name: str
    column: Column
    tree: Node | None


def surv_arguments(response: Node, text: str) -> dict[str, Node]:
    """Match ``Surv``'s arguments, as R does, to ``start``, ``stop`` and ``status``."""
    if response[0] != "call" or response[1][0] != "Surv":
        raise FormulaError(
            f"The response {text!r} must be a call to Surv(), as in {EXAMPLE}."
        )
    pairs = list(zip(response[1][1], response[2:], strict=True))
    given = {keyword: node for keyword, node in pairs if keyword is not None}
    free = [name for name in _ARGUMENTS if name not in given]
    positional = [node for keyword, node in pairs if keyword is None]
    given.update(zip(free, positional, strict=False))
    if len(positional) > len(free) or "time" not in given or given.keys() - _ARGUMENTS:
        raise FormulaError(
            f"{text} cannot be read. Write Surv(time, status) or Surv(start, stop, "
            "status); the keywords are time=, time2= and event=."
        )
    kind = given.pop("type", None)
    roles = [("stop",), ("stop", "status"), ("start", "stop", "status")][len(given) - 1]
    if kind not in (None, ("const", "counting" if len(given) == 3 else "right")):
        raise FormulaError(
            f"{text} is not supported: only right censoring is, with or without "
            "delayed entry, and not left or interval censoring or multi-state outcomes."
        )
    nodes = [given[name] for name in _ARGUMENTS if name in given]
    return dict(zip(roles, nodes, strict=True))


def read_events(status: Variable, notes: Notes) -> tuple[Bools, str]:
    """Return which rows are events, judged on all rows as in R, and the coding."""
    column, name = status.column, status.name
    if (
        status.tree
        and status.tree[0] == "column"
        and _CENSORING_NAME.search(name.lower())
    ):
        notes.add(
            f"The status {name!r} is read with its higher value as the event, but 1 "
            "usually means censored in a column of that name. Write "
            f"{spelled(name)} == 0 if so, and {spelled(name)} == 1 if not."
        )
    if column.kind == "logical":
        return column.values == 1, name if " == " in name else f"{name} is true"
    factor = as_factor(column, name).without_unused()
    values = set(factor.labels)
    if column.kind == "date" or not (values <= {0, 1} or values <= {1, 2}):
        likely = (v for v in factor.labels if _EVENT_LABEL.fullmatch(str(v)))
        example = show(next(likely, factor.labels[-1]))
        advice = (
            f"Say which value is the event: Surv(time, {spelled(name)} == {example}) "
            f"if it is {example}."
        )
        if len(values) > _MAX_CAUSES:
            advice = "Surv takes the time first and the status last."
        raise DataError(
            f"The status {name!r} has the values {listing(factor.labels)}, but must be "
            f"0/1, 1/2 or true/false. {advice}"
        )
    code = 2 if 2 in values else 1
    events = factor.lookup([label == code for label in factor.labels], False)
    return events, f"{name} = {code}"


def _times(time: Variable, rows: Ints) -> Floats:
    values = vector(time.column, time.name)[rows]
    bad = np.isinf(values) | (values < 0)
    if bad.any():
        raise DataError(
            f"The time {time.name!r} is negative or infinite in {bad.sum()} rows, such "
            f"as {show(values[bad][0])} at position {rows[bad][0]}. Correct them, or "
            "leave them out with subset=."
        )
    return values


def tie_near_times(times: Floats) -> Floats:
    """Give times that differ only by rounding their smallest value.

    This is R's ``timefix`` without its absolute tolerance, so units cannot matter.
    """
    distinct = np.unique(times)
    near = np.diff(distinct) <= _TIE_TOLERANCE * (distinct / len(distinct)).sum()
    if not near.any():
        return times
    firsts = distinct[np.append(True, ~near)]
    return firsts[np.searchsorted(firsts, times, side="right") - 1]


def make_outcome(
    name: str, parts: dict[str, Variable], rows: Ints, notes: Notes
) -> Outcome:
    """Check the follow-up of the analysed rows."""
    start, stop = None, _times(parts["stop"], rows)
    if "start" in parts:
        given = np.array([_times(parts["start"], rows), stop])
        start, stop = tie_near_times(given.ravel()).reshape(2, -1)
        if (empty := stop <= start).any():
            begin, end = given[:, empty.argmax()]
            rounding = ", whose ends are equal but for rounding" if begin < end else ""
            raise DataError(
                f"The stop time {parts['stop'].name!r} is not after the start time "
                f"{parts['start'].name!r} in {empty.sum()} rows, such as "
                f"({show(begin)}, {show(end)}] at position {rows[empty][0]}{rounding}. "
                "Correct them, or leave them out with subset=."
            )
    else:
        stop = tie_near_times(stop)
    if "status" not in parts:
        return Outcome(name, start, stop, np.ones(len(rows), bool), "every row")
    events, coding = read_events(parts["status"], notes)
    if not events[rows].any():
        raise DataError(
            f"There are no events ({coding}) among the {len(rows)} analysed rows. "
            "Check which value of the status marks the event."
        )
    return Outcome(name, start, stop, events[rows], coding)


def with_competing(outcome: Outcome, given: Sequence[Variable], rows: Ints) -> Outcome:
    """Mark the rows that another event ends."""
    name, values = given[0].name, vector(given[0].column, given[0].name)[rows]
    if not np.isin(values, (0, 1)).all():
        raise DataError(
            f"competing={name!r} has the values {listing(np.unique(values).tolist())}, "
            "but must be 0/1 or true/false. Say which value is the competing event, as "
            f'in competing="{spelled(name)} == {show(values.max())}".'
        )
    if (both := outcome.event & (values == 1)).any():
        raise DataError(
            f"{both.sum()} rows, such as position {rows[both][0]}, have both the event "
            f"({outcome.coding}) and the competing event ({name}). Mark only the one "
            "that came first, and give its time."
        )
    if not values.any():
        raise DataError(
            f"No analysed row has the competing event ({name}). Check it, or pass "
            "competing=False."
        )
    return replace(outcome, competing=values == 1, competing_name=name)


def compared_column(status: Variable | None) -> str | None:
    """Return the column of a status such as ``cause == 1``, if it may hold causes."""
    tree = status.tree if status and status.tree else ("",)
    if tree[0] != "fold" or tree[1] not in (("==",), ("%in%",)):
        return None
    columns = [node[1] for node in tree[2:] if node[0] == "column"]
    if len(columns) != 1 or _CENSORING_NAME.search(columns[0].lower()):
        return None
    return columns[0]
