"""A pooled result has the members of a single one, by Rubin's rules."""

import inspect
import pickle
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.iolib.summary2 import summary_col

import selcox

DATA = selcox.datasets.load_rotterdam().iloc[::5]
FORMULA, M = "Surv(time, status) ~ size + age + log1p(nodes)", 4
NEW = DATA.head(6)
OF_ONE_FIT = {
    *("llf", "steps", "stability", "plot_cv", "plot_path", "get_distribution"),
    *("baseline_cumulative_hazard", "baseline_cumulative_hazard_function"),
    *("martingale_residuals", "score_residuals", "schoenfeld_residuals"),
    *("scaled_schoenfeld_residuals", "weighted_covariate_averages"),
}


@pytest.fixture(scope="module")
def sets():
    rng = np.random.default_rng(0)
    lost = rng.random(len(DATA)) < 0.3
    drawn = (DATA["size"].sample(frac=1, random_state=k).array for k in range(M))
    return [DATA.assign(size=DATA["size"].mask(lost, one)) for one in drawn]


@pytest.fixture(scope="module", params=["selected", "plain"])
def pooled(request, sets):
    if request.param == "plain":
        return selcox.pool(selcox.CoxPH.from_formula(FORMULA, x).fit() for x in sets)
    return selcox.pool(selcox.triple_cox(FORMULA, x, folds=3) for x in sets)


def by_rubin(pooled, names):
    each = np.array([x.params[names] for x in pooled.results])
    within = np.mean([x.cov_params().loc[names, names] for x in pooled.results], axis=0)
    return each.mean(axis=0), within + (1 + 1 / M) * np.cov(each.T)


def test_coefficients_and_covariance(pooled):
    tidy = pooled.tidy()
    mean, cov = by_rubin(pooled, tidy.index)
    assert list(pooled.params.index) == list(tidy.index)
    assert_allclose(pooled.params, mean)
    assert_allclose(pooled.cov_params(), cov)
    assert_allclose(pooled.bse, np.sqrt(np.diag(cov)))
    assert_allclose(pooled.df, tidy["df"])
    assert_allclose(pooled.pvalues, 2 * stats.t.sf(abs(mean / pooled.bse), tidy["df"]))
    assert_allclose(np.exp(pooled.conf_int()), tidy[["hr_lower", "hr_upper"]])


def test_a_contrast_has_degrees_of_freedom_of_its_own(pooled):
    mean, cov = by_rubin(pooled, pooled.params.index[:2])
    test = pooled.t_test("size[T.>50] - size[T.20-50] = 0.1")
    assert_allclose(test.effect, mean[1] - mean[0])
    assert_allclose(test.sd, np.sqrt(cov[0, 0] + cov[1, 1] - 2 * cov[0, 1]), 1e-6)
    assert_allclose(test.tvalue, (test.effect - 0.1) / test.sd)
    table = pooled.hazard_ratios(at={"size": ["20-50", ">50"]})
    pairs = pooled.t_test_pairwise("size").result_frame
    assert_allclose(pairs["P>|t|"].iloc[-1], table["p"].iloc[1])


def test_joint_tests_are_those_of_joint_test(pooled):
    expected = pooled.joint_test().loc["size"]
    constraints = "size[T.20-50] = 0, size[T.>50] = 0"
    for test in pooled.wald_test(constraints), pooled.f_test(constraints):
        found = test.statistic, test.df_num, test.df_denom, test.pvalue
        assert_allclose(found, expected)
    assert_allclose(pooled.wald_test_terms().table.loc["size", "pvalue"], expected["p"])
    at_estimate = np.eye(len(pooled.params)), pooled.params.to_numpy()
    assert_allclose(pooled.wald_test(at_estimate).pvalue, 1)


def test_predictions_are_pooled(pooled):
    each = [x.predict(NEW) for x in pooled.results]
    values = np.array([x.predicted_values for x in each])
    within = np.mean([x.standard_errors**2 for x in each], axis=0)
    total = within + (1 + 1 / M) * values.var(axis=0, ddof=1)
    assert_allclose(pooled.predict(NEW).predicted_values, values.mean(axis=0))
    assert_allclose(pooled.predict(NEW).standard_errors, np.sqrt(total))
    assert_allclose(pooled.predict(NEW, pred_type="hr"), np.exp(values.mean(axis=0)))
    curves = np.mean([x.survival_curves(NEW, [60]) for x in pooled.results], axis=0)
    assert_allclose(pooled.survival_curves(NEW, [60]), curves)
    assert_allclose(pooled.predict(60, NEW, pred_type="surv"), curves[0])
    assert pooled.predict().predicted_values.index.equals(DATA.index)


def test_statsmodels_tables_take_it(pooled):
    for given in pooled, pooled.for_summary_col():
        cells = summary_col([given]).tables[0].iloc[:2, 0].tolist()
        assert cells == [f"{pooled.params.iloc[0]:.4f}", f"({pooled.bse.iloc[0]:.4f})"]
    assert_allclose(pooled.for_summary_col().conf_int(0.1), pooled.conf_int(0.1))
    table = pooled.for_maketables().__maketables_coef_table__
    assert_allclose(table[["ci95l", "ci95u"]], pooled.conf_int())


def test_what_belongs_to_one_fit_says_how_to_reach_it(pooled):
    for name in OF_ONE_FIT:
        with pytest.raises(selcox.SelcoxError, match=rf"results\[0\]\.{name}\."):
            getattr(pooled, name)
    with pytest.raises(selcox.SelcoxError, match=r"results\[0\]\.model\.exog"):
        _ = pooled.model.exog
    with pytest.raises(selcox.SelcoxError, match=r"results\[0\]\.t_test"):
        pooled.t_test(np.eye(len(pooled.params)), use_t=False)


def test_no_other_member_needs_a_single_fit(pooled):
    """A new member of the results must either pool or join that list."""
    for name in {x for x in dir(selcox.TripleCoxResults) if x[0] != "_"} - OF_ONE_FIT:
        try:
            value = getattr(pooled, name)
            if inspect.ismethod(value) and not name.startswith("plot"):
                arguments = inspect.signature(value).parameters.values()
                if all(x.default is not x.empty for x in arguments):
                    value()
        except selcox.SelcoxError as error:
            assert "single fit" not in str(error)


def test_an_array_of_columns_suits_only_one_selected_model(sets):
    pooled = selcox.pool(selcox.triple_cox(FORMULA, x, method="full") for x in sets)
    with pytest.raises(selcox.SelcoxError, match=r"results\[0\]\.predict"):
        pooled.predict(exog=np.ones((2, 4)))
    with pytest.raises(selcox.SelcoxError, match="two or more results"):
        selcox.pool([pooled, pooled])


def test_with_nothing_to_impute_it_is_the_single_fit():
    single, pooled = (
        selcox.triple_cox(FORMULA, DATA, folds=3, missing=x) for x in ("drop", "impute")
    )
    assert single.results == (single,)
    for result in pooled, pickle.loads(pickle.dumps(pooled)):
        pd.testing.assert_frame_equal(result.conf_int(), single.conf_int())
        assert_allclose(result.martingale_residuals, single.martingale_residuals)
        assert result.steps.keys() == single.steps.keys()


def test_compare_pools_each_method(monkeypatch):
    monkeypatch.setattr("selcox.request.DATA_SETS", 2)
    gaps = DATA.assign(age=DATA["age"].mask(DATA.index % 3 == 0))
    compared = selcox.compare(FORMULA, gaps, ["crude", "full"], missing="impute")
    alone = selcox.triple_cox(FORMULA, gaps, method="full", missing="impute")
    pd.testing.assert_frame_equal(compared["full"].tidy(), alone.tidy())
    assert f"{alone.tidy()['hr'].iloc[0]:.3f}" in str(compared)


def test_a_view_holds_no_rows(pooled):
    for view in pooled.for_summary_col(), pooled.for_maketables():
        assert len(pickle.dumps(view)) < 8 * len(DATA)


def test_curves_have_the_event_times_of_every_data_set():
    each = [selcox.triple_cox(FORMULA, x, method="full") for x in (DATA, DATA[60:])]
    pooled = selcox.pool(each)
    assert "differ in their rows" in " ".join(str(pooled.summary()).split())
    times = np.unique(DATA["time"][DATA["status"] == 1])
    expected = np.mean([x.survival_curves(NEW, times) for x in each], axis=0)
    assert_allclose(pooled.survival_curves(NEW), expected)
    expected = np.mean([x.adjusted_survival(times) for x in each], axis=0)
    assert_allclose(pooled.adjusted_survival(), expected)


@pytest.mark.parametrize("term", ["cluster(year)", "offset(meno)"])
def test_other_models_are_not_pooled(term):
    formulas = FORMULA, f"{FORMULA} + {term}"
    each = [selcox.triple_cox(x, DATA, method="full") for x in formulas]
    with pytest.raises(selcox.SelcoxError, match=f"whether they have .*{term[:6]}"):
        selcox.pool(each)


def test_models_of_other_widths_are_refused_by_name():
    terms = "chemo + age", "chemo + age + nodes"
    each = [selcox.CoxPH.from_formula(f"Surv(time, status) ~ {x}", DATA) for x in terms]
    with pytest.raises(selcox.SelcoxError, match="differ in the exposure's columns"):
        selcox.pool(model.fit() for model in each)


def test_no_text_gives_the_degrees_of_freedom_from_before_pooling(sets):
    options = {"method": "full", "cluster": np.arange(len(DATA)) % 12}
    pooled = selcox.pool(selcox.triple_cox(FORMULA, x, **options) for x in sets)
    text = " ".join([*selcox.summary_table(pooled).notes, pooled.methods_text()])
    assert "referred to the t distribution" in text
    assert not re.search(r"\d degrees of freedom", text)


def plain(data):
    return selcox.CoxPH.from_formula(FORMULA, data).fit()


def test_data_sets_that_are_all_alike_are_not_pooled(sets):
    filled = [DATA.assign(unused=k) for k in range(3)]
    for fit in plain, lambda x: selcox.triple_cox(FORMULA, x, method="full"):
        with pytest.raises(selcox.SelcoxError, match="same in every variable"):
            selcox.pool(map(fit, filled))
        assert len(selcox.pool(map(fit, [sets[0], sets[0], sets[1]])).results) == 3


def test_equal_estimates_are_pooled_if_a_candidate_was_imputed():
    draws = np.random.default_rng(0).normal(size=(2, len(DATA)))
    formula = "Surv(time, status) ~ chemo + noise"
    fits = [
        selcox.triple_cox(formula, DATA.assign(noise=x), method="post_lasso", penalty=9)
        for x in draws
    ]
    assert not fits[0].selected and not fits[1].selected
    assert_allclose(selcox.pool(fits).params, fits[0].params)


def test_the_incomplete_data_are_not_pooled_with_their_imputations(sets):
    incomplete = DATA.assign(size=DATA["size"].mask(DATA.index % 100 == 0))
    with pytest.raises(selcox.SelcoxError, match="imputation 0 of Stata"):
        selcox.pool(map(plain, [incomplete, *sets]))
