"""Covariance of the coefficients: model-based, or a sandwich."""

import numpy as np
from scipy import sparse

from selcox._arrays import Floats, Ints
from selcox.cox.fit import CoxFit
from selcox.cox.likelihood import Evaluation, scale_rows

# The power of 1 - leverage that divides a score residual.
_LEVERAGE_POWER = {"HC0": 0.0, "HC2": 0.5, "HC3": 1.0}
COV_TYPES = (*_LEVERAGE_POWER, "nonrobust")
# The trace of a share of the information can reach 1, where the correction has a pole.
_MAX_LEVERAGE = 0.9


def covariance(fit: CoxFit, cov_type: str, cluster: Ints | None = None) -> Floats:
    """Return the covariance of ``fit.params``; `cluster` holds codes from 0."""
    transform, inverse = fit.basis.transform, fit.inverse_information
    if cov_type == "nonrobust":
        return transform @ inverse @ transform.T
    scores = adjusted_scores(
        fit.evaluation, fit.basis.matrix, inverse, cov_type, cluster
    )
    influence = scores @ (inverse @ transform.T)
    return influence.T @ influence


def adjusted_scores(
    point: Evaluation,
    matrix: Floats,
    inverse_information: Floats,
    cov_type: str,
    cluster: Ints | None,
) -> Floats:
    """Return the weighted score of each row or cluster, inflated by its leverage."""
    weighted = scale_rows(point.likelihood.weights, point.score_residuals(matrix))
    scores = _sum_clusters(weighted, cluster)
    if power := _LEVERAGE_POWER[cov_type]:
        share = _sum_clusters(leverage(point, matrix, inverse_information), cluster)
        scores = scale_rows((1 - np.minimum(share, _MAX_LEVERAGE)) ** -power, scores)
    return scores


def leverage(point: Evaluation, matrix: Floats, inverse_information: Floats) -> Floats:
    """Return trace(I^-1 I_i) for each row's share I_i of the information I."""
    means = point.means(matrix)
    solved = matrix @ inverse_information
    return point.likelihood.weights * (
        point.expected * np.einsum("ij,ij->i", solved, matrix)
        - 2 * np.einsum("ij,ij->i", solved, point.integrate(means))
        + point.integrate(np.einsum("ij,ij->i", means @ inverse_information, means))
    )


def _sum_clusters(values: Floats, cluster: Ints | None) -> Floats:
    if cluster is None:
        return values
    rows = np.arange(len(cluster))
    return sparse.csr_array((np.ones(len(rows)), (cluster, rows))) @ values
