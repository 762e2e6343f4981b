"""Results and comparisons outlive the process, and the release, that made them."""

import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import selcox
from selcox import Comparison, SelcoxError, TripleCoxResults

# Written once by `analyse().save(...)` in format 1. Never write it again.
VERSION_1 = Path(__file__).parent / "reference/version_1.selcox"
DATA = selcox.datasets.load_rotterdam().iloc[::15]


def analyse():
    formula = (
        "Surv(time, status) ~ chemo * meno + size + ns(nodes, 2) + log(age) + year"
    )
    methods, options = ["triple", "decorrelated"], {"folds": 3, "shared_effects": True}
    with pytest.warns(selcox.ValidityWarning, match="left out confounders"):
        return selcox.compare(formula, DATA, methods, **options)


@pytest.fixture(scope="module")
def compared():
    return analyse()


def reports(comparison):
    res = comparison["triple"]
    figure = Figure()
    plots = ["forest", "cv", "path", "selection", "survival", "schoenfeld"]
    axes = [getattr(res, f"plot_{name}")(ax=figure.add_subplot()) for name in plots]
    return [
        str(comparison),
        str(res.summary()),
        str(selcox.summary_table(comparison)),
        str(selcox.PooledResults([res, res])),
        res.methods_text(),
        res.e_values(rare=False).to_string(),
        res.adjusted_survival([12, 60]).to_string(),
        res.selection.to_string(),
        res.for_summary_col().params.to_string(),
        str([line.get_xydata().round(8) for ax in axes for line in ax.lines]),
    ]


def test_all_reports_work_after_loading(compared, tmp_path):
    compared.save(tmp_path / "fit")
    loaded = Comparison.load(tmp_path / "fit")
    assert reports(loaded) == reports(compared)
    with pytest.raises(SelcoxError, match="Fit the model again"):
        loaded["triple"].stability()
    with pytest.raises(SelcoxError, match="decorrelated"):
        loaded["decorrelated"].predict(DATA)
    with pytest.raises(SelcoxError, match=r"Use Comparison\.load"):
        TripleCoxResults.load(tmp_path / "fit")


def test_new_process_opens_files_and_pickles_and_predicts(compared, tmp_path):
    res = compared["triple"]
    res.save(tmp_path / "one")
    compared.save(tmp_path / "all")
    (tmp_path / "pickle").write_bytes(pickle.dumps([res, compared]))
    code = """
import pickle, numpy, selcox
one, every = pickle.load(open("pickle", "rb"))
loaded = selcox.TripleCoxResults.load("one"), selcox.Comparison.load("all")["triple"]
new = selcox.datasets.load_rotterdam().head()
fits = one, every["triple"], *loaded
numpy.save("out", [fit.predict(new, 60, pred_type="surv") for fit in fits])
"""
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
    expected = res.predict(
        selcox.datasets.load_rotterdam().head(), 60, pred_type="surv"
    )
    assert_allclose(np.load(tmp_path / "out.npy"), [np.asarray(expected)] * 4)


def test_format_version_1():
    loaded = Comparison.load(VERSION_1)
    res = loaded["triple"]
    terms = " + ".join(["chemo * meno", *res.selected])
    refit = selcox.triple_cox(
        f"Surv(time, status) ~ {terms}",
        DATA,
        method="full",
        cov_type="HC0",
        shared_effects=True,
    )
    assert_frame_equal(res.hazard_ratios(), refit.hazard_ratios(), rtol=1e-6)
    assert_frame_equal(
        res.survival_curves(DATA), refit.survival_curves(DATA), rtol=1e-6
    )
    assert "3-fold cross-validation" in " ".join(reports(loaded))


@pytest.mark.parametrize("terms", ["X + age", "chemo + X", "chemo * X", "X * meno"])
def test_a_matrix_from_the_callers_scope_summarizes_and_saves(terms):
    X = DATA[["nodes", "pgr"]].to_numpy(float)  # noqa: F841
    formula = f"Surv(time, status) ~ {terms}"
    result = selcox.triple_cox(formula, DATA, method="full")
    opened = pickle.loads(pickle.dumps(result))
    assert str(opened.summary()) == str(result.summary())
    assert str(selcox.summary_table(opened)) == str(selcox.summary_table(result))
    assert opened.methods_text() == result.methods_text()
