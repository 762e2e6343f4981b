"""Cox, linear and logistic losses, and the folds that cross-validate them.

Fit 0 uses all rows, and each further fit leaves out one fold. A loss evaluates fit 0;
`selcox.lasso.batch_losses` evaluates all fits at once.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np
from scipy.special import expit

from selcox._util.arrays import Floats, Ints
from selcox._util.matrix import Matrix
from selcox.cox.blocks import gram
from selcox.cox.likelihood import Evaluation, Likelihood
from selcox.cox.risksets import RiskSets
from selcox.cox.ties import build_likelihood
from selcox.lasso.simd import LANES

# Losses of the held-out units and their weights, for one fold assignment.
HeldOut = tuple[Floats, Floats]

_MIN_PROBABILITY = 1e-5  # held-out predictions are clipped, as in cv.glmnet


class Loss(ABC):
    """Minus the mean log-likelihood, as a function of the (n,) predictor.

    Parameters
    ----------
    response : (n,) array
    weights : (n,) array
    folds : (repeats, n) int array
        Each repeat labels its folds 0, 1, ...; no repeats means fit 0 alone. No fit
        leaves out a row labelled -1.

    Attributes
    ----------
    fits : int
    width : int
        The columns of a batch: `fits`, padded to whole sets of lanes with empty fits.
    left_out_by : (repeats, n) int array
        The fit that leaves out each row.
    totals : (width,) array
        The weight of each fit's rows.
    """

    def __init__(
        self, response: Floats, weights: Floats, folds: Ints | None = None
    ) -> None:
        self.response, self.weights = response, weights
        self.folds = np.empty((0, len(weights)), np.int64) if folds is None else folds
        bounds = np.cumsum(np.append(0, self.folds.max(axis=1, initial=0) + 1))
        self._repeats = [slice(*pair) for pair in pairwise(bounds + 1)]
        self.left_out_by = 1 + self.folds + bounds[:-1, None]
        self.fits = int(1 + bounds[-1])
        self._partial = bool(self.folds.min(initial=0) < 0)
        if self._partial:  # Those rows go to the first of the empty fits.
            self.left_out_by[self.folds < 0] = self.fits
        self.width = -(-(self.fits + self._partial) // LANES) * LANES
        self.totals = weights.sum() - self.sum_held_out(weights)
        self.totals[self.fits :] = 0.0

    def sum_held_out(self, values: Floats) -> Floats:
        """Sum (n,) values over the rows that each fit leaves out."""
        sums = np.zeros(self.width)
        for fits in self.left_out_by:
            sums += np.bincount(fits, values, self.width)
        return sums

    @cached_property
    def patterns(self) -> tuple[Ints, Floats]:
        """Each row's pattern, and each pattern's share of each fit's weight.

        Rows that are in the same folds have the same pattern. A row's share is its
        weight times its pattern's.
        """
        if len(self.folds) > 1 or self._partial:
            left_out, pattern = np.unique(self.left_out_by, axis=1, return_inverse=True)
        elif len(self.folds):
            left_out, pattern = np.arange(1, self.fits)[None], self.folds[0]
        else:
            left_out, pattern = self.folds[:, :1], np.zeros_like(self.weights, int)
        table = np.zeros((left_out.shape[1], self.width))
        table[:, : self.fits] = 1 / self.totals[: self.fits]
        table[np.arange(len(table)), left_out] = 0.0
        return np.ascontiguousarray(pattern, np.int64).ravel(), table

    def alone(self, fit: int) -> Self:
        """Return the loss that has this fit as its fit 0."""
        return self._like(self.weights * (self.left_out_by != fit).all(axis=0), None)

    def with_folds(self, folds: Ints) -> Self:
        """Return the same loss with other folds."""
        return self._like(self.weights, folds)

    def _like(self, weights: Floats, folds: Ints | None) -> Self:
        return type(self)(self.response, weights, folds)

    def held_out(self, deviances: Floats) -> list[HeldOut]:
        """Turn each fit's summed held-out deviance into each repeat's mean losses."""
        weights = self._held_out_weights
        return [(deviances[r] / weights[r], weights[r]) for r in self._repeats]

    @cached_property
    def _held_out_weights(self) -> Floats:
        return self.sum_held_out(self.weights)

    @cached_property
    def by_rows(self) -> bool:
        """Whether rows stand in for folds of under three rows, as in cv.glmnet."""
        return any(
            np.sum(labels >= 0) < 3 * (labels.max() + 1) for labels in self.folds
        )

    @property
    def noise(self) -> float:
        """The squared length, in the Hessian's metric, of one standard error."""
        return 1 / len(self.weights)

    @abstractmethod
    def value(self, predictor: Floats) -> float:
        """Return the loss."""

    @abstractmethod
    def slopes(self, predictor: Floats) -> Floats:
        """Return its derivative in the predictor."""

    @abstractmethod
    def hessian(self, matrix: Matrix, predictor: Floats) -> Floats:
        """Return its Hessian in the columns of an (n, w) matrix.

        It only steers the iterations, so it may be a little too large.
        """


class CoxLoss(Loss):
    """Breslow's partial likelihood. The response is 1 for an event."""

    by_rows = False

    def __init__(
        self,
        risk: RiskSets,
        weights: Floats,
        offset: Floats | None = None,
        folds: Ints | None = None,
    ) -> None:
        super().__init__(risk.event.astype(float), weights, folds)
        self.risk, self.offset = risk, offset

    @cached_property
    def likelihood(self) -> Likelihood:
        """Fit 0's likelihood."""
        return build_likelihood(self.risk, self.weights, "breslow")

    def value(self, predictor: Floats) -> float:
        return -self._at(predictor).loglike / self.totals[0]

    def slopes(self, predictor: Floats) -> Floats:
        residuals = self._at(predictor).martingale_residuals
        return self.weights * residuals / -self.totals[0]

    def hessian(self, matrix: Matrix, predictor: Floats) -> Floats:
        hessian = self._at(predictor).rough_information(matrix)
        hessian /= self.totals[0]
        return hessian

    def _at(self, predictor: Floats) -> Evaluation:
        offset = 0.0 if self.offset is None else self.offset
        return self.likelihood.at(np.add(predictor, offset, dtype=float))

    @cached_property
    def _held_out_weights(self) -> Floats:
        return self.sum_held_out(self.weights * self.response)

    def _like(self, weights: Floats, folds: Ints | None) -> Self:
        return type(self)(self.risk, weights, self.offset, folds)


class RowLoss(Loss):
    """A loss that is a sum over rows."""

    @abstractmethod
    def deviances(self, predictor: Floats) -> Floats:
        """Return each row's held-out loss."""


class LinearLoss(RowLoss):
    """Half the squared error."""

    @property
    def noise(self) -> float:
        return self.weights @ self.response**2 / self.totals[0] / len(self.weights)

    def value(self, predictor: Floats) -> float:
        return self.weights @ self.deviances(predictor) / self.totals[0] / 2

    def slopes(self, predictor: Floats) -> Floats:
        return self.weights * (predictor - self.response) / self.totals[0]

    def hessian(self, matrix: Matrix, predictor: Floats) -> Floats:
        return gram(matrix, self.weights / self.totals[0])

    def deviances(self, predictor: Floats) -> Floats:
        return (self.response - predictor) ** 2


class LogisticLoss(RowLoss):
    """Minus the log-likelihood of a 0/1 response."""

    def value(self, predictor: Floats) -> float:
        return self.weights @ self._surprise(predictor) / self.totals[0]

    def slopes(self, predictor: Floats) -> Floats:
        return self.weights * (expit(predictor) - self.response) / self.totals[0]

    def hessian(self, matrix: Matrix, predictor: Floats) -> Floats:
        odds = np.exp(-np.abs(predictor))
        return gram(matrix, self.weights * odds / (1 + odds) ** 2 / self.totals[0])

    def deviances(self, predictor: Floats) -> Floats:
        limit = np.log(1 / _MIN_PROBABILITY - 1)
        return 2 * self._surprise(np.clip(predictor, -limit, limit))

    def _surprise(self, predictor: Floats) -> Floats:
        odds = (1 - 2 * self.response) * predictor
        return np.maximum(odds, 0.0) + np.log1p(np.exp(-np.abs(odds)))
