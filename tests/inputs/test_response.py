"""Times and statuses as users bring them."""

import numpy as np
import pandas as pd
import pytest

from selcox import DataError

FORMULA = "Surv(time, status) ~ chemo + ."
N = 497  # rows of the data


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
def test_the_summary_states_the_coding(
    recode, coding, data, clean, fit, assert_same, said
):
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
def test_other_statuses_are_refused(values, message, data, fit):
    with pytest.raises(DataError, match=message):
        fit(FORMULA, data.assign(status=np.resize(values, N)))


@pytest.mark.parametrize(
    ("stray", "message"), [("Dead ", "only by case"), (".", "If it means missing")]
)
def test_a_comparison_refuses_values_that_it_would_miss(stray, message, data, fit):
    data["status"] = [stray, *np.where(data.status[1:], "dead", "alive")]
    with pytest.raises(DataError, match=message):
        fit("Surv(time, status == 'dead') ~ chemo", data)
    data["status"] = data["status"].replace({"Dead ": "dead", ".": None})
    result = fit("Surv(time, status == 'dead') ~ chemo", data, method="full")
    assert result.nobs == data["status"].count()
    assert result.model.status.sum() == (data["status"] == "dead").sum()


@pytest.mark.parametrize(
    ("response", "message"),
    [
        ("time, status > 1", "no events"),
        ("time - 10, status", "'time - 10' is negative"),
        ("time / meno, status", "infinite"),
        ("age, time, status", "not after the start time 'age'"),
    ],
)
def test_impossible_follow_up(response, message, data, fit):
    with pytest.raises(DataError, match=message):
        fit(f"Surv({response}) ~ chemo + .", data)


def test_dates_and_timedeltas_are_days(data, clean, fit, assert_same):
    span = pd.to_timedelta((data.pop("time") * 365.25 / 12).round(), unit="D")
    assert_same(fit(FORMULA, data.assign(time=span)), clean)
    begin = pd.to_datetime(data.year.astype(str))
    dated = data.assign(begin=begin, end=begin + span)
    assert_same(fit("Surv(end - begin, status) ~ chemo + .", dated), clean)


def test_swapped_time_and_status(data, fit):
    with pytest.raises(DataError, match="time first and the status last"):
        fit("Surv(status, time) ~ chemo", data)


def test_an_interval_of_rounding_error_is_shown_as_given(data, fit):
    data["entry"], data.loc[3, "time"] = 0.0, 1e-12
    with pytest.raises(DataError, match=r"\(0, 1e-12\] at position 3.*rounding"):
        fit("Surv(entry, time, status) ~ chemo", data)
