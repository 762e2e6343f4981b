"""Each row of a scan is the plain fit on the adjustment set that it reports."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats
from statsmodels.duration.hazard_regression import PHReg

import selcox
from selcox.lasso.crossval import trace_path
from selcox.lasso.losses import LinearLoss
from selcox.lasso.many import SharedGrams
from selcox.lasso.penalty import Groups

TERMS = "z0 + z1 + z2 + z3 + z4 + z5 + f"
FORMULA = f"Surv(time, cause == 1) ~ {TERMS}"
NAMES = ["a", "skewed", "rare", "gappy"]
NUMBERS = ["log_hr", "se", "hr_lower", "hr_upper"]


def split(data):
    """Cut every subject's follow-up; `a` changes there, and `skewed` gets gaps."""
    first = data.assign(entry=0.0, time=data["time"] / 2, cause=0)
    first["skewed"] = first["skewed"].mask(first["person"] % 5 == 0)
    second = data.assign(entry=first["time"], a=data["a"] + data["z3"])
    return pd.concat([first, second], ignore_index=True)


DESIGNS = {
    "plain": ("", {}),
    "strata": ("+ strata(site)", {}),
    "matched": ("+ strata(pair)", {}),
    "offset": ("+ offset(w / 5)", {"ties": "breslow"}),
    "weights": ("", {"weights": "w"}),
    "counts": ("", {"freq_weights": "k"}),
    "few clusters": ("", {"cluster": "clinic"}),
    "survey": ("", {"cluster": "pair", "survey_strata": "site", "weights": "w"}),
    "competing": ("", {"competing": "cause == 2", "keep": "z5"}),
    "curves": ("", {"nonlinear": True, "repeats": 2, "L1_wt": 0.7}),
    "fixed penalty": ("", {"penalty": 0.05, "cov_type": "nonrobust"}),
    "entry": ("", {"cov_type": "HC0"}),
    "split": ("", {"id": "person"}),
}


@pytest.mark.parametrize("name", DESIGNS)
def test_a_row_equals_its_ordinary_result(cohort, name):
    (terms, options), data = DESIGNS[name], split(cohort) if name == "split" else cohort
    formula = FORMULA + terms
    if name in ("entry", "split"):
        formula = formula.replace("Surv(", "Surv(entry, ")
    scan = selcox.scan(formula, data, NAMES, folds=5, **options)
    table = scan.tidy()
    for exposure in NAMES:
        result, row = scan[exposure], table.loc[exposure]
        assert_allclose(
            row[NUMBERS].astype(float), result.tidy()[NUMBERS].iloc[0], 1e-5
        )
        assert row["p"] >= result.pvalues.iloc[0] * (1 - 1e-3)
        assert set(result.selected) == set(
            scan.selection.columns[scan.selection.loc[exposure]]
        )
        assert (row["events"], row["terms"]) == (result.nevents, len(result.selected))
        assert "scan" in str(result.summary()) and result.methods_text()
    assert scan.selection.loc["a", "z4"] and scan.selection["z0"].all()


def test_the_estimates_equal_statsmodels_on_each_exposures_complete_rows(cohort):
    scan = selcox.scan(FORMULA, cohort, NAMES, standardize=True)
    for name in scan:
        rows, result = cohort.dropna(subset=name), scan[name]
        columns = pd.DataFrame(np.c_[rows[name], result.model.exog[:, 1:]], rows.index)
        fit = PHReg(
            rows["time"], columns.astype(float), rows["cause"] == 1, ties="efron"
        ).fit()
        expected = np.asarray(fit.params)[0] * rows[name].std()
        assert scan.tidy().loc[name, "log_hr"] == pytest.approx(expected, rel=1e-6)
        assert scan.tidy().loc[name, "n"] == len(rows)
        assert result.params.iloc[0] == pytest.approx(expected, rel=1e-6)
        fitted = result.predict().predicted_values
        assert_allclose(result.predict(exog=rows).predicted_values, fitted)


@pytest.mark.parametrize("method", ["full", "crude"])
def test_the_methods_without_selection(cohort, method):
    table = selcox.scan(FORMULA, cohort, ["a", "rare"], method=method).tidy()
    for name in table.index:
        formula = FORMULA.replace("~", f"~ {name} +")
        single = selcox.triple_cox(formula, cohort, method=method).tidy()
        assert_allclose(table.loc[[name], NUMBERS], single[NUMBERS], 1e-5)


def test_the_exposures_lasso_is_that_of_guarded_selection(cohort):
    options = {"folds": cohort["person"] % 10, "exposure_family": "gaussian"}
    options["nonlinear"] = True
    step = selcox.scan(FORMULA, cohort, ["a"], **options)["a"].steps["exposure"]
    formula = FORMULA.replace("~", "~ a +")
    own = selcox.triple_cox(formula, cohort, method="guarded", **options).steps[
        "exposure"
    ]
    assert step.selected == own.selected
    assert step.penalty == pytest.approx(own.penalty)


def test_shared_grams_give_the_path_of_the_rows_that_have_a_response():
    rng = np.random.default_rng(0)
    matrix = np.column_stack([rng.normal(size=(200, 6)), np.ones(200)])
    response = matrix[:, 0] - matrix[:, 3] + rng.normal(size=200)
    weights, folds = rng.uniform(0.5, 1.5, 200), rng.integers(5, size=(2, 200))
    groups = Groups(np.array([0, 1, 2, 3, 6, 7]), np.array([1, 1, 1, 3**0.5, 0]))
    known = rng.random(200) < 0.7
    shared = SharedGrams(LinearLoss(0 * response, weights, folds), matrix, groups)
    found = shared.trace(np.where(known, response, np.nan), early_stop=False)
    loss = LinearLoss(response[known], weights[known], folds[:, known])
    expected = trace_path(
        loss, np.asfortranarray(matrix[known]), groups, early_stop=False
    )
    for name in "grid", "coefs", "cv_mean", "cv_se":
        assert_allclose(getattr(found, name), getattr(expected, name), atol=1e-4)


def test_a_small_p_value_is_the_saddlepoints_if_that_is_larger():
    """Extreme subjects with early events give Wald's test too much."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"time": np.arange(1.0, 201), "status": np.arange(200) < 80})
    data["x"] = np.append([9.0, 7, 8, 7.5], rng.normal(size=196))
    options = {"method": "crude", "cov_type": "nonrobust"}
    row = selcox.scan("Surv(time, status) ~ 1", data, ["x"], **options).tidy().iloc[0]
    model = PHReg(data["time"], data[["x"]], data["status"])
    fit = model.fit()
    root = np.sqrt(2 * (fit.llf - model.loglike(np.zeros(1))))
    corrected = root + np.log(fit.tvalues[0] / root) / root
    assert row["p"] == pytest.approx(2 * stats.norm.sf(corrected), rel=1e-4)
    assert row["p"] > 2 * fit.pvalues[0]


def test_q_is_benjamini_and_hochbergs_over_the_rows_that_have_a_test(cohort):
    with pytest.warns(selcox.DataWarning, match="constant"):
        scan = selcox.scan(FORMULA, cohort.assign(one=1), [*NAMES, "one"])
    table = scan.tidy().dropna()
    assert_allclose(table["q"], stats.false_discovery_control(table["p"]))
    bonferroni = scan.tidy(correction="bonferroni")["q"].dropna()
    assert_allclose(bonferroni, np.minimum(4 * table["p"], 1))


def test_bad_columns_get_a_reason_once_and_spoil_nothing(cohort):
    events = cohort["cause"] == 1
    bad = {
        "one": (1.0, "constant"),
        "two": (2.0, "constant"),
        "empty": (np.nan, "no values"),
        "infinite": (cohort["a"].mask(cohort.index == 3, np.inf), "infinite values"),
        "text": (
            cohort["a"].round(1).astype(str).mask(cohort.index == 3, "<5"),
            "'<5'",
        ),
        "levels": (cohort["f"], "more than two levels"),
        "day": (pd.Timestamp("2020") + pd.to_timedelta(cohort.index, "D"), "dates"),
        "copy": (2 * cohort["z0"], "'z0' is the exposure in another form"),
        "sum": (cohort["z0"] + cohort["z2"], "determined by"),
        "z1": (cohort["z1"], "adjusts for the exposure itself"),
        "spared": (~events & (cohort.index < 40), "coefficient is infinite"),
        "censored": (cohort["a"].mask(events), "every row that has an event"),
        "few": (cohort["a"].where(cohort.index < 2), "event"),
        "lists": ([[1]] * len(cohort), "neither numbers nor text"),
    }
    data = cohort.assign(**{name: values for name, (values, _) in bad.items()})
    with pytest.warns(selcox.DataWarning) as said:
        scan = selcox.scan(FORMULA, data, [*bad, *NAMES])
    table = scan.tidy()
    for name, (_, reason) in bad.items():
        assert reason in table.loc[name, "note"] and np.isnan(table.loc[name, "p"])
    assert_frame_equal(table.loc[NAMES], selcox.scan(FORMULA, cohort, NAMES).tidy())
    assert [str(w.message)[:9] for w in said if "constant" in str(w.message)] == [
        "one, two:"
    ]
    with pytest.raises(selcox.DataError, match="constant"):
        scan["one"]


def test_suspicious_exposures_are_named(cohort):
    cases_only = (cohort["cause"] == 1) | (cohort.index % 9 == 0)
    data = cohort.assign(
        coded=cohort["a"].mask(cohort.index < 5, 999),
        sampled=cohort["a"].where(cases_only),
        nearly=cohort["z0"] + cohort["skewed"] / 100,
        sex=np.where(cohort["a"] > 0, "male", "female"),
    )
    with pytest.warns(selcox.SelcoxWarning):
        notes = selcox.scan(
            FORMULA, data, ["coded", "sampled", "nearly", "sex"]
        ).tidy()["note"]
    parts = "999", "depends on the outcome", "nearly determine", "'male' with 'female'"
    assert all(part in note for part, note in zip(parts, notes, strict=True))


def test_a_covariate_with_an_infinite_coefficient_does_no_harm(cohort):
    data = cohort.assign(spared=(cohort["cause"] != 1) & (cohort.index < 30))
    table = selcox.scan(FORMULA + " + spared", data, ["a"], method="full").tidy()
    formula = FORMULA.replace("~", "~ a + spared +")
    single = selcox.triple_cox(formula, data, method="full").tidy()
    assert_allclose(table[NUMBERS], single[NUMBERS], 1e-5)
    assert single["p"].iloc[0] <= table["p"].iloc[0] * 1.001 < 1e-4


@pytest.mark.filterwarnings("ignore:skewed.*a straight line seems to fit badly")
def test_sparse_candidates_give_the_rows_of_dense_ones(cohort):
    codes = pd.DataFrame(1.0 * (np.random.default_rng(0).random((500, 30)) < 0.05))
    codes = codes.add_prefix("c").join(cohort[["time", "cause", "z0", *NAMES]])
    stored = codes.astype({f"c{j}": pd.SparseDtype(float, 0.0) for j in range(30)})
    dense, sparse = (
        selcox.scan("Surv(time, cause == 1) ~ .", x, NAMES, folds=5).tidy()
        for x in (codes, stored)
    )
    assert_frame_equal(dense, sparse, rtol=1e-4)


OUTCOMES = {"first": "Surv(time, cause == 1)", "second": "Surv(later, other)"}


@pytest.fixture
def outcomes(cohort):
    data = cohort[["a", "f", "z0", "z1", "z2", "time", "cause"]]
    later = data["time"].mask(data.index < 20)
    return data.assign(later=later, other=data["cause"] == 2, never=0)


def test_a_scan_of_outcomes_leaves_out_all_their_columns(outcomes):
    asked = OUTCOMES | {"none": "Surv(time, never)"}
    with pytest.warns(
        selcox.DataWarning, match="none: Not estimable. There are no events"
    ):
        scan = selcox.scan("~ a + .", outcomes, outcomes=asked, method="full")
    for name, response in OUTCOMES.items():
        formula = f"{response} ~ a + f + z0 + z1 + z2"
        single = selcox.triple_cox(formula, outcomes, method="full")
        assert_allclose(scan.tidy().loc[[name], NUMBERS], single.tidy()[NUMBERS], 1e-5)
        assert scan.tidy().loc[name, "n"] == single.nobs


def test_each_outcome_has_its_own_lassos_and_competing_event(outcomes):
    competing = {"first": "cause == 2"}
    scan = selcox.scan(
        "I(a > 0) + . - never", outcomes, outcomes=OUTCOMES, competing=competing
    )
    assert (
        "competing" in scan["first"].steps and "competing" not in scan["second"].steps
    )
    assert_allclose(scan["second"].tidy()[NUMBERS], scan.tidy()[NUMBERS][1:], 1e-5)
    assert "for each of 2 outcomes" in scan.methods_text()


@pytest.mark.parametrize(
    ("formula", "arguments", "message"),
    [
        (FORMULA, {}, "either exposures or outcomes"),
        (FORMULA, {"exposures": ["skewd"]}, "Did you mean 'skewed'"),
        (FORMULA, {"exposures": ["a", "a"]}, "more than once"),
        (FORMULA, {"exposures": np.ones((7, 2))}, "500 rows"),
        (FORMULA, {"exposures": ["a"], "method": "triple"}, "Use 'guarded'"),
        (FORMULA, {"exposures": ["a"], "periods": [1]}, "takes no periods"),
        (FORMULA, {"exposures": ["a"], "correction": "bh"}, "fdr_bh"),
        (FORMULA, {"outcomes": {"x": "Surv(time)"}}, "no left side"),
        ("~ f + z0", {"outcomes": {"x": "Surv(time)"}}, "number or two levels"),
    ],
)
def test_refusals(cohort, formula, arguments, message):
    with pytest.raises(selcox.SelcoxError, match=message):
        selcox.scan(formula, cohort, **arguments)


def test_weights_that_depend_on_the_event_cost_no_power():
    """In a case-cohort sample, a normal exposure's p-value stays near Wald's."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=8000)})
    time = rng.exponential(20 * np.exp(-0.25 * data["x"]))
    data = data.assign(time=np.minimum(time, 1), status=time < 1)
    data["w"] = np.where(data["status"], 1, 12.5)
    data = data[rng.random(8000) < 1 / data["w"]]
    row = selcox.scan("Surv(time, status) ~ 1", data, ["x"], weights="w").tidy().iloc[0]
    assert row["z"] > 3
    assert stats.norm.isf(row["p"] / 2) == pytest.approx(row["z"], rel=0.05)


def test_a_table_that_may_pair_the_wrong_rows_is_refused(cohort):
    table = cohort[["a"]]
    for data, message in [
        (cohort.set_axis(cohort.index.astype(str)), "Give them one type"),
        (cohort[100:].reset_index(drop=True), "identifiers, under one name"),
    ]:
        with pytest.raises(selcox.DataError, match=message):
            selcox.scan(FORMULA, data, table)
    found, expected = (
        selcox.scan(FORMULA, cohort[100:], x, method="full") for x in (table, ["a"])
    )
    assert_frame_equal(found.tidy(), expected.tidy())


def test_text_compares_its_levels_also_when_others_are_standardized(cohort):
    data = cohort.assign(high=np.where(cohort["a"] > 0, "yes", "no"))
    scan = selcox.scan(FORMULA, data, ["high"], method="full", standardize=True)
    single = selcox.triple_cox(FORMULA.replace("~", "~ high +"), data, method="full")
    assert_frame_equal(scan["high"].hazard_ratios(), single.hazard_ratios())
    assert scan.tidy()["hr"].iloc[0] == pytest.approx(single.tidy()["hr"].iloc[0])
    predicted = (x.predict(data).predicted_values for x in (scan["high"], single))
    assert_allclose(*predicted)


@pytest.mark.parametrize("term", ["a", "exp(a / 5)", "I(a > 0)"])
def test_an_outcomes_result_is_standardized_as_its_row_is(outcomes, term):
    scan = selcox.scan(f"~ {term} + z0", outcomes, outcomes=OUTCOMES, standardize=True)
    result = scan["first"]
    assert_allclose(result.tidy()[NUMBERS], scan.tidy()[NUMBERS][:1], 1e-5)
    assert_allclose(
        result.predict(outcomes).predicted_values, result.predict().predicted_values
    )


def test_another_outcomes_entry_time_is_not_left_out_in_silence(cohort):
    data = cohort[["a", "z0", "entry", "time", "cause"]]
    asked = {"late": "Surv(entry, time, cause == 1)", "plain": "Surv(time, cause == 1)"}
    with pytest.raises(selcox.DataError, match="leaves out 'entry' for all outcomes"):
        selcox.scan("~ a + .", data, outcomes=asked)
    for dot, named in ("- entry", ""), ("+ entry", "+ entry"):
        found, expected = (
            selcox.scan(f"~ a + {terms}", data, outcomes=asked, method="full").tidy()
            for terms in (f". {dot}", f"z0 {named}")
        )
        assert_allclose(found[NUMBERS], expected[NUMBERS], equal_nan=False)


def test_gaps_in_the_last_rows_warn(cohort):
    rows = split(cohort)
    rows["a"] = rows["a"].mask((rows["cause"] == 1) & (rows["person"] % 3 == 0))
    with pytest.warns(selcox.DataWarning, match="far more of the events"):
        selcox.scan(FORMULA.replace("Surv(", "Surv(entry, "), rows, ["a"], id="person")


CONFOUNDERS = {
    "few events": (2000, 60, 0.035, lambda x: x[:, :50].sum(axis=1) / 50**0.5),
    "curved": (600, 6, 0.6, lambda x: (x[:, 0] ** 2).clip(0, 5) / 1.2),
    "joint": (600, 6, 0.6, lambda x: 2.0 * ((x[:, :4] > 0.4).sum(axis=1) >= 2)),
}


@pytest.mark.parametrize("kind", CONFOUNDERS)
def test_markers_that_only_follow_a_confounder_are_not_found(kind):
    (n, p, share, confounder), rng = CONFOUNDERS[kind], np.random.default_rng(0)
    x = rng.normal(size=(n, p))
    time = rng.exponential(np.exp(-0.7 * (sick := confounder(x))))
    end = np.quantile(time, share)
    data = pd.DataFrame(x).add_prefix("z")
    data = data.assign(time=np.minimum(time, end), status=time <= end)
    markers = sick[:, None] + rng.normal(size=(n, 12))
    ours, crude = (
        selcox.scan("Surv(time, status) ~ .", data, markers, method=method).tidy().z
        for method in ("guarded", "crude")
    )
    assert abs(ours.mean()) < 3 / np.sqrt(12) < 2 < crude.mean()
