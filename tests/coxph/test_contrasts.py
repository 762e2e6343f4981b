"""Estimability, corrections and degrees of freedom belong to what is reported."""

import warnings
from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.duration.hazard_regression import PHReg

import selcox

RESPONSE = "Surv(time, status) ~ "
ORDERS = ["ABC", "BCA", "CAB"]


def cohort(n=600, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"a": rng.integers(2, size=n), "x": rng.normal(size=n)})
    data["g"] = np.where(np.arange(n) < 24, "A", rng.choice(["B", "C"], n))
    data["dose"] = rng.lognormal(0, 1.2, n)
    time = rng.exponential(5 * np.exp(0.4 * data["a"] - 0.5 * data["x"]))
    leaving = rng.uniform(1, 12, n)
    return data.assign(time=np.minimum(time, leaving), status=1 * (time <= leaving))


def full(terms, data, **options):
    return selcox.triple_cox(RESPONSE + terms, data, method="full", **options)


def quietly(terms, data, **options):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The coefficient of|The data say nothing")
        return full(terms, data, **options)


def coded(data, order):
    return data.assign(g=pd.Categorical(data["g"], list(order)))


def by_subgroup(result):
    return selcox.summary_table(result).estimates.loc["a"].sort_index()


SMALL = cohort()["g"] == "A"
DAMAGE = {
    "no exposed event": lambda d: d.assign(status=d.status.mask(SMALL & (d.a == 1), 0)),
    "no event": lambda d: d.assign(status=d["status"].mask(SMALL, 0)),
    "nobody exposed": lambda d: d.assign(a=d["a"].mask(SMALL, 0)),
    "all exposed": lambda d: d.assign(a=d["a"].mask(SMALL, 1)),
}


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("damage", DAMAGE)
def test_an_empty_cell_leaves_the_other_subgroups_whole(damage, order):
    data = DAMAGE[damage](cohort())
    result = quietly(
        "a * g + x", coded(data, order), cov_type="nonrobust", shared_effects=True
    )
    table = by_subgroup(result).xs("1", level="level")
    assert table.loc["g: A", ["hr", "se", "hr_upper", "p"]].isna().all()

    # In the limit, a cell without events has no risk, and can be left out.
    rest = data[data.groupby(["g", "a"])["status"].transform("any")]
    cells = {f"a in {g}": rest["a"] * (rest["g"] == g) for g in "BC"}
    margins = pd.get_dummies(rest["g"], drop_first=True)
    columns = pd.DataFrame(cells).join(margins).assign(x=rest["x"]).astype(float)
    expected = PHReg(rest["time"], columns, rest["status"], ties="efron").fit()
    assert_allclose(table["log_hr"].iloc[1:], expected.params[:2], rtol=1e-6)
    assert_allclose(table["se"].iloc[1:], expected.bse[:2], rtol=1e-5)
    gap = np.eye(len(expected.params))[0] - np.eye(len(expected.params))[1]
    z = gap @ expected.params / np.sqrt(gap @ expected.cov_params() @ gap)
    assert_allclose(table["p_interaction"], 2 * stats.norm.sf(abs(z)), rtol=1e-4)
    notes = " ".join(selcox.summary_table(result).notes)
    assert f"in g: A (no {'subjects' if 'event' not in damage else 'events'})" in notes
    assert "compares the other groups" in notes


@pytest.mark.parametrize("damage", [None, *DAMAGE])
@pytest.mark.parametrize("method", ["full", "triple", "guarded"])
def test_no_number_depends_on_the_first_subgroup(damage, method):
    data = DAMAGE[damage](cohort()) if damage else cohort()
    with warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", "The coefficient of|The data say|The lasso of|The estimate of"
        )
        first, *others = (
            selcox.triple_cox(RESPONSE + "a * g + x", coded(data, order), method=method)
            for order in ORDERS
        )
    for other in others:
        assert_allclose(by_subgroup(other), by_subgroup(first), rtol=1e-4)


def test_a_small_subgroup_widens_only_its_own_interval():
    data = cohort()
    ours, plain = (
        by_subgroup(full("a * g + x", data, cov_type=c)) for c in (None, "HC0")
    )
    assert_allclose(
        ours.loc[["g: B", "g: C"], "hr_upper"], plain.loc[["g: B", "g: C"], "hr_upper"]
    )
    assert (
        ours.loc[("g: A", "1"), "hr_upper"]
        > 1.05 * plain.loc[("g: A", "1"), "hr_upper"]
    )


def test_a_coefficient_that_the_data_do_not_determine_has_no_inference(tmp_path):
    with pytest.warns(selcox.DataWarning, match="say nothing of the coefficient of a,"):
        result = full("a * g + x", DAMAGE["nobody exposed"](cohort()))
    result.save(tmp_path / "fit")
    for each in result, type(result).load(tmp_path / "fit"):
        assert each.tidy().isna().all(axis=None)
        assert each.conf_int().iloc[:3].isna().all(axis=None)
        assert np.isnan(each.t_test("a = 0").pvalue)
        in_b = each.hazard_ratios().loc[("a", "g: B", "1"), "p"]
        assert each.t_test("a + a:g[T.B] = 0").pvalue == pytest.approx(in_b)
        assert each.joint_test()["df"].tolist() == [0, 1, 2]
        assert each.test_ph()["p"].notna().all()
        assert "nan" not in str(each.summary())


def test_pooling_spares_the_other_subgroups():
    data = DAMAGE["no exposed event"](cohort())
    result = quietly("a * g + x", data)
    pooled, single = (
        by_subgroup(x) for x in (selcox.PooledResults([result] * 3), result)
    )
    assert_allclose(pooled[["log_hr", "se"]], single[["log_hr", "se"]])
    assert pooled["p_interaction"].notna().all()


def test_a_period_without_exposed_rows_leaves_the_others():
    data = cohort()
    gone = (data["a"] == 1) & (data["time"] > 6)
    data.loc[gone, ["time", "status"]] = 6.0, 0
    table = (
        quietly("a + x", data, periods=[3, 6]).hazard_ratios().xs("1", level="level")
    )
    assert table["hr"].isna().tolist() == [False, False, True]
    assert table["p_interaction"].notna().all()


def test_a_spline_is_judged_where_it_is_read():
    data, at = cohort(2000), {"dose": [1, 2, 40]}
    ours, plain = (full("ns(dose, 3) + x", data, cov_type=c) for c in (None, "HC0"))
    ratios, expected = (x.hazard_ratios(at=at)["hr_upper"] for x in (ours, plain))
    assert ratios.iloc[1] == pytest.approx(expected.iloc[1])
    assert ratios.iloc[2] > 1.05 * expected.iloc[2]
    risks, expected = (
        x.absolute_effects(3, at=at, estimator="standardized").differences
        for x in (ours, plain)
    )
    assert_allclose(risks.iloc[0], expected.iloc[0])
    assert risks["upper"].iloc[1] > expected["upper"].iloc[1]


def test_an_extreme_dose_without_risk_does_not_widen_the_other_intervals():
    random = np.random.default_rng(0)
    dose = np.append(random.exponential(size=799), 25)
    time = random.exponential(np.exp(0.4 * dose))
    data = pd.DataFrame({"dose": dose, "time": time.clip(max=2), "dead": time < 2})
    formula, at = "Surv(time, dead) ~ ns(dose, 3)", {"dose": [0.7, 1.4]}
    ours, plain = (
        selcox.triple_cox(formula, data, method="crude", cov_type=cov_type)
        .hazard_ratios(at=at)
        .iloc[1]
        for cov_type in (None, "HC0")
    )
    widths = [np.log(x["hr_upper"] / x["hr_lower"]) for x in (ours, plain)]
    assert widths[0] == pytest.approx(widths[1], rel=0.1)


def test_no_number_depends_on_the_basis_of_a_curve():
    data, at = cohort().query("dose < 15"), {"dose": [1, 2, 12]}
    first, *others = (
        full(f"{curve} + x", data, exposure="dose")
        for curve in ("poly(dose, 3)", "bs(dose, 3)", "dose + I(dose^2) + I(dose^3)")
    )
    assert np.isfinite(first.joint_test()["df_denom"].iloc[-1])
    for other in others:
        assert_allclose(other.hazard_ratios(at=at), first.hazard_ratios(at=at), 1e-6)
        assert_allclose(other.joint_test().iloc[-1], first.joint_test().iloc[-1], 1e-6)
        risks = (x.absolute_effects(3, at=at).risks for x in (other, first))
        assert_allclose(*risks, 1e-6)


def test_a_joint_test_does_not_depend_on_the_reference_level():
    tests = [
        full("g + x", coded(cohort(), o)).joint_test() for o in permutations("ABC")
    ]
    assert np.isfinite(tests[0]["df_denom"]).all()
    for other in tests[1:]:
        assert_allclose(other, tests[0], 1e-6)


def test_a_weak_level_does_not_hide_a_strong_effect():
    data = cohort()
    data["g"] = np.where(data.index < 3, "A", np.where(data["a"], "B", "C"))
    data.loc[:2, "status"] = 1
    assert full("g + x", data).joint_test()["p"].iloc[0] < 0.01


@pytest.mark.parametrize("estimator", ["standardized", "aipw"])
def test_no_risk_is_certain_before_the_first_event(estimator):
    data = cohort()
    early = data["time"][data["status"] == 1].min() / 2
    with pytest.warns(selcox.DataWarning, match="has had the event by"):
        effects = full("a + x", data).absolute_effects(
            [0, early, 3], estimator=estimator
        )
    assert (effects.risks.loc[0.0] == 0).all(axis=None)
    assert effects.risks.loc[early, "upper"].isna().all()
    assert effects.differences.loc[early, "p"].isna().all()
    assert effects.risks.loc[3.0].notna().all(axis=None)
    assert "need not be 0" in " ".join(effects.notes)


def test_an_arm_that_is_no_longer_followed_has_no_risk():
    data = cohort()
    data.loc[(data["a"] == 1) & (data["time"] > 4), ["time", "status"]] = 4.0, 0
    result = full("a + x", data)
    effects = result.absolute_effects([4, 6])
    assert effects.risks["estimate"].isna().tolist() == [False, False, False, True]
    assert effects.differences["estimate"].isna().tolist() == [False, True]
    assert "Nobody with a: 1 is followed past 4." in effects.notes
    assert result.adjusted_survival(6).isna().to_numpy().tolist() == [[False, True]]


def test_a_level_that_a_subgroup_lacks_has_no_risk():
    result = quietly("a * g + x", DAMAGE["nobody exposed"](cohort()))
    with pytest.warns(selcox.DataWarning, match="no risk for a: 1"):
        risks = result.absolute_effects(3).risks
    assert risks["se"].isna().tolist() == [False, True]


def test_a_level_without_events_spares_the_others_risks():
    result = quietly("g + x", DAMAGE["no event"](cohort()))
    with pytest.warns(selcox.DataWarning, match="Nobody with g: A has had the event"):
        effects = result.absolute_effects(3, at={"g": ["B", "C", "A"]})
    assert effects.risks["se"].isna().tolist() == [False, False, True]
    assert effects.differences["p"].isna().tolist() == [False, True]


@pytest.mark.parametrize("order", ORDERS)
def test_a_subgroup_within_one_cluster_has_no_interval(order):
    data = coded(cohort(), order).assign(site=np.arange(600) // 24)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*only one or two independent units")
        result = full("a * g + x", data, cluster="site")
    ours, naive = (
        by_subgroup(x).loc[("g: A", "1")]
        for x in (result, full("a * g + x", data, cov_type="nonrobust"))
    )
    assert ours["se"] == pytest.approx(naive["se"])
    assert ours[["hr_lower", "hr_upper", "p"]].isna().all()
    assert f"{ours['hr']:.2f} (NE)" in str(selcox.summary_table(result))
    assert "a: 1 in g: A rests on only one" in " ".join(
        selcox.summary_table(result).notes
    )
