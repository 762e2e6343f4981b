"""The parts of a fitted model, for the layers that compute with them or show them."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from selcox._util.arrays import Bools, Floats
from selcox._util.notes import Note, Notes
from selcox.cox.fit import find_basis, fit_at
from selcox.cox.likelihood import Evaluation, Likelihood
from selcox.coxph.estimability import Estimability, rare_codes
from selcox.coxph.estimate import Estimate, estimate
from selcox.coxph.sandwich import Sandwich
from selcox.coxph.wald import ratio_table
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
    def bends(self) -> Floats:
        """Each coefficient's `find_bends`; 0 if the user has set the distribution."""
        bends = self.errors.shapes(len(self.params))[1]
        return bends if self.given_df is None else 0 * bends

    @property
    def all_notes(self) -> Notes:
        """The notes on the data, and then those on the estimate."""
        notes = Notes()
        notes.extend([*self.design.notes, *self.notes])
        if self.penalized:
            notes.extend(
                [
                    Note(
                        "penalized",
                        "The standard errors ignore that a penalty chose the columns.",
                    )
                ]
            )
            if not self.converged:
                notes.extend(
                    [
                        Note(
                            "penalized_unconverged",
                            "The penalized fit did not converge.",
                        )
                    ]
                )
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
    def aliased(self) -> Bools:
        """The columns of the exposure that were held at 0."""
        return self.undetermined & (np.diag(self.cov) == 0)

    @property
    def judges_contrasts(self) -> bool:
        """Whether each contrast gets its own correction and degrees of freedom."""
        return self.errors.by_contrast and self.given_df is None

    @cached_property
    def point(self) -> Evaluation:
        """The likelihood at the estimates."""
        if self.refusal:
            raise SelcoxError(self.refusal)
        return self.likelihood.at(self._predictor)

    @property
    def _predictor(self) -> Floats:
        predictor, offset = self.design.matrix @ self.params, self.design.offset
        return predictor if offset is None else predictor + offset

    @cached_property
    def sandwich(self) -> Sandwich:
        """The covariances of the `free` coefficients; see `in_free`."""
        free, errors = self.free(), self.errors
        basis = find_basis(
            self.likelihood, free.design.matrix, np.flatnonzero(~free.aliased)
        )
        params = free.params[basis.columns]
        fit = fit_at(self.likelihood, basis, params, self._predictor)
        columns = np.arange(len(free.params))
        return Sandwich(free.design, fit, columns, errors.asked, errors.by_strata)

    @cached_property
    def estimability(self) -> Estimability | None:
        """That of the `free` coefficients; None if contrasts need not ask for it."""
        infinite = np.flatnonzero(self.infinite)
        runaway = len(infinite) > len(rare_codes(self.design, infinite))
        if self.refusal or not (runaway or self.aliased.any()):
            return None
        sandwich = self.sandwich
        return Estimability.of(sandwich.design, sandwich.fit, sandwich.columns, runaway)

    def in_free(self, weights: Floats) -> Floats:
        """Write (m, k) contrasts in the `free` coefficients."""
        return weights if self.scores is None else weights @ self.scores.mixing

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
            undetermined=self.undetermined[source],
            errors=self.errors.take(source),
            scores=None,
        )

    def without_aliased(self) -> "Fit":
        """Return the `free` model without the columns that were held at 0."""
        free = self.free()
        kept = np.flatnonzero(~free.aliased)
        if len(kept) == len(free.params):
            return free
        return replace(
            free,
            design=free.design.take_columns(free.design.column_names[j] for j in kept),
            params=free.params[kept],
            cov=free.cov[np.ix_(kept, kept)],
            infinite=free.infinite[kept],
            undetermined=free.undetermined[kept],
            errors=free.errors.take(kept),
        )

    def tidy(self, alpha: float, logs: bool = False) -> pd.DataFrame:
        """Return the hazard ratio of each reported column; NaN where it is unknown."""
        log_hr = pd.Series(self.params, list(self.design.column_names), float)
        se = np.where(self.unknown, np.nan, np.sqrt(np.diag(self.cov)))
        table = ratio_table(
            log_hr.mask(self.unknown), se, self.df, self.bends, alpha, logs
        )
        return table.iloc[self.reported]

    def refit(self, columns: Sequence[int]) -> "Fit":
        """Fit some of the columns in the same way."""
        fitted = estimate(self.design, self.likelihood, columns, self.errors)
        names = [self.design.column_names[j] for j in fitted.columns]
        return Fit.of(
            fitted,
            design=self.design.take_columns(names),
            encoder=self.encoder.take_columns(names),
            likelihood=self.likelihood,
            ties=self.ties,
            given_df=self.given_df,
        )
