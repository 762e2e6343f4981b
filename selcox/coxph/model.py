"""The plain Cox model: statsmodels' PHReg on linear-time sums."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NoReturn, Self

import numpy as np
import pandas as pd
from scipy import linalg
from statsmodels.base.elastic_net import RegularizedResults
from statsmodels.duration.hazard_regression import rv_discrete_float

from selcox._util.arguments import check_choice
from selcox._util.arrays import Floats, Ints
from selcox._util.notes import tell
from selcox._util.storage import State, Storable
from selcox.cox.baseline import CumulativeHazard, event_distribution
from selcox.cox.covariance import COV_TYPES, covariance
from selcox.cox.fit import CoxFit, find_basis
from selcox.coxph.estimate import estimate
from selcox.coxph.objective import Objective
from selcox.coxph.prediction import ArrayLikeSeries, predict_rows, read_rows
from selcox.coxph.regularized import RegularizedCoxResults
from selcox.coxph.results import CoxPHResults
from selcox.coxph.sandwich import sampling_units
from selcox.coxph.standard_errors import StandardErrors
from selcox.design.build import build_design, design_from_arrays
from selcox.design.cuts import link_equal_rows
from selcox.design.design import Design, align_rows
from selcox.design.encoder import Encoder
from selcox.design.options import DesignOptions
from selcox.design.parts import Levels
from selcox.design.state import design_from_state, design_to_state, with_fitted_levels
from selcox.design.subjects import overlapping
from selcox.errors import SelcoxError
from selcox.formula.expr.scope import caller_context

# statsmodels' options for its optimizers. The maximum does not depend on them.
_OPTIMIZER_OPTIONS = {"start_params", "method", "disp", "full_output", "tol"}
_NOT_REBUILT = (
    "statsmodels cannot rebuild a CoxPH on other rows or values, as it does not pass "
    "on the status, entry times and strata. Build a new CoxPH from the changed data."
)


class CoxPH(Storable, Objective):
    """Cox's proportional hazards model, with the numbers of R's ``coxph``.

    Parameters
    ----------
    endog : (n,) array_like
        Time of the event or of censoring.
    exog : (n, p) array_like or DataFrame
        The columns of the model, without an intercept.
    status : (n,) array_like, optional
        1 for an event, 0 for censoring. By default every row is an event.
    entry : (n,) array_like, optional
        A row is at risk on (entry, endog].
    strata : (n,) array_like, optional
        Each stratum has its own baseline hazard.
    offset : (n,) array_like, optional
        Added to the log hazard.
    ties : {"efron", "breslow", "grouped"}, optional
        By default Efron's rule, or for coarse times the likelihood for grouped times.
    missing : {"drop", "raise"}
        What to do with incomplete rows.
    weights : (n,) array_like, optional
        Sampling weights.
    cluster : (n,) array_like, optional
        Rows with the same value are dependent, as one subject's rows are.
    id, survey_strata, freq_weights, competing : (n,) array_like, optional
        As for `triple_cox`.
    timefix : bool
        Tie times that are equal but for rounding, as R does.
    **kwargs
        For statsmodels' own use.

    Notes
    -----
    As in ``PHReg``, a method's `params` holds a coefficient for each column of `exog`.

    Unlike in ``PHReg``:

    - A row that enters at an event time is not at risk then.
    - Residuals, the baseline hazard and `fit_regularized` follow Efron's ties too.
    - A row censored before the first event has a score residual of 0, and does not make
      the robust covariance NaN.
    - The baseline hazard at an event time includes that time's step.
    - A stratum without events is kept, with a hazard of 0.
    - ``groups`` has a value for each row of the data, before any is dropped.
    - Of the optimizer's options, `fit` uses only ``maxiter``.
    - ``model.surv`` and ``remove_data()`` are not available.

    statsmodels' ``Mediation`` takes this model. It changes one column at a time, so the
    exposure and the mediator must each have one column and no interaction; selcox
    cannot check that. Give ``moderators`` by their positions.

    Examples
    --------
    >>> import selcox
    >>> data = selcox.datasets.load_rotterdam()
    >>> res = selcox.CoxPH.from_formula("Surv(time, status) ~ chemo", data).fit()
    """

    _refit_errors = StandardErrors()

    def __init__(
        self,
        endog: Any,
        exog: Any,
        status: Any = None,
        entry: Any = None,
        strata: Any = None,
        offset: Any = None,
        ties: str | None = None,
        missing: str = "drop",
        *,
        weights: Any = None,
        cluster: Any = None,
        id: Any = None,
        survey_strata: Any = None,
        freq_weights: Any = None,
        competing: Any = None,
        timefix: bool = True,
        **kwargs: Any,
    ) -> None:
        if "_likelihood" in kwargs:  # statsmodels' elastic net; see `Objective`
            self._attach(endog, exog, offset, kwargs["_likelihood"])
            self._parent = whole = kwargs.get("_whole")
            if (
                whole is not None
                and endog is not whole.endog
                and not np.array_equal(endog, whole.endog)
            ):
                raise SelcoxError(_NOT_REBUILT)
            return
        if kwargs:
            raise SelcoxError(f"CoxPH has no argument {', '.join(kwargs)}.")
        options = DesignOptions.among(locals(), has_exposure=False)
        self._attach_design(*design_from_arrays(endog, exog, options), ties)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        status: Any = None,
        entry: Any = None,
        strata: Any = None,
        offset: Any = None,
        subset: Any = None,
        ties: str | None = None,
        missing: str = "drop",
        *,
        weights: Any = None,
        cluster: Any = None,
        id: Any = None,
        survey_strata: Any = None,
        freq_weights: Any = None,
        competing: Any = None,
        timefix: bool = True,
    ) -> Self:
        """Build the model from a formula.

        Parameters
        ----------
        formula : str
            As in R, ``"Surv(time, status) ~ age + strata(sex)"``, or as in
            statsmodels, ``"time ~ age"`` with `status` given.
        data : DataFrame
        status, entry, strata, offset, weights, cluster : str or array_like, optional
            A column of `data`, or one value for each of its rows. See `CoxPH`.
        id, survey_strata, freq_weights, competing : str or array_like, optional
            As for `triple_cox`.
        subset : array_like of bool, optional
            The rows to use.
        ties : {"efron", "breslow", "grouped"}, optional
        missing : {"drop", "raise"}
        timefix : bool
        """
        options = DesignOptions.among(locals(), has_exposure=False)
        design, encoder = build_design(formula, data, options, caller_context())
        return cls._from_design(design, encoder, ties)

    def fit(
        self,
        groups: Any = None,
        cov_type: str | None = None,
        *,
        maxiter: int = 60,
        use_t: bool | None = None,
        **args: Any,
    ) -> CoxPHResults:
        """Maximize the partial likelihood.

        Parameters
        ----------
        groups : array_like, optional
            statsmodels' name for `cluster`: one label for each row of the data.
        cov_type : {"HC0", "HC2", "HC2.5", "HC3", "nonrobust"}, optional
            ``"HC0"`` is the sandwich of R's ``robust = TRUE``. It is the default, but
            small strata then count as the units, and few units get a correction.
        maxiter : int
            Limit on Newton steps.
        use_t : bool, optional
            Use the t distribution for tests and intervals; by default with few units.
        **args
            `start_params`, `method`, `disp`, `full_output` and `tol` are accepted
            as in statsmodels, and have no effect.

        Notes
        -----
        With ``use_t=True`` the degrees of freedom are the result's
        ``df_resid_inference`` if you set it, and otherwise the rows minus the columns.
        """
        if unknown := sorted(set(args) - _OPTIMIZER_OPTIONS):
            raise SelcoxError(f"fit has no argument {', '.join(unknown)}.")
        if self._parent is not None:
            return self._parent._refit(self.exog, maxiter)
        model = self
        if groups is not None:
            design = _with_groups(self._design, groups)
            model = self._from_design(
                design, self._encoder, self.ties, self._likelihood
            )
        if cov_type is not None:
            cov_type = check_choice("cov_type", cov_type, COV_TYPES)
        errors = StandardErrors.of(cov_type)
        fitted = estimate(model._design, model._likelihood, None, errors, maxiter)
        results = CoxPHResults(model, fitted)
        if use_t is not None:
            results.use_t = use_t
        tell(*fitted.notes)
        return results

    def fit_regularized(
        self,
        method: str = "elastic_net",
        alpha: Any = 0.0,
        start_params: Any = None,
        refit: bool = False,
        **kwargs: Any,
    ) -> Any:
        """Fit statsmodels' elastic net; see ``PHReg.fit_regularized``.

        The results' ``predict`` also takes a table of the formula's variables.

        It minimizes ``-loglike / n + alpha * (L1_wt * |b| + (1 - L1_wt) * b**2 / 2)``,
        where n is the sum of the weights. It does not scale the columns, and
        ``start_params`` must be a NumPy array. The standard errors of ``refit=True``
        ignore the selection; use `triple_cox` for inference.
        """
        results = super().fit_regularized(method, alpha, start_params, refit, **kwargs)
        if type(inner := getattr(results, "_results", None)) is RegularizedResults:
            inner.__class__ = RegularizedCoxResults
        return results

    def _refit(self, selected: Floats, maxiter: int) -> CoxPHResults:
        """Serve ``refit=True``, which expects a coefficient for each column given."""
        positions = iter(range(self._matrix.shape[1]))
        columns = [
            next((j for j in positions if np.array_equal(self.exog[:, j], column)), -1)
            for column in selected.T
        ]
        if -1 in columns:
            raise SelcoxError(_NOT_REBUILT)
        # With nothing selected statsmodels asks for no steps, just to learn the class.
        asked = columns if maxiter else []
        fitted = estimate(
            self._design, self._likelihood, asked, StandardErrors.of(None)
        )
        tell(*fitted.notes)
        used = np.isin(columns, fitted.columns)
        params, cov = np.zeros(len(used)), np.zeros((len(used), len(used)))
        params[used], cov[np.ix_(used, used)] = fitted.params, fitted.cov
        # statsmodels builds its results from the arrays alone, on this model.
        self._refit_errors = fitted.errors
        if fitted.errors.df is not None:
            df = np.full(self._matrix.shape[1], fitted.errors.df.max())
            df[fitted.columns] = fitted.errors.df
            self._refit_errors = replace(fitted.errors, df=df)
        return CoxPHResults(self._take_columns(columns), params, cov)

    def _take_columns(self, columns: Ints | Sequence[int]) -> Self:
        if len(columns) == self._matrix.shape[1]:
            return self
        names = [self._design.column_names[j] for j in columns]
        design = self._design.take_columns(names)
        encoder = self._encoder.take_columns(names)
        return self._from_design(design, encoder, self.ties, self._likelihood)

    def _state(self) -> State:
        design = design_to_state(self._design)
        encoder = with_fitted_levels(self._encoder).to_state()
        return {"design": design, "encoder": encoder, "ties": self.ties}

    def _restore(self, state: State) -> None:
        design = design_from_state(state["design"])
        self._attach_design(design, Encoder.from_state(state["encoder"]), state["ties"])

    def score_residuals(self, params: Any) -> Floats:
        """Return each row's (n, p) share of the score, not weighted."""
        return self._at(params).score_residuals(self._centred)

    def robust_covariance(self, params: Any) -> Floats:
        """Return the Lin-Wei sandwich, over the clusters or else the rows."""
        basis, point = find_basis(self._likelihood, self._matrix), self._at(params)
        if len(basis.columns) < self._matrix.shape[1]:
            raise SelcoxError(
                "Some columns are determined by others. Use the model of the results, "
                "fit().model, which leaves them out."
            )
        inverse = linalg.inv(point.information(basis.matrix))
        finite = np.zeros(len(inverse), bool)
        fit = CoxFit(basis, np.asarray(params), point, inverse, True, finite)
        return covariance(fit, "HC0", sampling_units(self._design))

    def weighted_covariate_averages(self, params: Any) -> list[Floats]:
        """Return per stratum the columns' risk-weighted means at each event time.

        With Efron's ties they are averaged over the tied events.
        """
        risk = self._likelihood.risk
        sums = risk.sum_tied(self._at(params).means(self._centred))
        means = sums / np.bincount(risk.event_time)[:, None] + self._centre
        cuts = np.searchsorted(risk.stratum, range(1, len(self._strata_labels)))
        return np.split(means, cuts)

    def baseline_cumulative_hazard(self, params: Any) -> list[list[Floats]]:
        """Return per stratum its event times, and the cumulative hazard and survival.

        They are those of a row whose columns and offset are all 0.
        """
        curves = [(h.times, h(h.times)) for h in self._hazards(params)]
        return [[times, hazard, np.exp(-hazard)] for times, hazard in curves]

    def baseline_cumulative_hazard_function(
        self, params: Any
    ) -> dict[Any, CumulativeHazard]:
        """Return a function of time for each stratum; without strata the key is 0."""
        return dict(zip(self._strata_labels, self._hazards(params), strict=True))

    def predict(
        self,
        params: Any,
        exog: Any = None,
        cov_params: Any = None,
        endog: Any = None,
        strata: Any = None,
        offset: Any = None,
        pred_type: str = "lhr",
        pred_only: bool = False,
    ) -> Any:
        """Predict from given coefficients.

        Parameters
        ----------
        params : (p,) array_like
        exog : (m, p) array_like, optional
            New rows of the model's own columns.
        cov_params : (p, p) array_like, optional
            The covariance of `params`, for the standard errors of ``"lhr"``.
        endog, strata, offset, pred_type
            As for `CoxPHResults.predict`.
        pred_only : bool
            Return the predicted values alone.
        """
        rows = read_rows(self, exog, strata, offset, transform=False)
        prediction = predict_rows(self, params, cov_params, rows, endog, pred_type)
        if pred_only:
            return prediction.predicted_values
        if isinstance(exog, np.ndarray):
            values = ArrayLikeSeries(prediction.predicted_values)
            return replace(prediction, predicted_values=values)
        return prediction

    def get_distribution(
        self, params: Any, scale: float = 1.0, exog: Any = None
    ) -> rv_discrete_float:
        """Return each row's distribution of event times, from the start of time.

        A stratum's last event time takes the probability of surviving it.

        Parameters
        ----------
        params : (p,) array_like
        scale : float
            Accepted as in statsmodels, and has no effect.
        exog : (n, p) array_like, optional
            Other values for the model's own rows.
        """
        rows = read_rows(self, exog, self.strata, self.offset, transform=False)
        hazards, predictor = self._hazards(params), rows.predictor(self, params)
        return rv_discrete_float(
            *event_distribution(hazards, rows.require_strata(), predictor)
        )


def _with_groups(design: Design, groups: Any) -> Design:
    """Return the design with `groups` as its cluster."""
    if design.cluster is not None or design.survey is not None:
        raise SelcoxError(
            "The model has a cluster already, from cluster, id or survey_strata; leave "
            "out groups, and give cluster= to the model."
        )
    if isinstance(groups, str):
        raise SelcoxError(
            f"groups must hold a label for each row. To name a column, give "
            f"cluster={groups!r} to from_formula."
        )
    codes, labels = pd.factorize(align_rows(groups, design, "groups"))
    design = replace(design, cluster=Levels("groups", tuple(labels.tolist()), codes))
    if len(overlapping(codes, design.outcome.start, design.outcome.stop)):
        design = replace(design, subject=link_equal_rows(design))
    else:
        design = replace(design, subject=codes, id="groups")
    return design


class ExposureOnlyModel(CoxPH):
    """The model of a one-step estimate, which has no coefficients for covariates."""

    _refusal = (
        "method='decorrelated' estimates the exposure's effect alone, so it has no "
        "model to refit, predictions, residuals, baseline hazard or survival curves. "
        "Use method='triple'."
    )

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise SelcoxError(self._refusal)

    _at = fit = fit_regularized = _refuse
