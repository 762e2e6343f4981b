"""Frequency weights: a row that stands for several subjects becomes that many rows."""

from typing import Any

import numpy as np

from selcox._util.limits import MAX_BUILT_CELLS, MAX_SUBJECTS
from selcox._util.text import show
from selcox.data.column import vector
from selcox.data.table import Table
from selcox.design.options import DesignOptions
from selcox.design.plan import Plan
from selcox.errors import DataError


def plan_for(table: Table, context: Any, options: DesignOptions) -> Plan:
    """Start a plan on one row for each subject, so that no later step needs counts."""
    plan = Plan(table, context, options)
    if options.freq_weights is None or table.origin is not None:
        return plan
    (variable,) = plan.argument("freq_weights", options.freq_weights)
    counts = vector(variable.column, variable.name)
    if (
        bad := ~(np.isfinite(counts) & (counts >= 0) & (counts == counts.round()))
    ).any():
        raise DataError(
            f"freq_weights must be whole numbers from 0, but {variable.name!r} is "
            f"{show(counts[bad][0])} at position {bad.argmax()}. Sampling weights go "
            "in weights=."
        )
    most = min(MAX_SUBJECTS, MAX_BUILT_CELLS // max(len(table.positions), 1))
    if not 0 < counts.sum() <= most:
        raise DataError(
            f"freq_weights stand for {counts.sum():,.0f} subjects; with these columns "
            f"there must be from 1 to the limit of {most:,}."
        )
    return Plan(table.repeat(counts.astype(np.int64)), context, options)
