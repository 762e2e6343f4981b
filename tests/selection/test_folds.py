import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn import model_selection

import selcox

FORMULA = "Surv(time, status) ~ dose + ."


def folds_of(data, **options):
    return selcox.triple_cox(FORMULA, data, **options).steps["outcome"].folds


def test_drawn_folds_are_balanced_and_serve_all_steps(trial):
    trial["dose"] = (trial["dose"] > 1).astype(int)
    steps = selcox.triple_cox(FORMULA, trial, method="triple").steps
    folds = steps["outcome"].folds
    for _, rows in trial.groupby(["status", "dose"]):
        assert np.ptp(np.bincount(folds[rows.index], minlength=20)) <= 1
    assert np.ptp(np.bincount(folds, trial["status"])) <= 1
    assert_array_equal(steps["censoring"].folds, folds)
    assert_array_equal(steps["exposure"].folds, np.where(trial["status"], folds, -1))


def test_seed_and_repeats(trial):
    assert_array_equal(folds_of(trial, seed=3), folds_of(trial, seed=3))
    assert (folds_of(trial, seed=3) != folds_of(trial, seed=4)).mean() > 0.8
    first, second, _ = folds_of(trial, repeats=3, folds=5).T
    assert (first != second).mean() > 0.6


@pytest.mark.parametrize("folds", [7, model_selection.GroupKFold(7)])
def test_clusters_stay_whole(trial, folds):
    cluster = np.arange(400) // 3
    labels = folds_of(trial, cluster=cluster, folds=folds)
    assert len(set(labels)) == 7
    assert len(set(zip(cluster, labels, strict=True))) == len(set(cluster))


def test_given_folds_that_cut_clusters_warn(trial):
    with pytest.warns(selcox.DataWarning, match="one cluster"):
        folds_of(trial, cluster=np.arange(400) // 2, folds=np.arange(400) % 5)


def test_splitters(trial):
    splitter = model_selection.RepeatedStratifiedKFold(
        n_splits=4, n_repeats=2, random_state=0
    )
    labels = folds_of(trial, folds=splitter)
    for number, (_, test) in enumerate(splitter.split(trial, trial["status"])):
        assert_array_equal(np.flatnonzero(labels[:, number // 4] == number % 4), test)


def test_labels_may_be_text(trial):
    letters = np.array(list("abcde"))[np.arange(400) % 5]
    assert_array_equal(folds_of(trial, folds=letters), np.arange(400) % 5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"folds": 1}, "at least 2"),
        ({"folds": np.zeros(400)}, "one fold"),
        ({"folds": np.arange(399) % 4}, "399"),
        ({"folds": np.arange(400) % 4, "repeats": 2}, "must be a count"),
        ({"folds": model_selection.ShuffleSplit(random_state=0)}, "exactly once"),
        ({"folds": model_selection.TimeSeriesSplit()}, "exactly once"),
        ({"folds": model_selection.GroupKFold()}, "groups from the cluster"),
    ],
)
def test_bad_folds(trial, options, message):
    with pytest.raises(selcox.SelcoxError, match=message):
        folds_of(trial, **options)


@pytest.mark.parametrize(
    ("censored", "message"),
    [(6, "used 6 folds"), (2, "censorings (2) fill too few")],
)
def test_few_events_lower_the_fold_count_or_skip_the_step(trial, censored, message):
    trial["status"] = (np.arange(400) >= censored).astype(int)
    text = selcox.triple_cox(FORMULA, trial).summary().as_text()
    assert message in " ".join(text.split())
