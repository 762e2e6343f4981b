"""Data that cannot carry the model."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from selcox import ConvergenceWarning, DataError

FORMULA = "Surv(time, status) ~ chemo + ."
SELECTING = ["triple", "poor_man", "guarded", "double", "decorrelated"]
N = 497  # rows of the data


@pytest.mark.parametrize("method", [*SELECTING, "full"])
def test_an_exposure_that_the_covariates_determine(method, data, fit):
    data["oral"] = data.chemo * (data.index % 2)
    data["infused"] = data.chemo - data.oral
    with pytest.raises(DataError, match=r"chemo .* determined by oral, infused"):
        fit(FORMULA, data, method=method)


@pytest.mark.parametrize("method", ["triple", "decorrelated", "crude"])
def test_an_exposure_that_the_strata_determine(method, data, fit):
    with pytest.raises(DataError, match="within the strata of arm"):
        fit("chemo + . + strata(arm)", data.assign(arm=data.chemo), method=method)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "full"},
        {"method": "triple", "penalty": 0},
        {"keep": ["year", "age", "size", "nodes"]},
    ],
)
def test_more_columns_than_events(options, data, fit):
    data["status"] = data.index % 100 == 0
    with pytest.raises(DataError, match=r"only 5 event.*fewer terms"):
        fit(FORMULA, data, **options)


@pytest.mark.parametrize("method", ["triple", "decorrelated"])
def test_a_single_cluster_has_no_robust_variance(method, data, fit):
    with pytest.raises(DataError, match="one cluster"):
        fit(FORMULA, data, cluster=np.ones(N), method=method)


def test_an_exposure_whose_scores_cancel_has_no_robust_variance(fit):
    # Both rows fail together, so each one's score residual is 0.
    data = {"time": [1, 1], "status": [1, 1], "chemo": [0, 1]}
    with pytest.raises(DataError, match="robust variance of the exposure chemo is 0"):
        fit("chemo", data, method="crude", ties="breslow")


def test_a_step_that_overshoots_is_not_reported_as_an_estimate(data, fit):
    data["shift"] = 8 * data.chemo
    with pytest.warns(ConvergenceWarning, match="one-step estimate lies too far"):
        fit("chemo + offset(shift)", data, method="decorrelated", penalty=100)
    # The last risk set holds no exposed row, so a huge step makes it underflow.
    data.loc[0, ["time", "status", "chemo"]] = 999, 1, 0
    data["shift"] = -12 * data.chemo
    with pytest.raises(DataError, match="one-step estimate lies too far"):
        fit("chemo + offset(shift)", data, method="decorrelated", penalty=100)


def test_an_offset_must_be_on_the_log_scale(data, fit):
    with pytest.raises(DataError, match=r"offset spans too wide.*log\(x\)"):
        fit("chemo + offset(pgr) + .", data)


def test_an_offset_that_flattens_the_likelihood_is_undone_by_its_column(
    data, fit, estimate
):
    data["shift"] = 100 * data.chemo
    shifted = fit("chemo + nodes + offset(shift)", data, method="full")
    expected = fit("chemo + nodes", data, method="full")
    assert_allclose(estimate(shifted), estimate(expected) - [100, 0], rtol=1e-7)
