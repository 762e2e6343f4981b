"""The results of ``fit_regularized``: statsmodels' own, which can read new rows."""

from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.elastic_net import RegularizedResults

from selcox._util.text import abridged
from selcox.coxph.objective import Objective
from selcox.coxph.prediction import Rows, read_rows
from selcox.data.table import Table, is_table
from selcox.errors import DataError
from selcox.formula.expr.evaluate import variables


class RegularizedCoxResults(RegularizedResults):
    """The coefficients of an elastic net."""

    def predict(
        self, exog: Any = None, transform: bool = True, *args: Any, **kwargs: Any
    ) -> Any:
        """Predict for a table of the formula's variables, or of the model's columns.

        Further arguments are those of `CoxPH.predict`, from `cov_params` on.

        With the model's columns, pass any offset as ``offset``.
        """
        if isinstance(exog, pd.Series) and exog.index.inferred_type == "string":
            exog = exog.to_frame().T.infer_objects()
        index = None
        if transform and is_table(exog):
            rows = _read_either(self.model, exog)
            index, exog = rows.index, rows.matrix
            if kwargs.get("offset") is None and len(args) < 4:
                kwargs["offset"] = rows.offset
        elif isinstance(exog, pd.DataFrame):
            index, exog = exog.index, exog.to_numpy()
        found = super().predict(exog, False, *args, **kwargs)
        labelled = index is not None and isinstance(found, pd.Series)
        return found.set_axis(index) if labelled else found


def _read_either(model: Objective, exog: Any) -> Rows:
    """Apply the formula to a table, unless it plainly holds the model's columns."""
    encoder, names = model._encoder, model._design.column_names
    if not isinstance(exog, pd.DataFrame) or exog.shape[1] != len(names):
        return read_rows(model, exog, None, None, True)
    table = Table.from_data(exog)
    needed = [name for term in encoder.terms for name in term.variables]
    needed += [name for _, tree in encoder.offsets for name in variables(tree)]
    if all(map(table.find, needed)):
        return read_rows(model, exog, None, None, True)
    if set(names) != set(map(str, exog.columns)):
        if exog.columns.inferred_type == "string" and encoder.array_width is None:
            raise DataError(
                "The new rows lack a variable of the formula. If their columns stand "
                f"in turn for {abridged(names, 8)}, pass transform=False."
            )
        exog = exog.set_axis(np.array(names), axis=1)
    return read_rows(model, exog, None, None, False)
