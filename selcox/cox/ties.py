"""The rules for tied events, and the likelihood for times that are grouped by visits.

That likelihood is Prentice and Gloeckler's (1978): a row whose hazard in an interval
adds up to h has the event there with the chance 1 - exp(-h). The baseline hazards are
profiled out. The derivatives then look like Breslow's, except that an event counts for
less than 1, and its row is only partly at risk in its last interval.
"""

from dataclasses import dataclass, replace

import numpy as np

from selcox._util.arrays import Floats
from selcox._util.matrix import Matrix
from selcox.cox.blocks import column_blocks
from selcox.cox.likelihood import (
    Evaluation,
    Likelihood,
    scale_rows,
    sum_outer_products,
)
from selcox.cox.risksets import RiskSets

TIES = ("efron", "breslow", "grouped")
# Below this share of ties, Efron's rule shrinks a log hazard ratio by about 1% at most.
_COARSE = 0.1
# Risk sets of 20 are too small to estimate a hazard each.
_MOST_PER_ROW = 0.05
_TINY, _TOLERANCE, _MAX_STEPS = 1e-200, 1e-13, 200
# A larger hazard makes an event no surer, and its information would underflow.
_SURE = 100.0
# So many parts of a step make its chance 1 - exp(-h).
_ENDLESS = 1e7


def build_likelihood(
    risk: RiskSets, weights: Floats | None, ties: str | None
) -> Likelihood:
    """Set up the likelihood for one of `TIES`; with None, for the one that suits."""
    weights = np.ones(len(risk.event)) if weights is None else weights
    time = risk.event_time
    tied = np.bincount(time)[time]
    mean_weight = risk.sum_tied(weights[risk.event_rows])[time] / tied
    plain = Likelihood(risk, weights, mean_weight, None, ties or "efron")
    if ties == "grouped" or (ties is None and calls_for_grouped(plain)):
        whole, rest = np.ones(len(time)), risk.of_survivors()
        return Grouped(risk, weights, mean_weight, None, "grouped", rest, whole)
    if plain.ties == "breslow" or len(risk.times) == len(time):
        return plain
    removed = (np.arange(len(time)) - risk.first_event[time]) / tied
    return replace(plain, removed=removed)


def calls_for_grouped(likelihood: Likelihood) -> bool:
    """Tell whether times are coarse, and the grouped likelihood is the less biased.

    Efron's relative bias is about the square of the share of ties. That of estimating
    a hazard from each risk set of r rows is about 1/r.
    """
    risk, share = likelihood.risk, likelihood.tied_share
    if share <= _COARSE:
        return False
    sizes = risk.sum_at_risk(np.ones(len(risk.event)))[risk.event_time]
    return bool(np.mean(1 / sizes) < min(share**2, _MOST_PER_ROW))


@dataclass(frozen=True)
class Grouped(Likelihood):
    """The likelihood for grouped times.

    Attributes
    ----------
    survivors : RiskSets
        Those without each time's events.
    stay : (d,) array
        How far each event's row is at risk in its last interval. This and
        `event_weights` are those of a point in the `likelihood` of an evaluation.
    """

    survivors: RiskSets
    stay: Floats

    @property
    def parts(self) -> Floats:
        """See `Likelihood.parts`."""
        return np.full(len(self.risk.times), _ENDLESS)

    def at(self, linear_predictor: Floats) -> Evaluation:
        """See `Likelihood.at`."""
        return _GroupedEvaluation(self, linear_predictor)

    def sum_per_event(self, values: Floats) -> Floats:
        """See `Likelihood.sum_per_event`."""
        risk = self.risk
        tied = risk.sum_tied(scale_rows(self.stay, values[risk.event_rows]))
        return (self.survivors.sum_at_risk(values) + tied)[risk.event_time]

    def sum_per_row(self, values: Floats) -> Floats:
        """See `Likelihood.sum_per_row`."""
        risk, by_time = self.risk, self.risk.sum_tied(values)
        sums = self.survivors.sum_while_at_risk(by_time)
        sums[risk.event_rows] += scale_rows(self.stay, by_time[risk.event_time])
        return sums


class _GroupedEvaluation(Evaluation):
    likelihood: Grouped

    def _find_hazard(self, shifted: Floats) -> None:
        likelihood, risk = self.likelihood, self.likelihood.risk
        rows, time = risk.event_rows, risk.event_time
        weights = likelihood.weights[rows]
        ratios = np.maximum(self.relative_risk[rows], _TINY)
        others = likelihood.survivors.sum_at_risk(self._weighted_risk)
        # Where all have the event, a trace of a survivor keeps the hazard finite.
        trace = 1e-20 * risk.sum_tied(weights) ** 2 / risk.sum_tied(weights / ratios)
        others = np.maximum(np.where(others > 0, others, trace), 1e-30 * _TINY)
        steps = _solve_hazards(risk, weights, ratios, others)
        own = np.clip(steps[time] * ratios, _TINY, _SURE)
        score = own / np.expm1(own)
        # The series avoids a difference that loses all digits.
        rise = np.where(own < 1e-4, 0.5 + own / 12, (own + score - 1) / own)
        self.observed = score * (own + score)
        likelihood = replace(likelihood, stay=score * rise)
        denominator = likelihood.sum_per_event(self._weighted_risk)
        self._denominator = np.maximum(denominator, _TINY)
        self.hazard = (steps / np.bincount(time))[time]
        counted = self.hazard * self._denominator
        self.likelihood = replace(likelihood, event_weights=counted)
        self.loglike = -np.inf
        if ratios.min(initial=1.0) > _TINY:
            self.loglike = float(weights @ np.log(-np.expm1(-own)) - steps @ others)

    def _partly(self, survived: Floats, whole: Floats) -> Floats:
        """Join each row's sums without and with its last interval."""
        rows = self.likelihood.risk.event_rows
        survived[rows] += scale_rows(self.likelihood.stay, (whole - survived)[rows])
        return survived

    def integrate_outer(self, values: Floats, vectors: Floats) -> Floats:
        sums = (
            sum_outer_products(risk, values, self.hazard, 0 * self.hazard, vectors)
            for risk in (self.likelihood.survivors, self.likelihood.risk)
        )
        return self._partly(*sums) * self.relative_risk[:, None]

    def _dot_while_at_risk(self, rows: Floats, values: Floats) -> Floats:
        both = self.likelihood.survivors, self.likelihood.risk
        return self._partly(*(risk.dot_while_at_risk(rows, values) for risk in both))

    def _sum_at_risk(self, matrix: Matrix) -> Floats:
        first = self.likelihood.risk.first_event
        blocks = (
            self.means(matrix[:, block])[first] for block in column_blocks(matrix)
        )
        means = np.hstack([np.empty((len(first), 0)), *blocks])
        return scale_rows(self._denominator[first], means)


def _solve_hazards(
    risk: RiskSets, weights: Floats, ratios: Floats, others: Floats
) -> Floats:
    """Return the baseline hazards h at which sum(w r / (exp(h r) - 1)) is `others`.

    The sum's logarithm is convex, so Newton's method climbs to them from below.
    """
    steps = risk.sum_tied(weights) / (others + risk.sum_tied(weights * ratios) / 2)
    for _ in range(_MAX_STEPS):
        own = np.clip(steps[risk.event_time] * ratios, _TINY, _SURE)
        score = own / np.expm1(own)
        total = risk.sum_tied(weights * score)
        slope = risk.sum_tied(weights * score * (own + score))
        change = np.log(total / (steps * others)) * total / slope
        steps = steps * (1 + change)
        if not (np.abs(change) > _TOLERANCE).any():
            break
    return steps
