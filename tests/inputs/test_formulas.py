"""Formulas that are refused, and what a formula knows of its caller."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import selcox
from selcox import ConvergenceWarning, DataError, DataWarning, FormulaError

FORMULA = "Surv(time, status) ~ chemo + ."


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("chemo + . - agee", {}, "Did you mean 'age'"),
        (FORMULA, {"keep": "agee"}, "Did you mean 'age'"),
        (FORMULA, {"exposure": "agee"}, "Did you mean 'age'"),
        (".", {}, r"no exposure.*Surv\(time, status\) ~"),
        ("time ~ chemo", {}, r"Surv\(time, status\) ~"),
        ("chemo + log(age", {}, r"unbalanced.*Surv\(time, status\) ~"),
        (FORMULA, {"keep": np.array(3)}, "takes names"),
        ("ordered(size)", {}, "not supported. Use factor"),
        ("chemo + tt(age)", {}, "not supported"),
        ("chemo + frailty(year)", {}, "not supported"),
        ("chemo + pspline(age)", {}, "not supported"),
        ("Surv(age, time, type='interval2') ~ chemo", {}, "not supported"),
        ("(" * 99 + "chemo" + ")" * 99, {}, "limit"),
    ],
)
def test_formulas_that_are_refused(formula, options, message, data, fit):
    with pytest.raises(FormulaError, match=message):
        fit(formula, data, **options)


def test_an_unseen_level_in_predict(data, fit):
    result = fit(FORMULA, data, keep="size")
    with pytest.raises(DataError, match="'huge', which the model has not seen"):
        result.predict(data[:2].assign(size="huge"))


CALLS = [
    lambda f, d, cutoff: selcox.triple_cox(f, d, method="full"),
    lambda f, d, cutoff: selcox.compare(f, d, ["crude", "full"])["full"],
    lambda f, d, cutoff: selcox.TripleCox.from_formula(f, d).fit("full"),
    lambda f, d, cutoff: selcox.CoxPH.from_formula(f, d).fit(),
]


def halve(values):
    return values / 2


@pytest.mark.parametrize("call", CALLS)
def test_local_and_global_names_of_the_caller(call, data, fit):
    result = call("Surv(time, status) ~ I(age > cutoff) + halve(nodes)", data, 50)
    expected = fit("I(age > 50) + I(nodes / 2)", data, method="full")
    assert_allclose(result.params, expected.params)


@pytest.mark.parametrize("call", CALLS)
def test_warnings_point_at_the_callers_line(call, data):
    # One warning arises as the data are read, and the other in the fit.
    data = data.assign(spared=(data.status == 0) & (data.age > 65))
    with pytest.warns(selcox.SelcoxWarning) as caught:
        call("Surv(time, status) ~ spared + I(size %in% c('>50', 'huge'))", data, None)
    assert {w.category for w in caught} == {DataWarning, ConvergenceWarning}
    places = {(w.filename, w.lineno) for w in caught}
    assert places == {(__file__, call.__code__.co_firstlineno)}
