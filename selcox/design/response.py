"""The response: ``Surv(...)`` to follow-up times and events."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from selcox._util.arrays import Bools, Floats, Ints
from selcox._util.labels import quoted
from selcox._util.notes import Fault, Notes
from selcox._util.text import EXAMPLE, listing, show, spelled
from selcox._util.times import ROUNDING
from selcox.data.column import Column, as_factor, vector
from selcox.design.parts import Outcome
from selcox.errors import DataError, FormulaError
from selcox.formula.expr.syntax import Node

# Times closer than this, relative to their mean, are tied: R's tolerance.
_TIE_TOLERANCE = float(np.sqrt(np.finfo(np.float64).eps))
_CENSORING_NAME = re.compile(
    r"(?<![a-z])(is)?(cnsr|cens|censor|censored|censoring|alive|survived)(?![a-z])"
)
# Users copy the example in a message, so it had better name the event.
_EVENT_WORD = r"event|(dead|death|died|deceased|fail|relapse|recur).*"
_EVENT_LABEL = re.compile(rf"(?i)\s*(1|y|yes|true|{_EVENT_WORD})\s*")
_UNCENSORED_LABEL = re.compile(rf"(?i)\s*(0|n|no|false|uncensored|{_EVENT_WORD})\s*")
_NO_EVENT_LABEL = re.compile(
    r"(?i)\s*(0|n|no|none|false|ok|well|healthy|at risk|event[\W_]?free"
    r"|(no|non|not|without)[\W_].*|(.*[\W_])?(cens|alive|living|surviv|lost|ltfu|withdr"
    r"|emigr|moved|ongoing|end of|admin).*)\s*"
)
# A status with more values than this is probably a time.
_MAX_CAUSES = 20
_ARGUMENTS = ("time", "time2", "event", "type")


@dataclass(frozen=True)
class Variable:
    """A column, its name for messages, and its frozen tree if it has one.

    `code` spells it for advice, if the user wrote it as an expression.
    """

    name: str
    column: Column
    tree: Node | None
    code: str = ""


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


def _equals(variable: Variable, value: object) -> str:
    """Write the condition that a variable has a value, ready to be pasted."""
    code = variable.code or spelled(variable.name)
    operation = variable.tree is not None and variable.tree[0] in ("fold", "unary")
    return f"({code}) == {show(value)}" if operation else f"{code} == {show(value)}"


def means_censoring(name: str) -> bool:
    """Tell whether a status of this name may well be 1 for the censored."""
    return bool(_CENSORING_NAME.search(name.lower()))


def _is_censoring_flag(status: Variable) -> bool:
    bare = status.tree is not None and status.tree[0] == "column"
    return bare and means_censoring(status.name)


def _possible_events(labels: Sequence[object]) -> list[object]:
    """Leave out the labels, such as "alive", that advice must not offer as an event."""
    return [label for label in labels if not _NO_EVENT_LABEL.fullmatch(str(label))]


def _status_advice(
    parts: dict[str, Variable], labels: Sequence[object]
) -> tuple[str, object]:
    status = parts["status"]
    times = [parts[r].code for r in ("start", "stop") if r in parts and parts[r].code]
    if status.column.kind == "date" and status.code:
        response = ", ".join([*times, f"!is.na({status.code})"])
        return f"If it is the date of the event, write Surv({response}).", None
    if len(labels) > _MAX_CAUSES:
        return "Surv takes the time first and the status last.", None
    if _is_censoring_flag(status):
        likely = [v for v in labels if _UNCENSORED_LABEL.fullmatch(str(v))]
        possible = likely or _possible_events(labels)
    else:
        possible = _possible_events(labels)
        likely = [v for v in possible if _EVENT_LABEL.fullmatch(str(v))]
    if not possible:
        return (
            "None of them looks like an event. Check that it is the right column.",
            None,
        )
    example = likely[0] if likely else possible[-1]
    if status.code:
        how = f"Surv({', '.join([*times, _equals(status, example)])})"
    else:
        how = f"pass a status that is true where it equals {show(example)},"
    return f"Say which value is the event: {how} if it is {show(example)}.", example


def read_events(parts: dict[str, Variable], notes: Notes) -> tuple[Bools, str]:
    """Return which rows are events, judged on all rows as in R, and the coding."""
    status = parts["status"]
    column, name = status.column, status.name
    if column.kind == "logical":
        code, events = 1, column.values == 1
        coding = name if " == " in name else f"{name} is true"
    else:
        factor = as_factor(column, name).without_unused()
        values = set(factor.labels)
        if column.kind == "date" or not (values <= {0, 1} or values <= {1, 2}):
            advice, likely = _status_advice(parts, factor.labels)
            words = (
                f"The status {name!r} has the values {listing(factor.labels)}, but "
                "must be 0/1, 1/2 or true/false."
            )
            if likely is None:
                raise DataError(f"{words} {advice}")
            # The likely event stands in, so that the columns can be checked too.
            notes.faults.append(Fault(f"{words} {advice}", name))
            return factor.lookup([x == likely for x in factor.labels], False), name
        code = 2 if 2 in values else 1
        events = factor.lookup([label == code for label in factor.labels], False)
        coding = f"{name} = {code}"
    if _is_censoring_flag(status):
        notes.refuse(
            f"In a status named {quoted(name)}, 1 may mean the event or censoring.",
            f"Write {_equals(status, 2 if code == 2 else 0)} if it means censoring, "
            f"and {_equals(status, 1)} if it means the event.",
            name,
        )
    return events, coding


def _times(time: Variable, rows: Ints, positions: Ints, notes: Notes) -> Floats:
    values = vector(time.column, time.name)[rows]
    bad = np.isinf(values) | (values < 0)
    if bad.any():
        notes.refuse(
            f"The time {time.name!r} is negative or infinite in "
            f"{len(set(positions[bad]))} rows, such as {show(values[bad][0])} at "
            f"position {positions[bad][0]}. Correct them, or leave them out with "
            "subset=."
        )
        values = np.where(bad, 0.0, values)  # so that the checks go on
    return values


def tie_near_times(times: Floats) -> Floats:
    """Give times that differ only by rounding their smallest value.

    This is R's ``timefix`` without its absolute tolerance, so units cannot matter.
    """
    distinct = np.unique(times)
    gaps, m = np.diff(distinct), len(distinct)
    near = gaps <= _TIE_TOLERANCE * (distinct / m).sum()
    if not near.any():
        return times
    merged = np.count_nonzero(near & (gaps > ROUNDING * distinct[1:]))
    # Among m continuous times, chance puts a share of about m tolerances that close.
    if merged > max(5, m * (0.01 + 10 * m * _TIE_TOLERANCE)):
        near = gaps <= ROUNDING * distinct[1:]  # The others are real, as in timestamps.
    firsts = distinct[np.append(True, ~near)]
    return firsts[np.searchsorted(firsts, times, side="right") - 1]


def make_outcome(
    name: str,
    parts: dict[str, Variable],
    rows: Ints,
    positions: Ints,
    timefix: bool,
    notes: Notes,
) -> Outcome:
    """Check the follow-up of the analysed rows, which the user has at `positions`."""
    roles = [role for role in ("start", "stop") if role in parts]
    given = np.array([_times(parts[role], rows, positions, notes) for role in roles])
    times = tie_near_times(given.ravel()) if timefix else given
    times = times.reshape(given.shape)
    start, stop = times[0] if "start" in parts else None, times[-1]
    if start is not None and (empty := stop <= start).any():
        begin, end = given[:, empty.argmax()]
        rounding = ", whose ends are equal but for rounding (see timefix=)"
        notes.refuse(
            f"The stop time {parts['stop'].name!r} is not after the start time "
            f"{parts['start'].name!r} in {len(set(positions[empty]))} rows, such as "
            f"({show(begin)}, {show(end)}] at position {positions[empty][0]}"
            f"{rounding if begin < end else ''}. Correct them, or leave them out with "
            "subset=."
        )
        start = np.where(empty, np.nextafter(stop, -1.0), start)  # so that checks go on
    if "status" not in parts:
        return Outcome(name, start, stop, np.ones(len(rows), bool), "every row")
    events, coding = read_events(parts, notes)
    if not events[rows].any():
        raise DataError(
            f"There are no events ({coding}) among the {len(rows)} analysed rows. "
            "Check which value of the status marks the event."
        )
    return Outcome(name, start, stop, events[rows], coding)


def with_competing(
    outcome: Outcome, given: Variable, rows: Ints, positions: Ints
) -> Outcome:
    """Mark the rows that another event ends."""
    name, factor = given.name, as_factor(given.column.take(rows), given.name)
    factor = factor.without_unused()
    if not set(factor.labels) <= {0, 1}:
        others = [factor.labels[i] for i in np.unique(factor.values[~outcome.event])]
        advice = "If no value is a competing event, pass competing=False."
        if possible := _possible_events(others):
            advice = "Say which value is the competing event, as in "
            advice += f'competing="{_equals(given, possible[-1])}".'
        raise DataError(
            f"competing={name!r} has the values {listing(factor.labels)}, but must be "
            f"0/1 or true/false. {advice}"
        )
    marked = factor.lookup([label == 1 for label in factor.labels], False)
    if (both := outcome.event & marked).any():
        raise DataError(
            f"{len(set(positions[both]))} rows, such as position {positions[both][0]}, "
            f"have both the event ({outcome.coding}) and the competing event ({name}). "
            "Mark only the one that came first, and give its time."
        )
    if not marked.any():
        raise DataError(
            f"No analysed row has the competing event ({name}). Check it, or pass "
            "competing=False."
        )
    return replace(outcome, competing=marked, competing_name=name)


def compared_column(status: Variable | None) -> str | None:
    """Return the column of a status such as ``cause == 1``, if it may hold causes."""
    tree = status.tree if status and status.tree else ("",)
    if tree[0] != "fold" or tree[1] not in (("==",), ("%in%",)):
        return None
    columns = [node[1] for node in tree[2:] if node[0] == "column"]
    if len(columns) != 1 or means_censoring(columns[0]):
        return None
    return columns[0]
