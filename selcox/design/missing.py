"""Count the missing values that a design no longer holds."""

from typing import Any

import numpy as np
import pandas as pd

from selcox._util.notes import muted
from selcox.data.table import Table
from selcox.design.counts import plan_for
from selcox.design.options import DesignOptions
from selcox.design.rows import wanted_rows


def count_missing(data: Any, options: DesignOptions) -> dict[str, int]:
    """Count each column's missing values among the rows that were to be analysed."""
    with muted():  # The design has given every warning.
        plan = plan_for(Table.from_data(data), {}, options)
        plan.weights += plan.argument("weights", options.weights)
        wanted = wanted_rows(plan)
    table = plan.table
    return {
        name: int(np.sum(np.asarray(pd.isna(table.raw(name))) & wanted))
        for name in table.positions
    }
