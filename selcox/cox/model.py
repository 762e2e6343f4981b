"""The plain Cox model: statsmodels' PHReg on linear-time sums."""

from typing import Any

import numpy as np
from statsmodels.duration.hazard_regression import PHReg

from selcox._arrays import Floats
from selcox.cox.likelihood import Evaluation, Likelihood


class _Unlabelled:
    """Stands in for statsmodels' data holder where columns have no names."""

    def wrap_output(self, values: Any, how: str = "columns") -> Any:
        return values


class CoxPH(PHReg):
    """Cox's proportional hazards model."""

    data: Any = _Unlabelled()
    _init_keys = ("offset", "_likelihood")
    _last: tuple[bytes, Evaluation] | None = None

    def __init__(
        self,
        endog: Any,
        exog: Any,
        offset: Any = None,
        *,
        _likelihood: Likelihood,
        hasconst: bool = False,
    ) -> None:
        self.endog, self.offset, self._likelihood = endog, offset, _likelihood
        self.exog = exog[:, None] if exog.ndim == 1 else exog
        self.nobs = _likelihood.total_weight

    @classmethod
    def _on_likelihood(
        cls, likelihood: Likelihood, matrix: Floats, offset: Floats | None
    ) -> "CoxPH":
        """Return a model on roughly centred columns, for `fit_regularized` only."""
        return cls(None, matrix, offset=offset, _likelihood=likelihood)

    def _at(self, params: Any) -> Evaluation:
        params = np.asarray(params, dtype=float)
        key, last = params.tobytes(), self._last
        if last is None or last[0] != key:
            predictor = self.exog.dot(params)
            if self.offset is not None:
                predictor += self.offset
            self._last = last = key, self._likelihood.at(predictor)
        return last[1]

    def loglike(self, params: Any) -> float:
        """Return the log partial likelihood."""
        return self._at(params).loglike

    def score(self, params: Any) -> Floats:
        """Return the gradient of the log partial likelihood."""
        return self._at(params).score(self.exog)

    def hessian(self, params: Any) -> Floats:
        """Return the Hessian of the log partial likelihood."""
        return -self._at(params).information(self.exog)
