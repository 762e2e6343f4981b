"""What a paper's tables need to know of the data, beyond a design."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from selcox._util.notes import Notes
from selcox._util.text import spelled
from selcox.data.column import as_factor
from selcox.data.table import Table
from selcox.design.counts import plan_for
from selcox.design.design import Term
from selcox.design.rows import wanted_rows
from selcox.errors import SelcoxError, muted
from selcox.formula.expr.evaluate import Evaluator, variables
from selcox.formula.expr.syntax import parse_expression

_MAX_SUBGROUPS = 20


def interaction_formula(
    formula: str, exposure: Term, by: Any, data: Any, context: Mapping[str, Any]
) -> str:
    """Add the interaction of the exposure with a column or an expression."""
    table = Table.from_data(data)
    found = table.find(by)
    text = str(by) if found is None else spelled(found)
    with np.errstate(all="ignore"):
        column, tree = Evaluator(table, context, Notes()).column(
            parse_expression(text), text
        )
    count = len(as_factor(column, text).without_unused().labels)
    if not 2 <= count <= _MAX_SUBGROUPS:
        raise SelcoxError(
            f"by needs from 2 to {_MAX_SUBGROUPS} subgroups, but {text} has {count:,} "
            f'value(s). Cut a number into groups, as in "{text} > median({text})".'
        )
    if not set(variables(tree)).isdisjoint(exposure.variables):
        raise SelcoxError(f"{text} depends on the exposure, so it makes no subgroups.")
    own = (
        spelled(exposure.name)
        if exposure.variables == (exposure.name,)
        else exposure.name
    )
    if column.kind == "number" and count > 2:
        # As a number it would be a second copy of the same variable.
        without = f" - {text}" if found else ""
        return f"{formula}\n{without} + {own} * factor({text})"
    if found is None and tree[0] in ("fold", "unary"):
        text = f"I({text})"
    return f"{formula}\n + {own} * {text}"


def count_missing(data: Any, options: Mapping[str, Any]) -> dict[str, int]:
    """Count each column's missing values among the rows that were to be analysed."""
    with muted():  # The design has given every warning.
        plan = plan_for(Table.from_data(data), {}, options.get("freq_weights"))
        plan.add_arguments(weights=options.get("weights"))
        wanted = wanted_rows(plan, options.get("subset"))
    table = plan.table
    return {
        name: int(np.sum(np.asarray(pd.isna(table.raw(name))) & wanted))
        for name in table.positions
    }
