"""New rows are coded as the fitted ones were, also after saving, or are refused."""

import datetime
import io
import pickle
from decimal import Decimal
from uuid import UUID

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.preprocessing import MinMaxScaler, minmax_scale  # noqa: F401

from selcox import CoxPH, CoxPHResults, FormulaError


def above_least(x):
    return x - x.min()


def capped(x):
    return x.clip(upper=x.quantile(0.999))


def filled(x):
    return x.fillna(x.mode()[0] if x.notna().any() else -1)


def fitted_to(x):
    return MinMaxScaler().fit(x.to_frame())


def applied(scaler, x):
    return scaler.transform(x.to_frame())


def per_decade(x):
    return x / 10


def model(terms, data):
    return CoxPH.from_formula(f"Surv(time, status) ~ {terms}", data)


def reopened(result):
    file = io.BytesIO()
    result.save(file)
    return CoxPHResults.load(file), pickle.loads(pickle.dumps(result))


@pytest.mark.parametrize(
    "term",
    [
        *["minmax_scale(grade)", "above_least(nodes)", "capped(pgr)", "filled(gaps)"],
        *["pd.cut(grade, 2, labels=False)", "grade.rank(method='dense')"],
        "applied(fitted_to(age), age)",
    ],
)
def test_a_function_of_all_rows_is_refused(term, data):
    data["gaps"] = data["grade"].mask(data.index == 5)
    result = model(term, data).fit()
    with pytest.raises(FormulaError, match="depends on all the fitted ones"):
        result.predict(data[:3])


@pytest.mark.parametrize(
    "term",
    ["per_decade(age)", "age.clip(40, 60)", "I(size.cat.codes)", "size.str.len()"],
)
def test_a_function_of_each_row_is_repeated(term, data):
    result = model(term, data).fit()
    new = data[data["size"] == ">50"].astype({"size": str}).astype({"size": "category"})
    expected = result.predict().predicted_values[new.index]
    for same in result, *reopened(result):
        assert_allclose(same.predict(new).predicted_values, expected)


@pytest.mark.parametrize(
    "terms", ["nodes + age", "per_decade(age) + np.log1p(nodes) + size"]
)
def test_a_regularized_fit_applies_the_formula(terms, data):
    result = model(terms, data).fit_regularized(alpha=1e-4)
    expected = result.model.exog[:3] @ result.params.to_numpy()
    new = data[["size", "age", "nodes"]][:3]
    assert_allclose(result.predict(new).predicted_values, expected)
    assert_allclose(result.predict(result.model.exog[:3]).predicted_values, expected)
    gaps = new.assign(age=new["age"].mask(new.index == 1))
    assert_allclose(result.predict(gaps).predicted_values, expected * [1, np.nan, 1])


@pytest.mark.parametrize(
    ("term", "value"),
    [
        ("grade.map(value)", {2: 0, 3: 1}),
        ("grade.map(value)", {np.int64(2): np.float32(0), 3.0: np.int8(1)}),
        ("grade.replace(value)", {2: 0, 3: 1, None: 5, "(pairs)": 7}),
        ("I(grade > value)", Decimal("2.5")),
    ],
)
def test_constants_are_saved_as_they_were(term, value, data):
    result = CoxPH.from_formula(f"Surv(time, status) ~ {term}", data).fit()
    if isinstance(value, dict):
        value[3] = 100
    del value
    expected = (data["grade"] == 3) * result.params.iloc[0]
    for same in result, *reopened(result):
        assert_allclose(same.predict(data), expected)


DAYS = pd.date_range("2020-01-01", periods=60)
INDEXES = {
    "periods": DAYS.to_period("M"),
    "intervals": pd.interval_range(0, 60, closed="left"),
    "categories": pd.CategoricalIndex(["b", "a"] * 30, ["b", "c", "a"], ordered=True),
    "cut": pd.CategoricalIndex(pd.cut(np.arange(60), 3)),
    "dates": pd.Index(DAYS.date),
    "nullable": pd.Index([None, *range(59)], dtype="Int64"),
    "decimals": pd.Index([Decimal(i) / 10 for i in range(60)]),
    "uuids": pd.Index([UUID(int=i) for i in range(60)]),
    "mixed": pd.Index(
        [b"a", 1, "x", DAYS[0], datetime.time(9), DAYS[1] - DAYS[0]] * 10
    ),
    "several": pd.MultiIndex.from_arrays([DAYS.to_period("D"), DAYS.date]),
}


@pytest.mark.parametrize("kind", INDEXES)
def test_any_index_comes_back_equal(kind, data):
    result = model("age", data[::8][:60].set_axis(INDEXES[kind])).fit()
    expected = INDEXES[kind]
    if kind == "categories":  # An unused one may name a patient who was left out.
        expected = expected.remove_unused_categories()
    for same in reopened(result):
        pd.testing.assert_index_equal(same.martingale_residuals.index, expected)
