"""Whole analyses of awkward data, against R's coxph."""

import json
from pathlib import Path

import numpy as np
import pytest
from cautions import COARSE_FOLDS, marking
from numpy.testing import assert_allclose

from selcox import ConvergenceWarning

R = json.loads((Path(__file__).parent / "reference/coxph.json").read_bytes())
# Where R's Newton iteration stops.
R_TOLERANCE = {"rtol": 1e-6, "atol": 1e-8}
SELECTING = ["triple", "poor_man", "guarded", "double", "decorrelated"]


@pytest.fixture
def r_case(data):
    def r_case(name):
        change = dict(R[name]["change"])
        columns = {k: np.array(values, dtype=float) for k, values in change.items()}
        return R[name]["formula"], data.assign(**columns)

    return r_case


@pytest.fixture
def assert_equals_r(estimate):
    def assert_equals_r(result, name):
        assert result.nobs == R[name]["n"]
        assert_allclose(
            estimate(result).T, [R[name]["log_hr"], R[name]["se"]], **R_TOLERANCE
        )

    return assert_equals_r


@pytest.mark.parametrize("name", [name for name in R if name != "empty level"])
def test_without_selection_the_answer_is_rs(name, fit, r_case, assert_equals_r):
    options = {"method": "full", "cov_type": "HC0", "shared_effects": True}
    assert_equals_r(fit(*r_case(name), missing="drop", **options), name)


@pytest.mark.parametrize(
    "name",
    marking(
        [name for name in R if name != "empty level"],
        COARSE_FOLDS,
        "no censoring",
        "chemo + . - er - pgr",
        "chemo * meno + .",
        "chemo + strata(meno, size) + .",
        "chemo + cluster(id) + .",
        "scale(nodes) + sqrt(er) + I(age^2) + .",
    ),
)
def test_rs_formulas_work_with_selection(name, fit, estimate, r_case):
    result = fit(*r_case(name), method="triple")
    assert result.converged
    assert estimate(result).shape == (len(R[name]["se"]), 2)
    assert np.isfinite(estimate(result)).all()


@pytest.mark.parametrize(
    ("name", "reason"),
    [
        pytest.param("no censoring", "no row is censored", marks=COARSE_FOLDS),
        ("one last day", "end of follow-up"),
    ],
)
def test_a_censoring_step_with_nothing_to_fit_says_so(name, reason, fit, said, r_case):
    result = fit(*r_case(name))
    assert not result.selection["censoring"].any()
    assert "censoring step was skipped and selects nothing" in said(result)
    assert reason in said(result)


@pytest.mark.parametrize("method", [*SELECTING, "crude"])
def test_an_exposure_level_without_events(method, fit, said, r_case):
    _, data = r_case("empty level")
    with pytest.warns(ConvergenceWarning) as caught:
        result = fit("spared + chemo + nodes + size", data, method=method)
    assert any("exposure spared is infinite" in str(w.message) for w in caught)
    assert "interval and p-value are meaningless" in said(result)


def test_a_covariate_level_without_events(fit, r_case, assert_equals_r, said):
    result = fit(*r_case("empty level"), method="full")
    assert "spared is infinite" in said(result)
    assert_equals_r(result, "empty level")
