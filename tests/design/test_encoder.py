"""New rows, parts of designs, and saved state."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from selcox._migrations import design_state, encoder_state
from selcox.design.encoder import Encoder
from selcox.design.state import design_from_state, design_to_state
from selcox.errors import DataError, FormulaError, SelcoxError

FORMULA = (
    "relevel(size, 'small') * chemo + ns(age, knots=k) + I(pgr > median(pgr))"
    " + C(cut(pgr, c(0, 50, 150, Inf)), Sum) + np.log(pgr) + strata(meno, age > 60)"
    " + offset(age / 100)"
)


def through_json(state):
    """Fail on anything that is not plain, and lose what JSON loses."""

    def encode(array):
        assert isinstance(array, np.ndarray)
        assert array.dtype.kind in "fiub"
        return {"array": array.tolist(), "dtype": str(array.dtype)}

    return load(json.dumps(state, default=encode))


def load(text):
    def decode(item):
        return np.array(item["array"], item["dtype"]) if "array" in item else item

    return json.loads(text, object_hook=decode)


def test_single_rows_are_coded_as_the_fitted_ones(data, build):
    design, encoder = build(FORMULA, data, {"k": np.array([50, 70])})
    encoder = Encoder.from_state(through_json(encoder.to_state()))
    for i in range(8):
        for row in (data.iloc[[i]], data.iloc[i], data.iloc[i].to_dict()):
            new = encoder.transform(row)
            assert_allclose(new.matrix[0], design.matrix[i], atol=1e-14)
            assert new.strata[0] == design.strata.codes[i]
            assert new.offset[0] == data.age[i] / 100
    assert_allclose(encoder.transform(design.frame()).matrix, design.matrix)


def test_a_state_of_version_1_still_opens(data):
    saved = load((Path(__file__).parent / "reference/state_1.json").read_text())
    design = design_from_state(design_state(saved["design"]))
    new = Encoder.from_state(encoder_state(saved["encoder"])).transform(design.frame())
    assert_allclose(new.matrix, design.matrix, atol=1e-14)
    assert_array_equal(new.strata, design.strata.codes)


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(5, 245, 2, name="row"),
        pd.Index([f"p{i}" for i in range(120)]),
        pd.Index([1, "a", (2, "b")] * 40, tupleize_cols=False),
        pd.date_range("2020", periods=120, tz="Europe/Amsterdam"),
        pd.MultiIndex.from_product(
            [range(60), pd.date_range("2020", periods=2)], names=["id", None]
        ),
    ],
)
def test_a_design_survives_its_state(index, data, design):
    data.loc[3, "pgr"] = np.nan
    before = design(FORMULA, data.set_axis(index), {"k": [50]}, cluster="age")
    after = design_from_state(through_json(design_to_state(before)))
    # The label of the row that was left out is not kept.
    assert after.data_index.delete(3).equals(index.delete(3))
    assert after.data_index[3] == index[0]
    assert after.index.equals(index.delete(3))
    assert after.index.names == index.names
    assert (after.terms, after.kept) == (before.terms, before.kept)
    assert after.strata.labels == before.strata.labels
    assert_array_equal(after.matrix, before.matrix)
    assert_array_equal(after.frame(), before.frame())


def test_missing_values_stay_as_rows(data, build, clean):
    _, encoder = build("chemo + .", data)
    data.loc[0, "size"], data.loc[1, "age"] = None, np.nan
    clean[0, 3:5] = clean[1, 1] = np.nan
    new = encoder.transform(data[::-1])
    assert_array_equal(new.matrix, clean[::-1])
    assert new.index.equals(data.index[::-1])


@pytest.mark.parametrize(
    "formula",
    [
        "size",
        "C(size)",
        "relevel(size, 'small')",
        "factor(size, labels=c('L', 'M', 'S'))",
        "as.numeric(factor(size))",
        "chemo + strata(size)",
    ],
)
def test_unseen_levels(formula, data, build):
    _, encoder = build(formula, data)
    with pytest.raises(SelcoxError, match="huge"):
        encoder.transform(data.assign(size="huge"))


def test_bad_new_rows(data, build):
    _, encoder = build("chemo + log(age)", data)
    with pytest.raises(FormulaError, match=r"'chemo' .* is not a column"):
        encoder.transform({"age": [50]})
    with pytest.raises(DataError, match="'chemo' holds text"):
        encoder.transform({"chemo": ["yes"], "age": [50]})
    with pytest.raises(DataError, match="infinite"):
        encoder.transform({"chemo": [1], "age": [0]})


def test_strata_and_times_are_optional(data, build):
    _, encoder = build("Surv(age, age + time, status) ~ chemo + strata(size)", data)
    assert encoder.transform({"chemo": [1]}).strata is None
    assert encoder.outcome({"chemo": [1]}) is None
    assert_array_equal(encoder.outcome({"age": [50], "time": [2]}), [[50], [52]])


@pytest.mark.parametrize("name", ["double", "log"])
def test_own_functions_are_looked_up_again(name, data, build):
    _, encoder = build(f"{name}(age)", data, {name: lambda x: 2 * x})
    with pytest.raises(FormulaError, match=rf"{name}\(\).*Define or import"):
        encoder.transform(data)

    def predict(double, log):
        return encoder.transform({"age": [4]}).matrix

    assert predict(lambda x: 2 * x, lambda x: 2 * x) == 8


def test_a_function_of_all_rows_is_not_repeated(data, build):
    design, encoder = build("age.rank()", data)
    assert_array_equal(design.matrix[:, 0], data.age.rank())
    with pytest.raises(FormulaError, match="depends on all the fitted"):
        encoder.transform(data[:3])


def test_parts_need_only_their_variables(data, build):
    design, encoder = build("chemo * age + .", data, keep="size")
    names = ["chemo", "chemo:age", "size[T.medium]", "size[T.small]"]
    part = design.take_columns(names)
    assert (part.n_exposure_terms, part.kept) == (2, (2,))
    assert set(part.frame()) == {"chemo", "age", "size"}
    new = encoder.take_columns(names).transform(part.frame())
    assert_array_equal(new.matrix, part.matrix)
    columns = ["chemo", "size[T.small]"]
    expected = np.column_stack([data.chemo, data["size"] == "small"])
    assert_array_equal(design.take_columns(columns).matrix, expected)
    new = encoder.take_columns(columns).transform(data[["chemo", "size"]])
    assert_array_equal(new.matrix, expected)
