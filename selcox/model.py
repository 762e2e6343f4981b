"""From a design through the steps and the final fit to results."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NoReturn, Self

from statsmodels.base.model import Model

from selcox._util.arguments import check_choice
from selcox._util.arrays import Floats, dense
from selcox._util.notes import tell
from selcox.coxph.estimate import TIES
from selcox.coxph.model import CoxPH, ExposureOnlyModel
from selcox.design.build import build_design, design_from_arrays
from selcox.design.design import Design
from selcox.design.encoder import Encoder
from selcox.design.options import DesignOptions
from selcox.errors import SelcoxError
from selcox.formula.expr.scope import caller_context
from selcox.outputs.selected import TripleCoxResults
from selcox.selection.analysis import conclude, selection_run
from selcox.selection.methods import DEFAULT_METHOD, METHODS
from selcox.selection.record import Record
from selcox.selection.settings import (
    DEFAULT,
    Settings,
    check_fold_work,
    check_nonlinear,
    check_settings,
)

Names = str | Sequence[str] | None
Penalty = str | float | Mapping[str, str | float] | None


class TripleCox(Model):
    """A Cox model for an exposure, with covariates that the data will choose.

    Parameters
    ----------
    endog : array_like
        The times of event or censoring.
    exog : array_like or DataFrame
        The exposure and the candidate covariates.
    status : array_like, optional
        1 for an event, 0 for censoring. By default every time is an event.
    entry, strata, offset : array_like, optional
        As for statsmodels' ``PHReg``; a row is at risk on (entry, endog].
    exposure, keep : name, position or a list of them, optional
        Columns of `exog`. The exposure is the first one by default.
    ties, missing, weights, cluster, freq_weights, competing, nonlinear, periods, subset
        As for `triple_cox`.
    id, survey_strata, shared_effects, timefix
        As for `triple_cox`.
    """

    # The pickles of formats 1 to 3 have any curves in their design.
    _nonlinear: bool | str | None = None

    def __init__(
        self,
        endog: Any,
        exog: Any,
        status: Any = None,
        entry: Any = None,
        strata: Any = None,
        offset: Any = None,
        ties: str = DEFAULT.ties,
        missing: str = "drop",
        *,
        exposure: Any = None,
        keep: Any = None,
        weights: Any = None,
        cluster: Any = None,
        id: Any = None,
        survey_strata: Any = None,
        freq_weights: Any = None,
        competing: Any = None,
        nonlinear: bool | str | None = None,
        periods: Any = None,
        shared_effects: bool = False,
        timefix: bool = True,
        subset: Any = None,
    ) -> None:
        options = DesignOptions(
            status=status,
            entry=entry,
            strata=strata,
            offset=offset,
            exposure=exposure,
            keep=keep,
            nonlinear=nonlinear,
            periods=periods,
            shared_effects=shared_effects,
            subset=subset,
            weights=weights,
            cluster=cluster,
            id=id,
            survey_strata=survey_strata,
            freq_weights=freq_weights,
            competing=competing,
            timefix=timefix,
            missing=missing,
        )
        self._attach(*design_from_arrays(endog, exog, options), options, ties)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        exposure: Names = None,
        keep: Names = None,
        ties: str = DEFAULT.ties,
        weights: Any = None,
        cluster: Any = None,
        id: Any = None,
        survey_strata: Any = None,
        freq_weights: Any = None,
        competing: Any = None,
        nonlinear: bool | str | None = None,
        periods: Any = None,
        shared_effects: bool = False,
        timefix: bool = True,
        subset: Any = None,
        missing: str = "drop",
    ) -> Self:
        """Build the model from a formula and a table.

        Parameters
        ----------
        formula, data, exposure, keep, ties, weights, cluster, subset, missing
            As for `triple_cox`.
        id, survey_strata, freq_weights, competing, nonlinear, periods, timefix
            As for `triple_cox`.
        shared_effects
            As for `triple_cox`.
        """
        options = DesignOptions(
            exposure=exposure,
            keep=keep,
            nonlinear=nonlinear,
            periods=periods,
            shared_effects=shared_effects,
            subset=subset,
            weights=weights,
            cluster=cluster,
            id=id,
            survey_strata=survey_strata,
            freq_weights=freq_weights,
            competing=competing,
            timefix=timefix,
            missing=missing,
        )
        return cls._from_options(formula, data, options, ties)

    @classmethod
    def _from_options(
        cls, formula: str, data: Any, options: DesignOptions, ties: str = DEFAULT.ties
    ) -> Self:
        model = cls.__new__(cls)
        design, encoder = build_design(formula, data, options, caller_context())
        model._attach(design, encoder, options, ties)
        return model

    def _attach(
        self, design: Design, encoder: Encoder, options: DesignOptions, ties: str
    ) -> None:
        self._nonlinear = check_nonlinear(options.nonlinear)
        self._design, self._encoder = design, encoder
        self.ties = check_choice("ties", ties, TIES)
        self.endog = design.outcome.stop

    @cached_property
    def exog(self) -> Floats:
        """All columns as an array. Reading this fills in a sparse design."""
        return dense(self._design.matrix)

    @property
    def endog_names(self) -> str:
        """The response, as written."""
        return self._design.outcome.name

    @property
    def exog_names(self) -> list[str]:
        """The labels of the formula's columns, the exposure's first."""
        return list(self._design.column_names)

    def fit(
        self,
        method: str = DEFAULT_METHOD,
        *,
        penalty: Penalty = None,
        L1_wt: float = DEFAULT.l1_share,
        folds: Any = DEFAULT.folds,
        repeats: int = DEFAULT.repeats,
        exposure_family: str = DEFAULT.exposure_family,
        ties: str | None = None,
        cov_type: str | None = None,
        seed: int = DEFAULT.seed,
        early_stop: bool = DEFAULT.early_stop,
        n_jobs: int | None = None,
        progress: bool | None = None,
        start_params: None = None,
    ) -> TripleCoxResults:
        """Select the covariates and fit the final model.

        Parameters
        ----------
        method, penalty, L1_wt, folds, repeats, exposure_family, cov_type
            As for `triple_cox`.
        ties : {"efron", "breslow"}, optional
            By default the model's.
        seed, early_stop, n_jobs, progress
            As for `triple_cox`.
        start_params : None
            Only for statsmodels' ``MICE.next_sample``, which passes it.

        Returns
        -------
        TripleCoxResults
        """
        if start_params is not None:
            raise SelcoxError(
                "TripleCox takes no start_params, and statsmodels' MICE.fit cannot "
                "pool it, as each fit selects its own columns. Use selcox.pool, as in "
                "selcox.pool([mice.next_sample() for _ in range(20)])."
            )
        method = check_choice("method", method, tuple(METHODS))
        settings = check_settings(
            penalty=penalty,
            L1_wt=L1_wt,
            folds=folds,
            repeats=repeats,
            exposure_family=exposure_family,
            ties=self.ties if ties is None else ties,
            cov_type=cov_type,
            seed=seed,
            early_stop=early_stop,
            nonlinear=self._nonlinear,
        )
        return self._fit_methods([method], settings, n_jobs, progress)[method]

    def predict(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Refuse: there are no columns to predict from until `fit` has chosen them."""
        raise SelcoxError(
            "A TripleCox has no columns to predict from until they are selected. Use "
            "the results: model.fit().predict(new_data)."
        )

    def _fit_methods(
        self,
        methods: Sequence[str],
        settings: Settings,
        n_jobs: int | None,
        progress: bool | None,
    ) -> dict[str, TripleCoxResults]:
        design = self._design
        if any(METHODS[method].kinds for method in methods):
            check_fold_work(settings, design)
        with selection_run(design, settings, methods, n_jobs, progress) as selectors:
            analyses = [conclude(selectors, method) for method in methods]
        results = {}
        for analysis in analyses:
            one_step = METHODS[analysis.method].final == "one_step"
            encoder = self._encoder
            if analysis.design is not design:
                encoder = analysis.encoder(encoder)
            likelihood = None if design.periods else selectors.as_written.likelihood
            model = (ExposureOnlyModel if one_step else CoxPH)._from_design(
                analysis.design, encoder, settings.ties, likelihood
            )
            record = Record.of(analysis, settings)
            results[analysis.method] = TripleCoxResults(
                model, analysis.estimate, record, (design, settings)
            )
        tell(*(note for analysis in analyses for note in analysis.estimate.notes))
        return results
