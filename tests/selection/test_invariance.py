"""What must not change the answer."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import selcox

FORMULA = "Surv(time, status) ~ dose + ."
FULL_DESIGN = "Surv(entry, time, status) ~ dose + . + strata(site) + cluster(family)"
METHODS = ["triple", "poor_man", "guarded", "decorrelated"]


@pytest.fixture(params=["plain", "binary", "full design"])
def case(request, trial):
    """Data, and a function that analyses them."""
    rng, formula, options = np.random.default_rng(1), FORMULA, {}
    if request.param == "binary":
        trial["dose"] = (trial["dose"] > 0.5).astype(int)
    if request.param == "full design":
        formula, options = FULL_DESIGN, {"weights": "w"}
        trial["entry"] = (
            (trial["time"] * rng.uniform(0, 0.5, 400) - 0.005).round(2).abs()
        )
        trial["site"] = rng.integers(3, size=400)
        trial["family"] = rng.integers(200, size=400)
        trial["w"] = rng.uniform(0.5, 2, 400)
    return trial, lambda data, **more: selcox.compare(
        formula, data, METHODS, **options, **more
    )


def variables(result):
    """Describe the terms without their names, which hold the units of any limit."""
    return sorted(sorted(term.variables) for term in result._fit.design.terms)


def assert_same(first, second, scale=1.0):
    for method, one in first.items():
        other = second[method]
        assert variables(one) == variables(other)
        for name, step in one.steps.items():
            assert other.steps[name].penalty == pytest.approx(step.penalty, rel=1e-6)
            assert_allclose(other.steps[name].cv.head(8), step.cv.head(8), atol=1e-3)
        columns = ["log_hr", "se"]
        assert_allclose(other.tidy()[columns] * scale, one.tidy()[columns], rtol=1e-5)


def test_row_order(case):
    data, analyse = case
    assert_same(analyse(data), analyse(data.sample(frac=1, random_state=0)))


def test_column_order(case):
    data, analyse = case
    assert_same(analyse(data), analyse(data.iloc[:, ::-1]))


def test_units(case):
    data, analyse = case
    changed = data.assign(
        dose=data["dose"] * 1e3,
        for_event=data["for_event"] * -1e-6,
        for_exposure=data["for_exposure"] * 1e7 + 1e9,
        noise=data["noise"] + 2000,
    )
    if "w" in data:
        changed["w"] *= 250
    assert_same(analyse(data), analyse(changed), scale=1e3)


def test_monotone_change_of_time(case):
    data, analyse = case
    times = data.filter(["entry", "time"])
    assert_same(analyse(data), analyse(data.assign(**(np.sqrt(times) + times**3))))


def test_threads_change_no_digit(case):
    data, analyse = case
    one, several = analyse(data, n_jobs=1), analyse(data, n_jobs=3)
    assert_array_equal(one.tidy(), several.tidy())
    for name, step in one["triple"].steps.items():
        assert_array_equal(step.cv, several["triple"].steps[name].cv)


def relevelled(data):
    return data.assign(stage=pd.Categorical(data["stage"], ["III", "I", "II"]))


def test_reference_level_of_a_covariate(case):
    data, analyse = case
    assert_same(analyse(data), analyse(relevelled(data)))


def test_reference_level_in_an_interaction(trial):
    formula = FORMULA + " + stage:for_event"
    trial["time"] /= np.exp(2 * trial["for_event"] * (trial["stage"] == "II"))
    first, second = (
        selcox.compare(formula, data, METHODS[:3], folds=np.arange(400) % 10)
        for data in (trial, relevelled(trial))
    )
    assert any(":" in term for term in first["triple"].selected)
    assert_same(first, second)


@pytest.mark.parametrize("method", METHODS[:3])
def test_reference_level_of_the_exposure(trial, method):
    trial["level"] = pd.qcut(trial.pop("dose"), 3, ["low", "mid", "high"]).astype(str)
    first, second = (
        selcox.triple_cox(
            f"Surv(time, status) ~ relevel(factor(level), ref='{reference}') + .",
            trial,
            method=method,
            folds=np.arange(400) % 10,
        )
        for reference in ("low", "mid")
    )
    assert first.selected == second.selected
    assert "for_exposure" in first.selected
    assert_allclose(first.joint_test(), second.joint_test(), rtol=1e-6)


def split_follow_up(data):
    data = data.assign(id=range(len(data)), entry=0.0)
    cut = data["time"] * 0.37
    return pd.concat([data.assign(time=cut, status=0), data.assign(entry=cut)])


@pytest.mark.parametrize("cov_type", ["HC0", "HC3", "nonrobust"])
def test_splitting_follow_up(trial, cov_type):
    options = {"method": "full", "cov_type": cov_type}
    whole = selcox.triple_cox(FORMULA, trial, **options)
    formula = "Surv(entry, time, status) ~ dose + . + cluster(id)"
    split = selcox.triple_cox(formula, split_follow_up(trial), **options)
    assert_allclose(split.params, whole.params, rtol=1e-7)
    assert_allclose(split.cov_params(), whole.cov_params(), rtol=1e-6, atol=1e-12)


def test_a_continued_row_is_not_a_censoring(trial):
    formula = "Surv(entry, time, status) ~ dose + . + cluster(id)"
    result = selcox.triple_cox(formula, split_follow_up(trial.assign(status=1)))
    assert result.steps["censoring"].rule == "skipped"
    assert "no row is censored" in result.summary().as_text()
