"""The results of a Cox fit."""

from typing import TYPE_CHECKING, Any, NoReturn, Self

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.duration.hazard_regression import rv_discrete_float

from selcox._util import storage
from selcox._util.arguments import check_choice
from selcox._util.arrays import Floats
from selcox.cox.baseline import CumulativeHazard
from selcox.cox.likelihood import Evaluation
from selcox.cox.proportional import (
    TRANSFORMS,
    scaled_schoenfeld,
    transform_times,
    trend_tests,
)
from selcox.coxph.describe import describe
from selcox.coxph.estimate import Estimate
from selcox.coxph.inference import WaldResults
from selcox.coxph.prediction import Prediction, predict_rows, read_rows, survival_curves
from selcox.data.table import is_table
from selcox.errors import DataWarning, SelcoxError, warn
from selcox.render.summary import Summary

if TYPE_CHECKING:
    from selcox.coxph.model import CoxPH

# Attributes that callers, statsmodels among them, may set after the fit.
_SETTINGS = ("use_t", "df_resid_inference", "df_model", "df_resid", "regularized")


class CoxPHResults(storage.Storable, WaldResults):
    """A fitted Cox model, as returned by `CoxPH.fit`.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        Log hazard ratios in the data's units, and their inference under `cov_type`.
    cov_type : str
    nobs, nevents : int
        Rows analysed, and events among them, neither weighted.
    converged : bool
    model : CoxPH
        The model of the columns in `params`; aliased ones have been left out.
    """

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
            fitted = Estimate(np.arange(k), params, cov, "HC0", loglike, True, finite)
        labelled = pd.Series(fitted.params, model.exog_names, float)
        super().__init__(model, labelled, fitted.cov, covariance_type=fitted.cov_type)
        self.cov_type = fitted.cov_type
        self._loglike = fitted.loglike
        self.converged = fitted.converged
        self.nobs = len(model.exog)
        self.nevents = len(model._likelihood.event_weights)
        self._infinite = fitted.infinite
        self._notes = fitted.notes

    def __repr__(self) -> str:
        size = f"{self.nobs} rows, {self.nevents} events"
        return f"<{type(self).__name__}: {size}; see summary()>"

    @property
    def llf(self) -> float:
        """The log partial likelihood."""
        return self._loglike

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return ``log_hr, se, hr, hr_lower, hr_upper, z, p`` for each column.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        """
        limits = self.conf_int(alpha)
        with np.errstate(over="ignore"):
            table = {
                "log_hr": self.params,
                "se": self.bse,
                "hr": np.exp(self.params),
                "hr_lower": np.exp(limits[0]),
                "hr_upper": np.exp(limits[1]),
                "z": self.tvalues,
                "p": self.pvalues,
            }
        return pd.DataFrame(table)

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
        return describe(self, yname, xname, title, alpha)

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
            cumulative hazard from the start of time; or the survival probability.

        Returns
        -------
        Prediction
            With `predicted_values`, and for ``"lhr"`` also `standard_errors`.
        """
        if is_table(endog):
            endog, exog = exog, endog
        rows = read_rows(self.model, exog, strata, offset, transform)
        cov = self.normalized_cov_params
        return predict_rows(self.model, self.params, cov, rows, endog, pred_type)

    def survival_curves(
        self,
        new_data: Any,
        times: Any = None,
        *,
        strata: Any = None,
        offset: Any = None,
    ) -> pd.DataFrame:
        """Return survival curves as R's ``survfit`` does: times by rows of `new_data`.

        Parameters
        ----------
        new_data : DataFrame or array_like
            As `exog` in `predict`.
        times : array_like, optional
            By default the event times. A curve is flat after its last event.
        strata, offset : array_like, optional
            For rows that do not hold their own.
        """
        rows = read_rows(self.model, new_data, strata, offset, transform=True)
        return survival_curves(self.model, self.params, rows, times)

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

    def _transformed_times(self, transform: str) -> Floats:
        if not len(self.params) or not self.bse.all():
            raise SelcoxError(
                "Proportional hazards can be checked only in a model with at least "
                "one column, all of them estimated."
            )
        transform = check_choice("transform", transform, TRANSFORMS)
        event_rows = self.model._likelihood.risk.event_rows
        return transform_times(self.model._design.outcome, event_rows, transform)

    def test_ph(self, transform: str = "km") -> pd.DataFrame:
        """Test whether the hazard ratios change with time, as R's ``cox.zph`` does.

        Parameters
        ----------
        transform : {"km", "rank", "identity", "log"}
            The time scale on which the alternative is a straight line.

        Returns
        -------
        DataFrame
            ``chisq, df, p`` for each term and for all together, ``GLOBAL``. Like R's,
            the test is model-based, whatever `cov_type` and the clusters are.
        """
        times, terms = self._transformed_times(transform), self.model._design.terms
        groups = [*(term.columns for term in terms), range(len(self.params))]
        chisq, df = trend_tests(self._point, self.model.exog, times, groups)
        if not df.all():
            message = "Too few event times to test some terms; their rows are NaN."
            warn(message, DataWarning)
        table = {"chisq": chisq, "df": df, "p": stats.chi2.sf(chisq, df)}
        return pd.DataFrame(table, [*(term.name for term in terms), "GLOBAL"])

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
        """
        times = self._transformed_times(transform)
        model, design = self.model, self.model._design
        values = scaled_schoenfeld(
            self._point,
            model._centred,
            self.params.to_numpy(),
            None if design.strata is None else design.strata.codes,
            [term.columns for term in design.terms],
            terms,
        )
        axes = [model.endog[model._likelihood.risk.event_rows], times]
        index = pd.MultiIndex.from_arrays(axes, names=["time", "transformed_time"])
        labels = [term.name for term in design.terms] if terms else self.params.index
        return pd.DataFrame(values, index, labels)

    def save(self, fname: storage.File, remove_data: bool = False) -> None:
        """Write the results, with the analysed rows, to a file that `load` opens.

        Parameters
        ----------
        fname : path or binary file
        remove_data : bool
            Must be False; see `remove_data`.
        """
        if remove_data:
            self.remove_data()
        storage.write(self, fname)

    @classmethod
    def load(cls, fname: storage.File) -> Self:
        """Open results written by `save`, as the class that was saved.

        Open only files from a source that you trust: they hold a formula, which is
        code and is run by `predict`.

        Parameters
        ----------
        fname : path or binary file
        """
        return storage.read(fname, cls)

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
            "cov_type": self.cov_type,
            "loglike": self.llf,
            "converged": self.converged,
            "infinite": self._infinite,
            "notes": self._notes,
            "settings": {k: getattr(self, k) for k in _SETTINGS if hasattr(self, k)},
        }

    def _restore(self, state: storage.State) -> None:
        fitted = Estimate(
            columns=np.arange(len(state["params"])),
            params=state["params"],
            cov=state["cov"],
            cov_type=state["cov_type"],
            loglike=state["loglike"],
            converged=state["converged"],
            infinite=state["infinite"],
            notes=tuple(state["notes"]),
        )
        CoxPHResults.__init__(self, storage.restore(state["model"]), fitted)
        for name in _SETTINGS:
            if name in state["settings"]:
                setattr(self, name, state["settings"][name])
