"""The pooled results of imputed data sets."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from selcox._util import storage
from selcox._util.labels import LabelMap, Labels
from selcox._util.notes import told_once
from selcox.coxph.fitted import Fit
from selcox.coxph.proportional import advised
from selcox.coxph.results import CoxPHResults
from selcox.errors import SelcoxError
from selcox.estimands.balance import pooled_balance, pooled_overlap
from selcox.estimands.dose import dose_response
from selcox.estimands.evalues import e_values
from selcox.estimands.hypotheses import term_tests
from selcox.estimands.pooling import (
    check_poolable,
    pooled_effects,
    pooled_tidy,
    shared_at,
)
from selcox.estimands.risks.intervals import whole_curves
from selcox.estimands.risks.standardized import adjusted_survival
from selcox.estimands.trends import pooled_trends
from selcox.estimands.variables import At
from selcox.outputs.absolute import AbsoluteEffects
from selcox.outputs.selected import TripleCoxResults
from selcox.render.summary import Summarized, Summary
from selcox.report.paragraph import methods_text
from selcox.report.plots.balance import draw_balance, draw_overlap
from selcox.report.plots.curves import draw_curves
from selcox.report.plots.dose import draw_dose_response
from selcox.report.plots.forest import draw_effects
from selcox.report.plots.schoenfeld import draw_schoenfeld
from selcox.report.plots.selection import draw_selection
from selcox.report.summary import summarize_pooled
from selcox.selection.record import Record, choice_shares

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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

    Its methods and their arguments are those of `TripleCoxResults`.

    Attributes
    ----------
    results : tuple
        The analysis of each data set. If ``missing="impute"`` found nothing to impute,
        there is just one.
    """

    def __init__(self, results: Sequence[CoxPHResults]) -> None:
        self.results = tuple(results)

    @property
    def _fits(self) -> list[Fit]:
        return [result._fit for result in self.results]

    def _selected(self, what: str) -> list[TripleCoxResults]:
        selected = [x for x in self.results if isinstance(x, TripleCoxResults)]
        if len(selected) < len(self.results):
            raise SelcoxError(f"Only results of triple_cox have {what}.")
        return selected

    @property
    def _records(self) -> list[Record]:
        return [result._record for result in self._selected("a selection")]

    @property
    def method(self) -> str:
        """The name of the method."""
        return self._records[0].method

    @property
    def selected(self) -> list[str]:
        """The adjustment terms of any data set's final model."""
        shares = self.selection["final"]
        return list(shares.index[shares > 0])

    @property
    def selection(self) -> pd.DataFrame:
        """The share of data sets in which each step, and the final fit, had a term."""
        return choice_shares(self._records)

    @cached_property
    def competing(self) -> "PooledResults":
        """The pooled results for the competing event."""
        with told_once():
            each = [x.competing for x in self._selected("a competing event's model")]
        return PooledResults(each)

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

    def test_ph(self, transform: str = "km") -> pd.DataFrame:
        """Pool `CoxPHResults.test_ph` for the terms of all models, as D2 of mice does.

        Parameters
        ----------
        transform : {"km", "rank", "identity", "log"}

        Returns
        -------
        DataFrame
            ``F, df, df_denom, p`` for each such term and for ``GLOBAL``.
        """
        with told_once():
            return advised(self._fits[0], partial(pooled_trends, self._fits, transform))

    def balance(self, *, exposure: str | None = None) -> pd.DataFrame:
        """Return the mean size of each difference in `TripleCoxResults.balance`.

        It has the sign of the mean difference. A column is ``selected`` if it is in at
        least half of the data sets.

        Parameters
        ----------
        exposure : str, optional
        """
        with told_once():
            each = [x.balance(exposure=exposure) for x in self._selected("balance()")]
        return pooled_balance(each)

    def adjusted_survival(
        self, times: Any = None, *, exposure: str | None = None, at: At = None
    ) -> pd.DataFrame:
        """Return the mean of `TripleCoxResults.adjusted_survival`.

        Parameters
        ----------
        times, exposure, at
        """
        with told_once():
            at = shared_at(self._fits, at, exposure, ratios=False)
            each = [adjusted_survival(fit, times, exposure, at) for fit in self._fits]
        return sum(each[1:], each[0]) / len(each)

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
        """Return a paragraph on the analysis, the pooling and any imputation by selcox.

        Parameters
        ----------
        labels : mapping, optional
            As for `summary_table`.
        """
        return methods_text(self._fits, Labels(labels))

    def plot_forest(
        self,
        *,
        at: At = None,
        alpha: float = 0.05,
        labels: LabelMap = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw the pooled hazard ratios.

        Parameters
        ----------
        at, alpha, labels, ax
        """
        return draw_effects(pooled_effects(self._fits, at), alpha, Labels(labels), ax)

    def plot_survival(
        self,
        *,
        exposure: str | None = None,
        at: At = None,
        at_risk: bool = True,
        unadjusted: bool = False,
        labels: LabelMap = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw the pooled curves. The numbers at risk are means over the data sets.

        Parameters
        ----------
        exposure, at, at_risk, unadjusted, labels, ax
        """
        with told_once():
            curves = whole_curves(self._fits, exposure, at)
        return draw_curves(*curves, "survival", at_risk, unadjusted, Labels(labels), ax)

    def plot_balance(
        self,
        *,
        exposure: str | None = None,
        labels: LabelMap = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw the sizes of the differences in `balance`.

        Parameters
        ----------
        exposure, labels, ax
        """
        return draw_balance(self.balance(exposure=exposure), Labels(labels), ax)

    def plot_overlap(
        self,
        level: Any = None,
        *,
        exposure: str | None = None,
        labels: LabelMap = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw the probabilities of exposure in all the data sets together.

        Parameters
        ----------
        level, exposure, labels, ax
        """
        with told_once():
            overlap = pooled_overlap(self._fits, exposure)
        return draw_overlap(overlap, level, Labels(labels), ax)

    def plot_dose_response(
        self,
        reference: float | None = None,
        *,
        exposure: str | None = None,
        at: At = None,
        alpha: float = 0.05,
        labels: LabelMap = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw the pooled curve, above the histogram of the first data set.

        Parameters
        ----------
        reference, exposure, at, alpha, labels, ax
        """
        dose = dose_response(self._fits, exposure, reference, at)
        return draw_dose_response(dose, alpha, Labels(labels), ax)

    def plot_schoenfeld(
        self,
        column: str | None = None,
        transform: str = "km",
        *,
        labels: LabelMap = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw each event's mean residual, and the pooled spline through them.

        Parameters
        ----------
        column, transform, labels, ax
        """
        with told_once():
            return draw_schoenfeld(self._fits, column, transform, Labels(labels), ax)

    def plot_selection(
        self, *, labels: LabelMap = None, ax: "Axes | None" = None
    ) -> "Axes":
        """Draw the shares in `selection`.

        Each data set has lassos of its own: see ``results[0].plot_cv()``.

        Parameters
        ----------
        labels, ax
        """
        return draw_selection(self._records, Labels(labels), ax)

    def _state(self) -> storage.State:
        return {"results": [storage.capture(result) for result in self.results]}

    def _restore(self, state: storage.State) -> None:
        self.results = tuple(map(storage.restore, state["results"]))
