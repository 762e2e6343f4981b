"""The solver against scikit-learn, stock PHReg and the optimality conditions."""

import math
from dataclasses import replace

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit, logsumexp
from sklearn.linear_model import ElasticNet, LogisticRegression
from statsmodels.duration.hazard_regression import PHReg

from selcox.cox.risksets import build_risk_sets
from selcox.lasso import gram, simd, wide
from selcox.lasso.crossval import settle, trace_path
from selcox.lasso.losses import CoxLoss, LinearLoss, LogisticLoss
from selcox.lasso.newton import solve_alone
from selcox.lasso.penalty import Groups

TIGHT = 1e-6


def sample(n=120, p=8, seed=0):
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(n, p)) + 0.5 * rng.normal(size=(n, 1))
    signal = matrix[:, 0] - 0.6 * matrix[:, 3] + 0.3 * matrix[:, 5]
    return rng, np.asfortranarray(matrix), signal


def singles(p, l1_share=1.0):
    return Groups(np.arange(p + 1), np.ones(p), l1_share)


def on_path(trace, position):
    return trace.warm_start(trace.grid[position])


@pytest.fixture(params=["gram", "wide", "shared"])
def linear_solver(request, monkeypatch):
    """Rule out the solvers that come before the one named."""
    if request.param != "gram":
        monkeypatch.setattr(gram, "MAX_GRAM_CELLS", 0)
    if request.param == "shared":
        monkeypatch.setattr(wide, "_MAX_ROWS", 0)


@pytest.mark.usefixtures("linear_solver")
@pytest.mark.parametrize("l1_share", [1.0, 0.4])
@pytest.mark.parametrize("p", [8, 200])
def test_linear_path_equals_scikit_learn(p, l1_share):
    rng, matrix, signal = sample(p=p)
    response, weights = signal + rng.normal(size=120), rng.uniform(0.5, 2, 120)
    loss = LinearLoss(response, weights)
    trace = trace_path(loss, matrix, singles(p, l1_share), tolerance=TIGHT)
    for position in (1, 20, 60):
        theirs = ElasticNet(
            trace.grid[position],
            l1_ratio=l1_share,
            fit_intercept=False,
            tol=1e-12,
            max_iter=10**5,
        ).fit(matrix, response, weights)
        assert_allclose(on_path(trace, position), theirs.coef_, atol=1e-6)


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore:Inconsistent values")
@pytest.mark.parametrize("l1_share", [1.0, 0.4])
def test_logistic_path_equals_scikit_learn(l1_share):
    rng, matrix, signal = sample()
    response = (rng.random(120) < expit(signal - 0.5)).astype(float)
    with_ones = np.asfortranarray(np.column_stack([matrix, np.ones(120)]))
    groups = Groups(np.arange(10), np.append(np.ones(8), 0.0), l1_share)
    loss = LogisticLoss(response, np.ones(120))
    trace = trace_path(loss, with_ones, groups, tolerance=TIGHT)
    named = "deprecated" not in LogisticRegression().get_params().get(
        "penalty", "deprecated"
    )
    for position in (5, 20, 40):
        theirs = LogisticRegression(
            **({"penalty": "elasticnet"} if named else {}),
            C=1 / (120 * trace.grid[position]),
            l1_ratio=l1_share,
            solver="saga",
            tol=1e-11,
            max_iter=10**5,
            random_state=0,
        ).fit(matrix, response)
        expected = np.append(theirs.coef_, theirs.intercept_)
        assert_allclose(on_path(trace, position), expected, atol=1e-6)


@pytest.mark.parametrize("l1_share", [1.0, 0.5])
def test_cox_path_equals_stock_phreg(l1_share):
    rng, matrix, signal = sample(n=60, p=6)
    time = np.ceil(4 * rng.exponential(np.exp(-signal)))
    event = rng.random(60) < 0.7
    loss = CoxLoss(build_risk_sets(time, event, None, None), np.ones(60))
    trace = trace_path(loss, matrix, singles(6, l1_share), tolerance=TIGHT)
    for position in (4, 18):
        theirs = PHReg(time, matrix, event, ties="breslow").fit_regularized(
            alpha=trace.grid[position], L1_wt=l1_share, cnvrg_tol=1e-9, check_step=False
        )
        assert np.count_nonzero(theirs.params)
        assert_allclose(on_path(trace, position), theirs.params, atol=1e-6)


def cox_gradient(matrix, start, stop, event, weights, predictor):
    gradient = np.zeros(matrix.shape[1])
    for row in np.flatnonzero(event):
        at_risk = (start < stop[row]) & (stop[row] <= stop)
        logs = predictor[at_risk] + np.log(weights[at_risk])
        mean = np.exp(logs - logsumexp(logs)) @ matrix[at_risk]
        gradient -= weights[row] * (matrix[row] - mean)
    return gradient / weights.sum()


def loss_and_gradient(family, rng, matrix, signal, spread=0.0):
    n = len(signal)
    weights = rng.uniform(0.5, 2, n)
    if family == "cox":
        offset = rng.uniform(-spread, spread, n)
        stop = (
            np.argsort(np.argsort(rng.exponential(np.exp(-signal - offset)))) // 2 + 1.0
        )
        start = np.floor(stop * rng.random(n) * (rng.random(n) < 0.5))
        event = rng.random(n) < 0.8
        loss = CoxLoss(build_risk_sets(stop, event, start, None), weights, offset)
        return loss, lambda coefs: cox_gradient(
            matrix, start, stop, event, weights, matrix @ coefs + offset
        )
    if family == "linear":
        response = signal + rng.normal(size=n)
        loss, mean = LinearLoss(response, weights), np.positive
    else:
        response = (rng.random(n) < expit(signal)).astype(float)
        loss, mean = LogisticLoss(response, weights), expit
    shares = weights / weights.sum()
    return loss, lambda coefs: shares * (mean(matrix @ coefs) - response) @ matrix


def assert_optimal(groups, penalty, coefs, gradient):
    for group, weight in enumerate(groups.weights):
        block = slice(*groups.bounds[group : group + 2])
        l1, l2 = penalty * weight * np.array([groups.l1_share, 1 - groups.l1_share])
        if norm := np.linalg.norm(coefs[block]):
            pull = (l1 / norm + l2) * coefs[block]
            assert_allclose(gradient[block] + pull, 0, atol=1e-6)
        else:
            assert np.linalg.norm(gradient[block]) <= l1 + 1e-6


@pytest.mark.parametrize("l1_share", [1.0, 0.3])
@pytest.mark.parametrize(
    ("family", "spread"), [("cox", 0), ("cox", 50), ("linear", 0), ("logistic", 0)]
)
def test_group_fits_are_optimal(family, spread, l1_share):
    rng, matrix, signal = sample(n=150, p=60, seed=1)
    sizes = np.array([3, 1, 4, 2] * 6)
    weights = np.sqrt(sizes) * (np.arange(24) != 3)
    groups = Groups(np.append(0, sizes.cumsum()), weights, l1_share)
    loss, gradient = loss_and_gradient(family, rng, matrix, signal, spread)
    trace = trace_path(loss, matrix, groups, tolerance=TIGHT, down_to=0.01)
    assert trace.converged
    assert np.flatnonzero(on_path(trace, 0)).tolist() == [8, 9]
    assert np.count_nonzero(on_path(trace, 1)) > 2
    for position in (0, 1, 8, 16):
        penalty, coefs = trace.grid[position], on_path(trace, position)
        assert_optimal(groups, penalty, coefs, gradient(coefs))
        cold = solve_alone(loss, matrix, groups, penalty, np.zeros(60))
        assert_optimal(groups, penalty, cold.coefs, gradient(cold.coefs))


def test_duplicate_columns_share_one_columns_coefficient():
    rng, matrix, signal = sample()
    loss, _ = loss_and_gradient("cox", rng, matrix, signal)
    doubled = np.asfortranarray(np.column_stack([matrix, matrix[:, 0]]))
    once = trace_path(loss, matrix, singles(8), tolerance=TIGHT)
    twice = trace_path(loss, doubled, singles(9), tolerance=TIGHT)
    coefs = on_path(twice, 50)
    coefs[0] += coefs[8]
    assert twice.converged
    assert_allclose(coefs[:8], on_path(once, 50), atol=1e-6)


def test_repeats_average_the_curves():
    rng, matrix, signal = sample()
    response = signal + rng.normal(size=120)
    folds = np.array([rng.permutation(120) % count for count in (4, 6)])
    both, *each = [
        trace_path(
            LinearLoss(response, np.ones(120), labels),
            matrix,
            singles(8),
            early_stop=False,
            tolerance=TIGHT,
        )
        for labels in (folds, folds[:1], folds[1:])
    ]
    assert_allclose(both.cv_mean, (each[0].cv_mean + each[1].cv_mean) / 2, atol=1e-6)
    assert_allclose(both.cv_se, (each[0].cv_se + each[1].cv_se) / 2, atol=1e-6)


def held_out_errors(matrix, response, weights, folds, penalty):
    """Return the mean held-out squared error of scikit-learn's lassos."""
    total = 0.0
    for fold in range(folds.max() + 1):
        train = folds != fold
        model = ElasticNet(
            penalty, l1_ratio=1, fit_intercept=False, tol=1e-11, max_iter=10**6
        ).fit(matrix[train], response[train], weights[train])
        errors = response[~train] - model.predict(matrix[~train])
        total += weights[~train] @ errors**2
    return total / weights.sum()


@pytest.mark.usefixtures("linear_solver")
@pytest.mark.parametrize("count", [5, 30])  # with 30, the fits fill two sets of lanes
def test_wide_curve_equals_scikit_learns(count):
    rng, matrix, signal = sample(n=90, p=150)
    response, weights = signal + rng.normal(size=90), rng.uniform(0.5, 2, 90)
    folds = np.arange(90) % count
    loss = LinearLoss(response, weights, folds[None])
    trace = trace_path(loss, matrix, singles(150), early_stop=False, tolerance=TIGHT)
    assert trace.converged
    for position in (3, 40, 80):
        penalty = trace.grid[position]
        expected = held_out_errors(matrix, response, weights, folds, penalty)
        assert trace.cv_mean[position] == pytest.approx(expected, abs=1e-5)


def test_a_saturated_wide_path_is_optimal(monkeypatch):
    monkeypatch.setattr(gram, "MAX_GRAM_CELLS", 0)
    rng, matrix, signal = sample(n=30, p=400)
    matrix[:, 7] = matrix[:, 0]
    sizes = np.array([3] + [1] * 397)
    groups = Groups(np.append(0, sizes.cumsum()), np.append(0.0, np.ones(397)))
    loss, gradient = loss_and_gradient("linear", rng, matrix, signal)
    trace = trace_path(loss, matrix, groups)
    assert trace.converged
    assert np.count_nonzero(on_path(trace, 99)) > 25
    for position in (1, 50, 99):
        coefs = on_path(trace, position)
        assert_optimal(groups, trace.grid[position], coefs, gradient(coefs))


def test_a_close_call_is_settled_by_the_exact_curve():
    rng, matrix, signal = sample()
    response, weights = signal + rng.normal(size=120), np.ones(120)
    folds = np.arange(120) % 6
    loss = LinearLoss(response, weights, folds[None])
    trace = trace_path(loss, matrix, singles(8))
    exact = np.array(
        [
            held_out_errors(matrix, response, weights, folds, penalty)
            for penalty in trace.grid[: len(trace.cv_mean)]
        ]
    )
    error = np.full(len(exact), 0.02)
    noisy = exact + error * np.cos(np.arange(len(exact)) - exact.argmin())
    rough = replace(trace, cv_mean=noisy, cv_error=error)
    for rule in ("min", "1se"):
        expected = replace(trace, cv_mean=exact).choose(rule)
        assert settle(rough, rule, loss, matrix, singles(8)).choose(rule) == expected
    assert rough.choose("min") != exact.argmin()


def test_risks_beyond_single_precision_are_solved_in_double():
    rng, matrix, signal = sample(n=150)
    loss, gradient = loss_and_gradient("cox", rng, matrix, signal, spread=50)
    trace = trace_path(loss, matrix, singles(8), down_to=0.01)
    coefs, penalty = on_path(trace, 16), trace.grid[16]
    assert coefs.any()
    pull = gradient(coefs)[coefs != 0]
    assert_allclose(pull, -penalty * np.sign(coefs[coefs != 0]), atol=1e-4)


@pytest.mark.parametrize(
    ("dtype", "limit", "error"), [(np.float64, 300, 1e-13), (np.float32, 40, 2e-7)]
)
def test_exp_and_log_of_lanes_equal_numpys(dtype, limit, error):
    @numba.njit
    def apply(values, powers, logs):
        for row in range(len(values)):
            simd.store(powers, row, 0, math.exp(simd.load(values, row, 0)))
            simd.store(logs, row, 0, simd.log(simd.load(powers, row, 0)))

    values = np.random.default_rng(0).uniform(-limit, limit, (400, simd.LANES))
    values[:40] /= 1000
    values = values.astype(dtype)
    powers, logs = np.empty_like(values), np.empty(values.shape)
    apply(values, powers, logs)
    assert_allclose(powers, np.exp(values.astype(float)), rtol=error)
    assert_allclose(logs, np.log(powers.astype(float)), rtol=1e-14, atol=error / 2)
