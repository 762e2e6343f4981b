"""Absolute risks and restricted means, as users hold them."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from selcox._util.labels import LabelMap, Labels
from selcox._util.notes import collecting, muted, told_once
from selcox._util.numbers import format_p
from selcox._util.text import printable
from selcox.coxph.results import CoxPHResults
from selcox.estimands.risks.intervals import absolute_tables, plotted_times
from selcox.estimands.risks.population import find_population
from selcox.estimands.variables import At
from selcox.render.summary import Summary
from selcox.render.table import Exportable
from selcox.report.absolute import arrange_absolute
from selcox.report.plots.curves import draw_curves

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TABLES = (
    "risks",
    "differences",
    "ratios",
    "restricted_means",
    "restricted_mean_differences",
)


class AbsoluteEffects(Exportable):
    """What ``absolute_effects`` returns. Print it, export it, or read its tables.

    Each table is indexed by time and level, and has ``estimate, se, lower, upper``.
    Contrasts are against the reference level, and also have ``p``. For `plot`, the
    object and its pickle hold the analysed rows; its tables and exports do not.

    Attributes
    ----------
    risks, differences, ratios : DataFrame
        With `competing`, of cumulative incidences.
    restricted_means, restricted_mean_differences : DataFrame
        The area above the risk curve: the restricted mean survival time, or with
        `competing` the time less the mean time lost to the event.
    """

    def __init__(
        self,
        results: Sequence[CoxPHResults],
        times: Any,
        *,
        exposure: str | None,
        at: At,
        estimator: str,
        alpha: float,
        labels: LabelMap,
        title: str,
    ) -> None:
        self._results, self._labels = tuple(results), labels
        self._request = exposure, at, estimator, alpha
        fits = [result._fit for result in results]
        with collecting() as told, told_once():
            populations, tables, df = absolute_tables(fits, times, *self._request)
        population = min(populations, key=lambda one: one.horizon)
        self.risks, self.differences = tables["risks"], tables["differences"]
        self.ratios, self.restricted_means = (
            tables["ratios"],
            tables["restricted_means"],
        )
        self.restricted_mean_differences = tables["restricted_mean_differences"]
        self._until = min(self.risks.index[-1][0], population.horizon)
        words = estimator.lower(), Labels(labels), alpha, printable(str(title))
        super().__init__(
            arrange_absolute(tables, population.exposure, fits, df, told, *words)
        )

    def summary(self) -> Summary:
        """Return the five tables, with their standard errors, for printing."""
        summary = Summary(self._grid.title or "Absolute effects")
        for name in _TABLES:
            table = getattr(self, name).reset_index()
            table["time"] = table["time"].map("{:g}".format)
            title = name.replace("_", " ").capitalize()
            if "p" in table:
                table["p"] = table["p"].map(format_p)
            summary.add_df(table.astype({"level": str}), index=False, title=title)
        for note in self.notes[1:]:
            summary.add_text(note)
        return summary

    def plot(
        self,
        kind: str = "risk",
        *,
        at_risk: bool = True,
        unadjusted: bool = False,
        labels: LabelMap = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw the curves up to the last time, with pointwise bands.

        Parameters
        ----------
        kind : {"risk", "survival"}
        at_risk : bool
            Print the numbers at risk underneath.
        unadjusted : bool
            Add each level's Kaplan-Meier curve; with `competing`, Aalen and Johansen's.
        labels : mapping, optional
            By default those of the table.
        ax : matplotlib Axes, optional
        """
        fits = [result._fit for result in self._results]
        with muted():  # The table has given every warning.
            population = find_population(fits[0], *self._request[:2])
            times = plotted_times(population, self._until)
            populations, tables, _ = absolute_tables(fits, times, *self._request)
        names = Labels(self._labels if labels is None else labels)
        return draw_curves(
            populations, tables["risks"], kind, at_risk, unadjusted, names, ax
        )
