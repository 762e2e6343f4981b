"""The test that holds in the tail, and the interval that inverts it."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.api import Logit

import selcox
from selcox.cox.tails import _bend

FORMULA = "Surv(time, status) ~ a + x"


@pytest.fixture(scope="module")
def rare():
    """Four of 60 exposed subjects have the event, and 100 of 10,000 in all."""
    rng, i = np.random.default_rng(0), np.arange(10_000)
    time = np.where(i < 100, rng.random(len(i)), 1.0)
    exposed = (i < 4) | (i >= len(i) - 56)
    columns = {"time": time, "status": i < 100, "a": 1 * exposed}
    return pd.DataFrame(columns).assign(x=rng.normal(size=len(i)))


@pytest.fixture(scope="module")
def fitted(rare):
    return selcox.triple_cox(FORMULA, rare)


def test_a_rare_exposure_has_about_the_exact_p_value(rare, fitted):
    table = pd.crosstab(rare["a"], rare["status"])
    law = stats.hypergeom(len(rare), 100, 60)
    mid_p = 2 * (law.sf(table.loc[1, True]) + law.pmf(table.loc[1, True]) / 2)
    plain = selcox.CoxPH.from_formula(FORMULA, rare)
    for result in fitted, plain.fit():
        assert result.pvalues["a"] == pytest.approx(mid_p, rel=0.25)
        assert "saddlepoint" in str(result.summary())
    walds = plain.fit(cov_type="HC0").tidy().loc["a"]
    assert walds["p"] == pytest.approx(2 * stats.norm.sf(walds["z"]))
    assert walds["p"] < mid_p / 10


def test_every_output_has_the_one_test_and_its_interval(rare, fitted):
    p = fitted.tidy()["p"].item()
    fitted.save(file := io.BytesIO())
    scan = selcox.scan("Surv(time, status) ~ x", rare, ["a"])
    others = [
        fitted.t_test("a = 0").pvalue,
        fitted.wald_test("a = 0").pvalue,
        fitted.joint_test()["p"].item(),
        fitted.hazard_ratios()["p"].iloc[1],
        fitted.for_summary_col().pvalues.item(),
        type(fitted).load(io.BytesIO(file.getvalue())).pvalues["a"],
    ]
    assert_allclose(others, p)
    assert scan["a"].pvalues["a"] == pytest.approx(scan.tidy()["p"].item(), rel=1e-4)
    # The interval of level 1 - p ends at a hazard ratio of 1.
    assert fitted.tidy(p)["hr_lower"].item() == pytest.approx(1)
    assert scan.tidy(scan.tidy()["p"].item())["hr_lower"].item() == pytest.approx(1)
    limits = fitted.conf_int().loc["a"].to_numpy()
    assert_allclose(fitted.t_test("a = 0").conf_int()[0], limits)
    assert_allclose([fitted.t_test(f"a = {x}").pvalue for x in limits], 0.05)
    assert "saddlepoint" in " ".join(selcox.summary_table(fitted).notes)


def test_a_contrast_of_two_coefficients_has_the_test_of_one(rare):
    level = np.where(rare["a"], "rare", np.where(rare.index % 2, "b", "c"))
    found = []
    for order in ["b", "c", "rare"], ["c", "b", "rare"]:
        data = rare.assign(g=pd.Categorical(level, order))
        result = selcox.CoxPH.from_formula("Surv(time, status) ~ g + x", data).fit()
        test = result.t_test([0, 1, 0] if order[0] == "b" else [-1, 1, 0])
        found.append([test.pvalue, *test.conf_int()[0]])
    assert_allclose(*found, rtol=1e-6)
    assert found[0][0] > 5 * 2 * stats.norm.sf(test.statistic.item())


def test_ample_data_keep_walds_test():
    data = selcox.datasets.load_rotterdam()
    model = selcox.CoxPH.from_formula("Surv(time, status) ~ chemo + age + size", data)
    pd.testing.assert_frame_equal(model.fit().tidy(), model.fit(cov_type="HC0").tidy())


def test_r_star_has_the_term_for_the_other_coefficients():
    """Matched pairs are a logistic model of their differences."""
    rng, pairs, k = np.random.default_rng(2), 200, 20
    columns = rng.normal(size=(2 * pairs, k + 1))
    columns[::2] += np.append(0.5, np.full(k, k**-0.5))
    data = pd.DataFrame(columns).add_prefix("v")
    data = data.assign(time=1, status=1 - data.index % 2, pair=data.index // 2)
    options = {"method": "full", "cov_type": "nonrobust"}
    found = selcox.scan(
        "Surv(time, status) ~ . + strata(pair)", data, ["v0"], **options
    )
    signs = np.resize([1, -1], (pairs, 1))
    x, y = (columns[::2] - columns[1::2]) * signs, signs[:, 0] > 0
    full, null = (Logit(y, own).fit(disp=0) for own in (x, x[:, 1:]))
    others = full.model.hessian(full.params)[1:, 1:], null.model.hessian(null.params)
    ratio = np.linalg.det(others[0]) / np.linalg.det(others[1])
    r, q = np.sqrt(2 * (full.llf - null.llf)), full.tvalues[0] * np.sqrt(ratio)
    expected = 2 * stats.norm.sf(r + np.log(q / r) / r)
    assert expected > full.pvalues[0] and ratio < 0.5
    assert found.tidy()["p"].item() == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("star", [20.0, 35.0, 37.0, 40.0])
def test_a_far_tail_of_few_units_needs_no_bend(star):
    """With 3 degrees of freedom, such a tail lies far beyond 50 standard errors."""
    assert _bend(50.0, star, 3.0) == 0
