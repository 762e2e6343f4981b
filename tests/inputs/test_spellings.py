"""Spellings that mean what they mean in R."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import selcox
from selcox import CoxPH, DataWarning, FormulaError, SelcoxError, TripleCox

TABLE = pd.read_csv(Path(__file__).parent / "reference/spellings.csv")
R = {case: rows["value"].to_numpy() for case, rows in TABLE.groupby("case")}


@pytest.fixture
def data(data):
    arm = data["chemo"].map({0: "no", 1: "yes"})
    return data.assign(arm=arm, score=2 + (data.index + 1) % 3)


def cox(terms, data, **options):
    return CoxPH.from_formula(f"Surv(time, status) ~ {terms}", data, **options).fit()


@pytest.mark.parametrize("terms", [t for t in R if t.startswith("C(size")])
def test_contrasts_count_levels(terms, data):
    assert_allclose(cox(terms, data).params, R[terms], rtol=1e-6)


@pytest.mark.parametrize("terms", [t for t in R if t.startswith("C(factor")])
def test_a_number_that_is_also_another_level_warns(terms, data):
    with pytest.warns(DataWarning, match="as in R.*for the value write"):
        assert_allclose(cox(terms, data).params, R[terms], rtol=1e-6)


@pytest.mark.parametrize("contrast", ["base='2'", "2"])
def test_a_level_by_its_value(contrast, data):
    names = cox(f"C(score, contr.treatment({contrast}))", data).params.index
    assert [name[-5:] for name in names] == ["[T.3]", "[T.4]"]


def test_a_wrong_number_of_levels(data):
    with pytest.raises(
        FormulaError, match="4 is the number of levels, but there are 3"
    ):
        cox("C(size, contr.sum(4))", data)


@pytest.mark.parametrize("terms", [t for t in R if "strata" in t])
def test_strata_in_interactions(terms, data):
    # In R's strata(a, b) it is b that varies fastest.
    order = [0, 2, 1, 3] if "meno, grade" in terms else slice(None)
    assert_allclose(cox(terms, data).params, R[terms][order], rtol=1e-6)


@pytest.mark.parametrize(
    "terms",
    [
        "chemo:strata(meno)",
        "arm:strata(meno)",
        "strata(meno):arm",
        "arm * strata(meno)",
        "arm + arm:factor(meno) + strata(meno)",
        "arm + arm:meno + strata(meno)",
    ],
)
def test_the_effect_within_each_stratum(terms, data, fit):
    result = fit(f"{terms} + age", data, method="full", shared_effects=True)
    ratios = result.hazard_ratios()["hr"].to_numpy()
    assert_allclose(
        np.log(ratios[ratios != 1]), R["chemo:strata(meno) + age"][1:], 1e-6
    )
    assert "meno" in selcox.summary_table(result).as_text()


def test_a_stratum_written_first_is_not_the_exposure(data, fit):
    terms = "factor(meno):arm + strata(meno) + age"
    ratios = fit(
        terms, data, exposure="arm", method="full", shared_effects=True
    ).hazard_ratios()
    assert_allclose(ratios["log_hr"][1::2], R["chemo:strata(meno) + age"][1:], 1e-6)


def test_an_offset_in_an_interaction(data):
    with pytest.raises(FormulaError, match="must stand alone"):
        cox("chemo:offset(age)", data)


def test_timefix(data):
    data["time"] = np.exp(data["time"] * (365.25 / 12) / 100)
    formula, columns = "Surv(time, status) ~ chemo + nodes", ["chemo", "nodes"]
    # R would tie many of these times, whose differences are real.
    arrays = data["time"], data[columns], data["status"]
    for result in (
        cox("chemo + nodes", data),
        cox("chemo + nodes", data, timefix=False),
        CoxPH(*arrays, timefix=False).fit(),
        TripleCox(*arrays, timefix=False).fit("full"),
        selcox.triple_cox(formula, data, method="full", timefix=False),
        selcox.compare(formula, data, "full", timefix=False)["full"],
    ):
        assert_allclose(result.params, R["timefix"], rtol=1e-6)
    near = data.assign(time=np.resize([0.3, 0.1 + 0.2, *range(1, 99)], len(data)))
    tied, apart = (cox("chemo", near, timefix=x).model.endog for x in (True, False))
    assert len(np.unique(tied)) == 99 and len(np.unique(apart)) == 100
    with pytest.raises(SelcoxError, match="timefix must be True or False"):
        cox("chemo", data, timefix="no")


@pytest.mark.parametrize(("case", "terms"), [("by column", False), ("by term", True)])
def test_scaled_schoenfeld_residuals_where_a_stratum_lacks_a_level(case, terms):
    data = pd.DataFrame({"time": range(1, 11), "status": 1, "g": list("abcbacabba")})
    data = data.assign(s=[1] * 6 + [2] * 4, x=[3, 1, 4, 1, 5, 9, 2, 6, 5, 3])
    model = CoxPH.from_formula("Surv(time, status) ~ g + x + strata(s)", data)
    residuals = model.fit(cov_type="HC0").scaled_schoenfeld_residuals(terms=terms)
    assert_allclose(residuals.to_numpy().ravel("F"), R[case], atol=1e-6)
