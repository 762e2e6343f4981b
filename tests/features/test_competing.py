"""Tied causes, and the results of the competing event."""

import numpy as np
import pandas as pd
import pytest
import twin_cases
from numpy.testing import assert_allclose

import selcox
from selcox.cox.incidence import Steps, risks_and_slopes, survival_and_slopes

FORMULA, OTHER = "Surv(time, cause == 1) ~ a + .", {"competing": "cause == 2"}


def yearly(n, seed=0):
    """Nobody is censored before year 5, so an incidence is a plain proportion."""
    rng = np.random.default_rng(seed)
    a = rng.integers(2, size=n)
    first, second = rng.geometric(np.where(a, 0.15, 0.4)), rng.geometric(0.2, n)
    time = np.minimum(np.minimum(first, second), 5)
    cause = np.where(time == first, 1, 2 * (time == second))
    return pd.DataFrame({"time": time, "cause": cause, "a": a})


@pytest.mark.parametrize("estimator", ["standardized", "aipw"])
@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.filterwarnings("ignore:.*The times are coarse")
def test_with_heavy_ties_the_incidence_is_the_proportion(ties, estimator):
    data = yearly(20_000)
    result = selcox.triple_cox(FORMULA, data, method="full", ties=ties, **OTHER)
    for cause, own in (1, result), (2, result.competing):
        risks = own.absolute_effects(3, estimator=estimator).risks
        seen = ((data.cause == cause) & (data.time <= 3)).groupby(data.a).mean()
        assert_allclose(risks.estimate, seen, atol=0.008)


def test_the_slopes_with_ties_are_the_derivatives():
    rng, grid, times = (
        np.random.default_rng(0),
        np.arange(-1.0, 5),
        np.array([2.5, 4.0]),
    )
    sizes = rng.uniform(0.05, 0.2, (2, 6)) * (grid >= 0)
    parts, predictors = rng.choice([1.0, 2, 40], (2, 6)), rng.normal(0, 0.4, (3, 2))
    shares = np.full(3, 1 / 3)

    def both(predictors, sizes):
        steps = Steps(grid, sizes, parts)
        return (
            risks_and_slopes(predictors, shares, steps, times),
            survival_and_slopes(predictors, steps, shares[:, None]),
        )

    for kind, (values, by_predictor, by_step) in enumerate(both(predictors, sizes)):
        for k in range(2):
            moved = both(predictors + 1e-7 * np.eye(2)[k], sizes)[kind][0]
            assert_allclose((moved - values) / 1e-7, by_predictor[k], atol=1e-5)
            nudge = 1e-7 * np.outer(np.eye(2)[k], grid == 1)
            moved = both(predictors, sizes + nudge)[kind][0]
            assert_allclose(shares @ (moved - values) / 1e-7, by_step[k, 2], atol=1e-5)


@pytest.fixture(scope="module")
def data():
    rng, n = np.random.default_rng(0), 700
    data = pd.DataFrame(rng.normal(size=(n, 4)), columns=["x", "u", "v", "w"])
    data["a"] = 1 * (rng.logistic(size=n) < data.x)
    scales = 6 * np.exp(-data[["x", "u"]].to_numpy().T)
    ends = np.array([rng.uniform(1, 9, n), *rng.exponential(scales)])
    return data.assign(time=ends.min(axis=0), cause=ends.argmin(axis=0))


def test_the_competing_result_is_that_of_naming_the_other_event(data):
    """Guarded selection treats both causes alike, given the same folds."""
    options = {"method": "guarded", "folds": np.arange(len(data)) % 5}
    derived = selcox.triple_cox(FORMULA, data, **OTHER, **options).competing
    direct = selcox.triple_cox(
        FORMULA.replace("1", "2"), data, competing="cause == 1", **options
    )
    assert list(derived.steps) == list(direct.steps)
    assert derived.steps["outcome"].selected == ("u",)
    assert derived.steps["outcome"].target == "event"
    for each in derived, twin_cases.saved_and_loaded(derived):
        pd.testing.assert_frame_equal(each.selection, direct.selection)
        assert_allclose(each.tidy(), direct.tidy())
        assert "in which this outcome was the competing event" in each.methods_text()
    pd.testing.assert_frame_equal(derived.balance(), direct.balance())


def test_stability_repeats_the_selection_and_fits_the_competing_event(data):
    result = selcox.triple_cox(FORMULA, data, folds=5, **OTHER)
    found = result.competing.stability(2)
    assert_allclose(found.estimates.loc[0].log_hr, result.competing.tidy().log_hr)
    assert found.selection.loc["u", "outcome"] == 1
    back = result.competing.competing
    assert back.selection.equals(result.selection)
    assert back.methods_text().count("analysis in which") == 0


def test_too_few_competing_events_warn(data):
    few = data.assign(cause=data.cause.mask((data.cause == 2) & (data.index > 80), 0))
    result = selcox.triple_cox(FORMULA, few, method="triple", **OTHER)
    with pytest.warns(selcox.ValidityWarning, match="of these events for 4 candidates"):
        result.competing  # noqa: B018
    assert selcox.triple_cox(
        FORMULA, few, method="guarded", **OTHER
    ).competing.converged


def test_pooled_results_have_the_competing_event(data):
    sets = data, data.assign(w=data.w[::-1].to_numpy())
    each = [selcox.triple_cox(FORMULA, d, method="full", **OTHER) for d in sets]
    mean = np.mean([result.competing.params["a"] for result in each])
    assert_allclose(selcox.pool(each).competing.tidy().log_hr, mean)
