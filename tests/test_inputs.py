"""Inputs as users bring them, from the call to the summary."""

import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import selcox
from selcox import ConvergenceWarning, DataError, DataWarning, FormulaError

R = json.loads((Path(__file__).parent / "inputs_reference/coxph.json").read_bytes())
FORMULA = "Surv(time, status) ~ chemo + ."
SELECTING = ["triple", "poor_man", "guarded", "double", "decorrelated"]
ROTTERDAM = selcox.datasets.load_rotterdam()[::6].reset_index(drop=True)
N = len(ROTTERDAM)
# Where R's Newton iteration stops.
R_TOLERANCE = {"rtol": 1e-6, "atol": 1e-8}


def fit(formula, data, **options):
    """Analyse with few folds; a formula without ``~`` gets the response."""
    formula = formula if "~" in formula else f"Surv(time, status) ~ {formula}"
    return selcox.triple_cox(formula, data, **{"folds": 4, **options})


def estimate(result):
    return result.tidy()[["log_hr", "se"]].to_numpy()


def assert_same(result, expected):
    assert len(result.selected) == len(expected.selected)
    assert_allclose(estimate(result), estimate(expected), rtol=1e-7)


def said(result):
    return " ".join(str(result.summary()).split())


def r_case(name):
    change = dict(R[name]["change"])
    columns = {k: np.array(values, dtype=float) for k, values in change.items()}
    return R[name]["formula"], ROTTERDAM.assign(**columns)


def assert_equals_r(result, name):
    assert result.nobs == R[name]["n"]
    assert_allclose(
        estimate(result).T, [R[name]["log_hr"], R[name]["se"]], **R_TOLERANCE
    )


@pytest.fixture
def data():
    return ROTTERDAM.copy()


@pytest.fixture(scope="module")
def clean():
    result = fit(FORMULA, ROTTERDAM)
    assert 0 < len(result.selected) < 9
    return result


@pytest.mark.parametrize("name", [name for name in R if name != "empty level"])
def test_without_selection_the_answer_is_rs(name):
    assert_equals_r(fit(*r_case(name), method="full"), name)


@pytest.mark.parametrize("name", [name for name in R if name != "empty level"])
def test_rs_formulas_work_with_selection(name):
    result = fit(*r_case(name))
    assert result.converged
    assert estimate(result).shape == (len(R[name]["se"]), 2)
    assert np.isfinite(estimate(result)).all()


# The response


@pytest.mark.parametrize(
    ("recode", "coding"),
    [
        (lambda s: s.astype(float), "status = 1"),
        (lambda s: s.astype("Int64"), "status = 1"),
        (lambda s: s + 1, "status = 2"),
        (lambda s: s == 1, "status is true"),
        (lambda s: s.astype("boolean"), "status is true"),
    ],
)
def test_the_summary_states_the_coding(recode, coding, data, clean):
    result = fit(FORMULA, data.assign(status=recode(data.status)))
    assert_same(result, clean)
    assert f"Events {data.status.sum()} ({coding})" in said(result)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([0, 1, 2], "0, 1, 2.*status == 1"),
        (["dead", "alive"], "'alive', 'dead'.*status == 'dead'"),
        (["event", "no event"], "status == 'event'"),
        (["Died", "Survived"], "status == 'Died'"),
    ],
)
def test_other_statuses_are_refused(values, message, data):
    with pytest.raises(DataError, match=message):
        fit(FORMULA, data.assign(status=np.resize(values, N)))


@pytest.mark.parametrize(
    ("stray", "message"), [("Dead ", "only by case"), (".", "If it means missing")]
)
def test_a_comparison_warns_of_values_that_it_would_miss(stray, message, data):
    data["status"] = [stray, *np.where(data.status[1:], "dead", "alive")]
    with pytest.warns(DataWarning, match=message):
        fit("Surv(time, status == 'dead') ~ chemo", data)


@pytest.mark.parametrize(
    ("response", "message"),
    [
        ("time, status > 1", "no events"),
        ("time - 10, status", "'time - 10' is negative"),
        ("time / meno, status", "infinite"),
        ("age, time, status", "not after the start time 'age'"),
    ],
)
def test_impossible_follow_up(response, message, data):
    with pytest.raises(DataError, match=message):
        fit(f"Surv({response}) ~ chemo + .", data)


def test_dates_and_timedeltas_are_days(data, clean):
    span = pd.to_timedelta((data.pop("time") * 365.25 / 12).round(), unit="D")
    assert_same(fit(FORMULA, data.assign(time=span)), clean)
    begin = pd.to_datetime(data.year.astype(str))
    dated = data.assign(begin=begin, end=begin + span)
    assert_same(fit("Surv(end - begin, status) ~ chemo + .", dated), clean)


@pytest.mark.parametrize(
    ("name", "reason"),
    [("no censoring", "no row is censored"), ("one last day", "end of follow-up")],
)
def test_a_censoring_step_with_nothing_to_fit_says_so(name, reason):
    result = fit(*r_case(name))
    assert not result.selection["censoring"].any()
    assert "censoring step was skipped and selects nothing" in said(result)
    assert reason in said(result)


# Columns


@pytest.mark.parametrize(
    "convert",
    [
        lambda d: d.astype({"age": "Int64", "er": "Float64", "chemo": "boolean"}),
        lambda d: d.astype({"age": object, "er": "float32", "size": "string"}),
        lambda d: d.astype({"size": str}),
        lambda d: d.astype({"size": pd.CategoricalDtype(["no", *d["size"].unique()])}),
        lambda d: d.rename(columns={"age": "âge (y)", "er": 7, "nodes": "lambda"}),
        lambda d: d.rename(columns={"age": "C", "year": "exit()", "er": "Intercept"}),
        lambda d: {name: column.to_numpy() for name, column in d.items()},
        lambda d: pytest.importorskip("pyarrow").Table.from_pandas(d),
        lambda d: pytest.importorskip("polars").DataFrame(d.to_dict("list")),
    ],
)
def test_storage_and_names_change_nothing(convert, data, clean):
    assert_same(fit(FORMULA, convert(data)), clean)


@pytest.mark.parametrize(
    "terms",
    [
        "0 + chemo + .",
        "chemo + . - 1",
        "C(chemo) + .",
        "as.double(chemo) + droplevels(size) + .",
    ],
)
def test_spellings_change_nothing(terms, data, clean):
    assert_same(fit(terms, data), clean)


@pytest.mark.parametrize("method", [*SELECTING, "full"])
def test_units_change_nothing(method, data):
    other = data.assign(
        age=data.age * 1e-8, nodes=data.nodes * 1e8, time=data.time * 1e-8
    )
    expected = fit(FORMULA, data, method=method)
    assert_same(fit(FORMULA, other, method=method), expected)
    for unit in (1e-8, 1e8):
        result = fit(FORMULA, data.assign(chemo=data.chemo * unit), method=method)
        assert_allclose(estimate(result) * unit, estimate(expected), rtol=1e-7)


@pytest.mark.parametrize(("term", "name"), [("ns(age, 3)", "age"), ("C(meno)", "meno")])
def test_a_kept_term_absorbs_the_column_that_the_dot_brings(term, name, data):
    result = fit(f"chemo + {term} + .", data, keep=name)
    expected = fit(f"chemo + {term} + . - {name}", data, keep=name)
    assert set(result.selected) - {name} == set(expected.selected)
    assert_allclose(estimate(result), estimate(expected), rtol=1e-7)


def test_a_kept_year_and_its_square_need_no_centring(data):
    raw = fit("chemo + I(year^2) + .", data, keep=["year", "I(year^2)"])
    data["year"] -= 1985
    assert_same(raw, fit("chemo + I(year^2) + .", data, keep=["year", "I(year^2)"]))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.assign(er=["<5", *d.er[1:]]), "'er' holds text such as '<5'"),
        (lambda d: d.assign(er=d.er.map("{:,.1f}".format)), "thousands=','"),
        (lambda d: d.assign(er=d.er.map("{},5".format)), "decimal=','"),
        (lambda d: d.assign(seen=pd.Timestamp("2001")), "'- seen'"),
        (lambda d: d.assign(note=[f"see {i}" for i in d.index]), "'- note'"),
        (lambda d: d.rename(columns={"er": "pgr"}), "duplicate column names: 'pgr'"),
        (lambda d: d.assign(er=1 / d.er), "'er' is infinite"),
        (lambda d: d.assign(age=d.age * 1e-200), "'age' varies by only"),
        (lambda d: d.assign(chemo=0), "exposure 'chemo' is constant"),
        (lambda d: d.assign(dose=2 * d.chemo), "'dose' is a copy .* 'chemo'"),
    ],
)
def test_columns_that_are_refused(change, message, data):
    with pytest.raises(DataError, match=message):
        fit(FORMULA, change(data))


@pytest.mark.parametrize("method", [*SELECTING, "full"])
def test_an_exposure_that_the_covariates_determine(method, data):
    data["oral"] = data.chemo * (data.index % 2)
    data["infused"] = data.chemo - data.oral
    with pytest.raises(DataError, match=r"chemo .* determined by oral, infused"):
        fit(FORMULA, data, method=method)


@pytest.mark.parametrize("method", ["triple", "decorrelated", "crude"])
def test_an_exposure_that_the_strata_determine(method, data):
    with pytest.raises(DataError, match="within the strata of arm"):
        fit("chemo + . + strata(arm)", data.assign(arm=data.chemo), method=method)


@pytest.mark.parametrize("method", [*SELECTING, "crude"])
def test_an_exposure_level_without_events(method):
    _, data = r_case("empty level")
    with pytest.warns(ConvergenceWarning) as caught:
        result = fit("spared + chemo + nodes + size", data, method=method)
    assert any("exposure spared is infinite" in str(w.message) for w in caught)
    assert "interval and p-value are meaningless" in said(result)


def test_a_covariate_level_without_events():
    with pytest.warns(ConvergenceWarning, match="spared .* exposure is still estim"):
        result = fit(*r_case("empty level"), method="full")
    assert_equals_r(result, "empty level")


@pytest.mark.parametrize(
    "options", [{"method": "full"}, {"penalty": 0}, {"keep": list(ROTTERDAM)[3:]}]
)
def test_more_columns_than_events(options, data):
    data["status"] = data.index % 100 == 0
    with pytest.raises(DataError, match=r"only 5 event.*fewer terms"):
        fit(FORMULA, data, **options)


@pytest.mark.parametrize("method", ["triple", "decorrelated"])
def test_a_single_cluster_has_no_robust_variance(method, data):
    with pytest.raises(DataError, match="one cluster"):
        fit(FORMULA, data, cluster=np.ones(N), method=method)


def test_an_exposure_whose_scores_cancel_has_no_robust_variance():
    # Both rows fail together, so each one's score residual is 0.
    data = {"time": [1, 1], "status": [1, 1], "chemo": [0, 1]}
    with pytest.raises(DataError, match="robust variance of the exposure chemo is 0"):
        fit("chemo", data, method="crude", ties="breslow")


def test_a_step_that_overshoots_is_not_reported_as_an_estimate(data):
    data["shift"] = 8 * data.chemo
    with pytest.warns(ConvergenceWarning, match="one-step estimate lies too far"):
        fit("chemo + offset(shift)", data, method="decorrelated", penalty=100)
    # The last risk set holds no exposed row, so a huge step makes it underflow.
    data.loc[0, ["time", "status", "chemo"]] = 999, 1, 0
    data["shift"] = -12 * data.chemo
    with pytest.raises(DataError, match="one-step estimate lies too far"):
        fit("chemo + offset(shift)", data, method="decorrelated", penalty=100)


def test_an_offset_must_be_on_the_log_scale(data):
    with pytest.raises(DataError, match=r"offset spans too wide.*log\(x\)"):
        fit("chemo + offset(pgr) + .", data)


def test_an_offset_that_flattens_the_likelihood_is_undone_by_its_column(data):
    data["shift"] = 100 * data.chemo
    shifted = fit("chemo + nodes + offset(shift)", data, method="full")
    expected = fit("chemo + nodes", data, method="full")
    assert_allclose(estimate(shifted), estimate(expected) - [100, 0], rtol=1e-7)


def test_the_summary_reports_what_is_left_out(data, clean):
    more = data.assign(one=1, born=-data.age)
    extra = more[:7].assign(pgr=[np.nan] * 3 + [1] * 4)
    weights = np.repeat([1, 0], [N + 3, 4])
    result = fit(FORMULA, pd.concat([more, extra]), weights=weights)
    assert_same(result, clean)
    text = said(result)
    assert "497; 3 dropped for missing values; 4 left out by subset or zero" in text
    assert "constant: 'one'" in text
    assert "duplicates: 'born' (as 'age')" in text


@pytest.mark.parametrize("weight", [-1, np.inf, 1e308])
def test_impossible_weights(weight, data):
    with pytest.raises(DataError, match="negative or infinite in 497 rows"):
        fit(FORMULA, data, weights=np.full(N, weight))


@pytest.mark.parametrize(
    "index",
    [
        np.arange(N)[::-1],
        np.arange(N) // 3,
        pd.MultiIndex.from_product([range(71), list("abcdefg")]),
    ],
)
def test_weights_clusters_and_folds_stay_with_their_rows(index, data):
    row = np.arange(N)
    given = {"weights": 1.0 + row % 5, "cluster": row // 2, "folds": row // 2 % 4}
    complete = row % 25 != 3
    expected = fit(
        FORMULA, data[complete], **{k: v[complete] for k, v in given.items()}
    )
    order = np.random.default_rng(0).permutation(N)
    data = data.assign(pgr=data.pgr.where(complete)).set_axis(index)
    shuffled = data.iloc[order]
    # With unique labels a Series may come in any order.
    place = row if data.index.is_unique else order
    series = {k: pd.Series(v, data.index).iloc[place] for k, v in given.items()}
    for arguments in (series, {k: v[order] for k, v in given.items()}):
        result = fit(FORMULA, shuffled, **arguments)
        assert_same(result, expected)
        residuals = result.martingale_residuals
        assert residuals.index.equals(shuffled.index[complete[order]])
        back = np.argsort(order[complete[order]])
        assert_allclose(residuals.iloc[back], expected.martingale_residuals, atol=1e-7)


def test_the_callers_data_are_unchanged(data):
    data = data.astype({"age": float, "er": object}).assign(w=1.0 + data.index % 2)
    data.loc[3, "age"] = np.nan
    for frame in (data, data.dropna()):
        before, folds = frame.copy(), np.arange(len(frame)) % 4
        result = fit("chemo + scale(age) + .", frame, weights="w", folds=folds)
        result.predict(frame)
        result.summary()
        pd.testing.assert_frame_equal(frame, before)
        assert_array_equal(folds, np.arange(len(frame)) % 4)


def test_a_result_does_not_follow_later_changes_to_the_data(data):
    data = data.drop(columns="size").astype(float)
    expected = fit(FORMULA, data.copy()).martingale_residuals
    result = fit(FORMULA, data)
    data.iloc[:, :] = 1.0
    assert_allclose(result.martingale_residuals, expected)


# Formulas and warnings


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("chemo + . - agee", {}, "Did you mean 'age'"),
        (FORMULA, {"keep": "agee"}, "Did you mean 'age'"),
        (FORMULA, {"exposure": "agee"}, "Did you mean 'age'"),
        (".", {}, r"no exposure.*Surv\(time, status\) ~"),
        ("time ~ chemo", {}, r"Surv\(time, status\) ~"),
        ("chemo + log(age", {}, r"unbalanced.*Surv\(time, status\) ~"),
        (FORMULA, {"keep": np.array(3)}, "takes names"),
        ("ordered(size)", {}, "not supported. Use factor"),
        ("chemo + tt(age)", {}, "not supported"),
        ("chemo + frailty(year)", {}, "not supported"),
        ("chemo + pspline(age)", {}, "not supported"),
        ("Surv(age, time, type='interval2') ~ chemo", {}, "not supported"),
        ("(" * 99 + "chemo" + ")" * 99, {}, "limit"),
    ],
)
def test_formulas_that_are_refused(formula, options, message, data):
    with pytest.raises(FormulaError, match=message):
        fit(formula, data, **options)


def test_an_unseen_level_in_predict(data):
    result = fit(FORMULA, data, keep="size")
    with pytest.raises(DataError, match="'huge', which the model has not seen"):
        result.predict(data[:2].assign(size="huge"))


CALLS = [
    lambda f, d, cutoff: selcox.triple_cox(f, d, method="full"),
    lambda f, d, cutoff: selcox.compare(f, d, ["crude", "full"])["full"],
    lambda f, d, cutoff: selcox.TripleCox.from_formula(f, d).fit("full"),
    lambda f, d, cutoff: selcox.CoxPH.from_formula(f, d).fit(),
]


def halve(values):
    return values / 2


@pytest.mark.parametrize("call", CALLS)
def test_local_and_global_names_of_the_caller(call, data):
    result = call("Surv(time, status) ~ I(age > cutoff) + halve(nodes)", data, 50)
    expected = fit("I(age > 50) + I(nodes / 2)", data, method="full")
    assert_allclose(result.params, expected.params)


@pytest.mark.parametrize("call", CALLS)
def test_warnings_point_at_the_callers_line(call):
    formula, data = r_case("empty level")
    with pytest.warns(selcox.SelcoxWarning) as caught:
        call(formula, data.assign(id=data.index), None)
    assert {w.category for w in caught} == {DataWarning, ConvergenceWarning}
    places = {(w.filename, w.lineno) for w in caught}
    assert places == {(__file__, call.__code__.co_firstlineno)}


def with_code(data, name, code):
    return data.assign(**{name: data[name].where(data.index % 50 > 0, code)})


@pytest.mark.parametrize(
    ("formula", "change", "message"),
    [
        ("Surv(time, CNSR) ~ chemo", lambda d: d.assign(CNSR=d.status), "censored"),
        (FORMULA, lambda d: d.assign(a=np.resize(["Yes", "yes "], N)), "only by case"),
        (FORMULA, lambda d: d.assign(a=np.resize(["é", "e\u0301"], N)), "only by case"),
        (FORMULA, lambda d: d.assign(a=np.resize(["x", "#REF!"], N)), "means missing"),
        (FORMULA, lambda d: d.assign(er=d.er.where(d.age < 70)), "most in 'er'"),
        (FORMULA, lambda d: d.assign(row=d.index), "'row' looks like a row identif"),
        (FORMULA, lambda d: with_code(d, "age", 999), r"missing in 'age' \(999\)"),
        (FORMULA, lambda d: with_code(d, "age", -9), r"missing in 'age' \(-9\)"),
        (FORMULA, lambda d: with_code(d, "chemo", 9), r"missing in 'chemo' \(9\)"),
        ("log(age)", lambda d: with_code(d, "age", 999), r"missing in 'age' \(999\)"),
    ],
)
def test_suspect_columns_warn_and_the_summary_repeats_it(
    formula, change, message, data
):
    with pytest.warns(DataWarning, match=message) as caught:
        result = fit(formula, change(data), method="crude")
    assert str(caught[0].message).replace(" ", "") in said(result).replace(" ", "")


def test_a_nine_that_is_a_level_or_among_its_like_does_not_warn(data):
    data = with_code(with_code(data, "meno", 9), "age", 99)
    assert "code for" not in said(fit("chemo + age + factor(meno)", data))


# Files


def through_stata(data, **options):
    file = io.BytesIO()
    data.to_stata(file, write_index=False, **options)
    return pd.read_stata(io.BytesIO(file.getvalue()))


def test_a_stata_file(data, clean):
    small = data.astype({"age": "int8", "nodes": "int8", "time": "float32"})
    stata = through_stata(small, value_labels={"chemo": {0: "no", 1: "yes"}})
    assert_same(fit(FORMULA, stata), clean)
    terms = "chemo + I(age^2) + age:nodes"
    assert_same(fit(terms, stata, method="full"), fit(terms, data, method="full"))


def test_a_stata_column_with_a_label_for_one_value(data):
    stata = through_stata(
        with_code(data, "age", 99), value_labels={"age": {99: "unknown"}}
    )
    with pytest.raises(DataError, match=r"'age' has \d+ levels .* beside 'unknown'"):
        fit(FORMULA, stata)


def test_every_column_of_another_outcome_warns(data):
    died = np.where(data.status == 1, data.index % 4 > 0, data.index % 7 == 0)
    later = data.time + data.status * (data.index % 37)
    data = data.assign(dtime=later, death=died, _d=died & (later < 24))
    with pytest.warns(DataWarning, match="no baseline covariate") as caught:
        fit(FORMULA, data, method="crude")
    assert [str(w.message).split("'")[1] for w in caught] == ["dtime", "death", "_d"]


@pytest.mark.parametrize(
    "save",
    [
        lambda text: "\ufeff" + text.replace("\n", "\r\n"),
        lambda text: text.replace(",", ", "),
        lambda text: text.replace("\n", ",,\n") + "," * 13,
    ],
)
def test_spreadsheets_that_give_the_clean_result(save, data, clean):
    file = io.BytesIO(save(data.to_csv(index=False, lineterminator="\n")).encode())
    assert_same(fit(FORMULA, pd.read_csv(file)), clean)


@pytest.mark.parametrize(
    ("save", "message"),
    [
        (lambda text: text.replace(",", ";"), "sep=';'"),
        (lambda text: "Cohort" + "," * 11 + "\n" + text, "skiprows="),
        (lambda text: text.upper(), "Did you mean 'TIME'"),
        (lambda text: text.replace("\n", "\nmonths\n", 1), "text such as 'months'"),
        (lambda text: text + text, "'time' holds text such as 'time'"),
        (lambda text: text.partition("\n")[0], "the data are empty"),
    ],
)
def test_spreadsheets_that_are_refused_with_the_cause(save, message, data):
    file = io.StringIO(save(data.to_csv(index=False, lineterminator="\n")))
    with pytest.raises(selcox.SelcoxError, match=message):
        fit(FORMULA, pd.read_csv(file))


def test_rows_that_end_in_a_separator_have_shifted_their_columns(data):
    header, *rows = data.to_csv(index=False).splitlines()
    shifted = pd.read_csv(io.StringIO(header + "\n" + ",\n".join(rows) + ","))
    with pytest.warns(DataWarning, match="index_col=False"):
        fit("chemo", shifted, method="crude")
