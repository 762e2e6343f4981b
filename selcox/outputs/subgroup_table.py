"""The table and the forest plot of a subgroup analysis."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from selcox._util.labels import LabelMap, Labels
from selcox.estimands.effects import Effects
from selcox.estimands.pooling import pooled_effects
from selcox.render.table import Exportable
from selcox.report.footnotes import effect_notes
from selcox.report.hazard_table import Style
from selcox.report.plots.forest import draw_forest
from selcox.report.subgroups import arrange_subgroups, stack_subgroups

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Subgroups(Exportable):
    """A table from `subgroups`. Print it, export it, or draw it.

    Attributes
    ----------
    estimates : DataFrame
        The numbers, not rounded, by variable, subgroup and level of the exposure.
    results : dict
        The results of each variable's model, and under ``"Overall"`` those without.
    """

    def __init__(
        self,
        results: dict[str, Any],
        models: dict[str, Effects | str],
        style: Style,
        title: str,
    ) -> None:
        overall = pooled_effects(results["Overall"]._fits, None)
        grid, self._forest = arrange_subgroups(overall, models, style, title)
        super().__init__(grid)
        fitted = (model for model in models.values() if not isinstance(model, str))
        self._doubts = [x for e in fitted for x in effect_notes(e, style.labels)]
        self.estimates = stack_subgroups(overall, models, style.alpha)
        self.results, self._style = results, style
        # By variable, why it has no model; or else nothing.
        self._failures = {k: v if isinstance(v, str) else "" for k, v in models.items()}

    def plot_forest(
        self, ax: "Axes | None" = None, *, labels: LabelMap = None
    ) -> "Axes":
        """Draw the hazard ratios beside the counts and tests, and return the axes.

        Parameters
        ----------
        ax : matplotlib Axes, optional
        labels : mapping, optional
            By default those of the table.
        """
        if labels is None:
            return draw_forest(self._forest, ax)
        overall = pooled_effects(self.results["Overall"]._fits, None)
        models = {
            name: failure or pooled_effects(self.results[name]._fits, None)
            for name, failure in self._failures.items()
        }
        style = replace(self._style, labels=Labels(labels))
        forest = arrange_subgroups(overall, models, style, self._grid.title)[1]
        return draw_forest(forest, ax)
