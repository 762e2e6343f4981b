"""Apply methods to one simulated data set."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from selcox.coxph.estimate import Estimate
from selcox.coxph.standard_errors import StandardErrors
from selcox.coxph.wald import BENDS
from selcox.design.design import Design
from selcox.errors import SelcoxError, ValidityWarning
from selcox.selection.analysis import conclude, selection_run
from selcox.selection.settings import Settings
from selcox.simulate.runner import RunRow

ORACLE = "oracle"


def analyse(
    design: Design,
    truth: dict[str, float],
    methods: Sequence[str],
    settings: Settings,
    generator: np.random.Generator,
    true_covariates: frozenset[int] = frozenset(),
) -> list[RunRow]:
    """Return each method's rows; `truth` gives the exposure columns' effects."""
    if not design.outcome.event.any():
        return [
            row for m in methods for row in run_rows(m, truth, "There are no events.")
        ]
    settings = replace(settings, seed=int(generator.integers(2**32)))
    rows = []
    # No lasso runs up front, so that a failure is that of one method alone.
    with selection_run(design, settings, []) as selectors:
        for method in methods:
            try:
                if method == ORACLE:
                    errors = StandardErrors.of(settings.cov_type)
                    fitted = selectors.as_written.estimate(true_covariates, errors)
                    terms = len(true_covariates)
                else:
                    analysis = conclude(selectors, method)
                    fitted, terms = analysis.estimate, len(analysis.covariates)
            except SelcoxError as error:
                rows += run_rows(method, truth, str(error))
                continue
            if not fitted.converged:
                rows += run_rows(method, truth, "A fit did not converge.")
            elif fitted.unknown[: len(truth)].any():
                rows += run_rows(
                    method, truth, "The exposure's coefficient is infinite."
                )
            else:
                rows += run_rows(method, truth, "", fitted, terms)
    return rows


def run_rows(
    method: str,
    truth: dict[str, float],
    error: str,
    fitted: Estimate | None = None,
    terms: float = np.nan,
) -> list[RunRow]:
    """Return a row for each exposure column; a failed run has only its `error`."""
    errors = StandardErrors() if fitted is None else fitted.errors
    df, bends = errors.shapes(len(truth))
    notes = () if fitted is None else fitted.notes
    return [
        {
            "method": method,
            "column": column,
            "truth": value,
            "estimate": np.nan if fitted is None else float(fitted.params[j]),
            "se": np.nan if fitted is None else float(fitted.cov[j, j] ** 0.5),
            "terms": terms,
            "error": error,
            "df": float(df[j]),
            **dict(zip(BENDS, bends[j].tolist(), strict=True)),
            "warned": any(note.category is ValidityWarning for note in notes),
        }
        for j, (column, value) in enumerate(truth.items())
    ]
