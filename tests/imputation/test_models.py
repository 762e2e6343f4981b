"""The imputed values keep what the analysis needs. The values before the loss tell."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax

import selcox
from selcox.imputation.draws import Levels, match, random_intercepts

FORMULA = "Surv(time, status) ~ a + ."


def cohort(rng, confounder, risk=0.0, **columns):
    n = len(confounder)
    a = 1 * (rng.logistic(size=n) < 1.2 * confounder)
    time = rng.exponential(np.exp(-0.7 * confounder - np.multiply(risk, a)))
    leaving = rng.exponential(2, n)
    outcome = {"time": np.minimum(time, leaving), "status": 1 * (time < leaving)}
    return pd.DataFrame({"a": a, **columns, **outcome})


def lose(rng, data, *names):
    lost = rng.random(len(data)) < 0.4
    return data.assign(**{name: data[name].mask(lost) for name in names})


def shift(formula, whole, sets, row=0):
    """Return how far the pooled estimate lies from the whole data's, in its errors."""
    fits = [selcox.triple_cox(formula, x, method="full") for x in (whole, *sets)]
    pooled = selcox.pool(fits[1:]).tidy().iloc[row]
    return abs(pooled["log_hr"] - fits[0].params.iloc[row]) / fits[0].bse.iloc[row]


def test_an_unordered_factor_keeps_confounding_out():
    rng = np.random.default_rng(0)
    level = rng.integers(0, 4, 3000)
    columns = {"site": np.array(list("ABCD"), object)[level]}
    columns["age"] = level + rng.normal(size=3000)
    whole = cohort(rng, np.array([1.0, -1, -1, 1])[level], **columns)
    assert (
        shift(FORMULA, whole, selcox.impute(FORMULA, lose(rng, whole, "site"), 4)) < 2
    )


@pytest.mark.parametrize("kind", ["unit", "dummies", "weight"])
def test_related_columns_that_are_missing_together_do_not_stall(kind):
    rng = np.random.default_rng(0)
    x, height = rng.normal(size=1500), rng.normal(1.7, 0.09, 1500)
    columns = {
        "unit": {"x": x, "y": x / 10},
        "dummies": {"x": 1.0 * (x > 0.4), "y": 1.0 * (x <= 0.4)},
        "weight": {"x": 27 + 4 * x, "y": (27 + 4 * x) * height**2},
    }[kind]
    whole = cohort(rng, x, height=height, **columns)
    data = lose(rng, whole, "x", "y")
    lost = data["x"].isna()
    found, true = selcox.impute(FORMULA, data, 2)[0][lost], whole[lost]
    for other in "a", "y":
        assert found["x"].corr(found[other]) == pytest.approx(
            true["x"].corr(true[other]), abs=0.12
        )


def test_tied_donors_have_equal_chances():
    rng = np.random.default_rng(0)
    predictions = np.repeat([0.0, 1.0, 5.0], 200)[:, None]
    drawn = match(predictions, np.full((20_000, 1), 0.9), np.ones(600), rng)
    counts = np.bincount(drawn, minlength=600)
    assert counts[200:400].sum() == 20_000
    assert counts[200:400].std() == pytest.approx(10, rel=0.2)  # Poisson's


def test_the_draws_carry_the_uncertainty_of_the_donors_mean():
    """Among k donors and many gaps, the imputed mean varies by about 1 / k."""
    rng = np.random.default_rng(0)
    x = np.append(rng.normal(size=400), np.full(3600, np.nan))
    data = pd.DataFrame({"x": x, "time": 1.0, "status": np.arange(4000) % 2})
    sets = selcox.impute("Surv(time, status) ~ .", data, 100)
    variance = np.var([one["x"][400:].mean() for one in sets], ddof=1)
    assert variance == pytest.approx(np.nanvar(x) * (1 / 400 + 1 / 3600), rel=0.4)


def test_random_intercepts_follow_the_normal_model():
    rng = np.random.default_rng(0)
    groups, true = np.arange(8000) // 4, rng.normal(size=2000)
    residuals = (true[groups] + rng.normal(size=8000))[:, None]
    drawn = random_intercepts(residuals, np.arange(8000), groups, rng)[::4, 0]
    # A draw from the posterior has the prior's variance, and covaries by 4 / 5.
    assert np.cov(drawn, true)[0] == pytest.approx([1, 0.8], abs=0.1)


@pytest.mark.parametrize("role", ["cluster", "strata"])
def test_members_of_a_group_stay_alike(role):
    rng = np.random.default_rng(0)
    site = np.arange(1200) // 20
    level = rng.normal(size=60)[site]
    whole = cohort(rng, level, x=level + rng.normal(0, 0.5, 1200), site=site)
    data = lose(rng, whole, "x")
    found = selcox.impute(f"{FORMULA} + {role}(site)", data, 2)[0]["x"]
    lost = data["x"].isna()
    assert np.std(found[lost] - level[lost]) < 0.65


@pytest.mark.parametrize("lost", ["a", "m"])
def test_an_interaction_survives(lost):
    rng = np.random.default_rng(0)
    x, m = rng.normal(size=3000), rng.integers(2, size=3000)
    whole = cohort(rng, x, risk=1.2 * m - 0.6, x=x, m=m)
    data, formula = lose(rng, whole, lost), "Surv(time, status) ~ a * m + x"
    assert shift(formula, whole, selcox.impute(formula, data, 4), row=1) < 3
    by = selcox.impute("Surv(time, status) ~ a + x", data, 4, by="m")
    assert shift(formula, whole, by, row=1) < 3


def test_the_competing_event_and_the_weights_predict():
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(2, 2000))
    whole = cohort(rng, np.zeros(2000), x=x, y=y, w=np.exp(y + rng.normal(size=2000)))
    whole["other"] = (whole["status"] == 0) & (rng.logistic(size=2000) < 3 * x)
    data = lose(rng, lose(rng, whole, "x"), "y")
    found = selcox.impute(FORMULA, data, 2, competing="other", weights="w")[0]
    for name, other in ("x", 1.0 * whole["other"]), ("y", np.log(whole["w"])):
        lost = data[name].isna()
        expected = whole[name][lost].corr(other)
        assert found[name][lost].corr(other) == pytest.approx(expected, abs=0.1)


def test_the_entry_time_predicts():
    rng = np.random.default_rng(0)
    x = rng.normal(size=1500)
    whole = cohort(rng, np.zeros(1500), x=x, start=5 + x + rng.normal(0, 0.5, 1500))
    data = lose(rng, whole.assign(time=whole["time"] + whole["start"]), "x")
    found = selcox.impute("Surv(start, time, status) ~ a + x", data, 2)[0]
    assert found["x"][data["x"].isna()].corr(whole["start"]) > 0.8


@pytest.mark.parametrize("dtype", [float, pd.SparseDtype(float, 0.0)])
def test_wide_data_keep_the_exposure_the_outcome_and_the_one_related_code(dtype):
    rng = np.random.default_rng(0)
    codes = pd.DataFrame(1.0 * (rng.random((500, 700)) < 0.1)).add_prefix("c")
    x = rng.normal(size=500) + 2 * codes["c7"].to_numpy()
    whole = cohort(rng, x, x=x).join(codes.astype(dtype))
    data = lose(rng, whole, "x")
    lost, sets = data["x"].isna(), selcox.impute(FORMULA, data, 4)
    for other in whole["a"], np.log(whole["time"]), codes["c7"]:
        found = np.mean([one["x"][lost].corr(other) for one in sets])
        assert found == pytest.approx(whole["x"].corr(other), abs=0.15)


def test_a_factor_of_many_levels_is_filled():
    rng = np.random.default_rng(0)
    level = rng.integers(120, size=1200)
    whole = cohort(rng, rng.normal(size=1200), x=level + rng.normal(size=1200))
    data = lose(rng, whole.assign(ward=[f"w{i}" for i in level]), "ward")
    found = selcox.impute("Surv(time, status) ~ a + x + ward", data, 2)[0]["ward"]
    lost = data["ward"].isna()
    assert np.corrcoef(found[lost].str[1:].astype(int), level[lost])[0, 1] > 0.8


def test_a_confounder_of_matched_pairs_keeps_its_spread_within_them():
    rng, pair = np.random.default_rng(0), np.arange(12_000) // 2
    z = rng.normal(size=12_000) + 1.5 * rng.normal(size=6000)[pair]
    luck = (0.8 * z + rng.gumbel(size=12_000)).reshape(-1, 2)
    case = (luck == luck.max(axis=1, keepdims=True)).ravel()
    whole = cohort(rng, z, z=z, pair=pair).assign(time=1.0, status=1 * case)
    formula = FORMULA + " + strata(pair)"
    sets = selcox.impute(formula, lose(rng, whole, "z"), 4)
    within = [x.groupby("pair")["z"].var().mean() for x in (whole, *sets)]
    assert np.mean(within[1:]) == pytest.approx(within[0], rel=0.1)
    assert shift(formula, whole, sets) < 2


@pytest.mark.parametrize("count", [1, 2, 4])
def test_a_factors_model_finds_the_chances_of_the_weighted_donors(count):
    rng, n = np.random.default_rng(0), 20_000
    predictors = np.column_stack([np.ones(n), rng.normal(size=(n, 2))])
    scores = predictors @ rng.normal(size=(3, count))
    levels = np.argmax(scores + rng.gumbel(size=scores.shape), axis=1)
    # Weighting a level adds the logarithm of the weight to its score.
    weights = 1.0 + np.arange(count)
    found = Levels(levels).chances(predictors, predictors[:200], weights[levels])
    assert np.abs(found - softmax(scores[:200] + np.log(weights), axis=1)).max() < 0.03
