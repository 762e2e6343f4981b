"""Sparse matrices in the likelihood and the fit, against loops and dense algebra."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from selcox._util.columns import standardize
from selcox._util.matrix import in_single_precision
from selcox.cox.fit import find_basis, fit_cox
from selcox.cox.likelihood import Evaluation
from selcox.cox.risksets import build_risk_sets
from selcox.cox.ties import build_likelihood
from selcox.lasso.products import gradients
from selcox.lasso.simd import LANES


def columns(n, seed=0):
    """Return rare, common and filled columns: standardized sparsely, and by numpy."""
    rng = np.random.default_rng(seed)
    raw = rng.gamma(2, size=(n, 5)) * (rng.random((n, 5)) < [0.05, 0.1, 0.4, 0.7, 1])
    raw[:, 4] += 1e6
    shares = rng.dirichlet(np.full(n, 5))
    centred = raw - shares @ raw
    expected = centred / np.sqrt(shares @ centred**2)
    return standardize(sparse.csc_array(raw), shares)[0], expected


def test_it_acts_like_the_dense_matrix():
    matrix, dense = columns(200)
    left, right = np.sin(np.arange(600)).reshape(3, 200), np.cos(np.arange(5))
    for ours, theirs in [
        (matrix, dense),
        (matrix @ right, dense @ right),
        (np.dot(matrix, right), dense @ right),
        (left @ matrix, left @ dense),
        (matrix[:, [3, 0]], dense[:, [3, 0]]),
        (matrix[:, 2], dense[:, 2]),
        (matrix[10:20], dense[10:20]),
        (matrix.gram(left[0]), (dense.T * left[0]) @ dense),
        (np.column_stack([matrix, left[0]]), np.column_stack([dense, left[0]])),
    ]:
        assert_allclose(np.asarray(ours), theirs, atol=1e-7)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_derivatives_equal_loops(cohort, by_loops, ties):
    data = cohort(300)
    matrix, dense = columns(300)
    stop, status, start, strata, weights, predictor = (
        data[name].to_numpy() for name in ["stop", "status", "start", "s", "w", "o"]
    )
    risk = build_risk_sets(stop, status == 1, start, strata)
    point = build_likelihood(risk, weights, ties).at(predictor)
    expected = by_loops(data, dense, predictor, ties)
    score, information = expected.scores.sum(axis=0), expected.shares.sum(axis=0)
    assert_allclose(point.score(matrix), score, atol=1e-6)
    assert_allclose(point.information(matrix), information, atol=1e-6)
    assert np.linalg.eigvalsh(point.rough_information(matrix) - information)[0] > -1e-6
    residuals = point.schoenfeld_residuals(matrix)
    assert_allclose(weights[risk.event_rows] @ residuals, score, atol=1e-6)
    assert_allclose(residuals, point.schoenfeld_residuals(dense), atol=1e-7)


def test_equal_slopes_keep_their_digits_in_single_precision():
    matrix, dense = columns(60_000)
    slopes = np.repeat([0.1, -0.1], 30_000).astype(np.float32)
    found = gradients(
        in_single_precision(matrix), slopes[:, None].repeat(LANES, axis=1)
    )
    # A standard error of these sums is 24.
    assert_allclose(found[:, 0], slopes @ dense, atol=1e-3)


@pytest.mark.parametrize("kind", [np.asarray, sparse.csc_array])
def test_many_codes_without_events_take_few_steps(kind, monkeypatch):
    rng, n = np.random.default_rng(0), 4000
    raw = (rng.random((n, 62)) < [0.5, 0.3] + [0.002] * 60).astype(float)
    time = rng.exponential(np.exp(-raw[:, 0]))
    carriers = raw[:, 2:].any(axis=1)
    event = (rng.random(n) < 0.3) & ~carriers

    def fit(matrix, rows):
        risk = build_risk_sets(time[rows], event[rows])
        likelihood = build_likelihood(risk, None, "efron")
        return fit_cox(likelihood, find_basis(likelihood, matrix))

    # In the limit the carriers leave every risk set.
    expected = fit(raw[~carriers, :2], ~carriers).params
    information, steps = Evaluation.information, []

    def counted(point, matrix):
        steps.append(point)
        return information(point, matrix)

    monkeypatch.setattr(Evaluation, "information", counted)
    found = fit(kind(raw), slice(None))
    assert found.converged
    assert_array_equal(found.infinite, np.arange(62) >= 2)
    assert_allclose(found.params[:2], expected, atol=1e-7)
    assert len(steps) <= 13  # plain Newton steps take over 20
