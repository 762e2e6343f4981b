"""formulaic makes the columns, and its spellings mean what they mean there."""

import formulaic
import numpy as np
import pandas as pd
import patsy
import pytest
from formulaic.materializers import PandasMaterializer
from numpy.testing import assert_allclose, assert_array_equal

import selcox
from selcox.formula import matrix


@pytest.fixture
def double_formulaics_output(monkeypatch):
    def start():
        original = PandasMaterializer._combine_columns
        monkeypatch.setattr(
            PandasMaterializer,
            "_combine_columns",
            lambda *args, **kwargs: 2 * original(*args, **kwargs),
        )

    return start


@pytest.mark.parametrize("terms", ["chemo + .", "chemo * size + ns(age, 3)"])
def test_the_materializer_makes_every_column(
    terms, rotterdam, build, double_formulaics_output
):
    before, _ = build(terms, rotterdam)
    double_formulaics_output()
    after, encoder = build(terms, rotterdam)
    assert_array_equal(after.matrix, 2 * before.matrix)
    assert_array_equal(encoder.transform(rotterdam[:5]).matrix, 2 * before.matrix[:5])


def test_only_a_wide_numeric_block_goes_past_it(data, design, double_formulaics_output):
    wide = pd.DataFrame(np.random.default_rng(0).normal(size=(len(data), 300)))
    frame = data[["time", "status", "size"]].join(wide.add_prefix("x"))
    double_formulaics_output()
    result = design("size + .", frame)
    assert_array_equal(result.matrix[:, 2:], wide)
    assert_array_equal(result.matrix[:, 0], 2 * (data["size"] == "medium"))


def test_batches_do_not_matter(data, design, monkeypatch):
    terms = "C(size, Sum) * ns(age, 2) + size:C(meno):pgr + ."
    whole = design(terms, data).matrix
    monkeypatch.setattr(matrix, "_BLOCKS_AT_ONCE", 2)
    monkeypatch.setattr(matrix, "_CELLS_AT_ONCE", 50)
    assert_array_equal(design(terms, data).matrix, whole)


BOUNDED = "bs(age, knots=[55], lower_bound=40, upper_bound=80, extrapolation='{}')"


@pytest.mark.parametrize(
    "terms",
    [
        "C(size, contr.helmert(reverse=False))",
        "C(size, contr.helmert(scale=True))",
        "C(size, contr.diff(backward=False))",
        "C(size, contr.poly(scores=[1, 2, 10]))",
        "C(size, contr.treatment(base='small'))",
        "exp2(age / 10)",
        "bs(age, df=5, extrapolation='raise')",
        "bs(age, df=5, lower_bound=40, upper_bound=80, extrapolation='clip')",
        *map(BOUNDED.format, ["extend", "clip", "zero"]),
    ],
)
def test_formulaics_spellings(terms, data, design):
    expected = formulaic.model_matrix(terms, data).to_numpy(float)[:, 1:]
    assert_allclose(design(terms, data).matrix, expected, atol=1e-12)


@pytest.mark.parametrize("omit", ["'large'", "'medium'", "0", "-1"])
def test_sum_omits_the_level_that_patsy_does(omit, data, design):
    terms = f"C(size, Sum(omit={omit}))"
    expected = patsy.dmatrix(terms, data, return_type="dataframe").iloc[:, 1:]
    result = design(terms, data)
    assert list(result.column_names) == list(expected)
    assert_array_equal(result.matrix, expected)


def test_exp10_is_a_power_of_ten(data, design):
    assert_allclose(design("exp10(age / 50)", data).matrix[:, 0], 10 ** (data.age / 50))


def test_values_beyond_a_splines_boundary(data, design):
    with pytest.raises(selcox.FormulaError, match="beyond the boundary"):
        design(BOUNDED.format("raise"), data)
    with pytest.warns(selcox.DataWarning, match="missing values"):
        rows = design(BOUNDED.format("na"), data).rows
    assert_array_equal(rows, np.flatnonzero(data.age.between(40, 80)))
