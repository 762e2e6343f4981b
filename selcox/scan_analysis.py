"""Analyse many exposures, or many outcomes, in one call."""

from dataclasses import replace
from functools import partial
from typing import Any

from selcox._util.arguments import check_flag
from selcox._util.batches import Checkpoint
from selcox._util.notes import Note, muted, tell
from selcox._util.numbers import format_small_p
from selcox._util.text import count
from selcox.coxph.model import CoxPH
from selcox.errors import DataError, SelcoxError
from selcox.formula.expr.scope import caller_context
from selcox.outputs.scan import Scan
from selcox.outputs.selected import TripleCoxResults
from selcox.report.scan import scan_words
from selcox.request import Request
from selcox.scanning.exposures import ExposureScan
from selcox.scanning.findings import Findings, check_correction
from selcox.scanning.outcomes import OutcomeScan
from selcox.scanning.run import Execution
from selcox.selection.execution import count_threads, single_threaded_blas
from selcox.selection.record import Record

_METHODS = ("guarded", "full", "crude")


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
        ``"bonferroni"`` or ``"holm"``. The default is Benjamini and Hochberg's.
    checkpoint : path, optional
        A file that keeps the finished rows. The same call then resumes from it.
    n_jobs : int, optional
        Workers of joblib; by default all cores for a large scan. It never changes the
        answer.
    progress, **options
        Other arguments of `triple_cox`, but not `periods` or ``missing="impute"``.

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
    rest = request.options, replace(settings, exposure_family="gaussian"), method
    with muted():
        scanner: ExposureScan | OutcomeScan
        if outcomes is None:
            scanner = ExposureScan(formula, data, exposures, *rest, caller_context())
        else:
            scanner = OutcomeScan(formula, data, outcomes, *rest, caller_context())
        rows = scanner.run(Execution(n_jobs, progress, checkpoint))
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
        "missing='impute'": options.imputes,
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
    """Fit one row as an ordinary result, which also gives the scan's p-value."""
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
        f"This is from a scan of {rows}, which gives a p-value of "
        f"{format_small_p(row['p'])} (q-value {format_small_p(row['q'])}). That "
        "p-value holds far out in the tail.",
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
