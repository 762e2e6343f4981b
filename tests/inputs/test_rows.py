"""Rows keep their weights, clusters and folds, and the caller's data are safe."""

import numpy as np
import pandas as pd
import pytest
from cautions import COARSE_FOLDS
from numpy.testing import assert_allclose, assert_array_equal

from selcox import CoxPH, DataError, DataWarning

FORMULA = "Surv(time, status) ~ chemo + ."
N = 497  # rows of the data


def test_the_summary_reports_what_is_left_out(data, clean, fit, assert_same, said):
    more = data.assign(one=1, born=-data.age)
    extra = more[:7].assign(pgr=[np.nan] * 3 + [1] * 4)
    weights = np.repeat([1, 0], [N + 3, 4])
    result = fit(FORMULA, pd.concat([more, extra]), weights=weights)
    assert_same(result, clean)
    text = said(result)
    assert "497; 3 dropped for missing values; 4 left out by subset or zero" in text
    assert "constant: 'one'" in text
    assert "duplicates: 'born' (as 'age')" in text


@pytest.mark.parametrize("weight", [-1, np.inf, 1e308])
def test_impossible_weights(weight, data, fit):
    with pytest.raises(DataError, match="negative or infinite in 497 rows"):
        fit(FORMULA, data, weights=np.full(N, weight))


@COARSE_FOLDS
@pytest.mark.parametrize(
    "index",
    [
        np.arange(N)[::-1],
        np.arange(N) // 3,
        pd.MultiIndex.from_product([range(71), list("abcdefg")]),
    ],
)
def test_weights_clusters_and_folds_stay_with_their_rows(index, data, fit, assert_same):
    row = np.arange(N)
    given = {"weights": 1.0 + row % 5, "cluster": row // 2, "folds": row // 2 % 4}
    complete = row % 25 != 3
    expected = fit(
        FORMULA, data[complete], **{k: v[complete] for k, v in given.items()}
    )
    order = np.random.default_rng(0).permutation(N)
    data = data.assign(pgr=data.pgr.where(complete)).set_axis(index)
    shuffled = data.iloc[order]
    # With unique labels a Series may come in any order.
    place = row if data.index.is_unique else order
    series = {k: pd.Series(v, data.index).iloc[place] for k, v in given.items()}
    for arguments in (series, {k: v[order] for k, v in given.items()}):
        result = fit(FORMULA, shuffled, missing="drop", **arguments)
        assert_same(result, expected)
        residuals = result.martingale_residuals
        assert residuals.index.equals(shuffled.index[complete[order]])
        back = np.argsort(order[complete[order]])
        assert_allclose(residuals.iloc[back], expected.martingale_residuals, atol=1e-7)


@COARSE_FOLDS
def test_the_callers_data_are_unchanged(data, fit):
    data = data.astype({"age": float, "er": object}).assign(w=1.0 + data.index % 2)
    data.loc[3, "age"] = np.nan
    for frame in (data, data.dropna()):
        before, folds = frame.copy(), np.arange(len(frame)) % 4
        result = fit("chemo + scale(age) + .", frame, weights="w", folds=folds)
        result.predict(frame)
        result.summary()
        pd.testing.assert_frame_equal(frame, before)
        assert_array_equal(folds, np.arange(len(frame)) % 4)


def test_a_result_does_not_follow_later_changes_to_the_data(data, fit):
    data = data.drop(columns="size").astype(float)
    expected = fit(FORMULA, data.copy()).martingale_residuals
    result = fit(FORMULA, data)
    data.iloc[:, :] = 1.0
    assert_allclose(result.martingale_residuals, expected)


@pytest.mark.parametrize("shuffled", [False, True])
def test_split_follow_up_without_a_cluster_is_refused(data, fit, shuffled):
    cut = data["time"] * np.random.default_rng(0).uniform(0.1, 0.9, N)
    halves = [data.assign(start=0.0, time=cut, status=0), data.assign(start=cut)]
    rows = pd.concat(halves).sort_index(kind="stable").rename_axis("who").reset_index()
    rows = rows.sample(frac=1, random_state=0) if shuffled else rows.iloc[1:]
    formula = "Surv(start, time, status) ~ chemo + age"
    with pytest.raises(DataError, match="Add id="):
        fit(formula, rows, method="full")
    with pytest.warns(DataWarning, match="Add id="):
        plain = CoxPH.from_formula(formula, rows).fit()
    for who in {"cluster": "who"}, {"id": "who"}, {"id": range(len(rows))}:
        assert_allclose(fit(formula, rows, method="full", **who).params, plain.params)


def test_delayed_entry_in_whole_years_is_not_taken_for_split_rows(data, fit, said):
    data["exit"] = data["age"] + np.ceil(data["time"] / 12)
    result = fit("Surv(age, exit, status) ~ chemo", data, method="full")
    assert "each row counts as a subject" in said(result)


def test_a_condition_in_quotes_is_no_subset(data, fit):
    with pytest.raises(DataError, match=r"boolean mask.*not evaluated"):
        fit(FORMULA, data, subset="meno == 1")
