import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.duration.hazard_regression import PHReg

from selcox import ConvergenceWarning, DataError, SelcoxError
from selcox.coxph.estimate import design_likelihood, estimate
from selcox.coxph.model import CoxPH
from selcox.coxph.standard_errors import StandardErrors
from selcox.design.build import build_design
from selcox.design.options import DesignOptions
from selcox.formula.expr.scope import caller_context

COLUMNS = ["a", "b", "c"]


def fit(terms, data, **options):
    return CoxPH.from_formula(f"Surv(stop, status) ~ {terms}", data).fit(**options)


def with_exposure(terms, data):
    formula = f"Surv(stop, status) ~ {terms}"
    design, _ = build_design(formula, data, DesignOptions(), caller_context())
    return estimate(design, design_likelihood(design, "efron"), None, StandardErrors())


def test_three_deaths_on_paper():
    # With r = exp(b): L = r / (2r + 1) * 1 / (r + 1), which peaks at r^2 = 1/2.
    res = CoxPH([1, 2, 3], [1, 0, 1]).fit(cov_type="nonrobust")
    r = 0.5**0.5
    assert_allclose(res.params, np.log(r))
    assert_allclose(res.llf, np.log(r / (2 * r + 1) / (r + 1)))
    assert_allclose(res.bse**-2, 2 * r / (2 * r + 1) ** 2 + r / (r + 1) ** 2)
    hazard = np.cumsum([1 / (2 * r + 1), 1 / (r + 1), 1 / r])
    function = res.baseline_cumulative_hazard_function[0]
    assert_allclose(function([0.9, 1, 2.5, 3, 9]), [0, *hazard, hazard[-1]])
    # The second residual is 0, to which no relative tolerance applies.
    assert_allclose(res.martingale_residuals, 1 - hazard * [r, 1, r], atol=1e-14)


@pytest.mark.parametrize(("ties", "r"), [("breslow", 2), ("efron", 6**0.5)])
def test_a_tie_at_time_zero_on_paper(ties, r):
    # Breslow: L = r / (r + 2)^2. Efron: L = r / ((r + 2) * (r + 3) / 2).
    res = CoxPH([0, 0, 1], [1, 0, 0], [1, 1, 0], ties=ties).fit(cov_type="nonrobust")
    assert_allclose(np.exp(res.params), r)


def test_a_row_is_not_at_risk_when_it_enters():
    # The fourth row misses the first death: L = r / (2r + 1) * 1 / (r + 2).
    model = CoxPH([1, 2, 3, 3], [1, 0, 1, 0], [1, 1, 0, 0], entry=[0, 0, 0, 1])
    assert_allclose(model.loglike([np.log(3)]), np.log(3 / 7 / 5))


def both_models(data, ties, extras=True):
    arrays = [data["stop"].to_numpy(), data[COLUMNS].to_numpy()]
    options = {"status": data["status"].to_numpy(), "ties": ties}
    if extras:
        # Between event times, where PHReg and R agree on who is at risk.
        options["entry"] = data["start"].to_numpy() + 0.5
        options |= {"strata": data["s"].to_numpy(), "offset": data["o"].to_numpy()}
    return CoxPH(*arrays, **options), PHReg(*arrays, **options)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_equals_stock_phreg(cohort, ties):
    ours, stock = both_models(cohort(), ties)
    params = np.array([0.3, -0.2, 0.1])
    parts = ["loglike", "gradient", "hessian"]
    names = [f"{rule}_{part}" for rule in ("efron", "breslow") for part in parts]
    for name in ["loglike", "score", "hessian", *names]:
        assert_allclose(getattr(ours, name)(params), getattr(stock, name)(params))
    res, expected = ours.fit(cov_type="nonrobust"), stock.fit()
    for name in ["params", "bse", "pvalues", "llf"]:
        assert_allclose(getattr(res, name), getattr(expected, name), rtol=1e-6)
    assert_allclose(res.conf_int(0.1), expected.conf_int(0.1), rtol=1e-6)
    for name in ["predicted_values", "standard_errors"]:
        values = getattr(expected.predict(), name)
        assert_allclose(getattr(res.predict(), name), values, rtol=1e-6)


def test_breslow_averages_and_sandwich_equal_stock_phreg(cohort):
    data = cohort()
    ours, stock = both_models(data, "breslow", extras=False)
    res, expected = ours.fit(data["site"], "HC0"), stock.fit(data["site"].to_numpy())
    assert_allclose(res.cov_params(), expected.cov_params(), rtol=1e-6)
    averages = expected.weighted_covariate_averages
    assert_allclose(res.weighted_covariate_averages, averages, rtol=1e-6, atol=1e-15)


# With nothing selected, stock PHReg warns about a fit that it does not use.
@pytest.mark.filterwarnings("ignore:Maximum Likelihood optimization")
@pytest.mark.parametrize(
    "options",
    [
        {"alpha": 0.05},
        {"alpha": np.array([0, 0.1, 0.2]), "L1_wt": 0.5},
        {"alpha": 0.05, "refit": True},
        {"alpha": 5.0, "refit": True},
    ],
)
def test_inherited_elastic_net_equals_stock_phreg(cohort, options):
    ours, stock = both_models(cohort(50), "breslow")
    expected = stock.fit_regularized(**options).params
    assert_allclose(ours.fit_regularized(**options).params, expected, atol=1e-7)


def test_elastic_net_keeps_efrons_ties(cohort):
    # Stock PHReg falls back to Breslow's here, but its score can judge the optimum.
    ours, stock = both_models(cohort(50), "efron")
    params = ours.fit_regularized(alpha=0.05).params.to_numpy()
    assert_allclose(stock.score(params) / 50, 0.05 * np.sign(params), rtol=1e-6)


def test_weights_in_the_elastic_net_count_as_copies(cohort):
    data = cohort(40)
    counts = data["w"].round().astype(int)
    stock = both_models(data.loc[data.index.repeat(counts)], "breslow", False)[1]
    expected = stock.fit_regularized(alpha=0.04).params
    model = CoxPH(
        data["stop"], data[COLUMNS], data["status"], ties="breslow", weights=counts
    )
    params = model.fit_regularized(alpha=0.04).params
    assert list(params.index) == COLUMNS
    assert_allclose(params, expected, atol=1e-8)
    bare = CoxPH._on_likelihood(model._likelihood, model.exog, None)
    assert_allclose(bare.fit_regularized(alpha=0.04).params, expected, atol=1e-8)


def test_a_refit_is_the_fit_of_the_chosen_columns(cohort):
    data = cohort()
    model = CoxPH.from_formula("Surv(stop, status) ~ a + c + b + cluster(site)", data)
    res = model.fit_regularized(alpha=np.array([0, 9, 0]), refit=True)
    expected = fit("a + b + cluster(site)", data)
    assert_allclose(res.tidy().loc[["a", "b"]], expected.tidy())
    assert res.params["c"] == 0
    assert "a penalty chose the columns" in str(res.summary())


def test_statsmodels_spelling_and_groups_follow_dropped_rows(cohort):
    data = cohort()
    data.loc[[3, 9], "b"] = np.nan
    model = CoxPH.from_formula("stop ~ a + b", data, status="status", strata="s")
    expected = fit("a + b + strata(s) + cluster(site)", data.dropna())
    for groups in data["site"], data["site"].to_numpy():
        assert_allclose(model.fit(groups=groups).tidy(), expected.tidy())
    assert model.groups is None


def test_rows_that_are_never_at_risk_change_nothing(cohort):
    data = cohort()
    early = data[:3].assign(stop=0.5, status=0)
    eventless = data[:5].assign(s=-1, status=0)
    res = fit("a + b + strata(s)", pd.concat([early, data, eventless]), cov_type="HC3")
    expected = fit("a + b + strata(s)", data, cov_type="HC3")
    assert_allclose(res.tidy(), expected.tidy())
    assert res.nobs == len(data) + 8
    assert res.baseline_cumulative_hazard_function[-1](100) == 0
    assert_allclose(res.survival_curves(eventless, eventless["stop"].max()), 1)
    assert_allclose(res.survival_curves(data), expected.survival_curves(data))


@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_units_do_not_matter(cohort, unit):
    data = cohort()
    expected = fit("a + b + c", data, cov_type="HC2")
    res = fit("a + b + c", data.assign(b=data["b"] * unit), cov_type="HC2")
    assert_allclose(res.params * [1, unit, 1], expected.params)
    assert_allclose(res.pvalues, expected.pvalues)
    assert_allclose(res.wald_test("a, b").pvalue, expected.wald_test("a, b").pvalue)
    assert_allclose(res.test_ph(), expected.test_ph())
    scaled = res.scaled_schoenfeld_residuals() * [1, unit, 1]
    assert_allclose(scaled, expected.scaled_schoenfeld_residuals())


def test_calendar_year_and_its_square(cohort):
    data = cohort(200)
    years = data.assign(b=data["b"] + 2000)
    expected, res = (fit("a + b + I(b^2)", d, cov_type="HC0") for d in (data, years))
    close = {"rtol": 1e-6}
    assert_allclose(res.tidy().iloc[[0, 2]], expected.tidy().iloc[[0, 2]], **close)
    joint = np.eye(3)[1:]
    statistic = expected.wald_test(joint).statistic
    assert_allclose(res.wald_test(joint).statistic, statistic, **close)
    assert_allclose(
        res.test_ph().iloc[[0, 3]], expected.test_ph().iloc[[0, 3]], **close
    )
    assert_allclose(res.survival_curves(years), expected.survival_curves(data), **close)


def test_an_aliased_covariate_is_left_out_and_reported(cohort):
    data = cohort().eval("total = a + 2 * b")
    res = fit("a + b + total + s + c + strata(s)", data)
    expected = fit("a + b + c + strata(s)", data)
    pd.testing.assert_frame_equal(res.tidy(), expected.tidy())
    assert_allclose(res.survival_curves(data), expected.survival_curves(data))
    assert "columns: total, s." in " ".join(str(res.summary()).split())


def test_scaled_residuals_skip_strata_where_a_term_is_constant(cohort):
    data = cohort().eval("b = b * s")
    scaled = fit("b + strata(s)", data).scaled_schoenfeld_residuals()["b"]
    alone = fit("b", data.query("s == 1")).scaled_schoenfeld_residuals()["b"]
    assert scaled.isna().sum() == data.query("s == 0")["status"].sum()
    assert_allclose(scaled.dropna(), alone)


def test_new_arrays_are_laid_out_as_the_fitted_one(cohort):
    data = cohort()
    exog = data.eval("total = a + b")[["a", "b", "total", "c"]].to_numpy()
    res = CoxPH(data["stop"], exog, data["status"]).fit()
    assert_allclose(res.predict(exog=exog), data[COLUMNS] @ res.params.to_numpy())


def test_a_model_without_columns_gives_nelson_aalen(cohort):
    data = cohort()
    res = CoxPH.from_formula("Surv(stop, status) ~ 1", data, ties="breslow").fit()
    times, hazard, _ = res.baseline_cumulative_hazard[0]
    steps = [
        data["status"][data["stop"] == t].sum() / sum(data["stop"] >= t) for t in times
    ]
    assert_allclose(hazard, np.cumsum(steps))
    assert "Events" in str(res.summary())


def test_a_determined_exposure_names_the_cause(cohort):
    data = cohort().eval("total = a + 2 * b").eval("arm = 3 * s")
    with pytest.raises(DataError, match=r"exposure total .* determined by a, b\."):
        with_exposure("total + a + b + c", data)
    with pytest.raises(DataError, match=r"exposure arm .* within the strata of s"):
        with_exposure("arm + b + strata(s)", data)


def test_an_infinite_coefficient_is_reported(cohort):
    data = cohort()
    data["rare"] = (data["status"] == 0) & (data.index % 3 == 0)
    with pytest.warns(ConvergenceWarning, match="rare.* is infinite") as caught:
        res = fit("a + rare", data, cov_type="HC3")
    assert caught[0].filename == __file__
    assert "is infinite" in str(res.summary())
    row = str(res.summary()).splitlines()[5]
    assert row.split()[1:] == ["0", "-", "-", "-inf", "-", "-"]
    # In the limit the rows of that level have no risk.
    limit = fit("a", data[~data["rare"]], cov_type="HC3")
    assert_allclose(res.tidy().loc[["a"]], limit.tidy(), rtol=1e-6)
    assert "meaningless" in with_exposure("rare + a", data).notes[0].text
    (note,) = with_exposure("a + rare", data).notes
    assert "rare is infinite" in note.text and "meaningless" not in note.text
    assert note.category is None


def test_no_convergence_is_reported(cohort):
    with pytest.warns(ConvergenceWarning, match="did not converge"):
        res = fit("a + b", cohort(), maxiter=1)
    assert not res.converged
    assert "did not converge" in str(res.summary())


def test_too_few_events_are_refused(cohort):
    data = cohort().assign(status=lambda d: d.index < 3)
    with pytest.raises(DataError, match=r"3 column.* 3 event.* fewer terms"):
        fit("a + b + c", data)


@pytest.mark.parametrize("options", [{"cov_type": "HC1"}, {"cluster": "site"}])
def test_unknown_options_are_refused(cohort, options):
    with pytest.raises(SelcoxError, match=next(iter(options))):
        fit("a", cohort(), **options)
