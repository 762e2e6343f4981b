"""Imputation fills the gaps, keeps the columns' kinds, and uses the outcome."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import selcox

FORMULA = "Surv(time, status) ~ a + ."


@pytest.fixture(scope="module")
def whole():
    rng, n = np.random.default_rng(0), 1500
    data = pd.DataFrame({"the x": (x := rng.normal(size=n))}, index=np.arange(n)[::-1])
    data["stage"] = pd.cut(
        x + rng.normal(size=n), [-9, -0.5, 0.5, 9], labels=list("bca")
    )
    data["smoker"] = pd.array(rng.random(n) < 0.3, "boolean")
    data["a"] = 1 * (rng.logistic(size=n) < x)
    time, leaving = rng.exponential(np.exp(-x)), rng.exponential(2, n)
    return data.assign(time=np.minimum(time, leaving), status=1 * (time < leaving))


@pytest.fixture(scope="module")
def gaps(whole):
    rng = np.random.default_rng(1)
    shares = {"the x": 0.2 + 0.4 * whole["a"], "stage": 0.2, "smoker": 0.1}
    return whole.assign(
        **{k: whole[k].mask(rng.random(len(whole)) < v) for k, v in shares.items()}
    )


@pytest.fixture(scope="module")
def sets(gaps):
    return selcox.impute(FORMULA, gaps, m=5, iterations=4)


def test_only_the_gaps_change_and_they_take_observed_values(gaps, sets):
    for one in sets:
        assert not one.isna().any(axis=None)
        assert_frame_equal(one.mask(gaps.isna()), gaps)
        assert one["the x"].isin(gaps["the x"]).all()
    assert not sets[0].equals(sets[1])


def test_the_effect_on_the_outcome_survives(whole, sets):
    """Imputing without the outcome would shrink it by about the missing share."""
    formula = "Surv(time, status) ~ `the x` + a"
    expected = selcox.triple_cox(formula, whole, method="full").params.iloc[0]
    pooled = selcox.pool([selcox.triple_cox(formula, d, method="full") for d in sets])
    found = pooled.tidy().iloc[0]
    assert abs(found["log_hr"] - expected) < 3 * found["se"] < 0.2


def test_an_unordered_factor_keeps_its_relation_to_the_others(whole, gaps, sets):
    rows = gaps["stage"].isna()
    means = whole["the x"][rows].groupby(sets[0]["stage"][rows], observed=True).mean()
    assert means["b"] < means["c"] < means["a"]


def test_a_seed_gives_the_same_sets_and_numpys_state_stays(gaps):
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    first, again, other = (
        selcox.impute(FORMULA, gaps[:200], 2, iterations=1, seed=seed)[1]
        for seed in (3, 3, 4)
    )
    assert first.equals(again) and not first.equals(other)
    assert np.array_equal(before, np.random.get_state()[1])  # noqa: NPY002


def test_the_outcome_is_not_imputed(gaps):
    data = gaps.assign(time=gaps["time"].mask(gaps.index == 4))
    with pytest.raises(selcox.DataError, match="'time' has missing values"):
        selcox.impute(FORMULA, data)


def test_fits_of_different_rows_are_not_pooled_in_silence(whole):
    fits = [selcox.triple_cox(FORMULA, whole[k::2], method="full") for k in (0, 1)]
    with pytest.warns(selcox.DataWarning, match="rows"):
        selcox.pool(fits)
