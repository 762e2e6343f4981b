"""How the estimate and the selection vary with the folds."""

from dataclasses import dataclass

import pandas as pd

from selcox._util.numbers import format_number, format_p
from selcox.render.summary import Summarized, Summary


@dataclass(frozen=True, eq=False, repr=False)
class Stability(Summarized):
    """An analysis repeated over fold assignments, as returned by ``stability()``.

    Attributes
    ----------
    estimates : DataFrame
        By seed and exposure column: the columns of ``tidy()``, and the number of
        adjustment ``terms``. An infinite coefficient is NaN.
    selection : DataFrame
        For each candidate term, the share of runs in which each step chose it, and
        in which it was in the ``final`` model.
    """

    estimates: pd.DataFrame
    selection: pd.DataFrame

    def summary(self) -> Summary:
        """Return the range of the estimates and the terms' shares, for printing."""
        runs = len(self.estimates.index.unique("seed"))
        summary = Summary(f"Stability over {runs} fold assignments")
        rows = {
            column: {
                "median HR": format_number(table["hr"].median()),
                "lowest": format_number(table["hr"].min()),
                "highest": format_number(table["hr"].max()),
                "p": f"{format_p(table['p'].min())} to {format_p(table['p'].max())}",
                "terms": f"{table['terms'].min()} to {table['terms'].max()}",
            }
            for column, table in self.estimates.groupby("column", sort=False)
        }
        summary.add_df(pd.DataFrame(list(rows.values()), list(rows)))
        shares = self.selection[self.selection["final"] > 0]
        shares = shares.sort_values("final", ascending=False, kind="stable")
        if len(shares):
            table = 100 * shares.rename_axis("Chosen in % of runs")
            summary.add_df(table, float_format="%.0f")
        return summary
