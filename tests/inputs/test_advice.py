"""Suspicious input is named, and the advice works when it is pasted."""

import io
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from selcox import CoxPH, DataError, DataWarning, FormulaError, TripleCox

USUAL = "Surv(time, status) ~ chemo + ."
build = TripleCox.from_formula


def warned(formula, data, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        build(formula, data, **options)
    return " ".join(str(w.message) for w in caught if w.category is DataWarning)


def refusal(formula, data, **options):
    with pytest.raises(DataError) as caught:
        build(formula, data, **options)
    return str(caught.value)


def follow(formula, message):
    """Leave a column out in the way that the message says."""
    if inside := re.search(r"writing (\(.*\)) for", message):
        return formula.replace(".", inside[1])
    return formula + " " + re.search(r"with '(- .*?)'", message)[1]


def split(data, cuts):
    """Return a row for each subject and interval between the cuts."""
    edges = pd.DataFrame({"t0": [0, *cuts], "t1": [*cuts, np.inf]})
    rows = data.reset_index(names="id").merge(edges, how="cross").query("t0 < time")
    ends = rows["time"] <= rows["t1"]
    return rows.assign(
        t1=rows[["t1", "time"]].min(axis=1), status=rows["status"] * ends
    )


@pytest.mark.parametrize(
    "formula",
    [
        "Surv(entry, exit, status) ~ chemo + chemo:log(exit)",
        "Surv(entry, exit, status) ~ chemo + exit",
        "Surv(exit - entry, status) ~ chemo + I(exit > 60)",
        "Surv(exit, status) ~ chemo + offset(log(exit))",
        "Surv(exit, status) ~ chemo + strata(exit > 60)",
        "Surv(pmin(exit, pgr), status) ~ chemo + exit",
    ],
)
def test_the_end_of_follow_up_in_a_term(formula, data):
    data = data.assign(entry=data["age"] / 100, exit=data["age"] / 100 + data["time"])
    assert "uses 'exit', which is not known until" in refusal(formula, data)


def test_terms_that_use_time_without_looking_ahead(data):
    data["time"] = np.ceil(data["time"] / 24)
    formula = "Surv(t0, t1, status) ~ chemo + chemo:{} + cluster(id)"
    assert not warned(formula.format("log(t1)"), split(data, range(1, 11)))
    assert not warned(formula.format("I(t1 > 2)"), split(data, [2]))
    assert not warned(formula.format("t0"), split(data, [2]))
    assert "uses 't1'" in refusal(formula.format("log(t1)"), split(data, [2]))
    assert not warned("Surv(age, age + time, status) ~ chemo + age", data)


@pytest.mark.parametrize(("begin", "unit"), [("day", 30.4), ("age", 1 / 12)])
def test_two_columns_that_differ_by_the_follow_up(begin, unit, data):
    data["day"] = np.random.default_rng(0).integers(10_000, 20_000, len(data))
    data["last seen"] = data[begin] + data["time"] * unit
    formula = "Surv(pmin(time, 60), status == 1 & time <= 60) ~ chemo + ."
    message = refusal(formula, data)
    assert f"'last seen' minus '{begin}'" in message
    assert not warned(follow(formula, message), data)


@pytest.mark.parametrize(
    ("exposure", "other"),
    [
        *[("old", "age"), ("young", "age"), ("band", "age"), ("age", "old")],
        *[
            ("age", "band"),
            ("age", "log_age"),
            ("ns(age, 3)", "old"),
            ("old", "rounded"),
        ],
    ],
)
def test_the_exposure_in_another_form(exposure, other, data):
    age = data["age"] + np.random.default_rng(0).random(len(data))
    forms = {
        "age": age,
        "old": age >= 65.2,
        "young": 1 * (age < 40),
        "band": pd.cut(age, [0, 45, 60, 99], labels=["low", "medium", "high"]).astype(
            str
        ),
        "log_age": np.log(age),
        "rounded": age.round(),
    }
    own = exposure if exposure in forms else "age"
    data = data.drop(columns="age").assign(**{k: forms[k] for k in (own, other)})
    formula = f"Surv(time, status) ~ {exposure} + ."
    model, without = build(formula, data), build(f"{formula} - {other}", data)
    assert model.exog_names == without.exog_names
    (note,) = model._design.notes
    assert f"'{other}' is left out, because it is the exposure '{own}'" in note.text
    named = build(f"{formula} + {other}", data)
    assert any(name.startswith(other) for name in named.exog_names)
    assert not named._design.notes


def test_the_dot_passes_over_baseline_age(data):
    data["exit_age"] = data["age"] + data.pop("time") / 12
    formula = "Surv(exit_age - age, status) ~ chemo + ."
    assert "'age' is not among the covariates" in refusal(formula, data)
    assert "age" in build(f"{formula} + age", data).exog_names
    assert not warned(f"{formula} - age", data)
    assert not warned(formula, data, keep="age")
    assert not warned("Surv(age, exit_age, status) ~ chemo + .", data)


@pytest.mark.parametrize("formula", [USUAL, "Surv(time, status) ~ chemo + .^2"])
@pytest.mark.parametrize(("known_for", "say"), [(1, warned), (0, refusal)])
def test_a_column_that_is_missing_by_outcome(formula, known_for, say, data):
    data = data[["time", "status", "chemo", "age"]].assign(later=data["pgr"])
    data.loc[data["status"] != known_for, "later"] = np.nan
    assert len(build(follow(formula, refusal(formula, data)), data).endog) == len(data)
    message = say(formula, data, missing="drop")
    assert re.search("'later' is missing in .* selects on the outcome", message)
    assert "Impute" not in message
    assert len(build(follow(formula, message), data).endog) == len(data)


@pytest.mark.parametrize(
    ("column", "advice"),
    [
        ("time", "time is that of its last contact"),
        ("chemo", "cannot do without 'chemo'"),
        ("meno", "cannot do without 'meno'"),
        ("pgr", "remove it from the formula"),
        ("er", "with '- er'"),
    ],
)
def test_advice_on_gaps_fits_the_part(column, advice, data):
    data[column] = data[column].mask(data.index % 4 == 0)
    assert advice in warned(f"{USUAL} + strata(meno) + chemo:pgr", data, missing="drop")


def test_advice_for_arrays_does_not_speak_of_a_formula(data):
    exog = data[["chemo", "age"]].assign(id=data.index // 2)
    with pytest.raises(DataError, match="Drop it from exog, or list it in keep="):
        TripleCox(data["time"], exog, data["status"])
    TripleCox(data["time"], exog, data["status"], keep="id")
    with pytest.raises(DataError, match="or give exog as an array"):
        CoxPH(data["time"], exog, data["status"])
    CoxPH(data["time"], exog.to_numpy(), data["status"])
    with pytest.raises(DataError, match="pass a status that is true where it equals 1"):
        CoxPH(data["time"], data[["age"]], data["status"] + 2 * data["meno"])


@pytest.mark.parametrize(
    "response",
    [
        "Surv(time, CNSR)",
        "Surv(time, 1 - CNSR)",
        "Surv(time / 12, censored)",
        "Surv(entry, `my time`, `vital status`)",
        "Surv(time, died_on)",
    ],
)
def test_advice_on_the_status_gives_the_events(response, data):
    event = data["status"] == 1
    data = data.assign(
        CNSR=np.where(event, 0, 1 + data["meno"]),
        censored=np.where(event, "no", "yes"),
        died_on=pd.to_datetime(data["pgr"], unit="D").where(event).fillna(pd.NaT),
        entry=0,
        **{"my time": data["time"], "vital status": np.where(event, "dead", "lost")},
    )
    advice = re.search(r"Surv\(.*\)", refusal(f"{response} ~ chemo", data))[0]
    assert advice.startswith(response.rpartition(",")[0])
    assert_array_equal(CoxPH.from_formula(f"{advice} ~ chemo", data).status, event)


@pytest.mark.parametrize("event", [0, 2])
def test_advice_on_a_censoring_flag(event, data):
    data["cens"] = np.where(data["status"] == 1, event, 1)
    advice = re.search(
        "Write (.*) if it means censoring", refusal("Surv(time, cens) ~ chemo", data)
    )[1]
    model = CoxPH.from_formula(f"Surv(time, {advice}) ~ chemo", data)
    assert_array_equal(model.status, data["status"])


@pytest.mark.parametrize("labels", [[0, 9, 2], ["alive", "relapse", "death"]])
def test_advice_on_the_competing_event(labels, data):
    other = (data["status"] == 0) & (data["meno"] == 1)
    data["first event"] = np.array(labels)[data["status"] + 2 * other]
    message = refusal("Surv(time, status) ~ chemo", data, competing="first event")
    advice = re.search('as in competing="(.*)"', message)[1]
    model = build("Surv(time, status) ~ chemo", data, competing=advice)
    assert_array_equal(model._design.outcome.competing, other)


def test_a_level_that_is_the_exposure(data):
    data["large"] = data["size"] == ">50"
    formula = "Surv(time, status) ~ large + ."
    message = refusal(formula, data)
    assert "one level of 'size'" in message
    assert not warned(follow(formula, message), data)


@pytest.mark.parametrize("term", ["np.ones(497)", "I(1:497)", "I(age + 1:497)", "same"])
def test_constants_with_one_value_for_each_row(term, data):
    same = tuple(range(len(data)))  # noqa: F841
    with pytest.raises(FormulaError, match=r"as many values .* Add it to the data"):
        build(f"Surv(time, status) ~ chemo + {term}", data)


@pytest.mark.parametrize("status", ["status", "status == 1"])
@pytest.mark.parametrize("foot", [["sum"], ["mean"], ["sum", "mean"]])
@pytest.mark.parametrize("options", [{}, {"freq_weights": np.full(499, 2)}])
def test_a_row_of_totals(status, foot, options, data):
    data = data.drop(columns="size")
    sheet = pd.concat([data, data.agg(foot).round(2)], ignore_index=True)
    options = {name: counts[: len(sheet)] for name, counts in options.items()}
    formula = f"Surv(time, {status}) ~ chemo + age"
    message = refusal(formula, sheet, **options)
    assert "holds the totals or means" in message
    mended = eval(re.search(r"as with (.*)\.$", message)[1], {"data": sheet})
    assert_allclose(build(formula, mended).endog, data["time"])


def test_totals_elsewhere_in_the_rows(data):
    sheet = pd.concat(
        [data.sum(numeric_only=True).to_frame().T, data], ignore_index=True
    )
    formula = "Surv(time, status == 1) ~ chemo + age"
    assert "data.drop(index=data.index[0])" in refusal(formula, sheet)
    with pytest.raises(DataError, match="position 0 holds the totals"):
        CoxPH(sheet["time"], sheet[["age"]], sheet["status"] == 1)
    # It lacks a size, which must not be imputed.
    assert "position 0" in refusal(f"{formula} + size", sheet)
    assert len(build(f"{formula} + size", sheet, missing="drop").endog) == len(data)


@pytest.mark.parametrize(
    ("at", "line"),
    [
        (1, "months,0/1,,years"),
        (1, "-,-,-,-"),
        (200, "time,status,chemo,age"),
        (498, "Source: us"),
    ],
)
def test_a_row_of_text(at, line, data):
    lines = data[["time", "status", "chemo", "age"]].to_csv(index=False).splitlines()
    text = "\n".join([*lines[:at], line, *lines[at:]])
    message = refusal(USUAL, pd.read_csv(io.StringIO(text)))
    assert "row of units" in message
    skipped = int(re.search(r"skiprows=\[(\d+)\]", message)[1])
    mended = pd.read_csv(io.StringIO(text), skiprows=[skipped])
    assert_allclose(build(USUAL, mended).endog, data["time"])


def test_counts_do_not_make_groups_of_a_measurement(data):
    counted = build(USUAL, data.assign(n=3), freq_weights="n")
    assert counted.exog_names == build(USUAL, data).exog_names


def test_counts_leave_positions_and_identifiers_as_the_user_has_them(data):
    data["n"] = 3
    numbered = data.assign(id=data.index)
    model = build(f"{USUAL} + pgr + er", numbered, freq_weights="n")
    assert "id" not in model.exog_names
    assert "'id' looks like an identifier, and is left" in model._design.notes[0].text
    for column, value in ("time", -1), ("age", np.inf), ("t0", 999), ("other", 1):
        bad = data.assign(t0=0.0, other=0, status=1).astype({column: float})
        bad.loc[7, column] = value
        formula = "Surv(t0, time, status) ~ chemo + age"
        options = {"competing": "other"} if column == "other" else {}
        message = refusal(formula, bad, freq_weights="n", **options)
        assert re.search(r"\b1 rows.* position 7\b", message)
