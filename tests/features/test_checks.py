"""Adjusted survival, E-values, stability and pooling."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import selcox
from selcox import SelcoxError


def test_adjusted_survival_equals_r(fit, r):
    result = fit("chemo * age + nodes + strata(meno)", weights="w", shared_effects=True)
    curves = result.adjusted_survival([12, 60, 120, 1000], estimator="standardized")
    assert curves.columns.tolist() == [0, 1]
    assert_allclose(curves.iloc[:3].T, r["survival"], 1e-6)
    assert curves.loc[1000].isna().all()


@pytest.mark.parametrize(
    ("terms", "name", "values"),
    [("size + age + offset(o)", "size", [">50"]), ("ns(age, 2) + er", "age", [40, 70])],
)
def test_adjusted_survival_is_the_mean_prediction(fit, data, terms, name, values):
    result = fit(terms)
    curves = result.adjusted_survival(at={name: values}, estimator="standardized")
    for value in values:
        each = result.survival_curves(data.assign(**{name: value}))
        assert_allclose(curves[value], each.mean(axis=1))


def test_splitting_follow_up_leaves_the_curves_unchanged(fit, long):
    formula = "Surv(start, time, status) ~ chemo + nodes"
    split = fit(formula, long, cluster="id").adjusted_survival()
    assert_allclose(split, fit("chemo + nodes").adjusted_survival(), 1e-8)
    with pytest.raises(selcox.DataError, match="Add id="):
        fit(formula, long)
    assert_allclose(fit(formula, long, id="id").adjusted_survival(), split, 1e-8)


def test_curves_need_one_exposure(fit):
    result = fit("chemo + hormon + age", exposure=["chemo", "hormon"])
    assert result.adjusted_survival(60, exposure="hormon").columns.name == "hormon"
    with pytest.raises(SelcoxError, match="Choose one of 'chemo', 'hormon'"):
        result.adjusted_survival()
    with pytest.raises(SelcoxError, match="strata or the offset"):
        fit("age + strata(age > 50)").adjusted_survival()


def bias_factor(e_value):
    """The most that a confounder, this strongly tied to both, can move a risk ratio."""
    return e_value**2 / (2 * e_value - 1)


@pytest.mark.parametrize("terms", ["size + age", "relevel(size, ref='>50') + age"])
def test_e_values_just_explain_the_ratio_away(fit, terms):
    result = fit(terms)
    tidy = result.tidy()
    nearer = np.where(tidy["hr"] > 1, tidy["hr_lower"], tidy["hr_upper"])
    assert (tidy["p"] < 0.05).any()
    ratios = np.exp(np.abs(np.log([tidy["hr"], np.where(tidy["p"] < 0.05, nearer, 1)])))
    rare, common = (result.e_values(rare=rare) for rare in (True, False))
    assert_allclose(rare["nearer_limit"], nearer)
    assert_allclose(bias_factor(rare[["e_value", "e_value_limit"]].T), ratios)
    # The risk ratio of two groups whose log survival is sqrt(HR) on each side of 1/2.
    risks = [-np.expm1(np.log(0.5) * ratios**power) for power in (0.5, -0.5)]
    assert_allclose(bias_factor(common.iloc[:, 2:].T), risks[0] / risks[1])


def test_e_value_of_an_interval_that_holds_one(res):
    assert res.tidy()["p"].item() > 0.05
    assert res.e_values(rare=False)["e_value_limit"].item() == 1
    with pytest.raises(SelcoxError, match="True or False"):
        res.e_values(rare="no")


def test_stability_repeats_the_analysis_with_the_next_seeds(fit):
    terms = "chemo + age + meno + grade + pgr + er + hormon"
    options = {"method": "poor_man", "folds": 3}
    fits = {seed: fit(terms, seed=seed, **options) for seed in (4, 5, 6)}
    assert len({tuple(x.selected) for x in fits.values()}) > 1
    found = fits[4].stability(3)
    for seed, result in fits.items():
        expected = result.tidy().assign(terms=len(result.selected))
        assert_allclose(found.estimates.loc[seed], expected)
    chosen = [x.selection.assign(final=x.selection.any(axis=1)) for x in fits.values()]
    assert_allclose(found.selection, np.mean(chosen, axis=0))
    lowest = min(x.tidy()["hr"].item() for x in fits.values())
    assert f"{lowest:.3f}" in repr(found)


def test_stability_draws_as_many_folds_as_were_given(fit, data):
    options = {"terms": "chemo + age + er", "method": "post_lasso"}
    found = fit(**options, folds=data["id"] % 3).stability(2).estimates
    assert_allclose(found.loc[1, "hr"], fit(**options, folds=3, seed=1).tidy()["hr"])


def test_stability_needs_folds(compared):
    with pytest.raises(SelcoxError, match="does not depend on folds"):
        compared["crude"].stability()
    with pytest.raises(SelcoxError, match="runs must be"):
        compared["triple"].stability(1)


@pytest.fixture(scope="module")
def imputed(data, r):
    frames = [data.copy() for _ in r["imputed_sizes"]]
    for frame, sizes in zip(frames, r["imputed_sizes"], strict=True):
        frame.loc[frame["id"] % 4 == 0, "size"] = sizes
    return frames


def test_pool_equals_mice(fit, imputed, r):
    pooled = selcox.pool(
        fit("size + age + nodes", frame, cov_type="HC0") for frame in imputed
    )
    table = selcox.summary_table(pooled)
    for name, values in r["pooled"].items():
        assert_allclose(pooled.tidy()[name], values, 1e-6, err_msg=name)
        if name in table.estimates:
            assert_allclose(table.estimates[name].iloc[1:], values, 1e-6)
    sizes = pd.concat(imputed)["size"].value_counts(sort=False) / len(imputed)
    assert_allclose(table.estimates["n"], sizes)
    assert "Pooled over 5 imputed data sets" in " ".join(table.notes)
    assert f"{np.exp(r['pooled']['log_hr'][0]):.3f}" in repr(pooled)
    ratios = np.exp(r["pooled"]["log_hr"])
    assert_allclose(pooled.hazard_ratios()["hr"].iloc[1:], ratios, 1e-6)
    e_values = ratios + np.sqrt(ratios * (ratios - 1))
    assert_allclose(pooled.e_values(rare=True)["e_value"], e_values, 1e-6)
    crude = selcox.pool([fit("size", frame) for frame in imputed]).tidy()
    assert_allclose(table.estimates["crude_hr"].iloc[1:], crude["hr"])


def test_pool_of_other_adjustment_sets(fit):
    fits = [fit("chemo + age + nodes"), fit("chemo + nodes")]
    pooled = selcox.pool(fits)
    estimates, errors = np.array([x.tidy().iloc[0, :2] for x in fits]).T
    variance = np.mean(errors**2) + 1.5 * np.diff(estimates).item() ** 2 / 2
    assert_allclose(pooled.tidy().iloc[0, :2], [estimates.mean(), np.sqrt(variance)])
    note = selcox.summary_table(pooled).notes[1]
    assert note == "Adjusted for nodes and age (1 of 2 imputations)."


def test_pool_refuses_what_is_not_one_analysis(fit, data, compared, res):
    older = data.assign(age=data["age"] + data["id"] % 5)
    with pytest.warns(selcox.ConvergenceWarning):
        infinite = fit("chemo", data.assign(status=data["status"] * data["chemo"]))
    for results, message in [
        ([res], "two or more"),
        (res, "two or more"),
        (compared, "two or more"),
        (compared.values(), "their method"),
        ([fit("chemo"), fit("hormon")], "exposure's columns"),
        ([fit("chemo"), fit("chemo", ties="breslow")], "ties"),
        ([fit("ns(age, 2)"), fit("ns(age, 2)", older)], "knots"),
    ]:
        with pytest.raises(SelcoxError, match=message):
            selcox.pool(results)
    assert selcox.pool([fit("chemo"), infinite]).tidy().isna().all(axis=None)
    fixed = "ns(age, knots=55, Boundary.knots=c(20, 95))"
    assert len(selcox.pool([fit(fixed), fit(fixed, older)]).tidy()) == 2
    curved = selcox.pool([fit("age + I(age^2)", frame) for frame in (data, older)])
    quartiles = [x.hazard_ratios().index.sort_values() for x in curved.results]
    assert any(curved.hazard_ratios().index.sort_values().equals(x) for x in quartiles)
    assert len(selcox.summary_table(curved, at={"age": [50, 60]}).estimates) == 2
