"""The pooled results of imputed data sets."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from selcox._util import storage
from selcox._util.labels import LabelMap, Labels
from selcox.coxph.fitted import Fit
from selcox.coxph.results import CoxPHResults
from selcox.errors import SelcoxError
from selcox.estimands.evalues import e_values
from selcox.estimands.hypotheses import term_tests
from selcox.estimands.pooling import check_poolable, pooled_effects, pooled_tidy
from selcox.estimands.variables import At
from selcox.outputs.absolute import AbsoluteEffects
from selcox.render.summary import Summarized, Summary
from selcox.report.paragraph import methods_text
from selcox.report.summary import summarize_pooled


def pool(results: Iterable[CoxPHResults]) -> "PooledResults":
    """Combine the analyses of multiply imputed data sets by Rubin's rules.

    Parameters
    ----------
    results : iterable of results
        One for each imputed data set, from the same formula and method. Each may
        have selected other covariates.

    Returns
    -------
    PooledResults
        `summary_table` takes it too.
    """
    listable = isinstance(results, Iterable) and not isinstance(results, Mapping)
    fits = tuple(results) if listable else ()
    if len(fits) < 2 or not all(isinstance(fit, CoxPHResults) for fit in fits):
        raise SelcoxError(
            "pool needs a list of two or more results, one for each imputed data set."
        )
    check_poolable([result._fit for result in fits])
    return PooledResults(fits)


def fits_of(results: "CoxPHResults | PooledResults") -> list[Fit]:
    """Return the one fit of plain results, or each of pooled ones."""
    return results._fits if isinstance(results, PooledResults) else [results._fit]


class PooledResults(storage.Saveable, Summarized):
    """The exposure's estimate over imputed data sets, as returned by `pool`.

    Attributes
    ----------
    results : tuple
        The analysis of each data set.
    """

    def __init__(self, results: Sequence[CoxPHResults]) -> None:
        self.results = tuple(results)

    @property
    def _fits(self) -> list[Fit]:
        return [result._fit for result in self.results]

    @property
    def competing(self) -> "PooledResults":
        """The pooled results for the competing event."""
        if not all(hasattr(type(result), "competing") for result in self.results):
            raise SelcoxError(
                "Only results of triple_cox have a competing event's model."
            )
        return pool([result.competing for result in self.results])  # type: ignore[attr-defined]

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return ``log_hr, se, hr, hr_lower, hr_upper, t, p, df, fmi`` per column.

        ``df`` are Barnard and Rubin's degrees of freedom, and ``fmi`` is the fraction
        of missing information.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        """
        return pooled_tidy(self._fits, alpha)

    def summary(self, alpha: float = 0.05) -> Summary:
        """Return the pooled hazard ratios, for printing.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        """
        return summarize_pooled(self._fits, alpha)

    def joint_test(self) -> pd.DataFrame:
        """Return the pooled `TripleCoxResults.joint_test`, as D1 of R's mice does.

        Returns
        -------
        DataFrame
            ``F, df, df_denom, p``, with Reiter's degrees of freedom.
        """
        return term_tests(self._fits)

    def hazard_ratios(self, *, at: At = None, alpha: float = 0.05) -> pd.DataFrame:
        """Return the pooled `TripleCoxResults.hazard_ratios`.

        Parameters
        ----------
        at, alpha
            As for `summary_table`.
        """
        return pooled_effects(self._fits, at).frame(alpha)

    def e_values(
        self, *, rare: bool, at: At = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Return the E-values of the pooled hazard ratios and of their limits.

        Parameters
        ----------
        rare, at, alpha
            As for `TripleCoxResults.e_values`.
        """
        return e_values(pooled_effects(self._fits, at), rare, alpha)

    def absolute_effects(
        self,
        times: Any,
        *,
        at: At = None,
        estimator: str = "standardized",
        alpha: float = 0.05,
        exposure: str | None = None,
        labels: LabelMap = None,
        title: str = "",
    ) -> AbsoluteEffects:
        """Return the pooled `TripleCoxResults.absolute_effects`.

        Parameters
        ----------
        times, at, estimator, alpha, exposure, labels, title
            As for `TripleCoxResults.absolute_effects`.
        """
        return AbsoluteEffects(
            self.results,
            times,
            exposure=exposure,
            at=at,
            estimator=estimator,
            alpha=alpha,
            labels=labels,
            title=title,
        )

    def methods_text(self, labels: LabelMap = None) -> str:
        """Return a paragraph on the analysis and the pooling, but not the imputation.

        Parameters
        ----------
        labels : mapping, optional
            As for `summary_table`.
        """
        return methods_text(self._fits, Labels(labels))

    def _state(self) -> storage.State:
        return {"results": [storage.capture(result) for result in self.results]}

    def _restore(self, state: storage.State) -> None:
        self.results = tuple(map(storage.restore, state["results"]))
