"""The results of an analysis: a list of fits, usually of one."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from selcox._util import storage
from selcox._util.arrays import Bools
from selcox._util.labels import LabelMap, Labels
from selcox._util.notes import tell, told_once
from selcox.coxph.competing import fit_competing
from selcox.coxph.estimate import Estimate
from selcox.coxph.model import CoxPH
from selcox.coxph.pooling import curve_times, mean_curves
from selcox.coxph.results import CoxPHResults
from selcox.design.design import Design
from selcox.errors import SelcoxError
from selcox.features.adapters import MaketablesView, SummaryColView
from selcox.features.balance import (
    balance,
    draw_balance,
    draw_overlap,
    pooled_balance,
    pooled_overlap,
)
from selcox.features.dose_response import dose_response, draw_dose_response
from selcox.features.e_values import e_values
from selcox.features.forest import draw_effects
from selcox.features.hazard_ratios import pooled_effects, shared_at
from selcox.features.joint_tests import term_tests
from selcox.features.methods_text import methods_text
from selcox.features.risks.absolute_effects import AbsoluteEffects
from selcox.features.risks.curves import draw_curves
from selcox.features.risks.intervals import check_estimator, whole_curves
from selcox.features.risks.standardized import adjusted_survival
from selcox.features.schoenfeld import draw_schoenfeld
from selcox.features.selection_plots import (
    draw_cv,
    draw_path,
    draw_selection,
    find_lasso,
)
from selcox.features.stability import Stability, stability
from selcox.features.summary import summarize
from selcox.features.variables import At
from selcox.render.summary import Summary
from selcox.selection.record import (
    Record,
    SelectedFit,
    carried_over,
    choice_shares,
    few_competing_events,
    record_of,
)
from selcox.selection.settings import Settings
from selcox.selection.step import Step

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class TripleCoxResults(CoxPHResults):
    """The final Cox model of an analysis, and how its covariates were chosen.

    Only the exposure's inference is valid after selection. Everything else that
    `CoxPHResults` offers describes the final model. The plots need the extra
    ``plot``, and return the axes that they drew on.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        On the log-hazard scale in the data's units, exposure columns first. After
        selection, the other columns' `tvalues`, `pvalues` and ``conf_int()`` are NaN.
    model : CoxPH
        The final model.
    """

    _fit: SelectedFit
    # All the candidates, for `stability` and `balance`. They are not saved.
    _source: tuple[Design, Settings] | None = None

    def __init__(
        self,
        model: CoxPH,
        fitted: Estimate,
        record: Record,
        source: tuple[Design, Settings] | None = None,
    ) -> None:
        super().__init__(model, fitted)
        self._fit, self._source = SelectedFit.of(self._fit, record=record), source

    @property
    def _record(self) -> Record:
        return self._fit.record

    @property
    def _chosen(self) -> Bools:
        fit, record = self._fits[0], record_of(self._fits[0])
        adjusts = np.arange(len(self.params)) >= fit.design.n_exposure_columns
        return adjusts & bool(record and record.steps)

    def _selected(self, what: str) -> tuple[Self, ...]:
        """Return each data set's result, unless plain Cox models were pooled."""
        if record_of(self._fits[0]) is None:
            raise SelcoxError(f"Only results of triple_cox have {what}.")
        return self.results

    @property
    def _records(self) -> list[Record]:
        return [result._record for result in self._selected("a selection")]

    @property
    def complete_rows(self) -> "TripleCoxResults | None":
        """The analysis of the rows without gaps: this one, unless any were filled.

        It is None if those rows do not suffice, or if you have imputed yourself.
        """
        return None if self._fit.design.imputation else self

    @property
    def method(self) -> str:
        """The name of the method."""
        return self._records[0].method

    @property
    def selected(self) -> list[str]:
        """The terms that the steps chose, or that a method without steps holds.

        Guarded selection gives some of them coefficients. The rest, and all candidates
        that no step chose, enter through the column ``"exposure score"``.
        Pooled results list the terms of any data set.
        """
        chosen = {term for record in self._records for term in record.selected}
        every = (term for record in self._records for term in record.candidates)
        return list(filter(chosen.__contains__, dict.fromkeys(every)))

    @property
    def selection(self) -> pd.DataFrame:
        """Which step chose which term: a row for each candidate, a column a step.

        A step also counts the kept terms, and the lower-order terms of its choices.
        Pooled results give the share of their data sets, also for the ``final`` model.
        """
        shares = choice_shares(self._records)
        return shares if self._pooled else shares.drop(columns="final").astype(bool)

    @property
    def steps(self) -> dict[str, Step]:
        """The method's steps: ``"outcome"``, ``"censoring"``, ``"exposure"``."""
        return dict(self._record.steps)

    @cached_property
    def competing(self) -> "TripleCoxResults":
        """The results for the competing event, with the same adjustment terms.

        In those results, the step ``"outcome"`` is the competing event's lasso, and the
        step ``"competing"`` is the main event's.
        """
        design, likelihood, fitted = fit_competing(self._fit)
        model = CoxPH._from_design(
            design, self.model._encoder, self.model.ties, likelihood
        )
        record = self._record.of_competing_event()
        own = [*few_competing_events(design, record), *fitted.notes]
        tell(*own)
        remarks = carried_over(self._fit.notes, self._fit.design.outcome.coding)
        fitted = replace(fitted, notes=(*remarks, *own))
        return TripleCoxResults(model, fitted, record, self._source)

    def joint_test(self) -> pd.DataFrame:
        """Test that the exposure has no effect, over all of a term's columns at once.

        Returns
        -------
        DataFrame
            Wald tests ``chisq, df, p`` of each exposure term and, if there are
            several, of ``"all exposure terms"`` in the last row. With few independent
            units, ``p`` is that of an F test, and ``df_denom`` gives their df.
            Pooled results give ``F`` for ``chisq``, as D1 of R's mice does.
        """
        return term_tests(self._fits)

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
        return summarize(self._fits, alpha, self._pooled)

    def hazard_ratios(self, *, at: At = None, alpha: float = 0.05) -> pd.DataFrame:
        """Compare the exposure's levels, within each level of its effect modifiers.

        Parameters
        ----------
        at, alpha
            As for `summary_table`.

        Returns
        -------
        DataFrame
            ``n, events, person_time, log_hr, se, hr, hr_lower, hr_upper, p`` and, where
            they apply, the Wald tests ``p_joint`` and ``p_interaction``. Indexed by
            ``exposure``, ``within`` (if there is a modifier) and ``level``, as text.
            What cannot be estimated is NaN.
        """
        return pooled_effects(self._fits, at).frame(alpha)

    def e_values(
        self, *, rare: bool, at: At = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Tell how strong unmeasured confounding must be to explain the effect away.

        Parameters
        ----------
        rare : bool
            Whether under about 15% have had the event by the end of follow-up. If
            not, the hazard ratio is first converted to an approximate risk ratio.
        at, alpha
            As for `summary_table`.

        Returns
        -------
        DataFrame
            ``hr, nearer_limit, e_value, e_value_limit`` for the comparisons of
            `hazard_ratios`. The last is 1 if the interval holds 1.

        Notes
        -----
        The risk ratio RR is the hazard ratio HR if the event is `rare`, and otherwise
        ``(1 - 0.5**sqrt(HR)) / (1 - 0.5**sqrt(1 / HR))``. Its E-value is
        ``RR + sqrt(RR * (RR - 1))``; a ratio below 1 is inverted first.
        """
        return e_values(pooled_effects(self._fits, at), rare, alpha)

    def adjusted_survival(
        self,
        times: Any = None,
        *,
        exposure: str | None = None,
        at: At = None,
        estimator: str | None = None,
    ) -> pd.DataFrame:
        """Return the mean predicted survival, had everyone had each exposure level.

        Parameters
        ----------
        times : array_like, optional
            By default the event times. Past the follow-up of any stratum it is NaN.
        exposure : str, optional
            Which one, if there are several; the others stay as observed.
        at : mapping, optional
            The exposure's values; by default its levels or its quartiles.
        estimator : "standardized", optional
            As for `absolute_effects`.

        Returns
        -------
        DataFrame
            Times by levels. With `competing`, one minus the cumulative incidence.
        """
        estimator = check_estimator(estimator, ["standardized"])
        fits, times = self._fits, curve_times(self._fits, times)
        with told_once():
            at = shared_at(fits, at, exposure, ratios=False)
            return mean_curves(
                [adjusted_survival(x, times, exposure, at, estimator) for x in fits]
            )

    def absolute_effects(
        self,
        times: Any,
        *,
        at: At = None,
        estimator: str | None = None,
        alpha: float = 0.05,
        exposure: str | None = None,
        labels: LabelMap = None,
        title: str = "",
    ) -> AbsoluteEffects:
        """Return risks, their differences and ratios, and restricted means, by level.

        Parameters
        ----------
        times : float or array_like
            At most 5,000. Past the end of follow-up, of any stratum, the results are
            NaN.
        at, exposure
            As for `adjusted_survival`. The first value in `at` is the reference.
        estimator : {"standardized", "aipw"}, optional
            By default, the mean prediction of a model in which the exposure's effect
            may change with time. ``"standardized"`` takes the final model as it is, and
            ``"aipw"`` is the doubly robust estimate.
        alpha, labels, title
            As for `summary_table`.

        Returns
        -------
        AbsoluteEffects

        Notes
        -----
        By default each level gets its own baseline hazard. That needs an exposure that
        never changes, and every level at risk before the first event; with strata, it
        needs 20 subjects of each level in each stratum. Otherwise, and for a continuous
        exposure, the model has a hazard ratio in each of up to eight periods, with 40
        events a period at each level on average, and at least 10. `periods` sets them
        instead. With fewer than 80 such events, or with several exposures, the hazard
        ratio stays constant.

        The interval of a risk is made on the scale of the log cumulative hazard, and
        that of a ratio on the log scale. The limits of differences and of restricted
        means are cut at the values that are possible.

        Some numbers are missing, and a note then says why.

        - A time before the first event has no interval, and nor has a level without
          events. With baseline hazards by level, and for ``"aipw"``, each level needs
          an event of its own by that time.
        - The five events that a difference or a ratio needs are counted up to the time
          in those two cases, and otherwise up to the end of its period.
        - A level that some subgroup or period lacks has NaN.

        ``"aipw"`` refuses a continuous exposure, entry times, `periods`, several
        exposures and over 50 strata. It warns of an extreme weight, and gives no
        interval for a risk outside 0 to 1. Its small-sample correction takes the
        leverage to be the number of coefficients in its three models, divided by the
        number of rows.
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

    def balance(self, *, exposure: str | None = None) -> pd.DataFrame:
        """Tell how each candidate column goes with the exposure.

        Parameters
        ----------
        exposure : str, optional
            Which one, if there are several.

        Returns
        -------
        DataFrame
            The standardized differences ``before`` and ``after`` overlap weighting on
            the adjustment terms, and whether the column is ``selected``. With more
            than two levels, those of the pair that differs most. For a continuous
            exposure they are correlations: with the exposure, and with its residual
            from a linear regression on the adjustment terms. Pooled results give the
            mean size of each number, with the sign of its mean, and a column is
            ``selected`` if it is in at least half of the data sets.

        Notes
        -----
        A factor with three or more levels has a row for each. A standardized difference
        divides the difference in means by the square root of the groups' mean variance.
        Each subject's overlap weight is their probability of the other level, from a
        logistic model of the exposure. That model and the linear regression also hold
        the strata, unless there are over 50, which are taken for matched sets.
        """
        with told_once():
            each = [
                balance(x._fit, x._source and x._source[0], exposure)
                for x in self._selected("balance()")
            ]
        return pooled_balance(each)

    def stability(
        self,
        runs: int = 20,
        *,
        alpha: float = 0.05,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> Stability:
        """Repeat the analysis with other folds. A loaded result cannot.

        Parameters
        ----------
        runs : int
            They use the fit's seed and those that follow it.
        alpha : float
            One minus the confidence level.
        n_jobs, progress
            As for `triple_cox`.

        Returns
        -------
        Stability
            Print it, or read its tables ``estimates`` and ``selection``.
        """
        source = self._source, self._record
        return Stability(*stability(*source, runs, alpha, n_jobs, progress))

    def methods_text(self, labels: LabelMap = None) -> str:
        """Return a paragraph on this analysis for a manuscript, and its reference.

        Parameters
        ----------
        labels : mapping, optional
            As for `summary_table`.
        """
        return methods_text(self._fits, Labels(labels))

    def for_summary_col(self) -> SummaryColView:
        """Return the exposure's rows alone, for statsmodels' ``summary_col``."""
        return SummaryColView(self._fits)

    def for_maketables(self) -> MaketablesView:
        """Return the exposure's rows alone, for maketables' ``ETable``."""
        return MaketablesView(self._fits)

    def plot_forest(
        self,
        *,
        at: At = None,
        alpha: float = 0.05,
        labels: LabelMap = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw the exposure's hazard ratios, within each level of an effect modifier.

        Parameters
        ----------
        at, alpha, labels
            As for `summary_table`.
        ax : matplotlib Axes, optional
        """
        return draw_effects(pooled_effects(self._fits, at), alpha, Labels(labels), ax)

    def plot_cv(
        self,
        step: str = "outcome",
        part: int = 0,
        *,
        labels: LabelMap = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw a step's cross-validation curve and its chosen penalty.

        Parameters
        ----------
        step : {"outcome", "censoring", "exposure", "competing"}
        part : int
            Which lasso, if the exposure has several columns; see `Step.parts`.
        labels : mapping, optional
            As for `summary_table`.
        ax : matplotlib Axes, optional
        """
        return draw_cv(find_lasso(self._record, step, part), Labels(labels), ax)

    def plot_path(
        self,
        step: str = "outcome",
        part: int = 0,
        *,
        labels: LabelMap = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw a step's standardized coefficients over the penalties.

        Parameters
        ----------
        step, part, labels, ax
            As for `plot_cv`.
        """
        return draw_path(find_lasso(self._record, step, part), Labels(labels), ax)

    def plot_selection(
        self, *, labels: LabelMap = None, ax: "Axes | None" = None
    ) -> "Axes":
        """Draw which step chose which term.

        Parameters
        ----------
        labels, ax
            As for `plot_cv`.
        """
        return draw_selection(self._records, Labels(labels), ax)

    def plot_survival(
        self,
        *,
        exposure: str | None = None,
        at: At = None,
        estimator: str | None = None,
        at_risk: bool = True,
        unadjusted: bool = False,
        labels: LabelMap = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw the curves of `adjusted_survival`, with pointwise 95% bands.

        Parameters
        ----------
        exposure, at, estimator
            As for `adjusted_survival`.
        at_risk, unadjusted, labels, ax
            As for `AbsoluteEffects.plot`.
        """
        estimator = check_estimator(estimator, ["standardized"])
        with told_once():
            populations, risks = whole_curves(self._fits, exposure, at, estimator)
        return draw_curves(
            populations, risks, "survival", at_risk, unadjusted, Labels(labels), ax
        )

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
            As for `plot_survival`.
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
        """Draw each level's distribution of the probability of exposure.

        Parameters
        ----------
        level : optional
            The level whose probability is shown; by default the last.
        exposure, labels, ax
            As for `plot_survival`.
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
        """Draw the hazard ratio along a continuous exposure, and test non-linearity.

        Parameters
        ----------
        reference : float, optional
            The value at which the hazard ratio is 1; by default the median.
        at, alpha
            As for `summary_table`; `at` sets the effect modifiers.
        exposure, labels, ax
            As for `plot_survival`.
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
        """Draw a coefficient over time: its scaled Schoenfeld residuals, smoothed.

        Parameters
        ----------
        column : str, optional
            A label of `params`; by default the exposure's first.
        transform : {"km", "rank", "identity", "log"}
            The time axis, as for `test_ph`.
        labels, ax
            As for `plot_cv`.
        """
        with told_once():
            return draw_schoenfeld(self._fits, column, transform, Labels(labels), ax)

    def _state(self) -> storage.State:
        return {**super()._state(), "selection": self._record.to_state()}

    def _restore(self, state: storage.State) -> None:
        super()._restore(state)
        record = Record.from_state(state["selection"])
        self._fit = SelectedFit.of(self._fit, record=record)
