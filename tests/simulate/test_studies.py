import joblib
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy import stats

import selcox
from selcox.simulate import Scenario, Study, grid, run_study, run_subsampling, studies

SMALL = grid(n=100, p=10, b=[0.5, 1])
QUICK = {"methods": ["poor_man", "oracle"], "folds": 4}
CHEMO = "Surv(time, status) ~ chemo + ."


def test_no_selection_step_is_lost():
    """Confounders too weak for the outcome step: only the exposure step finds them."""
    scenario = Scenario(c_A=2, b=0.25, g=0, eta1=0, n=300, p=15)
    methods = ["post_lasso", "triple", "poor_man", "guarded"]
    size = run_study(scenario, methods, 60, folds=5).summary()["reject"]
    # A test that is wrong 8% of the time passes this but for one seed in a thousand.
    limit = stats.binom.isf(0.001, 60, 0.08) / 60
    assert size["post_lasso"] > 2 * limit
    assert (size.drop("post_lasso") <= limit).all()


def test_summary_of_known_runs():
    runs = pd.DataFrame(
        {
            "run": range(5),
            "method": "triple",
            "column": "A",
            "truth": 1.0,
            "estimate": [1.0, 0.0, 3.0, 2.0, np.nan],
            "se": [1.0, 1.0, 1.0, 1.0, np.nan],
            "terms": [1, 2, 3, 4, np.nan],
            "error": ["", "", "", "", "No events."],
            "warned": [True, False, True, False, False],
        }
    )
    sd = (5 / 3) ** 0.5
    assert Study(runs).summary().loc["triple"].to_dict() == pytest.approx(
        {
            "runs": 5,
            "failed": 1,
            "reject": 0.5,
            "reject_mcse": 0.25,
            "bias": 0.5,
            "bias_mcse": sd / 2,
            "coverage": 0.75,
            "coverage_mcse": (0.75 * 0.25 / 4) ** 0.5,
            "sd": sd,
            "mean_se": 1,
            "terms": 2.5,
            "warned": 0.5,
            "reject_unwarned": 0.25,
        }
    )


def test_where_finds_a_setting_in_any_case():
    study = Study(pd.DataFrame({"c_A": [1, 2, 2], "run": [0, 0, 1]}))
    assert study.where(c_a=2).runs.index.tolist() == [1, 2]
    with pytest.raises(selcox.SelcoxError, match="No run has c_A=3"):
        study.where(c_A=3)


def test_failed_runs_are_counted_and_shown():
    study = run_study(Scenario(n=20, p=30), ["crude", "full"], 3)
    assert study.summary()["failed"].to_dict() == {"crude": 0, "full": 3}
    assert study.failures.tolist() == [3]
    assert "failed" in repr(study)


def test_a_run_depends_on_its_scenario_and_number_alone():
    many = run_study(SMALL, runs=3, **QUICK).runs
    one = run_study(SMALL[1], runs=2, **QUICK).runs
    assert_frame_equal(many.query("b == 1 and run < 2").reset_index(drop=True), one)
    other = run_study(SMALL[1], runs=2, seed=1, **QUICK).runs
    assert (other["estimate"] != one["estimate"]).all()


def test_an_interrupted_study_resumes(tmp_path, monkeypatch):
    expected = run_study(SMALL, runs=3, **QUICK).runs
    simulate, calls, path = studies._simulate, [], tmp_path / "runs.jsonl"

    def interrupted_once(*arguments):
        calls.append(arguments)
        if len(calls) == 4:
            raise KeyboardInterrupt
        return simulate(*arguments)

    monkeypatch.setattr(studies, "_simulate", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        run_study(SMALL, runs=3, checkpoint=path, **QUICK)
    path.write_bytes(path.read_bytes()[:-10])  # as if the last write was cut short
    assert_frame_equal(
        run_study(SMALL, runs=3, checkpoint=path, **QUICK).runs, expected
    )
    assert len(calls) == 4 + 4
    run_study(SMALL, runs=3, checkpoint=path, penalty="min", **QUICK)
    assert len(calls) == 4 + 4 + 6


def test_a_checkpoint_never_overwrites_another_file(tmp_path):
    (path := tmp_path / "data.csv").write_text("a,b\n")
    with pytest.raises(selcox.SelcoxError, match="not a study's checkpoint"):
        run_study(SMALL, runs=1, checkpoint=path)
    assert path.read_text() == "a,b\n"


def test_a_dask_cluster_gives_identical_results():
    from dask.distributed import Client, LocalCluster

    expected = run_study(SMALL, runs=3, **QUICK).runs
    local = LocalCluster(
        n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None
    )
    with local, Client(local) as client, joblib.parallel_config(backend="dask"):
        runs = run_study(SMALL, runs=3, n_jobs=-1, **QUICK).runs
        executed = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert sum(executed.values()) >= 2
    assert_frame_equal(runs, expected, check_exact=True)


def test_subsampling_everything_gives_the_plain_fits(rotterdam):
    runs = run_subsampling(CHEMO, rotterdam, 2982, ["crude", "full"], 1).runs
    assert runs["truth"].tolist() == pytest.approx([-0.12393] * 2, abs=1e-5)
    assert runs["estimate"].tolist() == pytest.approx([0.17348, -0.12393], abs=1e-5)


def test_subsamples_spread_as_theory_says(rotterdam):
    table = run_subsampling(CHEMO, rotterdam, 600, "crude", 200).summary()
    expected = 0.06092 * np.sqrt(2982 / 600 - 1)  # drawn without replacement
    assert table.loc["crude", "sd"] == pytest.approx(expected, rel=0.2)
    with pytest.raises(selcox.SelcoxError, match="only 2982"):
        run_subsampling(CHEMO, rotterdam, 3000)
