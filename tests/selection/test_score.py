"""The score of guarded selection, against its definition in method.md."""

import numpy as np
import pandas as pd
import pytest
import twin_cases
from numpy.testing import assert_allclose
from scipy import linalg
from statsmodels.duration.hazard_regression import PHReg

import selcox
from selcox.selection import guarded

FORMULA, SCORE = "Surv(time, status) ~ a + .", "exposure score"


def cohort(n=300, p=80, confounders=40, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, p))).add_prefix("x")
    sick = data.iloc[:, :confounders].sum(axis=1) / np.sqrt(confounders)
    time, leaving = rng.exponential(np.exp(-0.6 * sick)), rng.exponential(3, n)
    return data.assign(
        a=1 * (rng.logistic(size=n) < sick),
        time=np.minimum(time, leaving),
        status=time < leaving,
    )


def on_lines(data, formula=FORMULA, **options):
    return selcox.triple_cox(formula, data, nonlinear=False, folds=5, **options)


def posterior_mean(exposure, fixed, shrunk):
    """The textbook mixed model with n by n matrices, integrated over its variances."""
    contrasts = linalg.null_space(fixed.T)
    y, z, m = contrasts.T @ exposure, contrasts.T @ shrunk, contrasts.shape[1]
    kernel = z @ z.T * m / np.sum(z**2)
    logs, fits = [], []
    # Even steps in the log odds of h, which has the density 7 (1 - h) ** 6.
    for h in 1 / (1 + np.exp(np.linspace(-5, 12, 60))):
        variance = h * kernel + (1 - h) * np.eye(m)
        weighted = np.linalg.solve(variance, y)
        fit = -np.linalg.slogdet(variance)[1] / 2 - m / 2 * np.log(y @ weighted)
        logs.append(fit + np.log(h * (1 - h) ** 7))
        fits.append(shrunk @ z.T @ weighted * h)
    return np.exp(logs - np.max(logs)) @ np.array(fits)


@pytest.mark.parametrize(("n", "p"), [(200, 50), (120, 200)], ids=["long", "wide"])
@pytest.mark.parametrize("strata", [1, 30])
def test_the_fit_is_that_of_statsmodels_beside_a_mixed_models_prediction(n, p, strata):
    data = cohort(n, p, 30).assign(s=np.arange(n) % strata)
    data["x40"] += 2 * data["a"]
    result = on_lines(data, FORMULA + " + strata(s)", keep="x0")
    own = [name for name in result.params.index if name in data][1:]
    assert {"x0", "x40"} <= set(own)
    others = data.filter(like="x").drop(columns=own)
    spread = (others - others.groupby(data["s"]).transform("mean")).std(ddof=0)
    fixed = np.column_stack([pd.get_dummies(data["s"], dtype=float), data[own]])
    score = posterior_mean(data["a"].to_numpy(), fixed, (others / spread).to_numpy())
    ours = result.model.exog[:, result.model.exog_names.index(SCORE)]
    within = score - pd.Series(score).groupby(data["s"]).transform("mean")
    assert_allclose(ours, (score - score.mean()) / within.std(ddof=0), atol=1e-4)
    columns = np.column_stack([data[["a", *own]], score])
    stock = PHReg(data.time, columns, data.status, strata=data["s"]).fit()
    assert_allclose(result.params["a"], stock.params[0], atol=1e-4)


def test_the_bias_of_many_weak_confounders_goes():
    sets = [cohort(400, 120, 100, seed) for seed in range(10)]
    ours = [on_lines(data).tidy().z["a"] for data in sets]
    with pytest.warns(selcox.ValidityWarning):
        papers = [on_lines(data, method="poor_man").tidy().z["a"] for data in sets]
    assert abs(np.mean(ours)) < 2.5 / np.sqrt(10) < np.mean(papers)


@pytest.fixture(scope="module")
def weak():
    data = cohort()
    return data, on_lines(data)


def test_every_candidate_is_accounted_for(weak):
    data, result = weak
    chosen = result.selection.any(axis=1)
    assert result.selected == list(chosen.index[chosen])
    assert set(result.params.index) - {"a", SCORE} <= set(result.selected)
    summary = " ".join(str(result.summary()).split())
    assert f"Chosen by no step, but in the score: {chosen.index[~chosen][0]}" in summary
    assert "Adjusted for 80 of 80 terms" in summary
    assert len(str(result.summary()).splitlines()) <= 55
    assert "ridge regression of the exposure" in result.methods_text()
    assert "a score of all" in " ".join(selcox.summary_table(result).notes)
    assert list(result.balance().index) == list(data.filter(like="x"))


def test_a_score_alone_counts_as_an_adjustment():
    result = on_lines(cohort(), penalty=100)
    assert not result.selected
    assert list(result.params.index) == ["a", SCORE]
    texts = result.summary(), result.methods_text(), selcox.summary_table(result)
    assert "not adjusted" not in " ".join(map(str, texts)).lower()


@pytest.mark.parametrize(
    "reopen", [lambda x: x, twin_cases.saved_and_loaded, twin_cases.pickled]
)
def test_new_rows_get_their_scores(weak, reopen):
    data, result = weak[0], reopen(weak[1])
    fitted = result.model.exog @ result.params
    rows = data.drop(columns=["time", "status"])[::-7]
    assert_allclose(result.predict(rows).predicted_values, fitted[::-7])
    inside = next(name for name in rows if name not in result.params)
    assert result.predict(rows.assign(**{inside: np.nan})).predicted_values.isna().all()
    with pytest.raises(selcox.SelcoxError, match=inside):
        result.predict(rows.drop(columns=inside))
    assert result.methods_text() == weak[1].methods_text()


def test_arrays_and_sparse_columns_get_them_too():
    data = cohort(p=20, confounders=10)
    exog = data.iloc[:, 20::-1].to_numpy()
    result = selcox.TripleCox(data.time, exog, data.status).fit(folds=5)
    assert SCORE in result.params
    assert_allclose(*(result.predict(exog=x).predicted_values for x in (exog, None)))
    codes = pd.DataFrame(np.random.default_rng(0).random((300, 330)) < 0.03).astype(
        float
    )
    for some in codes.iloc[:, :200].add_prefix("c"), codes.add_prefix("c"):
        tables = data.join(some), data.join(some.astype(twin_cases.SPARSE))
        dense, sparse = map(on_lines, tables)
        assert_allclose(dense.tidy(), sparse.tidy(), rtol=1e-6)
        assert_allclose(
            *(sparse.predict(x).predicted_values for x in (tables[1], None))
        )


def test_the_score_has_an_effect_in_each_period():
    data = cohort(p=20, confounders=20)
    result = on_lines(data, periods=[0.5])
    by_period = [f"{SCORE}:period[0 to 0.5]", f"{SCORE}:period[after 0.5]"]
    assert list(result.params.index[-2:]) == by_period
    risks = result.absolute_effects([0.3, 1]).risks
    assert_allclose(twin_cases.pickled(result).absolute_effects([0.3, 1]).risks, risks)
    observed = PHReg(data.time, data[["a"]], data.status).fit()
    hazard = observed.baseline_cumulative_hazard_function[0](1.0)
    assert abs(risks["estimate"][1.0].mean() - (1 - np.exp(-hazard))) < 0.15
    assert on_lines(data, periods=[0.5], shared_effects=True).params.index[-1] == SCORE


def test_the_score_depends_on_no_coding():
    rng, data = np.random.default_rng(1), cohort(300, 40, 30)
    data = data.assign(
        a=pd.Categorical(np.where(data.a, rng.choice(["b", "c"], 300), "a")),
        f=pd.Categorical(rng.choice(list("pqr"), 300)),
        w=rng.uniform(1, 3, 300),
        s=rng.integers(3, size=300),
        id=np.arange(300),
        start=0.0,
    )
    halves = (
        data.assign(time=data.time / 2, status=False),
        data.assign(start=data.time / 2),
    )
    formula = "Surv(start, time, status) ~ a + . + f:x1 + strata(s)"
    first, *others = (
        on_lines(twin, formula, weights="w", id="id")
        for twin in (
            data,
            data.iloc[::-1, ::-1],
            data.assign(x1=100 - 7 * data.x1, w=1000 * data.w),
            data.assign(a=data.a.cat.reorder_categories(list("cba"))),
            data.assign(f=data.f.cat.reorder_categories(list("rqp"))),
            pd.concat(halves, ignore_index=True),
        )
    )
    assert f"{SCORE} 2" in first.params
    for other in others:
        assert_allclose(other.joint_test(), first.joint_test(), rtol=1e-6)


def test_past_the_limit_the_score_takes_what_goes_with_the_event(monkeypatch):
    monkeypatch.setattr(guarded, "MAX_SCORE_COLUMNS", 20)
    data = cohort(600, 60, 5)
    result = on_lines(data, penalty=100)
    scored = set(result._fit.record.scored)
    assert len(scored) == 20
    assert scored >= {f"x{j}" for j in range(5)}
    assert "Not chosen: x" in str(result.summary())


def test_an_exposure_that_changes_gives_every_candidate_a_coefficient():
    def treated_later(data):
        data = data.assign(id=data.index, start=0.0)
        later = (data["a"] == 1) & (data["time"] > 0.1)
        before = data.assign(a=0, status=data["status"] & ~later)
        before.loc[later, "time"] = 0.1
        rows = pd.concat([before, data[later].assign(start=0.1)])
        return on_lines(rows, "Surv(start, time, status) ~ a + .", id="id")

    result = treated_later(cohort(p=30, confounders=30))
    assert list(result.params.index[1:]) == [f"x{j}" for j in range(30)]
    assert "as the exposure changed during follow-up" in result.methods_text()
    with pytest.warns(selcox.ValidityWarning, match="too few to give every candidate"):
        assert SCORE in treated_later(cohort(p=200)).params
