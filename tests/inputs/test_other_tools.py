"""Libraries that call selcox, and limits and faults of the machine."""

import subprocess
import sys

import joblib
import numpy as np
import pandas as pd
import pytest
from cautions import needs_latex
from numpy.testing import assert_allclose
from sklearn.model_selection import LeaveOneOut
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.imputation import mice

import selcox
from selcox import CoxPH, SelcoxError, TripleCox
from selcox.formula.terms import DOT, expand, parse_side
from selcox.render.latex import escape_latex
from selcox.simulate import grid, run_study

FORMULA = "Surv(time, status) ~ chemo + age + nodes"


@pytest.fixture
def gaps(data):
    data = data[["time", "status", "chemo", "age", "nodes"]].astype(float)
    return data.assign(nodes=data["nodes"].mask(data.index % 7 == 0))


def test_mice_is_sent_to_pool(gaps):
    imputer = mice.MICE(FORMULA, TripleCox, mice.MICEData(gaps), 0, None, {"folds": 3})
    pooled = selcox.pool([imputer.next_sample() for _ in range(2)])
    assert pooled.tidy().index.tolist() == ["chemo"]
    with pytest.raises(SelcoxError, match=r"selcox\.pool"):
        imputer.fit(0, 2)


def test_mice_pools_plain_cox_models(gaps):
    imputer = mice.MICE(FORMULA, CoxPH, mice.MICEData(gaps), 0)
    pooled = imputer.fit(0, 2)
    each = [result.params for result in imputer.results_list]
    assert_allclose(pooled.params, np.mean(each, axis=0))


def test_mice_imputes_with_a_cox_model(gaps):
    gaps.loc[::9, "time"] = np.nan
    imputer = mice.MICEData(gaps)
    options = {"init_kwds": {"status": mice.PatsyFormula("status")}}
    imputer.set_imputer("time", "0 + age + nodes", CoxPH, **options)
    imputer.update("time")
    imputed = imputer.data["time"][::9]
    assert imputed.nunique() > 10
    assert imputed.isin(gaps["time"].dropna()).all()


def test_a_model_is_rebuilt_only_on_its_own_rows(data):
    time, exog = data["time"].to_numpy(), data[["age", "nodes"]].to_numpy(float)
    model = CoxPH(time, exog, data["status"])
    rest = model._get_init_kwds()
    expected = PHReg(time, exog, data["status"], ties="efron").fit().params
    assert_allclose(CoxPH(time, exog, **rest).fit().params, expected, rtol=1e-6)
    for changed in (time[::-1], exog), (time, exog[::-1]):
        with pytest.raises(SelcoxError, match="cannot rebuild"):
            CoxPH(*changed, **rest).fit()


def test_only_results_predict_after_selection(data):
    with pytest.raises(SelcoxError, match=r"model\.fit\(\)\.predict"):
        TripleCox.from_formula(FORMULA, data).predict([0, 0, 0])


def test_the_selector_takes_whatever_converts_to_an_array(data):
    class Wrapped:
        def __init__(self, frame):
            self.values = frame.to_numpy(float)

        def __array__(self, dtype=None, copy=None):
            return self.values

        def __array_function__(self, *args):
            return NotImplemented

    X, y = data[["chemo", "age", "nodes"]], data[["time", "status"]]
    selector = selcox.TripleSelector(method="full").fit(Wrapped(X), Wrapped(y))
    expected = PHReg(y["time"], X, y["status"], ties="efron").fit().params
    assert_allclose(selector.results_.params, expected, rtol=1e-6)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("backend", ["multiprocessing", "threading", "sequential"])
def test_a_study_is_the_same_under_each_backend(backend):
    cells = grid(design="b", b=[0.25, 1])
    expected = run_study(cells, "crude", runs=2, n_jobs=1).runs
    with joblib.parallel_config(backend=backend):
        found = run_study(cells, "crude", runs=2, n_jobs=2).runs
    pd.testing.assert_frame_equal(found, expected)


@pytest.mark.parametrize(
    "options",
    [
        *[{"folds": np.arange(59_640)}, {"folds": LeaveOneOut()}, {"folds": 59_640}],
        *[{"folds": 10**30}, {"repeats": 2222}, {"repeats": 10**30}],
    ],
)
def test_too_many_folds(options, data):
    with pytest.raises(SelcoxError, match="limit"):
        selcox.triple_cox(FORMULA, pd.concat([data] * 120), **options)


@pytest.mark.parametrize(
    ("terms", "width", "count"),
    [(".^3", 90, 89 + 3916 + 113_564), (".*.", 520, 134_940)],
)
def test_the_limit_counts_terms_and_not_products(terms, width, count):
    names = [f"x{i}" for i in range(width - 1)]
    assert len(expand(parse_side(terms), {DOT: names})) == count


def test_latex_keeps_letters_and_signs():
    assert "(U+" not in escape_latex("ΔBMI ≥ 5 µg, Győr, Wałęsa, Þór, Iași, “any”, ⅓")
    assert escape_latex("e\u0301ű") == r"\'e\H{u}"
    assert escape_latex("Ж") == "(U+0416)"


@needs_latex
def test_every_character_compiles_in_a_bare_article(tmp_path):
    characters = filter(str.isprintable, map(chr, range(sys.maxunicode // 8)))
    forms = {form for form in map(escape_latex, characters) if "(U+" not in form}
    body = "".join(f"a{form}b \\textbf{{{form}}}\\par\n" for form in sorted(forms))
    text = f"\\documentclass{{article}}\\begin{{document}}\n{body}\\end{{document}}"
    (tmp_path / "all.tex").write_text(text, encoding="ascii")
    command = ["pdflatex", "-draftmode", "-interaction=nonstopmode", "all.tex"]
    subprocess.run(command, cwd=tmp_path, capture_output=True, check=False)
    log = (tmp_path / "all.log").read_text(encoding="latin-1").splitlines()
    assert not [line for line in log if line.startswith(("!", "Missing character"))]
    assert any("draftmode enabled" in line for line in log)
