"""Absolute risks against riskRegression, and against derivatives taken numerically."""

import io
import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import selcox
from selcox import DataWarning, SelcoxError
from selcox.cox import incidence
from selcox.features.risks import aipw

R = json.loads((Path(__file__).parent / "reference/risks.json").read_text())
DATA, TIMES = pd.DataFrame(R["data"]), R["times"]
PLAIN, FIRST = "Surv(time, dead) ~ a + x + z", "Surv(time, cause == 1) ~ a + x + z"
COMPETING = {"competing": "cause == 2"}
NAMES = ["risks", "differences", "restricted_means", "restricted_mean_differences"]


def full(formula, data=DATA, **options):
    return selcox.triple_cox(formula, data, method="full", **options)


def stacked(effects, column):
    return np.concatenate([getattr(effects, name)[column] for name in NAMES])


def compare(effects, name, rtol, se_rtol):
    for table, expected in R["ate"][name].items():
        ours = getattr(effects, table)
        atol = rtol / 2 if table == "differences" else 0
        assert_allclose(
            ours["estimate"], expected["estimate"], rtol, atol, err_msg=table
        )
        assert_allclose(ours["se"], expected["se"], se_rtol, err_msg=table)


@pytest.mark.parametrize(
    ("name", "formula", "options"),
    [
        ("plain", PLAIN, {}),
        (
            "modified",
            "Surv(time, dead) ~ a * x + z + strata(s)",
            {"shared_effects": True},
        ),
        ("factor", "Surv(time, dead) ~ g + x + z", {}),
        ("competing", FIRST, COMPETING),
    ],
)
def test_standardized_risks_equal_ate(name, formula, options):
    compare(
        full(formula, **options).absolute_effects(TIMES, estimator="standardized"),
        name,
        1e-6,
        0.02,
    )


def test_with_heavy_ties_risks_equal_ate_and_errors_are_near_the_jackknife():
    """There riskRegression's errors are up to a tenth below the jackknife's."""
    tied = (
        full("Surv(month, dead) ~ a + x + z")
        .absolute_effects(TIMES, estimator="standardized")
        .risks
    )
    assert_allclose(tied["estimate"], R["ate"]["tied"]["risks"]["estimate"], 1e-6)

    def risks(data):
        return full("Surv(ceiling(time), dead) ~ a + x", data).absolute_effects(4).risks

    data = DATA[:200]
    left_out = np.array([risks(data.drop(i))["estimate"] for i in data.index])
    assert_allclose(risks(data)["se"], np.sqrt(199 * left_out.var(axis=0)), 0.03)


def test_the_competing_cause_has_its_own_results():
    other = full(FIRST, **COMPETING).competing
    assert_allclose(other.params, R["other_cause"]["coef"], 1e-6)
    assert_allclose(other.bse, R["other_cause"]["se"], 1e-6)
    compare(
        other.absolute_effects(TIMES, estimator="standardized"),
        "other_cause",
        1e-6,
        0.02,
    )
    with pytest.raises(SelcoxError, match="without competing="):
        full(PLAIN).competing  # noqa: B018


@pytest.mark.parametrize(
    ("name", "formula", "options"),
    [("aipw", PLAIN, {}), ("aipw_competing", FIRST, COMPETING)],
)
def test_doubly_robust_risks_are_near_ate(name, formula, options):
    """Hazards become probabilities in another way, which matters by 1 / n."""
    effects = full(formula, **options).absolute_effects(TIMES, estimator="aipw")
    compare(effects, name, 2e-3, 0.02)


def test_with_crossing_hazards_aipw_is_right_and_so_are_its_errors():
    rng, n = np.random.default_rng(0), 20_000
    x = rng.normal(size=n)
    a = rng.logistic(size=n) < x
    time = (rng.exponential(size=n) * np.exp(-x)) ** np.where(a, 2.0, 0.5)
    leaving = rng.exponential(np.exp(0.3 - 0.6 * x - 0.5 * a))
    data = pd.DataFrame({"a": 1 * a, "x": x, "dead": time < leaving})
    data["time"], site = (
        np.ceil(200 * np.minimum(time, leaving)) / 200,
        np.arange(n) % 4,
    )

    def effects(weights, estimator="aipw"):
        options = {"weights": weights, "cluster": site, "cov_type": "HC0"}
        res = full("Surv(time, dead) ~ a + x", data, **options)
        return res.absolute_effects(0.4, estimator=estimator)

    ours = effects(np.ones(n))
    truth = [1 - np.mean(np.exp(-(0.4**shape) * np.exp(x))) for shape in (2.0, 0.5)]
    assert_allclose(ours.risks["estimate"], truth, atol=0.015)
    wrong = effects(np.ones(n), "standardized").risks["estimate"]
    assert np.abs(wrong - truth).max() > 0.05
    moved = [stacked(effects(1 + 1e-4 * (site == c)), "estimate") for c in range(4)]
    slopes = (moved - stacked(ours, "estimate")) / 1e-4
    assert_allclose(stacked(ours, "se"), np.sqrt((slopes**2).sum(axis=0)), 0.02)


@pytest.mark.parametrize("estimator", ["standardized", "aipw"])
@pytest.mark.parametrize("competing", [False, True])
def test_a_restricted_mean_is_the_area_above_the_risks(estimator, competing):
    formula = (FIRST if competing else PLAIN).replace("time", "month")
    res = full(formula, **(COMPETING if competing else {}))
    grid = np.arange(0, 6.5, 0.5)
    risks = res.absolute_effects(grid, estimator=estimator).risks["estimate"].unstack()
    area = 0.5 * (1 - risks.iloc[:-1]).sum() + 0.2 * (1 - risks.iloc[-1])
    means = res.absolute_effects(6.2, estimator=estimator).restricted_means
    assert_allclose(means["estimate"], area, 1e-9)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("Surv(entry, month, dead) ~ a * x + strata(s) + offset(z)", {}),
        ("Surv(month, cause == 1) ~ a + x + strata(s)", COMPETING),
        ("Surv(month, cause == 1) ~ a * z + x", {**COMPETING, "periods": [3]}),
    ],
)
@pytest.mark.filterwarnings("ignore:The times are coarse")
def test_errors_are_the_infinitesimal_jackknife(formula, options):
    """An influence is the derivative in the log of a cluster's weights."""
    data = DATA.assign(entry=DATA["month"] * (DATA.index % 3) / 4, site=DATA.index % 6)
    weights = 1 + DATA.index.to_numpy() % 5 / 2

    def effects(site=-1, change=1.0):
        changed = np.where(data["site"] == site, change * weights, weights)
        design = {"weights": changed, "cluster": "site", "cov_type": "HC0"}
        res = full(formula, data, **design, ties="breslow", **options)
        return res.absolute_effects([2, 5.2])

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "There are only 6 clusters")
        ends = [
            [stacked(effects(c, 1 + h), "estimate") for h in (1e-4, -1e-4)]
            for c in range(6)
        ]
        errors = stacked(effects(), "se")
    slopes = np.diff(ends, axis=1)[:, 0] / 2e-4
    assert_allclose(errors, np.sqrt((slopes**2).sum(axis=0)), 1e-4)


@pytest.mark.parametrize("options", [{}, COMPETING])
def test_interpolation_is_as_good_as_exact(options, monkeypatch):
    data = pd.concat([DATA] * 3, ignore_index=True)
    data["x"] += np.random.default_rng(0).normal(size=len(data)) / 5
    res = full(FIRST if options else PLAIN, data, **options)
    exact = res.absolute_effects(TIMES)
    monkeypatch.setattr(incidence, "_EXACT_CELLS", 0)
    quick = res.absolute_effects(TIMES)
    assert not quick.risks.equals(exact.risks)
    assert_allclose(quick.risks, exact.risks, atol=1e-6)


def test_coarse_times_change_the_doubly_robust_estimate_little(monkeypatch):
    exact = full(PLAIN).absolute_effects(TIMES, estimator="aipw").risks
    monkeypatch.setattr(aipw, "_EXACT_CELLS", 0)
    monkeypatch.setattr(aipw, "_COARSE_TIMES", 150)
    coarse = full(PLAIN).absolute_effects(TIMES, estimator="aipw").risks
    assert ((coarse - exact)["estimate"].abs() < 0.1 * exact["se"]).all()


def test_the_score_does_not_inflate_the_weights_of_aipw():
    """The score overfits a randomized exposure, whose true weights are all alike."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(200, 250))).add_prefix("x")
    data = data.assign(a=np.arange(200) % 2, time=rng.exponential(size=200), dead=1)
    res = selcox.triple_cox("Surv(time, dead) ~ a + .", data)
    found = res.absolute_effects(0.7, estimator="aipw").differences.iloc[0]
    ended = (data["time"] <= 0.7).groupby(data["a"])
    assert found["se"] == pytest.approx(np.sqrt((ended.var() / 100).sum()), rel=0.2)


def test_without_censoring_or_covariates_aipw_is_a_share():
    data = DATA.assign(dead=1)
    effects = full("Surv(month, dead) ~ a", data).absolute_effects(3, estimator="aipw")
    ended = (data["month"] <= 3).groupby(data["a"])
    assert_allclose(effects.risks["estimate"], ended.mean(), 1e-6)
    assert_allclose(effects.risks["se"], ended.std(ddof=0) / ended.size() ** 0.5, 1e-6)


def test_tables_and_scales():
    effects = full(PLAIN).absolute_effects([5, 0, 2, 1000], alpha=0.1)
    assert effects.risks.index.tolist()[:3] == [(0, 0), (0, 1), (2, 0)]
    assert list(effects.risks) == ["estimate", "se", "lower", "upper"]
    assert list(effects.ratios) == ["estimate", "se", "lower", "upper", "p"]
    assert (effects.risks.loc[0] == 0).all(axis=None)
    assert effects.risks.loc[1000].isna().all(axis=None)
    ratio = effects.ratios.loc[5, 1]
    margin = stats.norm.isf(0.05) * ratio["se"] / ratio["estimate"]
    assert_allclose(ratio["upper"], ratio["estimate"] * np.exp(margin))
    assert "NE" in str(effects)
    assert "Restricted mean differences" in str(effects.summary())


def test_few_clusters_widen_the_intervals_by_the_t_distribution():
    options = {"cluster": DATA.index % 8}
    res = full(PLAIN, **options)
    ours = res.absolute_effects(5).differences.iloc[0]
    literal = full(PLAIN, **options, cov_type="HC0").absolute_effects(5).differences
    quantile = (ours["upper"] - ours["estimate"]) / ours["se"]
    assert_allclose(quantile, stats.t.isf(0.025, res.df["a"]))
    assert 1.05 < ours["se"] / literal["se"].iloc[0] < 1.4


def test_loaded_and_pooled_results():
    res, file = full(FIRST, **COMPETING, periods=[3]), io.BytesIO()
    res.save(file)
    loaded = selcox.TripleCoxResults.load(io.BytesIO(file.getvalue()))
    assert_frame_equal(loaded.absolute_effects(5).risks, res.absolute_effects(5).risks)
    fits = [full(PLAIN, DATA.assign(z=np.roll(DATA["z"], k))) for k in range(3)]
    each = pd.concat(fit.absolute_effects(5).differences for fit in fits)
    pooled = selcox.pool(fits).absolute_effects(5).differences.iloc[0]
    assert_allclose(pooled["estimate"], each["estimate"].mean())
    total = (each["se"] ** 2).mean() + (1 + 1 / 3) * each["estimate"].var()
    assert_allclose(pooled["se"] ** 2, total)


def test_curves_are_one_minus_the_risks():
    res = full(FIRST, **COMPETING)
    risks = res.absolute_effects(TIMES).risks["estimate"].unstack()
    assert_allclose(res.adjusted_survival(TIMES), 1 - risks)


def test_other_causes_that_are_not_declared_refuse():
    res = full(FIRST)
    for call in res.absolute_effects, res.adjusted_survival:
        with pytest.raises(SelcoxError, match="Mark such values with competing="):
            call(5)
    with pytest.raises(SelcoxError, match="competing=False"):
        res.survival_curves(DATA[:2], 5)
    assert "cause-specific" in res.methods_text()
    quiet = full(FIRST, competing=False)
    assert quiet.adjusted_survival(5).notna().all(axis=None)
    assert "cause-specific" not in quiet.methods_text()


def test_a_stratum_is_not_carried_past_its_follow_up():
    end = np.where(DATA["s"] == 1, 3, 99)
    data = DATA.assign(
        time=DATA["time"].clip(upper=end), dead=DATA["dead"] * (DATA["time"] <= end)
    )
    with pytest.warns(DataWarning, match="ends at 3"):
        curves = full(PLAIN + " + strata(s)", data).adjusted_survival([2, 5])
    assert curves.notna().all(axis=1).tolist() == [True, False]


@pytest.mark.parametrize(
    ("terms", "changing"),
    [
        ("a + a:factor(k) + strata(k)", "k"),
        ("a * factor(k)", "k"),
        ("a + later", "later"),
        ("a + offset(later)", "later"),
    ],
)
def test_what_changes_within_subjects_is_refused(terms, changing):
    data = DATA.assign(id=DATA.index, start=0.0, k=0, later=0)
    early = data.assign(
        time=data["time"].clip(upper=2), dead=data["dead"] * (data["time"] <= 2)
    )
    late = data[data["time"] > 2].assign(start=2.0, k=1, later=lambda d: d["z"])
    res = full(
        f"Surv(start, time, dead) ~ {terms} + cluster(id)", pd.concat([early, late])
    )
    with pytest.raises(SelcoxError, match=f"{changing} changes within subjects"):
        res.adjusted_survival(5)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("Surv(time, dead) ~ x + z", {}, "exposure with levels"),
        ("Surv(time / 2, time, dead) ~ a", {}, "followed from time 0"),
        (PLAIN, {"periods": [3]}, "takes no periods"),
        (PLAIN + " + strata(pair)", {}, "matched sets"),
    ],
)
def test_designs_that_aipw_cannot_serve(formula, options, message):
    res = full(formula, DATA.assign(pair=DATA.index // 2), **options)
    with pytest.raises(SelcoxError, match=message):
        res.absolute_effects(2, estimator="aipw")


def test_an_extreme_weight_warns():
    data = DATA.assign(a=1 * (DATA["x"] + DATA["s"] / 2 > 0.3))
    data.loc[data["x"].sub(-1).abs().idxmin(), "a"] = 1
    with pytest.warns(DataWarning, match="weight") as caught:
        effects = full(PLAIN, data).absolute_effects(5, estimator="aipw")
    heavy, impossible = (str(warning.message) for warning in caught)
    assert "of the weight of level 1" in heavy
    assert "outside 0 to 1" in impossible
    assert effects.risks["se"].isna().tolist() == [False, True]


def test_the_figure_shows_bands_observed_risks_and_numbers_at_risk(ax):
    res = full(FIRST.replace("time", "month"), **COMPETING)
    effects = res.absolute_effects(TIMES)
    effects.plot(unadjusted=True, ax=ax)
    curves = [
        pd.Series(*line.get_data()[::-1]).reindex(TIMES, method="ffill")
        for line in ax.lines[:4]
    ]
    assert_allclose(np.ravel(curves[::2], "F"), effects.risks["estimate"])
    assert_allclose(np.ravel(curves[1::2]), R["observed"]["risk"])
    assert len(ax.collections) == 2
    at_two = [int(text.get_text()) for text in ax.texts if text.xy[0] == 2]
    assert at_two == R["observed"]["at_risk"][::3]
    highest = max(effects.risks["upper"].max(), *R["observed"]["risk"])
    assert highest <= ax.get_ylim()[1] < 1.1 * highest


def test_the_correction_brings_aipws_errors_near_the_jackknife():
    def difference(data, **options):
        result = full("Surv(time, dead) ~ a + x + z + s + g", data, **options)
        return result.absolute_effects(4, estimator="aipw").differences.iloc[0]

    data = DATA[:100]
    left_out = [difference(data.drop(i))["estimate"] for i in data.index]
    jackknife = np.sqrt(99 * np.var(left_out))
    plain, corrected = (difference(data, cov_type=x)["se"] for x in ("HC0", "HC2.5"))
    assert abs(corrected - jackknife) < abs(plain - jackknife) / 2


def test_risks_refuse_rows_whose_subjects_are_not_named():
    late = DATA.assign(start=DATA["time"] / 2, person=DATA.index)
    rows = pd.concat([late.assign(start=0, time=late["start"], dead=0), late])
    formula = "Surv(start, time, dead) ~ a + x + z"
    with pytest.raises(selcox.DataError, match="Add id="):
        full(formula, rows)
    named = (
        full(formula, rows, id="person")
        .absolute_effects(TIMES, estimator="standardized")
        .risks
    )
    assert_allclose(named["estimate"], R["ate"]["plain"]["risks"]["estimate"], 1e-6)
    assert len(full(formula, rows, id=range(len(rows))).absolute_effects(TIMES).risks)


def test_predicted_curves_are_one_minus_the_cumulative_incidence():
    result = full(FIRST, **COMPETING)
    curves = [result.survival_curves(DATA.assign(a=a), TIMES) for a in (0, 1)]
    risks = 1 - np.array([each.mean(axis=1) for each in curves]).T.ravel()
    assert_allclose(risks, R["ate"]["competing"]["risks"]["estimate"], 1e-6)
    single = result.predict(TIMES[0], DATA.assign(a=1), pred_type="surv")
    assert_allclose(single, curves[1].iloc[0])


def test_too_many_times_are_refused(fit):
    result, times = fit("chemo + age"), np.linspace(1, 100, 100_000)
    with pytest.raises(SelcoxError, match=r"100,000 distinct.*adjusted_survival"):
        result.absolute_effects(times)
    assert len(result.adjusted_survival(times)) == len(times)
