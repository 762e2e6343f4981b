"""Checks that must speak up on a real fault, and stay silent beside it."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import selcox
from selcox import DataError

FORMULA = "Surv(time, status) ~ a + ."


def cohort(n=800):
    rng = np.random.default_rng(0)
    columns = {"time": rng.exponential(size=n), "status": rng.integers(2, size=n)}
    return pd.DataFrame(columns).assign(
        a=1 * (rng.random(n) < 0.25), x=rng.normal(size=n)
    ), rng


@pytest.mark.parametrize("kind", ["normal", "skewed", "a level"])
def test_overlap_is_judged_by_who_could_have_had_either(kind, said):
    data, rng = cohort()
    data["ward"] = data.a + rng.normal(0, 0.2, len(data))
    if kind == "skewed":
        data["ward"] = np.exp(3 * data.ward)
    if kind == "a level":
        data["a"] = np.where(data.a, "r", rng.choice(["p", "q"], len(data)))
    result = selcox.triple_cox(FORMULA, data, method="full")
    assert re.search("little overlap: ward .* all but decide", said(result))


@pytest.mark.parametrize("kind", ["strong", "rare", "an indication"])
def test_enough_overlap_is_not_warned_of(kind):
    data, rng = cohort(3000)
    noise = rng.logistic(size=len(data))
    data["a"] = {
        "strong": noise < 3 * data.x,
        "rare": noise < data.x - 4.5,
        "an indication": (data.x > 1) & (noise > 0),
    }[kind]
    assert "overlap" not in str(
        selcox.triple_cox(FORMULA, data, method="full").summary()
    )


def test_identifiers_with_gaps_are_told_from_amounts():
    data, rng = cohort()
    numbers = rng.choice(10**7, len(data), replace=False)
    identifiers = {
        "RANDID": numbers,
        "hospital_no": numbers,
        "v1": np.sort(numbers),
        "SUBJECTKEY": np.repeat(np.sort(numbers[:400]), 2),
    }
    for name, values in identifiers.items():
        numbered = data.assign(**{name: values})
        with pytest.raises(DataError, match=f"{name}.* identifier.*'- {name}'"):
            selcox.TripleCox.from_formula(FORMULA, numbered)
        model = selcox.TripleCox.from_formula(f"{FORMULA} - {name}", numbered)
        assert model.exog_names == ["a", "x"]
    amounts = data.assign(
        income=numbers, opioid=numbers % 500, age=np.sort(numbers % 60)
    )
    assert not selcox.TripleCox.from_formula(FORMULA, amounts)._design.notes


@pytest.mark.parametrize(
    ("labels", "advice"),
    [
        (["a", "b", "censor"], "Surv(time, status == 'b')"),
        (["Alive", "AML", "survived"], "status == 'AML'"),
        (["MI", "no event", "Withdrew consent"], "status == 'MI'"),
        (["death censored", "graft loss"], "status == 'graft loss'"),
        (["alive", "lost to follow-up"], "None of them looks like an event"),
    ],
)
def test_advice_never_offers_a_censoring_as_the_event(labels, advice):
    data = cohort()[0].assign(status=np.resize(labels, 800))
    with pytest.raises(DataError) as error:
        selcox.CoxPH.from_formula(FORMULA, data)
    assert advice in str(error.value)


def test_nor_as_the_competing_event():
    data = cohort()[0].assign(status=np.resize(["MI", "death", "survived"], 800))
    with pytest.raises(DataError, match="status == 'death'"):
        selcox.triple_cox("Surv(time, status == 'MI') ~ a", data, competing="status")


@pytest.mark.parametrize(
    ("term", "by"), [("factor(g)", "g"), ("g", "factor(g)"), ("C(k)", "k")]
)
def test_a_subgroup_written_twice_is_no_news(term, by):
    data, rng = cohort()
    data = data.assign(g=rng.integers(1, 3, 800), k=rng.integers(1, 4, 800))
    table = selcox.subgroups(f"Surv(time, status) ~ a + x + {term}", data, by)
    assert "duplicate" not in table.as_text()


def test_counts_report_a_subset_as_repeated_rows_do():
    data = cohort(300)[0].assign(k=np.arange(300) % 3)
    data.loc[1, "x"] = np.nan
    repeated = data.loc[data.index.repeat(data.k)].reset_index(drop=True)

    def text(rows, limit, **options):
        subset = rows.time < limit
        formula = "Surv(time, status) ~ a + x"
        found = selcox.triple_cox(
            formula, rows, method="full", subset=subset, **options
        )
        return [s for s in found.methods_text().split(". ") if "subset" in s]

    for limit, sentences in (np.inf, 0), (2, 1):
        assert text(data, limit, freq_weights="k") == text(repeated, limit)
        assert len(text(repeated, limit)) == sentences


@pytest.mark.parametrize("form", ["dok_array", "dok_matrix", "dia_array", "lil_array"])
def test_every_sparse_format_is_a_matrix(form):
    data, rng = cohort(90)
    codes = 1.0 * (rng.random((90, 3)) < 0.3)
    for model in selcox.CoxPH, selcox.TripleCox:
        dense, other = (
            model(data.time, x, data.status).fit()
            for x in (codes, getattr(sparse, form)(codes))
        )
        assert_allclose(other.params, dense.params)
        assert_allclose(
            other.predict(exog=getattr(sparse, form)(codes)), dense.predict()
        )


def test_strata_whose_predictors_lie_far_apart():
    data = cohort()[0].assign(s=np.arange(800) % 2)
    data["time"] *= np.exp(-data.x)
    formula = "Surv(time, status) ~ a + x + strata(s)"
    near, far = (
        selcox.triple_cox(formula, data.assign(x=data.x + gap * data.s), method="full")
        for gap in (0, 2000)
    )
    assert_allclose(far.tidy(), near.tidy(), rtol=1e-6)
    assert_allclose(
        far.absolute_effects(1).risks, near.absolute_effects(1).risks, rtol=1e-6
    )
    assert_allclose(
        far.predict(pred_type="surv"), near.predict(pred_type="surv"), rtol=1e-6
    )


def test_advice_that_once_failed(said):
    data, rng = cohort()
    with pytest.raises(DataError, match="alive == 'no'"):
        selcox.CoxPH.from_formula(
            "Surv(time, alive) ~ a",
            data.assign(alive=np.where(data.status, "no", "yes")),
        )
    with pytest.raises(selcox.SelcoxError, match="Leave it out of by"):
        selcox.subgroups(FORMULA, data, "x > 200", method="full")
    near = data.assign(a=data.x + rng.normal(0, 0.05, 800))
    result = selcox.triple_cox(FORMULA, near, method="full")
    assert re.search(r"little overlap.*model's form\. Leave", said(result))
