"""A p-value that holds far out in the tail.

Wald's statistic is far from normal there if the exposure is skewed or rare. The signed
root of the likelihood ratio is much closer, and Barndorff-Nielsen's r*, a saddlepoint
approximation, corrects what skewness is left. Both trust the model's variance, so they
are scaled by the robust one, as in Rao and Scott's test.
"""

from typing import Any

import numpy as np
from scipy import special

from selcox._util.arrays import Floats
from selcox.cox.climb import climb
from selcox.cox.fit import CoxFit, find_basis, fit_cox


def tail_log_p(
    fit: CoxFit, offset: Floats | float, variance: float, robust: bool
) -> float:
    """Return the log p-value of the first coefficient, which has that `variance`."""
    point, by_model = fit.evaluation, fit.inverse_information[0, 0]
    if robust:  # A sandwich that is smaller than the events allow is so by chance.
        weights = point.likelihood.weights[point.likelihood.risk.event_rows]
        variance = max(variance, by_model * (weights @ weights) / weights.sum())
    deviance = 2 * (point.loglike - _without_first(fit, offset))
    root = np.sqrt(max(deviance, 0.0) * by_model / variance)
    wald = abs(fit.params[0]) / np.sqrt(variance)
    if root > 1:
        root += np.log(wald / root) / root
    return min(float(np.log(2) + special.log_ndtr(-root)), 0.0)


def _without_first(fit: CoxFit, offset: Floats | float) -> float:
    """Return the highest log-likelihood with the first coefficient at 0."""
    likelihood, inverse = fit.evaluation.likelihood, fit.inverse_information
    matrix = np.ascontiguousarray(fit.basis.matrix[:, 1:])
    start = fit.params[1:] - inverse[1:, 0] / inverse[0, 0] * fit.params[0]
    information: Any = np.linalg.inv(inverse)[1:, 1:]
    null = climb(
        likelihood.at(matrix @ start + offset), matrix, offset, start, information
    )
    if null is None:
        offsets = np.broadcast_to(offset, len(matrix))
        null = fit_cox(likelihood, find_basis(likelihood, matrix), offsets)
    return null.evaluation.loglike
