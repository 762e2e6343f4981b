"""A robust score test of one further column, such as a bend in the exposure."""

from collections.abc import Sequence

from selcox._util.arrays import Floats
from selcox.cox.fit import CoxFit
from selcox.cox.sampling import Units

# With less of its information left than this, the model holds the column already.
_HELD = 1e-6


def curvature_chisq(fit: CoxFit, column: Floats, groupings: Sequence[Units]) -> float:
    """Return the statistic on 1 degree of freedom, by the most cautious grouping."""
    fit = fit.whole or fit
    point, matrix = fit.evaluation, fit.basis.matrix
    pull = point.times_information(column[:, None])[:, 0]
    rest = column - matrix @ (fit.inverse_information @ (pull @ matrix))
    if not pull @ rest > _HELD * (pull @ column):
        return 0.0
    scores = point.likelihood.weights[:, None] * point.score_residuals(rest[:, None])
    variance = max((x.centred(x.totals(scores)) ** 2).sum() for x in groupings)
    return float(scores.sum() ** 2 / variance) if variance > 0 else 0.0
