import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from selcox.errors import DataError, FormulaError


@pytest.mark.parametrize(
    ("recode", "coding"),
    [
        (lambda s: s, "status = 1"),
        (lambda s: s.astype(float), "status = 1"),
        (lambda s: s.astype("Int64"), "status = 1"),
        (lambda s: s.astype("category"), "status = 1"),
        (lambda s: s + 1, "status = 2"),
        (lambda s: s == 1, "status is true"),
        (lambda s: s.astype("boolean"), "status is true"),
        (lambda s: (s == 1).astype(object), "status is true"),
    ],
)
def test_status_codings(recode, coding, data, design):
    outcome = design("chemo", data.assign(status=recode(data.status))).outcome
    assert_array_equal(outcome.event, data.status == 1)
    assert outcome.coding == coding


@pytest.mark.parametrize(
    ("values", "message"),
    [([0, 1, 2], "0, 1, 2.*status == 1"), (["dead", "alive"], "'alive'.*== 'dead'")],
)
def test_other_statuses_are_refused(values, message, data, design):
    with pytest.raises(DataError, match=message):
        design("chemo", data.assign(status=np.resize(values, len(data))))


@pytest.mark.parametrize(
    "formula",
    [
        "Surv(time, gap == 1) ~ chemo",
        "Surv(time, word != 'no') ~ chemo",
        "I(gap > 0)",
        "I(!gap)",
        "ifelse(gap > 0, 'a', 'b')",
        "np.where(gap > 0, 1, 0)",
        "gap.isin([1])",
        "C(gap.astype(str))",
        "I(gap^0 * age)",
    ],
)
def test_a_missing_value_stays_missing(formula, data, design):
    gap = data.status.where(data.index != 4)
    data = data.assign(gap=gap, word=gap.map({0: "no", 1: "yes"}))
    result = design(formula, data)
    assert result.n_missing == 1
    assert 4 not in result.rows


def test_in_keeps_missing_values_and_says_that_r_does_not(data, design):
    data["cause"] = data.status.where(data.index != 4)
    result = design("Surv(time, cause %in% c(1, 3)) ~ chemo", data)
    assert "R's %in%" in result.notes[0].text
    assert 4 not in result.rows


@pytest.mark.parametrize("name", ["CNSR", "censored", "os_censor", "isCensored"])
def test_a_bare_censoring_flag_is_refused(name, data, design):
    data = data.rename(columns={"status": name})
    with pytest.raises(DataError, match=f"Write {name} == 0 if it means censoring"):
        design(f"Surv(time, {name}) ~ chemo", data)
    for event in 0, 1:
        result = design(f"Surv(time, {name} == {event}) ~ chemo", data)
        assert_array_equal(result.outcome.event, data[name] == event)
        assert not result.notes


@pytest.mark.parametrize(
    ("response", "message"),
    [
        ("Surv(time, status * 0)", "no events"),
        ("Surv(time - 100, status)", "'time - 100' is negative"),
        ("Surv(time / meno, status)", "infinite.*inf"),
        ("Surv(age, time, status)", "'time' is not after the start time 'age'"),
        ("Surv(time, time + 1e-12, status)", "is not after"),
        ("Surv(size, status)", "'size' holds text"),
    ],
)
def test_impossible_follow_up(response, message, data, design):
    with pytest.raises(DataError, match=message):
        design(f"{response} ~ chemo", data)


def test_time_zero_and_no_censoring_are_allowed(design):
    outcome = design("Surv(t) ~ x", {"t": [0, 1, 2], "x": [1, 0, 1]}).outcome
    assert outcome.stop.tolist() == [0, 1, 2]
    assert outcome.event.all()


def test_start_and_stop_are_tied_together(design):
    data = {"a": [0, 0.3], "b": [0.1 + 0.2, 1], "d": [1, 1], "x": [0, 1]}
    outcome = design("Surv(a, b, d) ~ x", data).outcome
    assert outcome.start[1] == outcome.stop[0] == 0.3


@pytest.mark.parametrize("time", ["span", "end - begin", "day - begin"])
def test_times_from_dates_are_days(time, data, design):
    begin = pd.Timestamp("2001-01-01") + pd.to_timedelta(data.age, unit="D")
    span = pd.to_timedelta(data.time, unit="D")
    data = data.assign(span=span, begin=begin, end=begin + span)
    data["day"] = data.end.dt.date
    assert_array_equal(
        design(f"Surv({time}, status) ~ chemo", data).outcome.stop, data.time
    )
    with pytest.raises(DataError, match="holds dates"):
        design("Surv(end, status) ~ chemo", data)


@pytest.mark.parametrize(
    ("response", "arguments"),
    [
        ("Surv(entry, time, status)", {}),
        ("survival::Surv(event=status, time2=time, time=entry, type='counting')", {}),
        ("Surv(entry, event=status, time)", {}),
        ("Surv(event=status, time=time, type='right')", {"entry": "entry"}),
        ("time", {"status": "status", "entry": "entry"}),
    ],
)
def test_spellings_of_the_response(response, arguments, data, design, clean):
    result = design(f"{response} ~ chemo + .", data.assign(entry=0.5), **arguments)
    assert_allclose(result.outcome.start, 0.5)
    assert_array_equal(result.outcome.stop, data.time)
    assert_array_equal(result.outcome.event, data.status)
    assert_array_equal(result.matrix, clean)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("time ~ chemo", r"Surv\(time, status\) ~"),
        ("~ chemo", r"Surv\(time, status\) ~"),
        ("Surv(age, time, type='interval2') ~ chemo", "not supported"),
        ("Surv(time, status, type='left') ~ chemo", "not supported"),
        ("Surv(time, status, origin=1) ~ chemo", "cannot be read"),
        ("Surv(time, status) ~ chemo + log(time)", "part of the response"),
    ],
)
def test_unreadable_responses(formula, message, data, design):
    with pytest.raises(FormulaError, match=message):
        design(formula, data)
