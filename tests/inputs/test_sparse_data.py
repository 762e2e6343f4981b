"""However codes are stored, every result is that of the dense design."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from cautions import marking
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import selcox
from selcox.design import encoder
from selcox.simulate import run_plasmode

FORMULA = "Surv(time, status) ~ a + ."
ZEROS = pd.SparseDtype(float, 0.0)


def claims(n, p):
    rng = np.random.default_rng(1)
    codes = rng.random((n, p)) < 0.3 / np.arange(1, p + 1) ** 0.9
    data = pd.DataFrame(1.0 * codes).add_prefix("code")
    data["age"] = rng.normal(60, 10, n)
    data["region"] = rng.choice(list("nesw"), n)
    risk = codes[:, :4] @ [1, 1, -1, 1.5] + (data["age"] - 60) / 20
    data["a"] = 1 * (rng.logistic(size=n) < risk - 0.5)
    event, leaving = rng.exponential(np.exp(-risk)), rng.exponential(1.5, n)
    data["time"] = np.ceil(100 * np.minimum(event, leaving))
    data["status"] = 1 * (event < leaving)
    return data


def stored(data, dtype=ZEROS):
    return data.astype(dict.fromkeys(data.filter(like="code"), dtype))


def is_sparse(model):
    return sparse.issparse(model._design.matrix)


DATA = claims(900, 40)
WIDE = claims(900, 200)


@pytest.fixture(scope="module")
def both():
    options = {"method": "guarded", "folds": 4}
    results = [selcox.triple_cox(FORMULA, d, **options) for d in (DATA, stored(DATA))]
    assert [is_sparse(result.model) for result in results] == [False, True]
    return results


def numbers(value):
    if isinstance(value, pd.DataFrame):
        value = value.select_dtypes("number")
    return np.asarray(value, float)


REPORTS = {
    "tidy": lambda r: r.tidy(),
    "cov_params": lambda r: r.cov_params(),
    "hazard_ratios": lambda r: r.hazard_ratios(),
    "joint_test": lambda r: r.joint_test(),
    "wald_test_terms": lambda r: r.wald_test_terms().table,
    "test_ph": lambda r: r.test_ph(),
    "scaled_schoenfeld": lambda r: r.scaled_schoenfeld_residuals(),
    "schoenfeld": lambda r: r.schoenfeld_residuals,
    "score": lambda r: r.score_residuals,
    "martingale": lambda r: r.martingale_residuals,
    "predict": lambda r: r.predict().predicted_values,
    "predict se": lambda r: r.predict().standard_errors,
    "predict new": lambda r: r.predict(stored(DATA[:9])).predicted_values,
    "curves": lambda r: r.survival_curves(DATA[:3]),
    "baseline": lambda r: r.baseline_cumulative_hazard[0],
    "distribution": lambda r: r.get_distribution().mean(),
    "adjusted_survival": lambda r: r.adjusted_survival([20, 80]),
    "risks": lambda r: r.absolute_effects([20, 80]).differences,
    "aipw": lambda r: r.absolute_effects([20, 80], estimator="aipw").differences,
    "balance": lambda r: r.balance(),
    "hessian": lambda r: r.model.hessian(r.params),
    "exog": lambda r: r.model.exog,
    "regularized": lambda r: r.model.fit_regularized(alpha=0.02, maxiter=3).params,
}


@pytest.mark.parametrize("name", REPORTS)
def test_reports(both, name):
    expected, found = (numbers(REPORTS[name](result)) for result in both)
    assert_allclose(found, expected, rtol=1e-6, atol=1e-7)


def test_text_and_figures(both):
    assert str(both[0].summary()) == str(both[1].summary())
    assert both[0].methods_text() == both[1].methods_text()
    assert len({str(selcox.summary_table(result)) for result in both}) == 1
    tables = [selcox.baseline_table(FORMULA, d) for d in (DATA, stored(DATA))]
    assert str(tables[0]) == str(tables[1])
    for name in "survival", "balance", "overlap", "schoenfeld":
        assert getattr(both[1], f"plot_{name}")() is not None
    plt.close("all")


def test_files_and_pickles_stay_sparse(both, tmp_path):
    both[1].save(tmp_path / "saved")
    opened = selcox.TripleCoxResults.load(tmp_path / "saved")
    for result in opened, pickle.loads(pickle.dumps(both[1])):
        assert is_sparse(result.model)
        assert_array_equal(result.model.exog, both[1].model.exog)
        assert_allclose(result.model.exog, both[0].model.exog, atol=1e-9)
        assert_allclose(result.score_residuals, both[1].score_residuals)


COUNTS = np.arange(900) % 3
CALLS = {
    "default": {},
    "decorrelated": {"method": "decorrelated"},
    "subset": {"subset": DATA["age"] > 50},
    "freq_weights": {"freq_weights": COUNTS},
    "weights": {"weights": 1.0 + COUNTS, "method": "guarded"},
    "clusters": {"cluster": np.arange(900) % 12, "method": "guarded"},
    "periods": {"periods": [30]},
    "nonlinear": {"nonlinear": True},
    "competing": {"competing": (DATA["status"] == 0) & (COUNTS == 0)},
    "interaction": {"formula": "a * code1 + ns(age, 3) + code0:code2 + ."},
    "sparse exposure": {"formula": "code1 + ."},
    "matched": {"formula": "a + . + strata(floor(age * 10))"},
}
FEW_EVENTS = pytest.mark.filterwarnings(
    "ignore:.* events, which in such small strata are worth:selcox.ValidityWarning"
)


@pytest.mark.parametrize("name", marking(CALLS, FEW_EVENTS, "matched"))
def test_options(name):
    options = {"folds": 4, "missing": "drop", **CALLS[name]}
    formula = "Surv(time, status) ~ " + options.pop("formula", "a + .")
    data = DATA.assign(code5=DATA["code5"].mask(DATA.index % 90 == 0), code_copy=0.0)
    data["code39"] = data["code7"]
    filled, found = (
        selcox.triple_cox(formula, d, **options) for d in (data, stored(data))
    )
    assert is_sparse(found.model)
    assert str(found.summary()) == str(filled.summary())
    assert_allclose(numbers(found.hazard_ratios()), numbers(filled.hazard_ratios()))


@pytest.mark.parametrize(
    "dtype", [ZEROS, pd.SparseDtype(bool, False), pd.SparseDtype("int8", 0), bool, int]
)
def test_wide_codes_are_compressed_and_never_filled_in(dtype, monkeypatch):
    options = {"method": "guarded", "folds": 3}
    expected = selcox.triple_cox(FORMULA, WIDE, **options)
    data, widths, fill = stored(WIDE, dtype), [], sparse.csc_array.toarray

    def watched(matrix, *args, **kwargs):
        if matrix.shape[0] == len(WIDE):
            widths.append(matrix.shape[1])
        return fill(matrix, *args, **kwargs)

    monkeypatch.setattr(encoder, "_LARGE", 0)
    monkeypatch.setattr(sparse.csc_array, "toarray", watched)
    result = selcox.triple_cox(FORMULA, data, **options)
    assert str(result.summary()) == str(expected.summary())
    pickle.dumps(result)
    assert is_sparse(result.model) and not is_sparse(expected.model)
    assert 0 < max(widths) <= 3 < len(result.params)


def test_columns_that_are_mostly_filled_stay_dense():
    data = DATA.assign(**{name: 1 - DATA[name] for name in DATA.filter(like="code")})
    assert not is_sparse(selcox.TripleCox.from_formula(FORMULA, stored(data)))


@pytest.mark.parametrize(
    "kind", [sparse.csr_matrix, sparse.csc_array, sparse.coo_array, sparse.lil_matrix]
)
def test_scipy_matrices(kind):
    matrix = DATA[["a", "age", *DATA.filter(like="code")]].to_numpy()
    outcome = DATA[["time", "status"]]
    expected, found = (
        selcox.TripleSelector(exposure=0, folds=4).fit(x, outcome)
        for x in (matrix, kind(matrix))
    )
    assert is_sparse(found.results_.model)
    assert_allclose(found.results_.params, expected.results_.params, rtol=1e-7)
    assert_array_equal(
        found.transform(kind(matrix)).toarray(), expected.transform(matrix)
    )
    assert_allclose(
        found.results_.predict(exog=kind(matrix[:5])).predicted_values,
        expected.results_.predict(exog=matrix[:5]).predicted_values,
    )


def test_a_plasmode(tmp_path):
    filled, found = (
        run_plasmode(FORMULA, d, "guarded", 2, folds=3, checkpoint=tmp_path / name)
        for name, d in (("filled", DATA), ("sparse", stored(DATA)))
    )
    assert_allclose(found.runs["estimate"], filled.runs["estimate"], rtol=1e-5)


def test_checks_see_sparse_columns():
    data = stored(DATA.assign(code_late=DATA["status"]))
    with pytest.raises(selcox.DataError, match="'code_late' nearly tells who had the"):
        selcox.TripleCox.from_formula(FORMULA, data)
    with pytest.raises(selcox.DataError, match="copy or a linear function"):
        selcox.TripleCox.from_formula(FORMULA, stored(DATA.assign(code_a=DATA["a"])))
    data = stored(DATA.assign(code3=DATA["code3"].replace(1, np.inf)))
    with pytest.raises(selcox.DataError, match="'code3' is infinite"):
        selcox.TripleCox.from_formula(FORMULA, data)


def test_unstored_values_that_are_nan_get_advice_that_works():
    data = stored(DATA.replace(0.0, np.nan), pd.SparseDtype(float))
    data[["a", "status"]] = DATA[["a", "status"]]
    with pytest.raises(selcox.DataError, match=r"fillna\(0\)"):
        selcox.TripleCox.from_formula(FORMULA, data)
    assert is_sparse(selcox.TripleCox.from_formula(FORMULA, data.fillna(0)))
