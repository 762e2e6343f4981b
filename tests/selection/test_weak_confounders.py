"""Guarded selection where many candidates confound a little."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import twin_cases
from numpy.testing import assert_allclose
from statsmodels.duration.hazard_regression import PHReg

import selcox
from selcox import ValidityWarning
from selcox.selection import guarded as analysis

FORMULA = "Surv(time, status) ~ a + ."


def cohort(n=500, p=80, confounders=40, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, p))).add_prefix("x")
    sick = data.iloc[:, :confounders].sum(axis=1) / np.sqrt(confounders)
    time, leaving = rng.exponential(np.exp(-0.6 * sick)), rng.exponential(3, n)
    return data.assign(
        a=1 * (rng.logistic(size=n) < sick),
        time=np.minimum(time, leaving),
        status=time < leaving,
    )


def guarded(data, formula=FORMULA, **options):
    return selcox.triple_cox(formula, data, **{"nonlinear": False, **options})


def test_the_estimate_is_that_of_statsmodels_beside_the_exposures_fit():
    data = cohort()
    result, x = guarded(data), data.filter(like="x")
    assert result.selected == list(x)
    own = sorted(
        {*result.steps["outcome"].selected, *result.steps["censoring"].selected}
    )
    score = sm.OLS(data.a, sm.add_constant(x)).fit().fittedvalues
    stock = PHReg(data.time, np.c_[data.a, data[own], score], data.status).fit()
    assert_allclose(result.params["a"], stock.params[0], rtol=1e-6)
    assert "confound a little, so all are adjusted for" in str(result.summary())
    assert "many weak confounders" in result.methods_text()
    assert "took all candidates" in " ".join(selcox.summary_table(result).notes)
    assert "Also adjusted for: x" in str(result.summary())
    again = twin_cases.saved_and_loaded(result)
    assert again.methods_text() == result.methods_text()


def test_the_bias_goes():
    sets = [cohort(600, 200, 100, seed) for seed in range(12)]
    z = [guarded(data).tidy().z.iloc[0] for data in sets]
    chosen = [guarded(d, penalty={"exposure": "1se"}).tidy().z.iloc[0] for d in sets]
    assert abs(np.mean(z)) < 2.5 / np.sqrt(12) < np.mean(chosen)


def test_few_strong_confounders_keep_the_lassos_choice():
    result = guarded(cohort(confounders=3))
    assert set(result.selected) == {
        t for s in result.steps.values() for t in s.selected
    }
    assert len(result.selected) < 40
    assert "weak" not in result.methods_text()


def test_without_room_for_all_the_fit_warns_and_its_advice_works():
    data = cohort(500, 520, 60)
    with pytest.warns(ValidityWarning, match="too many to adjust for all"):
        assert len(guarded(data).selected) < 250
    codes = data.filter(like="x")
    sums = codes.T.groupby(np.arange(520) // 20).sum().T.add_prefix("sum")
    assert abs(guarded(data.drop(columns=codes.columns).join(sums)).tidy().z["a"]) < 2


def test_a_small_subgroup_shares_the_weak_effects(monkeypatch):
    monkeypatch.setattr(analysis, "weak_confounding_p", lambda *_: 0.0)
    data, formula = cohort(900, 100, 60), "Surv(time, status) ~ a * m + ."
    result = guarded(data.assign(m=data.index < 105), formula)
    assert set(data.filter(like="x")) <= set(result.selected)
    assert len(result.selected) < 180
    assert (result.hazard_ratios().se.dropna() < 1).all()
    assert len(guarded(data.assign(m=data.index < 450), formula).selected) == 201


@pytest.mark.parametrize("nonlinear", [True, "interactions"])
def test_curves_and_products_take_no_room(nonlinear):
    data = cohort(600, 150, 150)
    plain, result = guarded(data), guarded(data, nonlinear=nonlinear)
    assert set(plain.selected) == set(data.filter(like="x")) <= set(result.selected)
    assert len(result.params) < len(data) / 2 < 3 * 150


def test_the_competing_event_is_tested_too():
    data = cohort(800, 200, 200)
    first = np.random.default_rng(1).exponential(4, len(data))
    cause = np.where(first < data.time, 1, 2 * data.pop("status"))
    data = data.assign(cause=cause, time=np.minimum(first, data.time))
    result = guarded(data, "Surv(time, cause == 1) ~ a + .", competing="cause == 2")
    assert len(result.competing.selected) == 200


def test_the_test_depends_on_no_coding(monkeypatch):
    seen, test = [], analysis.weak_confounding_p
    monkeypatch.setattr(
        analysis, "weak_confounding_p", lambda *a: seen.append(test(*a)) or seen[-1]
    )
    rng, data = np.random.default_rng(1), cohort(300, 120, 30)
    data = data.assign(
        a=pd.Categorical(np.where(data.a, rng.choice(["b", "c"], 300), "a")),
        f=pd.Categorical(rng.choice(list("pqr"), 300)),
        w=rng.uniform(1, 3, 300),
        s=rng.integers(3, size=300),
        id=np.arange(300),
        start=0.0,
    )
    halves = (
        data.assign(time=data.time / 2, status=False),
        data.assign(start=data.time / 2),
    )
    for twin in (
        data,
        data.iloc[::-1, ::-1],
        data.assign(x0=100 - 7 * data.x0, w=1000 * data.w),
        data.assign(a=data.a.cat.reorder_categories(list("cba"))),
        data.assign(f=data.f.cat.reorder_categories(list("rqp"))),
        pd.concat(halves, ignore_index=True),
    ):
        guarded(
            twin, "Surv(start, time, status) ~ a + . + strata(s)", weights="w", id="id"
        )
    assert seen[0] < 1
    assert_allclose(seen, seen[0], rtol=1e-5)
