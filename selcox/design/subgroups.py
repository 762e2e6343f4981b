"""Write the formula of an exposure's effect by subgroup."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from selcox._util.notes import Notes
from selcox._util.text import spelled
from selcox.data.column import Column, as_factor
from selcox.data.table import Table
from selcox.design.parts import Term
from selcox.errors import SelcoxError
from selcox.formula.expr.evaluate import Evaluator, variables
from selcox.formula.expr.syntax import Node, parse_expression

_MAX_SUBGROUPS = 20


def read_subgroups(
    by: Any, data: Any, context: Mapping[str, Any]
) -> tuple[str, str | None, Column, Node]:
    """Return a variable's code, its name if it is a column, its values and its tree."""
    table = Table.from_data(data)
    found = table.find(by)
    text = str(by) if found is None else spelled(found)
    with np.errstate(all="ignore"):
        column, tree = Evaluator(table, context, Notes()).column(
            parse_expression(text), text
        )
    count = len(as_factor(column, text).without_unused().labels)
    if not 2 <= count <= _MAX_SUBGROUPS:
        advice = f'Cut a number into groups, as in "{text} > median({text})".'
        if count < 2:
            advice = "Leave it out of by, or choose a cut within the data."
        elif column.kind != "number":
            advice = "Merge some of its levels."
        raise SelcoxError(
            f"by needs from 2 to {_MAX_SUBGROUPS} subgroups, but {text} has {count:,} "
            f"value(s). {advice}"
        )
    return text, found, column, tree


def interaction_formula(
    formula: str,
    exposure: Term,
    by: Any,
    data: Any,
    context: Mapping[str, Any],
    stratified: bool,
    candidates: Collection[str],
) -> str:
    """Add the exposure's interaction with a column or an expression, and its strata.

    `candidates` are the terms of the formula as it stands.
    """
    text, found, column, tree = read_subgroups(by, data, context)
    if not set(variables(tree)).isdisjoint(exposure.variables):
        raise SelcoxError(f"{text} depends on the exposure, so it makes no subgroups.")
    own = (
        spelled(exposure.name)
        if exposure.variables == (exposure.name,)
        else exposure.name
    )
    if stratified:
        formula += f"\n + strata({text})"
        # The dot leaves out what strata() reads, but age still confounds in age > 65.
        lost = [name for name in variables(tree) if name in candidates and not found]
        formula += "".join(f" + {spelled(name)}" for name in lost)
    if (
        column.kind == "number"
        and len(as_factor(column, text).without_unused().labels) > 2
    ):
        # As a number it would be a second copy of the same variable.
        without = f" - {text}" if found else ""
        return f"{formula}\n{without} + {own} * factor({text})"
    if found is None and tree[0] in ("fold", "unary"):
        text = f"I({text})"
    return f"{formula}\n + {own} * {text}"
