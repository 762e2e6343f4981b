"""Warnings of few events at a level, of a line that fits badly, and of coarse times."""

import json
import warnings
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import selcox
from selcox.cox.curvature import curvature_chisq
from selcox.cox.sampling import ROWS, Units

R = json.loads((Path(__file__).parent / "reference/curvature.json").read_text())
BENT = "a straight line seems to fit badly"


def full(terms, data, outcome="Surv(time, dead)", **options):
    return selcox.triple_cox(f"{outcome} ~ {terms}", data, method="full", **options)


def doses(effect, n=1500, seed=0):
    rng = np.random.default_rng(seed)
    dose, x = rng.gamma(0.7, size=n) + 0.01, rng.normal(size=n)
    time = rng.exponential(np.exp(-effect(dose) - 0.5 * x))
    return pd.DataFrame({"dose": dose, "x": x, "time": time, "dead": time < 2})


def test_the_score_test_equals_rs():
    data = pd.DataFrame(R["data"])
    formula = "Surv(time, dead) ~ dose + x + strata(s)"
    fit = selcox.CoxPH.from_formula(formula, data, weights="w").fit()._fit.sandwich.fit
    ranks, sites = data["rank"].to_numpy(), Units(pd.factorize(data["site"])[0])
    for groupings, expected in [
        ([ROWS], R["rows"]),
        ([sites], R["sites"]),
        ([ROWS, sites], min(R["rows"], R["sites"])),
    ]:
        robust = curvature_chisq(fit, ranks, groupings)[0]
        assert robust == pytest.approx(expected, 1e-6)
    assert curvature_chisq(fit, data["x"].to_numpy(), [ROWS]) == (0, 0)


def test_the_model_based_score_test_equals_rs():
    data, formula = pd.DataFrame(R["data"]), "Surv(time, dead) ~ dose + x + strata(s)"
    model = selcox.CoxPH.from_formula(formula, data.assign(w=7.0), weights="w")
    fit = model.fit()._fit.sandwich.fit
    by_model = curvature_chisq(fit, data["rank"].to_numpy(), [ROWS])[1]
    assert by_model == pytest.approx(R["unweighted"], 1e-6)


@pytest.mark.parametrize("terms", ["dose + x", "I(-1e6 * dose) + x", "dose * I(x > 0)"])
def test_a_wrong_line_in_a_skewed_exposure_is_named(terms):
    with pytest.warns(selcox.DataWarning, match=BENT):
        result = full(terms, doses(np.log))
    assert BENT in " ".join(selcox.summary_table(result).notes)


@pytest.mark.parametrize("terms", ["log(dose) + x", "ns(dose, 3) + x"])
def test_the_advice_works(terms):
    assert BENT not in str(full(terms, doses(np.log)).summary())


def test_the_warning_allows_for_split_rows_and_the_scale_of_weights():
    data = doses(np.log).assign(id=range(1500), start=0.0, w=1e-3)
    first = data.assign(time=data["time"] / 2, dead=False)
    rows = pd.concat([first, data.assign(start=first["time"])], ignore_index=True)
    with pytest.warns(selcox.DataWarning, match=BENT):
        full("dose + x", rows, "Surv(start, time, dead)", id="id", weights="w")


@pytest.mark.parametrize("log_rate", [0, -3.5])
def test_a_right_line_seldom_warns(log_rate):
    """The test's level is 1%, so 4 of 60 would come by chance once in 300 times."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for seed in range(60):
            full("dose + x", doses(lambda dose: log_rate + 0.3 * dose, 600, seed))
    assert len(caught) < 4


def with_exposed_events(events):
    data = doses(np.zeros_like, 600).assign(a=np.arange(600) % 6 == 0)
    spared = data.index[data["a"] & data["dead"]][events:]
    return data.assign(dead=data["dead"] & ~data.index.isin(spared), a=1 * data["a"])


@pytest.mark.parametrize("terms", ["a", "I(1 - a)", "C(a)", "C(a, contr.sum)"])
@pytest.mark.parametrize("events", [1, 2, 3])
def test_a_level_with_few_events_has_the_saddlepoint_test(terms, events):
    data = with_exposed_events(events)
    result = full(f"{terms} + x", data)
    assert "saddlepoint" in " ".join(selcox.summary_table(result).notes)
    default, wald = (
        full("a + x", data, cov_type=x).tidy().iloc[0] for x in (None, "HC0")
    )
    # The likelihood is flat towards no events, so that side of the interval grows.
    assert default["hr_lower"] < 0.9 * wald["hr_lower"] and default["p"] >= wald["p"]
    found = result.tidy().iloc[0]
    assert found["p"] == pytest.approx(default["p"], rel=1e-4, abs=0)
    if "sum" not in terms:  # That coefficient is half the contrast.
        widths = [x["hr_upper"] / x["hr_lower"] for x in (found, default)]
        assert widths[0] == pytest.approx(widths[1], rel=1e-4)


def test_a_subgroup_with_few_events_has_the_saddlepoint_test_too():
    few, many = with_exposed_events(2).assign(g="A"), with_exposed_events(50)
    data = pd.concat([few, many.assign(g="B")], ignore_index=True)
    table = selcox.summary_table(full("a * g", data))
    assert "saddlepoint" in " ".join(table.notes)
    found, alone = table.estimates.loc["a"].sort_index(), full("a", few).tidy()
    limits = ["hr", "hr_lower", "hr_upper"]
    np.testing.assert_allclose(found[limits][1:2], alone[limits], rtol=1e-6)


def test_a_spline_is_named_and_not_its_coefficient():
    data = doses(np.zeros_like, 300)
    data.loc[0, ["dose", "time", "dead"]] = 500, data["time"].median(), True
    with pytest.warns(
        selcox.ValidityWarning, match=r"part of the curve ns\(dose, 3\) r"
    ):
        full("ns(dose, 3) + x", data)


def test_a_logarithm_is_not_told_to_use_one():
    data = doses(np.log).assign(dose=lambda d: np.exp(d["dose"]))
    with pytest.warns(selcox.DataWarning, match="values, or use a spline"):
        full("log(dose) + x", data)


@pytest.mark.parametrize("estimator", ["standardized", "aipw"])
def test_risks_need_five_events_at_each_level(estimator):
    few, enough = (
        full("a + x", with_exposed_events(n)).absolute_effects(
            1.999, estimator=estimator
        )
        for n in (4, 5)
    )
    assert "Fewer than 5 subjects with a: 1" in " ".join(few.notes)
    assert few.differences[["lower", "upper", "p"]].isna().all(axis=None)
    assert few.differences["estimate"].notna().all()
    assert "Fewer" not in str(enough)
    assert enough.differences.notna().all(axis=None)


def test_with_periods_a_risk_rests_on_the_events_of_its_period():
    data = with_exposed_events(50)
    cut = np.sort(data["time"][data["dead"] & (data["a"] == 1)])[3] * 1.0001
    result = full("a + x", data, periods=[cut])
    early = result.absolute_effects(cut * 0.9, estimator="standardized")
    assert f"had the event by {cut:.6g}" in " ".join(early.notes)
    assert early.differences["p"].isna().all()
    late = result.absolute_effects(1.0)
    assert "Fewer" not in str(late) and late.differences["p"].notna().all()


def test_cumulative_incidences_repeat_the_competing_models_warning():
    data = doses(np.log)
    own = np.random.default_rng(1).exponential(3, len(data))
    data = data.assign(
        other=data["time"] < own,
        dead=own < data["time"],
        time=np.minimum(own, data["time"]),
    )
    result = full("dose + x", data, competing="other")
    with pytest.warns(selcox.DataWarning, match=f"^For the competing event.*{BENT}"):
        assert BENT in " ".join(
            result.absolute_effects(0.5, estimator="standardized").notes
        )


def at_visits(events):
    """Of 200 subjects, so many have the event at the first of two visits."""
    rows = np.arange(200)
    dead = rows < events
    return pd.DataFrame({"a": rows % 2, "dead": dead, "time": 2.0 - dead})


@pytest.mark.parametrize(("ties", "most"), [("efron", 50), ("breslow", 16)])
def test_coarse_times_are_named(ties, most):
    """The limits are 25% and 8% of the 199 others."""
    assert "coarse" not in str(full("a", at_visits(most), ties=ties).summary())
    share = f"{most / 199:.0%} of the others at risk"
    # Efron's bias is still slight beside the standard error.
    with (
        nullcontext()
        if ties == "efron"
        else pytest.warns(selcox.DataWarning, match=share)
    ):
        result = full("a", at_visits(most + 1), ties=ties)
    note = selcox.summary_table(result).notes[-1]
    assert share in note
    assert f"{ties.capitalize()}'s method for ties then pulls" in note
    advice = 'ties="efron"' if ties == "breslow" else "Leave out ties="
    assert advice in " ".join(str(result.summary()).split())
    assert advice not in note
    with pytest.warns(selcox.DataWarning, match="50% of the others at risk"):
        full("a", at_visits(100), ties=ties)


def test_sampled_survivors_count_by_their_weights():
    data = at_visits(100).assign(w=lambda d: np.where(d["dead"], 1.0, 9.5))
    assert "coarse" not in str(full("a", data, weights="w").summary())
