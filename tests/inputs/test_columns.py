"""Columns that change nothing, that are refused, and that earn a warning."""

import numpy as np
import pandas as pd
import pytest
from cautions import COARSE_FOLDS, marking
from numpy.testing import assert_allclose

from selcox import DataError

FORMULA = "Surv(time, status) ~ chemo + ."
SELECTING = ["triple", "poor_man", "guarded", "double", "decorrelated"]
N = 497  # rows of the data


@pytest.mark.parametrize(
    "convert",
    [
        lambda d: d.astype({"age": "Int64", "er": "Float64", "chemo": "boolean"}),
        lambda d: d.astype({"age": object, "er": "float32", "size": "string"}),
        lambda d: d.astype({"size": str}),
        lambda d: d.astype({"size": pd.CategoricalDtype(["no", *d["size"].unique()])}),
        lambda d: d.rename(columns={"age": "âge (y)", "er": 7, "nodes": "lambda"}),
        lambda d: d.rename(columns={"age": "C", "year": "exit()", "er": "Intercept"}),
        lambda d: {name: column.to_numpy() for name, column in d.items()},
        lambda d: pytest.importorskip("pyarrow").Table.from_pandas(d),
        lambda d: pytest.importorskip("polars").DataFrame(d.to_dict("list")),
    ],
)
def test_storage_and_names_change_nothing(convert, data, clean, fit, assert_same):
    other = convert(data)
    names = map(
        str, getattr(other, "column_names", None) or getattr(other, "columns", other)
    )
    assert_same(fit(FORMULA, other), clean, dict(zip(data, names, strict=True)))


@pytest.mark.parametrize(
    "terms",
    [
        "0 + chemo + .",
        "chemo + . - 1",
        "C(chemo) + .",
        "as.double(chemo) + droplevels(size) + .",
    ],
)
def test_spellings_change_nothing(terms, data, clean, fit, assert_same):
    assert_same(fit(terms, data), clean)


@pytest.mark.parametrize(
    "method", marking([*SELECTING, "full"], COARSE_FOLDS, "double")
)
def test_units_change_nothing(method, data, fit, estimate, assert_same):
    other = data.assign(
        age=data.age * 1e-8, nodes=data.nodes * 1e8, time=data.time * 1e-8
    )
    expected = fit(FORMULA, data, method=method)
    assert_same(fit(FORMULA, other, method=method), expected)
    for unit in (1e-8, 1e8):
        result = fit(FORMULA, data.assign(chemo=data.chemo * unit), method=method)
        assert_allclose(estimate(result) * unit, estimate(expected), rtol=1e-7)


@COARSE_FOLDS
@pytest.mark.parametrize(("term", "name"), [("ns(age, 3)", "age"), ("C(meno)", "meno")])
def test_a_kept_term_absorbs_the_column_that_the_dot_brings(
    term, name, data, fit, estimate
):
    result = fit(f"chemo + {term} + .", data, keep=name)
    expected = fit(f"chemo + {term} + . - {name}", data, keep=name)
    assert set(result.selected) - {name} == set(expected.selected)
    assert_allclose(estimate(result), estimate(expected), rtol=1e-7)


def test_a_kept_year_and_its_square_need_no_centring(data, fit, assert_same):
    raw = fit("chemo + I(year^2) + .", data, keep=["year", "I(year^2)"], nonlinear=True)
    data["year"] -= 1985
    assert_same(
        raw,
        fit("chemo + I(year^2) + .", data, keep=["year", "I(year^2)"], nonlinear=True),
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.assign(er=["<5", *d.er[1:]]), "'er' holds text such as '<5'"),
        (lambda d: d.assign(er=d.er.map("{:,.1f}".format)), "thousands=','"),
        (lambda d: d.assign(er=d.er.map("{},5".format)), "decimal=','"),
        (lambda d: d.assign(seen=pd.Timestamp("2001")), "'- seen'"),
        (lambda d: d.assign(note=[f"see {i}" for i in d.index]), "'- note'"),
        (lambda d: d.rename(columns={"er": "pgr"}), "duplicate column names: 'pgr'"),
        (lambda d: d.assign(er=1 / d.er), "'er' is infinite"),
        (lambda d: d.assign(age=d.age * 1e-200), "'age' varies by only"),
        (lambda d: d.assign(chemo=0), "exposure 'chemo' is constant"),
        (lambda d: d.assign(dose=2 * d.chemo), "'dose' is a copy .* 'chemo'"),
    ],
)
def test_columns_that_are_refused(change, message, data, fit):
    with pytest.raises(DataError, match=message):
        fit(FORMULA, change(data))


def with_code(data, name, code):
    return data.assign(**{name: data[name].where(data.index % 50 > 0, code)})


@pytest.mark.parametrize(
    ("levels", "message"),
    [
        (["Yes", "yes "], "only by case"),
        (["é", "e\u0301"], "only by case"),
        (["x", "#REF!"], "means missing"),
    ],
)
def test_suspect_levels_are_refused_unless_categorical(
    levels, message, data, fit, estimate
):
    data["a"] = np.resize(levels, N)
    with pytest.raises(DataError, match=message):
        fit(FORMULA, data, method="crude")
    found, expected = (
        estimate(fit(FORMULA, data.assign(a=a), method="full"))
        for a in (data["a"].astype("category"), data.index % 2)
    )
    assert_allclose(found, expected)


def test_the_summary_names_an_identifier_that_is_left_out(
    data, fit, said, clean, assert_same
):
    result = fit(FORMULA, data.assign(row=data.index))
    assert "'row' looks like an identifier, and is left out" in said(result)
    assert_same(result, clean)


@pytest.mark.parametrize(
    ("terms", "name", "code"),
    [
        ("chemo + .", "age", 999),
        ("chemo + .", "age", -9),
        ("chemo + .", "chemo", 9),
        ("log(age)", "age", 999),
    ],
)
def test_a_code_for_missing_is_refused(terms, name, code, data, fit):
    coded = with_code(data, name, code)
    with pytest.raises(DataError, match=f"'{name}' has {code} far from.*with NaN"):
        fit(terms, coded, method="crude")
    mended = coded.replace({name: {code: np.nan}})
    assert fit(terms, mended, method="full", missing="drop").nobs == N - 10


def test_a_nine_that_is_a_level_or_among_its_like_does_not_warn(data, fit, said):
    data = with_code(with_code(data, "meno", 9), "age", 99)
    assert "code for" not in said(fit("chemo + age + factor(meno)", data))
