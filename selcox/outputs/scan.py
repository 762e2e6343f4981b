"""The results of a scan."""

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import TYPE_CHECKING

import pandas as pd

from selcox._util import storage
from selcox._util.arguments import check_alpha, check_count
from selcox._util.labels import LabelMap, Labels
from selcox._util.text import listing, printable
from selcox.errors import DataError, SelcoxError
from selcox.outputs.selected import TripleCoxResults
from selcox.render.grid import Grid
from selcox.render.table import Exportable
from selcox.report.hazard_table import Style
from selcox.report.plots.scan import draw_quantiles, draw_top, draw_volcano
from selcox.report.scan import arrange_scan, scan_methods
from selcox.scanning.findings import Findings, check_correction

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHOWN = 20


class ScanTable(Exportable):
    """The table of `Scan.summary`. `estimates` holds its rows of `Scan.tidy`."""

    estimates: pd.DataFrame


class Scan(storage.Saveable, Exportable):
    """What `scan` returns: a row for each exposure, or for each outcome.

    ``scan[name]`` fits that row as an ordinary `TripleCoxResults`, with the same
    estimate and interval; with `standardize`, its exposure is ``scale(name)``. A saved
    scan holds none of the data, and so cannot. The exports, such as `to_excel`, give
    the whole of `summary`.
    """

    def __init__(
        self, findings: Findings, single: Callable[[str], TripleCoxResults] | None
    ) -> None:
        self._findings, self._single = findings, single

    @cached_property
    def _grid(self) -> Grid:  # type: ignore[override]
        return self.summary()._grid

    def __repr__(self) -> str:
        return self.summary(_SHOWN).as_text()

    def _repr_html_(self) -> str:
        return self.summary(_SHOWN).as_html()

    def __len__(self) -> int:
        return len(self._findings.rows)

    def __iter__(self) -> Iterator[str]:
        return iter(self._findings.rows)

    def __getitem__(self, name: str) -> TripleCoxResults:
        rows: Mapping[str, object] = self._findings.rows
        if (name := str(name)) not in rows:
            raise KeyError(f"The scan has no row {name!r}. It has {listing(rows)}.")
        if pd.isna((row := self._findings.rows[name]).log_p):
            raise DataError(f"{name}: {row.notes[0].text}")
        if self._single is None:
            raise SelcoxError(
                "A saved scan holds none of the data. Scan this one row again, or give "
                'triple_cox its terms from `selection`, with method="full".'
            )
        return self._single(name)

    @property
    def selection(self) -> pd.DataFrame:
        """Each row's adjustment set: True for the candidate terms that it holds."""
        findings = self._findings
        terms = pd.Index(findings.candidates, dtype=object, name="term")
        chosen = [terms.isin(row.terms) for row in findings.rows.values()]
        return pd.DataFrame(chosen, findings.numbers.index, terms, dtype=bool)

    def tidy(self, alpha: float = 0.05, correction: str | None = None) -> pd.DataFrame:
        """Return a row for each exposure or outcome, in the order given.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        correction : str, optional
            For `q`; by default that of the scan.

        Returns
        -------
        DataFrame
            ``log_hr, se, hr, hr_lower, hr_upper, z, p``, as for one result; then the
            corrected p-value ``q``, the subjects ``n``, their ``events``, the number of
            adjustment ``terms``, and any ``note``. A small ``p`` may be larger than
            ``z`` suggests, so that it holds in the tail. What is not estimable is NaN.
        """
        chosen = self._findings.correction if correction is None else correction
        return self._findings.table(check_alpha(alpha), check_correction(chosen))

    def summary(
        self,
        top: int | None = None,
        *,
        labels: LabelMap = None,
        title: str = "",
        alpha: float = 0.05,
        decimals: int = 2,
    ) -> ScanTable:
        """Return the table for a paper, from the smallest p-value.

        Parameters
        ----------
        top : int, optional
            The number of rows; by default all.
        labels, title, alpha, decimals
            As for `summary_table`, whose exports the table has.
        """
        top = None if top is None else check_count("top", top, 1)
        decimals = check_count("decimals", decimals, 1)
        style = Style(Labels(labels), check_alpha(alpha), decimals)
        table = ScanTable(
            arrange_scan(self._findings, top, style, printable(str(title)))
        )
        table.estimates = self.tidy(alpha).loc[self._findings.ranked(alpha).index[:top]]
        return table

    def methods_text(self, labels: LabelMap = None) -> str:
        """Return a paragraph on the scan for a manuscript, and its reference.

        Parameters
        ----------
        labels : mapping, optional
            As for `summary_table`.
        """
        return scan_methods(self._findings, Labels(labels))

    def plot_volcano(
        self,
        top: int = 10,
        *,
        alpha: float = 0.05,
        labels: LabelMap = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw each p-value against its hazard ratio, and return the axes.

        Parameters
        ----------
        top : int
            The number of rows to name.
        alpha : float
            Rows with a smaller `q` are coloured.
        labels : mapping, optional
            As for `summary_table`.
        ax : matplotlib Axes, optional
        """
        top, alpha = check_count("top", top, 0), check_alpha(alpha)
        return draw_volcano(self._findings, top, alpha, Labels(labels), ax)

    def plot_forest(
        self,
        top: int = _SHOWN,
        *,
        alpha: float = 0.05,
        labels: LabelMap = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw the rows with the smallest p-values, and return the axes.

        Parameters
        ----------
        top, alpha, labels
            As for `summary`.
        ax : matplotlib Axes, optional
        """
        style = Style(Labels(labels), check_alpha(alpha), 2)
        return draw_top(self._findings, check_count("top", top, 1), style, ax)

    def plot_qq(self, *, labels: LabelMap = None, ax: "Axes | None" = None) -> "Axes":
        """Draw the p-values against those of no effects, and return the axes.

        The title gives the inflation factor: the chi-squared of the median p-value,
        divided by that of 0.5. Confounding raises it, and so do many true effects.

        Parameters
        ----------
        labels, ax
            As for `plot_volcano`.
        """
        return draw_quantiles(self._findings, Labels(labels), ax)

    def save(self, fname: storage.File) -> None:
        """Write the rows and their notes, but no data, to a file that `load` opens.

        Parameters
        ----------
        fname : path or binary file
        """
        storage.write(self, fname)

    def _state(self) -> storage.State:
        return self._findings.to_state()

    def _restore(self, state: storage.State) -> None:
        self._findings, self._single = Findings.from_state(state), None
