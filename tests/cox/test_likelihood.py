import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from selcox.cox.risksets import build_risk_sets
from selcox.cox.ties import build_likelihood


def risk_sets(data):
    columns = (data[name].to_numpy() for name in ["stop", "status", "start", "s"])
    stop, status, start, strata = columns
    return build_risk_sets(stop, status == 1, start, strata)


@pytest.mark.parametrize("n", [3, 10, 50, 400])
def test_risk_sums_equal_a_dense_matrix(cohort, n):
    data = cohort(n, seed=n)
    risk = risk_sets(data)
    times = risk.times[:, None]
    dense = (
        (data["s"].to_numpy() == risk.stratum[:, None])
        & (data["start"].to_numpy() < times)
        & (times <= data["stop"].to_numpy())
    )
    values = data[["b", "c"]].to_numpy()
    assert_allclose(risk.sum_at_risk(values), dense @ values, atol=1e-12)
    per_time = np.sin(risk.times)
    assert_allclose(risk.sum_while_at_risk(per_time), per_time @ dense, atol=1e-12)
    first, last = risk.spans()
    assert_array_equal(first, np.where(dense, times, np.inf).min(axis=0))
    assert_array_equal(last, np.where(dense, times, -np.inf).max(axis=0))


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("spread", [1, 50])
def test_derivatives_equal_loops_however_far_risks_spread(
    cohort, by_loops, ties, spread
):
    data = cohort(300)
    # Late entrants carry the largest risks: subtracting them would leave no digit.
    order = data["start"].rank(pct=True).to_numpy()
    predictor = spread * np.clip(2 * order - 1 + data["o"].to_numpy(), -1, 1)
    matrix, weights = data[["a", "b", "c"]].to_numpy(), data["w"].to_numpy()
    point = build_likelihood(risk_sets(data), weights, ties).at(predictor)
    expected = by_loops(data, matrix, predictor, ties)
    assert_allclose(point.loglike, expected.loglike, rtol=1e-12)
    assert_allclose(point.score(matrix), expected.scores.sum(axis=0), rtol=1e-9)
    assert_allclose(point.information(matrix), expected.shares.sum(axis=0), rtol=1e-9)
    scores = weights[:, None] * point.score_residuals(matrix)
    assert_allclose(scores, expected.scores, atol=1e-9)


def test_a_large_matrix_gives_what_its_columns_give(cohort):
    data = cohort(30_000)
    matrix = np.random.default_rng(0).normal(size=(len(data), 41))
    point = build_likelihood(risk_sets(data), None, "efron").at(data["b"].to_numpy())
    for method in point.means, point.score_residuals:
        assert_allclose(method(matrix)[:, [0, 40]], method(matrix[:, [0, 40]]))
