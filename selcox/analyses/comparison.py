"""`compare`: the results of several methods side by side."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from selcox._util import storage
from selcox._util.labels import LabelMap
from selcox._util.notes import texts
from selcox._util.text import count
from selcox.coxph.pooling import notes_of
from selcox.errors import SelcoxError
from selcox.features.footnotes import each_once
from selcox.features.summary import estimates_table, readings
from selcox.features.summary_table import summary_table
from selcox.features.variables import At
from selcox.render.summary import Summarized, Summary
from selcox.request import Request, run
from selcox.results import TripleCoxResults
from selcox.selection.methods import check_methods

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
        counts = {k: [len(r.selected) for r in x.results] for k, x in self.items()}
        terms = pd.Series({k: round(sum(x) / len(x)) for k, x in counts.items()})
        tables = {
            k: estimates_table(x._fits, alpha, x._pooled) for k, x in self.items()
        }
        stacked = pd.concat(tables).swaplevel()
        for column in stacked.index.unique(0):
            table = stacked.loc[column].assign(terms=terms)
            summary.add_df(table.rename_axis(index=column))
        first = next(iter(self.values()))
        lines = readings(first._fits[0])
        if first._pooled:
            lines.append(
                f"Each method is pooled over {count(len(first.results), 'data set')}, "
                "and its terms are their mean. FMI is the fraction of missing "
                "information."
            )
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


def compare(
    formula: str,
    data: Any,
    methods: str | Sequence[str] | None = None,
    *,
    n_jobs: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> Comparison:
    """Apply several methods to the same rows and folds; shared lassos run once.

    Parameters
    ----------
    formula, data
        As for `triple_cox`.
    methods : list of str, optional
        By default ``"crude"``, ``"post_lasso"``, ``"poor_man"``, ``"triple"``,
        ``"guarded"`` and, if there are more events than columns, ``"full"``.
    n_jobs, progress, **options
        Any other arguments of `triple_cox`, but not `method`.

    Returns
    -------
    Comparison
        A mapping from method to results, with ``summary()`` and ``tidy()``. Each
        result equals that of `triple_cox` with the same arguments.
    """
    if "method" in options:
        raise SelcoxError("compare has no argument method. Pass a list as methods.")
    request = Request.read("compare", options, n_jobs=n_jobs, progress=progress)
    named = () if methods is None else tuple(check_methods(methods))
    request = replace(request, methods=named)
    return Comparison(run(request, formula, request.data_sets(formula, data)))
