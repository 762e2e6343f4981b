"""The parts of a fitted model, for the layers that compute with them or show them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from selcox._util.arrays import Bools, Floats
from selcox.cox.likelihood import Evaluation, Likelihood
from selcox.coxph.estimate import Estimate, estimate
from selcox.coxph.scores import Scores
from selcox.coxph.standard_errors import StandardErrors
from selcox.coxph.wald import joint_p, ratio_table, wald_statistic
from selcox.design.design import Design
from selcox.design.encoder import Encoder
from selcox.errors import SelcoxError


@dataclass(frozen=True)
class Fit:
    """A model of k columns and its estimates.

    Attributes
    ----------
    design, encoder, likelihood, ties
        Of those columns alone.
    params, cov, errors, converged, infinite, scores
        As in `Estimate`.
    df : (k,) array
        Each coefficient's degrees of freedom; infinite for the normal distribution.
    notes : tuple of str
        Every sentence for the summary.
    penalized : bool
        Whether ``fit_regularized`` chose the columns.
    refusal : str
        Why the coefficients cannot predict, if they cannot.
    """

    design: Design
    encoder: Encoder
    likelihood: Likelihood
    ties: str
    params: Floats
    cov: Floats
    errors: StandardErrors
    converged: bool
    infinite: Bools
    df: Floats
    notes: tuple[str, ...]
    penalized: bool
    refusal: str
    scores: Scores | None

    @property
    def cov_type(self) -> str:
        """The covariance that was used."""
        return self.errors.cov_type

    @property
    def nobs(self) -> int:
        """The number of rows."""
        return len(self.design.whole_rows)

    @property
    def nevents(self) -> int:
        """The number of events."""
        return len(self.likelihood.event_weights)

    @property
    def reported(self) -> slice:
        """The columns whose inference is valid: the exposure's, or else all."""
        return slice(self.design.n_exposure_columns or None)

    @property
    def unknown(self) -> Bools:
        """The coefficients that are infinite, or that a penalty has set to 0."""
        return self.infinite | (np.diag(self.cov) == 0)

    @cached_property
    def point(self) -> Evaluation:
        """The likelihood at the estimates."""
        if self.refusal:
            raise SelcoxError(self.refusal)
        predictor, offset = self.design.matrix @ self.params, self.design.offset
        return self.likelihood.at(predictor if offset is None else predictor + offset)

    def free(self) -> "Fit":
        """Return the same model in the coefficients that were free to vary."""
        if self.scores is None:
            return self
        mixing = self.scores.mixing
        lengths = np.linalg.norm(mixing, axis=0)  # in the columns' units, far apart
        back = np.linalg.pinv(mixing / lengths) / lengths[:, None]
        source = np.abs(back).argmax(axis=1)
        return replace(
            self,
            design=self.scores.reduce(self.design),
            params=back @ self.params,
            cov=back @ self.cov @ back.T,
            infinite=self.infinite[source],
            df=self.df[source],
            scores=None,
        )

    def tidy(self, alpha: float, logs: bool = False) -> pd.DataFrame:
        """Return the hazard ratio of each reported column."""
        log_hr = pd.Series(self.params, list(self.design.column_names), float)
        table = ratio_table(log_hr, np.sqrt(np.diag(self.cov)), self.df, alpha, logs)
        return table.iloc[self.reported]

    def joint_test(self, constraints: Floats) -> tuple[float, int, float, float]:
        """Test that ``constraints @ params`` is 0: chi-squared, its rank, df and p."""
        cov = constraints @ self.cov @ constraints.T
        chisq, rank = wald_statistic(constraints @ self.params, cov)
        df = self.df[constraints.any(axis=0)].min()
        return chisq, rank, df, joint_p(chisq, rank, df, self.errors.df is not None)

    def refit(self, columns: Sequence[int]) -> Estimate:
        """Fit some of the columns in the same way."""
        return estimate(self.design, self.likelihood, columns, self.errors)
