"""Let the ``fit_regularized`` results that release 1.1 pickled code new rows.

They are of statsmodels' own class, which turns a table into a bare array unless the
model has a `formula`. Then it hands the table to patsy, with the model's `design_info`.
Here that is one patsy factor, which makes all the columns.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy
import statsmodels.formula

from selcox.errors import SelcoxError

_INSTEAD = "Give the model's columns as an array, with transform=False"


@dataclass(frozen=True, eq=False)
class _AllColumns:
    """An implementation of patsy's factor protocol."""

    read: Callable[[Any], Any]
    origin = None

    def name(self) -> str:
        return "(columns)"

    def memorize_passes_needed(self, state: Any, environment: Any) -> int:
        return 0

    def eval(self, state: Any, data: Any) -> pd.DataFrame:
        rows = self.read(data)
        if rows.offset is not None:
            raise SelcoxError(
                f"statsmodels would lose the offset of these rows. {_INSTEAD} and "
                "offset=."
            )
        # patsy drops incomplete rows, and only their labels can bring them back.
        labelled = isinstance(data, pd.DataFrame) and rows.index.is_unique
        if not labelled and np.isnan(rows.matrix).any():
            raise SelcoxError(f"statsmodels would lose incomplete rows. {_INSTEAD}.")
        return pd.DataFrame(rows.matrix, rows.index)


def patsy_description(read: Callable[[Any], Any]) -> Any:
    """Describe to patsy the matrix of the `Rows` that `read` makes of new data."""
    options = getattr(statsmodels.formula, "options", None)
    if options is not None and options.formula_engine != "patsy":
        raise SelcoxError(
            f"These results can code new rows only with statsmodels' patsy engine. "
            f"{_INSTEAD}."
        )
    return patsy.ModelDesc([], [patsy.Term([_AllColumns(read)])])
