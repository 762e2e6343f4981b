"""Tables that need the data and not just a result: Table 1, and subgroups."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from selcox._util.arguments import check_alpha, check_count
from selcox._util.labels import LabelMap, Labels
from selcox._util.text import printable
from selcox.api import split_options, triple_cox
from selcox.design.paper import count_missing, interaction_formula
from selcox.design.plan import as_names
from selcox.errors import DataError, SelcoxError
from selcox.estimands.characteristics import as_frame, characteristics
from selcox.estimands.effects import Effects
from selcox.estimands.pooling import pooled_effects
from selcox.estimands.variables import Variables
from selcox.formula.expr.scope import caller_context
from selcox.model import TripleCox
from selcox.pooled import PooledResults, fits_of, pool
from selcox.render.table import Exportable
from selcox.report.characteristics import arrange_characteristics
from selcox.report.layout import Style
from selcox.report.plots.forest import draw_forest
from selcox.report.subgroups import arrange_subgroups, stack_subgroups
from selcox.results import TripleCoxResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class BaselineTable(Exportable):
    """A table from `baseline_table`. Print it, show it in a notebook, or export it.

    Attributes
    ----------
    estimates : DataFrame
        The numbers, not rounded, by variable, level and statistic.
    """

    estimates: pd.DataFrame


def baseline_table(
    formula: str,
    data: Any,
    *,
    median: str | Sequence[str] | bool = False,
    labels: LabelMap = None,
    title: str = "",
    decimals: int | None = None,
    **options: Any,
) -> BaselineTable:
    """Describe the analysed rows by exposure level: a paper's Table 1.

    Parameters
    ----------
    formula, data
        As for `triple_cox`. The table shows the variables that the formula reads.
    median : str, list of str or bool
        Variables to give as median (IQR) rather than mean (SD); True for all.
    labels, title
        As for `summary_table`.
    decimals : int, optional
        Of means and medians; by default as their spread needs.
    **options
        Other arguments of `triple_cox`, such as `weights` and `subset`.

    Returns
    -------
    BaselineTable
    """
    if decimals is not None:
        decimals = check_count("decimals", decimals, 0)
    chosen = {
        k: v for k, v in options.items() if k not in ("method", "n_jobs", "progress")
    }
    model_options = split_options("baseline_table", chosen)[0]
    design = TripleCox.from_formula(formula, data, **model_options)._design
    missing = count_missing(data, model_options) if design.n_missing else {}
    medians = median if isinstance(median, bool) else as_names(median)
    numbers = characteristics(design, medians, missing)
    words = Labels(labels), decimals, printable(str(title))
    table = BaselineTable(arrange_characteristics(numbers, design, *words))
    table.estimates = as_frame(numbers)
    return table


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


def subgroups(
    formula: str,
    data: Any,
    by: str | Sequence[str],
    *,
    labels: LabelMap = None,
    title: str = "",
    alpha: float = 0.05,
    decimals: int = 2,
    **options: Any,
) -> Subgroups:
    """Estimate the exposure's effect within the levels of each variable in turn.

    Parameters
    ----------
    formula : str
        As for `triple_cox`, with one exposure and no interaction of it.
    data : DataFrame, or list of them
        A list holds imputed data sets, whose results are pooled.
    by : str or list of str
        Columns with few values, or expressions such as ``"age > 65"``.
    labels, title, alpha, decimals
        As for `summary_table`.
    **options
        Other arguments of `triple_cox`.

    Returns
    -------
    Subgroups
    """
    style = Style(
        Labels(labels), check_alpha(alpha), check_count("decimals", decimals, 1)
    )
    sets = list(data) if isinstance(data, list | tuple) else [data]
    if not as_names(by) or options.get("periods") is not None:
        raise SelcoxError(
            "subgroups needs one or more variables in by, and no periods."
        )

    def analyse(text: str) -> TripleCoxResults | PooledResults:
        each = [triple_cox(text, one, **options) for one in sets]
        return each[0] if len(each) == 1 else pool(each)

    results = {"Overall": analyse(formula)}
    fit = fits_of(results["Overall"])[0]
    variables = Variables(fit, None)
    group, *others = variables.exposures()
    if (
        others
        or variables.modifiers(group)
        or variables.values_of(group, True).kind not in ("levels", "slope")
    ):
        raise SelcoxError(
            "subgroups needs one exposure with levels or a straight line, and no "
            "interaction of it. For a curve by subgroup see plot_dose_response."
        )
    context = caller_context()
    formulas = {
        str(name): interaction_formula(
            formula, fit.design.terms[0], name, sets[0], context
        )
        for name in as_names(by)
    }
    models: dict[str, Effects | str] = {}
    for name, text in formulas.items():
        try:
            results[name] = analyse(text)
            models[name] = pooled_effects(fits_of(results[name]), None)
        except DataError as error:
            models[name] = str(error)
    return Subgroups(results, models, style, printable(str(title)))
