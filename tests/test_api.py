"""The analysis from end to end."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import Lasso
from statsmodels.base import elastic_net
from statsmodels.duration.hazard_regression import PHReg, PHRegResults

import selcox
from selcox.lasso import newton
from selcox.selection.steps import lasso

CHEMO = "Surv(time, status) ~ chemo + ."
DOSE = "Surv(time, status) ~ dose + ."
BY_OUTCOME = {"size", "grade", "nodes"}
ALL = BY_OUTCOME | {"year", "age", "meno", "pgr", "er", "hormon"}


@pytest.mark.parametrize(
    ("method", "log_hr", "se", "terms"),
    [  # The paper's figures, to five decimals by coxph on survival::rotterdam.
        ("crude", 0.17348, 0.06092, set()),
        ("full", -0.12393, 0.07491, ALL),
        ("post_lasso", -0.02090, 0.06624, BY_OUTCOME),
        ("poor_man", -0.12758, 0.07442, BY_OUTCOME | {"year", "age", "meno"}),
        ("triple", -0.12758, 0.07442, BY_OUTCOME | {"year", "age", "meno"}),
    ],
)
def test_rotterdam(rotterdam, method, log_hr, se, terms):
    result = selcox.triple_cox(CHEMO, rotterdam, method=method)
    assert isinstance(result, PHRegResults)
    assert set(result.selected) == terms
    assert result.params["chemo"] == pytest.approx(log_hr, abs=5e-6)
    assert result.bse["chemo"] == pytest.approx(se, abs=5e-6)
    assert (result.nobs, result.nevents) == (2982, 1518)
    assert max(map(len, result.summary().as_text().splitlines())) <= 80


@pytest.mark.parametrize(
    ("method", "found"),
    [
        ("triple", {"for_censoring", "for_exposure"}),
        ("poor_man", {"for_censoring", "for_exposure"}),
        ("guarded", {"for_censoring", "for_exposure"}),
        ("double", {"for_exposure"}),
        ("post_lasso", set()),
    ],
)
def test_each_step_finds_its_covariate(trial, method, found):
    result = selcox.triple_cox(DOSE, trial, method=method)
    planted = {"for_event", "for_censoring", "for_exposure"}
    assert planted.intersection(result.selected) == found | {"for_event"}
    assert result.selection.loc["for_event", "outcome"]
    assert list(result.selection.index[result.selection.any(axis=1)]) == result.selected


def test_statsmodels_elastic_net_makes_the_selection(trial, monkeypatch):
    fit, calls = elastic_net.fit_elasticnet, []

    def select_nothing(model, **options):
        calls.append(isinstance(model, PHReg))
        return fit(model, **{**options, "alpha": options["alpha"] * 100})

    monkeypatch.setattr(elastic_net, "fit_elasticnet", select_nothing)
    assert selcox.triple_cox(DOSE, trial, method="post_lasso").selected == []
    assert calls == [True]


def test_compare_equals_single_fits_and_shares_lassos(trial, monkeypatch):
    trace_path, traced = lasso.trace_path, []

    def counted(*arguments, **options):
        traced.append(options["tolerance"])
        return trace_path(*arguments, **options)

    monkeypatch.setattr(lasso, "trace_path", counted)
    methods = ["triple", "poor_man", "guarded", "double", "decorrelated", "full"]
    together = selcox.compare(DOSE, trial, methods, seed=5)
    # The decorrelated score has a Schoenfeld lasso of its own, at another refit, and
    # guarded selection has three of its own, as it offers further terms.
    assert traced.count(lasso.PATH_TOLERANCE) == 8
    assert list(together) == methods
    for method, result in together.items():
        alone = selcox.triple_cox(DOSE, trial, method=method, seed=5)
        pd.testing.assert_frame_equal(result.tidy(), alone.tidy(), check_exact=True)


def test_arrays_equal_the_formula(trial):
    trial = trial.drop(columns="stage")
    exog = trial.drop(columns=["time", "status"])
    model = selcox.TripleCox(trial["time"], exog, trial["status"], exposure="dose")
    expected = selcox.triple_cox(DOSE, trial)
    pd.testing.assert_series_equal(model.fit().params, expected.params)


def test_forms_of_penalty(trial):
    def fit(penalty):
        return selcox.triple_cox(DOSE, trial, method="triple", penalty=penalty)

    mixed = fit({"outcome": "min", "exposure": 0.05})
    assert [step.rule for step in mixed.steps.values()] == ["min", "1se", "fixed"]
    assert mixed.steps["outcome"].penalty == mixed.steps["outcome"].cv["mean"].idxmin()
    penalties = {name: step.penalty for name, step in mixed.steps.items()}
    assert fit(penalties).selection.equals(mixed.selection)
    for penalty, method in (0, "full"), (100, "crude"):
        expected = selcox.triple_cox(DOSE, trial, method=method)
        assert_allclose(fit(penalty).params, expected.params)


def test_kept_terms_are_in_every_step(trial):
    result = selcox.triple_cox(DOSE, trial, keep="noise", penalty=100)
    assert result.selected == ["noise"]
    assert result.selection.loc["noise"].all()


def test_a_chosen_interaction_brings_its_margins(trial):
    trial["time"] /= np.exp(2 * trial["noise"] * trial["more_noise"])
    step = selcox.triple_cox(DOSE + " + noise:more_noise", trial).steps["outcome"]
    assert {"noise", "more_noise", "noise:more_noise"} <= set(step.selected)


def test_subset_equals_fewer_rows(trial):
    mask = trial["noise"] > -1
    part = selcox.triple_cox(DOSE, trial, subset=mask)
    assert_allclose(part.params, selcox.triple_cox(DOSE, trial[mask]).params)


def test_cause_specific_hazard(trial):
    competing = 2 * (1 - trial["status"]) * (np.arange(400) % 2)
    causes = trial.assign(cause=trial["status"] + competing).drop(columns="status")
    result = selcox.triple_cox("Surv(time, cause == 1) ~ dose + .", causes)
    assert_allclose(result.params, selcox.triple_cox(DOSE, trial).params)


@pytest.mark.parametrize(
    ("terms", "exposure", "columns"),
    [
        ("cut + . - dose", None, 2),
        ("ns(dose, df=3) + . - cut", None, 3),
        (". - cut", ["dose", "noise"], 2),
        ("dose * stage + . - cut", None, 3),
    ],
)
@pytest.mark.parametrize("method", ["triple", "poor_man", "guarded"])
def test_exposures_with_several_columns(trial, terms, exposure, columns, method):
    trial["cut"] = pd.qcut(trial["dose"], 3, ["a", "b", "c"])
    formula = f"Surv(time, status) ~ {terms}"
    result = selcox.triple_cox(formula, trial, exposure=exposure, method=method)
    assert len(result.tidy()) == columns
    assert {"for_event", "for_censoring", "for_exposure"} <= set(result.selected)
    params = result.params.to_numpy()[:columns]
    cov = result.cov_params().to_numpy()[:columns, :columns]
    joint = result.joint_test().iloc[-1]
    assert joint["df"] == columns
    if np.isfinite(joint.get("df_denom", np.inf)):  # The spline's tail has few units.
        options = {"exposure": exposure, "method": method, "cov_type": "HC0"}
        result = selcox.triple_cox(formula, trial, **options)
        cov = result.cov_params().to_numpy()[:columns, :columns]
        joint = result.joint_test().iloc[-1]
    assert joint["chisq"] == pytest.approx(params @ np.linalg.solve(cov, params))


def test_decorrelated_equals_its_definition(trial):
    data = trial.drop(columns="stage").assign(time=trial["time"].rank(method="first"))
    names = ["dose", *data.columns[:5]]
    data[names] = (data[names] - data[names].mean()) / data[names].std(ddof=0)
    result = selcox.triple_cox(DOSE, data, method="decorrelated", penalty=0.02)
    time, status = data[["time", "status"]].to_numpy().T
    model = PHReg(time, data[names].to_numpy(), status)
    beta = model.fit_regularized(alpha=0.02, check_step=False).params
    refit = [0, *np.flatnonzero(beta[1:]) + 1]
    refitted = np.zeros(6)
    refitted[refit] = PHReg(time, model.exog[:, refit], status).fit().params
    residuals = PHRegResults(model, refitted, np.eye(6)).schoenfeld_residuals
    residuals = residuals[status == 1]
    gamma = Lasso(0.02, fit_intercept=False, tol=1e-12).fit(
        residuals[:, 1:], residuals[:, 0]
    )
    contrast = np.append(1, -gamma.coef_)
    slope = contrast @ -model.hessian(beta)[:, 0]
    expected = beta[0] + contrast @ model.score(beta) / slope
    # PHReg gives NaN, not 0, to rows censored before the first event.
    se = np.linalg.norm(np.nan_to_num(model.score_residuals(beta)) @ contrast) / slope
    assert_allclose(result.params, [expected], atol=1e-5)
    assert_allclose(result.bse, [se], rtol=1e-4)


@pytest.mark.parametrize("exposure", ["dose", "arm", "dose + arm"])
def test_guarded_outcome_step_ignores_the_exposure(trial, exposure):
    data = trial.assign(arm=np.resize(["x", "y", "z"], len(trial)))
    options = {"exposure": exposure.split(" + "), "nonlinear": True}
    options["folds"] = np.arange(len(data)) % 5
    formula = f"Surv(time, status) ~ {exposure} + for_event + for_exposure"
    # An exposure that follows the times would dominate any lasso that it entered.
    dose = data["dose"] + np.log(data["time"])
    telling = data.assign(dose=dose, arm=pd.qcut(dose, 3, labels=["x", "y", "z"]))
    first, second = (
        selcox.triple_cox(formula, d, **options).steps["outcome"]
        for d in (data, telling)
    )
    assert "for_event" in first.selected
    pd.testing.assert_frame_equal(first.path, second.path)
    pd.testing.assert_frame_equal(first.cv, second.cv)


def test_few_events_for_each_candidate_warn():
    data = selcox.simulate.Scenario(n=200, p=250).sample()
    with pytest.warns(selcox.ValidityWarning, match="method='guarded'") as caught:
        result = selcox.triple_cox("Surv(time, status) ~ A + .", data, method="triple")
    assert caught[0].filename == __file__
    assert "method='guarded'" in result.summary().as_text()
    assert "method='guarded'" in repr(selcox.Comparison({"triple": result}))


def test_a_lasso_that_does_not_converge_says_so(trial, monkeypatch):
    monkeypatch.setattr(newton, "_MAX_STEPS", 0)
    with pytest.warns(selcox.ConvergenceWarning, match="lasso of the outcome step"):
        result = selcox.triple_cox(DOSE, trial, method="post_lasso")
    assert not result.converged
    assert "did not converge" in result.summary().as_text()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "tripple"}, "'triple'"),
        ({"penalty": -1}, "not negative"),
        ({"penalty": {"treatment": 1}}, "'exposure'"),
        ({"L1_wt": 0}, "ridge"),
        ({"repeats": 1.5}, "whole number"),
        ({"seed": None}, "seed"),
        ({"cov_type": "HC1"}, "'HC0'"),
        ({"ties": "exact"}, "'efron'"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"method": "poor_man", "exposure_family": "binomial"}, "two values"),
    ],
)
def test_bad_arguments(trial, options, message):
    with pytest.raises(selcox.SelcoxError, match=message):
        selcox.triple_cox(DOSE, trial, **options)
