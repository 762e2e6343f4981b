"""Containers, workers and checkpoints change no digit of a scan."""

import re

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import sparse
from sklearn.model_selection import PredefinedSplit
from statsmodels.stats.multitest import multipletests

import selcox
from selcox.analyses.scan import exposures, markers
from selcox.analyses.scan.run import Execution, fingerprint

FORMULA = "Surv(time, cause == 1) ~ z0 + z1 + z2"


@pytest.fixture(autouse=True)
def short_blocks(monkeypatch):
    monkeypatch.setattr(markers, "_LONGEST_BLOCK", 3)


@pytest.fixture(scope="module")
def matrix(cohort):
    noise = np.random.default_rng(1).normal(size=(len(cohort), 8))
    return noise + cohort[["z0"]].to_numpy()


@pytest.fixture(scope="module")
def expected(cohort, matrix):
    return selcox.scan(FORMULA, cohort, matrix).tidy()


def check(scan, expected):
    assert_frame_equal(scan.tidy(), expected, check_exact=True)


def test_every_container_of_exposures(cohort, matrix, expected, tmp_path):
    np.save(tmp_path / "exposures.npy", matrix)
    table = pd.DataFrame(matrix, columns=expected.index.tolist())
    given = [
        np.load(tmp_path / "exposures.npy", mmap_mode="r"),
        sparse.csr_array(matrix),
    ]
    for one in *given, table[::-1], table.to_dict("list"):
        check(selcox.scan(FORMULA, cohort, one), expected)
    whole = cohort[["time", "cause", "z0", "z1", "z2"]].join(table)
    for one in table, table.columns:
        check(selcox.scan("Surv(time, cause == 1) ~ .", whole, one), expected)


def test_a_local_dask_cluster(cohort, matrix, expected):
    distributed = pytest.importorskip("distributed")
    local = distributed.LocalCluster(
        n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None
    )
    with local, distributed.Client(local) as client, joblib.parallel_config("dask"):
        check(selcox.scan(FORMULA, cohort, matrix), expected)
        executed = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert sum(executed.values()) >= 3


def test_two_workers_and_a_progress_bar(cohort, matrix, expected, capsys):
    check(selcox.scan(FORMULA, cohort, matrix, n_jobs=2, progress=True), expected)
    assert "Scanning" in capsys.readouterr().err


def test_an_interrupted_scan_resumes(cohort, matrix, expected, tmp_path, monkeypatch):
    analyse, done, limit = exposures.analyse, [], [7]

    def counted(background, marker):
        if len(done) == limit[0]:
            raise KeyboardInterrupt
        done.append(marker.name)
        return analyse(background, marker)

    def run(data=cohort, given=matrix, **options):
        done.clear()
        return selcox.scan(
            FORMULA, data, given, checkpoint=tmp_path / "scan", **options
        )

    monkeypatch.setattr(exposures, "analyse", counted)
    with pytest.raises(KeyboardInterrupt):
        run()
    limit[0] = -1
    check(run(), expected)
    assert done == ["x8"]
    run(given=matrix * (1 + np.eye(8)[1]))
    assert done == ["x2"]
    for other in {"seed": 1}, {"data": cohort.assign(z1=cohort["z4"])}:
        run(**other)
        assert len(done) == 8


def test_a_row_is_not_made_from_data_that_have_changed(cohort, matrix):
    scan = selcox.scan(FORMULA, cohort, given := matrix.copy())
    given[:, 0] = cohort["a"]
    with pytest.raises(selcox.DataError, match="changed since the scan"):
        scan["x1"]


def resumed_equals_fresh(path, before, after):
    old = before(checkpoint=path).tidy()
    fresh = after().tidy()
    assert not old.equals(fresh)
    check(after(checkpoint=path), fresh)


def test_a_series_of_folds_is_known_by_its_labels(cohort, matrix, tmp_path):
    labels = np.arange(len(cohort)) % 3
    order = np.random.default_rng(0).permutation(len(cohort))

    def scan(folds):
        formula = f"{FORMULA} + z3 + z4 + z5"
        options = {"folds": folds, "penalty": "min"}
        return lambda **more: selcox.scan(formula, cohort, matrix, **options, **more)

    changed = scan(pd.Series(labels, order))
    resumed_equals_fresh(tmp_path / "scan", scan(pd.Series(labels)), changed)


def test_a_splitter_is_known_by_all_its_folds():
    labels = np.arange(2000) % 5
    other = np.where(np.arange(2000) == 1000, 1, labels)
    first, same, changed = map(PredefinedSplit, [labels, labels.copy(), other])
    assert fingerprint(first) == fingerprint(same) != fingerprint(changed)


@pytest.mark.parametrize("of", ["exposures", "outcomes"])
def test_a_scan_that_imputes_resumes_only_the_same_imputation(cohort, tmp_path, of):
    data = cohort.assign(z0=cohort["z0"].mask(cohort["person"] % 12 == 0))
    call = {"formula": FORMULA, "exposures": ["a"]}
    if of == "outcomes":
        call = {"formula": "~ a + z0", "outcomes": {"death": "Surv(time, cause == 1)"}}

    def scan(missing):
        options = {"data": data, "method": "full", "missing": missing, **call}
        return lambda **more: selcox.scan(**options, **more)

    resumed_equals_fresh(tmp_path / "scan", scan("impute"), scan(None))


@pytest.mark.parametrize(
    "damage",
    [
        lambda text: text + text,
        lambda text: text + "1\n[]\nnull\n",
        lambda text: text.replace('"se"', '"sd"', 1),
        lambda text: re.sub(r'("log_hr": -?)0', r"\g<1>1", text, count=1),
    ],
    ids=["joined", "other lines", "key", "digit"],
)
def test_a_damaged_row_is_computed_again(cohort, matrix, expected, tmp_path, damage):
    selcox.scan(FORMULA, cohort, matrix, checkpoint=(path := tmp_path / "scan"))
    text = path.read_text()
    assert damage(text) != text
    path.write_text(damage(text))
    check(selcox.scan(FORMULA, cohort, matrix, checkpoint=path), expected)


@pytest.mark.parametrize("checkpoint", [True, False, 1, "."])
def test_a_checkpoint_that_is_no_file_is_refused_at_once(matrix, checkpoint):
    with pytest.raises(selcox.SelcoxError, match="checkpoint"):
        selcox.scan(FORMULA, "not even data", matrix, checkpoint=checkpoint)


def test_a_large_scan_obeys_joblib():
    execution = Execution(None, None, None)
    assert execution.workers(1e12) == -1
    for n_jobs in 1, 3:
        with joblib.parallel_config(n_jobs=n_jobs):
            assert execution.workers(1e12) == n_jobs


def test_the_confidence_level_does_not_change_q(cohort, matrix):
    signal = np.log(cohort[["time"]].to_numpy()) * np.linspace(0, 0.25, 8)
    scan = selcox.scan(FORMULA, cohort, matrix + signal, correction="fdr_tsbh")
    expected = multipletests(scan.tidy()["p"], 0.05, "fdr_tsbh")[1]
    for alpha in 1e-6, 0.5:
        assert_allclose(scan.tidy(alpha)["q"], expected)


def test_one_process_keeps_each_row_as_soon_as_it_is_done(
    cohort, tmp_path, monkeypatch
):
    path, analyse, kept = tmp_path / "scan.jsonl", exposures.analyse, []

    def watched(background, marker):
        kept.append(len(path.read_text().splitlines()) - 1)
        return analyse(background, marker)

    monkeypatch.setattr(exposures, "analyse", watched)
    names = ["a", "skewed", "rare"]
    selcox.scan("Surv(time, cause == 1) ~ z0", cohort, names, checkpoint=path, n_jobs=1)
    assert kept == [0, 1, 2]
