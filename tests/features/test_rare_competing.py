"""A competing event that is too rare to carry the final model's columns."""

import io

import numpy as np
import pytest
import statsmodels.api as sm
from statsmodels.duration.hazard_regression import PHReg

import selcox
from selcox.simulate import Scenario


@pytest.fixture(scope="module", params=[False, True], ids=["dose", "binary"])
def result(request):
    data = Scenario(binary=request.param).sample(0)
    data["other"] = (data["status"] == 0) & (np.arange(len(data)) % 16 == 0)
    return selcox.triple_cox("Surv(time, status) ~ A + .", data, competing="other")


def test_its_covariates_enter_through_the_exposures_fit_on_them(result):
    other, exog = result.competing, result.model.exog
    assert other.nevents < 2 * exog.shape[1]
    score = sm.OLS(exog[:, 0], sm.add_constant(exog[:, 1:])).fit().fittedvalues
    columns = np.column_stack([exog[:, 0], score])
    expected = PHReg(other.model.endog, columns, other.model.status, ties="efron").fit()
    assert other.params["A"] == pytest.approx(expected.params[0], rel=1e-6)
    assert "entered together" in " ".join(selcox.summary_table(other).notes)
    assert other.competing.params["A"] == pytest.approx(result.params["A"], rel=1e-6)
    other.save(file := io.BytesIO())
    assert type(other).load(io.BytesIO(file.getvalue())).tidy().equals(other.tidy())


def test_the_risks_have_intervals(result):
    risks = result.absolute_effects(0.3).risks
    assert (risks["lower"] < risks["estimate"]).all() and (risks["se"] < 0.15).all()
