"""Count the missing values that a design no longer holds."""

from typing import Any

import numpy as np
import pandas as pd

from selcox._util.notes import muted
from selcox.data.table import Table
from selcox.design.counts import plan_for
from selcox.design.encoder import cross_groups
from selcox.design.grouping import identifiers
from selcox.design.options import DesignOptions
from selcox.design.rows import wanted_rows


def count_missing(data: Any, options: DesignOptions, subject: str) -> dict[str, int]:
    """Count each column's missing values among the rows that were to be analysed.

    With `subject`, the name of the identifier, count the subjects who have such a row.
    """
    with muted():  # The design has given every warning.
        plan = plan_for(Table.from_data(data), {}, options)
        plan.weights += plan.argument("weights", options.weights)
        wanted = wanted_rows(plan)
        table, named = plan.table, subject.split(", ")
        given = options.cluster if options.id is None else options.id
        if given is None and all(map(table.find, named)):
            given = named
        people = identifiers(plan.argument("id", given), table) if subject else []
    codes = np.arange(table.n)
    if people:  # A row without an identifier counts by itself.
        known = cross_groups(people).values
        codes = np.where(known < 0, codes + table.n, known)
    return {
        name: len(np.unique(codes[np.asarray(pd.isna(table.raw(name))) & wanted]))
        for name in table.positions
    }
