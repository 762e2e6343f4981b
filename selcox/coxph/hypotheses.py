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
from selcox.coxph.fitted import Fit
from selcox.coxph.inference import (
    Estimates,
    bent_p,
    estimable_part,
    estimate_contrasts,
    joint_test,
)
from selcox.coxph.pooling import in_each_fit, pooled_contrasts, pooled_test
from selcox.coxph.wald import as_f, contrast_df, joint_p, wald_statistic, wald_table
from selcox.design.design import Design
from selcox.errors import DataWarning, SelcoxError


def _penalized(fit: Fit, matrix: Floats) -> Bools:
    """Mark the rows that touch a coefficient which a penalty has set to 0.

    As in statsmodels, that coefficient counts as known.
    """
    zeros = (np.diag(fit.cov) == 0) & ~fit.unknown
    return np.count_nonzero(matrix[:, zeros], axis=1) > 0


class _BentResults(ContrastResults):
    """Tests of single constraints, with p-values and limits that allow for skew."""

    def __init__(self, found: Estimates, values: Floats, **parts: Any) -> None:
        super().__init__(**parts)
        self._found, self.pvalue = found, np.squeeze(found.p(values))

    def conf_int(self, alpha: float = 0.05) -> Floats:
        """Return the confidence limits of each effect."""
        found = self._found
        table = wald_table(
            pd.Series(self.effect), self.sd, found.df, alpha, found.bends
        )
        return table[["lower", "upper"]].to_numpy()


def each(
    fits: Sequence[Fit], matrix: Floats, values: Floats, use_t: bool | None
) -> ContrastResults:
    """Test each constraint; by default by a t test if any has degrees of freedom."""
    if len(fits) > 1:
        found = pooled_contrasts(fits, matrix)
        effect, sd, df, *_ = found
    else:
        fit = fits[0]
        found = estimate_contrasts(fit, matrix)
        effect, sd, void = matrix @ fit.params, found.se, _penalized(fit, matrix)
        sd[void] = np.sqrt(np.diag(matrix[void] @ fit.cov @ matrix[void].T))
        df = np.where(np.isnan(found.df), contrast_df(matrix, fit.df), found.df)
    statistic = (effect - values) / np.where(sd > 0, sd, np.nan)
    parts: dict[str, Any] = {"effect": effect, "sd": sd}
    if use_t is False or np.isinf(df).all():
        parts |= {"statistic": statistic, "distribution": "norm"}
    else:
        parts |= {"t": statistic, "df_denom": df[0] if (df == df[0]).all() else df}
    if (found.bends > 0).any():
        return _BentResults(found, values, **parts)
    return ContrastResults(**parts)


def joint(
    fits: Sequence[Fit],
    matrix: Floats,
    values: Floats,
    invcov: Any,
    df_constraints: int | None,
    use_f: bool | None,
    scalar: bool,
) -> ContrastResults:
    """Test all constraints at once; by default by an F test if they have few units."""
    chi2: Any
    if len(fits) > 1:
        if invcov is not None or df_constraints is not None:
            raise SelcoxError("A pooled test takes no invcov or df_constraints.")
        part = estimable_part(fits[0], in_each_fit(fits, matrix)[0])
        chi2, rank, df, p = pooled_test(fits, part @ matrix, part @ values)
        chi2 = chi2 if scalar else np.array([[chi2]])
        test = ContrastResults(F=chi2, df_denom=df, df_num=rank or len(matrix))
        test.pvalue = np.float64(p)
        return test
    fit = fits[0]
    excess, df = matrix @ fit.params - values, contrast_df(matrix, fit.df).min()
    if invcov is not None:
        chi2, rank = float(excess @ np.asarray(invcov) @ excess), len(excess)
    elif _penalized(fit, matrix).any():
        chi2, rank = wald_statistic(excess, matrix @ fit.cov @ matrix.T)
    else:
        part = estimable_part(fit, matrix)
        chi2, rank = np.nan, len(excess)
        if len(part):
            chi2, rank, df, _ = joint_test(fit, part @ matrix, part @ values)
    if not rank:
        raise SelcoxError("The constraints have no variance and cannot be tested.")
    if rank < len(excess) and df_constraints is None:
        note = Note(
            "dependent_constraints",
            f"The covariance of the {len(excess)} constraints has rank {rank}, so the "
            f"test has {rank} degree(s) of freedom.",
            DataWarning,
        )
        tell(note)
    rank, few_units = df_constraints or rank, fit.given_df is None
    p = joint_p(chi2, rank, df, few_units)
    if len(matrix) == rank == 1 and invcov is None:
        p = bent_p(p, estimate_contrasts(fit, matrix), values)
    chi2 = chi2 if scalar else np.array([[chi2]])
    if not (np.isfinite(df) if use_f is None else use_f):
        test = ContrastResults(statistic=chi2, df_denom=rank, distribution="chi2")
    else:
        ratio, df = as_f(chi2, rank, df, few_units)
        test = ContrastResults(F=ratio, df_denom=df, df_num=rank)
    test.pvalue = np.float64(p)
    return test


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
    """Make a joint test of each set of constraints; None gives a row of NaN."""
    named, names = [x for x in named if x[1] is not None], [name for name, _ in named]
    tests = [results.wald_test(constraints, scalar=scalar) for _, constraints in named]
    by_f = results.use_t or any(test.distribution == "F" for test in tests)
    rows = []
    for test in tests:
        if test.distribution == "F":
            statistic, df = test.statistic, [test.df_num, test.df_denom]
        elif by_f:
            statistic, df = test.statistic / test.df_denom, [test.df_denom, np.inf]
        else:
            statistic, df = test.statistic, [test.df_denom]
        rows.append([statistic, float(test.pvalue), *df])
    header = ["statistic", "pvalue", "df_constraint", *(["df_denom"] if by_f else [])]
    table = pd.DataFrame(rows, [name for name, _ in named], header)
    table = table if len(table) == len(names) else table.reindex(names)
    return WaldTestResults(None, "F" if by_f else "chi2", None, table=table)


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
