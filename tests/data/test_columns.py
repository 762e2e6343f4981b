import io
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from selcox.design.design import align_rows
from selcox.errors import DataError, DataWarning, FormulaError, SelcoxError


@pytest.mark.parametrize(
    "dtypes",
    [
        {"age": "Int64", "pgr": "Float64", "chemo": "boolean", "size": "string"},
        {"age": "int8", "pgr": "float32", "chemo": bool, "size": str},
        {"age": object, "pgr": object, "meno": object, "size": "category"},
        {"age": "Sparse[int]", "size": pd.CategoricalDtype(ordered=True)},
    ],
)
def test_dtypes(dtypes, data, design, clean):
    assert_array_equal(design("chemo + .", data.astype(dtypes)).matrix, clean)


def test_missing_values_of_every_dtype(data, design, clean):
    data = data.astype({"age": "Int64", "chemo": "boolean", "size": "string"})
    data["pgr"] = data.pgr.map(Decimal)
    for row, name in enumerate(["age", "chemo", "size", "pgr", "time"]):
        data.loc[row, name] = np.nan if name == "time" else pd.NA
    result = design("chemo + .", data)
    assert_array_equal(result.matrix, clean[5:])
    assert (result.n_missing, result.n_data) == (5, 120)
    with pytest.raises(DataError, match=r"5 of 120 rows.*'age' \(1\)"):
        design("chemo + .", data, missing="raise")


def test_other_containers(data, design, clean):
    for other in (
        {k: v.tolist() for k, v in data.items()},
        data.to_records(index=False),
    ):
        assert_array_equal(design("chemo + .", other).matrix, clean)
    with pytest.raises(DataError, match="must be a pandas"):
        design("chemo + .", "data.csv")


def test_arrow_and_polars(data, design, clean):
    pa, pl = pytest.importorskip("pyarrow"), pytest.importorskip("polars")
    data.loc[0, "age"] = np.nan
    frame = pl.from_pandas(data)
    for other in (
        data.convert_dtypes(dtype_backend="pyarrow"),
        pa.Table.from_pandas(data),
        frame,
        frame.cast({"size": pl.Categorical, "chemo": pl.Boolean, "age": pl.Int8}),
        frame.cast({"size": pl.Enum(["large", "medium", "small"])}),
    ):
        assert_array_equal(design("chemo + .", other).matrix, clean[1:])


def test_small_integers_do_not_overflow(data, design):
    small = data.assign(age=data.age.astype("int8"), b=data.age[::-1].to_numpy("int8"))
    expected = np.column_stack([data.age**2, data.age * small.b.astype(int)])
    assert_array_equal(
        design("I(age^2) + age:b", small, has_exposure=False).matrix, expected
    )


@pytest.mark.parametrize("formula", ["chemo + .", "chemo + {}", "chemo + log({} + 1)"])
@pytest.mark.parametrize(
    ("name", "stray"), [("pgr", "."), ("pgr", "n/a"), ("pgr", "<5"), ("meno", ".")]
)
def test_numbers_with_stray_text(formula, name, stray, data, design):
    data[name] = [stray, *data[name][1:]]
    with pytest.raises(DataError, match=f"'{name}' holds text such as '{stray}'"):
        design(formula.format(name), data)


def test_decimal_commas(data, design):
    data["pgr"] = [f"{value / 7:.2f}".replace(".", ",") for value in data.pgr]
    with pytest.raises(DataError, match="decimal=','"):
        design("chemo + .", data)


def test_a_few_codes_as_text_are_a_factor(data, design):
    data["kids"] = np.resize(["0", "1", "2", "3+"], 120)
    assert design("kids", data).levels["kids"].labels == ("0", "1", "2", "3+")
    result = design("kids", data.assign(kids=data.kids.str[0]))
    assert result.levels["kids"].labels == ("0", "1", "2", "3")
    assert "numbers as text" in result.notes[0].text


@pytest.mark.parametrize("formula", ["chemo + .", "chemo + strata(size)"])
@pytest.mark.parametrize(
    ("level", "message"), [("Small ", "'small', 'Small '"), ("", "If it means missing")]
)
def test_suspect_levels_are_refused_unless_categorical(
    formula, level, message, data, design
):
    data.loc[0, "size"] = level
    with pytest.raises(DataError, match=f"{message}.*astype"):
        design(formula, data)
    assert len(design(formula, data.astype({"size": "category"})).rows) == 120


def test_levels_that_differ_by_outer_spaces_are_one(data, design, clean):
    data["size"] = [
        " " * (i % 3) + x + " " * (i % 2) for i, x in enumerate(data["size"])
    ]
    assert_array_equal(design("chemo + .", data).matrix, clean)


def test_the_zero_of_a_sas_transport_file_is_zero(data, design, clean):
    read = data.replace(0, 5.397605346934028e-79)
    assert (read["status"] > 0).all()
    result = design("chemo + .", read)
    assert_array_equal(result.matrix, clean)
    assert_array_equal(result.outcome.event, data["status"])
    tiny = data.assign(pgr=data["pgr"] * 1e-79)
    assert_array_equal(design("pgr", tiny).matrix[:, 0], tiny["pgr"])


def test_unused_categories_are_dropped(data, design):
    data["size"] = pd.Categorical(data["size"], ["tiny", "small", "medium", "large"])
    result = design("size", data, subset=data["size"] != "medium")
    assert result.column_names == ("size[T.large]",)
    assert result.levels["size"].labels == ("small", "large")
    assert result.levels["size"].reference == 0


@pytest.mark.parametrize(
    "values",
    [
        pd.date_range("2000", periods=120),
        np.resize(["2001-02-03", "2002-03-04"], 120),
        [f"note {i}" for i in range(120)],
    ],
)
def test_dates_and_free_text_through_the_dot(values, data, design, clean):
    data["a note"] = values
    with pytest.raises(DataError, match="'- `a note`'"):
        design("chemo + .", data)
    assert_array_equal(design("chemo + . - `a note`", data).matrix, clean)


@pytest.mark.parametrize(
    ("name", "make", "message"),
    [
        ("patient_id", lambda d: np.arange(120) // 2 * 977, "several rows share"),
        ("Death", lambda d: d.index % 3 == 0, "name of an outcome"),
        ("pfs_months", lambda d: d.index % 7, "name of an outcome"),
        ("years", lambda d: (d.time / 365.25).round(1), "follow-up time"),
        ("death", lambda d: d.time * (1 + d.status * d.age / 40), "follow-up time"),
        ("alive", lambda d: (d.status == 0) | (d.index < 4), "who had the event"),
    ],
)
def test_identifiers_and_outcomes_through_the_dot(
    name, make, message, data, design, clean
):
    data[name] = make(data)
    with pytest.raises(DataError, match=f"'{name}' .*{message}.*'- {name}'"):
        design("chemo + .", data)
    assert_array_equal(design(f"chemo + . - {name}", data).matrix, clean)
    assert not design(f"chemo + {name} + .", data).notes


def test_a_row_identifier_is_left_out_unless_named(data, design, clean):
    data["row"] = np.arange(120) + 1000
    result = design("chemo + .", data)
    assert_array_equal(result.matrix, clean)
    assert "'row' looks like an identifier, and is left out" in result.notes[0].text
    named = design("chemo + row + .", data)
    assert "row" in named.column_names and not named.notes


@pytest.mark.parametrize(
    "name",
    [
        "a.b", "a b", "âge", 'it\'s "x"', "a`b", 7, "1", "C", "scale", "log", "lambda",
        "Intercept", "np", "g0", ".", "a:b", "1/0", "__import__('os').abort()",
    ],
)  # fmt: skip
def test_awkward_names(name, data, design, clean):
    renamed = data.rename(columns={"age": name})
    result = design("chemo + .", renamed, keep=name)
    assert_array_equal(result.matrix, clean)
    assert result.terms[result.kept[0]].name == str(name)
    result = design(f"chemo + log(Q({str(name)!r})) + scale(pgr):C(size)", renamed)
    assert_allclose(result.matrix[:, 1], np.log(data.age))


def test_a_bare_one_is_not_the_column_of_that_name(data, design):
    renamed = data.rename(columns={"age": 1})
    with pytest.raises(DataError, match="in backticks"):
        design("chemo + 1", renamed)
    assert_array_equal(design("chemo + `1`", renamed).matrix, data[["chemo", "age"]])
    assert design("chemo + 1", data).matrix.shape == (120, 1)


def test_the_dot_omits_a_dotted_response(data, design, clean):
    data = data.rename(columns={"time": "os.time", "status": "os.status"})
    result = design("Surv(os.time / 7, os.status == 1) ~ chemo + .", data)
    assert_array_equal(result.matrix, clean)


@pytest.mark.parametrize("name", ["pgr", "pgr "])
def test_duplicate_names(name, data, design):
    with pytest.raises(DataError, match="duplicate column names: 'pgr'"):
        design("chemo + .", data.rename(columns={"age": name}))


def test_what_spreadsheets_leave_behind(data, design, clean):
    header, *lines = data.to_csv(index=False).splitlines()
    lines = [header.replace(",", " , "), *lines, "," * 6]
    saved = pd.read_csv(io.StringIO("\n".join(line + ",," for line in lines)))
    result = design("chemo + .", saved.rename(columns={"time ": "\ufefftime"}))
    assert_array_equal(result.matrix, clean)
    with pytest.raises(FormulaError, match="sep=';'"):
        design("chemo + .", pd.read_csv(io.StringIO(data.to_csv(sep=";"))))
    result = design("chemo + .", pd.read_csv(io.StringIO(data.to_csv())))
    assert_array_equal(result.matrix, clean)
    assert "'Unnamed: 0' looks like an identifier" in result.notes[0].text


@pytest.mark.parametrize(
    "index",
    [
        np.arange(120)[::-1],
        np.arange(120) // 3,
        pd.MultiIndex.from_product([range(60), ["a", "b"]]),
    ],
)
def test_arguments_stay_with_their_rows(index, data, design, clean):
    data.loc[[2, 50], "pgr"] = np.nan
    data.index = index
    rows = np.delete(np.arange(120), [2, 50])
    place = pd.Series(np.arange(120) + 1, index=data.index)
    result = design("chemo + .", data, weights=place, cluster=place.to_numpy())
    assert_array_equal(result.matrix, clean[rows])
    assert result.index.equals(data.index[rows])
    assert_array_equal(result.weights, rows + 1)
    assert_array_equal(np.take(result.cluster.labels, result.cluster.codes), rows + 1)
    assert_array_equal(align_rows(place, result, "folds"), rows + 1)
    if data.index.is_unique:
        assert_array_equal(align_rows(place[::-1], result, "folds"), rows + 1)
    else:
        with pytest.raises(DataError, match="index of folds does not match"):
            align_rows(place[::-1], result, "folds")


def test_labels_are_needed_only_on_analysed_rows(data, design):
    folds = np.where(data.meno == 1, "a", None)
    assert set(
        align_rows(folds, design("chemo", data, subset=data.meno == 1), "f")
    ) == {"a"}
    with pytest.raises(DataError, match="folds is missing"):
        align_rows(folds, design("chemo", data), "folds")
    with pytest.raises(DataError, match="120 rows"):
        align_rows([1, 2], design("chemo", data), "folds")


def test_long_identifiers_stay_distinct(data, design):
    data["id"] = 2**60 + np.arange(120)
    assert len(design("chemo + cluster(id)", data).cluster.labels) == 120


def test_losing_many_rows_warns(data, design):
    data.loc[:12, "pgr"] = np.nan
    with pytest.warns(DataWarning, match=r"13 of 120 .*'pgr' \(13\)"):
        design("chemo + .", data)
    assert design("chemo + . - pgr", data).n_missing == 0
    with pytest.raises(DataError, match="No complete rows"):
        design("chemo + pgr", data.assign(pgr=np.nan))


@pytest.mark.parametrize(
    "formula", ["chemo + .", "chemo + log(meno)", "chemo + offset(pgr)", "ns(pgr, 2)"]
)
def test_infinite_values(formula, data, design):
    data.loc[3, "pgr"] = np.inf
    with pytest.raises(SelcoxError, match="infinite"):
        design(formula, data)


def test_undefined_values_are_refused(data, design):
    young = data.age < 32
    with pytest.raises(DataError, match=f"undefined for {young.sum()} rows"):
        design("sqrt(age - 32)", data)
    mended = data.assign(age=data.age.mask(young))
    assert design("sqrt(age - 32)", mended).n_missing == young.sum()
    assert len(design("sqrt(age - 32)", data, subset=~young).rows) == (~young).sum()
    assert not design("ifelse(age > 50, log(age - 50), 0)", data).notes


def test_constants_and_copies_are_left_out(data, design, clean):
    more = data.assign(
        one=1, site="x", noise=np.resize([0.1 + 0.2, 0.3], 120),
        born=2000 - data.age, size2=data["size"], pgr_mol=data.pgr * 1e-8,
    )  # fmt: skip
    result = design("chemo + .", more)
    assert_array_equal(result.matrix, clean)
    said = " ".join(note.text for note in result.notes)
    assert all(repr(name) in said for name in more.columns[7:])
    backwards = design("chemo + .", more[more.columns[::-1]])
    assert set(backwards.column_names) == set(result.column_names)
    assert "age" not in design("chemo + .", more, keep="born").column_names
    named = design("chemo + born + age", more)
    assert list(named.column_names) == ["chemo", "born"]
    assert "'age' (as 'born')" in named.notes[0].text


def test_a_long_list_of_constants_is_cut(data, design):
    (note,) = design("chemo + .", data.assign(**dict.fromkeys("abcdefghijkl", 1))).notes
    assert note.text.endswith("'i', 'j' and 2 more.")


@pytest.mark.parametrize("unit", [1e-8, 1, 1e8])
def test_units_and_near_copies_lose_nothing(unit, data, design):
    data["year"] = (1980 + data.age % 10) * unit
    data["near"] = data.year + unit * 1e-4 * (data.index == 110)
    assert len(design("chemo + year + I(year^2) + near", data).terms) == 4


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.assign(chemo=1), "exposure 'chemo' is constant: it is 1"),
        (lambda d: d.assign(chemo="yes"), "exposure 'chemo' is constant: it is 'yes'"),
        (lambda d: d.assign(dose=5 - 3 * d.chemo), "'dose' is a .* exposure 'chemo'"),
        (
            lambda d: d.assign(arm=d.chemo.map({0: "b", 1: "a"})),
            "arm.* exposure 'chemo'",
        ),
    ],
)
def test_an_exposure_without_variation_of_its_own(change, message, data, design):
    with pytest.raises(DataError, match=message):
        design("chemo + .", change(data))


def test_weights(data, design, clean):
    data["w"] = np.arange(120.0)
    for weights in ("w", data["w"]):
        result = design("chemo + .", data, weights=weights)
        assert_array_equal(result.matrix, clean[1:])
        assert result.n_missing == 0
    with pytest.raises(DataError, match=r"'w' are negative.*-1"):
        design("chemo", data.assign(w=data.w - 1), weights="w")


def test_subset_is_a_mask(data, design):
    with pytest.raises(DataError, match="boolean mask"):
        design("chemo", data, subset=data.meno)
    with pytest.raises(DataError, match="no rows"):
        design("chemo", data, subset=data.age > 200)
