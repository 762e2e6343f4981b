"""TripleSelector selects what triple_cox does, by scikit-learn's conventions."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.impute import SimpleImputer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import selcox
from selcox import TripleSelector

DATA = selcox.datasets.load_rotterdam().iloc[::-5]
X, Y = DATA[["er", "year", "chemo", "age", "pgr", "nodes"]], DATA[["time", "status"]]
OPTIONS = {"exposure": "chemo", "penalty": 0.07}


def analysis(frame=X, **options):
    return selcox.triple_cox("Surv(time, status) ~ .", frame.join(Y), **options)


def kept(result, frame=X):
    return [name for name in frame if name in ("chemo", *result.selected)]


def structured(**fields):
    return np.rec.fromarrays(list(fields.values()), names=list(fields))


@pytest.mark.parametrize(
    "y",
    [
        Y,
        Y.reset_index(drop=True),
        Y.to_numpy(),
        structured(event=Y["status"] == 1, time=Y["time"]),
        structured(time=Y["time"], status=Y["status"]),
        np.c_[np.zeros(len(Y)), Y],
    ],
)
def test_each_form_of_y(y):
    expected, selector = analysis(**OPTIONS), TripleSelector(**OPTIONS).fit(X, y)
    assert 1 < len(kept(expected)) < X.shape[1]
    assert selector.get_feature_names_out().tolist() == kept(expected)
    assert_allclose(selector.results_.params, expected.params)
    assert_array_equal(selector.transform(X), X[kept(expected)])


def test_pipeline():
    selector = TripleSelector("chemo", folds=5)
    pipeline = make_pipeline(SimpleImputer(), selector, StandardScaler())
    pipeline = clone(pipeline.set_output(transform="pandas"))
    pipeline.set_params(tripleselector__keep=["er"])
    out = pipeline.fit_transform(X, Y)
    expected = kept(analysis(exposure="chemo", folds=5, keep="er"))
    assert out.columns.tolist() == expected
    assert out.index.equals(X.index)
    again = pickle.loads(pickle.dumps(pipeline))
    assert again.get_feature_names_out().tolist() == expected
    pd.testing.assert_frame_equal(again.transform(X), out)


def test_categorical_columns_and_weights():
    frame, weights = X.join(DATA["size"]), 1.0 + DATA["meno"]
    selector = TripleSelector(**OPTIONS).set_output(transform="pandas")
    out = selector.fit(frame, Y, weights).transform(frame)
    expected = analysis(frame, weights=weights, **OPTIONS)
    assert "size" in expected.selected
    pd.testing.assert_frame_equal(out, frame[kept(expected, frame)])
    assert_allclose(selector.results_.params, expected.params)


@pytest.mark.parametrize("bare", [X.to_numpy(), X.set_axis(range(6), axis=1)])
def test_columns_without_names(bare):
    selector = TripleSelector(**OPTIONS).fit(X, Y)
    support = selector.get_support()
    selector.set_params(exposure=2).fit(bare, Y)
    assert_array_equal(selector.get_support(), support)
    assert not hasattr(selector, "feature_names_in_")


def test_bad_input():
    selector = TripleSelector(**OPTIONS)
    for x, y, message in [
        (X, None, "y must have the columns"),
        (X, Y["time"], "y must have the columns"),
        (X, Y[["status", "time"]], "status"),
        (X.assign(age=X["age"].mask(X["age"] > 80)), Y, "age"),
    ]:
        with pytest.raises(selcox.SelcoxError, match=message):
            selector.fit(x, y)
    with pytest.raises(NotFittedError):
        selector.get_support()
    with pytest.raises(ValueError, match="feature names"):
        selector.fit(X, Y).transform(X.iloc[:, ::-1])


def test_outcomes_in_another_order_are_refused():
    shuffled = Y.sort_values("time")
    with pytest.raises(selcox.DataError, match=r"Pass y\.loc\[X\.index\]"):
        TripleSelector(**OPTIONS).fit(X, shuffled)
    selector = TripleSelector(**OPTIONS).fit(X, shuffled.loc[X.index])
    assert list(selector.get_feature_names_out()) == kept(analysis(**OPTIONS))


def test_a_status_that_may_mean_censoring_is_refused():
    flagged = Y[["time"]].assign(censored=1 - Y["status"])
    with pytest.raises(selcox.DataError, match="'censored', 1 may mean the event or"):
        TripleSelector(**OPTIONS).fit(X, flagged)
    # A time may have such a name.
    mended = pd.DataFrame({"censor": Y["time"], "died": flagged["censored"] == 0})
    selector = TripleSelector(**OPTIONS).fit(X, mended)
    assert list(selector.get_feature_names_out()) == kept(analysis(**OPTIONS))
