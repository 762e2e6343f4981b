"""The numbers behind the tables, against R."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import selcox
from selcox import SelcoxError, summary_table

# R stops iterating at a relative change of 1e-9 in the likelihood.
RTOL = 1e-6


def agree(table, answers, prefix=""):
    for name, values in answers.items():
        if prefix + name != "crude_p":
            assert_allclose(table[prefix + name], values, RTOL, err_msg=name)


def check(result, answers):
    table = summary_table(result).estimates
    agree(table, answers.get("counts", {}))
    compared = table[table["se"] > 0]
    agree(compared, answers["adjusted"])
    agree(compared, answers.get("crude", {}), "crude_")
    agree(table, {k: v for k, v in answers.items() if k.startswith("p_")})
    return table


@pytest.mark.parametrize("size", ["size", "C(size)", "C(size, Sum)"])
def test_levels_with_strata_offset_weights_clusters_and_ties(fit, r, size):
    terms = f"{size} + age + nodes + strata(meno) + offset(o)"
    table = check(
        fit(terms, weights="w", cluster="centre", ties="breslow", cov_type="HC0"),
        r["levels"],
    )
    assert table.index.tolist() == [("size", x) for x in ("<=20", "20-50", ">50")]
    assert table["hr"].iloc[0] == 1


@pytest.mark.parametrize(
    "terms", ["chemo * size", "chemo * relevel(size, ref='>50')", "size + chemo:size"]
)
def test_effect_within_each_level_of_a_modifier(fit, r, terms):
    result, answers = (
        fit(
            f"{terms} + age + nodes",
            exposure="chemo",
            cov_type="HC0",
            shared_effects=True,
        ),
        r["modifier"],
    )
    if "relevel" in terms:
        table = result.hazard_ratios().xs("1", level="level").droplevel(0)
        order = [f"size: {level}" for level in ("<=20", "20-50", ">50")]
        agree(table.loc[order], answers["adjusted"])
    else:
        check(result, answers)


def test_slope_within_each_level(fit, r):
    check(fit("log(age) * size + nodes", shared_effects=True), r["slopes"])


def test_continuous_modifier(fit, r, data):
    result = fit("chemo * age + nodes", shared_effects=True)
    agree(result.hazard_ratios(at={"age": [45]}).iloc[1:], r["continuous_modifier"])
    quartiles = data["age"].quantile([0.25, 0.5, 0.75])
    within = result.hazard_ratios().index.unique("within")
    assert within.tolist() == [f"age: {age:g}" for age in quartiles]


def test_spline_at_chosen_values(fit, r):
    table = fit("ns(age, 3) + nodes").hazard_ratios(at={"age": [50, 40, 70]})
    assert table.index.unique("level").tolist() == ["50", "40", "70"]
    agree(table.iloc[1:], r["spline"])


def test_polynomial_is_compared_with_the_median(fit, data):
    result = fit("age + I(age^2) + nodes")
    ages = data["age"].quantile([0.25, 0.5, 0.75]).to_numpy()
    curve = result.params["age"] * ages + result.params.iloc[1] * ages**2
    assert_allclose(result.hazard_ratios()["log_hr"], curve - curve[1], atol=1e-12)


def test_intervals(fit, r, long):
    result = fit(
        "Surv(start, time, status) ~ late + nodes", long, cluster="id", cov_type="HC0"
    )
    # R counts rows.
    counts = {**r["intervals"]["counts"], "n": long.groupby("late")["id"].nunique()}
    check(result, {**r["intervals"], "counts": counts})
    assert summary_table(result).to_frame().columns[0] == "N"


def test_several_exposures_have_the_crude_model_of_the_crude_method(fit):
    options = {"terms": "chemo + pgr + nodes", "exposure": ["chemo", "pgr"]}
    table = summary_table(fit(**options)).estimates.iloc[1:]
    assert_allclose(table["hr"], fit(**options).tidy()["hr"])
    assert_allclose(table["crude_hr"], fit(**options, method="crude").tidy()["hr"])


def test_plain_model_has_a_crude_model_for_each_variable(data):
    def plain(terms):
        model = selcox.CoxPH.from_formula(f"Surv(time, status) ~ {terms}", data)
        return model.fit(use_t=True)

    table = summary_table(plain("age + nodes")).estimates
    agree(table, plain("age + nodes").tidy()[["hr", "hr_lower", "p"]].to_dict("list"))
    alone = [plain(name).tidy()["hr"].item() for name in ("age", "nodes")]
    assert_allclose(table["crude_hr"], alone)
    assert len(summary_table(plain("age + size"), exposure="size").estimates) == 3


def test_arrays_and_two_valued_numbers(data):
    exog = data[["grade", "nodes"]].to_numpy() * [10, 1]
    result = selcox.TripleCox(data["time"], exog, data["status"]).fit("full")
    table = result.hazard_ratios()
    assert table.index.tolist() == [("x1", "20"), ("x1", "30")]
    assert_allclose(table["log_hr"], [0, 10 * result.params["x1"]])


def test_another_reference_level(fit):
    chosen = fit("size + age").hazard_ratios(at={"size": [">50", "<=20"]})
    refitted = fit("relevel(size, ref='>50') + age").tidy().iloc[0]
    assert_allclose(chosen[["hr", "se"]].iloc[1], refitted[["hr", "se"]], 1e-7)


def test_factor_that_depends_on_all_rows(data):
    formula = "Surv(time, status) ~ pd.qcut(age, 3) + nodes"
    result = selcox.triple_cox(formula, data, method="full")
    assert_allclose(result.hazard_ratios()["hr"].iloc[1:], result.tidy()["hr"])


def test_terms_that_share_variables_are_shown_by_column(fit):
    result = fit("chemo + I(chemo * age) + nodes", exposure="chemo")
    table = result.hazard_ratios()
    assert table.index.unique("level").tolist() == list(result.tidy().index)
    assert_allclose(table["hr"], result.tidy()["hr"])


def test_infinite_coefficient_is_not_estimable(fit, data):
    frame = data.assign(status=data["status"] * (data["size"] != ">50"))
    with pytest.warns(selcox.ConvergenceWarning):
        result = fit("size + age", frame)
    table = summary_table(result)
    assert table.to_frame().loc["  >50"].tolist()[-3:] == ["NE", "NE", ""]
    assert table.estimates["hr"].isna().tolist() == [False, False, True]
    assert "p_joint" not in table.estimates
    assert "NE, not estimable" in table.notes[0]
    assert result.e_values(rare=True).iloc[1].isna().all()


def test_level_that_strata_determine_is_not_taken_for_the_reference(data):
    frame = data.assign(small=data["size"] == "<=20")
    formula = "Surv(time, status) ~ size + age + strata(small)"
    table = summary_table(selcox.CoxPH.from_formula(formula, frame).fit()).estimates
    assert table["hr"].isna().tolist() == [True, True, True, False]


def test_one_step_estimate_with_a_modifier_has_no_crude_model(fit):
    result = fit("chemo * meno + nodes", method="decorrelated", penalty=0.05)
    table = summary_table(result).estimates
    assert "crude_hr" not in table
    assert_allclose(table["log_hr"].iloc[[1, 3]], np.cumsum(result.params))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"at": {"nodes": [1, 2]}}, "at names 'nodes'"),
        ({"at": {"age": 50}}, "at must map names to lists"),
        ({"at": {"age": [50]}}, "two or more values"),
        ({"at": {"age": [50, 50]}}, "distinct"),
        ({"at": {"age": [50, 500]}}, "range of the data"),
        ({"at": {"size": ["big"]}}, "no level 'big'"),
        ({"exposure": "nodes"}, "only the exposure's inference is valid"),
        ({"labels": {"size": {"<=20": "small"}}}, "labels must map"),
        ({"alpha": 95}, "alpha must lie"),
        ({"decimals": -1}, "decimals"),
    ],
)
def test_bad_arguments(fit, options, message):
    with pytest.raises(SelcoxError, match=message):
        summary_table(fit("age * size + nodes"), **options)


@pytest.mark.parametrize("given", [[], {}, "res", None, pd.DataFrame({"a": [1]})])
def test_not_results(given):
    with pytest.raises(SelcoxError, match="needs the results"):
        summary_table(given)
