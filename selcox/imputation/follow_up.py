"""What a subject's follow-up says about their covariates.

Under a Cox model, the odds of a covariate's value given the outcome depend on the event
and on the events expected of the subject's other covariates. White and Royston's
Nelson-Aalen hazard is that expectation without covariates.
"""

from typing import Any

import numpy as np
from scipy import special, stats

from selcox._util.arrays import Floats
from selcox.cox.likelihood import Evaluation
from selcox.cox.risksets import build_risk_sets
from selcox.imputation.sample import Sample
from selcox.lasso.losses import CoxLoss
from selcox.lasso.newton import solve_alone
from selcox.lasso.penalty import Groups

# The Cox fits only summarize covariates. Their ridge is worth this many events.
_RIDGE = 5.0
_WIDEST_INDEX = 8.0


class FollowUp:
    """The ways in which follow-up ends: the event, any competing one, and censoring.

    Parameters
    ----------
    sample : Sample
    cuts : array
        Of the periods in which the exposure has effects of its own.
    """

    def __init__(self, sample: Sample, cuts: Floats) -> None:
        outcome, self._subjects = sample.outcome, sample.subjects
        endings = [x for x in (outcome.event, outcome.competing) if x is not None]
        self.causes = len(endings)
        censored = (self._subjects.successor < 0) & ~np.any(endings, axis=0)
        if len(np.unique(outcome.stop[censored])) > 1:
            endings.append(censored)
        self.endings = len(endings)
        weights = np.ones(len(censored)) if sample.weights is None else sample.weights
        self._losses = [
            CoxLoss(
                build_risk_sets(outcome.stop, ended, outcome.start, sample.strata),
                weights,
            )
            for ended in endings
        ]
        self._seen = [self._by_subject(ended.astype(float)) for ended in endings]
        self._event_rows = self._losses[0].risk.event_rows
        times = outcome.stop[self._event_rows]
        trend = stats.rankdata(times) / len(times)
        self._shapes = np.column_stack([trend, times[:, None] > cuts])
        self._shapes -= self._shapes.mean(axis=0)

    def fit(self, columns: Floats, start: Floats | None = None) -> Floats:
        """Return the (k, endings) Cox coefficients of the subjects' k columns."""
        k, rows = columns.shape[1], self._by_row(columns)
        coefs = np.zeros((k, self.endings)) + (0.0 if start is None else start)
        groups = Groups(np.arange(k + 1), np.ones(k), l1_share=1e-6)
        for own, loss in zip(coefs.T, self._losses if k else (), strict=False):
            penalty = _RIDGE / len(rows)
            own[:] = solve_alone(loss, rows, groups, penalty, own, 1e-3).coefs
        return coefs

    def residuals(self) -> Floats:
        """Return the (s, causes) events less those expected without covariates."""
        flat = np.zeros((len(self._subjects), self.endings))
        return self.summaries(flat)[0]

    def summaries(self, indices: Floats) -> tuple[Floats, Floats]:
        """Return the causes' martingale residuals, and further (s, k) predictors.

        `indices` are the subjects' log hazards of each ending.
        """
        indices = self._by_row(np.clip(indices, -_WIDEST_INDEX, _WIDEST_INDEX))
        residuals, others = [], []
        for k, (loss, seen) in enumerate(zip(self._losses, self._seen, strict=True)):
            point = loss.likelihood.at(indices[:, k])
            expected = self._by_subject(point.expected)
            residuals.append(seen - expected)
            if k < self.causes:
                # Long survival says less than in proportion, and an early event more.
                others += [seen, residuals[-1] / (1 + expected)]
                others.append(special.xlogy(seen, expected + 1e-4))
            if k == 0:
                others += self._trends(point)
        others += residuals[self.causes :]
        return np.column_stack(residuals[: self.causes]), np.column_stack(others)

    def _trends(self, point: Evaluation) -> list[Floats]:
        """Return the residuals by time, which keep effects that change with it."""
        rows = -point.integrate(self._shapes)
        rows[self._event_rows] += self._shapes
        return [self._by_subject(column) for column in rows.T]

    def _by_row(self, values: Floats) -> Floats:
        return values[self._subjects.codes] if self._subjects.split else values

    def _by_subject(self, values: Floats) -> Any:
        split = self._subjects.split
        return np.bincount(self._subjects.codes, values) if split else values
