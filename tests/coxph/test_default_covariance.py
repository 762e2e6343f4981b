"""The default covariance fits the design; a named one is taken literally."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from statsmodels.duration.hazard_regression import PHReg

import selcox
from selcox import CoxPH

REFERENCE = Path(__file__).parent.parent / "features/reference"
R = json.loads((REFERENCE / "paper.json").read_text())
DATA = pd.DataFrame(json.loads((REFERENCE / "risks.json").read_text())["data"])
DATA = DATA.assign(pair=DATA.index // 2, site=DATA.index % 10)


def fit(terms, data=DATA, cov_type=None, **options):
    model = CoxPH.from_formula(f"Surv(time, dead) ~ {terms}", data, **options)
    return model.fit(cov_type=cov_type) if cov_type else model.fit()


def full(terms, data=DATA, **options):
    formula = f"Surv(time, dead) ~ {terms}"
    return selcox.triple_cox(formula, data, method="full", **options)


def test_pairs_count_as_units_as_with_rs_cluster():
    for result in fit("a + x + strata(pair)"), full("a + x + strata(pair)"):
        assert_allclose(result.params, R["pairs"]["coef"], 1e-7)
        assert_allclose(result.bse, R["pairs"]["se"], 1e-7)
        assert "each stratum counts as a unit" in str(result.summary())
    assert "over the 250 strata" in result.methods_text()


def test_a_one_to_one_study_has_the_textbook_error():
    """With b and c discordant pairs, the variance of log(b / c) is 1/b + 1/c."""
    exposed = [1, 0] * 60 + [0, 1] * 40 + [1, 1] * 30
    data = pd.DataFrame({"a": exposed, "dead": [1, 0] * 130, "time": 1.0})
    data["pair"] = data.index // 2
    result = fit("a + strata(pair)", data)
    assert result.params["a"] == pytest.approx(np.log(60 / 40))
    assert result.bse["a"] == pytest.approx(np.sqrt(1 / 60 + 1 / 40))
    by_rows = fit("a + strata(pair)", data, "HC0")
    assert by_rows.bse["a"] < 0.75 * result.bse["a"]


@pytest.mark.parametrize("terms", ["a + x", "a + x + strata(s)", "a + cluster(pair)"])
def test_many_units_keep_the_plain_sandwich(terms):
    result = fit(terms)
    assert_array_equal(result.cov_params(), fit(terms, cov_type="HC0").cov_params())
    assert np.isinf(result.df).all()


def test_few_clusters_get_a_correction_and_t_quantiles_everywhere():
    result = full("a + x + cluster(site)")
    df, se, estimate = result.df["a"], result.bse["a"], result.params["a"]
    assert 7.5 < df <= 9
    assert se == pytest.approx(full("a + x + cluster(site)", cov_type="HC3").bse["a"])
    upper = estimate + stats.t.ppf(0.975, df) * se
    p = 2 * stats.t.sf(abs(estimate) / se, df)
    assert result.conf_int().loc["a"].iloc[1] == pytest.approx(upper)
    tables = result.tidy(), result.hazard_ratios()
    for table in *tables, selcox.summary_table(result).estimates:
        assert table["hr_upper"].iloc[-1] == pytest.approx(np.exp(upper))
        assert table["p"].iloc[-1] == pytest.approx(p)
    tests = result.t_test("a = 0"), result.wald_test("a = 0", scalar=True)
    others = [result.pvalues["a"], result.joint_test()["p"].iloc[0]]
    assert_allclose([float(test.pvalue) for test in tests] + others, p)
    for text in str(result.summary()), result.methods_text():
        assert "few independent units" in " ".join(text.split())


def test_a_joint_test_with_few_clusters_is_hotellings():
    result = full("g + x + cluster(site)")
    coefs, cov = result.params[:2], result.cov_params().iloc[:2, :2]
    wald, df = coefs @ np.linalg.solve(cov, coefs), result.df[:2].min()
    # A covariance of the caller's own has one number of degrees of freedom.
    given = result.wald_test(np.eye(3)[:2], cov_p=result.cov_params())
    assert given.pvalue == pytest.approx(
        stats.f.sf(wald * (df - 1) / (2 * df), 2, df - 1)
    )
    chisq, _, df, p = result.joint_test().iloc[0]
    assert p == pytest.approx(stats.f.sf(chisq * (df - 1) / (2 * df), 2, df - 1))
    assert chisq <= wald
    assert result.wald_test(np.eye(3)[:2]).pvalue == pytest.approx(p)


def test_pooling_equal_fits_keeps_the_few_degrees_of_freedom():
    result = full("a + x + cluster(site)")
    pooled, df = selcox.PooledResults([result] * 3).tidy().iloc[0], result.df["a"]
    assert pooled["se"] == pytest.approx(result.bse["a"])
    assert pooled["df"] == pytest.approx(df * (df + 1) / (df + 3), rel=1e-3)


def test_few_exposed_subjects_are_few_units():
    result = fit("few", DATA.assign(few=DATA.index < 6))
    assert 3 < result.df["few"] < 7
    assert result.cov_type == "HC2.5"


def test_a_few_large_weights_are_few_units():
    weights = np.where(DATA.index % 25, 1.0, 50.5)
    assert fit("a", weights=weights).df["a"] < 40
    assert np.isinf(fit("a", weights=1.5 + DATA["s"]).df["a"])


@pytest.mark.parametrize("cov_type", ["HC0", "HC3", "nonrobust"])
def test_a_named_covariance_has_normal_quantiles(cov_type):
    result = full("a + x + cluster(site)", cov_type=cov_type)
    assert result.cov_type == cov_type
    z = abs(result.params["a"] / result.bse["a"])
    assert result.pvalues["a"] == pytest.approx(2 * stats.norm.sf(z))


def test_clusters_that_cross_small_strata_count_both_ways():
    data = DATA.assign(family=(DATA.index + 1) // 2 % 125)

    def cov(cluster):
        terms = "a + x + strata(pair)"
        return fit(terms, data, "HC0", cluster=cluster).cov_params()

    found = fit("a + x + strata(pair) + cluster(family)", data).cov_params()
    assert_allclose(found, cov("pair") + cov("family") - cov(None))


def test_two_clusters_warn():
    with pytest.warns(selcox.SelcoxWarning, match="one or two independent units"):
        full("a + x + cluster(s)")


@pytest.mark.parametrize("weights", [[1] * 12, [1] * 9 + [3] * 3])
def test_few_events_are_few_units(weights):
    """In a large cohort each event has the same share, but for its squared weight."""
    x = np.random.default_rng(0).normal(size=20_000)
    data = pd.DataFrame({"x": x, "time": np.arange(1, 20_001), "w": 1.0})
    data["dead"] = data.index < 12
    data.loc[:11, "w"] = weights
    result, shares = fit("x", data, weights="w"), np.square(weights)
    assert result.cov_type == "HC2.5"
    assert_allclose(result.df, shares.sum() ** 2 / (shares @ shares) - 1, 1e-3)
    assert (
        fit("x", data.assign(dead=data.index < 31, w=1), weights="w").cov_type == "HC0"
    )


@pytest.mark.parametrize("value", [100, 300, 3000])
def test_an_extreme_value_at_the_first_event_is_one_unit(value):
    data = DATA.assign(z=np.random.default_rng(0).normal(size=len(DATA)))
    data.loc[0, ["time", "dead", "z"]] = data["time"].min() / 2, 1, value
    with pytest.warns(selcox.ValidityWarning, match="only one or two"):
        result = full("z + x", data)
    stock = PHReg(data["time"], data[["z", "x"]], data["dead"], ties="efron")
    params = result.params.to_numpy()  # PHReg's own search fails on these data.
    assert_allclose(stock.score(params), 0, atol=1e-4)
    assert_allclose(result.bse["z"] ** 2, np.linalg.inv(-stock.hessian(params))[0, 0])
    assert result.tidy()[["hr_lower", "hr_upper", "p"]].isna().all(axis=None)
    assert str(result.summary()).count(" NE ") == 2


def test_a_long_survivor_with_an_extreme_value_is_corrected_and_named():
    rng = np.random.default_rng(0)
    dose = rng.lognormal(0, 0.5, 600)
    data = pd.DataFrame({"dose": dose, "time": rng.exponential(1 / dose), "dead": 1})
    data.loc[0] = 12, 2, 0
    with pytest.warns(selcox.DataWarning, match="dose depends on the subjects with ex"):
        result = full("dose", data)
    without = PHReg(data["time"][1:], data[["dose"]][1:], data["dead"][1:]).fit()
    moved = without.params[0] - result.params["dose"]
    assert full("dose", data, cov_type="HC0").bse["dose"] < moved
    assert result.cov_type == "HC2.5"
    assert result.conf_int().loc["dose", 1] > without.params[0]


def test_what_cannot_be_trusted_has_no_interval_unless_the_covariance_is_named():
    model = selcox.CoxPH.from_formula("Surv(time, dead) ~ a + x + z", DATA)
    calls = {
        "did not converge": {"maxiter": 1},
        "only 3 clusters": {"groups": np.arange(len(DATA)) % 3},
    }
    for reason, options in calls.items():
        with pytest.warns(selcox.SelcoxWarning, match=reason):
            default, named = (model.fit(cov_type=x, **options) for x in (None, "HC0"))
        assert_allclose(default.params, named.params)
        assert named.conf_int().notna().all(axis=None)
        for result in default, selcox.PooledResults([default, default]):
            assert result.conf_int().isna().all(axis=None)
            assert np.isnan(result.t_test("a = x").pvalue)
            assert np.isnan(result.wald_test("a = 0, x = 0").pvalue)
            assert "(NE)" in str(selcox.summary_table(result))
