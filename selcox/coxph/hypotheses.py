"""Tests of linear hypotheses, in the shapes that statsmodels returns."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.stats.contrast import (
    ContrastResults,
    MultiCompResult,
    WaldTestResults,
    t_test_multi,
)

from selcox._util.arguments import check_alpha
from selcox._util.arrays import Bools, Floats, dense
from selcox._util.notes import Note, tell
from selcox.coxph.wald import as_f, wald_statistic
from selcox.design.design import Design
from selcox.errors import DataWarning, SelcoxError


def joint(
    excess: Floats,
    cov: Floats,
    invcov: Any,
    df_constraints: int | None,
    df: float | None,
    few_units: bool,
    scalar: bool,
) -> ContrastResults:
    """Test that all of `excess` is 0: by an F test if there are `df`."""
    chi2: Any
    if invcov is None:
        chi2, rank = wald_statistic(excess, cov)
    else:
        chi2, rank = float(excess @ np.asarray(invcov) @ excess), len(excess)
    if not rank:
        raise SelcoxError("The constraints have no variance and cannot be tested.")
    if rank < len(excess) and df_constraints is None:
        message = (
            f"The covariance of the {len(excess)} constraints has rank {rank}, so "
            f"the test has {rank} degree(s) of freedom."
        )
        tell(Note(message, DataWarning))
    rank = df_constraints or rank
    chi2 = chi2 if scalar else np.array([[chi2]])
    if df is None:
        return ContrastResults(statistic=chi2, df_denom=rank, distribution="chi2")
    ratio, df = as_f(chi2, rank, df, few_units)
    return ContrastResults(F=ratio, df_denom=df, df_num=rank)


def term_constraints(
    design: Design, estimated: Bools, skip_single: bool, combined: Sequence[str]
) -> list[tuple[str, Floats]]:
    """Return the constraints of each term, and of the terms that contain each text."""
    identity, terms = np.eye(len(estimated)), design.terms
    named = [
        (term.name, identity[term.columns])
        for term in terms
        if len(term.columns) > skip_single and estimated[term.columns].any()
    ]
    for text in combined:
        columns = [j for term in terms if text in term.name for j in term.columns]
        if not columns:
            raise SelcoxError(f"No term's name contains {text!r}.")
        named.append((text, identity[columns]))
    return named


def test_each(
    results: Any, named: Sequence[tuple[str, Any]], scalar: bool
) -> WaldTestResults:
    """Make a joint test of each set of constraints."""
    header, rows = ["statistic", "pvalue", "df_constraint"], []
    for _, constraints in named:
        test = results.wald_test(constraints, scalar=scalar)
        df = [test.df_num, test.df_denom] if results.use_t else [test.df_denom]
        rows.append([test.statistic, float(test.pvalue), *df])
    if results.use_t:
        header.append("df_denom")
    table = pd.DataFrame(rows, [name for name, _ in named], header)
    return WaldTestResults(None, "F" if results.use_t else "chi2", None, table=table)


def pairwise(
    results: Any,
    design: Design,
    term_name: str,
    method: str | list[str],
    alpha: float,
    factor_labels: Sequence[str] | None,
) -> MultiCompResult:
    """Compare each pair of a factor's levels."""
    factors = {
        term.name: (term, design.levels[term.factors[0]])
        for term in design.terms
        if len(term.factors) == 1 and term.categorical
    }
    if term_name not in factors:
        raise SelcoxError(
            f"{term_name!r} is not among the terms that are one factor: "
            f"{', '.join(factors) or 'the model has none'}."
        )
    term, levels = factors[term_name]
    examples = np.unique(levels.codes, return_index=True)[1]
    labels = levels.labels if factor_labels is None else factor_labels
    if len(labels) != len(examples):
        raise SelcoxError(f"factor_labels must hold {len(examples)} names.")
    if len(term.columns) < len(examples) - 1:
        raise SelcoxError(f"Not every level of {term_name} could be estimated.")
    coding = np.zeros((len(examples), len(results.params)))
    coding[:, term.columns] = dense(design.matrix[examples])[:, term.columns]
    pairs = list(combinations(range(len(examples)), 2))
    contrasts = np.array([coding[j] - coding[i] for i, j in pairs])
    names = [f"{labels[j]}-{labels[i]}" for i, j in pairs]
    frame = t_test_multi(
        results, contrasts, method, check_alpha(alpha), contrast_names=names
    )
    return MultiCompResult(
        result_frame=frame,
        contrasts=contrasts,
        term=term_name,
        contrast_labels=names,
        term_encoding_matrix=coding[:, term.columns],
    )
