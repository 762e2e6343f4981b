"""Data as they come out of Stata files and spreadsheets."""

import io

import numpy as np
import pandas as pd
import pytest

import selcox
from selcox import DataError

FORMULA = "Surv(time, status) ~ chemo + ."


def through_stata(data, **options):
    file = io.BytesIO()
    data.to_stata(file, write_index=False, **options)
    return pd.read_stata(io.BytesIO(file.getvalue()))


def test_a_stata_file(data, clean, fit, assert_same):
    small = data.astype({"age": "int8", "nodes": "int8", "time": "float32"})
    stata = through_stata(small, value_labels={"chemo": {0: "no", 1: "yes"}})
    assert_same(fit(FORMULA, stata), clean)
    terms = "chemo + I(age^2) + age:nodes"
    assert_same(fit(terms, stata, method="full"), fit(terms, data, method="full"))


def test_a_stata_column_with_a_label_for_one_value(data, fit):
    data.loc[::50, "age"] = 99
    stata = through_stata(data, value_labels={"age": {99: "unknown"}})
    with pytest.raises(DataError, match=r"'age' has \d+ levels .* beside 'unknown'"):
        fit(FORMULA, stata)


def test_every_column_of_another_outcome_is_refused(data, fit, clean, assert_same):
    died = np.where(data.status == 1, data.index % 4 > 0, data.index % 7 == 0)
    later = data.time + data.status * (data.index % 37)
    data = data.assign(dtime=later, death=died, _d=died & (later < 24))
    with pytest.raises(DataError, match="no baseline covariate") as caught:
        fit(FORMULA, data, method="crude")
    lines = str(caught.value).splitlines()[1:]
    assert [line.split("'")[1] for line in lines] == ["dtime", "death", "_d"]
    assert_same(
        fit(" ".join([FORMULA, *(x.split("'")[3] for x in lines)]), data), clean
    )


@pytest.mark.parametrize(
    "save",
    [
        lambda text: "\ufeff" + text.replace("\n", "\r\n"),
        lambda text: text.replace(",", ", "),
        lambda text: text.replace("\n", ",,\n") + "," * 13,
    ],
)
def test_spreadsheets_that_give_the_clean_result(save, data, clean, fit, assert_same):
    file = io.BytesIO(save(data.to_csv(index=False, lineterminator="\n")).encode())
    assert_same(fit(FORMULA, pd.read_csv(file)), clean)


@pytest.mark.parametrize(
    ("save", "message"),
    [
        (lambda text: text.replace(",", ";"), "sep=';'"),
        (lambda text: "Cohort" + "," * 11 + "\n" + text, "skiprows="),
        (lambda text: text.upper(), "Did you mean 'TIME'"),
        (lambda text: text.replace("\n", "\nmonths\n", 1), "text such as 'months'"),
        (lambda text: text + text, "no numbers, but text such as 'time'"),
        (lambda text: text.partition("\n")[0], "the data are empty"),
    ],
)
def test_spreadsheets_that_are_refused_with_the_cause(save, message, data, fit):
    file = io.StringIO(save(data.to_csv(index=False, lineterminator="\n")))
    with pytest.raises(selcox.SelcoxError, match=message):
        fit(FORMULA, pd.read_csv(file))


def test_rows_that_end_in_a_separator_have_shifted_their_columns(data, fit):
    header, *rows = data.to_csv(index=False).splitlines()
    text = header + "\n" + ",\n".join(rows) + ","
    with pytest.raises(DataError, match="index_col=False"):
        fit("chemo", pd.read_csv(io.StringIO(text)), method="crude")
    mended = pd.read_csv(io.StringIO(text), index_col=False)
    found, expected = (fit("chemo", x, method="crude").tidy() for x in (mended, data))
    pd.testing.assert_frame_equal(found, expected)
