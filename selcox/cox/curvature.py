"""Score tests of one further column, such as a bend in the exposure."""

from collections.abc import Sequence

import numpy as np

from selcox._util.arrays import Floats
from selcox.cox.covariance import information_shares
from selcox.cox.fit import CoxFit
from selcox.cox.sampling import Units

# With less of its information left than this, the model holds the column already.
_HELD = 1e-6


def curvature_chisq(
    fit: CoxFit, column: Floats, groupings: Sequence[Units]
) -> tuple[float, float]:
    """Return two statistics on 1 degree of freedom.

    The first is robust, by the most cautious grouping. The second has the variance that
    the model expects of independent subjects, which no one subject's residual inflates.
    """
    fit = fit.whole or fit
    point, matrix = fit.evaluation, fit.basis.matrix
    pull = point.times_information(column[:, None])[:, 0]
    rest = column - matrix @ (fit.inverse_information @ (pull @ matrix))
    if not pull @ rest > _HELD * (pull @ column):
        return 0.0, 0.0
    weights, rest = point.likelihood.weights, rest[:, None]
    scores = weights[:, None] * point.score_residuals(rest)
    robust = max((x.centred(x.totals(scores)) ** 2).sum() for x in groupings)
    expected = weights @ information_shares(point, rest)[:, 0]
    square = scores.sum() ** 2
    return float(square / (robust or np.inf)), float(square / expected)
