"""The table and the forest plot of a subgroup analysis."""

from typing import TYPE_CHECKING, Any

from selcox.estimands.effects import Effects
from selcox.estimands.pooling import pooled_effects
from selcox.outputs.pooled import fits_of
from selcox.render.table import Exportable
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
        overall = pooled_effects(fits_of(results["Overall"]), None)
        grid, self._forest = arrange_subgroups(overall, models, style, title)
        super().__init__(grid)
        self.estimates, self.results = (
            stack_subgroups(overall, models, style.alpha),
            results,
        )

    def plot_forest(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the hazard ratios beside the counts and tests, and return the axes.

        Parameters
        ----------
        ax : matplotlib Axes, optional
        """
        return draw_forest(self._forest, ax)
