"""Where the exposure's effect may differ, the covariates' effects may too."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from statsmodels.duration.hazard_regression import PHReg

import selcox
from selcox.design import varying
from selcox.design.varying import offer_products

RESPONSE, CUT = "Surv(time, status) ~ ", 0.5


def cohort(by, n=1500, seed=0):
    """x confounds, and matters far more in group B or early; the exposure does not."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.normal(size=n), "noise": rng.normal(size=n)})
    data["a"] = 1 * (rng.logistic(size=n) < 1.5 * data["x"])
    data["g"] = rng.choice(["A", "B"], n)
    weak, strong = np.exp(0.1 * data["x"]), np.exp(1.2 * data["x"])
    clock, leaving = rng.exponential(size=n), rng.exponential(3, n)
    if by == "period":
        time = (
            np.minimum(clock / strong, CUT) + np.maximum(clock - CUT * strong, 0) / weak
        )
    else:
        time = clock / np.where(data["g"] == "B", strong, weak)
    return data.assign(time=np.minimum(time, leaving), status=1 * (time <= leaving))


def fit(terms, data, **options):
    return selcox.triple_cox(RESPONSE + terms, data, **{"nonlinear": False, **options})


def ratios(result):
    return result.hazard_ratios().xs("1", level="level")


def separate_fits(data, by):
    """Return statsmodels' fit of a and x in each group or period."""
    parts = [part for _, part in data.groupby("g")]
    if by == "period":
        early = data.assign(time=data["time"].clip(upper=CUT))
        early["status"] *= data["time"] <= CUT
        parts = [early, data[data["time"] > CUT]]
    return [PHReg(p["time"], p[["a", "x"]], p["status"]).fit() for p in parts]


@pytest.mark.parametrize("method", ["triple", "guarded"])
def test_subgroups_equal_a_fit_in_each(method):
    data = cohort("g")
    table = selcox.subgroups(
        RESPONSE + "a + x", data, "g", method=method, nonlinear=False
    )
    assert table.results["g"].selected == ["x", "g", "x:g"]
    expected = [one.params[0] for one in separate_fits(data, "g")]
    assert_allclose(ratios(table.results["g"])["log_hr"], expected, rtol=1e-6)


@pytest.mark.parametrize("method", ["triple", "guarded"])
def test_periods_equal_a_fit_in_each(method):
    data = cohort("period")
    result = fit("a + x", data, method=method, periods=[CUT])
    assert result.selected == ["x", "x:period"]
    expected = [one.params[0] for one in separate_fits(data, "period")]
    assert_allclose(ratios(result)["log_hr"], expected, rtol=1e-6)
    assert result.steps["outcome"].folds.shape == (len(data),)


@pytest.mark.parametrize(
    ("by", "terms", "options"),
    [("g", "a * g + x", {}), ("period", "a + x", {"periods": [CUT]})],
)
def test_shared_effects_blame_the_exposure(by, terms, options):
    data = cohort(by)
    shared = fit(terms, data, shared_effects=True, **options)
    full = fit(terms, data, method="full", shared_effects=True, **options)
    assert_allclose(shared.params, full.params)
    assert ratios(shared)["p_interaction"].iloc[0] < 1e-6


def test_a_number_modifies_whatever_its_origin_and_unit():
    data = cohort("g").assign(m=lambda d: (d["g"] == "B") + 0.3 * d["noise"])
    first, moved = (
        fit("a * m + x", rows) for rows in (data, data.assign(m=1990 + 7 * data["m"]))
    )
    assert first.selected == moved.selected == ["m", "x", "x:m"]
    columns = data[["a", "m", "x"]].assign(am=data.a * data.m, xm=data.x * data.m)
    expected = PHReg(data["time"], columns, data["status"]).fit().params[3]
    assert first.params["a:m"] == pytest.approx(expected)
    assert 7 * moved.params["a:m"] == pytest.approx(expected)


def test_predictions_follow_after_loading(tmp_path):
    data = cohort("g")
    fit("a * g + x", data).save(tmp_path / "fit")
    result = selcox.TripleCoxResults.load(tmp_path / "fit")
    b = 1.0 * (data["g"] == "B")
    columns = np.column_stack([data.a, data.a * b, data.x, data.x * b])
    stock = PHReg(data["time"], columns, data["status"], strata=b)
    expected = columns @ stock.fit().params
    found = result.predict(data.drop(columns=["time", "status"])).predicted_values
    assert_allclose(found, expected, atol=1e-6)


def test_risks_follow_each_periods_effects():
    data, times = cohort("period"), [0.3, 1.5]
    result = fit("a + x", data, periods=[CUT], ties="breslow")
    early, late = separate_fits(data, "period")

    def hazard(one, a, time):
        model = one.model
        risks, events = np.exp(model.exog @ one.params), model.endog[model.status == 1]
        baseline = sum(
            1 / risks[model.endog >= t].sum() for t in events[events <= time]
        )
        return baseline * np.exp(one.params[0] * a + one.params[1] * data["x"])

    expected = [
        1 - np.exp(-hazard(early, a, time) - hazard(late, a, time)).mean()
        for time in times
        for a in (0, 1)
    ]
    assert_allclose(
        result.absolute_effects(times, estimator="standardized").risks["estimate"],
        expected,
        1e-5,
    )
    curves = result.adjusted_survival(times, estimator="standardized")
    assert_allclose(1 - curves.to_numpy().ravel(), expected, 1e-5)


@pytest.mark.filterwarnings("ignore:The coefficient of the exposure a.g.T.tiny")
def test_a_small_subgroup_shares_the_largest_ones_effects():
    data = cohort("g")
    data.loc[:9, "g"] = "tiny"
    result = selcox.subgroups(RESPONSE + "a + x", data, "g", nonlinear=False)
    assert not any("tiny" in term for term in result.results["g"].selection.index)
    assert "g: tiny must share" in " ".join(result.notes)
    expected = [one.params[0] for one in separate_fits(data.iloc[10:], "g")]
    assert_allclose(ratios(result.results["g"])["log_hr"].iloc[:2], expected, atol=0.01)


@pytest.mark.parametrize(
    ("by", "terms", "options"),
    [("g", "a * g + x", {}), ("period", "a + x", {"periods": [CUT]})],
)
def test_the_full_model_has_the_products_too(by, terms, options):
    data = cohort(by)
    expected = [one.params[0] for one in separate_fits(data, by)]
    found = ratios(fit(terms, data, method="full", **options))
    assert_allclose(found["log_hr"], expected, rtol=1e-6)


def test_a_sparse_design_stays_sparse():
    data = cohort("g")
    codes = np.random.default_rng(1).random((len(data), 60)) < 0.02
    data = data.join(pd.DataFrame(codes).add_prefix("code").astype("Sparse[bool]"))
    model = selcox.TripleCox.from_formula(RESPONSE + "a * g + .", data, periods=[CUT])
    matrix = offer_products(model._design).design.matrix
    assert sparse.issparse(matrix)
    assert matrix.shape[1] > 4 * 60
    assert matrix.nnz < 0.05 * np.prod(matrix.shape)


def test_the_warning_on_proportional_hazards_does_not_blame_the_exposure():
    result = fit("a + x", cohort("period"))
    with pytest.warns(selcox.ValidityWarning, match="those terms may be the cause"):
        assert result.test_ph().loc["a", "p"] < 0.05


def test_products_that_the_events_cannot_carry_are_given_up():
    data = cohort("g", 60)
    noise = np.random.default_rng(1).normal(size=(60, 25))
    data = data.join(pd.DataFrame(noise).add_prefix("z"))
    options = {"method": "post_lasso", "penalty": 1e-3}
    with pytest.warns(selcox.ValidityWarning, match="too few events to let"):
        result = fit("a * g + .", data, **options)
    assert_allclose(
        result.params,
        fit("a * g + . + strata(g)", data, **options, shared_effects=True).params,
    )


def test_products_past_the_limit_are_not_built(monkeypatch):
    monkeypatch.setattr(varying, "MAX_PRODUCT_CELLS", 5000)
    with pytest.raises(
        selcox.SelcoxError, match=r"too large to let.*shared_effects=True"
    ):
        fit("a + x", cohort("period"), periods=[CUT])
    result = fit("a + x", cohort("period"), periods=[CUT], shared_effects=True)
    assert result.selected == ["x"]


def test_the_methods_paragraph_names_the_products_briefly():
    text = fit("a * g + x + noise", cohort("g")).methods_text()
    assert "The candidates were x and noise." in text
    assert "We also offered 2 products of the candidates with" in text


@pytest.mark.filterwarnings("ignore:The estimate of a.factor")
def test_many_small_subgroups_are_not_taken_for_matched_sets():
    data = cohort("g", 240).assign(centre=np.arange(240) % 16)
    table = selcox.subgroups(RESPONSE + "a + x", data, "centre", method="guarded")
    result = table.results["centre"]
    assert "each stratum counts" not in " ".join(str(result.summary()).split())
    assert result.hazard_ratios()["p_interaction"].iloc[0] > 0.01


def test_subgroups_keep_matched_sets_whole():
    data = cohort("g").assign(pair=np.arange(1500) // 2)
    formula = RESPONSE + "a + x + strata(pair)"
    result = selcox.subgroups(formula, data, "g", method="guarded").results["g"]
    assert "750 (pair)" in str(result.summary())


def test_every_cell_of_two_modifiers_gets_its_own_effects():
    data = cohort("g").assign(h=np.arange(1500) % 2)
    result = fit("a * strata(g, h) + x", data, penalty=1e-6)
    cells = [part for _, part in data.groupby(["g", "h"])]
    each = (PHReg(p["time"], p[["a", "x"]], p["status"]).fit() for p in cells)
    assert_allclose(ratios(result)["log_hr"], [one.params[0] for one in each], 1e-5)


def test_a_column_may_have_the_name_of_a_product():
    data = cohort("g").rename(columns={"noise": "x:g"})
    result = fit("a * g + .", data)
    assert result.selection.loc["x:g'"].any()
    assert_allclose(
        result.predict(data).predicted_values, result.predict().predicted_values
    )


def test_labels_reach_a_products_level():
    data = cohort("g")
    data.loc[:299, "g"] = "C"
    labels = {"x": "Frailty", "g": "Site", **{("g", k): k.lower() for k in "ABC"}}
    notes = selcox.summary_table(
        fit("a * g + x", data, penalty=1e-6), labels=labels
    ).notes
    assert "Frailty:Site[c]" in " ".join(notes)


def test_risks_refuse_a_modifier_in_at():
    data = cohort("g")
    with pytest.raises(selcox.SelcoxError, match=r"at= cannot set 'g'.*subset="):
        fit("a * g + x", data).absolute_effects(1, at={"g": ["B"]})
    inside = data["g"] == "B"
    found = fit("a * g + x", data, subset=inside).absolute_effects(1).risks
    expected = fit("a + x", data[inside]).absolute_effects(1).risks
    assert_allclose(found["estimate"], expected["estimate"])
