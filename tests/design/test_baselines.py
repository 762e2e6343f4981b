"""Hospitals and subgroups get baseline hazards of their own; the dot loses nothing."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.duration.hazard_regression import PHReg

import selcox


@pytest.fixture(scope="module")
def cohort():
    rng, n = np.random.default_rng(0), 1200
    site = rng.integers(60, size=n)
    level, x = rng.normal(size=60)[site], rng.normal(size=n)
    data = pd.DataFrame({"a": 1 * (rng.logistic(size=n) < level + x), "x": x})
    data["time"] = rng.exponential(np.exp(-0.5 * level - 0.5 * x))
    return data.assign(status=1, site=site)


def fit(terms, data, **options):
    options = {"method": "full", **options}
    return selcox.triple_cox(f"Surv(time, status) ~ {terms}", data, **options)


def stock(data, strata=None):
    return PHReg(data["time"], data[["a", "x"]], strata=strata).fit().params


@pytest.mark.parametrize(
    ("terms", "options"),
    [("a + . + cluster(site)", {}), ("a + .", {"cluster": "site"})],
)
def test_a_cluster_that_the_dot_passes_over_is_adjusted_for(cohort, terms, options):
    result = fit(terms, cohort, **options)
    assert_allclose(result.params, stock(cohort, cohort["site"]), 1e-6)
    assert "has its own baseline hazard" in str(result.summary())


@pytest.mark.parametrize("terms", ["a + x", "a + . - site"])
def test_a_cluster_that_is_no_candidate_is_not(cohort, terms):
    assert_allclose(fit(terms, cohort, cluster="site").params, stock(cohort), 1e-6)


def test_nor_are_clusters_exposed_as_wholes_or_sampled_by_a_survey(cohort):
    wholes = cohort.assign(a=cohort["site"] % 2)
    assert_allclose(fit("a + .", wholes, cluster="site").params, stock(wholes), 1e-6)
    survey = fit(
        "a + .", cohort, cluster="site", survey_strata=cohort["site"] % 3 + 0.5
    )
    assert_allclose(survey.params, stock(cohort), 1e-6)


def test_small_clusters_stay_together_and_the_table_says_so(cohort):
    pairs = cohort.assign(site=cohort.index // 2)
    result = fit("a + .", pairs, cluster="site")
    assert_allclose(result.params, stock(pairs), 1e-6)
    assert any("too small" in note for note in selcox.summary_table(result).notes)


def test_split_rows_do_not_make_a_small_cluster_large(cohort):
    pairs = cohort.assign(site=cohort.index // 2, id=cohort.index)
    pieces = pd.concat(
        pairs.assign(
            start=pairs.time * k / 8, time=pairs.time * (k + 1) / 8, status=k // 7
        )
        for k in range(8)
    )
    formula, options = (
        "Surv(start, time, status) ~ a + .",
        {"cluster": "site", "id": "id"},
    )
    result = selcox.triple_cox(formula, pieces, method="full", **options)
    assert_allclose(result.params, stock(pairs), 1e-6)


def test_a_scan_adjusts_for_the_cluster_too(cohort):
    found = selcox.scan(
        "Surv(time, status) ~ .", cohort, ["a"], method="full", cluster="site"
    )
    assert_allclose(found.tidy()["log_hr"], stock(cohort, cohort["site"])[0], 1e-5)


@pytest.mark.parametrize("levels", [[0, 1], [False, True], ["p", "q", "r"]])
def test_each_level_of_a_modifier_is_fitted_as_if_alone(cohort, levels):
    data = cohort.assign(m=np.resize(levels, len(cohort)))
    data["time"] **= np.where(data["m"] == levels[0], 2.0, 0.5)
    result = fit("a * m + x", data)
    expected = [stock(data[data["m"] == level])[0] for level in levels]
    assert_allclose(
        result.hazard_ratios().xs("1", level="level")["log_hr"], expected, 1e-5
    )
    assert "Left out" not in str(result.summary())


def test_matched_sets_are_not_broken_up(cohort):
    data = cohort.assign(m=cohort.index % 2, set=cohort.index // 4)
    assert "300 (set)" in str(fit("a * m + x + strata(set)", data).summary())


def test_a_variable_stays_a_candidate_within_its_coarse_strata(cohort):
    result = fit("a + . - site + strata(x > 0)", cohort)
    assert_allclose(result.params, stock(cohort, cohort["x"] > 0), 1e-6)
    assert fit("a + . + strata(factor(site))", cohort).selected == ["x"]
