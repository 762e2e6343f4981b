"""The results of a Cox fit."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NoReturn, Self

import numpy as np
import pandas as pd
from statsmodels.duration.hazard_regression import PHRegResults, rv_discrete_float
from statsmodels.stats.contrast import ContrastResults, MultiCompResult, WaldTestResults

from selcox._util import storage
from selcox._util.arrays import Bools, Floats
from selcox._util.notes import Note, told_once
from selcox._util.text import abridged
from selcox.cox.baseline import CumulativeHazard
from selcox.cox.likelihood import Evaluation
from selcox.coxph import hypotheses, proportional
from selcox.coxph.describe import summarize_plain
from selcox.coxph.estimate import Estimate
from selcox.coxph.fitted import Fit
from selcox.coxph.pooling import (
    coefficients,
    curve_times,
    mean_curves,
    pooled_prediction,
    pooled_tidy,
)
from selcox.coxph.prediction import (
    Prediction,
    Rows,
    predict_rows,
    read_rows,
    survival_curves,
)
from selcox.coxph.scores import Scores
from selcox.coxph.standard_errors import StandardErrors
from selcox.coxph.wald import read_constraints, wald_table
from selcox.data.state import pick
from selcox.data.table import is_table
from selcox.design.design import Design
from selcox.errors import SelcoxError
from selcox.render.summary import Summary

if TYPE_CHECKING:
    from selcox.coxph.model import CoxPH

# Attributes that callers, statsmodels among them, may set after the fit.
_SETTINGS = ("use_t", "df_resid_inference", "df_model", "df_resid", "regularized")
_FOLLOWED = (*_SETTINGS, "converged", "params", "normalized_cov_params")


class NotPooledError(SelcoxError, AttributeError):
    """Pooled results were asked for something that only a single fit has."""


class CoxPHResults(storage.Saveable, PHRegResults):
    """A fitted Cox model, as returned by `CoxPH.fit`.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        Log hazard ratios in the data's units, and their inference under `cov_type`.
    cov_type : str
        The covariance that was used.
    use_t : bool
        Whether tests and intervals use the t distribution, as they do with few units.
    nobs, nevents : int
        Rows analysed, and events among them, neither weighted.
    converged : bool
    model : CoxPH
        The model of the columns in `params`; aliased ones have been left out.

    Notes
    -----
    Residuals are not weighted, and have the index and order of the analysed rows. A
    row's label repeats for each of the ``periods`` in which it is at risk, and for each
    subject that its ``freq_weights`` count. R leaves the censored rows out of the
    Schoenfeld residuals, and its ``nobs(fit)`` counts events.

    The baseline hazard is that of a row whose columns and offset are all 0; R's
    ``basehaz`` uses the mean offset. If 0 lies far from the data, as for a calendar
    year, it can underflow or overflow. Curves and predictions are not affected.

    With grouped times, `llf` is the binomial log-likelihood, which cannot be compared
    with a partial one. The residuals are then the rows' parts of its score.
    """

    _pooled = False

    def __init__(
        self,
        model: "CoxPH",
        params: Estimate | Floats,
        cov_params: Floats | None = None,
        scale: float = 1.0,
    ) -> None:
        if isinstance(params, Estimate):
            fitted, model = params, model._take_columns(params.columns)
        else:
            # statsmodels builds the results of ``refit=True`` from these arrays.
            k, loglike = len(params), model.loglike(params)
            cov, finite = np.asarray(cov_params), np.zeros(k, bool)
            errors = model._refit_errors.literal()
            fitted = Estimate(
                np.arange(k), params, cov, errors, loglike, True, finite, finite
            )
        labelled = pd.Series(fitted.params, model.exog_names, float)
        self.cov_type = fitted.errors.cov_type
        super().__init__(model, labelled, fitted.cov, covariance_type=self.cov_type)
        self.use_t, self.converged = fitted.errors.df is not None, fitted.converged
        self._fit = Fit.of(
            fitted,
            design=model._design,
            encoder=model._encoder,
            likelihood=model._likelihood,
            ties=model.ties,
            refusal=model._refusal,
        )
        self.nobs, self.nevents = self._fit.nobs, self._fit.nevents

    def __setattr__(self, name: str, value: Any) -> None:
        """Let the record follow the settings that callers change after the fit."""
        super().__setattr__(name, value)
        if name in _FOLLOWED and "_fit" in vars(self):
            errors = self._fit.errors
            if name == "normalized_cov_params":  # The caller's own is taken as it is.
                errors = errors.literal()
            self._fit = replace(
                self._fit,
                params=np.asarray(self.params, float),
                cov=self.normalized_cov_params,
                errors=errors,
                given_df=self._given_df(self.use_t),
                penalized=hasattr(self, "regularized"),
                converged=self.converged,
            )

    def _given_df(self, use_t: bool) -> float | None:
        few_units = self._fit.errors.df is not None
        if not use_t:
            return np.inf if few_units else None
        return getattr(self, "df_resid_inference", None if few_units else self.df_resid)

    def __repr__(self) -> str:
        size = f"{self.nobs} rows, {self.nevents} events"
        return f"<{type(self).__name__}: {size}; see summary()>"

    @property
    def results(self) -> tuple[Self, ...]:
        """The result of each data set. Unless several were pooled, it is this one."""
        return (self,)

    @property
    def _fits(self) -> list[Fit]:
        return [result._fit for result in self.results]

    def _one(self, what: str, member: str) -> Self:
        """Return the only data set's result, for something that cannot be pooled."""
        if len(self.results) > 1:
            raise NotPooledError(
                f"{what} belongs to a single fit, and these results pool "
                f"{len(self.results)}. For the first, use results[0].{member}."
            )
        return self.results[0]

    @property
    def _design(self) -> Design:
        """The design of the columns in `params`."""
        return self._fits[0].design.take_columns(self.params.index)

    @property
    def _results(self) -> "CoxPHResults":
        """What statsmodels' MICE unwraps; these results have no wrapper."""
        return self

    @property
    def llf(self) -> float:
        """The log partial likelihood."""
        return self._fit.loglike

    @property
    def df(self) -> pd.Series:
        """Each coefficient's degrees of freedom; infinite for the normal quantiles."""
        return pd.Series(coefficients(self._fits).df, self.params.index, copy=True)

    def _wald(self, alpha: float = 0.05) -> pd.DataFrame:
        errors, pooled = self.bse.mask(self._chosen), coefficients(self._fits)
        return wald_table(self.params, errors, pooled.df, alpha, pooled.bends)

    @property
    def _chosen(self) -> Bools:
        """The coefficients that have no valid test, as the data chose the model."""
        return np.zeros(len(self.params), bool)

    def _constraints(self, given: Any) -> tuple[Floats, Floats]:
        matrix, values = read_constraints(given, list(self.params.index))
        if len(names := self.params.index[matrix.any(axis=0) & self._chosen]):
            raise SelcoxError(
                f"There is no valid test of {abridged(list(names), 5)}: after "
                "selection only the exposure has one. To test another variable, make "
                "it the exposure."
            )
        return matrix, values

    @property
    def bse(self) -> pd.Series:
        """Standard errors of the log hazard ratios; NaN without a finite estimate."""
        variances = np.diag(self.normalized_cov_params)
        errors = pd.Series(np.sqrt(variances), self.params.index)
        return errors.mask(coefficients(self._fits).unknown)

    standard_errors = bse

    @property
    def tvalues(self) -> pd.Series:
        """Log hazard ratios divided by their standard errors."""
        return self.params / self.bse.mask(self._chosen)

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values for a hazard ratio of 1."""
        return self._wald()["p"].rename(None)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return confidence limits of the log hazard ratios, in columns 0 and 1.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        """
        return self._wald(alpha)[["lower", "upper"]].set_axis([0, 1], axis=1)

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

        Notes
        -----
        Labels may hold any characters. Put one in backticks if it looks like a number.
        """
        constraints = self._constraints(r_matrix)
        return hypotheses.each(
            self._tested(cov_p, use_t, "t_test"), *constraints, use_t
        )

    def _tested(self, cov_p: Any, use_t: bool | None, test: str) -> list[Fit]:
        """Return the fits with the covariance and distribution that a test asks for."""
        as_fitted = use_t is None or bool(use_t) == bool(self.use_t)
        if cov_p is None and as_fitted:
            return self._fits
        one = self._one("A test with another covariance or distribution", test)
        fit = one._fit
        if cov_p is not None:
            fit = replace(fit, cov=np.array(cov_p, float), errors=fit.errors.literal())
        return [fit if as_fitted else replace(fit, given_df=one._given_df(bool(use_t)))]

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

        Notes
        -----
        With the default covariance, the test is split into uncorrelated contrasts, from
        the most effective units to the fewest. If any has few units, each t statistic
        is converted to the degrees of freedom of the first, and Hotelling's test is
        applied to the sum of their squares.
        """
        constraints = self._constraints(r_matrix)
        fits = self._tested(cov_p, use_f, "wald_test")
        use_f = (self.use_t or None) if use_f is None else use_f
        return hypotheses.joint(
            fits, *constraints, invcov, df_constraints, use_f, scalar
        )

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
        groups = hypotheses.term_constraints(
            self._design,
            self.bse.to_numpy() > 0,
            skip_single,
            combine_terms or (),
        )
        valid = [(k, None if v[:, self._chosen].any() else v) for k, v in groups]
        return hypotheses.test_each(self, [*valid, *(extra_constraints or ())], scalar)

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
        return hypotheses.pairwise(
            self, self._design, term_name, method, alpha, factor_labels
        )

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return ``log_hr, se, hr, hr_lower, hr_upper, z, p`` for each column.

        After selection, only the exposure's columns are given. A coefficient that is
        infinite, or of which the data say nothing, is NaN. Pooled results have ``t``
        for ``z``, Barnard and Rubin's degrees of freedom ``df``, and the fraction of
        missing information ``fmi``.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        """
        return pooled_tidy(self._fits, alpha) if self._pooled else self._fit.tidy(alpha)

    def summary(
        self,
        yname: str | None = None,
        xname: list[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
    ) -> Summary:
        """Return the hazard ratios, the data's size and any cautions, for printing.

        Parameters
        ----------
        yname, xname, title : optional
            Other names for the outcome and the columns, and another title.
        alpha : float
            One minus the confidence level.
        """
        if isinstance(yname, float):
            yname, alpha = None, yname
        return summarize_plain(self._fit, self.llf, yname, xname, title, alpha)

    def predict(
        self,
        endog: Any = None,
        exog: Any = None,
        strata: Any = None,
        offset: Any = None,
        transform: bool = True,
        pred_type: str = "lhr",
    ) -> Prediction:
        """Predict for the fitted rows or for new ones.

        Parameters
        ----------
        endog : float or array_like, optional
            The times for ``"cumhaz"`` and ``"surv"``; by default each row's own.
            A DataFrame in this place is taken as `exog`.
        exog : DataFrame or array_like, optional
            New rows, laid out as the data or the fitted `exog` were. For a model
            from a formula, an array holds the model's columns.
        strata, offset : array_like, optional
            For rows that do not hold their own.
        transform : bool
            If False, `exog` holds the model's columns, those of `params`.
        pred_type : {"lhr", "hr", "cumhaz", "surv"}
            The linear predictor with the offset, not centred; its exponential; the
            cumulative hazard from the start of time; or the value of `survival_curves`.

        Returns
        -------
        Prediction
            With `predicted_values`, and for ``"lhr"`` also `standard_errors`. Pooled
            results give the mean of their data sets' predictions.

        Notes
        -----
        An incomplete row gets NaN, and so does a time past the follow-up of the row's
        stratum. A level or stratum that the fit has not seen is an error. If the fit
        had its strata or offset as arrays, new rows need `strata` and `offset`. After
        guarded selection they need every candidate, because the score is made of them.
        """
        if is_table(endog):
            endog, exog = exog, endog
        each = [
            predict_rows(
                x.model, x.params, x.normalized_cov_params, rows, endog, pred_type
            )
            for x, rows in self._rows(exog, strata, offset, transform)
        ]
        return pooled_prediction(each, pred_type)

    def _rows(
        self, exog: Any, strata: Any, offset: Any, transform: bool
    ) -> list[tuple[Self, Rows]]:
        """Return each data set's result, and new rows in the columns of its model."""
        with told_once():
            each = [
                (result, read_rows(result.model, exog, strata, offset, transform))
                for result in self.results
            ]
        coded = exog is None or each[0][1].table is not None
        if not coded and self._fits[0].design.n_exposure_terms:
            self._one("A prediction from a model's own columns", "predict")
        return each

    def survival_curves(
        self,
        new_data: Any,
        times: Any = None,
        *,
        strata: Any = None,
        offset: Any = None,
    ) -> pd.DataFrame:
        """Return survival curves as R's ``survfit`` does: times by rows of `new_data`.

        With `competing`, they are one minus the cumulative incidence.

        Parameters
        ----------
        new_data : DataFrame or array_like
            As `exog` in `predict`.
        times : array_like, optional
            By default the event times. A curve is NaN past its stratum's follow-up.
        strata, offset : array_like, optional
            For rows that do not hold their own.
        """
        times = curve_times(self._fits, times)
        each = self._rows(new_data, strata, offset, transform=True)
        return mean_curves(
            [survival_curves(x.model, x.params, rows, times) for x, rows in each]
        )

    def get_distribution(self) -> rv_discrete_float:
        """Return each row's distribution of event times; see `CoxPH`."""
        return self.model.get_distribution(self.params)

    @property
    def baseline_cumulative_hazard(self) -> list[list[Floats]]:
        """Per stratum: event times, cumulative hazard and survival with columns 0."""
        return self.model.baseline_cumulative_hazard(self.params)

    @property
    def baseline_cumulative_hazard_function(self) -> dict[Any, CumulativeHazard]:
        """A function of time for each stratum; without strata the key is 0."""
        return self.model.baseline_cumulative_hazard_function(self.params)

    @property
    def _point(self) -> Evaluation:
        return self.model._at(self.params)

    def _per_row(self, values: Floats) -> pd.DataFrame:
        return pd.DataFrame(values, self.model._design.index, self.params.index)

    @property
    def martingale_residuals(self) -> pd.Series:
        """Observed minus expected events of each row."""
        residuals = self._point.martingale_residuals
        return pd.Series(residuals, self.model._design.index, copy=True)

    @property
    def score_residuals(self) -> pd.DataFrame:
        """Each row's share of the score, not weighted."""
        return self._per_row(self.model.score_residuals(self.params))

    @property
    def schoenfeld_residuals(self) -> pd.DataFrame:
        """Each event's columns minus their mean in its risk set; NaN if censored."""
        point, matrix = self._point, self.model._centred
        residuals = np.full(matrix.shape, np.nan)
        residuals[point.likelihood.risk.event_rows] = point.schoenfeld_residuals(matrix)
        return self._per_row(residuals)

    def test_ph(self, transform: str = "km") -> pd.DataFrame:
        """Test whether the hazard ratios change with time, as R's ``cox.zph`` does.

        Parameters
        ----------
        transform : {"km", "rank", "identity", "log"}
            The time scale on which the alternative is a straight line.

        Returns
        -------
        DataFrame
            ``chisq, df, p`` for each term and for all together, ``GLOBAL``. With
            sampling weights or clusters the test allows for them, which R's does not,
            unless `cov_type` is ``"nonrobust"``. A p-value under 0.05 for the exposure
            gives a warning with the remedies. Pooled results give ``F, df, df_denom,
            p`` for the terms that all their models hold, as D2 of R's mice does.

        Notes
        -----
        The Rao-Scott correction divides the statistic by its mean design effect, from a
        sandwich over the independent units that is corrected for leverage. ``p`` is
        then that of an F test with Satterthwaite's degrees of freedom, and not that of
        ``chisq`` on ``df``.
        """
        return proportional.test_trends(self._fits, transform)

    def scaled_schoenfeld_residuals(
        self, transform: str = "km", terms: bool = True
    ) -> pd.DataFrame:
        """Return each event's estimate of the coefficients: ``y`` of R's ``cox.zph``.

        Parameters
        ----------
        transform : {"km", "rank", "identity", "log"}
        terms : bool
            One column per term, in which a term of several columns is its share of
            the linear predictor, with coefficient 1. If False, one per model column.

        Returns
        -------
        DataFrame
            A row per event, by stratum and time. The index has the levels ``time``
            and ``transformed_time``. NaN where a term is constant in the stratum.

        Notes
        -----
        Weights are rescaled to a mean of 1 among the events. With
        ``cov_type="nonrobust"`` they are read as counts, as in R.
        """
        return proportional.residual_table(self._fit, transform, terms)

    def save(self, fname: storage.File, remove_data: bool = False) -> None:
        """Write the results, with the analysed rows, to a file that `load` opens.

        A file that is named by its path can be read by its owner alone.

        Parameters
        ----------
        fname : path or binary file
        remove_data : bool
            Must be False; see `remove_data`.

        Notes
        -----
        On Windows the file has its folder's permissions. An existing file is replaced
        only once the new one is complete. `load` returns the class that was saved, and
        ``pickle`` stores the same state.

        The file holds no row that was left out, and no label of one. But knots and
        other summaries in the formula come from all rows, so filter the data first if
        that matters. An unfitted `TripleCox` with gaps needs the whole table, and
        refuses to be pickled if it leaves out any row.

        Row labels come back as they were if they are numbers, text, bytes, dates,
        times, decimals or UUIDs. Others come back as text.
        """
        if remove_data:
            self.remove_data()
        storage.write(self, fname, private=True)

    def remove_data(self) -> NoReturn:
        """Refuse, because residuals and survival curves are made from the rows."""
        raise SelcoxError(
            "The rows cannot be removed from the results. To share estimates without "
            "the data, export tidy() and cov_params()."
        )

    def _state(self) -> storage.State:
        return {
            "model": storage.capture(self.model),
            "params": self.params.to_numpy(),
            "cov": self.normalized_cov_params,
            "errors": self._fit.errors.to_state(),
            "loglike": self.llf,
            "converged": self.converged,
            "infinite": self._fit.infinite,
            "undetermined": self._fit.undetermined,
            "notes": [note.to_state() for note in self._fit.notes],
            "scores": self._fit.scores and pick(self._fit.scores, "own coefs"),
            "settings": {k: getattr(self, k) for k in _SETTINGS if hasattr(self, k)},
        }

    def _restore(self, state: storage.State) -> None:
        fitted = Estimate(
            columns=np.arange(len(state["params"])),
            params=state["params"],
            cov=state["cov"],
            errors=StandardErrors(**state["errors"]),
            loglike=state["loglike"],
            converged=state["converged"],
            infinite=state["infinite"],
            undetermined=state["undetermined"],
            notes=tuple(map(Note.from_state, state["notes"])),
            scores=Scores(**state["scores"]) if state["scores"] else None,
        )
        CoxPHResults.__init__(self, storage.restore(state["model"]), fitted)
        for name in _SETTINGS:
            if name in state["settings"]:
                setattr(self, name, state["settings"][name])
