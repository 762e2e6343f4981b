"""Every kind of step, and the whole method, against cv.glmnet and coxph."""

import gzip
import json
from functools import cache
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import selcox
from selcox.lasso import gram, products

GRID, ESTIMATE = 1e-6, 1e-6
# On the path a fit stops 0.001 standard errors from its optimum.
PATH, CURVE = 2e-3, 1e-3

with gzip.open(Path(__file__).parent / "reference" / "glmnet.json.gz") as file:
    CASES = json.load(file)
WHERE = {
    "outcome": ("post_lasso", "outcome"),
    "prognostic": ("guarded", "outcome"),
    "censoring": ("poor_man", "censoring"),
    "baseline": ("poor_man", "exposure"),
    "schoenfeld": ("triple", "exposure"),
}
STEPS = [(name, kind) for name, case in CASES.items() for kind in case["steps"]]
METHODS = [(name, method) for name, case in CASES.items() for method in case["methods"]]

pytestmark = pytest.mark.filterwarnings("ignore::selcox.ValidityWarning")


@cache
def fit(name, method, at_min=None, early_stop=True):
    case = CASES[name]
    data = pd.DataFrame(case["data"])
    terms = [column for column in data if column[0] in "AL"]
    terms += ["strata(s)"] * case["strata"] + ["offset(o)"] * case["offset"]
    response = "Surv(start, stop, status)" if case["entry"] else "Surv(stop, status)"
    penalty = {at_min: "min"} if at_min else {}
    return selcox.triple_cox(
        f"{response} ~ {' + '.join(terms)}",
        data,
        method=method,
        nonlinear=False,
        weights="w" if case["weights"] else None,
        keep=case["keep"] or None,
        L1_wt=case["L1_wt"],
        folds=data["fold"],
        penalty=penalty,
        early_stop=early_stop,
        cov_type="HC0",  # R has no other sandwich
    )


def step_of(case, kind, rule="1se", early_stop=True):
    method, name = WHERE[kind]
    at_min = name if rule == "min" else None
    return fit(case, method, at_min, early_stop).steps[name]


@pytest.mark.parametrize(("name", "kind"), STEPS)
def test_grid_path_and_curve(name, kind):
    expected = CASES[name]["steps"][kind]
    step = step_of(name, kind, early_stop=name == "wide")
    assert_allclose(step.grid, expected["grid"], rtol=GRID)
    depth = min(len(expected["mean"]), len(step.cv))
    assert depth > (10 if name == "wide" else 99)
    for column in ("mean", "se"):
        assert_allclose(
            step.cv[column].iloc[:depth], expected[column][:depth], atol=CURVE
        )
    path, theirs = step.path.reset_index(drop=True).align(
        pd.DataFrame(expected["path"]), fill_value=0.0
    )
    assert_allclose(path[:depth], theirs[:depth], atol=PATH)


@pytest.mark.parametrize("rule", ["1se", "min"])
@pytest.mark.parametrize(("name", "kind"), STEPS)
def test_chosen_penalty_and_terms(name, kind, rule):
    expected = CASES[name]["steps"][kind][rule]
    step = step_of(name, kind, rule)
    assert step.penalty == pytest.approx(expected["penalty"], rel=GRID)
    assert list(step.selected) == expected["terms"]
    assert step.converged


@pytest.mark.parametrize("method", ["triple", "poor_man"])
@pytest.mark.parametrize("name", CASES)
def test_blocks_and_solvers_as_on_large_data(name, method, monkeypatch):
    monkeypatch.setattr(gram, "MAX_GRAM_CELLS", 0)
    monkeypatch.setattr(products, "_BLOCK_CELLS", 0)
    monkeypatch.setattr(products, "_SHORTEST_BLOCK", 64)
    steps = fit.__wrapped__(name, method).steps
    exposure = "schoenfeld" if method == "triple" else "baseline"
    for kind in CASES[name]["steps"].keys() & {"outcome", "censoring", exposure}:
        step, expected = steps[WHERE[kind][1]], CASES[name]["steps"][kind]
        depth = min(len(expected["mean"]), len(step.cv))
        assert_allclose(
            step.cv["mean"].iloc[:depth], expected["mean"][:depth], atol=CURVE
        )
        assert step.penalty == pytest.approx(expected["1se"]["penalty"], rel=GRID)
        assert list(step.selected) == expected["1se"]["terms"]
        assert step.converged


@pytest.mark.parametrize(("name", "method"), METHODS)
def test_final_model(name, method):
    expected, result = CASES[name]["methods"][method], fit(name, method)
    assert result.selected == expected["terms"]
    assert result.params["A"] == pytest.approx(expected["log_hr"], abs=ESTIMATE)
    assert result.bse["A"] == pytest.approx(expected["se"], abs=ESTIMATE)


@pytest.mark.parametrize("name", CASES)
def test_guarded_selection_chooses_the_union_of_its_steps(name):
    steps = CASES[name]["steps"]
    rules = {"prognostic": "1se", "censoring": "1se", "baseline": "min"}
    expected = {x for kind, rule in rules.items() for x in steps[kind][rule]["terms"]}
    assert set(fit(name, "guarded").selected) == expected
