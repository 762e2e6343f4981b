import numpy as np
import pytest
from numpy.testing import assert_allclose

import selcox
from selcox.simulate import Scenario, grid

DECAY = 1 / np.arange(1, 11)


def test_design_a_is_autoregressive():
    columns = Scenario(design="a", n=50_000, p=10).sample().iloc[:, 2:]
    distance = np.abs(np.subtract.outer(range(11), range(11)))
    assert_allclose(columns.cov(), 0.5**distance, atol=0.03)


def test_design_b_confounds_through_the_first_ten():
    data = Scenario(design="b", c_A=2, n=50_000, p=12).sample()
    coefs, squares, *_ = np.linalg.lstsq(data.iloc[:, 3:], data["A"], rcond=None)
    assert_allclose(coefs, [*2 * DECAY, 0, 0], atol=0.02)
    assert squares[0] / 50_000 == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize(("censoring", "gap"), [(1, 0), (2, 5)])
def test_hazards_have_the_stated_coefficients(censoring, gap):
    scenario = Scenario(
        n=40_000, p=15, b=0.5, g=0.8, log_hr=0.3, binary=True, censoring=censoring
    )
    data = scenario.sample()
    pattern = np.r_[DECAY[:5], np.zeros(gap), DECAY[:5], np.zeros(5 - gap)]
    for event, truth in [
        ("status == 1", [0.3, *0.5 * DECAY, *np.zeros(5)]),
        ("status == 0", [1.0, *0.8 * pattern]),
    ]:
        fit = selcox.CoxPH.from_formula(f"Surv(time, {event}) ~ A + .", data).fit()
        assert (np.abs(fit.params - truth) < 4 * fit.bse).all()
    assert set(data["A"]) == {0, 1}
    assert len(scenario.true_covariates) == 10 + gap


@pytest.mark.parametrize(
    "values", [{"design": "c"}, {"p": 9}, {"rho": 1}, {"b": np.nan}, {"beta": 1}]
)
def test_bad_scenarios(values):
    with pytest.raises(selcox.SelcoxError, match=rf"\b{next(iter(values))}\b"):
        grid(**values)
