"""Design matrices against R's model.matrix and against patsy."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose, assert_array_equal

R = json.loads((Path(__file__).parent / "reference/model_matrix.json").read_bytes())
TOLERANCE = {"rtol": 1e-10, "atol": 1e-12}


@pytest.mark.parametrize("case", R["cases"], ids=lambda case: case["formula"])
def test_columns_equal_rs(case, build):
    design, encoder = build(
        case["formula"], pd.DataFrame(R["data"]), has_exposure=False
    )
    assert_array_equal(design.rows, case["rows"])
    assert_allclose(design.matrix, case["matrix"], **TOLERANCE)
    if "new" in case:
        assert_allclose(encoder.transform(R["new"]).matrix, case["new"], **TOLERANCE)


@pytest.mark.filterwarnings("ignore:.*have missing values")
def test_knots_and_scales_are_set_before_the_subset(design):
    data = pd.DataFrame(R["data"])
    result = design("ns(x, 3) + scale(z)", data, subset=data.year > 1983)
    assert_allclose(result.matrix, R["subset"], **TOLERANCE)


@pytest.mark.parametrize("unit", [1, 2.0**-30, 2.0**30])
def test_near_ties_are_rs_in_any_unit(unit, design):
    data = {"time": np.array(R["times"]) * unit, "x": np.arange(7)}
    assert len(set(R["tied"])) == 5
    assert_array_equal(design("Surv(time) ~ x", data).outcome.stop / unit, R["tied"])


def test_text_is_sorted_as_in_r(design):
    # Text may not hold both b and B, so each takes its turn.
    for twin in "bB":
        words = [word for word in R["sorted"] if word != twin]
        result = design(
            "Surv(time) ~ word", {"time": np.arange(11), "word": sorted(words)}
        )
        assert list(result.levels["word"].labels) == words
    data = {"time": np.arange(12), "word": sorted(R["sorted"])}
    assert (
        list(design("Surv(time) ~ factor(word)", data).levels["factor(word)"].labels)
        == R["sorted"]
    )


@pytest.mark.parametrize(
    "formula",
    [
        "chemo + age + size",
        "size * age",
        "size:age",
        "size:C(meno)",
        "C(meno) + size:C(meno) + C(chemo):size:age",
        "size / pgr",
        "(chemo + age + size) ** 2",
        "C(size, Treatment(reference='small'))",
        "C(size, Treatment(1)) + C(meno, Treatment(1))",
        "C(size, levels=['small', 'medium', 'large'])",
        "C(size, Sum) * age",
        "C(size, Helmert)",
        "C(size, [[1, 0], [2, 1], [4, 0]])",
        "Q('age') + np.log(pgr) + I(age ** 2) + I(age % 7)",
        "center(age) + standardize(pgr)",
    ],
)
def test_labelled_columns_equal_patsys(formula, data, design):
    result = design(formula, data, has_exposure=False)
    expected = patsy.dmatrix(formula, data, return_type="dataframe").iloc[:, 1:]
    if "[[" not in formula:
        expected = expected.rename(columns={"Q('age')": "age"})
        expected = expected[list(result.column_names)]
    assert_allclose(result.matrix, expected, **TOLERANCE)


@pytest.mark.parametrize(
    "formula",
    [
        "bs(age, df=5)",
        "bs(age, knots=[50, 60], degree=2, lower_bound=0, upper_bound=100)",
        "C(size, Poly)",
        "C(size, Diff)",
    ],
)
def test_columns_equal_patsys(formula, data, design):
    expected = np.asarray(patsy.dmatrix(formula, data))[:, 1:]
    assert_allclose(design(formula, data).matrix, expected, **TOLERANCE)
