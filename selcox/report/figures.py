"""The plotting methods of a result."""

from typing import TYPE_CHECKING

from selcox._util.labels import LabelMap, Labels
from selcox.coxph.results import CoxPHResults
from selcox.estimands.variables import At
from selcox.report.plots.model import draw_schoenfeld, draw_survival
from selcox.report.plots.selection import draw_cv, draw_path, draw_selection, find_lasso
from selcox.report.table import summary_table
from selcox.selection.record import Record

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Figures(CoxPHResults):
    """Each method needs the extra ``plot``, and returns the axes that it drew on."""

    _record: Record

    def plot_forest(
        self,
        *,
        at: At = None,
        alpha: float = 0.05,
        labels: LabelMap = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw the exposure's hazard ratios, within each level of an effect modifier.

        Parameters
        ----------
        at, alpha, labels
            As for `summary_table`.
        ax : matplotlib Axes, optional
        """
        table = summary_table(self, labels=labels, at=at, crude=False, alpha=alpha)
        return table.plot_forest(ax)

    def plot_cv(
        self,
        step: str = "outcome",
        part: int = 0,
        *,
        labels: LabelMap = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw a step's cross-validation curve and its chosen penalty.

        Parameters
        ----------
        step : {"outcome", "censoring", "exposure"}
        part : int
            Which lasso, if the exposure has several columns; see `Step.parts`.
        labels : mapping, optional
            As for `summary_table`.
        ax : matplotlib Axes, optional
        """
        return draw_cv(find_lasso(self._record, step, part), Labels(labels), ax)

    def plot_path(
        self,
        step: str = "outcome",
        part: int = 0,
        *,
        labels: LabelMap = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw a step's standardized coefficients over the penalties.

        Parameters
        ----------
        step, part, labels, ax
            As for `plot_cv`.
        """
        return draw_path(find_lasso(self._record, step, part), Labels(labels), ax)

    def plot_selection(
        self, *, labels: LabelMap = None, ax: "Axes | None" = None
    ) -> "Axes":
        """Draw which step chose which term.

        Parameters
        ----------
        labels, ax
            As for `plot_cv`.
        """
        return draw_selection(self._record, Labels(labels), ax)

    def plot_survival(
        self,
        *,
        exposure: str | None = None,
        at: At = None,
        labels: LabelMap = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw the curves of `adjusted_survival`.

        Parameters
        ----------
        exposure, at
            As for `adjusted_survival`.
        labels, ax
            As for `plot_cv`.
        """
        return draw_survival(self, exposure, at, Labels(labels), ax)

    def plot_schoenfeld(
        self,
        column: str | None = None,
        transform: str = "km",
        *,
        labels: LabelMap = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw a coefficient over time: its scaled Schoenfeld residuals, smoothed.

        Parameters
        ----------
        column : str, optional
            A label of `params`; by default the exposure's first.
        transform : {"km", "rank", "identity", "log"}
            The time axis, as for `test_ph`.
        labels, ax
            As for `plot_cv`.
        """
        return draw_schoenfeld(self, column, transform, Labels(labels), ax)
