"""Fits and predictions match an argument to the rows by one rule."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from selcox import CoxPH, DataError

FORMULA = "Surv(time, status) ~ age"


@pytest.fixture(params=["fit", "predict"])
def offset_used(request, data):
    """Return the offset that the odd rows get from an argument."""
    part = data.iloc[1::2]

    def used(offset):
        if request.param == "fit":
            return CoxPH.from_formula(FORMULA, part, offset=offset).offset
        res = CoxPH.from_formula(FORMULA, part).fit()
        return np.asarray(res.predict(part, offset=offset)) - res.predict(part)

    return used


def test_a_series_goes_by_label(offset_used, data):
    assert_allclose(offset_used(data.pgr[::-1] / 100), data.pgr[1::2] / 100)


def test_a_series_without_the_labels_is_refused(offset_used):
    values = np.linspace(1, 2, 60)
    with pytest.raises(DataError, match=r"cannot be matched.*pass its \.to_numpy"):
        offset_used(pd.Series(values))
    assert_allclose(offset_used(values), values)


def test_other_labels_are_refused(offset_used):
    with pytest.raises(DataError, match="cannot be matched"):
        offset_used(pd.Series(np.ones(60), np.arange(60) + 500))
