"""The results of imputed data sets: the same members, over several fits."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from selcox._util import storage
from selcox._util.notes import tell, told_once
from selcox.coxph.fitted import Fit
from selcox.coxph.pooling import coefficients, unlike_designs
from selcox.coxph.results import CoxPHResults, NotPooledError
from selcox.data.state import as_lists
from selcox.errors import SelcoxError
from selcox.features.summary import summarize
from selcox.render.summary import Summarized, Summary
from selcox.results import TripleCoxResults
from selcox.selection.record import (
    record_of,
)


def _of_one_fit(name: str) -> Any:
    """Return a property that refuses, unless the results hold just one fit."""
    return property(
        lambda self: getattr(self._one(name, name), name),
        doc=f"This belongs to a single fit: use ``results[0].{name}``.",
    )


class _PooledModel:
    """The names that statsmodels' tables read from the model of any results."""

    def __init__(self, endog_names: str, exog_names: list[str]) -> None:
        self.endog_names, self.exog_names = endog_names, exog_names

    def __getattr__(self, name: str) -> NoReturn:
        raise NotPooledError(f"Each data set has a model: use results[0].model.{name}.")


class PooledResults(Summarized, TripleCoxResults):
    """The results of imputed data sets, combined by Rubin's rules.

    They have the members of `TripleCoxResults`. What belongs to a single fit, such as
    its `steps` or its residuals, refuses and points to `results`.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        Of the exposure's columns, as each data set has covariates of its own; of all
        columns if plain Cox models were pooled, or if there was nothing to impute.
    nobs, nevents : int
        Of the first data set.
    """

    _pooled = True

    def __init__(
        self,
        results: Sequence[CoxPHResults],
        complete_rows: TripleCoxResults | None = None,
    ) -> None:
        self._each, first = tuple(results), results[0]
        self._complete = complete_rows
        params, self.normalized_cov_params, *_ = coefficients(self._fits)
        self.params = pd.Series(params, first.params.index[: len(params)])
        self.cov_type = self.covariance_type = first.cov_type
        self.use_t, self.scale = first.use_t or len(results) > 1, 1.0
        self.nobs, self.nevents = first.nobs, first.nevents
        self.converged = all(result.converged for result in results)
        self.df_model, self.df_resid = len(params), first.nobs - len(params)
        names = first.model.endog_names, list(self.params.index)
        self.model = _PooledModel(*names) if results[1:] else first.model

    @property
    def results(self) -> tuple[Any, ...]:
        """The result of each data set; just one, if there was nothing to impute."""
        return self._each

    @property
    def complete_rows(self) -> TripleCoxResults | None:
        """See `TripleCoxResults.complete_rows`."""
        first, *others = self.results
        return self._complete if others else getattr(first, "complete_rows", None)

    @cached_property
    def competing(self) -> "PooledResults":
        """The pooled results for the competing event."""
        with told_once():
            each = self._selected("a competing event's model")
            return PooledResults([result.competing for result in each])

    def summary(self, alpha: float = 0.05) -> Summary:  # type: ignore[override]
        """Return the summary of `TripleCoxResults`, with the complete rows' estimate.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        """
        complete = self._complete and self._complete._fit
        return summarize(self._fits, alpha, True, complete)

    llf = _of_one_fit("llf")
    steps = _of_one_fit("steps")
    stability = _of_one_fit("stability")
    plot_cv = _of_one_fit("plot_cv")
    plot_path = _of_one_fit("plot_path")
    get_distribution = _of_one_fit("get_distribution")
    baseline_cumulative_hazard = _of_one_fit("baseline_cumulative_hazard")
    baseline_cumulative_hazard_function = _of_one_fit(
        "baseline_cumulative_hazard_function"
    )
    weighted_covariate_averages = _of_one_fit("weighted_covariate_averages")
    martingale_residuals = _of_one_fit("martingale_residuals")
    score_residuals = _of_one_fit("score_residuals")
    schoenfeld_residuals = _of_one_fit("schoenfeld_residuals")
    scaled_schoenfeld_residuals = _of_one_fit("scaled_schoenfeld_residuals")

    def _state(self) -> storage.State:
        complete = self._complete and storage.capture(self._complete)
        return {
            "results": list(map(storage.capture, self.results)),
            "complete": complete,
        }

    def _restore(self, state: storage.State) -> None:
        each, complete = map(storage.restore, state["results"]), state["complete"]
        PooledResults.__init__(self, list(each), complete and storage.restore(complete))


def pool(results: Iterable[CoxPHResults]) -> PooledResults:
    """Combine the analyses of multiply imputed data sets by Rubin's rules.

    Parameters
    ----------
    results : iterable of results
        One for each imputed data set, from the same formula and method. Each may
        have selected other covariates.

    Returns
    -------
    PooledResults
    """
    listable = isinstance(results, Iterable) and not isinstance(results, Mapping)
    fits = tuple(results) if listable else ()
    single = all(isinstance(x, CoxPHResults) and not x.results[1:] for x in fits)
    if len(fits) < 2 or not single:
        raise SelcoxError(
            "pool needs a list of two or more results, one for each imputed data set."
        )
    check_poolable([result._fits[0] for result in fits])
    _check_imputations([result.results[0] for result in fits])
    return PooledResults([result.results[0] for result in fits])


def _check_imputations(results: Sequence[CoxPHResults]) -> None:
    """Refuse data sets that are all the same, or that are not of the same subjects."""
    designs = [result._fit.design for result in results]
    first, *others = (pd.Series(x.outcome.stop).value_counts() for x in designs)
    # Matching or subset= may take other rows of each data set, but most are shared.
    shared = min(
        np.minimum(*first.align(x, fill_value=0)).sum() for x in (first, *others)
    )
    unequal = len({design.n_missing for design in designs}) > 1
    if unequal or 4 * shared < min(len(design.rows) for design in designs):
        raise SelcoxError(
            "The results are not of the same subjects. If the incomplete data are "
            "among them, as imputation 0 of Stata or mice is, leave those out. "
            "Separate studies need a meta-analysis."
        )
    # With selection, an imputed variable may be in no final model.
    offered = [(getattr(x, "_source", None) or [x._fit.design])[0] for x in results]
    sums = {(*np.ravel(abs(x.matrix).T @ np.cos(x.outcome.stop)),) for x in offered}
    alike = len(sums) == len({(*result.params,) for result in results}) == 1
    # A saved result has lost the candidates that it did not choose.
    record, held = record_of(results[0]._fit), {term.name for term in offered[0].terms}
    whole = record is None or held.issuperset(record.lines)
    if alike and whole and designs[0].imputation is None:
        raise SelcoxError(
            "The data sets are the same in every variable of this analysis, so pooling "
            "would allow for no uncertainty. If none of those had gaps, take one "
            "result. Otherwise give the data with their gaps to triple_cox, or impute "
            "by random draws."
        )


def check_poolable(fits: Sequence[Fit]) -> None:
    """Refuse fits that are not one analysis of several imputed data sets."""
    first = _must_agree(fits[0])
    for number, fit in enumerate(fits, 1):
        for what, value in _must_agree(fit).items():
            if value != first[what]:
                raise SelcoxError(f"Results 1 and {number} differ in {what}.")
    tell(*unlike_designs(fits))


def _must_agree(fit: Fit) -> dict[str, Any]:
    columns, record = fit.design.column_names[fit.reported], record_of(fit)
    factors = fit.encoder.take_columns(columns).factors.values()
    return {
        "their outcome": fit.design.outcome.name,
        "their method": record and record.method,
        "their ties or cov_type": (fit.ties, fit.errors.asked),
        "their competing event": fit.design.outcome.competing_name,
        "whether they have strata": fit.design.strata is None,
        "whether they have weights": fit.design.weights is None,
        "whether they have clusters": fit.design.cluster is None,
        "whether they have an offset": fit.design.offset is None,
        "the exposure's columns": columns,
        "the coding of the exposure. Give it the same levels, knots and scale in all": [
            as_lists([factor.tree, factor.labels]) for factor in factors
        ],
    }
