"""Covariance of the coefficients: model-based, or a sandwich.

A row's share of the information is the integral of ``w (x - xbar(t)) (x - xbar(t))'
exp(eta)`` over the baseline hazard while it is at risk. The corrections for leverage
cost about ten times rows * columns**2 operations, and columns**3 for each cluster of
several subjects.
"""

import numpy as np
from scipy import sparse

from selcox._util.arrays import Bools, Floats, Ints
from selcox._util.matrix import Sparse
from selcox.cox.blocks import column_blocks, row_blocks
from selcox.cox.fit import CoxFit
from selcox.cox.likelihood import Evaluation
from selcox.cox.risksets import RiskSets
from selcox.cox.sampling import ROWS, Units

# The power of 1 - leverage that divides a score residual.
LEVERAGE_POWER = {"HC0": 0.0, "HC2": 0.5, "HC2.5": 0.75, "HC3": 1.0}
COV_TYPES = (*LEVERAGE_POWER, "nonrobust")
# A share of the information can reach 1, where the correction has a pole.
MAX_LEVERAGE = 0.9
# Numbers that one batch of clusters' information matrices may hold on small data.
_BATCH_SIZE = 2**21
_SERIES_TOLERANCE, _MAX_TERMS = 1e-10, 30


def covariance(fit: CoxFit, cov_type: str, units: Units = ROWS) -> Floats:
    """Return the covariance of ``fit.params``."""
    cluster = units.codes
    transform, inverse = fit.basis.transform, fit.inverse_information
    if cov_type == "nonrobust":
        return transform @ inverse @ transform.T
    bread = inverse @ transform.T
    if isinstance(fit.basis.matrix, Sparse) and (cluster is None or cov_type == "HC0"):
        return _sandwich_by_columns(fit, bread, LEVERAGE_POWER[cov_type], units)
    point, share = fit.evaluation, None
    if (whole := fit.whole) is not None and LEVERAGE_POWER[cov_type]:
        risk = point.likelihood.risk
        if cluster is not None and holds_several_subjects(risk, cluster).any():
            return covariance(whole, cov_type, units)[:1, :1]
        share = leverage(point, whole.basis.matrix, whole.inverse_information)
    scores = adjusted_scores(point, fit.basis.matrix, inverse, cov_type, cluster, share)
    scores, total = units.centred(scores), np.zeros_like(inverse)
    # Squaring the scores first would drown the direction of an infinite coefficient.
    for rows in row_blocks(scores):
        influence = scores[rows] @ bread
        total += influence.T @ influence
    return total


def _sandwich_by_columns(
    fit: CoxFit, bread: Floats, power: float, units: Units
) -> Floats:
    """Return the sandwich without holding all scores, which are dense."""
    point, matrix = fit.evaluation, fit.basis.matrix
    total, inflation, cluster = np.empty_like(bread), np.ones((1, 1)), units.codes
    if power:
        share = leverage(point, matrix, fit.inverse_information)
        inflation = (1 - np.minimum(share[:, None], MAX_LEVERAGE)) ** -power
    for block in column_blocks(matrix):
        influence = _cluster_scores(point, matrix @ bread[:, block], cluster)
        influence = inflation * units.centred(units.centred(inflation * influence))
        by_row = influence if cluster is None else influence[cluster]
        total[block] = point.times_scores(by_row, matrix) @ bread
    return (total + total.T) / 2


def adjusted_scores(
    point: Evaluation,
    matrix: Floats,
    inverse_information: Floats,
    cov_type: str,
    cluster: Ints | None,
    share: Floats | None = None,
) -> Floats:
    """Return the weighted score of each row or cluster, inflated by its leverage.

    A row, or a cluster that is one subject's follow-up, is divided by a power of one
    minus its leverage. Summed over several subjects the leverage would over-correct,
    so their cluster is multiplied by that power of the matrix ``1 - I_c I^-1``.
    """
    scores = _cluster_scores(point, matrix, cluster)
    power = LEVERAGE_POWER[cov_type]
    if not power:
        return scores
    if share is None:
        share = leverage(point, matrix, inverse_information)
    if cluster is not None:
        several = holds_several_subjects(point.likelihood.risk, cluster)
        share = np.where(several, 0.0, np.bincount(cluster, share))
        root = _root(inverse_information)
        size = max(matrix.size, _BATCH_SIZE) // max(root.size, 1) + 1
        codes = np.flatnonzero(several)
        if len(codes) > size:  # Each batch below passes over all the rows.
            inflated, done = _by_series(
                point, matrix, inverse_information, cluster, scores, power
            )
            scores[several & done] = inflated[several & done]
            codes = np.flatnonzero(several & ~done)
        for begin in range(0, len(codes), size):
            batch = codes[begin : begin + size]
            shares = _cluster_information(point, matrix, cluster, batch)
            scores[batch] = _inflate(scores[batch], shares, root, power)
    scores *= ((1 - np.minimum(share, MAX_LEVERAGE)) ** -power)[:, None]
    return scores


def leverage(point: Evaluation, matrix: Floats, inverse_information: Floats) -> Floats:
    """Return trace(I^-1 I_i) for each row's share I_i of the information I."""
    root, total = _root(inverse_information), np.zeros(len(matrix))
    means = len(point.likelihood.risk.times) * matrix.shape[1]
    if not isinstance(matrix, Sparse) and means <= _BATCH_SIZE:
        return point.leverages(matrix, root)
    for block in column_blocks(matrix):
        columns = matrix @ root[:, block]
        total += point.leverages(columns, np.eye(columns.shape[1]))
    return total


def information_shares(
    point: Evaluation, columns: Floats, means: Floats | None = None
) -> Floats:
    """Return each row's (n, k) share of the information on each column alone.

    Whoever has the columns' risk-set `means` can save a pass over the rows.
    """
    means = point.means(columns) if means is None else means
    shares = columns * (point.expected[:, None] * columns - 2 * point.integrate(means))
    shares += point.integrate(means**2)
    shares *= point.likelihood.weights[:, None]
    return shares


def _root(symmetric: Floats) -> Floats:
    """Return R, with orthogonal columns, such that ``R @ R.T`` is the matrix."""
    values, vectors = np.linalg.eigh(symmetric)
    return vectors * np.sqrt(np.maximum(values, 1e-16 * values.max(initial=0.0)))


def _cluster_scores(point: Evaluation, matrix: Floats, cluster: Ints | None) -> Floats:
    weights = point.likelihood.weights
    if cluster is None:
        scores = point.score_residuals(matrix)
        scores *= weights[:, None]
        return scores
    members = sparse.csr_array((weights, (cluster, np.arange(len(cluster)))))
    scores = np.empty((members.shape[0], matrix.shape[1]))
    for block in column_blocks(matrix):
        scores[:, block] = members @ point.score_residuals(matrix[:, block])
    return scores


def holds_several_subjects(risk: RiskSets, cluster: Ints) -> Bools:
    """Flag the clusters with two rows that are at risk at the same time."""
    first, last = risk.spans()
    order = np.lexsort((first, cluster))
    earlier, later = order[:-1], order[1:]
    overlap = (cluster[earlier] == cluster[later]) & (first[later] <= last[earlier])
    several = np.zeros(cluster.max() + 1, bool)
    several[cluster[later[overlap]]] = True
    return several


def _cluster_information(
    point: Evaluation, matrix: Floats, cluster: Ints, batch: Ints
) -> Floats:
    """Return the (c, k, k) shares of the information of c sorted cluster codes."""
    rows = np.flatnonzero(np.isin(cluster, batch))
    places = np.searchsorted(batch, cluster[rows]), np.arange(len(rows))
    members = sparse.csr_array((point.likelihood.weights[rows], places))
    own, means = matrix[rows], point.means(matrix)
    integral = point.integrate(means)[rows]
    expected = point.expected[rows, None]
    k = matrix.shape[1]
    shares = np.empty((len(batch), k, k))
    for j in range(k):
        products = point.integrate(means[:, j:] * means[:, j, None])[rows]
        products += own[:, j:] * (expected * own[:, j, None] - integral[:, j, None])
        products -= integral[:, j:] * own[:, j, None]
        shares[:, j, j:] = shares[:, j:, j] = members @ products
    return shares


def _by_series(
    point: Evaluation,
    matrix: Floats,
    inverse: Floats,
    cluster: Ints,
    scores: Floats,
    power: float,
) -> tuple[Floats, Bools]:
    """Do as `_inflate` by the binomial series, and flag where that has converged.

    A small cluster needs a few terms, and none needs its matrix to be formed.
    """
    matrix, rows = np.asarray(matrix), np.arange(len(cluster))
    members = sparse.csr_array((point.likelihood.weights, (cluster, rows)))
    means = point.means(matrix)
    integral, total, term = point.integrate(means), scores.copy(), scores
    limits = _SERIES_TOLERANCE**2 * np.sum(scores @ inverse * scores, axis=1)
    few = max(matrix.size, _BATCH_SIZE) // inverse.size
    for order in range(1, _MAX_TERMS):
        along = (term @ inverse)[cluster]
        own = np.sum(matrix * along, axis=1)
        product = point.integrate_outer(means, along) - integral * own[:, None]
        product += (
            matrix * (point.expected * own - np.sum(integral * along, axis=1))[:, None]
        )
        term = members @ product * ((power + order - 1) / order)
        total += term
        done = np.sum(term @ inverse * term, axis=1) <= limits
        if np.count_nonzero(~done) <= few // 4:
            break
    return total, done


def _inflate(scores: Floats, shares: Floats, root: Floats, power: float) -> Floats:
    """Multiply each score by ``(1 - share @ root @ root.T) ** -power``."""
    values, vectors = np.linalg.eigh(root.T @ shares @ root)
    along = np.einsum("ci,cij->cj", scores @ root, vectors)
    along *= (1 - np.minimum(values, MAX_LEVERAGE)) ** -power
    return np.einsum("cij,cj->ci", vectors, along) @ (root / (root**2).sum(axis=0)).T
