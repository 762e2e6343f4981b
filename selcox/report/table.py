"""The table of hazard ratios for a paper."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from selcox._util.arguments import check_alpha, check_count
from selcox._util.labels import LabelMap, Labels
from selcox._util.storage import File
from selcox._util.text import printable
from selcox.coxph.results import CoxPHResults
from selcox.errors import SelcoxError
from selcox.estimands.effects import Effects, find_effects
from selcox.estimands.variables import At
from selcox.render import markup, office
from selcox.report.layout import Style, arrange
from selcox.report.notes import record_of
from selcox.report.plots.forest import draw_forest
from selcox.report.pooling import PooledResults
from selcox.selection.methods import METHODS

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Reportable = CoxPHResults | PooledResults


def summary_table(
    results: Reportable | Iterable[Reportable] | Mapping[Any, Reportable],
    *,
    labels: LabelMap = None,
    title: str = "",
    exposure: str | Sequence[str] | None = None,
    at: At = None,
    crude: bool = True,
    alpha: float = 0.05,
    decimals: int = 2,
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

    Returns
    -------
    SummaryTable

    Examples
    --------
    >>> import selcox
    >>> data = selcox.datasets.load_rotterdam()
    >>> res = selcox.triple_cox("Surv(time, status) ~ chemo + .", data)
    >>> selcox.summary_table(res).to_frame()["Adjusted HR (95% CI)"].tolist()
    ['', '1 (reference)', '0.88 (0.76, 1.02)']
    """
    style = Style(
        Labels(labels), check_alpha(alpha), check_count("decimals", decimals, 1)
    )
    named = _name_models(results, style.labels)
    if all(_method(result) == "crude" for result in named.values()):
        crude = False
    models = {
        name: result._effects(at, exposure, crude)
        if isinstance(result, PooledResults)
        else find_effects(result, at, exposure, crude)
        for name, result in named.items()
    }
    return SummaryTable(models, style, printable(str(title)))


def _method(result: Reportable) -> str | None:
    record = record_of(
        result.results[0] if isinstance(result, PooledResults) else result
    )
    return record.method if record else None


def _name_models(results: Any, labels: Labels) -> dict[str, Reportable]:
    if isinstance(results, Mapping):
        keys, models = [str(key) for key in results], list(results.values())
    else:
        keys, models = [], list(results) if isinstance(results, Iterable) else [results]
    if not models or not all(isinstance(model, Reportable) for model in models):
        raise SelcoxError(
            "summary_table needs the results of triple_cox, CoxPH or pool, or a list "
            f"or dict of them. It was given a {type(results).__name__} without those."
        )
    methods = [_method(model) for model in models]
    if not keys:
        distinct = None not in methods and len(set(methods)) == len(methods)
        numbered = [f"Model {number + 1}" for number in range(len(models))]
        keys = list(map(str, methods)) if distinct else numbered
    names = []
    for key, method in zip(keys, methods, strict=True):
        if key == method and labels(key) == key:
            key = "Crude" if key == "crude" else METHODS[key].title.capitalize()
        names.append(labels(key))
    if len(set(names)) < len(names):
        raise SelcoxError(f"Each model needs a name of its own, but they are {names}.")
    return dict(zip(names, models, strict=True))


class SummaryTable:
    """A table from `summary_table`. Print it, show it in a notebook, or export it."""

    def __init__(self, models: Mapping[str, Effects], style: Style, title: str) -> None:
        self._models, self._style = models, style
        self._grid = arrange(models, style, title)

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()

    @property
    def notes(self) -> list[str]:
        """The footnotes."""
        return list(self._grid.notes)

    @property
    def estimates(self) -> pd.DataFrame:
        """The numbers behind the table, not rounded; by model if there are several."""
        frames = {n: e.frame(self._style.alpha) for n, e in self._models.items()}
        if len(frames) == 1:
            return frames.popitem()[1]
        flat = pd.concat(
            {n: f.reset_index() for n, f in frames.items()}, names=["model"]
        )
        keys = [key for key in ("exposure", "within", "level") if key in flat]
        flat[keys] = flat[keys].fillna("")
        return flat.droplevel(1).set_index(keys, append=True)

    def to_frame(self) -> pd.DataFrame:
        """Return the cells as text, indexed by the indented labels of the rows."""
        first, *header = (name.replace("\n", " ") for name in self._grid.header)
        lines = self._grid.lines
        index = pd.Index(["  " * x.indent + x.cells[0] for x in lines], name=first)
        return pd.DataFrame([line.cells[1:] for line in lines], index, header)

    def as_text(self) -> str:
        """Return plain text."""
        return markup.as_text(self._grid)

    def as_markdown(self) -> str:
        """Return a Markdown pipe table and its notes."""
        return markup.as_markdown(self._grid)

    def as_html(self) -> str:
        """Return an HTML fragment with inline styles."""
        return markup.as_html(self._grid)

    def as_latex(self, label: str = "") -> str:
        """Return a LaTeX float, which needs the packages booktabs and tabularx.

        Parameters
        ----------
        label : str
            The key for cross-references.
        """
        return markup.as_latex(self._grid, label)

    def to_word(self, file: File) -> None:
        """Write a Word document. Needs the extra ``word``.

        Parameters
        ----------
        file : path or binary file
        """
        office.write_word(self._grid, file)

    def to_excel(self, file: File) -> None:
        """Write an Excel workbook. Needs the extra ``excel``.

        Parameters
        ----------
        file : path or binary file
        """
        office.write_excel(self._grid, file)

    def plot_forest(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the adjusted hazard ratios and their intervals, and return the axes.

        Parameters
        ----------
        ax : matplotlib Axes, optional
        """
        return draw_forest(self._models, self._style, self._grid.title, ax)
