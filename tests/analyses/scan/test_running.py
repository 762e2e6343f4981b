"""Containers, workers and checkpoints change no digit of a scan."""

import joblib
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy import sparse

import selcox
from selcox.analyses.scan import exposures, markers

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
    assert done == ["x7", "x8"]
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
