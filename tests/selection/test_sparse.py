"""A sparse design gives the answer of the dense one, without being filled in."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from selcox._util.matrix import Sparse
from selcox.cox import blocks, likelihood
from selcox.design.build import build_design
from selcox.design.options import DesignOptions
from selcox.lasso import products
from selcox.selection.analysis import conclude, selection_run
from selcox.selection.settings import check_settings

CODES = " + ".join(f"code{j}" for j in range(40))
PLAIN = f"Surv(time, status) ~ A + age + {CODES}"
CASES = {
    "plain": (PLAIN, {}),
    "untied": (PLAIN.replace("time", "moment"), {}),
    "groups": (f"{PLAIN} + region + ns(income, 3) + stage + stage:code0", {}),
    "kept": (f"{PLAIN} + region", {"keep": ["age", "region", "code9"]}),
    "factor exposure": (PLAIN.replace("~ A", "~ stage"), {}),
    "two strata": (f"{PLAIN} + strata(code1)", {}),
    "full design": (
        PLAIN.replace("(time", "(entry, time")
        + " + region + strata(site) + cluster(family) + offset(income)",
        {"weights": "w"},
    ),
}
METHODS = ["triple", "poor_man", "guarded", "decorrelated", "full"]


@pytest.fixture(scope="module")
def claims():
    rng, n = np.random.default_rng(0), 1200
    codes = rng.random((n, 40)) < 0.3 / np.arange(1, 41)
    data = pd.DataFrame(codes.astype(float)).add_prefix("code")
    # A mean this far above the spread leaves few digits unless it is taken out first.
    data["age"] = 1e7 + (age := rng.normal(size=n))
    data["income"] = rng.uniform(0, 1, n)
    data["stage"] = rng.choice(["I", "II", "III"], n)
    data["region"] = rng.choice(list("abcdefgh"), n)
    south = data["region"] < "c"
    data["A"] = 1.0 * (rng.logistic(size=n) < 2 * codes[:, 2] + codes[:, 0] + age - 1)
    risk = 1.5 * codes[:, 0] + codes[:, 3] + 0.5 * age + south + data["income"]
    event = rng.exponential(np.exp(1.5 - risk))
    leaving = rng.exponential(np.exp(-1.5 * codes[:, 4] - 0.5 * south))
    data["moment"] = np.minimum(event, leaving)
    data["time"] = np.ceil(100 * data["moment"])
    data["status"] = (event < leaving).astype(int)
    data["entry"] = np.floor(data["time"] * rng.uniform(-1, 0.8, n).clip(0))
    data["site"], data["family"] = rng.integers(6, size=n), rng.integers(500, size=n)
    data["w"] = rng.uniform(0.5, 2, n)
    data.loc[data["status"] == 1, ["code30", "code31", "code32"]] = 0.0
    return data


def both_designs(formula, data, **options):
    design = build_design(formula, data, DesignOptions(**options), {})[0]
    return design, replace(design, matrix=sparse.csc_array(design.matrix))


def analyse(design, methods=METHODS, n_jobs=1, **settings):
    with selection_run(design, check_settings(**settings), methods, n_jobs) as selector:
        return [conclude(selector, method) for method in methods]


def assert_same(first, second):
    assert first.covariates == second.covariates
    for name, step in first.steps.items():
        other = second.steps[name]
        assert other.selected == step.selected
        assert other.converged
        assert_array_equal(other.folds, step.folds)
        assert other.penalty == pytest.approx(step.penalty, rel=1e-6)
        assert_allclose(other.cv.head(15), step.cv.head(15), atol=1e-3)
    one, other = first.estimate, second.estimate
    assert_array_equal(other.columns, one.columns)
    assert_array_equal(other.infinite, one.infinite)
    finite = ~one.infinite
    assert_allclose(other.params[finite], one.params[finite], atol=1e-6)
    errors = [np.sqrt(np.diag(fit.cov)[finite]) for fit in (one, other)]
    assert_allclose(*errors, rtol=1e-5)
    assert other.notes == one.notes


@pytest.mark.parametrize("name", CASES)
def test_sparse_equals_dense(claims, name):
    formula, options = CASES[name]
    dense, thin = map(analyse, both_designs(formula, claims, **options))
    assert len(dense[0].covariates) > 2
    assert dense[-1].estimate.infinite.sum() >= 3
    for first, second in zip(dense, thin, strict=True):
        assert_same(first, second)


@pytest.mark.parametrize(
    "settings",
    [
        {"L1_wt": 0.5},
        {"penalty": 0.02},
        {"penalty": "min"},
        {"folds": 10, "repeats": 3},
    ],
)
def test_sparse_equals_dense_with_other_settings(claims, settings):
    designs = both_designs(PLAIN, claims)
    dense, thin = (analyse(design, METHODS[:2], **settings) for design in designs)
    for first, second in zip(dense, thin, strict=True):
        assert_same(first, second)


def test_aliased_and_nearly_aliased_columns(claims):
    data = claims.assign(
        total=claims["code0"] + claims["code1"],
        close=claims["age"] + 1e-4 * claims["w"],
    )
    designs = both_designs(f"{PLAIN} + total + close", data)
    (dense,), (thin,) = (analyse(design, ["full"]) for design in designs)
    assert "determined by other columns: total" in dense.estimate.notes[0].text
    assert_array_equal(thin.estimate.columns, dense.estimate.columns)
    assert thin.estimate.params[0] == pytest.approx(dense.estimate.params[0], abs=1e-7)
    assert thin.estimate.cov[0, 0] == pytest.approx(dense.estimate.cov[0, 0], rel=1e-6)


@pytest.mark.parametrize("name", ["untied", "full design"])
def test_only_narrow_blocks_are_made_dense(claims, name, monkeypatch):
    to_array, widths = Sparse.__array__, []

    def recorded(matrix, *args, **kwargs):
        widths.append(matrix.shape[1])
        return to_array(matrix, *args, **kwargs)

    formula, options = CASES[name]
    design, thin = both_designs(formula, claims, **options)
    methods = ["triple", "poor_man", "full"]
    dense = analyse(design, methods)
    monkeypatch.setattr(Sparse, "__array__", recorded)
    monkeypatch.setattr(blocks, "FEW_CELLS", 0)
    monkeypatch.setattr(likelihood, "FEW_CELLS", 0)
    monkeypatch.setattr(likelihood, "_SUMS_PER_ROW", 0)
    for first, second in zip(dense, analyse(thin, methods), strict=True):
        assert_same(first, second)
    assert max(widths) == 3


@pytest.mark.parametrize("kind", [0, 1], ids=["dense", "sparse"])
def test_threads_that_share_blocks_change_no_digit(claims, kind, monkeypatch):
    monkeypatch.setattr(products, "_BLOCK_CELLS", 0)
    monkeypatch.setattr(products, "_SHORTEST_BLOCK", 200)
    monkeypatch.setattr(products, "_SPARSE_BLOCK", 200)
    monkeypatch.setattr(blocks, "_CACHED_ROWS", 50)
    design = both_designs(PLAIN, claims)[kind]
    (one,), (several,) = (analyse(design, ["triple"], n_jobs) for n_jobs in (1, 5))
    assert_array_equal(one.estimate.cov, several.estimate.cov)
    for name, step in one.steps.items():
        assert_array_equal(step.cv, several.steps[name].cv)
        assert_array_equal(step.path, several.steps[name].path)
