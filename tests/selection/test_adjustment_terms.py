"""After selection, only the exposure has tests and intervals."""

import numpy as np
import pytest
from statsmodels.iolib.summary2 import summary_col

import selcox

DATA = selcox.datasets.load_rotterdam().iloc[::5]
FORMULA = "Surv(time, status) ~ chemo + size + log1p(nodes) + age"


@pytest.fixture(scope="module")
def result():
    return selcox.triple_cox(FORMULA, DATA, keep="size", folds=3)


def test_their_numbers_are_nan_and_the_shapes_stay(result):
    others = [False, *[True] * (len(result.params) - 1)]
    assert len(others) > 3
    for values in result.pvalues, result.tvalues, *result.conf_int().T.to_numpy():
        assert np.isnan(np.asarray(values)).tolist() == others
    assert result.params.notna().all()
    table = result.wald_test_terms().table["pvalue"]
    assert table.dropna().to_dict() == pytest.approx({"chemo": result.pvalues["chemo"]})
    assert "size" in table
    assert "*" not in "".join(summary_col([result], stars=True).tables[0].iloc[2:, 0])


def test_their_tests_refuse(result):
    for test in result.t_test, result.wald_test, result.f_test:
        with pytest.raises(selcox.SelcoxError, match=r"no valid test of size\[T.>50\]"):
            test("size[T.>50] = chemo")
    for test in result.t_test, result.wald_test:
        assert test("chemo = 0").pvalue == pytest.approx(result.pvalues["chemo"])
    with pytest.raises(selcox.SelcoxError, match="make it the exposure"):
        result.t_test_pairwise("size")


def test_a_model_that_chose_nothing_keeps_them():
    assert selcox.triple_cox(FORMULA, DATA, method="full").pvalues.notna().all()
