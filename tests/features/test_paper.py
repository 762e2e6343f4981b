"""Table 1, balance, subgroups, periods, dose and pooled tests against their peers."""

import io
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats
from statsmodels.stats.weightstats import DescrStatsW

import selcox
from selcox import SelcoxError


def read(name):
    return json.loads((Path(__file__).parent / "reference" / name).read_text())


R, RISKS = read("paper.json"), read("risks.json")
DATA = pd.DataFrame(RISKS["data"])
RESPONSE = "Surv(time, dead) ~ "


def full(terms, data=DATA, **options):
    formula = terms if "~" in terms else RESPONSE + terms
    return selcox.triple_cox(formula, data, method="full", **options)


def texts(ax):
    return [text.get_text() for text in (*ax.texts, *ax.get_yticklabels())]


def test_table_one_equals_tableone():
    table = selcox.baseline_table(
        RESPONSE + "a + x + z + g + month", DATA, median="month"
    )
    rows = {
        "x, mean (SD) | ": ("x", ""),
        "z, n (%) | 1": ("z", ""),
        "month, median [Q1,Q3] | ": ("month", ""),
        **{f"g, n (%) | {level}": ("g", level) for level in "pqr"},
    }
    theirs, ours = (
        read("table_one.json"),
        table.estimates.sort_index(level=[0, 1], sort_remaining=False),
    )
    for key, place in rows.items():
        expected = [re.findall(r"-?[\d.]+", cell) for cell in theirs[key][:3]]
        found = ours.loc[place][["overall", 0, 1]].T
        assert_allclose(found, np.array(expected, float), atol=1e-6)
    for key, cells in theirs.items():
        if cells[3]:
            smd = ours.loc[key.partition(",")[0], "smd"].iloc[0]
            assert smd == pytest.approx(abs(float(cells[3])), abs=5e-4)


def test_table_one_describes_the_analysed_rows_with_their_weights():
    data = DATA.assign(x=DATA["x"].mask(DATA.index < 7), w=1.5 + DATA["z"])
    options = {"weights": "w", "subset": data["s"] == 1}
    table = selcox.baseline_table(RESPONSE + "a + x + z", data, **options)
    used = data[(data["s"] == 1) & (data["a"] == 1)].dropna()
    found = table.estimates.xs("", level="level")
    assert found.loc[("x", "mean"), 1] == pytest.approx(
        DescrStatsW(used["x"], used["w"]).mean
    )
    assert found.loc[("z", "n"), 1] == used["z"].sum()
    share = np.average(used["z"], weights=used["w"])
    assert found.loc[("z", "percent"), 1] == pytest.approx(100 * share)
    assert found.loc[("x", "mean"), "missing"] == DATA["s"][:7].sum()
    assert "weight" in " ".join(table.notes)


def test_table_one_counts_a_subject_once():
    early = DATA.assign(start=0.0, time=DATA["time"] / 2, dead=0)
    split = pd.concat([early, DATA.assign(start=DATA["time"] / 2)]).reset_index()
    formula = "Surv(start, time, dead) ~ a + x + g + cluster(index)"
    assert_frame_equal(
        selcox.baseline_table(formula, split).estimates,
        selcox.baseline_table(RESPONSE + "a + x + g", DATA).estimates,
    )


def test_balance_equals_overlap_weighting_in_r(ax):
    result = selcox.triple_cox(
        RESPONSE + "a + x + z + s", DATA, keep=["x", "z"], penalty=9.0, method="triple"
    )
    table = result.balance()
    assert table["selected"].tolist() == [True, True, False]
    assert_allclose(table["before"], R["before"], 1e-9)
    assert_allclose(table["after"], R["after"], atol=1e-6)
    assert "Age" in texts(result.plot_balance(labels={"x": "Age"}, ax=ax))


def test_overlap_needs_levels(ax):
    assert full("g + x").plot_overlap("q", ax=ax).patches
    with pytest.raises(SelcoxError, match=r"cut\(\)"):
        full("x + z").plot_overlap()


@pytest.fixture(scope="module")
def groups():
    formula = RESPONSE + "a + g + x"
    return selcox.subgroups(
        formula, DATA, by=["g", "x > 0"], method="full", shared_effects=True
    )


def test_subgroups_equal_coxph(groups):
    found = groups.estimates.xs(("g", "1"), level=["variable", "level"])
    assert_allclose(found["log_hr"], R["subgroups"]["log_hr"], atol=1e-7)
    assert_allclose(found["se"], R["subgroups"]["se"], 1e-6)
    assert_allclose(found["p_interaction"], R["subgroups"]["p"], 1e-6)
    exposed = DATA[DATA["a"] == 1].groupby("g")["dead"]
    assert found["events"].tolist() == exposed.sum().tolist()
    assert found["n"].tolist() == exposed.size().tolist()


def test_the_interaction_has_a_column_of_its_own(groups, ax):
    p = f"{R['subgroups']['p']:.3f}"
    cells = groups.to_frame().filter(like="interaction").iloc[:, 0]
    assert cells.iloc[:3].tolist() == ["", p, ""]
    assert cells.iloc[1] in texts(groups.plot_forest(ax))
    table = selcox.summary_table(full("a * g + x", shared_effects=True)).to_frame()
    assert cells.iloc[1] in table.filter(like="interaction").to_numpy()


def test_a_subgroup_without_exposed_rows_is_explained():
    data = DATA.assign(a=DATA["a"] * DATA["s"])
    with pytest.warns(selcox.DataWarning, match="lacks a level of the exposure"):
        table = selcox.subgroups(RESPONSE + "a + x", data, by="s", method="full")
    assert "a: 1 in s: 0 (no subjects)" in " ".join(table.notes)
    assert table.estimates["p_interaction"].isna().all()
    assert table.estimates.loc[("s", "1", "1"), "se"] > 0


def test_users_text_stays_text(hostile, tmp_path):
    labels = dict(zip(["a", "x", "g", ("g", "p"), ("a", 1)], hostile, strict=True))
    formula = RESPONSE + "a + x + g"
    for table in (
        selcox.baseline_table(formula, DATA, labels=labels),
        selcox.subgroups(formula, DATA, "g", labels=labels, method="full"),
    ):
        assert "<b>" not in table.as_html()
        assert r"\nosuch" not in table.as_latex()
        table.to_word(tmp_path / "table.docx")
        table.to_excel(tmp_path / "table.xlsx")


def test_periods_equal_survsplit():
    result = full("Surv(month, dead) ~ a + x + z", periods=[2, 6], shared_effects=True)
    assert_allclose(result.params, RISKS["periods"]["coef"], 1e-6)
    assert_allclose(result.bse, RISKS["periods"]["se"], 1e-6)
    table = result.hazard_ratios()
    assert_allclose(table["log_hr"].iloc[1::2], RISKS["periods"]["coef"][:3], 1e-6)
    assert table["events"].sum() == DATA["dead"].sum()
    assert table["person_time"].sum() == pytest.approx(DATA["month"].sum())
    equal = result.wald_test(
        np.array([[1, -1, 0, 0, 0], [1, 0, -1, 0, 0]]), scalar=True
    )
    assert table["p_interaction"].iloc[0] == pytest.approx(equal.pvalue)


def test_a_failed_test_of_proportional_hazards_gives_advice_that_works():
    rng = np.random.default_rng(0)
    data = DATA.assign(time=rng.weibull(np.where(DATA["a"], 0.6, 1.6)), dead=1)
    with pytest.warns(selcox.ValidityWarning, match="periods=.*absolute risks"):
        full("a + x", data).test_ph()
    early, late = full("a + x", data, periods=[0.5]).params[:2]
    assert early > 0 > late


def test_the_dose_response_curve_and_its_test_equal_coxph(ax):
    full("poly(x, 3) + z", cov_type="HC0").plot_dose_response(0.5, ax=ax)
    dose, ratio = max(ax.lines, key=lambda line: len(line.get_xdata())).get_data()
    polynomial = np.polynomial.Polynomial([0, *R["cubic"]["coef"]])
    assert_allclose(np.log(ratio), polynomial(dose) - polynomial(0.5), atol=1e-6)
    shown = " ".join([*texts(ax), ax.get_title(), ax.get_title("right")])
    assert f"{R['cubic']['p']:.3f}" in shown


def test_a_dose_response_curve_needs_a_continuous_exposure():
    with pytest.raises(SelcoxError, match="plot_forest"):
        full("a + x").plot_dose_response()


def imputed():
    rows = np.arange(0, len(DATA), 5)
    for k in range(1, 7):
        data = DATA.copy()
        data.loc[rows, "g"] = DATA["g"].to_numpy()[(rows + k) % len(DATA)]
        yield data


@pytest.mark.parametrize(
    ("name", "terms", "row"),
    [("joint", "g + x + z", "g"), ("interaction", "a * g + x", "a:g")],
)
def test_pooled_tests_equal_d1(name, terms, row):
    pooled = selcox.pool([full(terms, data, shared_effects=True) for data in imputed()])
    assert pooled.joint_test().loc[row].to_dict() == pytest.approx(R[name], rel=1e-6)
    p = pooled.hazard_ratios()[f"p_{name}"].iloc[0]
    assert p == pytest.approx(R[name]["p"], rel=1e-6)
    pooled.save(file := io.BytesIO())
    file.seek(0)
    assert_frame_equal(
        selcox.PooledResults.load(file).joint_test(), pooled.joint_test()
    )


def test_rates_are_per_thousand_person_years():
    table = selcox.summary_table(full("a + x"), rates="months").to_frame()
    totals = DATA.groupby("a")[["dead", "time"]].sum()
    shown = table.filter(like="1,000").iloc[1:, 0].str.replace(",", "").astype(float)
    assert_allclose(shown, 12_000 * totals["dead"] / totals["time"], 1e-3)


def test_several_exposures_are_named_and_differing_rows_are_noted():
    table = selcox.summary_table([full("a + x"), full("z + x", DATA[:400])])
    assert "Model 1" not in table.as_text()
    assert "differ in their rows" in " ".join(table.notes)


def test_a_ratio_near_one_gets_the_digits_that_it_needs():
    result = full("I(1e5 * x) + z")
    upper = result.params.iloc[0] + stats.norm.ppf(0.975) * result.bse.iloc[0]
    for text in str(result.summary()), str(selcox.summary_table(result, crude=False)):
        shown = max(map(float, re.findall(r"1\.0000\d+", text)))
        assert shown - 1 == pytest.approx(upper, rel=0.15)


def test_the_paragraph_names_the_outcome_the_candidates_and_the_subset():
    formula = RESPONSE + "a + x + z"
    result = selcox.triple_cox(formula, DATA, subset=DATA["s"] == 1, nonlinear=False)
    text = result.methods_text({"Outcome": "death from any cause", "x": "age"})
    assert "The outcome was death from any cause." in text
    assert "The candidates were age and z." in text
    assert f"left out {(DATA['s'] == 0).sum()} of the data's 500 observations" in text


def test_the_pooled_test_of_proportional_hazards_equals_d2():
    table = selcox.pool([full("g + x + z", data) for data in imputed()]).test_ph()
    for row, expected in R["trends"].items():
        assert table.loc[row].to_dict() == pytest.approx(expected, rel=1e-5)
