"""The results of several methods side by side."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import pandas as pd

from selcox._util import storage
from selcox._util.labels import LabelMap
from selcox._util.notes import texts
from selcox.coxph.pooling import notes_of
from selcox.estimands.variables import At
from selcox.outputs.hazard_table import summary_table
from selcox.outputs.selected import TripleCoxResults
from selcox.render.summary import Summarized, Summary
from selcox.report.footnotes import each_once
from selcox.report.summary import estimates_table, readings

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Comparison(storage.Saveable, Summarized, Mapping[str, TripleCoxResults]):
    """The results of several methods on the same rows and folds, by method name."""

    def __init__(self, results: Mapping[str, TripleCoxResults]) -> None:
        self._results = dict(results)

    def __getitem__(self, method: str) -> TripleCoxResults:
        return self._results[method]

    def __iter__(self) -> Iterator[str]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return each method's ``tidy(alpha)``, indexed by method and column.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        """
        tables = {method: result.tidy(alpha) for method, result in self.items()}
        return pd.concat(tables, names=["method", "column"])

    def summary(self, alpha: float = 0.05) -> Summary:
        """Return the methods' hazard ratios side by side, for printing.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        """
        summary = Summary("Cox model: methods compared")
        terms = pd.Series({method: len(x.selected) for method, x in self.items()})
        tables = {
            k: estimates_table(x._fits, alpha, x._pooled) for k, x in self.items()
        }
        stacked = pd.concat(tables).swaplevel()
        for column in stacked.index.unique(0):
            table = stacked.loc[column].assign(terms=terms)
            summary.add_df(table.rename_axis(index=column))
        lines = readings(next(iter(self.values()))._fits[0])
        if any(table["HR"].isin(["0", "inf"]).any() for table in tables.values()):
            lines.append("A hazard ratio of 0 or inf has an infinite coefficient.")
        notes = {method: texts(notes_of(x._fits)) for method, x in self.items()}
        for line in lines + each_once(notes):
            summary.add_text(line)
        return summary

    def plot_forest(
        self,
        *,
        at: At = None,
        alpha: float = 0.05,
        labels: LabelMap = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw each method's hazard ratio and interval, and return the axes.

        Parameters
        ----------
        at, alpha, labels
            As for `summary_table`.
        ax : matplotlib Axes, optional
        """
        table = summary_table(self, labels=labels, at=at, crude=False, alpha=alpha)
        return table.plot_forest(ax)

    def _state(self) -> storage.State:
        return {"results": {name: storage.capture(r) for name, r in self.items()}}

    def _restore(self, state: storage.State) -> None:
        self._results = {k: storage.restore(v) for k, v in state["results"].items()}
