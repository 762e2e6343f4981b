"""Cox, linear and logistic losses for a batch of fits.

Fit 0 uses all rows, and each further fit leaves out one fold. Per-row arrays have
shape (n, fits), so that every pass over the rows serves the whole batch.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Self

import numpy as np

from selcox._arrays import Floats, Ints
from selcox._jit import kernel
from selcox.cox.likelihood import Likelihood, build_likelihood, gram
from selcox.cox.risksets import RiskSets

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
        self._first_fit = np.cumsum(np.append(1, counts))
        self.shares = np.repeat(weights[:, None], self._first_fit[-1], axis=1)
        self._held_out_fit = self.folds + self._first_fit[:-1, None]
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

    @cached_property
    def likelihood(self) -> Likelihood:
        """Fit 0's likelihood."""
        return build_likelihood(self.risk, self.weights, "breslow")

    @property
    def noise(self) -> float:
        return 1 / len(self.weights)

    def slopes(self, predictor: Floats) -> Floats:
        _exp(self._with_offset(predictor).ravel(), self._risks.ravel())
        weighted = np.multiply(self._risks, self.shares, out=self._slopes)
        self.risk.sum_at_risk(weighted, out=self._at_risk)
        self._at_risk += _TINY
        np.divide(self._events, self._at_risk, out=self._hazard)
        slopes = self.risk.sum_while_at_risk(self._hazard, out=self._slopes)
        slopes *= self._risks
        slopes -= self._event_column
        slopes *= self.shares
        return slopes

    def value(self, predictor: Floats) -> float:
        point = self.likelihood.at(self._with_offset(predictor))
        return -point.loglike / self._totals[0]

    def hessian(self, matrix: Floats, predictor: Floats) -> Floats:
        point = self.likelihood.at(self._with_offset(predictor))
        return point.information(matrix) / self._totals[0]

    def held_out(self, predictor: Floats) -> list[HeldOut]:
        """Return the deviance of all rows less that of the fit's, per held-out event."""
        risks = self._risks
        risks *= self.shares[:, :1]
        everyone = self.risk.sum_at_risk(risks, out=self._hazard)
        everyone += _TINY
        whole = self._events[:, 0] @ np.log(everyone, out=everyone)
        logs = np.log(self._at_risk, out=self._at_risk)
        own = np.einsum("tf,tf->f", self._events, logs)
        half = self._totals[0] * whole - self._totals * own + self._saturated
        rows = self.risk.event_rows
        weights = self.weights[rows]
        result = []
        for repeat, fits in enumerate(self._held_out_fit[:, rows]):
            batch = slice(*self._first_fit[repeat : repeat + 2])
            linear = predictor[rows, fits]
            if self.offset is not None:
                linear += self.offset[rows]
            events = np.bincount(fits, weights)[batch]
            scores = np.bincount(fits, weights * linear)[batch]
            result.append((2 * (half[batch] - scores) / events, events))
        return result

    @cached_property
    def _saturated(self) -> Floats:
        entropy = self._events * np.log(self._events + _TINY)
        totals = self._totals * entropy.sum(axis=0)
        return totals - totals[0]

    @cached_property
    def _event_column(self) -> Floats:
        return self.risk.event[:, None].astype(float)

    def _with_offset(self, predictor: Floats) -> Floats:
        if self.offset is None:
            return predictor
        return predictor + (self.offset if predictor.ndim == 1 else self.offset[:, None])

    def _reweighted(self, weights: Floats) -> Self:
        return type(self)(self.risk, weights, self.offset)


class _RowLoss(Loss):
    """A loss that is a sum over rows."""

    def __init__(
        self, response: Floats, weights: Floats, folds: Ints | None = None
    ) -> None:
        super().__init__(weights, folds)
        self.response = response

    def held_out(self, predictor: Floats) -> list[HeldOut]:
        rows = np.arange(len(self.weights))
        result = []
        for folds, fits in zip(self.folds, self._held_out_fit, strict=True):
            losses = self._deviance(predictor[rows, fits])
            totals = np.bincount(folds, self.weights)
            if len(rows) < 3 * len(totals):  # cv.glmnet's rule for tiny folds
                result.append((losses, self.weights))
            else:
                means = np.bincount(folds, self.weights * losses) / totals
                result.append((means, totals))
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
        slopes = np.subtract(predictor, self.response[:, None], out=self._slopes)
        slopes *= self.shares
        return slopes

    def value(self, predictor: Floats) -> float:
        return float(self.shares[:, 0] @ self._deviance(predictor)) / 2

    def hessian(self, matrix: Floats, predictor: Floats) -> Floats:
        return gram(matrix, self.shares[:, 0])

    def _deviance(self, predictor: Floats) -> Floats:
        return (self.response - predictor) ** 2


class LogisticLoss(_RowLoss):
    """Minus the log-likelihood of a 0/1 response."""

    @property
    def noise(self) -> float:
        return 1 / len(self.weights)

    def slopes(self, predictor: Floats) -> Floats:
        slopes = self._slopes
        _exp(predictor.ravel(), slopes.ravel())
        slopes += 1.0
        np.reciprocal(slopes, out=slopes)
        np.subtract(1.0 - self.response[:, None], slopes, out=slopes)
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
def _exp(values: Floats, out: Floats) -> None:
    """Compute exp of values clipped to +-300, to 14 digits, in vector instructions.

    numpy's exp is scalar on processors without AVX-512, and would take half the time
    of a Cox path.
    """
    rounder = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
    for i in range(len(values)):
        x = values[i]
        x = 300.0 if x > 300.0 else x
        x = -300.0 if x < -300.0 else x
        shifted = x * 1.4426950408889634 + rounder
        doublings = shifted - rounder
        r = x - doublings * 0.6931471803691238 - doublings * 1.9082149292705877e-10
        series = 1 / 362880 + r * (1 / 3628800 + r * (1 / 39916800))
        series = 1 / 720 + r * (1 / 5040 + r * (1 / 40320 + r * series))
        series = 1 / 6 + r * (1 / 24 + r * (1 / 120 + r * series))
        series = 1.0 + r * (1.0 + r * (0.5 + r * series))
        exponent = np.int64((np.float64(shifted).view(np.int64) + 1023) << 52)
        out[i] = series * exponent.view(np.float64)
