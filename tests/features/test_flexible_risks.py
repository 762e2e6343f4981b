"""The default risks do not assume that the exposure's hazard ratio is constant."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.duration.hazard_regression import PHReg

import selcox

RESPONSE = "Surv(time, status) ~ "


def crossing(n, seed=0):
    """The exposure triples the hazard up to time 1, and then cuts it to a third."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    a, clock = 1 * (rng.logistic(size=n) < x), rng.exponential(np.exp(-0.5 * x))
    early, late = np.where(a, 0.3, 0.1), np.where(a, 0.1, 0.3)
    time = np.where(clock < early, clock / early, 1 + (clock - early) / late)
    data = pd.DataFrame({"a": a, "x": x, "time": np.minimum(time, 6)})
    return data.assign(status=1 * (time <= 6))


def full(terms, data, response=RESPONSE, **options):
    return selcox.triple_cox(response + terms, data, method="full", **options)


def by_statsmodels(data, time, entry=None):
    """Average the predictions of a Cox model that is stratified by the exposure."""
    stock = PHReg(data.time, data[["x"]], data.status, entry, strata=data.a).fit()
    ratios, risks = np.exp(stock.params[0] * data.x), []
    for _, own in data.groupby("a"):
        start = -1.0 if entry is None else entry[own.index]
        events = own.time[(own.status == 1) & (own.time <= time)]
        at_risk = (ratios[own.index][(own.time >= t) & (start < t)] for t in events)
        hazard = sum(1 / each.sum() for each in at_risk)
        risks.append(1 - np.exp(-hazard * ratios).mean())
    return risks


@pytest.mark.parametrize("options", [{}, {"periods": [2], "shared_effects": True}])
def test_each_level_has_its_own_baseline_hazard(options):
    data = crossing(500)
    result = full("a + x", data, **options)
    effects = result.absolute_effects(1)
    assert_allclose(effects.risks["estimate"], by_statsmodels(data, 1), 1e-6)
    assert_allclose(1 - result.adjusted_survival(1).iloc[0], effects.risks["estimate"])
    assert "each level its own baseline hazard" in effects.notes[1]


def test_so_it_has_with_entry_times():
    data = crossing(700).assign(start=lambda d: d.index % 3 / 4)
    data = data[data.start < data.time]
    result = full("a + x", data, "Surv(start, time, status) ~ ", id=data.index)
    found = result.absolute_effects(1).risks["estimate"]
    assert_allclose(found, by_statsmodels(data, 1, data.start), 1e-6)


@pytest.mark.parametrize("terms", ["a + x", "a"])
def test_standard_errors_are_near_the_jackknifes(terms):
    def risks(data):
        result = full(terms, data, cov_type="HC0")
        return result.absolute_effects(3).differences.iloc[0]

    data = crossing(2000)
    parts = data.index % 100
    left_out = [risks(data[parts != part])["estimate"] for part in range(100)]
    # A jackknife of 100 parts has a relative error of 7%.
    assert_allclose(risks(data)["se"], np.sqrt(99 * np.var(left_out)), 0.2)


@pytest.mark.parametrize("terms", ["a + x + strata(site)", "dose + x"])
def test_small_cells_and_doses_get_a_hazard_ratio_in_each_period(terms):
    data = crossing(3000).assign(site=lambda d: (d.index < 35) + 2 * (d.index > 999))
    data["dose"] = data.a + data.index % 3 * 1e-3
    at = {"dose": [0.001, 1.001]} if "dose" in terms else None
    result = full(terms, data)
    default, constant = (
        result.absolute_effects(1, at=at, estimator=x) for x in (None, "standardized")
    )
    assert "a hazard ratio for each of 8 periods" in default.notes[1]
    x = np.random.default_rng(1).normal(size=100_000)
    truth = np.mean(np.exp(-0.1 * np.exp(0.5 * x)) - np.exp(-0.3 * np.exp(0.5 * x)))
    found = default.differences.iloc[0]
    assert found["lower"] < truth < found["upper"]
    assert constant.differences["upper"].item() < 0 < truth


def test_with_few_events_the_table_says_that_the_ratio_is_constant():
    data = crossing(100).assign(dose=lambda d: d.a + d.index % 3 / 10)
    assert (
        "a constant hazard ratio" in full("dose + x", data).absolute_effects(3).notes[1]
    )


def test_predictions_stop_where_the_stratums_follow_up_does():
    data = crossing(400).assign(site=lambda d: d.index % 2)
    data = data.assign(time=data.time * (1 + data.site))
    result = full("a + x + strata(site)", data)
    curves = result.survival_curves(data[:2], [6, 7, 13])
    assert curves.isna().to_numpy().tolist() == [[0, 0], [1, 0], [1, 1]]
    for kind in "surv", "cumhaz":
        values = result.predict(7, data[:2], pred_type=kind).predicted_values
        assert values.isna().tolist() == [True, False]


def test_small_hospitals_give_risks_as_the_refusal_advises():
    data = crossing(1000).assign(site=lambda d: d.index % 50)
    result = selcox.triple_cox(RESPONSE + "a + . + cluster(site)", data)
    with pytest.raises(selcox.SelcoxError, match="Small strata") as refusal:
        result.absolute_effects(1)
    advised = str(refusal.value).split("'")[-2]
    result = selcox.triple_cox(RESPONSE + "a + . " + advised, data)
    found = result.absolute_effects(1).risks["estimate"]
    assert_allclose(found, by_statsmodels(data, 1), atol=0.01)


def test_no_period_is_without_the_events_of_a_level():
    data = crossing(3000).assign(site=lambda d: d.index < 35)
    data = data[(data.a == 1) | (data.time > 1)]
    risks = full("a + x + strata(site)", data).absolute_effects(0.5).risks
    assert (risks["lower"] < risks["upper"]).all()
