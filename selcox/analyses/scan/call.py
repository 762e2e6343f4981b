"""`scan`: analyse many exposures or many outcomes, and hold what was found."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from selcox._util import storage
from selcox._util.arguments import check_alpha, check_count, check_flag
from selcox._util.batches import Checkpoint, check_checkpoint, digest
from selcox._util.labels import LabelMap, Labels
from selcox._util.notes import Note, muted, tell
from selcox._util.text import count, format_small_p, listing, printable
from selcox.analyses.scan.exposures import ExposureScan
from selcox.analyses.scan.findings import Findings, check_correction
from selcox.analyses.scan.imputed import OWN_IMPUTATION
from selcox.analyses.scan.outcomes import OutcomeScan
from selcox.analyses.scan.plots import draw_quantiles, draw_top, draw_volcano
from selcox.analyses.scan.run import Execution, raw_columns
from selcox.analyses.scan.words import arrange_scan, scan_methods, scan_words
from selcox.coxph.model import CoxPH
from selcox.errors import DataError, SelcoxError
from selcox.features.style import Style
from selcox.formula.expr.scope import named_in
from selcox.render.grid import Grid
from selcox.render.table import Exportable
from selcox.request import Request
from selcox.results import TripleCoxResults
from selcox.selection.execution import count_threads, single_threaded_blas
from selcox.selection.record import Record

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHOWN = 20
_METHODS = ("guarded", "full", "crude")


class ScanTable(Exportable):
    """The table of `Scan.summary`. `estimates` holds its rows of `Scan.tidy`."""

    estimates: pd.DataFrame


class Scan(storage.Saveable, Exportable):
    """What `scan` returns: a row for each exposure, or for each outcome.

    ``scan[name]`` fits that row as an ordinary `TripleCoxResults`, with the same
    estimate and test; with `standardize`, its exposure is ``scale(name)``. A saved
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
        storage.write(self, fname, private=False)

    def _state(self) -> storage.State:
        return self._findings.to_state()

    def _restore(self, state: storage.State) -> None:
        self._findings, self._single = Findings.from_state(state), None


def scan(
    formula: str,
    data: Any,
    exposures: Any = None,
    *,
    outcomes: dict[str, str] | None = None,
    method: str = "guarded",
    standardize: bool = False,
    correction: str = "fdr_bh",
    checkpoint: Checkpoint = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> Scan:
    """Estimate many exposures' hazard ratios, each with its own adjustment set.

    Parameters
    ----------
    formula : str
        With `exposures`, the outcome and the candidates: ``"Surv(time, status) ~ ."``.
        With `outcomes`, the exposure and the candidates: ``"~ smoking + ."``. The dot
        leaves out the columns of all the exposures, or of all the outcomes.
    data : DataFrame, polars or Arrow table, or dict of arrays
    exposures : list of str, table or matrix, optional
        Columns of `data`, or a table or matrix with its rows. A matrix may be sparse or
        memory-mapped, and its columns are named x1, x2, ... Each exposure is a number
        or has two levels, and is analysed on the rows where it has a value.
    outcomes : dict, optional
        By name, responses such as ``"Surv(t1, d1)"``. `competing` may then be a dict
        by those names too.
    method : {"guarded", "full", "crude"}
        Choose among the candidates, adjust for all of them, or for none.
    standardize : bool
        Give hazard ratios per standard deviation of the exposure among its subjects,
        weighted if there are weights. Text and factors still compare their levels.
    correction : str
        The method of statsmodels' ``multipletests`` that makes `q`, such as
        ``"bonferroni"`` or ``"holm"``. The default is Benjamini and Hochberg's. The
        two-stage methods give a `q` that is to be compared with 0.05.
    checkpoint : path, optional
        A file that keeps the finished rows. The same call then resumes from it.
    n_jobs : int, optional
        Workers of joblib; by default all cores for a large scan. It never changes the
        answer.
    progress, **options
        Other arguments of `triple_cox`, but not `periods`.

    Returns
    -------
    Scan

    Examples
    --------
    >>> import selcox
    >>> data = selcox.datasets.load_rotterdam()
    >>> import numpy as np
    >>> markers = np.log1p(data[["er", "pgr", "nodes"]])
    >>> found = selcox.scan("Surv(time, status) ~ age + size + grade", data, markers)
    >>> found.tidy().query("q < 0.001").index.tolist()
    ['nodes']
    """
    if (exposures is None) == (outcomes is None):
        raise SelcoxError("scan needs either exposures or outcomes, and not both.")
    request = Request.read("scan", options, method=method)
    method, settings = request.method, request.settings
    _check_request(request, outcomes is None)
    standardize, correction = (
        check_flag("standardize", standardize),
        check_correction(correction),
    )
    count_threads(n_jobs, 0)
    check_checkpoint(checkpoint)
    request = replace(
        request,
        settings=replace(settings, exposure_family="gaussian"),
        context=named_in(formula, outcomes, *options.values()),
        progress=progress,
    )
    with muted():
        scanner: ExposureScan | OutcomeScan
        if outcomes is None:
            scanner = ExposureScan(request, formula, data, exposures)
        else:
            scanner = OutcomeScan(request, formula, data, outcomes)
        inputs = ""
        if checkpoint is not None:
            # A row's own imputation starts from these, and not from the design.
            columns = raw_columns(scanner._table, scanner._scanned)
            inputs = digest([formula, request.options.missing, list(columns.items())])
        rows = scanner.run(Execution(n_jobs, progress, checkpoint, inputs))
    design = scanner.design
    coded = design.n_exposure_terms and design.terms[0].categorical
    names = [term.name for term in design.terms]
    chosen = (term for row in rows.values() for term in row.terms)
    findings = Findings(
        of=scanner.of,
        rows=rows,
        candidates=list(dict.fromkeys([*names[design.n_exposure_terms :], *chosen])),
        kept=[names[term] for term in design.kept],
        method=method,
        correction=correction,
        standardized=standardize and not coded,
        words=scan_words(design, settings, method),
        notes=scanner.notes,
    )
    tell(*findings.grouped_notes())
    return Scan(findings, partial(_single, scanner, findings))


def _check_request(request: Request, of_exposures: bool) -> None:
    method, options, settings = request.method, request.options, request.settings
    if method not in _METHODS:
        raise SelcoxError(
            f"method={method!r} has the exposure in its Cox lassos, which a scan fits "
            "only once. Use 'guarded', 'full' or 'crude'."
        )
    refused = {
        "periods": options.periods is not None,
        "exposure_family='binomial'": settings.exposure_family == "binomial",
        "exposure beside exposures": of_exposures and options.exposure is not None,
    }
    for what, asked in refused.items():
        if asked:
            raise SelcoxError(
                f"A scan takes no {what}. For one exposure, triple_cox does."
            )


def _single(
    scanner: ExposureScan | OutcomeScan, findings: Findings, name: str
) -> TripleCoxResults:
    """Fit one row as an ordinary result, which also gives the scan's q-value."""
    if OWN_IMPUTATION in (found := findings.rows[name]).notes:
        spread = found.spread if findings.standardized else None
        return scanner.alone(name, spread).results()
    row, settings = (
        findings.table(0.05, findings.correction).loc[name],
        scanner.settings,
    )
    with single_threaded_blas():
        analysis, encoder = scanner.single(name, findings.standardized)
    fitted, design = analysis.estimate, analysis.design
    if abs(fitted.params[0] / fitted.cov[0, 0] ** 0.5 - row["z"]) > 1e-3 * (
        1 + abs(row["z"])
    ):
        raise DataError(f"The data of {name} have changed since the scan. Scan again.")
    rows = count(len(findings.rows), findings.of)
    in_scan = Note(
        "from_a_scan",
        f"This is from a scan of {rows}, in which its q-value is "
        f"{format_small_p(row['q'])}.",
    )
    own = [replace(note, category=None) for note in findings.rows[name].notes]
    fitted = replace(fitted, notes=(*fitted.notes, *own, in_scan))
    offered = analysis.offer.design
    written = offered.take_terms(
        i for i, t in enumerate(offered.terms) if not t.learned
    )
    model = CoxPH._from_design(design, analysis.encoder(encoder), settings.ties)
    return TripleCoxResults(
        model, fitted, Record.of(analysis, settings), (written, settings)
    )
