import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.iolib.summary2 import summary_col

from selcox import DataWarning, SelcoxError
from selcox.coxph.model import CoxPH

FORMULA = "Surv(stop, status) ~ a + size + `meal.cal (kJ)` + strata(s) + offset(o)"
LABELS = ["a", "size[T.<=20]", "size[T.20-50]", "meal.cal (kJ)"]


@pytest.fixture
def data(cohort):
    data = cohort(120).rename(columns={"b": "meal.cal (kJ)"})
    data["size"] = pd.Categorical.from_codes(data.index % 3, [">50", "<=20", "20-50"])
    data.index = [f"id{i * 7 % 120}" for i in range(120)]
    data.iloc[5, 0] = np.nan
    return data


@pytest.fixture
def res(data):
    return CoxPH.from_formula(FORMULA, data).fit()


def test_output_is_labelled(res, data):
    for table in res.params, res.bse, res.pvalues, res.conf_int(), res.cov_params():
        assert list(table.index) == LABELS
    complete = data.dropna()
    for values in res.martingale_residuals, res.score_residuals:
        assert values.index.equals(complete.index)
    assert res.schoenfeld_residuals["a"].notna().equals(complete["status"] == 1)
    assert (res.nobs, res.nevents) == (119, complete["status"].sum())
    assert list(res.test_ph().index) == ["a", "size", "meal.cal (kJ)", "GLOBAL"]
    assert list(res.scaled_schoenfeld_residuals(terms=False)) == LABELS
    assert_allclose(res.cov_params(column="a"), res.bse["a"] ** 2)
    assert_allclose(res.cov_params(column=[1, 2]), res.cov_params().iloc[1:3, 1:3])


@pytest.mark.parametrize(
    "constraints",
    [
        "size[T.<=20] - size[T.20-50] = 0, 2*meal.cal (kJ) = 1",
        ["size[T.<=20]=size[T.20-50]", "2 * `meal.cal (kJ)` - 1"],
        (np.array([[0, 1, -1, 0], [0, 0, 0, 2]]), np.array([0, 1])),
    ],
)
def test_constraints_on_awkward_labels(res, constraints):
    matrix = np.array([[0, 1, -1, 0], [0, 0, 0, 2]])
    excess = matrix @ res.params.to_numpy() - [0, 1]
    cov = matrix @ res.cov_params().to_numpy() @ matrix.T
    z, chi2 = excess / np.sqrt(np.diag(cov)), excess @ np.linalg.solve(cov, excess)
    assert_allclose(res.t_test(constraints).pvalue, 2 * stats.norm.sf(abs(z)))
    assert_allclose(res.wald_test(constraints).pvalue, stats.chi2.sf(chi2, 2))
    assert_allclose(res.f_test(constraints).pvalue, stats.f.sf(chi2 / 2, 2, 115))
    assert "c1" in str(res.t_test(constraints))


def test_bad_and_redundant_constraints(res):
    for constraints in "age = 0", np.eye(3), "a * a":
        with pytest.raises(SelcoxError, match="coefficients are: a, size"):
            res.t_test(constraints)
    with pytest.warns(DataWarning, match="rank 1"):
        assert_allclose(res.wald_test("a, 3 * a").pvalue, res.pvalues["a"])


def test_terms_are_tested_jointly(res):
    table = res.wald_test_terms().table
    assert list(table["df_constraint"]) == [1, 2, 1]
    assert_allclose(table.loc["a", "pvalue"], res.pvalues["a"])
    assert_allclose(table.loc["size", "pvalue"], res.wald_test(np.eye(4)[1:3]).pvalue)
    assert list(res.wald_test_terms(skip_single=True).table.index) == ["size"]


def test_levels_are_compared_in_pairs(res):
    frame = res.t_test_pairwise("size").result_frame
    assert list(frame.index) == ["<=20->50", "20-50->50", "20-50-<=20"]
    small, medium = res.params[LABELS[1:3]]
    assert_allclose(frame["coef"], [small, medium, medium - small])
    assert_allclose(frame["std err"][:2], res.bse[LABELS[1:3]])
    with pytest.raises(SelcoxError, match="one factor: size"):
        res.t_test_pairwise("a")


def test_t_quantiles_reach_everything(res):
    res.tidy()
    res.use_t, res.df_resid_inference = True, 7
    tidy = res.tidy(0.1)
    upper = res.params + stats.t.ppf(0.95, 7) * res.bse
    assert_allclose(tidy["hr_upper"], np.exp(upper))
    assert_allclose(tidy["p"], 2 * stats.t.sf(abs(res.params / res.bse), 7))
    for p in res.t_test("a").pvalue, res.wald_test_terms().table["pvalue"]["a"]:
        assert_allclose(p, tidy.loc["a", "p"])
    assert "t distribution, 7 degrees" in str(res.summary())
    with pytest.raises(SelcoxError, match="alpha"):
        res.tidy(95)


@pytest.mark.parametrize("pred_type", ["lhr", "hr", "cumhaz", "surv"])
def test_new_rows_are_predicted_as_fitted_ones(res, data, pred_type):
    fitted = res.predict(pred_type=pred_type).predicted_values
    new = res.predict(data[::-1], pred_type=pred_type).predicted_values
    pd.testing.assert_series_equal(new, fitted.reindex(data.index[::-1]))
    one = res.predict(exog=data.iloc[1], pred_type=pred_type)
    assert_allclose(one, fitted.iloc[1])
    model = res.model
    arrays = model.endog, model.exog, model.strata, model.offset
    assert_allclose(res.predict(*arrays, pred_type=pred_type), fitted)


def test_predictions_agree_with_curves_and_residuals(res, data):
    new = data[:4].drop(columns=["stop", "status"])
    survival = res.predict(new, 5, pred_type="surv").predicted_values
    assert_allclose(survival, res.survival_curves(new, [5]).iloc[0])
    with pytest.raises(SelcoxError, match="endog"):
        res.predict(new, pred_type="surv")
    # With Efron's rule a tied event's residual holds only part of the last step.
    res = CoxPH.from_formula(FORMULA, data, ties="breslow").fit()
    hazard = res.predict(pred_type="cumhaz").predicted_values
    assert_allclose(res.model.status - hazard, res.martingale_residuals)


def test_a_record_array_is_a_table_for_prediction_too():
    # The likelihood r / (2r + 1) * 1 / (r + 1) peaks at r^2 = 1/2.
    rows = np.rec.fromarrays([[1, 2, 3], [1, 0, 1]], names=["time", "x"])
    res = CoxPH.from_formula("Surv(time) ~ x", rows).fit(cov_type="nonrobust")
    assert_allclose(res.predict(rows[:2], pred_type="hr"), [0.5**0.5, 1])


def test_bad_new_rows_are_refused(res, data):
    with pytest.raises(SelcoxError, match="huge"):
        res.predict(data[:2].assign(size="huge"))
    with pytest.raises(SelcoxError, match="holds times"):
        res.predict(np.ones((2, 4)))
    with pytest.raises(SelcoxError, match="4 column"):
        res.predict(exog=np.ones((2, 3)))
    with pytest.raises(SelcoxError, match="Give it as offset="):
        res.predict(exog=np.ones((2, 4)))
    baseline = res.predict(exog=np.ones((2, 4)), offset=np.zeros(2))
    assert_allclose(baseline.predicted_values, res.params.sum())
    with pytest.raises(SelcoxError, match="stratified"):
        res.predict(3, np.ones((2, 4)), offset=np.zeros(2), pred_type="surv")
    with pytest.raises(SelcoxError, match="stratum 9"):
        res.predict(3, np.ones((2, 4)), strata=9, offset=np.zeros(2), pred_type="surv")


def test_distribution_matches_the_survival_curve(res, data):
    distribution = res.get_distribution()
    assert_allclose(distribution.pk.sum(axis=1), 1)
    later = (distribution.pk * (distribution.xk > 5)).sum(axis=1)
    assert_allclose(later, res.survival_curves(data.dropna(), [5]).iloc[0])


def test_summary_states_the_fit(res):
    text = str(res.summary(alpha=0.1))
    row = res.tidy(0.1).loc["a"]
    assert f"{row.hr:.3f}  {row.hr_lower:.3f} to {row.hr_upper:.3f}" in text
    assert "90% CI" in text
    assert "119; 1 dropped for missing values" in text
    assert str(res.summary(0.1)) == text


def test_summary_col(res):
    text = str(summary_col([res, res], stars=True))
    assert f"({res.bse['size[T.<=20]']:.4f})" in text


def test_maketables(res):
    maketables = pytest.importorskip("maketables")
    table = maketables.ETable([res]).df.to_string()
    assert f"{res.bse['a']:.3f}" in table
    assert "119" in table
