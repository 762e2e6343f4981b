"""The results of an analysis, and of several side by side."""

from collections.abc import Iterator, Mapping
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from selcox.cox import storage
from selcox.cox.estimate import Estimate
from selcox.cox.model import CoxPH
from selcox.cox.results import CoxPHResults
from selcox.cox.summary import Summary
from selcox.errors import SelcoxError
from selcox.report.summary import summarize, summarize_comparison
from selcox.selection.record import Record
from selcox.selection.step import Step


class TripleCoxResults(CoxPHResults):
    """The final Cox model of an analysis, and how its covariates were chosen.

    Only the exposure's inference is valid after selection. Everything else that
    `CoxPHResults` offers describes the final model.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        On the log-hazard scale in the data's units, exposure columns first.
    model : CoxPH
        The final model.
    """

    def __init__(self, model: CoxPH, fitted: Estimate, record: Record) -> None:
        super().__init__(model, fitted)
        self._record = record

    @property
    def method(self) -> str:
        """The name of the method."""
        return self._record.method

    @property
    def selected(self) -> list[str]:
        """The adjustment terms of the final model."""
        return list(self._record.selected)

    @property
    def selection(self) -> pd.DataFrame:
        """Which step chose which term: a row for each candidate, a column a step.

        A step also counts the kept terms, and the lower-order terms of its choices.
        """
        terms = pd.Index(self._record.candidates, dtype=object, name="term")
        chosen = {name: terms.isin(step.selected) for name, step in self.steps.items()}
        return pd.DataFrame(chosen, terms, dtype=bool)

    @property
    def steps(self) -> dict[str, Step]:
        """The method's steps: ``"outcome"``, ``"censoring"``, ``"exposure"``."""
        return dict(self._record.steps)

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return ``log_hr, se, hr, hr_lower, hr_upper, z, p`` per exposure column.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        """
        design = self.model._design
        last = design.terms[design.n_exposure_terms - 1]
        return super().tidy(alpha).iloc[: last.columns.stop]

    def joint_test(self) -> pd.DataFrame:
        """Test that the exposure has no effect, over all of a term's columns at once.

        Returns
        -------
        DataFrame
            Wald tests ``chisq, df, p`` of each exposure term and, if there are
            several, of ``"all exposure terms"`` in the last row.
        """
        design = self.model._design
        groups = {t.name: t.columns for t in design.terms[: design.n_exposure_terms]}
        if len(groups) > 1:
            groups["all exposure terms"] = range(sum(map(len, groups.values())))
        identity = np.eye(len(self.params))
        tests = [self.wald_test(identity[c], use_f=False) for c in groups.values()]
        rows = [(float(t.statistic), int(t.df_denom), float(t.pvalue)) for t in tests]
        return pd.DataFrame(rows, list(groups), ["chisq", "df", "p"])

    def summary(self, alpha: float = 0.05) -> Summary:  # type: ignore[override]
        """Return the exposure's hazard ratio, the settings and the selection.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        statsmodels.iolib.summary2.Summary
            Print it, or call ``as_text()``, ``as_html()`` or ``as_latex()``.
        """
        return summarize(self, self._record, self.joint_test(), alpha)

    def _state(self) -> storage.State:
        return {**super()._state(), "selection": self._record.to_state()}

    def _restore(self, state: storage.State) -> None:
        super()._restore(state)
        self._record = Record.from_state(state["selection"])


class ExposureOnlyModel(CoxPH):
    """The model of a one-step estimate, which has no coefficients for covariates."""

    def _at(self, params: Any) -> NoReturn:
        raise SelcoxError(
            "method='decorrelated' estimates the exposure's effect alone, so it has no "
            "residuals, baseline hazard or survival curves. Use method='triple'."
        )


class Comparison(Mapping[str, TripleCoxResults]):
    """The results of several methods on the same rows and folds, by method name."""

    def __init__(self, results: Mapping[str, TripleCoxResults]) -> None:
        self._results = dict(results)

    def __getitem__(self, method: str) -> TripleCoxResults:
        return self._results[method]

    def __iter__(self) -> Iterator[str]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._results,)

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return each method's ``tidy(alpha)``, indexed by method and column.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        """
        tables = {method: result.tidy(alpha) for method, result in self.items()}
        return pd.concat(tables, names=["method", "column"])

    def summary(self, alpha: float = 0.05) -> Summary:
        """Return the methods' hazard ratios side by side, for printing.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        """
        tables = {method: result.tidy(alpha) for method, result in self.items()}
        terms = {method: len(result.selected) for method, result in self.items()}
        return summarize_comparison(tables, terms, alpha)
