"""The partial likelihood, its derivatives and its residuals, in linear time.

Each of the d events contributes one ratio to the likelihood. Efron's rule gives the
j-th of k tied events their mean weight, and takes j/k of their risk out of its
denominator. Breslow's takes out nothing. These are the definitions of R's coxph.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from selcox._util.arrays import Floats
from selcox.cox.blocks import column_blocks, gram, row_blocks
from selcox.cox.risksets import RiskSets

__all__ = [
    "Evaluation",
    "Likelihood",
    "build_likelihood",
    "column_blocks",
    "gram",
    "row_blocks",
    "scale_rows",
]


@dataclass(frozen=True)
class Likelihood:
    """What the partial likelihood holds besides the linear predictor.

    Attributes
    ----------
    risk : RiskSets
    weights : (n,) array
    event_weights : (d,) array
    removed : (d,) array or None
        Share of the tied events' risk that each event leaves out; None if none does.
    """

    risk: RiskSets
    weights: Floats
    event_weights: Floats
    removed: Floats | None

    @cached_property
    def total_weight(self) -> float:
        """The sum of the rows' weights."""
        return float(self.weights.sum())

    @cached_property
    def root_time_weights(self) -> Floats:
        """The root of the events' weight at each event time."""
        return np.sqrt(self.risk.sum_tied(self.event_weights))

    def at(self, linear_predictor: Floats) -> "Evaluation":
        """Evaluate at a linear predictor that includes any offset."""
        return Evaluation(self, linear_predictor)

    def sum_per_event(self, values: Floats) -> Floats:
        """Sum (n,) or (n, k) values over each event's denominator."""
        risk = self.risk
        sums = risk.sum_at_risk(values)
        if len(risk.times) < len(risk.event_rows):
            sums = sums[risk.event_time]
        if self.removed is not None:
            tied = risk.sum_tied(values[risk.event_rows])[risk.event_time]
            sums -= scale_rows(self.removed, tied)
        return sums

    def sum_per_row(self, values: Floats) -> Floats:
        """Sum (d,) or (d, k) values over the denominators that hold each row."""
        risk = self.risk
        sums = risk.sum_while_at_risk(risk.sum_tied(values))
        if self.removed is not None:
            missed = risk.sum_tied(scale_rows(self.removed, values))
            sums[risk.event_rows] -= missed[risk.event_time]
        return sums


def build_likelihood(risk: RiskSets, weights: Floats | None, ties: str) -> Likelihood:
    """Set up the likelihood for ``"efron"`` or ``"breslow"`` ties."""
    weights = np.ones(len(risk.event)) if weights is None else weights
    time = risk.event_time
    tied = np.bincount(time)[time]
    removed = None
    if ties == "efron" and len(risk.times) < len(time):
        removed = (np.arange(len(time)) - risk.first_event[time]) / tied
    mean_weight = risk.sum_tied(weights[risk.event_rows])[time] / tied
    return Likelihood(risk, weights, mean_weight, removed)


class Evaluation:
    """The likelihood at one linear predictor.

    Methods take an (n, k) matrix of columns, which should be roughly centred.

    Attributes
    ----------
    shift : float
        Subtracted from the linear predictor, against overflow.
    relative_risk : (n,) array
        ``exp(linear_predictor - shift)``.
    hazard : (d,) array
        Each event's step in the cumulative hazard of a row with relative risk 1.
    loglike : float
        Minus infinity where a whole risk set underflows.
    """

    def __init__(self, likelihood: Likelihood, linear_predictor: Floats) -> None:
        self.likelihood = likelihood
        self.shift = float(linear_predictor.max())
        shifted = linear_predictor - self.shift
        self.relative_risk = np.exp(shifted)
        self._weighted_risk = likelihood.weights * self.relative_risk
        denominator = likelihood.sum_per_event(self._weighted_risk)
        self._denominator = np.maximum(denominator, 1e-290)
        self.hazard = likelihood.event_weights / self._denominator
        rows = likelihood.risk.event_rows
        self.loglike = -np.inf
        if denominator.min(initial=1.0) > 1e-290:
            self.loglike = float(
                likelihood.weights[rows] @ shifted[rows]
                - likelihood.event_weights @ np.log(denominator)
            )

    def integrate(self, values: Floats) -> Floats:
        """Integrate (d,) or (d, k) values over each row's own hazard while at risk."""
        sums = self.likelihood.sum_per_row(scale_rows(self.hazard, values))
        return scale_rows(self.relative_risk, sums)

    @cached_property
    def expected(self) -> Floats:
        """Each row's expected number of events."""
        return self.relative_risk * self.likelihood.sum_per_row(self.hazard)

    @cached_property
    def martingale_residuals(self) -> Floats:
        """Observed minus expected events, not weighted."""
        return self.likelihood.risk.event - self.expected

    def means(self, matrix: Floats) -> Floats:
        """Return the (d, k) risk-weighted means of the columns at each event."""
        return _by_blocks(self._means, matrix, len(self.hazard))

    def _means(self, matrix: Floats) -> Floats:
        weighted = np.multiply(matrix, self._weighted_risk[:, None], order="C")
        sums = self.likelihood.sum_per_event(weighted)
        sums /= self._denominator[:, None]
        return sums

    def score(self, matrix: Floats) -> Floats:
        """Return the gradient of the log-likelihood."""
        return (self.likelihood.weights * self.martingale_residuals) @ matrix

    def information(self, matrix: Floats) -> Floats:
        """Return minus the Hessian of the log-likelihood."""
        likelihood, risk = self.likelihood, self.likelihood.risk
        if likelihood.removed is None and matrix.flags.c_contiguous:
            # Tied events share one mean, and the matrix needs no weighted copy.
            means = risk.sum_at_risk(matrix, self._weighted_risk)
            roots = likelihood.root_time_weights / self._denominator[risk.first_event]
        else:
            means, roots = self.means(matrix), np.sqrt(likelihood.event_weights)
        means *= roots[:, None]
        information = gram(matrix, likelihood.weights * self.expected)
        information -= means.T @ means
        return information

    def schoenfeld_residuals(self, matrix: Floats) -> Floats:
        """Return the (d, k) residuals of ``risk.event_rows``, not weighted."""
        return self._departures(matrix, self.means(matrix))

    def score_residuals(self, matrix: Floats) -> Floats:
        """Return each row's (n, k) share of the score, not weighted."""
        return _by_blocks(self._score_residuals, matrix, len(matrix))

    def _score_residuals(self, matrix: Floats) -> Floats:
        means = self._means(matrix)
        residuals = self.integrate(means)
        residuals -= scale_rows(self.expected, matrix)
        residuals[self.likelihood.risk.event_rows] += self._departures(matrix, means)
        return residuals

    def _departures(self, matrix: Floats, means: Floats) -> Floats:
        risk = self.likelihood.risk
        if self.likelihood.removed is not None:
            tied = np.bincount(risk.event_time)
            means = (risk.sum_tied(means) / tied[:, None])[risk.event_time]
        return matrix[risk.event_rows] - means


def scale_rows(multipliers: Floats, values: Floats) -> Floats:
    """Multiply each row of a vector or matrix by its multiplier."""
    return values * (multipliers if values.ndim == 1 else multipliers[:, None])


def _by_blocks(function: Callable[[Floats], Floats], matrix: Floats, n: int) -> Floats:
    if matrix.size <= 2**20:
        return function(matrix)
    out = np.empty((n, matrix.shape[1]))
    for block in column_blocks(matrix):
        out[:, block] = function(np.ascontiguousarray(matrix[:, block]))
    return out
