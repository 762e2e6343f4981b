"""Products and rules, as the search of guarded selection finds them."""

import re

import numpy as np
import pandas as pd
import pytest
import twin_cases
from numpy.testing import assert_allclose
from statsmodels.duration.hazard_regression import PHReg

import selcox
import selcox.simulate
from selcox._util.labels import Labels
from selcox.design.forms import _shortest_between, features_of, rule_of, with_forms
from selcox.design.varying import Offer
from selcox.selection.search.offer import event_target, find_forms

FORMULA = "Surv(time, status) ~ a + ."
JOINT = "age > 61 & nodes > 3"


def cohort(confounder, on_exposure=2.5, on_event=1.2, n=2000):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {
            "age": rng.integers(40, 80, n),
            "nodes": rng.poisson(4, n),
            "size": rng.choice(["<=20", "20-50", ">50"], n),
            "smoker": rng.random(n) < 0.4,
            "u": rng.normal(size=n),
            "v": rng.normal(size=n),
        }
    )
    sick = 1.0 * confounder(data)
    sick -= sick.mean()
    time, leaving = rng.exponential(np.exp(-on_event * sick)), rng.exponential(3, n)
    return data.assign(
        a=1 * (rng.logistic(size=n) < on_exposure * sick),
        time=np.minimum(time, leaving),
        status=time < leaving,
    )


def fit(data, formula=FORMULA, **options):
    options = {"method": "guarded", "nonlinear": "interactions", **options}
    return selcox.triple_cox(formula, data, **options)


def old_with_nodes(data):
    return (data.age > 61) & (data.nodes > 3)


@pytest.fixture(scope="module")
def data():
    return cohort(old_with_nodes)


@pytest.fixture(scope="module")
def result(data):
    return fit(data)


@pytest.mark.parametrize(
    ("name", "confounder", "effects"),
    [
        (JOINT, old_with_nodes, (2.5, 1.2)),
        ("age > 64", lambda d: d.age >= 65, (3, 1.5)),
        (
            'age > 55 & size == ">50"',
            lambda d: (d.age > 55) & (d["size"] == ">50"),
            (3, 1.5),
        ),
        ("u:v", lambda d: d.u * d.v, (0.6, 0.4)),
        ("size[>50]:u", lambda d: (d["size"] == ">50") * d.u, (1.5, 1)),
        ("smoker:u", lambda d: d.smoker * d.u, (1.2, 0.8)),
        ("u:v", lambda d: d.u * d.v, (0, 0.4)),
        (
            "2 of (age > 66, nodes > 4, smoker == 1)",
            lambda d: 1 * (d.age > 66) + (d.nodes > 4) + d.smoker >= 2,
            (2.5, 1.2),
        ),
        (
            "age <= 70 & nodes <= 6",
            lambda d: (d.age <= 70) & (d.nodes <= 6),
            (2.5, 1.2),
        ),
    ],
)
def test_the_true_term_is_found_and_named(name, confounder, effects):
    data = cohort(confounder, *effects)
    result = fit(data)
    assert name in result.selected
    column = result.model.exog[:, result.model.exog_names.index(name)]
    assert_allclose(column, 1.0 * confounder(data))
    assert_allclose(
        result.predict(exog=data).predicted_values, result.predict().predicted_values
    )
    true = PHReg(data.time, np.c_[data.a, column], data.status).fit()
    assert abs(result.params["a"] - true.params[0]) < true.bse[0]


def test_curves_alone_leave_that_confounding(data):
    assert fit(data, nonlinear=True).tidy().z["a"] > 3


def test_the_names_give_the_same_fit_as_a_formula(data, result):
    score = result.model.exog[:, result.model.exog_names.index("exposure score")]
    own = [term.name for term in result._fit.design.terms[1:-1]]
    terms = [
        re.sub(r"size\[(.*?)\]", r'I(size == "\1")', f"I({t})" if " " in t else t)
        for t in own
    ]
    formula = f"Surv(time, status) ~ a + score + {' + '.join(terms)}"
    written = selcox.CoxPH.from_formula(formula, data.assign(score=score)).fit()
    assert_allclose(written.params["a"], result.params["a"], rtol=1e-6)


def test_terms_are_frozen_and_saved(data, result):
    rows = data.iloc[[0, 0, 0]].assign(age=[61, 62, 62], nodes=[4, 4, np.nan])
    for each in result, twin_cases.saved_and_loaded(result), twin_cases.pickled(result):
        encoded = each._fit.encoder.transform(rows).matrix
        assert_allclose(encoded[:, each.model.exog_names.index(JOINT)], [0, 1, np.nan])
        assert each.methods_text() == result.methods_text()
        assert_allclose(
            each.absolute_effects(1).risks, result.absolute_effects(1).risks
        )


def test_words_use_the_labels(result):
    text = result.methods_text(labels={"age": "Age", "nodes": "Positive nodes"})
    assert "(Age > 61 and Positive nodes > 3)" in text
    assert "regression trees" in text


def test_order_units_and_coding_do_not_matter(data, result):
    other = data.iloc[::-1, ::-1].assign(
        age=lambda d: 365.25 * d.age,
        u=lambda d: 2000 + d.u / 100,
        size=lambda d: pd.Categorical(d["size"], [">50", "<=20", "20-50"]),
        a=lambda d: 1 - d.a,
    )
    assert_allclose(fit(other).params["a"], -result.params["a"], rtol=1e-6)


def test_a_spline_offers_its_variable(data):
    assert JOINT in fit(data, "Surv(time, status) ~ a + ns(age, 3) + nodes").selected


def test_subgroups_cut_from_a_confounder_leave_it_in_the_search(data):
    options = {"method": "guarded", "nonlinear": "interactions"}
    cut = selcox.subgroups(FORMULA, data, "age > 55", **options)
    column = selcox.subgroups(FORMULA, data.assign(old=data.age > 55), "old", **options)
    assert JOINT in cut.results["age > 55"].selected
    assert "curve(age)" in cut.results["age > 55"].selection.index
    ours, theirs = (table.estimates.query("se > 0")[-2:] for table in (cut, column))
    assert (abs(ours.log_hr.to_numpy() - theirs.log_hr) < theirs.se / 2).all()


def test_products_with_a_modifier_are_bracketed_and_labelled(data):
    result = fit(data, "Surv(time, status) ~ a * smoker + .")
    assert f"({JOINT}):smoker" in result.selection.index
    assert not any("smoker" in t and ":" in t for t in result._fit.record.found)
    labels = Labels({"age": "Age", "smoker": "Smokes"})
    assert labels.term(f"({JOINT}):smoker") == "(Age > 61 & nodes > 3):Smokes"
    assert labels.term("curve(age):smoker") == "a curve in Age:Smokes"


def test_a_strict_rule_is_named_without_harmful_advice(data):
    with pytest.raises(selcox.DataError, match=f"rule .* {JOINT}. No subjects"):
        fit(data.assign(a=1 * old_with_nodes(data)))


def test_balance_shows_the_candidates_and_the_paragraph_the_search(data, result):
    assert list(result.balance().index[:2]) == ["age", "nodes"]
    assert "regression trees" in fit(data, method="full").methods_text()
    assert "regression trees" not in fit(data, method="crude").methods_text()


def test_arrays_and_sparse_columns(data):
    exog = data[["a", "age", "nodes"]].to_numpy()
    model = selcox.TripleCox(data.time, exog, data.status, nonlinear="interactions")
    result = model.fit("guarded")
    assert "x2 > 61 & x3 > 3" in result.selected
    assert_allclose(
        result.predict(exog=exog).predicted_values, result.predict().predicted_values
    )
    codes = pd.DataFrame(np.random.default_rng(1).random((len(data), 60)) < 0.01)
    codes = codes.add_prefix("c").astype(float)
    dense, sparse = (
        fit(data.join(c)) for c in (codes, codes.astype(twin_cases.SPARSE))
    )
    assert dense.selected == sparse.selected
    assert_allclose(dense.tidy(), sparse.tidy(), rtol=1e-6)


def test_the_columns_are_bounded():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(1500, 12))).add_prefix("x")
    on_exposure, on_event = (
        np.sum((data @ w) * data.values, axis=1) for w in rng.normal(size=(2, 12, 12))
    )
    data = data.assign(
        a=on_exposure, time=rng.exponential(np.exp(0.15 * on_event)), status=1
    )
    found = fit(data, method="crude")._fit.record.found
    assert len(found) == 20  # of 66 true products


@pytest.mark.parametrize("terms", ["a", "a + u", "a + smoker"])
@pytest.mark.parametrize("n", [15, 300])
def test_little_to_search(data, terms, n):
    result = fit(data[:n], f"Surv(time, status) ~ {terms}")
    assert np.isfinite(result.params["a"])


def test_another_word_is_refused(data):
    with pytest.raises(selcox.SelcoxError, match="True, False or 'interactions'"):
        fit(data, nonlinear="interaction")


def test_a_threshold_has_few_digits_and_parts_its_neighbours():
    pairs = [(61.0, 62.0), (0.29871, 0.30412), (-0.01, 0.02), (1e6, 2e6), (19.0, 25.0)]
    assert [_shortest_between(*pair) for pair in pairs] == [
        "61",
        "0.3",
        "0",
        "1000000",
        "19",
    ]
    for low, high in np.sort(
        np.random.default_rng(0).normal(size=(200, 2)) ** 9
    ).tolist():
        assert low <= float(_shortest_between(low, high)) < high


def test_subgroups_cut_from_a_candidate_keep_it(data):
    table = selcox.subgroups(
        FORMULA + " - u", data, ["age > 55", "u > 0"], method="guarded"
    )
    assert "age" in table.results["age > 55"].selection.index
    assert "u" not in table.results["u > 0"].selection.index


@pytest.mark.parametrize(
    ("needed", "name"),
    [
        (2, "2 of (age > 50, nodes > 2, u <= 0)"),
        (3, "age > 50 & nodes > 2 & u <= 0"),
    ],
)
def test_a_rule_is_what_its_name_says(data, needed, name):
    data = data.assign(u=data.u.round())
    formula = "Surv(time, status) ~ u + nodes + age"
    plain = selcox.CoxPH.from_formula(formula, data).fit()._fit
    conditions = [
        feature.cut(feature.ranks[feature.values == limit][0], limit > 0)
        for term, limit in zip(plain.design.terms, (0, 2, 50), strict=True)
        for feature in features_of(plain.design, term)
    ]
    offer = with_forms(Offer(plain.design), [rule_of(conditions, needed)])
    design, encoder = offer.design, offer.encoder(plain.encoder, offer.design)
    expected = 1 * (data.age > 50) + (data.nodes > 2) + (data.u <= 0) >= needed
    assert design.column_names[-1] == name
    assert_allclose(design.column(3), expected)
    assert_allclose(encoder.transform(data).matrix[:, 3], expected)
    assert Labels({"age": "Age"}).term(name) == name.replace("age", "Age")


def test_weaker_forms_join_the_score_only_where_lines_do_not_suffice():
    data = cohort(lambda d: abs(d.u) + old_with_nodes(d), 1.5, 0.8)
    bent = fit(data)
    assert "further limits and pairs of limits" in " ".join(str(bent.summary()).split())
    assert_allclose(
        twin_cases.saved_and_loaded(bent).predict(data).predicted_values,
        bent.predict().predicted_values,
    )
    # With straight lines they join only by chance.
    straight = (cohort(lambda d: d.u, 0.5, 0.5, n) for n in range(400, 480, 10))
    assert np.mean([fit(x, folds=3)._fit.record.minor > 0 for x in straight]) <= 0.5


def test_a_footnote_counts_the_terms_that_few_imputations_found():
    data = cohort(lambda d: (d.u > 0.3) & (d.v > 0.3), n=600)
    rng = np.random.default_rng(1)
    sets = [data.assign(u=data.u + rng.normal(0, 0.1, 600)) for _ in range(7)]
    fits = [fit(each, "Surv(time, status) ~ a + u + v") for each in sets]
    chosen = pd.Series([x for each in fits for x in each._record.own]).value_counts()
    rare = [term for term, times in chosen.items() if times < 4 and " " in term]
    assert len(rare) > 3
    notes = " ".join(selcox.summary_table(selcox.pool(fits)).notes)
    assert f"{len(rare)} products or rules (each in under half" in notes
    assert "chose 2 of 2 candidate terms" in notes
    assert {term for term in chosen.index if " " in term and term in notes} == {
        term for term, times in chosen.items() if " " in term and times >= 4
    }


def test_a_randomized_exposure_gets_no_weaker_forms():
    data = cohort(lambda d: abs(d.u) + old_with_nodes(d), 0, 1.2, n=600)
    result = fit(data)
    assert "curve(u)" in result.selected
    assert not result._fit.record.minor


def test_the_signs_of_the_covariates_do_not_matter(rotterdam):
    formula, flipped = "Surv(time, status) ~ chemo + .", -rotterdam[["age", "nodes"]]
    first, second = (
        fit(rows, formula, folds=3) for rows in (rotterdam, rotterdam.assign(**flipped))
    )
    assert first._fit.record.minor
    assert_allclose(first.tidy(), second.tidy(), rtol=1e-6)


def test_many_rows_give_no_more_chance_rules_than_few():
    """Where straight lines suffice, the search finds a term in a tenth of the runs."""
    found = 0
    for seed in range(20):
        data = selcox.simulate.Scenario(n=4000, p=15).sample(seed)
        design = selcox.TripleCox.from_formula(
            "Surv(time, status) ~ A + .", data
        )._design
        forms = find_forms(design, "interactions").offered
        found += any(not form.is_curve for form in forms)
    assert found <= 5


def test_only_the_lines_that_can_matter_get_a_curve():
    data = selcox.simulate.Scenario(n=1000, p=90).sample(0)
    data["A"] += data["L77"] ** 2
    design = selcox.TripleCox.from_formula("Surv(time, status) ~ A + .", data)._design
    curves = {x.name for x in find_forms(design, "interactions").offered if x.is_curve}
    assert len(curves) == 40 and {"curve(L1)", "curve(L77)"} <= curves


def test_the_search_sees_no_risk_in_the_exposures_own_effect():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(2000, 2)), columns=["a", "x"])
    data["time"], data["status"] = rng.exponential(np.exp(-data["a"] - data["x"])), 1
    design = selcox.TripleCox.from_formula("Surv(time, status) ~ a + x", data)._design
    risks = event_target(design, data[["x"]].to_numpy())[1]
    with_a, with_x = np.corrcoef([risks, data["a"], data["x"]])[0, 1:]
    assert abs(with_a) < 0.07 and with_x > 0.6
