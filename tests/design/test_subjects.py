"""Follow-up in several rows: id=, and everything that must count subjects."""

import gzip
import json
import re
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.duration.hazard_regression import PHReg

import selcox
from selcox import CoxPH, DataError

COXPH = Path(__file__).parents[1] / "coxph/reference/coxph.json.gz"
SURV = "Surv(start, stop, status) ~ "
FORMULA = SURV + "x + age + sex + stage"


@pytest.fixture
def people():
    """One row each. The young, the unexposed and stage I are followed much longer."""
    rng = np.random.default_rng(0)
    n = 301  # so that the quartiles are values of the data
    data = pd.DataFrame({"pid": 1000 + np.arange(n), "hospital": np.arange(n) % 43})
    data["age"] = rng.normal(60, 10, n).round(1)
    data["sex"] = rng.integers(0, 2, n)
    data["stage"] = rng.choice(["I", "II", "III"], n)
    late = data["stage"] != "I"
    data["x"] = rng.binomial(1, 0.3 + 0.3 * late)
    rate = 0.1 * np.exp(0.08 * (data["age"] - 60) + 0.5 * data["x"] + 0.7 * late)
    death, leaving = rng.exponential(1 / rate), rng.uniform(4, 12, n)
    data["start"], data["stop"] = 0.0, np.minimum(death, leaving)
    data["status"] = (death < leaving).astype(int)
    return data


def by_year(people):
    """Cut follow-up at each whole year, and shuffle the rows."""
    rows = people.loc[people.index.repeat(np.ceil(people["stop"]).astype(int))]
    year = rows.groupby("pid").cumcount().to_numpy()
    rows = rows.assign(
        start=year.astype(float),
        stop=np.minimum(rows["stop"], year + 1),
        status=rows["status"] * (rows["stop"] <= year + 1),
    )
    return rows.sample(frac=1, random_state=0).reset_index(drop=True)


@pytest.fixture
def rows(people):
    return by_year(people)


@pytest.fixture(params=["id", "id in clusters", "cluster"])
def who(request):
    """The ways to say who the subjects are."""
    return {
        "id": {"id": "pid"},
        "id in clusters": {"id": "pid", "cluster": "hospital"},
        "cluster": {"cluster": "pid"},
    }[request.param]


def full(formula, data, **options):
    return selcox.triple_cox(formula, data, method="full", cov_type="HC0", **options)


def assert_same_fit(res, other):
    assert_allclose(res.params, other.params, rtol=1e-9)
    assert_allclose(res.cov_params(), other.cov_params(), rtol=1e-8)


def test_the_dot_leaves_out_the_id(rows):
    res = full(SURV + "x + .", rows.drop(columns="hospital"), id="pid")
    assert res.selected == ["age", "sex", "stage"]
    res = full(SURV + "x + .", rows, id=["hospital", "pid"])
    assert res.selected == ["age", "sex", "stage"]


@pytest.mark.parametrize("name", ["heart", "cgd", "bladder"])
def test_the_id_is_the_cluster_as_in_r(name):
    r = json.loads(gzip.decompress(COXPH.read_bytes()))
    wanted = {"data": name, "ties": "efron", "entry": True, "cluster": True}
    wanted |= {"strata": False, "weights": False, "offset": False}
    (case,) = (case for case in r["cases"] if wanted.items() <= case.items())
    data = pd.DataFrame(r["data"][name])
    for res in (
        CoxPH.from_formula(case["formula"], data, id="id").fit(cov_type="HC0"),
        full(case["formula"], data, id="id"),
    ):
        assert_allclose(res.params, np.ravel(case["params"]), rtol=1e-6)
        assert_allclose(res.cov_params(), case["robust"], rtol=1e-6)


def test_spellings_of_the_id(rows):
    expected = full(FORMULA + " + cluster(pid)", rows)
    rows["bed"] = (rows["pid"] - 1000) // 43
    text = "P" + rows["pid"].astype(str)
    for given in "pid", rows["pid"].to_numpy(), text, ["hospital", "bed"]:
        assert_same_fit(full(FORMULA, rows, id=given), expected)


def test_a_cluster_takes_precedence_in_the_variance(people, rows):
    res = full(FORMULA, rows, id="pid", cluster="hospital")
    assert_same_fit(res, full(FORMULA, people, cluster="hospital"))


@pytest.mark.parametrize("response", ["Surv(stop, status)", SURV[:-3]])
def test_overlapping_rows_are_refused_and_the_advice_works(people, response):
    eyes = people.assign(patient=np.maximum(people["pid"], 1002))
    formula = response + " ~ x + age"
    message = (
        r"id='patient' must name subjects, but 1 of .* position [012], "
        r".* cluster= in place"
    )
    with pytest.raises(DataError, match=message) as caught:
        full(formula, eyes, id="patient")
    assert "1002" not in str(caught.value)
    res = full(formula, eyes, cluster="patient")
    stock = PHReg(eyes["stop"], eyes[["x", "age"]], eyes["status"]).fit()
    assert_allclose(res.params, stock.params, rtol=1e-6)
    assert res.hazard_ratios()["n"].sum() == len(eyes)


def subject_in(error, rows):
    """Return the subject at the position that an error gives for their identifier."""
    subject = rows["pid"].iloc[int(re.search(r"at position (\d+)", str(error))[1])]
    assert str(subject) not in str(error)
    return subject


def test_a_small_overlap_is_refused_but_a_gap_is_not(people, rows):
    row = rows.query("start == 2 and stop == 3").index[0]
    rows.loc[row, "start"] = 1.99
    with pytest.raises(DataError, match="have rows that are at risk") as caught:
        full(FORMULA, rows, id="pid")
    assert subject_in(caught.value, rows) == rows.loc[row, "pid"]
    rows.loc[row, "start"] = 2.01
    assert full(FORMULA, rows, id="pid").hazard_ratios()["n"].sum() == len(people)


@pytest.mark.parametrize("argument", ["cluster", "survey_strata"])
def test_a_subject_who_moves_is_refused_and_the_advice_works(people, rows, argument):
    options = {"id": "pid", argument: "hospital"}
    row = rows.query("start == 2").index[0]
    rows.loc[row, "hospital"] = (rows.loc[row, "hospital"] + 1) % 43
    message = (
        r"subject at position \d+ of id='pid' has rows with different values "
        "of hospital.* give all their rows the first row's"
    )
    with pytest.raises(DataError, match=message) as caught:
        full(FORMULA, rows, **options)
    assert subject_in(caught.value, rows) == rows.loc[row, "pid"]
    in_order = rows.sort_values("start")
    rows["hospital"] = in_order.groupby("pid")["hospital"].transform("first")
    assert_same_fit(full(FORMULA, rows, **options), full(FORMULA, people, **options))


@pytest.mark.parametrize("covariates", ["continuous", "binary"])
def test_entry_in_whole_years_hides_no_censoring(covariates):
    """Within a hospital, one patient often enters in the year that another leaves."""
    rng = np.random.default_rng(0)
    n, names = 600, ["for_event", "for_censoring", "noise"]
    data = pd.DataFrame(rng.normal(size=(n, 3)), columns=names)
    if covariates == "binary":
        data = np.sign(data)
    data["x"], data["hospital"] = rng.integers(0, 2, n), np.arange(n) % 60
    death = rng.exponential(4 * np.exp(-data["for_event"]))
    leaving = rng.exponential(3 * np.exp(-data["for_censoring"]))
    data["start"] = rng.integers(0, 6, n)
    data["stop"] = data["start"] + np.ceil(np.minimum(death, leaving))
    data["status"] = (death < leaving).astype(int)
    pairs = data.query("status == 0").merge(
        data, left_on=["hospital", "stop"], right_on=["hospital", "start"]
    )
    assert len(pairs) > 100

    formula, folds = SURV + " + ".join(["x", *names]), data["hospital"] % 10
    alone = selcox.triple_cox(formula, data, folds=folds)
    res = selcox.triple_cox(formula + " + cluster(hospital)", data, folds=folds)
    assert "for_censoring" in res.steps["censoring"].selected
    assert_allclose(res.steps["censoring"].cv, alone.steps["censoring"].cv, rtol=1e-9)
    assert res.selection.equals(alone.selection)
    assert res.hazard_ratios()["n"].sum() == n


def test_the_end_of_a_continued_row_is_no_censoring(people, rows, who):
    whole = selcox.triple_cox(FORMULA, people, folds=people["hospital"] % 10)
    res = selcox.triple_cox(FORMULA, rows, folds=rows["hospital"] % 10, **who)
    assert res.selection.equals(whole.selection)
    assert_allclose(res.steps["censoring"].cv, whole.steps["censoring"].cv, rtol=1e-6)


def counts(people, by):
    return people.groupby(by).agg(
        n=("pid", "size"), events=("status", "sum"), person_time=("stop", "sum")
    )


def test_summary_table_counts_subjects(people, rows, who):
    table, expected = (
        selcox.summary_table(full(FORMULA, rows, **who)),
        counts(people, "x"),
    )
    assert_allclose(table.estimates[expected.columns], expected)
    assert table.to_frame()["N"].tolist()[1:] == expected["n"].astype(str).tolist()


def test_a_subject_counts_once_at_each_level_that_they_have(rows):
    rows["x"] |= (rows["start"] >= 2) & (rows["pid"] % 2 == 0)
    table = selcox.summary_table(full(FORMULA, rows, id="pid")).estimates
    assert_array_equal(table["n"], rows.groupby("x")["pid"].nunique())


def test_subgroups_count_subjects(people, rows, who):
    table = selcox.subgroups(FORMULA, rows, ["sex", "stage"], method="full", **who)
    for name, by in ("Overall", "x"), ("sex", ["sex", "x"]), ("stage", ["stage", "x"]):
        expected = counts(people, by)
        assert_allclose(table.estimates.loc[name][expected.columns], expected)


def test_table_one_describes_subjects(people, rows, who):
    table = selcox.baseline_table(FORMULA, rows, **who)
    medians = selcox.baseline_table(FORMULA, rows, median="age", **who)
    groups = {"overall": people, 0: people.query("x == 0"), 1: people.query("x == 1")}
    for position, (name, group) in enumerate(groups.items()):
        assert f"(N = {len(group)})" in table.to_frame().columns[position]
        own, age = table.estimates[name], group["age"]
        assert_allclose(own["age"], [age.mean(), age.std()])
        assert_allclose(own["sex"], [group["sex"].sum(), 100 * group["sex"].mean()])
        stages = group["stage"].value_counts().sort_index()
        assert_array_equal(own["stage"].xs("n", level="statistic"), stages)
        assert_allclose(medians.estimates[name]["age"], age.quantile([0.5, 0.25, 0.75]))


def test_table_one_counts_subjects_with_missing_values(people, who):
    people.loc[::30, "age"] = np.nan
    people.loc[::50, "stage"] = None
    rows = by_year(people)
    # One subject lacks a value in only two of their rows.
    longest = people.dropna().nlargest(1, "stop")["pid"].item()
    rows["sex"] = rows["sex"].mask(
        (rows["pid"] == longest) & rows["start"].isin([1, 2])
    )
    names = ["age", "sex", "stage"]
    expected = rows[names].isna().groupby(rows["pid"]).any().sum()
    table = selcox.baseline_table(FORMULA, rows, missing="drop", **who)
    missing = table.estimates["missing"].groupby("variable").first()
    assert missing.to_dict() == expected.to_dict()
    shown = [cell for cell in table.to_frame()["Missing"] if cell]
    assert shown == expected.astype(str).tolist()


def test_a_spline_exposure_is_shown_at_the_subjects_quartiles(people, rows, who):
    quartiles = people["age"].quantile([0.25, 0.5, 0.75])
    assert (quartiles - rows["age"].quantile([0.25, 0.5, 0.75]) > 1).all()
    table = full(SURV + "ns(age, 3) + x", rows, **who).hazard_ratios()
    assert_allclose(table.index.get_level_values("level").astype(float), quartiles)
    assert table["hr"].iloc[1] == 1


def natural_spline(x, knots):
    """The truncated power basis of Hastie, Tibshirani and Friedman, section 5.2.1."""
    d = [np.maximum(x - knot, 0) ** 3 / (knots[-1] - knot) for knot in knots[:-1]]
    return np.column_stack([x, *(one - d[-1] for one in d[:-1])])


def test_nonlinear_has_the_knots_of_one_row_each(people, rows, who):
    age = people["age"]
    inner = age[(age > age.min()) & (age < age.max())].quantile([1 / 3, 2 / 3])
    spline = natural_spline(age, [age.min(), *inner, age.max()])
    exog = np.column_stack([people["x"], spline])
    stock = PHReg(people["stop"], exog, people["status"]).fit()
    res = full(SURV + "x + age", rows, nonlinear=True, **who)
    assert_allclose(res.params["x"], stock.params[0], rtol=1e-7)
    assert_allclose(res.llf, stock.llf, rtol=1e-10)


def test_the_baseline_exposure_lasso_reads_first_rows(rows):
    """One covariate foretells the exposure at baseline; another only follows it."""
    rng = np.random.default_rng(1)
    first = rows["start"] == 0
    rows["before"] = rng.normal(size=len(rows)) + 2 * (rows["x"] - 0.5) * first
    rows["after"] = rng.normal(size=len(rows)) + 4 * (rows["x"] - 0.5) * ~first
    res = selcox.triple_cox(
        SURV + "x + before + after", rows, id="pid", method="poor_man"
    )
    step = res.steps["exposure"]
    assert step.selected == ("before",)
    assert_array_equal(step.folds >= 0, first)


def smd(one, other):
    """The difference in means over the root of the mean of the sample variances."""
    return (other.mean() - one.mean()) / np.sqrt((one.var() + other.var()) / 2)


def covariates(people):
    stages = pd.get_dummies(people["stage"], dtype=float)
    return pd.concat([people[["age", "sex"]], stages], axis=1)


def test_balance_compares_subjects_in_every_level(people, rows, who):
    table = full(FORMULA, rows, **who).balance()
    labels = ["age", "sex", "stage[I]", "stage[T.II]", "stage[T.III]"]
    assert table.index.tolist() == labels
    groups = [group for _, group in covariates(people).groupby(people["x"])]
    assert_allclose(table["before"], smd(*groups), rtol=1e-9)
    # Overlap weights from a logistic model balance its columns exactly.
    assert_allclose(table["after"], 0, atol=1e-5)


@pytest.mark.parametrize("coding", ["ordered", "other reference"])
def test_balance_lists_the_levels_whatever_the_coding(people, coding):
    levels = ["I", "II", "III"] if coding == "ordered" else ["III", "I", "II"]
    groups = [group for _, group in covariates(people).groupby(people["x"])]
    people["stage"] = pd.Categorical(people["stage"], levels, coding == "ordered")
    table = full(SURV + "x + stage + age", people).balance()
    names = table.index.str.replace("T.", "").tolist()
    assert names == [*(f"stage[{level}]" for level in levels), "age"]
    assert_allclose(table["before"], smd(*groups)[[*levels, "age"]], rtol=1e-9)


def test_balance_of_three_arms_is_that_of_the_most_different_pair(people):
    people["arm"] = np.where(people["x"], "c", np.where(people["pid"] % 2, "a", "b"))
    table = full(SURV + "arm + age + sex + stage", by_year(people), id="pid").balance()
    groups = [group for _, group in covariates(people).groupby(people["arm"])]
    pairs = pd.DataFrame([smd(*pair) for pair in combinations(groups, 2)])
    assert_allclose(table["before"].abs(), pairs.abs().max(), rtol=1e-9)


def visits(n=150):
    """Two rows a subject; the event, if any, ends the second."""
    rng = np.random.default_rng(0)
    first = pd.DataFrame(
        {"who": range(n), "a": rng.integers(2, size=n), "x": rng.normal(size=n)}
    )
    second = first.assign(
        start=1.0, stop=1 + rng.random(n), status=1 * (first["who"] % 3 == 0)
    )
    return pd.concat(
        [first.assign(start=0.0, stop=1.0, status=0), second], ignore_index=True
    )


def test_events_lost_to_missing_values_are_counted():
    data, formula = visits(), "Surv(start, stop, status) ~ a + x"
    data.loc[(data["status"] == 1) & (data["who"] < 45) | (data["who"] == 100), "x"] = (
        np.nan
    )
    with pytest.warns(selcox.DataWarning, match="drops 15 of the 50 events"):
        result = selcox.triple_cox(
            formula, data, id="who", method="full", missing="drop"
        )
    lost = "17 rows (all of the follow-up of 1 subject and part of the follow-up of 15 "
    assert lost in result.methods_text()
    assert lost in " ".join(selcox.summary_table(result).notes)
    data["x"] = data.groupby("who")["x"].ffill()
    assert selcox.triple_cox(formula, data, id="who", method="full").nevents == 50


def test_recurrent_events_give_no_risks():
    data = visits()
    data.loc[:29, "status"] = 1
    result = selcox.triple_cox(
        "Surv(start, stop, status) ~ a + x", data, id="who", method="full"
    )
    assert "could have several" in result.methods_text()
    with pytest.raises(selcox.SelcoxError, match="fit each subject's rows up to it"):
        result.absolute_effects(1.5)
    first = data[(data["start"] == 0) | (data["who"] >= 30)]
    whole = first.drop_duplicates("who", keep="last").assign(start=0.0)
    found, expected = (
        full(SURV + "a + x", x, id="who", ties="efron").absolute_effects(1.5).risks
        for x in (first, whole)
    )
    assert_allclose(found["estimate"], expected["estimate"], equal_nan=False)


def test_the_frail_are_seen_to_start_treatment_sooner():
    """They also die sooner, so their share of time on treatment is like the others'."""
    rng, n = np.random.default_rng(0), 1500
    data = pd.DataFrame({"who": range(n), "frail": rng.normal(size=n), "start": 0.0})
    begins, dies = rng.exponential(np.exp(-data["frail"].to_numpy()), (2, n))
    before = data.assign(a=0, stop=np.minimum(begins, dies), status=dies < begins)
    after = data.assign(a=1, start=begins, stop=dies, status=True)[begins < dies]
    formula, rows = "Surv(start, stop, status) ~ a + frail", pd.concat([before, after])
    result = selcox.triple_cox(formula, rows, id="who", method="poor_man")
    assert result.steps["exposure"].selected == ("frail",)
    with pytest.warns(selcox.DataWarning, match="changes during follow-up"):
        result.balance()
