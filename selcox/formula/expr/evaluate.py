"""Evaluate the tree of an expression on a table.

Evaluation also returns a *frozen* tree, in which whatever is not a column has become a
constant: knots, levels, ``median(age)``, values from the caller's scope. Evaluating
that tree on new rows codes them exactly as the fitted ones. It is plain data, and is
saved with results, so these kinds of node must stay readable:

========  ==================================  =============
kind      detail                              children
========  ==================================  =============
column    the variable's name
builtin   (name in `FUNCTIONS`, keywords)     the arguments
python    (name in the scope, keywords)       the arguments
learned   (name in `_LEARNED`, state)         the variable
pooled    the name of a function that looks   its call
          at all rows, so cannot be repeated
========  ==================================  =============
"""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np

from selcox._util.limits import MAX_SEQUENCE
from selcox._util.notes import Notes
from selcox._util.text import brief, listing
from selcox.data.column import Column, as_factor, not_numbers, read_groups
from selcox.data.spelling import check_spelling
from selcox.data.table import Table
from selcox.errors import DataError, FormulaError, SelcoxError
from selcox.formula.coding import CONTRASTS, make_contrast
from selcox.formula.expr import bases, factors, foreign, operators
from selcox.formula.expr.functions import FUNCTIONS
from selcox.formula.expr.syntax import Node

_LEARNED: dict[str, tuple[Callable[..., Any], Callable[..., Column]]] = {
    "scale": (bases.learn_scale, bases.apply_scale),
    "center": (bases.learn_center, bases.apply_scale),
    "standardize": (bases.learn_standardize, bases.apply_scale),
    "poly": (bases.learn_poly, bases.apply_poly),
    "bs": (bases.learn_bs, bases.apply_bs),
    "ns": (bases.learn_ns, bases.apply_ns),
    "curve": (bases.learn_curve, bases.apply_curve),
    "C": (factors.learn_c, factors.apply_factor),
    "factor": (factors.learn_factor, factors.apply_factor),
    "as.factor": (factors.learn_factor, factors.apply_factor),
    "droplevels": (factors.learn_factor, factors.apply_factor),
    "relevel": (factors.learn_relevel, factors.apply_factor),
    "cut": (factors.learn_cut, factors.apply_cut),
    "as.numeric": (factors.learn_numeric, factors.apply_numeric),
    "as.double": (factors.learn_numeric, factors.apply_numeric),
    "as.integer": (factors.learn_numeric, factors.apply_integer),
}
_SPLINE = "Use ns(x, df)"
_UNSUPPORTED = {
    "tt": "Split follow-up into (start, stop] rows and compute the variable",
    "frailty": "Use cluster(id) or strata(id)",
    "ridge": "List the variables as terms",
    "lag": "Compute the variable beforehand",
    "interaction": "Write a:b, or strata(a, b)",
    **dict.fromkeys(["ordered", "as.ordered"], "Use factor(x), or C(x, contr.poly)"),
    **dict.fromkeys(["pspline", "rcs", "nsk", "cr", "cc", "cs", "te", "s"], _SPLINE),
}
SPECIALS = ("strata", "cluster", "offset")
_ABSENT = object()

Evaluated = tuple[Any, Node]


def variables(frozen: Node) -> tuple[str, ...]:
    """List the variables that a frozen tree reads."""

    def walk(node: Node) -> Iterator[str]:
        if node[0] == "column":
            yield node[1]
        for child in node[2:]:
            yield from walk(child)

    return tuple(dict.fromkeys(walk(frozen)))


def repeatable(frozen: Node, table: Table) -> bool:
    """Tell whether a frozen tree can be evaluated anew from a table's columns alone."""
    if frozen[0] == "column":
        return frozen[1] in table.positions
    return frozen[0] != "pooled" and all(repeatable(x, table) for x in frozen[2:])


def _split(keywords: Sequence[str | None], values: Sequence[Any]) -> tuple[Any, Any]:
    pairs = list(zip(keywords, values, strict=True))
    return [v for k, v in pairs if k is None], {k: v for k, v in pairs if k is not None}


def _python_keywords(kwargs: Mapping[str, Any]) -> dict[str, Any]:
    return {
        "from_" if keyword == "from" else keyword.replace(".", "_"): value
        for keyword, value in kwargs.items()
    }


def _method(name: str, owner: Any, /, *args: Any, **kwargs: Any) -> Any:
    return attrgetter(name)(owner)(*args, **kwargs)


class Evaluator:
    """Evaluates expressions; `notes` is None when frozen trees meet new rows."""

    def __init__(
        self, table: Table, context: Mapping[str, Any], notes: Notes | None
    ) -> None:
        self.table = table
        self._context = context
        self._notes = notes
        self._from_scope: dict[str, Column] = {}
        self._text = ""
        self._undefined: Any = False
        self._listed = 0

    def column(self, node: Node, text: str) -> tuple[Column, Node]:
        """Evaluate an expression that must have a value for each row."""
        self._text, self._undefined = brief(text), False
        try:
            value, frozen = self._evaluate(node)
        except (SelcoxError, MemoryError):
            raise
        except Exception as error:  # The user's own functions may raise anything.
            reason = re.sub(r"^[\w.<>]+\(\) ", "a function ", str(error)).rstrip(".")
            raise FormulaError(f"{self._text} cannot be computed: {reason}.") from None
        if not isinstance(value, Column):
            raise self._not_a_column(node, value)
        if (
            self._undefined is not False
            and (lost := self._undefined & value.missing).any()
        ):
            self._fault(
                f"the result is undefined for {lost.sum():,} rows, as for 0/0 or the "
                "log of a negative number. Correct their values, or make them missing",
                lost,
            )
        return value, frozen

    def _not_a_column(self, node: Node, value: Any) -> FormulaError:
        n = self.table.given.n
        if isinstance(value, list) and len(value) == n:
            return FormulaError(f"In {self._text}, {operators.UNMATCHED}.")
        if node[0] == "name" and not isinstance(value, list):
            return self.table.unknown(node[1], "in the formula")
        found = f", but {len(value)}" if isinstance(value, list) else ""
        return FormulaError(
            f"{self._text} does not have one value for each of the data's {n} "
            f"rows{found}."
        )

    def replacing(self, columns: Mapping[str, Column]) -> "Evaluator":
        """Return an evaluator of frozen trees that sees other values of variables."""
        other = Evaluator(self.table, self._context, None)
        other._from_scope = {**self._from_scope, **columns}
        return other

    def groups(self, node: Node, text: str) -> tuple[Column, Node]:
        """Evaluate an expression whose values label strata or clusters."""
        column, frozen = self.column(node, text)
        if frozen[0] == "column" and frozen[1] in self.table.numeric:
            return read_groups(self.table.raw(frozen[1]), text), frozen
        return as_factor(column, text), frozen

    def variable(self, name: str) -> Column:
        """Return a variable that a frozen tree names."""
        if name in self._from_scope:
            return self._from_scope[name]
        return self.table.column(self.table.require(name, "needed by the model"))

    def in_scope(self, name: str) -> bool:
        """Tell whether the caller's scope gives a name a value."""
        return self._scope(name) is not _ABSENT

    def _note(self, kind: str, problem: str, warning: bool = True) -> None:
        if self._notes is not None:
            words = f"In {self._text}, {problem}."
            self._notes.add(kind, words, subject=(self._text,), warning=warning)

    def _fault(self, problem: str, rows: Any) -> None:
        if self._notes is not None:
            self._notes.refuse(f"In {self._text}, {problem}.", "", self._text, rows)

    def _evaluate(self, node: Node, *, setting: bool = False) -> Evaluated:
        kind, detail, *children = node
        if kind == "const":
            return detail, node
        if kind == "column":
            return self.variable(detail), node
        if kind in ("name", "quoted"):
            return self._name(detail, setting)
        if kind == "pooled":
            raise FormulaError(
                f"{self._text} cannot be computed for new rows, as {detail}() depends "
                "on all the fitted ones. Compute it as a column before fitting."
            )
        if kind == "call":
            return self._call(detail[0], detail[1], children)
        if kind == "item":
            return self._item(detail, children[0])
        done = [
            self._evaluate(
                child, setting=kind == "fold" and i > 0 and detail[i - 1] == "%in%"
            )
            for i, child in enumerate(children)
        ]
        return self._combine(kind, detail, done)

    def _combine(self, kind: str, detail: Any, done: Sequence[Evaluated]) -> Evaluated:
        values = [value for value, _ in done]
        frozen = (kind, detail, *(tree for _, tree in done))
        try:
            result = self._apply(kind, detail, values)
        except operators.NeedsNumbers as error:
            raise self._not_numbers(error.column, done) from None
        if isinstance(result, list):
            self._listed += len(result)
            if self._listed > MAX_SEQUENCE:
                raise ValueError(f"lists pass the limit of {MAX_SEQUENCE:,} values")
        if not isinstance(result, Column) and foreign.is_plain(result):
            return result, ("const", result)
        if kind in ("method", "attr", "python") and self._notes is not None:
            frozen = self._freeze_python(kind, detail, done, result)
        if not isinstance(result, Column):
            return result, frozen
        if kind != "learned" and detail[0] != "ifelse" and result.kind == "number":
            fresh = result.missing
            for value in values:
                fresh = fresh & ~value.missing if isinstance(value, Column) else fresh
            self._undefined = self._undefined | fresh
        return result, frozen

    def _freeze_python(
        self, kind: str, detail: Any, done: Sequence[Evaluated], result: Any
    ) -> Node:
        """Return the tree of a call to Python code, marked if it cannot be repeated."""
        # The code may look at the categories, which new rows need not share.
        trees = [
            (
                "learned",
                ("factor", factors.learn_factor(value, list(value.labels))),
                tree,
            )
            if isinstance(value, Column) and value.kind == "factor"
            else tree
            for value, tree in done
        ]
        frozen = (kind, detail, *trees)
        function, name, args, kwargs = self._python(kind, detail, [v for v, _ in done])
        if isinstance(result, Column):
            repeatable = foreign.is_rowwise(function, name, args, kwargs, result)
        else:  # An object, such as a scaler, that may have been fitted to a column.
            repeatable = not variables(frozen)
        return frozen if repeatable else ("pooled", name, frozen)

    def _not_numbers(self, column: Column, done: Sequence[Evaluated]) -> DataError:
        names = [t[1] for value, t in done if value is column and t[0] == "column"]
        return not_numbers(column, names[0] if names else self._text)

    def _apply(self, kind: str, detail: Any, values: Sequence[Any]) -> Any:
        if kind == "unary":
            return operators.unary(detail, values[0])
        if kind == "fold":
            result = values[0]
            for symbol, right in zip(detail, values[1:], strict=True):
                left, result = result, operators.binary(symbol, result, right)
                if symbol in ("==", "!=", "%in%"):
                    self._check_match(symbol, left, right, result)
            return result
        if kind == "learned":
            return _LEARNED[detail[0]][1](values[0], **detail[1])
        if kind == "builtin":
            args, kwargs = _split(detail[1], values)
            return FUNCTIONS[detail[0]](*args, **_python_keywords(kwargs))
        function, name, args, kwargs = self._python(kind, detail, values)
        return foreign.call(function, name, args, kwargs, self.table)

    def _check_match(self, symbol: str, left: Any, right: Any, result: Any) -> None:
        if absent := operators.absent_labels(left, right):
            self._note(
                "no_match",
                f"no row has the value {listing(absent)}; the values are "
                f"{listing(left.labels)}",
            )
        if isinstance(left, Column) and self._notes is not None:
            # Whatever is spelled otherwise would silently count as no match.
            check_spelling(f"The variable in {self._text}", left, self._notes)
        if symbol == "%in%" and result.missing.any():
            self._note(
                "missing_in_match",
                f"{result.missing.sum()} missing values stay missing, whereas R's %in% "
                "would count them as FALSE",
                warning=False,
            )

    def _python(self, kind: str, detail: Any, values: Sequence[Any]) -> Any:
        """Return the function, name and arguments of a call to Python code."""
        if kind == "attr":
            return attrgetter(detail), detail, values, {}
        name, keywords = detail
        if kind == "method":
            return partial(_method, name), name, *_split([None, *keywords], values)
        function = self._scope(name)
        if not callable(function):
            raise FormulaError(
                f"The function {name}() in {self._text} is not built in, and is not "
                "defined where selcox was called. Define or import it there."
            )
        return function, name, *_split(keywords, values)

    def _scope(self, name: str) -> Any:
        head, *path = name.split(".")
        found = self._context.get(name, _ABSENT)
        if found is _ABSENT:
            found = self._context.get(head, foreign.STANDARD.get(head, _ABSENT))
            for attribute in path:
                found = getattr(found, attribute, _ABSENT)
        return found

    def _owner(self, name: str) -> tuple[Evaluated, str] | None:
        """Split ``age.clip`` into a column and its attribute."""
        head = name
        while head := head.rpartition(".")[0]:
            if found := self.table.find(head):
                return (self.variable(found), ("column", found)), name[len(head) + 1 :]
        return None

    def _name(self, name: str, setting: bool) -> Evaluated:
        found = self.table.find(name)
        if found is not None:
            return self.variable(found), ("column", found)
        if name in CONTRASTS and name not in self._context:
            return make_contrast(name), ("const", make_contrast(name))
        value = self._scope(name)
        if value is not _ABSENT:
            return self._outside(value, name, setting, ("name", name))
        owner = self._owner(name)
        if owner and owner[1].startswith(("dt.", "cat.", "values")):
            return self._combine("attr", owner[1], [owner[0]])
        raise self.table.unknown(name, "in the formula")

    def _item(self, key: str, child: Node) -> Evaluated:
        owner, frozen = self._evaluate(child)
        if isinstance(owner, Column) or key not in owner:
            raise ValueError(f"there is no entry {key!r}")
        # Under another name it would come in a second time through '.'.
        if self.table.find(key):
            raise FormulaError(
                f"In {self._text}, write the column {key!r} by its name alone."
            )
        name = f"{child[1]}[{key!r}]"
        return self._outside(owner[key], name, False, ("item", key, frozen))

    def _outside(self, value: Any, name: str, setting: bool, node: Node) -> Evaluated:
        if setting:
            value = foreign.as_constant(value)
        else:
            value = foreign.as_value(value, self.table, name)
        if isinstance(value, Column):
            self._from_scope[name] = value
            return value, ("column", name)
        return value, ("const", value) if foreign.is_plain(value) else node

    def _call(self, name: str, keywords: Any, arguments: Sequence[Node]) -> Evaluated:
        function = self._scope(name)
        if function is np.where and len(arguments) == 3:
            name = "ifelse"
        if not foreign.is_own_function(function):
            if name in _LEARNED:
                return self._learn(name, keywords, arguments)
            if name in FUNCTIONS:
                done = [self._evaluate(argument) for argument in arguments]
                return self._combine("builtin", (name, keywords), done)
            if name in CONTRASTS:
                args, kwargs = _split(keywords, self._settings(arguments))
                contrast = make_contrast(name, *args, **kwargs)
                return contrast, ("const", contrast)
            self._refuse(name)
        owner = None if callable(function) else self._owner(name)
        done = [self._evaluate(argument) for argument in arguments]
        if owner is None:
            return self._combine("python", (name, keywords), done)
        return self._combine("method", (owner[1], keywords), [owner[0], *done])

    def _refuse(self, name: str) -> None:
        if name in (*SPECIALS, "Surv"):
            raise FormulaError(f"{name}() must stand alone, not inside {self._text}.")
        family = "frailty" if name.startswith("frailty.") else name
        if family in _UNSUPPORTED:
            raise FormulaError(f"{name}() is not supported. {_UNSUPPORTED[family]}.")

    def _settings(self, arguments: Sequence[Node]) -> list[Any]:
        values = [self._evaluate(argument, setting=True)[0] for argument in arguments]
        if any(isinstance(value, Column) for value in values):
            raise ValueError("only its first argument can be a variable")
        return values

    def _learn(self, name: str, keywords: Any, arguments: Sequence[Node]) -> Evaluated:
        if not arguments or keywords[0] not in (None, "x", "data"):
            raise ValueError(f"the variable comes first in {name}()")
        done = self._evaluate(arguments[0])
        if not isinstance(done[0], Column):
            if arguments[0][0] == "name":
                raise self.table.unknown(arguments[0][1], f"in {self._text}")
            raise ValueError(f"the first argument of {name}() must be a variable")
        args, kwargs = _split(keywords[1:], self._settings(arguments[1:]))
        try:
            state = _LEARNED[name][0](done[0], *args, **_python_keywords(kwargs))
        except operators.NeedsNumbers as error:
            raise self._not_numbers(error.column, [done]) from None
        if "warning" in state:
            self._note("basis", state.pop("warning"))
        if "remark" in state:
            self._note("basis", state.pop("remark"), warning=False)
        if "fault" in state:
            self._fault(*state.pop("fault"))
        return self._combine("learned", (name, state), [done])
