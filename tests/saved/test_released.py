"""What earlier releases saved and pickled still opens, and gives their numbers."""

import gzip
import json
import pickle
import runpy
import subprocess
import sys
from pathlib import Path

import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import selcox

REFERENCE = Path(__file__).parent / "reference"
numbers = runpy.run_path(str(REFERENCE / "make.py"))["numbers"]
PICKLES = sorted(REFERENCE.glob("version_*/*.pickle.gz"))
FILES = sorted(REFERENCE.glob("version_*/*.selcox"))

# Warnings come and go between releases, and scikit-learn names its own version.
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def name_of(path):
    return path.name.partition(".")[0]


def unpickle(path):
    return pickle.loads(gzip.decompress(path.read_bytes()))


def check(path, value):
    expected = json.loads((path.parent / "numbers.json").read_text())[name_of(path)]
    assert_allclose(numbers(name_of(path), value), expected, rtol=1e-7, atol=1e-12)


def test_every_kind_is_stored():
    assert len(PICKLES) >= 13 + 19
    assert len(FILES) >= 3 + 7


@pytest.mark.parametrize("path", PICKLES, ids=name_of)
def test_pickle(path):
    value = unpickle(path)
    check(path, value)
    check(path, pickle.loads(pickle.dumps(value)))
    assert repr(value)


@pytest.mark.parametrize("path", FILES, ids=name_of)
def test_file(path):
    kinds = {"comparison": selcox.Comparison, "pooled": selcox.PooledResults}
    check(path, kinds.get(name_of(path), selcox.CoxPHResults).load(path))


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
