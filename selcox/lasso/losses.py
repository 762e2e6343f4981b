"""Cox, linear and logistic losses for a batch of fits.

Fit 0 uses all rows, and each further fit leaves out one fold. Per-row arrays have
shape (n, fits), so that every pass over the rows serves the whole batch.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np
from scipy.special import xlogy

from selcox._util.arrays import Bools, Floats, Ints
from selcox._util.jit import kernel
from selcox.cox.likelihood import Likelihood, build_likelihood, gram
from selcox.cox.risksets import RiskSets
from selcox.lasso import elementary

# Losses of the held-out units and their weights, for one fold assignment.
HeldOut = tuple[Floats, Floats]

_TINY = 1e-300
_MIN_PROBABILITY = 1e-5  # held-out predictions are clipped, as in cv.glmnet


class Loss(ABC):
    """Minus the mean log-likelihood of each fit, as a function of its predictor.

    Parameters
    ----------
    weights : (n,) array
    folds : (repeats, n) int array
        Each repeat labels its folds 0, 1, ...; no repeats means fit 0 alone.

    Attributes
    ----------
    shares : (n, fits) array
        Each row's share of each fit's weight.
    """

    def __init__(self, weights: Floats, folds: Ints | None) -> None:
        n = len(weights)
        self.weights = weights
        self.folds = np.empty((0, n), np.int64) if folds is None else folds
        counts = self.folds.max(axis=1, initial=0) + 1
        bounds = np.cumsum(np.append(0, counts))
        self._repeats = [slice(*pair) for pair in pairwise(bounds)]
        self._held_out_fit = 1 + self.folds + bounds[:-1, None]
        self.shares = np.repeat(weights[:, None], 1 + bounds[-1], axis=1)
        self.shares[np.arange(n), self._held_out_fit] = 0.0
        self._totals = self.shares.sum(axis=0)
        self.shares /= self._totals
        self._slopes = np.empty_like(self.shares)

    def alone(self, fit: int) -> Self:
        """Return one fit of the batch as a batch of one."""
        return self._reweighted(self.shares[:, fit] * self._totals[fit])

    @property
    @abstractmethod
    def noise(self) -> float:
        """The squared length, in the Hessian's metric, of one standard error."""

    @abstractmethod
    def slopes(self, predictor: Floats) -> Floats:
        """Return the derivative in the (n, fits) predictor, in a reused buffer."""

    @abstractmethod
    def value(self, predictor: Floats) -> float:
        """Return fit 0's loss at its (n,) predictor."""

    @abstractmethod
    def hessian(self, matrix: Floats, predictor: Floats) -> Floats:
        """Return fit 0's Hessian in the columns of an (n, w) matrix."""

    @abstractmethod
    def held_out(self, predictor: Floats) -> list[HeldOut]:
        """Return each repeat's losses at the predictor last given to `slopes`."""

    @abstractmethod
    def _reweighted(self, weights: Floats) -> Self: ...


class CoxLoss(Loss):
    """Breslow's partial likelihood."""

    def __init__(
        self,
        risk: RiskSets,
        weights: Floats,
        offset: Floats | None = None,
        folds: Ints | None = None,
    ) -> None:
        super().__init__(weights, folds)
        self.risk, self.offset = risk, offset
        self._events = risk.sum_tied(self.shares[risk.event_rows])
        self._risks = np.empty_like(self.shares)
        self._at_risk = np.empty_like(self._events)
        self._hazard = np.empty_like(self._events)
        self._ones = np.ones(len(self._events))
        self._uneven = bool(np.ptp(weights))

    @cached_property
    def likelihood(self) -> Likelihood:
        """Fit 0's likelihood."""
        return build_likelihood(self.risk, self.weights, "breslow")

    @property
    def noise(self) -> float:
        return 1 / len(self.weights)

    def slopes(self, predictor: Floats) -> Floats:
        elementary.exp(self._with_offset(predictor).ravel(), self._risks.ravel())
        weighted = np.multiply(self._risks, self.shares, out=self._slopes)
        self.risk.sum_at_risk(weighted, out=self._at_risk)
        self._at_risk += _TINY
        np.divide(self._events, self._at_risk, out=self._hazard)
        slopes = self.risk.sum_while_at_risk(self._hazard, out=self._slopes)
        _cox_slopes(self._risks, self.shares, self.risk.event, slopes)
        return slopes

    def value(self, predictor: Floats) -> float:
        point = self.likelihood.at(self._with_offset(predictor))
        return -point.loglike / self._totals[0]

    def hessian(self, matrix: Floats, predictor: Floats) -> Floats:
        point = self.likelihood.at(self._with_offset(predictor))
        return point.information(matrix) / self._totals[0]

    def held_out(self, predictor: Floats) -> list[HeldOut]:
        """Return all rows' deviance less the fit's own, per held-out event."""
        self._risks *= self.shares[:, :1] if self._uneven else self.shares[0, 0]
        logs, sums = self._hazard, self._at_risk
        elementary.log(sums.ravel(), logs.ravel())
        logs *= self._events
        own = self._ones @ logs
        self.risk.sum_at_risk(self._risks, out=sums)
        sums += _TINY
        elementary.log(sums.ravel(), logs.ravel())
        half = self._totals[0] * (self._events[:, 0].copy() @ logs)
        half -= self._totals * own
        cells, fits, weights, constant, events = self._held_out_events
        scores = np.bincount(fits, weights * predictor.ravel()[cells])
        losses = 2 * (half + constant - scores)[1:] / events
        return [(losses[batch], events[batch]) for batch in self._repeats]

    @cached_property
    def _held_out_events(self) -> tuple[Ints, Ints, Floats, Floats, Floats]:
        """Return what the held-out loss needs that does not change along the path."""
        repeats = len(self.folds)
        rows = np.tile(self.risk.event_rows, repeats)
        fits = self._held_out_fit[:, self.risk.event_rows].ravel()
        weights = self.weights[rows]
        saturated = self._totals * xlogy(self._events, self._events).sum(axis=0)
        constant = saturated - saturated[0]
        if self.offset is not None:
            constant -= np.bincount(fits, weights * self.offset[rows])
        cells = rows * len(self._totals) + fits
        events = np.bincount(fits, weights)[1:].astype(float)
        return cells, fits, weights, constant, events

    def _with_offset(self, predictor: Floats) -> Floats:
        if self.offset is None:
            return predictor
        return predictor + (
            self.offset if predictor.ndim == 1 else self.offset[:, None]
        )

    def _reweighted(self, weights: Floats) -> Self:
        return type(self)(self.risk, weights, self.offset)


class _RowLoss(Loss):
    """A loss that is a sum over rows."""

    def __init__(
        self, response: Floats, weights: Floats, folds: Ints | None = None
    ) -> None:
        super().__init__(weights, folds)
        self.response = response

    @cached_property
    def _responses(self) -> Floats:
        # Broadcasting along a short last axis is slow in numpy.
        return np.repeat(self.response[:, None], len(self._totals), axis=1)

    def held_out(self, predictor: Floats) -> list[HeldOut]:
        result = []
        for cells, units, shares, totals in self._held_out_rows:
            losses = shares * self._deviance(predictor.ravel()[cells])
            result.append((np.asarray(np.bincount(units, losses), float), totals))
        return result

    @cached_property
    def _held_out_rows(self) -> list[tuple[Ints, Ints, Floats, Floats]]:
        """Return what the held-out loss needs that does not change along the path."""
        rows = np.arange(len(self.weights))
        result = []
        for folds, fits in zip(self.folds, self._held_out_fit, strict=True):
            # As in cv.glmnet, rows stand in for folds of under three rows.
            units = rows if len(rows) < 3 * (folds.max() + 1) else folds
            totals = np.bincount(units, self.weights).astype(float)
            cells = rows * len(self._totals) + fits
            result.append((cells, units, self.weights / totals[units], totals))
        return result

    @abstractmethod
    def _deviance(self, predictor: Floats) -> Floats: ...

    def _reweighted(self, weights: Floats) -> Self:
        return type(self)(self.response, weights)


class LinearLoss(_RowLoss):
    """Half the squared error."""

    @property
    def noise(self) -> float:
        return float(self.shares[:, 0] @ self.response**2) / len(self.weights)

    def slopes(self, predictor: Floats) -> Floats:
        slopes = np.subtract(predictor, self._responses, out=self._slopes)
        slopes *= self.shares
        return slopes

    def value(self, predictor: Floats) -> float:
        return float(self.shares[:, 0] @ self._deviance(predictor)) / 2

    def hessian(self, matrix: Floats, predictor: Floats) -> Floats:
        return gram(matrix, self.shares[:, 0])

    def hessians(self, matrix: Floats) -> Floats:
        """Return every fit's Hessian, as that of all rows less that of its fold."""
        stack = np.empty((len(self._totals), matrix.shape[1], matrix.shape[1]))
        stack[0] = gram(matrix, self.weights / self._totals[0])
        for fits in self._held_out_fit:
            for fit in range(fits.min(), fits.max() + 1):
                rows = np.flatnonzero(fits == fit)
                fold = matrix.T.take(rows, axis=1)
                shares = self.weights[rows] / self._totals[fit]
                np.multiply(stack[0], self._totals[0] / self._totals[fit], stack[fit])
                stack[fit] -= (fold * shares) @ fold.T
        return stack

    def _deviance(self, predictor: Floats) -> Floats:
        return (self.response - predictor) ** 2


class LogisticLoss(_RowLoss):
    """Minus the log-likelihood of a 0/1 response."""

    @property
    def noise(self) -> float:
        return 1 / len(self.weights)

    def slopes(self, predictor: Floats) -> Floats:
        slopes = self._slopes
        elementary.exp(predictor.ravel(), slopes.ravel())
        slopes += 1.0
        np.divide(-1.0, slopes, out=slopes)
        slopes += 1.0
        slopes -= self._responses
        slopes *= self.shares
        return slopes

    def value(self, predictor: Floats) -> float:
        return float(self.shares[:, 0] @ self._surprise(predictor))

    def hessian(self, matrix: Floats, predictor: Floats) -> Floats:
        odds = np.exp(-np.abs(predictor))
        return gram(matrix, self.shares[:, 0] * odds / (1 + odds) ** 2)

    def _deviance(self, predictor: Floats) -> Floats:
        limit = np.log(1 / _MIN_PROBABILITY - 1)
        return 2 * self._surprise(np.clip(predictor, -limit, limit))

    def _surprise(self, predictor: Floats) -> Floats:
        return np.logaddexp(0.0, (1 - 2 * self.response) * predictor)


@kernel
def _cox_slopes(
    risks: Floats, shares: Floats, event: Bools, cumulative: Floats
) -> None:
    """Turn cumulative hazards into weighted expected minus observed events."""
    for row in range(len(risks)):
        observed = 1.0 if event[row] else 0.0
        for fit in range(risks.shape[1]):
            expected = risks[row, fit] * cumulative[row, fit]
            cumulative[row, fit] = shares[row, fit] * (expected - observed)
