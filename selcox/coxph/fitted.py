"""The parts of a fitted model, for the layers that compute with them or show them."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from selcox._util.arrays import Bools, Floats
from selcox._util.notes import Note, Notes
from selcox.cox.likelihood import Evaluation, Likelihood
from selcox.coxph.estimate import Estimate, estimate
from selcox.coxph.wald import joint_p, ratio_table, wald_statistic
from selcox.design.design import Design
from selcox.design.encoder import Encoder
from selcox.errors import SelcoxError


@dataclass(frozen=True, kw_only=True)
class Fit(Estimate):
    """An estimate with its model of k columns: the one record that results hold.

    Attributes
    ----------
    design, encoder, likelihood, ties
        Of those columns alone.
    given_df : float or None
        The degrees of freedom that the user has set through `use_t`; infinite for the
        normal distribution.
    penalized : bool
        Whether ``fit_regularized`` chose the columns.
    refusal : str
        Why the coefficients cannot predict, if they cannot.
    """

    design: Design
    encoder: Encoder
    likelihood: Likelihood
    ties: str
    given_df: float | None = None
    penalized: bool = False
    refusal: str = ""

    @classmethod
    def of(cls, fitted: Estimate, **model: Any) -> Self:
        """Join an estimate, or all of a fit, and further fields."""
        own = {field.name: getattr(fitted, field.name) for field in fields(fitted)}
        return cls(**(own | model))

    @property
    def few_units(self) -> bool:
        """Whether the degrees of freedom are those of few independent units."""
        return self.errors.df is not None and self.given_df is None

    @property
    def df(self) -> Floats:
        """Each coefficient's degrees of freedom; infinite for the normal quantiles."""
        if self.errors.df is not None and self.given_df is None:
            return self.errors.df
        return np.full(
            len(self.params), np.inf if self.given_df is None else self.given_df, float
        )

    @property
    def all_notes(self) -> Notes:
        """The notes on the data, and then those on the estimate."""
        notes = Notes()
        notes.extend([*self.design.notes, *self.notes])
        if self.penalized:
            notes.extend(
                [Note("The standard errors ignore that a penalty chose the columns.")]
            )
            if not self.converged:
                notes.extend([Note("The penalized fit did not converge.")])
        return notes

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
            errors=self.errors.take(source),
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
        return chisq, rank, df, joint_p(chisq, rank, df, self.few_units)

    def refit(self, columns: Sequence[int]) -> Estimate:
        """Fit some of the columns in the same way."""
        return estimate(self.design, self.likelihood, columns, self.errors)
