import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import fractional_matrix_power

from selcox import DataError, DataWarning
from selcox.cox import covariance
from selcox.coxph.model import CoxPH

FORMULA = "Surv(start, stop, status) ~ a + b + c + strata(s)"
POWERS = {"HC0": 0, "HC2": 0.5, "HC2.5": 0.75, "HC3": 1}


def split(data):
    """Cut the follow-up of each row in two; `id` names the subject."""
    data = data.assign(id=np.arange(len(data)))
    middle = (data["start"] + data["stop"]) / 2
    halves = [data.assign(stop=middle, status=0), data.assign(start=middle)]
    return pd.concat(halves, ignore_index=True)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("cov_type", POWERS)
@pytest.mark.parametrize("cluster", [None, "id", "site", "mixed"])
def test_sandwich_equals_loops(cohort, by_loops, ties, cov_type, cluster):
    data = split(cohort())
    data["mixed"] = data["id"].where(data["site"] > 3, -1 - data["site"])
    model = CoxPH.from_formula(FORMULA, data, ties=ties, weights="w", cluster=cluster)
    res = model.fit(cov_type=cov_type)

    matrix = data[["a", "b", "c"]].to_numpy()
    rows = by_loops(data, matrix, matrix @ res.params.to_numpy(), ties)
    inverse, expected = np.linalg.inv(rows.shares.sum(axis=0)), 0
    for _, group in data.groupby(cluster or data.index):
        score = rows.scores[group.index].sum(axis=0)
        share = rows.shares[group.index].sum(axis=0) @ inverse
        if group["id"].nunique() == 1:
            score = score / (1 - np.trace(share)) ** POWERS[cov_type]
        else:
            score = (
                fractional_matrix_power(np.eye(3) - share, -POWERS[cov_type]) @ score
            )
        expected = expected + np.outer(inverse @ score, inverse @ score)
    assert_allclose(res.cov_params(), expected, rtol=1e-8)


def test_batches_and_blocks_do_not_matter(cohort, monkeypatch):
    data = cohort(200).assign(pair=np.minimum(np.arange(200), np.arange(200) // 2 + 20))
    model = CoxPH.from_formula(FORMULA, data, cluster="pair")
    whole = model.fit(cov_type="HC3").cov_params()
    monkeypatch.setattr(covariance, "_BATCH_SIZE", 1)
    blocks = [slice(0, 2), slice(2, 4)]
    monkeypatch.setattr(covariance, "column_blocks", lambda matrix: blocks)
    assert_allclose(model.fit(cov_type="HC3").cov_params(), whole, rtol=1e-12)


@pytest.mark.parametrize("cov_type", POWERS)
def test_splitting_follow_up_changes_nothing(cohort, cov_type):
    data = cohort()
    whole = CoxPH.from_formula(FORMULA, data, weights="w").fit(cov_type=cov_type)
    model = CoxPH.from_formula(FORMULA, split(data), weights="w", cluster="id")
    assert_allclose(model.fit(cov_type=cov_type).cov_params(), whole.cov_params())


@pytest.mark.parametrize("clusters", [200, 20], ids=["rows", "hospitals"])
def test_hc3_is_near_the_jackknife(clusters):
    """Prints the figures that the manual gives; run with -s."""
    rng, ratios = np.random.default_rng(0), []
    group = np.arange(200) % clusters
    for _ in range(5):
        x = rng.normal(size=(200, 10))
        time = rng.exponential(np.exp(-0.5 * x[:, :3].sum(axis=1)))
        status = rng.random(200) < 0.7
        fits = [
            CoxPH(time[keep], x[keep], status[keep]).fit().params.to_numpy()
            for keep in group != np.arange(clusters)[:, None]
        ]
        jackknife = np.sqrt((clusters - 1) * np.var(fits, axis=0))
        model = CoxPH(time, x, status, cluster=group)
        ratios.append([model.fit(cov_type=kind).bse / jackknife for kind in POWERS])
    hc0, hc2, hc25, hc3 = means = np.mean(ratios, axis=(0, 2))
    print(f"\n{clusters} clusters, {', '.join(POWERS)}: {means.round(3)}")
    assert hc0 < hc2 < hc25 < hc3
    assert abs(hc3 - 1) < min(0.05, abs(hc0 - 1))


def test_scale_of_the_weights_does_not_matter(cohort):
    data = cohort()
    small, large = (
        CoxPH.from_formula(FORMULA, data, weights=data["w"] * scale).fit(cov_type="HC3")
        for scale in (1e-6, 1e6)
    )
    assert_allclose(small.tidy(), large.tidy(), rtol=1e-7)


def test_one_cluster_is_refused(cohort):
    with pytest.raises(DataError, match="one cluster"):
        CoxPH.from_formula(FORMULA, cohort().assign(site=1), cluster="site").fit()


def test_too_few_clusters_warn(cohort):
    with pytest.warns(DataWarning, match="only 2 clusters of s for 3 columns"):
        CoxPH.from_formula(FORMULA, cohort(), cluster="s").fit()


def test_a_collapsed_variance_warns(cohort):
    # Each cluster holds one value of the only column, so its score is 0.
    model = CoxPH.from_formula("Surv(stop, status) ~ a", cohort(), cluster="a")
    with pytest.warns(DataWarning, match="robust standard error of a"):
        res = model.fit(cov_type="HC0")
    assert "not to be trusted" in " ".join(str(res.summary()).split())
