"""Which terms keep coefficients of their own when the events are few."""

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


@pytest.mark.parametrize(
    ("events", "own"),
    [
        (30, ENDINGS + FOR_EXPOSURE),
        (29, ENDINGS),
        (18, ENDINGS),
        (17, OUTCOME),
        (12, OUTCOME),
        (11, KEPT),
    ],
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
    assert set(result.params.index) - {"dose", "exposure score"} == set(own)
    # Every term is strong, so none is shrunk, and the score is that of least squares.
    union = np.column_stack([np.ones(len(data)), data[result.selected]])
    score = union @ np.linalg.lstsq(union, data["dose"], rcond=None)[0]
    columns = data[["dose", *own]]
    columns = columns if len(own) == 10 else np.column_stack([columns, score])
    expected = PHReg(data["time"], columns, data["status"], ties="efron").fit()
    assert_allclose(result.params["dose"], np.asarray(expected.params)[0], rtol=1e-6)
    assert_allclose(result.llf, expected.llf, rtol=1e-9)


@pytest.mark.parametrize(("events", "own"), [(14, False), (40, True)])
def test_a_subgroups_products_need_its_own_events(events, own):
    rng, n = np.random.default_rng(0), 600
    data = pd.DataFrame(rng.normal(size=(n, 6))).add_prefix("x")
    data = data.assign(dose=rng.normal(size=n), m=np.arange(n) < 60)
    data["time"] = rng.exponential(size=n)
    data["status"] = (np.arange(n) < events) | ~data["m"]
    formula = "Surv(time, status) ~ dose * m + ."
    result = selcox.triple_cox(
        formula, data, nonlinear=False, penalty={"outcome": 1e-5}
    )
    products = {f"x{j}:m" for j in range(6)}
    assert products <= set(result.selected)
    assert (
        sum(name.startswith("x") and ":" in name for name in result.params.index)
        == 6 * own
    )
