"""What becomes of gaps if `missing` is left out."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import sparse

import selcox

FORMULA, FULL = "Surv(time, status) ~ a + .", {"method": "full"}


def cohort(n, seed=0, shape=lambda d: d["z"]):
    """The exposure has no effect, and `z` confounds."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 3)), columns=["x", "z", "lab"])
    sick = 1.0 * shape(data)
    sick = (sick - sick.mean()) / sick.std()
    time, end = rng.exponential(np.exp(-0.7 * sick)), rng.uniform(0, 2, n)
    exposed = 1 * (rng.logistic(size=n) < sick)
    return data.assign(a=exposed, time=np.minimum(time, end), status=1 * (time <= end))


def lose(data, name, chance):
    lost = np.random.default_rng(1).random(len(data)) < chance
    return data.assign(**{name: data[name].mask(lost)})


def test_gaps_in_an_idle_column_no_longer_bias_the_estimate():
    whole = cohort(3000)
    gaps = lose(whole, "lab", np.where(whole["a"] & whole["status"], 0.4, 0.03))
    right, found = (selcox.triple_cox(FORMULA, x, **FULL) for x in (whole, gaps))
    dropped = found.complete_rows.params["a"]
    assert abs(found.params["a"] - right.params["a"]) < 0.1 * right.bse["a"]
    assert right.params["a"] - dropped > 3 * right.bse["a"]
    assert f"complete rows give HR {np.exp(dropped):.3f}" in " ".join(
        str(found.summary()).split()
    )
    found.save(file := io.BytesIO())
    assert str(type(found).load(io.BytesIO(file.getvalue())).summary()) == str(
        found.summary()
    )


def test_rows_are_dropped_only_if_that_cannot_matter():
    data = cohort(2000)
    data.loc[:2, "z"] = np.nan
    assert selcox.triple_cox(FORMULA, data, **FULL).complete_rows.nobs == 1997
    assert selcox.triple_cox(FORMULA, data, **FULL).nobs == 1997
    # One of those three has a good share of the information on a rare exposure.
    data["a"] = 1 * (data.index % 100 == 0)
    data.loc[0, "time"], data.loc[0, "status"] = data["time"].max(), 0
    assert selcox.triple_cox(FORMULA, data, **FULL).nobs == 2000


def test_more_missing_information_takes_more_data_sets():
    few, many = (
        selcox.triple_cox(FORMULA, lose(cohort(400), name, 0.4), **FULL)
        for name in ("lab", "a")
    )
    assert len(few.results) == 5
    assert len(many.results) >= 1 + (many.tidy()["fmi"].item() / 0.05) ** 2 / 2 > 10


@pytest.mark.parametrize(
    "shape",
    [
        lambda d: (d["z"] > 0) & (d["x"] > 0),
        lambda d: d["z"].abs(),
        lambda d: d.z * d.x,
    ],
    ids=["rule", "curve", "product"],
)
def test_the_imputation_knows_the_form_of_a_confounder(shape):
    whole = cohort(4000, shape=shape)
    gaps, left = lose(whole, "z", 0.4), []

    def estimate(data):
        data = data.assign(sick=1.0 * shape(data))
        model = selcox.CoxPH.from_formula("Surv(time, status) ~ a + sick", data)
        return model.fit().params["a"]

    for nonlinear in None, False:
        sets = selcox.impute(FORMULA, gaps, 3, nonlinear=nonlinear)
        left.append(np.mean(list(map(estimate, sets))) - estimate(whole))
    assert abs(left[0]) < left[1] / 3


def test_every_way_in_gives_the_same_result():
    gaps = lose(cohort(300), "z", 0.2)
    expected = selcox.triple_cox(FORMULA, gaps, method="triple").tidy()
    exog = gaps[["a", "x", "z", "lab"]]
    models = [
        selcox.TripleCox.from_formula(FORMULA, gaps),
        selcox.TripleCox(gaps["time"], exog, gaps["status"]),
    ]
    results = [pickle.loads(pickle.dumps(x)).fit("triple") for x in models]
    results.append(selcox.compare(FORMULA, gaps, ["crude", "triple"])["triple"])
    for result in results:
        assert_frame_equal(result.tidy(), expected)
    bare = selcox.TripleCox(gaps["time"], exog.to_numpy(), gaps["status"]).fit("full")
    assert bare.nobs == len(gaps) and len(bare.results) > 1
    stored = selcox.TripleCox(gaps["time"], sparse.csr_array(exog), gaps["status"])
    assert_allclose(stored.fit("full").tidy(), bare.tidy(), rtol=1e-6)
    assert selcox.baseline_table(FORMULA, gaps).estimates["missing"].max() == (
        gaps["z"].isna().sum()
    )


def test_gaps_that_mean_something_are_refused_at_once_with_advice_that_works():
    data = cohort(400).assign(
        sex=lambda d: d.index % 3,
        births=lambda d: d["lab"].abs().mask(d["sex"] == 0),
        tick=lambda d: np.where(d["x"] > 0, 1, np.nan),
        cause=lambda d: d["lab"].round().where(d["status"] == 1),
    )
    with pytest.raises(selcox.DataError) as caught:
        selcox.triple_cox(FORMULA, data)
    head, *lines = str(caught.value).splitlines()
    assert "for 3 reasons" in head
    assert sorted(line.split()[1] for line in lines) == [
        "'births'",
        "'cause'",
        "'tick'",
    ]
    mended = data.fillna({"births": 0, "tick": 0})
    assert selcox.triple_cox(f"{FORMULA} - cause", mended).nobs == len(data)
    with pytest.warns(selcox.DataWarning, match="'births' is missing for") as caught:
        selcox.triple_cox(f"{FORMULA} - cause - tick", data, missing="impute", **FULL)
    assert "missing=" not in str(caught[0].message)


def test_a_question_that_only_the_exposed_answer_is_never_imputed():
    data = cohort(400)
    data["pack"] = data["lab"].abs().where((data["a"] == 1) | (data.index == 0))
    with pytest.raises(selcox.DataError, match=r"'pack' is missing .* 'a' is 0"):
        selcox.impute(FORMULA, lose(data, "a", 0.02))


def test_a_treatment_is_not_copied_back_to_before_it_started():
    data = cohort(200).assign(start=0.0, id=range(200))
    treated = data[data["a"] == 1]
    before = treated.assign(time=treated["time"] / 2, status=0, a=np.nan)
    data.loc[treated.index, "start"] = before["time"]
    rows, formula = pd.concat([data, before]), "Surv(start, time, status) ~ a + z"
    for missing in None, "impute":
        with pytest.raises(selcox.DataError, match="'a' is missing before its first"):
            selcox.triple_cox(formula, rows, id="id", missing=missing)


def test_a_scan_imputes_anew_for_an_exposure_that_follows_the_confounder():
    whole = cohort(1500).assign(near=lambda d: d["z"] + d.pop("lab"), a=None)
    whole = whole.drop(columns="a").assign(idle=np.sin(whole.index))
    gaps, formula = lose(whole, "z", 0.3), "Surv(time, status) ~ x + z"
    right, found = (
        selcox.scan(formula, x, ["near", "idle"], **FULL) for x in (whole, gaps)
    )
    assert (found.tidy()["n"] == len(whole)).all()
    assert_allclose(found.tidy()["z"], right.tidy()["z"], atol=1)
    assert [len(found[name].results) > 1 for name in found] == [True, False]
    alone = selcox.triple_cox(f"{formula} + near", gaps, exposure="near", **FULL)
    numbers = ["log_hr", "se", "hr_lower", "p"]
    assert_allclose(found.tidy().loc[["near"], numbers], alone.tidy()[numbers])
    assert "imputed" in found.methods_text()


@pytest.mark.parametrize("standardize", [False, True])
def test_a_scan_of_outcomes_imputes_for_each(standardize):
    gaps = lose(cohort(300), "z", 0.2).assign(other=lambda d: d.index % 2)
    outcomes = {"first": "Surv(time, status)", "second": "Surv(time, other)"}
    found = selcox.scan("~ x + z", gaps, outcomes=outcomes, standardize=standardize)
    for name, response in outcomes.items():
        expected = selcox.triple_cox(f"{response} ~ x + z", gaps).tidy().iloc[0]
        scale = gaps["x"].std() if standardize else 1.0
        assert found.tidy().loc[name, "log_hr"] == pytest.approx(
            scale * expected.log_hr
        )
        assert found[name].params.item() == pytest.approx(scale * expected.log_hr)


def test_later_data_sets_repeat_the_first_selections_on_their_own_values():
    whole = cohort(600, shape=lambda d: (d["z"] > 0) & (d["x"] > 0))
    gaps = lose(whole, "z", 0.5)
    each = (pooled := selcox.triple_cox(FORMULA, gaps, n_jobs=1)).results
    pooled.save(file := io.BytesIO())
    loaded = type(pooled).load(io.BytesIO(file.getvalue()))
    assert "selected in 5 of them" in loaded.methods_text()
    sets, rules = selcox.impute(FORMULA, gaps, len(each), n_jobs=1), 0
    assert len(each) > 5
    for first, later, data in zip(each, each[5:], sets[5:], strict=False):
        assert later.selected == first.selected
        assert later.params["a"] != first.params["a"]
        for j, name in enumerate(later.model.exog_names):
            if "&" in name:
                rules += 1
                assert_allclose(later.model.exog[:, j], 1.0 * data.eval(name))
        fitted = later.predict().predicted_values
        assert_allclose(later.predict(exog=data).predicted_values, fitted, atol=1e-9)
    assert rules


@pytest.mark.parametrize(("share", "rounds"), [(0.05, 3), (0.42, 5), (0.8, 10)])
def test_the_rounds_leave_a_twentieth_of_the_start(share, rounds):
    """0.42^4 is the first power of 0.42 under 0.05; the rounds are 3 to 10."""
    data = lose(cohort(400), "z", share)
    data.loc[5::40, "x"] = np.nan
    text = selcox.triple_cox(FORMULA, data, missing="impute", **FULL).methods_text()
    assert f"{rounds} iterations" in text
