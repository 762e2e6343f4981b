"""The data and likelihood of a model, in the form that statsmodels' optimizers use."""

from dataclasses import dataclass
from functools import cached_property, partialmethod
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse
from statsmodels.duration.hazard_regression import PHReg

from selcox._util.arrays import Floats, dense
from selcox._util.columns import standardize
from selcox._util.matrix import mix_columns
from selcox.cox.baseline import CumulativeHazard, baseline_hazards
from selcox.cox.likelihood import Evaluation, Likelihood
from selcox.coxph.estimate import design_likelihood
from selcox.design.design import Design
from selcox.design.encoder import Encoder
from selcox.design.parts import Levels
from selcox.errors import SelcoxError


@dataclass(frozen=True)
class _Labels:
    """What statsmodels reads from a model's `data`."""

    ynames: str | None = None
    xnames: list[str] | None = None
    row_labels: pd.Index | None = None

    @property
    def param_names(self) -> list[str] | None:
        return self.xnames

    def wrap_output(self, values: Any, how: str = "columns") -> Any:
        if how == "columns" and self.xnames is not None:
            return pd.Series(values, self.xnames)
        return values


class Objective(PHReg):
    """The partial likelihood as a function of the coefficients.

    statsmodels' elastic net builds a model per coordinate and sweep from the attributes
    named in `_init_keys`. These carry the ready likelihood, so nothing is sorted again.
    Its penalty is relative to `nobs`, which is therefore the sum of the weights.
    """

    data = _Labels()
    k_constant = 0
    _init_keys = ("offset", "_likelihood", "_whole")
    # The model of which this one holds some columns, if statsmodels built it.
    _parent: Any = None
    # Why coefficients of this model cannot predict, if they cannot.
    _refusal = ""
    _last: tuple[bytes, Evaluation] | None = None

    @classmethod
    def _on_likelihood(
        cls, likelihood: Likelihood, matrix: Floats, offset: Floats | None
    ) -> Self:
        """Return a model without labels, for `fit_regularized` without `refit`."""
        model = cls.__new__(cls)
        model._attach(None, matrix, offset, likelihood)
        return model

    @classmethod
    def _from_design(
        cls,
        design: Design,
        encoder: Encoder,
        ties: str | None,
        likelihood: Likelihood | None = None,
    ) -> Self:
        """Return the model of a checked design, whose likelihood may be at hand."""
        model = cls.__new__(cls)
        model._attach_design(design, encoder, ties, likelihood)
        return model

    def _attach(
        self, endog: Any, exog: Any, offset: Floats | None, likelihood: Likelihood
    ) -> None:
        self.endog, self.offset, self._likelihood = endog, offset, likelihood
        self._matrix = exog[:, None] if exog.ndim == 1 else exog
        self.nobs = likelihood.total_weight

    def _attach_design(
        self,
        design: Design,
        encoder: Encoder,
        ties: str | None,
        likelihood: Likelihood | None = None,
    ) -> None:
        self._design, self._encoder = design, encoder
        likelihood = likelihood or design_likelihood(design, ties)
        self.ties, outcome = likelihood.ties, design.outcome
        self._attach(outcome.stop, design.matrix, design.offset, likelihood)
        self.status, self.entry = outcome.event.astype(float), outcome.start
        self.weights = design.weights
        self.data = _Labels(outcome.name, list(design.column_names), design.index)
        n, k = design.matrix.shape
        self.df_model, self.df_resid = k, n - k

    @property
    def _whole(self) -> Self:
        return self

    @property
    def strata(self) -> Any:
        """Each row's stratum, or None."""
        return _row_labels(self._design.strata)

    @property
    def groups(self) -> Any:
        """Each row's cluster, or None."""
        return _row_labels(self._design.cluster)

    @property
    def _strata_labels(self) -> tuple[object, ...]:
        strata = self._design.strata
        return (0,) if strata is None else strata.labels

    @cached_property
    def exog(self) -> Floats:
        """The columns as an array. Reading this fills in a sparse design."""
        return dense(self._matrix)

    @cached_property
    def _centre(self) -> Floats:
        return self._matrix.sum(axis=0) / self._matrix.shape[0]

    @cached_property
    def _centred(self) -> Any:
        if not sparse.issparse(self._matrix):
            return self._matrix - self._centre
        columns, spread = standardize(self._matrix)
        return mix_columns(columns, sparse.csc_array(np.diag(spread)))

    def _at(self, params: Any) -> Evaluation:
        """Evaluate the likelihood, unless it was last evaluated at the same point."""
        params = np.asarray(params, float)
        key, last = params.tobytes(), self._last
        if last is None or last[0] != key:
            if params.shape != self._matrix.shape[1:]:
                raise SelcoxError(
                    f"The model has {self._matrix.shape[1]} column(s), but the "
                    f"coefficients have shape {params.shape}."
                )
            predictor = self._centred @ params
            if self.offset is not None:
                predictor += self.offset
            self._last = last = key, self._likelihood.at(predictor)
        return last[1]

    def _hazards(self, params: Any) -> list[CumulativeHazard]:
        point, centre = self._at(params), self._centre @ np.asarray(params, float)
        return baseline_hazards(point, float(centre), len(self._strata_labels))

    def _with_ties(self, ties: str, name: str, params: Any) -> Any:
        """Return `loglike`, `score` or `hessian` with one rule for ties."""
        known = self._likelihood if ties == self.ties else None
        model = self._from_design(self._design, self._encoder, ties, known)
        return getattr(model, name)(params)

    def loglike(self, params: Any) -> float:
        """Return the log partial likelihood."""
        return self._at(params).loglike

    def score(self, params: Any) -> Floats:
        """Return the gradient of the log partial likelihood."""
        return self._at(params).score(self._centred)

    def information(self, params: Any) -> Floats:
        """Return minus the Hessian of the log partial likelihood."""
        return self._at(params).information(self._centred)

    def hessian(self, params: Any) -> Floats:
        """Return the Hessian of the log partial likelihood."""
        return -self.information(params)

    efron_loglike = partialmethod(_with_ties, "efron", "loglike")
    efron_gradient = partialmethod(_with_ties, "efron", "score")
    efron_hessian = partialmethod(_with_ties, "efron", "hessian")
    breslow_loglike = partialmethod(_with_ties, "breslow", "loglike")
    breslow_gradient = partialmethod(_with_ties, "breslow", "score")
    breslow_hessian = partialmethod(_with_ties, "breslow", "hessian")


def _row_labels(levels: Levels | None) -> Any:
    if levels is None:
        return None
    labels = pd.Index(list(levels.labels), tupleize_cols=False)
    return labels.to_numpy()[levels.codes]
