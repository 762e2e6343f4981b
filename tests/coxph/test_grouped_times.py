"""Grouped times, against a complementary log-log model of the subjects' intervals."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import sparse

import selcox
from selcox.cox import covariance

PLAIN = "Surv(time, status) ~ a + x"


def visits(n, count=3, seed=0):
    """The exposure doubles the hazard, and an event is seen at the next visit."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    a = 1 * (rng.logistic(size=n) < x)
    seen = np.ceil(count * rng.exponential(np.exp(-np.log(2) * a - 1.5 * x)))
    last = rng.integers(count // 2 + 1, count + 1, n)
    data = pd.DataFrame({"a": a, "x": x, "time": np.minimum(seen, last)})
    data["start"] = np.floor(rng.random(n) ** 3 * data["time"])
    data["w"], data["site"] = rng.uniform(1, 3, n), rng.integers(2, size=n)
    return data.assign(status=1 * (seen <= last))


def by_glm(data, terms=("a", "x"), by=(), weights=None, entry=False):
    """Return the fit, and each subject's score."""
    rows = data.loc[data.index.repeat(data["time"])]
    rows = rows.assign(visit=rows.groupby(level=0).cumcount() + 1)
    rows = rows[rows["visit"] > entry * rows["start"]]
    cells = pd.get_dummies(rows.groupby([*by, "visit"]).ngroup(), dtype=float)
    model = sm.GLM(
        (rows["status"] * (rows["visit"] == rows["time"])).to_numpy(),
        np.column_stack([rows[list(terms)], cells]),
        sm.families.Binomial(sm.families.links.CLogLog()),
        var_weights=None if weights is None else rows[weights].to_numpy(),
    )
    fit = model.fit(tol=1e-13)
    scores = pd.DataFrame(model.score_obs(fit.params), rows.index).groupby(level=0)
    return fit, scores.sum().to_numpy()


@pytest.mark.parametrize("hard", [False, True], ids=["plain", "strata, entry, weights"])
def test_the_fit_is_the_binomial_models(hard):
    data, formula, options = visits(600), PLAIN, {}
    if hard:
        formula = "Surv(start, time, status) ~ a + x + strata(site)"
        options = {"weights": "w", "id": data.index}
    model = selcox.CoxPH.from_formula(formula, data, **options)
    glm, scores = by_glm(
        data, ("a", "x"), ["site"] * hard, options.get("weights"), hard
    )
    found, bread = (
        model.fit(cov_type="HC0"),
        np.linalg.inv(glm.model.hessian(glm.params)),
    )
    assert model.ties == "grouped"
    assert_allclose(found.params, glm.params[:2], 1e-6)
    assert_allclose(
        found.cov_params(), (bread @ scores.T @ scores @ bread)[:2, :2], 1e-5
    )
    assert_allclose(np.linalg.inv(model.hessian(found.params)), bread[:2, :2], 1e-5)
    if not hard:
        assert_allclose(found.llf, glm.llf)


def test_risks_and_their_errors_are_the_binomial_models():
    data = visits(500)
    result = selcox.triple_cox(PLAIN, data, method="full", cov_type="HC0")
    risks = result.absolute_effects(2, estimator="standardized").risks
    glm, scores = by_glm(data)
    influence = -scores @ np.linalg.inv(glm.model.hessian(glm.params))
    for a in 0, 1:

        def each(params, a=a):
            ratios = np.exp(params[0] * a + params[1] * data["x"].to_numpy())
            return 1 - np.exp(-np.exp(params[2:4]).sum() * ratios)

        slopes = sm.tools.numdiff.approx_fprime_cs(glm.params, each).mean(axis=0)
        own = each(glm.params)
        se = np.linalg.norm((own - own.mean()) / len(own) + influence @ slopes)
        assert_allclose(risks[["estimate", "se"]].iloc[a], [own.mean(), se], 1e-5)
    curves = result.survival_curves(data.assign(a=1), [2])
    assert_allclose(1 - curves.iloc[0], own, atol=1e-6)


@pytest.mark.filterwarnings("ignore:.*The times are coarse")
def test_without_covariates_incidences_are_the_shares_of_the_subjects():
    data = visits(400).assign(other=lambda d: (d.index % 5 == 0) & (d.status == 1))
    data = data.assign(status=data.status & ~data.other)
    data.loc[~(data.status | data.other), "time"] = 3
    result = selcox.triple_cox(
        "Surv(time, status) ~ a", data, method="full", competing="other", ties="grouped"
    )
    shares = (data.status & (data.time <= 2)).groupby(data.a).mean()
    assert_allclose(result.absolute_effects(2).risks["estimate"], shares, 1e-6)


def test_a_visit_at_which_all_have_the_event_says_nothing_of_the_ratio():
    data = visits(400)
    ended = data.assign(status=data.status | (data.time == 3))
    cut = data.assign(status=data.status * (data.time < 3), time=data.time.clip(0, 2))
    found, expected = (selcox.triple_cox(PLAIN, x, method="full") for x in (ended, cut))
    assert_allclose(found.tidy(), expected.tidy(), 1e-6)
    assert found.survival_curves(data[data.time == 3], [3]).max(axis=None) < 1e-6


def test_the_short_cuts_agree_with_the_plain_sums():
    data, rng = visits(300), np.random.default_rng(1)
    model = selcox.CoxPH.from_formula("Surv(start, time, status) ~ a + x", data)
    point, matrix = model._at([0.5, 1.0]), np.asarray(model._centred)
    means, other = point.means(matrix), rng.normal(size=matrix.shape)
    shares = covariance.information_shares(point, matrix)
    assert_allclose(point.leverages(matrix, np.eye(2)), shares.sum(axis=1), atol=1e-10)
    assert_allclose(
        point.information(matrix), matrix.T @ point.times_information(matrix)
    )
    scores = point.score_residuals(matrix)
    assert_allclose(point.times_scores(other, matrix), other.T @ scores)
    assert_allclose(point.schoenfeld_residuals(matrix).sum(axis=0), point.score(matrix))
    outer = sum(point.integrate(means * means[:, [j]]) * other[:, [j]] for j in (0, 1))
    assert_allclose(point.integrate_outer(means, other), outer, atol=1e-10)


def test_sparse_columns_give_the_same_fit():
    data = visits(500)
    codes = 1.0 * (np.random.default_rng(2).random((500, 12)) < 0.1)
    columns = np.column_stack([data.a, codes])
    dense, packed = (
        selcox.CoxPH(data.time, x, data.status).fit(cov_type="HC2.5")
        for x in (columns, sparse.csc_array(columns))
    )
    assert packed.model.ties == "grouped"
    assert_allclose([packed.params, packed.bse], [dense.params, dense.bse], 1e-7)


def test_the_default_finds_the_true_ratio_in_fits_and_scans(tmp_path):
    data = visits(8000)[["time", "status", "a", "x"]]
    selcox.triple_cox("Surv(time, status) ~ a + .", data).save(tmp_path / "fit")
    result = selcox.TripleCoxResults.load(tmp_path / "fit")
    scan = selcox.scan("Surv(time, status) ~ x", data, ["a"])
    for found in result, scan:
        assert abs(found.tidy().log_hr["a"] - np.log(2)) < 3 * found.tidy().se["a"]
    assert "Grouped" in str(result.summary())
    assert "grouped times" in " ".join(selcox.summary_table(result).notes)
    with pytest.warns(selcox.DataWarning, match="Leave out ties="):
        named = selcox.triple_cox(PLAIN, data, method="full", ties="efron")
    assert named.tidy().hr_upper["a"] < 2


@pytest.mark.parametrize(
    ("count", "size", "expected"),
    [(3, 2000, "grouped"), (100, 2000, "efron"), (3, 10, "efron")],
)
def test_fine_times_and_small_strata_keep_efrons_rule(count, size, expected):
    data = visits(2000, count).assign(site=lambda d: d.index // size)
    assert selcox.CoxPH.from_formula(PLAIN + " + strata(site)", data).ties == expected


def test_a_period_in_which_all_have_the_event_leaves_the_others_their_intervals():
    data = visits(400).assign(status=lambda d: d.status | (d.time == 3))
    with pytest.warns(selcox.DataWarning, match="say nothing"):
        result = selcox.triple_cox(PLAIN, data, method="full", periods=[2])
    early = data.assign(status=data.status * (data.time < 3), time=data.time.clip(0, 2))
    found = result.tidy()
    assert_allclose(found.log_hr.iloc[0], by_glm(early)[0].params[0], 1e-6)
    assert found.p.isna().tolist() == [False, True]


def test_those_at_risk_for_part_of_an_interval_are_refused_unless_ties_is_named():
    data = visits(400).assign(other=lambda d: (d.index % 4 == 0) & (d.status == 0))
    entered = "Surv(start, time, status) ~ a + x"
    result = selcox.triple_cox(entered, data, method="full", id=data.index)
    assert "restricted means too long" in result.absolute_effects(2).notes[1]
    for formula, rows, options, who in [
        (entered, data.assign(start=data.start / 2), {}, "who enter between two"),
        (PLAIN, data, {"competing": "other"}, "who have a competing event between"),
    ]:
        with pytest.raises(selcox.DataError, match=f"{who}.*pass ties='grouped'"):
            selcox.triple_cox(formula, rows, method="full", **options)
        with pytest.warns(selcox.DataWarning, match=who):
            selcox.triple_cox(formula, rows, method="full", ties="grouped", **options)
