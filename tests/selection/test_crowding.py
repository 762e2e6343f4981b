"""The fallbacks of a crowded model, as "Guarded selection" in method.md states them."""

from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.duration.hazard_regression import PHReg

import selcox

FORMULA = "Surv(time, status) ~ dose + ."
KEPT = ["kept0", "kept1", "kept2"]
OUTCOME = [*KEPT, "for_event"]
ENDINGS = [*OUTCOME, "for_censoring0", "for_censoring1"]
FOR_EXPOSURE = [f"for_exposure{i}" for i in range(4)]


def few_events(events):
    """Return a cohort followed up to so many events, with strong terms by step."""
    rng, n = np.random.default_rng(0), 200
    data = pd.DataFrame(rng.normal(size=(n, 10)), columns=ENDINGS + FOR_EXPOSURE)
    data["dose"] = data[FOR_EXPOSURE].sum(axis=1) / 2 + rng.normal(size=n)
    death = 8 * rng.exponential(np.exp(-2 * data["for_event"]))
    leaving = rng.exponential(np.exp(-1.5 * data[ENDINGS[-2:]].sum(axis=1)))
    end = np.sort(death[death < leaving])[events - 1]
    data["time"] = np.minimum(np.minimum(death, leaving), end)
    return data.assign(status=(death == data["time"]).astype(int))


def assert_own_terms(result, data, own):
    """Compare with statsmodels' fit of the exposure, these terms and one score."""
    assert set(own) < set(result.selected)
    assert np.linalg.matrix_rank(result.cov_params()) == len(own) + 2
    union = np.column_stack([np.ones(len(data)), data[result.selected]])
    score = union @ np.linalg.lstsq(union, data["dose"], rcond=None)[0]
    columns = np.column_stack([data[["dose", *own]], score])
    expected = PHReg(data["time"], columns, data["status"], ties="efron").fit()
    assert_allclose(result.params["dose"], expected.params[0], rtol=1e-6)
    assert_allclose(result.llf, expected.llf, rtol=1e-9)


@pytest.mark.parametrize(
    ("events", "own"),
    [(18, ENDINGS), (17, OUTCOME), (12, OUTCOME), (11, KEPT)],
    ids=["endings", "just too few for endings", "outcome", "just too few for outcome"],
)
def test_terms_keep_their_own_coefficients_with_three_events_a_column(events, own):
    data = few_events(events)
    # Fixed penalties choose the same terms whatever the number of events.
    penalty = {"outcome": 0.03, "censoring": 0.08}
    result = selcox.triple_cox(
        FORMULA, data, nonlinear=False, keep=KEPT, penalty=penalty
    )
    steps = result.steps
    assert result.nevents == events
    assert set(steps["outcome"].selected) == set(OUTCOME)
    assert {*steps["outcome"].selected, *steps["censoring"].selected} == set(ENDINGS)
    assert set(result.selected) == {*ENDINGS, *FOR_EXPOSURE}
    assert_own_terms(result, data, own)


def many_causes(causes):
    """Return 100 rows and 80 candidates, of which so many share in the exposure."""
    rng, n = np.random.default_rng(0), 100
    data = pd.DataFrame(rng.normal(size=(n, 80))).add_prefix("x")
    data["dose"] = data.iloc[:, :causes].sum(axis=1) + rng.normal(size=n)
    death = rng.exponential(np.exp(-data.iloc[:, -4:].sum(axis=1) / 2))
    leaving = rng.exponential(size=n)
    return data.assign(time=np.minimum(death, leaving), status=1 * (death < leaving))


def place(step, share):
    """Return the position in the grid that lies this share from "min" to "1se"."""
    mean, se = step.cv.to_numpy().T
    lowest = mean.argmin()
    one_se = np.argmax(mean <= mean[lowest] + se[lowest])
    assert lowest - one_se >= 3, "the shares must lead to different penalties"
    return lowest - share * (lowest - one_se)


def terms_at(step, share):
    coefs = step.path.iloc[round(place(step, share))]
    return set(coefs.index[coefs != 0])


@pytest.mark.parametrize(
    ("causes", "too_wide", "shares"),
    [(8, False, (0.25, 0.75)), (60, True, (1, 1))],
    ids=["part of the way", "all the way"],
)
def test_penalties_go_to_1se_if_the_union_passes_half_the_rows(
    causes, too_wide, shares
):
    data = many_causes(causes)
    # So many terms in so few rows all but determine the exposure.
    with pytest.warns(match="little overlap") if too_wide else nullcontext():
        result = selcox.triple_cox(FORMULA, data, nonlinear=False)
    outcome, exposure = result.steps["outcome"], result.steps["exposure"]
    censoring = set(result.steps["censoring"].selected)
    union = censoring | terms_at(outcome, 0.25) | terms_at(exposure, 0.75)
    assert (len(union) > len(data) / 2) == too_wide
    for step, share in zip((outcome, exposure), shares, strict=True):
        (found,) = np.flatnonzero(step.grid == step.penalty)
        assert abs(found - place(step, share)) <= 0.5
        assert set(step.selected) == terms_at(step, share)
    assert set(result.selected) == {*censoring, *outcome.selected, *exposure.selected}
    # The smaller penalty of the outcome step gives no more terms their own.
    assert_own_terms(result, data, sorted(censoring | terms_at(outcome, 1)))
