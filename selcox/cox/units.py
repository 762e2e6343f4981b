"""Which rows are independent, and how many such units an estimate really rests on.

The expected shares do not depend on how long a subject happened to stay at risk. One
with an extreme value would then dominate the count, even with almost no chance of an
event. So the units are also counted by the shares of the observed follow-up, and the
effective number lies between a tenth of that count and five times it. The upper limit
applies if a few extreme subjects live far longer than the model expects.
"""

import numpy as np

from selcox._util.arrays import Bools, Floats, Ints
from selcox.cox.blocks import gram
from selcox.cox.covariance import holds_several_subjects, information_shares
from selcox.cox.likelihood import Evaluation
from selcox.cox.risksets import RiskSets
from selcox.cox.sampling import ROWS, Units

# A loss of variance below this share is not worth a change of units.
_NOTABLE_LOSS = 0.05
# Uneven stays about halve a count. If they multiply it instead, the few units that
# seemed to carry the estimate had almost no chance of an event.
_LEAST_OF_OBSERVED = 0.1
# If they cut it to a fifth, a few units stayed far longer than the model expects.
_MOST_OF_OBSERVED = 5


def event_information(risk: RiskSets) -> Floats:
    """Return what each event tells, beside one in a large cohort: 1 - 1/r among r."""
    return 1 - 1 / risk.sum_at_risk(np.ones(len(risk.event)))[risk.event_time]


def has_small_strata(risk: RiskSets, estimates: int = 1) -> bool:
    """Tell whether strata, and not their members, must count as the units.

    Among r at risk, a sandwich over members loses about 1/r of the variance: half in
    a pair. One over s strata costs about as much as a loss of 2/s. The strata may be
    shared out among several `estimates`.
    """
    information = event_information(risk)
    if not information.any():
        return False
    loss = information @ (1 - information) / information.sum()
    strata = len(np.unique(risk.stratum[risk.event_time][information > 0]))
    return bool(loss > _NOTABLE_LOSS and loss * strata >= 2 * estimates)


def cross(first: Ints, second: Ints) -> Ints:
    """Return codes from 0 for the combinations of two groupings."""
    return np.unique(first * (second.max() + 1) + second, return_inverse=True)[1]


def count_events(point: Evaluation, columns: Floats, means: Floats) -> Floats:
    """Count the events behind the coefficient of each column, given its risk-set means.

    It is about 1 if an extreme value makes one event hold all the information, though
    everyone else in that risk set then has an equal share of it.
    """
    variances = np.maximum(point.means(columns**2) - means**2, 0.0)
    return ROWS.count(point.likelihood.event_weights[:, None] ** 2 * variances)


class Shares:
    """The part of a robust variance that each unit is expected to hold.

    It follows from the unit's share of the information, not from its residual.
    """

    def __init__(self, point: Evaluation, units: Units, subject: Ints | None) -> None:
        self._point, self.units, self._subject = point, units, subject
        # How long one subject happened to stay at risk says nothing of the design.
        stay = units.totals(point.expected).copy()
        #: Whether any unit holds several subjects.
        self.grouped = False
        if units.codes is not None:
            several = holds_several_subjects(point.likelihood.risk, units.codes)
            rows = np.flatnonzero((point.expected > 0) & several[units.codes])
            people = len(rows if subject is None else np.unique(subject[rows]))
            stay[several] = stay[several].sum() / max(people, 1)
            self.grouped = bool(several.any())
        self._stay = np.where(stay > 0, stay, np.inf)[:, None]

    def by_subject(self, values: Floats) -> Floats:
        """Give each row the sum of its subject's values."""
        return (
            values
            if self._subject is None
            else Units(self._subject).totals(values)[self._subject]
        )

    def _by_unit(self, shares: Floats, power: int = 1) -> Floats:
        weights = self._point.likelihood.weights[:, None] ** power
        return self.units.totals(shares * weights)

    def counts(self, shares: Floats) -> tuple[Floats, Floats, Bools]:
        """Count the units behind k estimates, from the rows' `information_shares`.

        For a rare exposure it is about the number of the exposed. The second count
        ignores the weights. The flags mark where a few long stays have lowered it.
        """
        planned, observed = np.empty((2, 2, shares.shape[1]))
        for i, power in enumerate((1, -1)):
            by_unit = self._by_unit(shares, power)
            planned[i] = self.units.count(by_unit / self._stay)
            observed[i] = self.units.count(by_unit)
        most = observed * _MOST_OF_OBSERVED
        counts = np.clip(planned, observed * _LEAST_OF_OBSERVED, most)
        return counts[0], counts[1], planned[1] > most[1]

    def rotation(self, matrix: Floats, bread: Floats) -> Floats:
        """Rotate uncorrelated estimates, from the widely shared to the concentrated.

        The axes are those of ``sum(trace(V) * V)`` over the units' shares V of the
        covariance, so they do not depend on how the estimates were first written.
        """
        point, columns = self._point, matrix @ bread
        likelihood, means = point.likelihood, point.means(columns)
        traces = self._by_unit(information_shares(point, columns, means)).sum(axis=1)
        traces /= self._stay[:, 0] ** 2
        pull = traces if self.units.codes is None else traces[self.units.codes]
        pull = pull * likelihood.weights**2
        mixed = (pull[:, None] * columns).T @ point.integrate(means)
        at_events = point.hazard * likelihood.sum_per_event(pull * point.relative_risk)
        total = gram(columns, pull * point.expected) + gram(means, at_events)
        return np.linalg.eigh(total - mixed - mixed.T)[1]
