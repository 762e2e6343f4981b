"""Arguments that multiply the work: it is done in parts, or refused at once."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import selcox
from selcox.cox import covariance
from selcox.lasso import in_turn

FORMULA = "Surv(time, status) ~ a + ."


def cohort(n, p=5):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(n, p))).add_prefix("x")
    time = np.ceil(20 * rng.exponential(np.exp(-0.5 * data.x1)))
    return data.assign(
        a=1 * (rng.logistic(size=n) < data.x0), time=time, status=rng.random(n) < 0.7
    )


@pytest.mark.parametrize("method", ["triple", "poor_man"])
@pytest.mark.parametrize(("folds", "repeats"), [(4, 5), (20, 2), (90, 1)])
def test_folds_in_batches_give_the_same_curves(monkeypatch, method, folds, repeats):
    options = {"method": method, "folds": folds, "repeats": repeats}
    together = selcox.triple_cox(FORMULA, cohort(150), **options)
    for name in "_FITS_AT_ONCE", "_CELLS_AT_ONCE", "_BATCH_CELLS":
        monkeypatch.setattr(in_turn, name, 1)
    monkeypatch.setattr(in_turn, "_LEAST_FITS", 15)
    apart = selcox.triple_cox(FORMULA, cohort(150), **options)
    for name, step in together.steps.items():
        other = apart.steps[name]
        assert (other.penalty, other.selected) == (step.penalty, step.selected)
        assert_allclose(other.cv.iloc[:8], step.cv.iloc[:8], rtol=1e-3)
        assert not np.array_equal(other.cv.iloc[:8], step.cv.iloc[:8])


@pytest.mark.parametrize("cov_type", ["HC2", "HC3"])
@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_many_clusters_by_a_series_equal_the_matrix_powers(monkeypatch, cov_type, ties):
    rng, data = np.random.default_rng(1), cohort(400)
    data = data.assign(start=data.time * rng.uniform(0, 0.6, 400), s=data.index % 3)
    data.loc[:59, "x0"] *= 6  # A cluster that holds most of the information.
    cluster = np.where(data.index < 60, -1, data.index // 3)
    model = selcox.CoxPH.from_formula(
        "Surv(start, time, status) ~ . + strata(s)",
        data,
        cluster=cluster,
        ties=ties,
        weights=rng.uniform(1, 3, 400),
    )
    with monkeypatch.context() as patch:
        patch.setattr(covariance, "_by_series", None)
        exact = model.fit(cov_type=cov_type).cov_params()
    seen, series = [], covariance._by_series
    monkeypatch.setattr(covariance, "_BATCH_SIZE", 1)
    monkeypatch.setattr(
        covariance, "_by_series", lambda *a: seen.append(series(*a)) or seen[-1]
    )
    assert_allclose(model.fit(cov_type=cov_type).cov_params(), exact, rtol=1e-7)
    assert 0.5 < seen[0][1].mean() < 1


def test_a_period_for_each_event_time_is_refused_at_once():
    data = selcox.datasets.load_rotterdam()
    cuts = np.unique(data.time[data.status == 1])[:-1]
    with pytest.raises(selcox.SelcoxError, match=r"pieces.*Choose fewer periods"):
        selcox.TripleCox.from_formula("Surv(time, status) ~ chemo", data, periods=cuts)
