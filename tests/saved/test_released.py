"""What earlier releases saved and pickled still opens, and gives their numbers."""

import gzip
import io
import json
import pickle
import runpy
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

import selcox

REFERENCE = Path(__file__).parent / "reference"
MAKE = runpy.run_path(str(REFERENCE / "make.py"))
numbers = MAKE["numbers"]
PICKLES = sorted(REFERENCE.glob("version_*/*.pickle.gz"))
FILES = sorted(REFERENCE.glob("version_*/*.selcox"))

# The competing event of this result has no exposed case in the first period.
INFINITE = pytest.mark.filterwarnings(
    r"ignore:The coefficient of the exposure chemo.period\[0 to 40\] is infinite"
    ":selcox.ConvergenceWarning"
)


def name_of(path):
    return path.name.partition(".")[0]


def unpickle(path):
    return pickle.loads(gzip.decompress(path.read_bytes()))


def load(path):
    if path.suffix == ".gz":
        return unpickle(path)
    kinds = {"comparison": selcox.Comparison, "pooled": selcox.PooledResults}
    kinds |= {"imputed": selcox.PooledResults, "scan": selcox.Scan}
    return kinds.get(name_of(path), selcox.CoxPHResults).load(path)


def cases(paths):
    return [
        pytest.param(path, marks=[INFINITE] if name_of(path) == "periods" else [])
        for path in paths
    ]


def stored(*names):
    """Run a test on each release's pickles and files of these names."""
    paths = [path for path in PICKLES + FILES if name_of(path) in names]
    assert set(map(name_of, paths)) == set(names)
    return pytest.mark.parametrize("path", paths, ids=lambda path: path.name)


def words(printable):
    return " ".join(str(printable).split())


def check(path, value):
    if name_of(path) == "model":  # The upgrading page's step to the old number.
        value._design = replace(value._design, shared_effects=True)
    expected = json.loads((path.parent / "numbers.json").read_text())
    if (corrected := path.parent / "corrected.json").exists():
        expected |= json.loads(corrected.read_text())
    found = numbers(name_of(path), value)
    assert_allclose(found, expected[name_of(path)], rtol=1e-7, atol=1e-12)


def test_every_kind_is_stored():
    assert len(PICKLES) >= 13 + 19 + 24
    assert len(FILES) >= 3 + 7 + 9
    assert set(map(name_of, PICKLES)) == set(MAKE["NUMBERS"])
    assert set(map(name_of, FILES)) == set(MAKE["FILES"])


# What the old pickles hold, and new ones leave out.
ROWS = {"selector": "results_", "report": "result", "pooled_subgroups": "results"}


@pytest.mark.parametrize("path", cases(PICKLES), ids=name_of)
def test_pickle(path):
    value = unpickle(path)
    check(path, value)
    again = pickle.loads(pickle.dumps(value))
    if rows := ROWS.get(name_of(path)):
        assert not hasattr(again, rows)
        setattr(again, rows, getattr(value, rows))
    check(path, again)
    assert repr(value)


@pytest.mark.parametrize("path", cases(FILES), ids=name_of)
def test_file(path):
    check(path, load(path))


SAID = {
    "matched": ["(HC2)", "each stratum counts as a unit", "t distribution"],
    "few_clusters": ["(HC3)", "t distribution", "size[T.>50]"],
    "split": ["(id)"],
    "noted": ["25 of 100 rows have missing values", "'same'", "cause-specific"],
    "refit": ["a penalty chose the columns"],
    "competing": ["other, which competes with"],
    "infinite": ["The coefficient of spared is infinite"],
}


@stored(*SAID)
def test_a_summary_still_says_how_the_result_was_made(path):
    summary = words(load(path).summary())
    for phrase in SAID[name_of(path)]:
        assert phrase in summary


@stored("noted_model")
def test_an_unfitted_model_hands_on_its_notes_and_row_labels(path):
    res = load(path).fit("full")
    for phrase in SAID["noted"]:
        assert phrase in words(res.summary())
    assert list(res.martingale_residuals.index) == list(MAKE["untidy"]().dropna().index)


@stored("noted")
def test_row_labels_come_back(path):
    labels = load(path).martingale_residuals.index
    assert list(labels) == list(MAKE["untidy"]().dropna().index)
    assert labels.names == ["day", "size"]


@stored("periods_model", "sparse_model", "array_model")
def test_an_unfitted_model_selects(path):
    model = load(path)
    # A penalty this small takes every term, and so gives the full model.
    res, full = model.fit("post_lasso", penalty=1e-6), model.fit("full")
    assert res.selected == full.selected
    assert_allclose(res.params, full.params, rtol=1e-7)


@stored("use_t")
def test_the_t_distribution_stays_chosen(path):
    res = load(path)
    assert res.use_t
    assert_allclose(res.pvalues, 2 * stats.t.sf(abs(res.params / res.bse), 9))


@stored("risks", "aipw", "pooled_risks")
def test_pickled_risks_print_and_draw(path):
    effects = load(path)
    assert "Restricted mean differences" in str(effects.summary())
    ax = effects.plot(ax=Figure().add_subplot())
    ends = sorted(line.get_ydata()[-1] for line in ax.lines)
    expected = effects.risks.loc[60, "estimate"]
    if path == REFERENCE / "version_2/risks.pickle.gz":  # It is drawn as corrected.
        corrected = json.loads((path.parent / "corrected.json").read_text())
        expected = np.reshape(corrected["periods"][-8:], (2, 4))[:, 0]
    assert_allclose(ends, sorted(expected), rtol=1e-7)


@stored("subgroups", "pooled_subgroups", "rates")
def test_a_pickled_table_draws_its_hazard_ratios(path):
    table = load(path)
    ax = table.plot_forest(Figure().add_subplot())
    drawn = np.concatenate([line.get_xdata() for line in ax.lines])
    for ratio in table.estimates["hr"].dropna():
        assert np.isclose(drawn, ratio).any()


@stored("subgroups", "pooled_subgroups")
def test_pickled_subgroups_take_labels(path):
    ax = load(path).plot_forest(Figure().add_subplot(), labels={"Overall": "All"})
    assert "All" in [label.get_text() for label in ax.get_yticklabels()]


@stored("rates")
def test_a_pickled_table_keeps_its_rates_and_models(path):
    table = load(path)
    for text in table.as_text(), table.as_html(), table.as_latex(), table.as_markdown():
        for phrase in "Chemotherapy", "Complete", "Imputed", "85.1", "124.1":
            assert phrase in text


def test_a_pickled_table_exports(tmp_path):
    table = unpickle(REFERENCE / "version_1/table.pickle.gz")
    for text in table.as_text(), table.as_html(), table.as_latex(), table.as_markdown():
        assert "Chemotherapy" in text
    table.to_word(tmp_path / "table.docx")
    table.to_excel(tmp_path / "table.xlsx")
    assert table.plot_forest(Figure().add_subplot()).lines


def test_a_pickle_opens_before_selcox_is_imported():
    code = "import gzip, pickle, sys; print(pickle.load(gzip.open(sys.argv[1])))"
    path = REFERENCE / "version_1/prediction.pickle.gz"
    output = subprocess.check_output([sys.executable, "-c", code, path], text=True)
    assert "predicted_values" in output


def test_pickle_finds_every_name_that_a_release_can_write():
    """A view of format 3 holds a whole fit, with any part that it had computed."""
    for line in (REFERENCE / "pickled_names.txt").read_text().split():
        assert callable(pickle.Unpickler(io.BytesIO()).find_class(*line.split(":")))


def test_an_old_module_holds_only_what_pickles_need():
    assert not hasattr(selcox, "tables")
    assert not hasattr(sys.modules["selcox.tables"], "summary_table")


@stored("noted", "crowded", "competing")
def test_old_notes_merge_when_pooled(path):
    res = load(path)
    summary = words(selcox.PooledResults([res, load(path)]).summary())
    assert "A note like this" not in summary
    for note in res._fit.all_notes:
        assert summary.count(words(note.text)) == 1


@stored("report")
def test_a_pickled_report_writes_its_files(path):
    report = load(path)
    report.to_html(page := io.BytesIO())
    report.to_word(io.BytesIO())
    assert "25 of 100 rows have missing values" in page.getvalue().decode()
