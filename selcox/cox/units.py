"""Which rows are independent, and how many such units an estimate really rests on."""

import numpy as np
from scipy import sparse

from selcox._util.arrays import Floats, Ints
from selcox.cox.blocks import column_blocks
from selcox.cox.covariance import holds_several_subjects, information_shares
from selcox.cox.likelihood import Evaluation
from selcox.cox.risksets import RiskSets

# A loss of variance below this share is not worth a change of units.
_NOTABLE_LOSS = 0.05


def event_information(risk: RiskSets) -> Floats:
    """Return what each event tells, beside one in a large cohort: 1 - 1/r among r."""
    return 1 - 1 / risk.sum_at_risk(np.ones(len(risk.event)))[risk.event_time]


def has_small_strata(risk: RiskSets) -> bool:
    """Tell whether strata, and not their members, must count as the units.

    Among r at risk, a sandwich over members loses about 1/r of the variance: half in
    a pair. One over s strata costs about as much as a loss of 2/s.
    """
    information = event_information(risk)
    if not information.any():
        return False
    loss = information @ (1 - information) / information.sum()
    strata = len(np.unique(risk.stratum[risk.event_time][information > 0]))
    return bool(loss > _NOTABLE_LOSS and loss * strata >= 2)


def cross(first: Ints, second: Ints) -> Ints:
    """Return codes from 0 for the combinations of two groupings."""
    return np.unique(first * (second.max() + 1) + second, return_inverse=True)[1]


def effective_units(
    point: Evaluation, matrix: Floats, bread: Floats, unit: Ints | None
) -> tuple[Floats, Floats]:
    """Count the units behind each of the estimates that `bread` makes of the score.

    This is Satterthwaite's count, ``sum(v)**2 / sum(v**2)``, of the units' shares v of
    an estimate's variance. It is their number if the shares are equal, and about the
    number of the exposed if those are few. The second result ignores the weights.
    """
    weights, n = point.likelihood.weights, len(matrix)
    codes = np.arange(n) if unit is None else unit
    members = sparse.csr_array((np.ones(n), (codes, np.arange(n))))
    # How long one subject happened to stay at risk says nothing of the design.
    stay = members @ point.expected
    if unit is not None:
        several = holds_several_subjects(point.likelihood.risk, unit)
        sizes = np.bincount(unit, point.expected > 0)
        stay[several] = stay[several].sum() / max(sizes[several].sum(), 1)
    stay[stay <= 0] = np.inf
    counts = np.empty((2, bread.shape[1]))
    for block in column_blocks(np.broadcast_to(0.0, (n, bread.shape[1]))):
        shares = information_shares(point, matrix @ bread[:, block])
        for count, power in zip(counts, (1, -1), strict=True):
            v = members @ (shares * (weights**power)[:, None]) / stay[:, None]
            v /= np.maximum(v.max(axis=0), 1e-300)
            count[block] = v.sum(axis=0) ** 2 / np.maximum((v**2).sum(axis=0), 1e-300)
    return counts[0], counts[1]
