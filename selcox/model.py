"""The analysis as a statsmodels model, which is built first and fitted later."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NoReturn, Self

from statsmodels.base.model import Model

from selcox._util.arrays import Floats, dense
from selcox._util.notes import muted
from selcox.coxph.estimate import check_ties
from selcox.design.build import Arrays, from_arrays
from selcox.design.options import DesignOptions
from selcox.design.state import with_fitted_levels
from selcox.errors import SelcoxError
from selcox.formula.expr.scope import named_in
from selcox.request import Request, fit_design, run
from selcox.results import TripleCoxResults
from selcox.selection.methods import DEFAULT_METHOD
from selcox.selection.settings import (
    DEFAULT,
    check_nonlinear,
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

    def __init__(
        self,
        endog: Any,
        exog: Any,
        status: Any = None,
        entry: Any = None,
        strata: Any = None,
        offset: Any = None,
        ties: str | None = DEFAULT.ties,
        missing: str | None = None,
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
        options = DesignOptions.among(locals())
        self._attach(*from_arrays(endog, exog), options, {}, ties)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        exposure: Names = None,
        keep: Names = None,
        ties: str | None = DEFAULT.ties,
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
        missing: str | None = None,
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
        options = DesignOptions.among(locals())
        model = cls.__new__(cls)
        model._attach(
            formula,
            data,
            options,
            named_in(formula, *vars(options).values()),
            ties,
        )
        return model

    def _attach(
        self,
        formula: str | Arrays,
        data: Any,
        options: DesignOptions,
        context: Mapping[str, Any],
        ties: str | None,
    ) -> None:
        self._nonlinear = check_nonlinear(options.nonlinear)
        request = replace(Request.among({}), options=options, context=context)
        imputer = request.imputer(formula, data)
        self._source = None
        if imputer is None:
            design, self._encoder = request.design(formula, data)
        else:  # Each fit starts from the data.
            self._source = request, formula, imputer.plan.table.given.filled({})
            with muted():
                design = request.design(formula, imputer.with_placeholders())[0]
        self._design = design
        self.ties = check_ties(ties)
        self.endog = design.outcome.stop

    def __getstate__(self) -> dict[str, Any]:
        if self._source is None:
            return {**vars(self), "_encoder": with_fitted_levels(self._encoder)}
        if len(set(self._design.rows.tolist())) < self._design.n_data:
            raise SelcoxError(
                "This model holds the whole table, to impute its gaps, so a pickle "
                "would hold the rows that are left out. Pickle or save the results of "
                "fit(), or build the model from the analysed rows alone."
            )
        return dict(vars(self))

    @cached_property
    def exog(self) -> Floats:
        """All columns as an array. Reading this fills in a sparse design."""
        if self._source is not None:
            raise SelcoxError(
                "The gaps are imputed in the fit, so each data set has columns of its "
                'own. For the complete rows, pass missing="drop".'
            )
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
        ties : {"efron", "breslow", "grouped"}, optional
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
        ties = self.ties if ties is None else ties
        request = Request.among({**locals(), "nonlinear": self._nonlinear})
        if self._source is None:
            return fit_design(request, self._design, self._encoder)[request.method]
        built, formula, data = self._source
        request = replace(request, options=built.options, context=built.context)
        return run(request, formula, request.data_sets(formula, data))[request.method]

    def predict(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Refuse: there are no columns to predict from until `fit` has chosen them."""
        raise SelcoxError(
            "A TripleCox has no columns to predict from until they are selected. Use "
            "the results: model.fit().predict(new_data)."
        )
