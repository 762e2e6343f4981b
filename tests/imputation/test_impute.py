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


def test_the_effect_on_the_outcome_survives(whole, gaps):
    """Imputing without the outcome would shrink it by about the missing share."""
    formula, sets = "Surv(time, status) ~ `the x` + a", selcox.impute(FORMULA, gaps)
    expected = selcox.triple_cox(formula, whole, method="full").params.iloc[0]
    pooled = selcox.pool([selcox.triple_cox(formula, d, method="full") for d in sets])
    found = pooled.tidy().iloc[0]
    assert abs(found["log_hr"] - expected) < min(3 * found["se"], 0.2)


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


def test_fits_of_different_subjects_are_not_pooled(whole):
    fits = [selcox.triple_cox(FORMULA, whole[k::2], method="full") for k in (0, 1)]
    with pytest.raises(selcox.SelcoxError, match="not of the same subjects"):
        selcox.pool(fits)


def test_the_order_units_and_levels_of_the_data_do_not_matter(gaps, sets):
    other = gaps.sample(frac=1, random_state=0)[gaps.columns[::-1]]
    other["the x"] = 1000 * other["the x"] + 5
    other["stage"] = other["stage"].cat.reorder_categories(list("acb"))
    found = selcox.impute(FORMULA, other, 2, iterations=4, n_jobs=2)[1].loc[gaps.index]
    assert np.allclose((found["the x"] - 5) / 1000, sets[1]["the x"])
    for name in "stage", "smoker":
        assert found[name].tolist() == sets[1][name].tolist()


@pytest.mark.parametrize("container", ["polars", "arrow", "dict"])
def test_every_container_gets_the_same_values(container):
    data = small().drop(columns="site")
    expected = selcox.impute(FORMULA, data, 2)[0]
    if container == "dict":
        given = {name: column.to_numpy() for name, column in data.items()}
    elif container == "arrow":
        given = pytest.importorskip("pyarrow").Table.from_pandas(data)
    else:
        given = pytest.importorskip("polars").DataFrame(data.to_dict("list"))
    assert_frame_equal(selcox.impute(FORMULA, given, 2)[0], expected)


def small(n=300, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    data = pd.DataFrame({"x": x, "z": rng.normal(size=n), "site": np.arange(n) % 3})
    data["a"] = 1 * (rng.logistic(size=n) < x)
    data["time"], data["status"] = (
        rng.exponential(np.exp(-x)),
        1 * (rng.random(n) < 0.7),
    )
    return data.assign(x=data["x"].mask(rng.random(n) < 0.3))


def cut_in_two(data):
    whole = data.assign(id=np.arange(len(data)), start=0.0)
    first = whole.assign(time=whole["time"] / 2, status=0)
    return pd.concat([first, whole.assign(start=first["time"])], ignore_index=True)


SPLIT = "Surv(start, time, status) ~ a + x + z"


def test_a_subject_gets_one_value_however_follow_up_is_cut():
    data = small()
    expected = selcox.impute("Surv(time, status) ~ a + x + z", data, 2)[1]["x"]
    rows = cut_in_two(data)
    rows.loc[[*range(50), *range(350, 400)], "x"] = np.nan  # The other row tells.
    found = selcox.impute(SPLIT, rows, 2, id="id")[1]["x"]
    assert found.tolist() == 2 * expected.tolist()
    with pytest.raises(selcox.DataError, match="Add id="):
        selcox.impute(SPLIT, rows)


def test_a_changing_variable_is_carried_forward():
    rows = cut_in_two(small())
    rows.loc[300:, "x"] += 1
    rows.loc[300:349, "x"] = np.nan
    imputed = selcox.impute(SPLIT, rows, 2, id="id")[0]
    text = selcox.triple_cox(SPLIT, imputed, id="id", method="full").methods_text()
    assert "x was replaced by the subject's previous one" in text
    filled = imputed["x"].to_numpy()
    assert np.array_equal(filled[300:350], filled[:50])
    assert not np.isnan(filled).any()


@pytest.mark.parametrize(
    ("column", "values", "terms", "message"),
    [
        ("pair", np.arange(300) // 2, "+ strata(pair)", "too many levels"),
        ("w", 1.0, "+ cluster(w)", "belongs to the design"),
        ("none", np.nan, "+ none", "no values to draw from"),
        ("tick", 1.0, "+ tick", "has no value but 1"),
        ("dose", np.arange(300.0), "+ is.na(dose)", "the formula gives its gaps"),
    ],
)
def test_no_gap_is_left_or_guessed_in_silence(column, values, terms, message):
    data = small().assign(**{column: values})
    data[column] = data[column].mask(data.index % 7 == 0)
    with pytest.warns(selcox.DataWarning, match=f"'{column}'.*{message}"):
        selcox.impute(f"Surv(time, status) ~ a + x {terms}", data, 2, iterations=1)


def test_a_variable_that_only_cases_have_is_named():
    data = small()
    data["relapse"] = data["z"].mask(data["status"] == 0)
    with pytest.warns(selcox.DataWarning, match="'relapse' is missing in 0 of"):
        selcox.impute(FORMULA, data, 2, iterations=1)


def test_programs_of_the_last_release_still_run():
    data = small().assign(name=[f"n{i}" for i in range(300)], day=pd.Timestamp("2020"))
    for terms in ".", "x:z + a":
        sets = selcox.impute(f"Surv(time, status) ~ {terms}", data, 2, iterations=1)
        assert sets[0]["x"].notna().all()


def test_counts_are_refused_with_advice():
    with pytest.raises(selcox.SelcoxError, match="Give the gaps to triple_cox"):
        selcox.impute(FORMULA, small(), freq_weights="site")


def test_an_exposure_that_the_matching_fixed_is_not_imputed_in_silence():
    data = small().assign(pair=np.arange(300) // 2, a=np.arange(300) % 2)
    data["a"] = data["a"].mask(data.index % 5 == 0)
    with pytest.warns(selcox.DataWarning, match="matched to hold different values"):
        selcox.impute("Surv(time, status) ~ a + z + strata(pair)", data, 2)


def test_a_question_that_did_not_apply_is_named():
    data = small().assign(since=lambda d: d["z"].abs().mask(d["site"] == 0))
    with pytest.warns(
        selcox.DataWarning, match="'since' is missing for nearly everyone.*site"
    ):
        selcox.impute("Surv(time, status) ~ a + since + factor(site)", data, 2)


def test_an_analysis_of_another_exposure_is_refused():
    data = selcox.impute("Surv(time, status) ~ a + x", small(), 2)[0]
    with pytest.raises(selcox.DataError, match="imputed without 'z'"):
        selcox.triple_cox("Surv(time, status) ~ z + x", data, method="full")
    again = selcox.impute("Surv(time, status) ~ z + x", small(), 2)[0]
    assert (
        selcox.triple_cox("Surv(time, status) ~ z + x", again, method="full").nobs
        == 300
    )
    derived = data.assign(high=data["x"] > 0)
    selcox.triple_cox("Surv(time, status) ~ high + a", derived, method="full")
