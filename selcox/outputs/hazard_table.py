"""The table of hazard ratios for a paper."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from selcox._util.arguments import check_alpha, check_choice, check_count, is_number
from selcox._util.labels import LabelMap, Labels
from selcox._util.notes import tell
from selcox._util.text import printable
from selcox.coxph.fitted import Fit
from selcox.coxph.results import CoxPHResults
from selcox.errors import SelcoxError
from selcox.estimands.effects import Effects, stack_effects
from selcox.estimands.pooling import pooled_effects
from selcox.estimands.variables import At, Variables
from selcox.render.table import Exportable
from selcox.report.footnotes import effect_notes
from selcox.report.hazard_table import Style, arrange, unit_doubts
from selcox.report.plots.forest import draw_forest, estimates_to_draw, forest_of
from selcox.selection.methods import METHODS
from selcox.selection.record import record_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PER_YEAR = {"days": 365.25, "weeks": 365.25 / 7, "months": 12.0, "years": 1.0}


def summary_table(
    results: CoxPHResults | Iterable[CoxPHResults] | Mapping[Any, CoxPHResults],
    *,
    labels: LabelMap = None,
    title: str = "",
    exposure: str | Sequence[str] | None = None,
    at: At = None,
    crude: bool = True,
    alpha: float = 0.05,
    decimals: int = 2,
    rates: str | float | bool | None = None,
) -> "SummaryTable":
    """Tabulate the counts and the crude and adjusted hazard ratios by exposure level.

    Parameters
    ----------
    results : results, a list or dict of them, or a Comparison
        From `triple_cox`, `CoxPH` or `pool`. A dict's keys name the models.
    labels : mapping, optional
        Your own text for variables, headings and ``(variable, level)`` pairs, as in
        ``{"chemo": "Chemotherapy", ("chemo", 1): "Yes", "Person-time": "Months"}``.
    title : str
    exposure : str or list of str, optional
        The variables to show. By default the exposure, or all of a plain Cox model's.
    at : mapping, optional
        Values of the exposure or its effect modifiers, as in ``{"age": [50, 40, 60]}``.
        The exposure's first is its reference. Curves default to their quartiles.
    crude : bool
        Also show the exposure alone, fitted with the same rows, ties, strata, offset,
        weights, clusters and `cov_type`.
    alpha : float
        One minus the confidence level.
    decimals : int
        Of the hazard ratios; one whose limits would look equal to it gets more.
    rates : {"days", "weeks", "months", "years"}, float or True, optional
        The unit of the follow-up time, or how many of them make a year. It adds the
        events per 1,000 person-years, with intervals, weighted if there are sampling
        weights. True gives them per 1,000 of the formula's own unit of time.

    Returns
    -------
    SummaryTable

    Examples
    --------
    >>> import selcox
    >>> data = selcox.datasets.load_rotterdam()
    >>> res = selcox.triple_cox("Surv(time, status) ~ chemo + .", data)
    >>> selcox.summary_table(res).to_frame()["Adjusted HR (95% CI)"].tolist()
    ['', '1 (reference)', '0.62 (0.48, 0.80)']
    """
    decimals, in_own_unit = check_count("decimals", decimals, 1), rates is True
    unit = None if in_own_unit else per_year(rates)
    style = Style(Labels(labels), check_alpha(alpha), decimals, unit, in_own_unit)
    named = _name_models(results, style.labels)
    if all(_method(fits) == "crude" for fits in named.values()):
        crude = False
    models = {
        name: pooled_effects(fits, at, exposure, crude) for name, fits in named.items()
    }
    tell(*unit_doubts([fits[0].design for fits in named.values()], style))
    return SummaryTable(models, style, printable(str(title)))


def per_year(rates: Any) -> float | None:
    """Return the units of follow-up time in a year, if `rates` names the unit."""
    if rates is None or (is_number(rates) and 0 < rates < float("inf")):
        return rates
    return _PER_YEAR[check_choice("rates", rates, tuple(_PER_YEAR))]


def _method(fits: Sequence[Fit]) -> str | None:
    record = record_of(fits[0])
    return record.method if record else None


def _exposure(fit: Fit) -> str:
    """Name the exposure, if there is just one."""
    variables = Variables(fit, None)
    names = [variables.name(group) for group in variables.exposures()]
    return names[0] if len(names) == 1 else ""


def _name_models(results: Any, labels: Labels) -> dict[str, list[Fit]]:
    if isinstance(results, Mapping):
        keys, models = [str(key) for key in results], list(results.values())
    else:
        keys, models = [], list(results) if isinstance(results, Iterable) else [results]
    if not models or not all(isinstance(model, CoxPHResults) for model in models):
        raise SelcoxError(
            "summary_table needs the results of triple_cox, CoxPH or pool, or a list "
            f"or dict of them. It was given a {type(results).__name__} without those."
        )
    fits = [model._fits for model in models]
    methods = [_method(model) for model in fits]
    if not keys:
        distinct = None not in methods and len(set(methods)) == len(methods)
        numbered = [f"Model {number + 1}" for number in range(len(models))]
        keys = list(map(str, methods)) if distinct else numbered
        exposures = [_exposure(model[0]) for model in fits]
        if len(fits) > 1 and all(exposures) and len(set(exposures)) == len(fits):
            keys = exposures
    names = []
    for key, method in zip(keys, methods, strict=True):
        if key == method and labels(key) == key:
            key = "Crude" if key == "crude" else METHODS[key].title.capitalize()
        names.append(labels(key))
    if len(set(names)) < len(names):
        raise SelcoxError(f"Each model needs a name of its own, but they are {names}.")
    return dict(zip(names, fits, strict=True))


class SummaryTable(Exportable):
    """A table from `summary_table`. Print it, show it in a notebook, or export it."""

    def __init__(self, models: Mapping[str, Effects], style: Style, title: str) -> None:
        super().__init__(arrange(models, style, title))
        self._doubts = [
            x for e in models.values() for x in effect_notes(e, style.labels)
        ]
        self._estimates = stack_effects(models, style.alpha)
        if style.has_rates:
            rates = pd.concat([style.rates_of(x.numbers) for x in models.values()])
            self._estimates[list(rates)] = rates.to_numpy()
        self._drawn, self._style = estimates_to_draw(models, style.alpha), style

    @property
    def estimates(self) -> pd.DataFrame:
        """The numbers behind the table, not rounded; by model if there are several."""
        return self._estimates.copy()

    def plot_forest(
        self, ax: "Axes | None" = None, *, labels: LabelMap = None
    ) -> "Axes":
        """Draw the adjusted hazard ratios and their intervals, and return the axes.

        Parameters
        ----------
        ax : matplotlib Axes, optional
        labels : mapping, optional
            By default those of the table.
        """
        style = (
            self._style
            if labels is None
            else replace(self._style, labels=Labels(labels))
        )
        return draw_forest(forest_of(self._drawn, style, self._grid.title), ax)
