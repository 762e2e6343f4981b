"""What files and pickles hold of the patients."""

import copy
import io
import os
import pickle
import zipfile

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import selcox
from selcox.render import canvas

FORMULA = "Surv(time, status) ~ a + x"
N = 300
CONSENT = np.arange(N) >= 30
NAMES = [f"{'Kept' if kept else 'Gone'}-{i:03d}" for i, kept in enumerate(CONSENT)]


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    site = np.where(CONSENT, rng.choice(list("pqr"), N), "Gone-site")
    columns = {
        "a": rng.integers(0, 2, N),
        "x": rng.normal(size=N),
        "time": rng.exponential(size=N),
        "status": rng.random(N) < 0.7,
        "old": rng.random(N) < 0.5,
        "site": site,
        "unit": pd.Categorical(site),
        "name": NAMES,
    }
    return pd.DataFrame(columns, NAMES)


def copied(value):
    return pickle.loads(pickle.dumps(value))


def contents(result):
    result.save(file := io.BytesIO())
    with zipfile.ZipFile(file) as archive:
        return b"".join(map(archive.read, archive.namelist())) + pickle.dumps(result)


@pytest.mark.parametrize(
    "index",
    [
        pd.Index(NAMES),
        pd.CategoricalIndex(NAMES),
        pd.MultiIndex.from_arrays([pd.Categorical(NAMES), range(N)]),
    ],
    ids=["text", "categories", "levels"],
)
@pytest.mark.parametrize("how", ["subset", "weights", "gaps"])
def test_no_label_of_a_row_that_is_left_out(data, index, how):
    data, options = data.set_axis(index), {how: CONSENT}
    if how == "weights":
        options = {how: 1.0 * CONSENT}
    if how == "gaps":
        data, options = data.assign(x=data["x"].where(CONSENT)), {"missing": "drop"}
    model = selcox.TripleCox.from_formula(FORMULA, data, **options)
    result = model.fit("full")
    content = contents(result) + pickle.dumps([model, result.martingale_residuals])
    assert b"Kept" in content
    assert b"Gone" not in content


@pytest.mark.parametrize(
    "term",
    [
        *("site", "unit", "C(site)", "relevel(factor(unit), 'q')", "cluster(name)"),
        *("strata(unit)", "strata(factor(site), old)"),
    ],
)
@pytest.mark.parametrize("method", ["full", "guarded"])
def test_no_level_of_a_row_that_is_left_out(data, term, method):
    model = selcox.TripleCox.from_formula(f"{FORMULA} + {term}", data, subset=CONSENT)
    result = model.fit(method, folds=3)
    assert b"Gone" not in contents(result) + pickle.dumps(model)
    expected = result.survival_curves(data[CONSENT], times=[1])
    for same in copied(result), copied(model).fit(method, folds=3):
        assert_allclose(same.survival_curves(data[CONSENT], times=[1]), expected)


def test_a_loaded_model_matches_a_series_by_its_labels(data):
    model = selcox.TripleCox.from_formula(FORMULA, data, subset=CONSENT)
    folds = pd.Series(np.arange(N) % 3, data.index)
    for given in folds, folds.sample(frac=1, random_state=0):
        step = copied(model).fit("triple", folds=given).steps["outcome"]
        assert step.folds.tolist() == folds[CONSENT].tolist()


def test_a_model_that_will_impute_is_not_pickled_with_other_rows(data):
    gaps = data.assign(x=data["x"].mask(np.arange(N) % 5 == 0))
    model = selcox.TripleCox.from_formula(FORMULA, gaps, subset=CONSENT)
    with pytest.raises(selcox.SelcoxError, match="rows that are left out"):
        pickle.dumps(model)
    assert b"Gone" not in contents(model.fit("full"))


@pytest.fixture(scope="module")
def shared(data):
    options = {"id": "name", "folds": 3}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(canvas, "_DPI", 20)
        report = selcox.study_report(FORMULA, data, by="old", times=[1], **options)
    result, selector = report.result, selcox.TripleSelector(folds=3)
    return report.tables | {
        "report": report,
        "summary": result.summary(),
        "summary_col": result.for_summary_col(),
        "maketables": result.for_maketables(),
        "stability": result.stability(2),
        "scan": selcox.scan("Surv(time, status) ~ x", data, ["a"], **options),
        "selector": selector.fit(data[["a", "x"]], data[["time", "status"]]),
    }


def test_what_is_shared_holds_no_identifier_and_no_row(data, shared):
    values = [x.tobytes() for x in data[["time", "x"]].to_numpy().ravel()]
    for name, value in shared.items():
        content = pickle.dumps(value)
        assert b"Kept" not in content, name
        assert not any(x in content for x in values), name


@pytest.mark.parametrize(
    ("name", "member"),
    [
        ("report", "result"),
        ("report", "figures"),
        ("subgroups", "results"),
        ("selector", "results_"),
    ],
)
def test_only_a_pickle_refuses_what_needs_rows(shared, name, member):
    with pytest.raises(selcox.SelcoxError, match="leaves"):
        getattr(copied(shared[name]), member)
    assert hasattr(copy.copy(shared[name]), member)
    assert hasattr(copy.deepcopy(shared[name]), member)


def test_pickled_risks_keep_their_tables(shared):
    risks = copied(shared["risks"])
    assert_frame_equal(risks.differences, shared["risks"].differences)
    assert str(risks.summary()) == str(shared["risks"].summary())
    with pytest.raises(selcox.SelcoxError, match="Call absolute_effects"):
        risks.plot(ax=Figure().add_subplot())


@pytest.mark.skipif(os.name != "posix", reason="needs Unix's permissions")
def test_only_a_file_with_rows_is_for_its_owner_alone(shared, tmp_path):
    report, old = shared["report"], tmp_path / "old"
    old.touch()
    usual = old.stat().st_mode
    for write, name in (report.to_html, "page"), (shared["scan"].save, "scan"):
        write(tmp_path / name)
        assert (tmp_path / name).stat().st_mode == usual
    old.chmod(0o640)
    report.to_html(old)
    assert old.stat().st_mode & 0o777 == 0o640
    for path in old, tmp_path / "new":
        report.result.save(path)
        assert path.stat().st_mode & 0o777 == 0o600
