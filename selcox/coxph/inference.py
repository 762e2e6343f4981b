"""Wald inference on labelled coefficients, insensitive to the columns' units."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.duration.hazard_regression import PHRegResults
from statsmodels.stats.contrast import (
    ContrastResults,
    MultiCompResult,
    WaldTestResults,
    t_test_multi,
)

from selcox._util.arguments import check_alpha
from selcox._util.arrays import Floats
from selcox.coxph.constraints import read_constraints, wald_statistic
from selcox.errors import DataWarning, SelcoxError, warn


class WaldResults(PHRegResults):
    """The part of a result that follows from `params` and their covariance.

    Nothing is cached, so `use_t` and `df_resid_inference` can be set at any time.
    """

    @property
    def _df(self) -> float:
        df: Any = getattr(self, "df_resid_inference", self.df_resid)
        return df

    @property
    def standard_errors(self) -> pd.Series:
        """Standard errors of the log hazard ratios."""
        variances = np.diag(self.normalized_cov_params)
        return pd.Series(np.sqrt(variances), self.params.index)

    @property
    def bse(self) -> pd.Series:
        """Standard errors of the log hazard ratios."""
        return self.standard_errors

    @property
    def tvalues(self) -> pd.Series:
        """Log hazard ratios divided by their standard errors."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values for a hazard ratio of 1."""
        size = np.abs(self.tvalues.to_numpy())
        tail = stats.t.sf(size, self._df) if self.use_t else stats.norm.sf(size)
        return pd.Series(2 * tail, self.params.index)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return confidence limits of the log hazard ratios, in columns 0 and 1.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        """
        tail = check_alpha(alpha) / 2
        quantile = stats.t.isf(tail, self._df) if self.use_t else stats.norm.isf(tail)
        margin = quantile * self.bse
        return pd.DataFrame({0: self.params - margin, 1: self.params + margin})

    def cov_params(
        self,
        r_matrix: Any = None,
        column: Any = None,
        scale: float | None = None,
        cov_p: Any = None,
        other: Any = None,
    ) -> Any:
        """Return the covariance of the coefficients as a DataFrame.

        Parameters
        ----------
        r_matrix, other : array, optional
            Return the array ``r_matrix @ cov @ other.T`` instead.
        column : label, position or a list of them, optional
            Return only this variance, or this block.
        scale : float, optional
            A multiplier.
        cov_p : array, optional
            A covariance to use instead of the fit's.
        """
        labels = self.params.index
        if cov_p is None:
            cov_p = self.normalized_cov_params * (1.0 if scale is None else scale)
        cov = np.array(cov_p, float)
        if r_matrix is not None or other is not None:
            return super().cov_params(r_matrix, column, cov_p=cov, other=other)
        frame = pd.DataFrame(cov, labels, labels)
        if column is None:
            return frame
        by_label = np.asarray(column).dtype.kind in "OU"
        return (frame.loc if by_label else frame.iloc)[column, column]

    def _constraints(self, r_matrix: Any, cov_p: Any) -> tuple[Floats, Floats, Floats]:
        """Return the constrained combinations, their null values and covariance."""
        matrix, values = read_constraints(r_matrix, list(self.params.index))
        cov = self.cov_params(matrix, cov_p=cov_p)
        return matrix @ self.params.to_numpy(), values, cov

    def t_test(
        self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None
    ) -> ContrastResults:
        """Test each of some linear constraints on the log hazard ratios.

        Parameters
        ----------
        r_matrix : str, list of str, array or (array, array)
            Such as ``"size[T.>50] - size[T.20-50] = 0"``, with labels as in `params`;
            or R, or (R, q), of ``R @ params = q``.
        cov_p : array, optional
            A covariance to use instead of the fit's.
        use_t : bool, optional
            Use the t distribution. By default as the attribute `use_t` says.
        """
        effect, values, cov = self._constraints(r_matrix, cov_p)
        sd = np.sqrt(np.diag(cov))
        statistic = (effect - values) / np.where(sd > 0, sd, np.nan)
        shared = {"effect": effect, "sd": sd, "df_denom": self._df}
        if self.use_t if use_t is None else use_t:
            return ContrastResults(t=statistic, **shared)
        return ContrastResults(statistic=statistic, distribution="norm", **shared)

    def wald_test(
        self,
        r_matrix: Any,
        cov_p: Any = None,
        invcov: Any = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool = True,
    ) -> ContrastResults:
        """Test linear constraints on the log hazard ratios jointly.

        Parameters
        ----------
        r_matrix, cov_p
            As for `t_test`.
        invcov : array, optional
            An inverse covariance of the constraints to use instead.
        use_f : bool, optional
            An F test instead of a chi-squared test. By default as `use_t` says.
        df_constraints : int, optional
            By default the number of independent constraints.
        scalar : bool
            If False the statistic is a 1 x 1 array.
        """
        effect, values, cov = self._constraints(r_matrix, cov_p)
        excess = effect - values
        chi2: Any
        if invcov is None:
            chi2, df = wald_statistic(excess, cov)
        else:
            chi2, df = float(excess @ np.asarray(invcov) @ excess), len(excess)
        if not df:
            raise SelcoxError("The constraints have no variance and cannot be tested.")
        if df < len(excess) and df_constraints is None:
            message = (
                f"The covariance of the {len(excess)} constraints has rank {df}, so "
                f"the test has {df} degree(s) of freedom."
            )
            warn(message, DataWarning)
        df = df_constraints or df
        chi2 = chi2 if scalar else np.array([[chi2]])
        if self.use_t if use_f is None else use_f:
            return ContrastResults(F=chi2 / df, df_denom=self._df, df_num=df)
        return ContrastResults(statistic=chi2, df_denom=df, distribution="chi2")

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Sequence[tuple[str, Any]] | None = None,
        combine_terms: Sequence[str] | None = None,
        scalar: bool = True,
    ) -> WaldTestResults:
        """Test each term's columns jointly; the result's `table` has a row per test.

        Parameters
        ----------
        skip_single : bool
            Leave out terms of one column.
        extra_constraints : list of (name, constraints), optional
            Further tests.
        combine_terms : list of str, optional
            For each text, one test of all the terms whose names contain it.
        scalar : bool
            As for `wald_test`.
        """
        identity, terms = np.eye(len(self.params)), self.model._design.terms
        tests = [
            (term.name, identity[term.columns])
            for term in terms
            if len(term.columns) > skip_single and self.bse.iloc[term.columns].any()
        ]
        for text in combine_terms or ():
            columns = [j for term in terms if text in term.name for j in term.columns]
            if not columns:
                raise SelcoxError(f"No term's name contains {text!r}.")
            tests.append((text, identity[columns]))
        tests += extra_constraints or ()
        rows = []
        for _, constraints in tests:
            test = self.wald_test(constraints, scalar=scalar)
            df = [test.df_num, test.df_denom] if self.use_t else [test.df_denom]
            rows.append([test.statistic, float(test.pvalue), *df])
        header = ["statistic", "pvalue", "df_constraint", *["df_denom"] * self.use_t]
        table = pd.DataFrame(rows, [name for name, _ in tests], header)
        return WaldTestResults(None, "F" if self.use_t else "chi2", None, table=table)

    def t_test_pairwise(
        self,
        term_name: str,
        method: str | list[str] = "hs",
        alpha: float = 0.05,
        factor_labels: Sequence[str] | None = None,
    ) -> MultiCompResult:
        """Compare each pair of a factor's levels; see the result's `result_frame`.

        Parameters
        ----------
        term_name : str
            A term that is one factor.
        method : str or list of str
            Corrections for multiple tests, as in statsmodels' ``multipletests``.
        alpha : float
            The significance level of the corrected tests.
        factor_labels : list of str, optional
            Other names for the levels.
        """
        design = self.model._design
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
        coding = np.zeros((len(examples), len(self.params)))
        coding[:, term.columns] = design.matrix[np.ix_(examples, term.columns)]
        pairs = list(combinations(range(len(examples)), 2))
        contrasts = np.array([coding[j] - coding[i] for i, j in pairs])
        names = [f"{labels[j]}-{labels[i]}" for i, j in pairs]
        frame = t_test_multi(
            self, contrasts, method, check_alpha(alpha), contrast_names=names
        )
        return MultiCompResult(
            result_frame=frame,
            contrasts=contrasts,
            term=term_name,
            contrast_labels=names,
            term_encoding_matrix=coding[:, term.columns],
        )
