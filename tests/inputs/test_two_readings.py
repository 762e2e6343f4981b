"""Data that can be misread are refused, the advice works, and look-alikes pass."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import selcox
from selcox import DataError

N = 1200
SURV = "Surv(time, status) ~ "
FORMULA = SURV + "a + ."
build = selcox.TripleCox.from_formula


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def data(rng):
    x = rng.normal(size=N)
    data = pd.DataFrame({"a": 1 * (rng.logistic(size=N) < x), "x": x})
    time, leaving = rng.exponential(100 * np.exp(-0.5 * x)), rng.uniform(0, 300, N)
    return data.assign(time=np.minimum(time, leaving), status=1 * (time < leaving))


def full(formula, data, **options):
    return selcox.triple_cox(formula, data, method="full", **options)


def refusal(formula, data, **options):
    with pytest.raises(DataError) as caught:
        build(formula, data, **options)
    return str(caught.value)


def assert_same_fit(found, expected):
    numbers = ["log_hr", "se", "p"]
    assert_allclose(found.tidy()[numbers], expected.tidy()[numbers], equal_nan=False)


def cause(data):
    causes = np.resize(["heart", "cancer", "other"], N)
    return np.where(data.status, causes, "none")


OUTCOMES = {
    "early flag": (lambda d: d.status * (d.time <= 28), "had the event by"),
    "early text": (
        lambda d: np.where(d.status * (d.time <= 28), "yes", "no"),
        "had the event by",
    ),
    "cause": (cause, "who had the event"),
    "one cause": (lambda d: 1 * (cause(d) == "heart"), "only subjects with the event"),
    "one level": (
        lambda d: np.where(cause(d) == "heart", "c", np.resize(["p", "q"], N)),
        "only subjects with the event",
    ),
    "other time": (
        lambda d: d.time / 7 * np.where(d.index % 2, 1, 1 + d.index % 11 / 5),
        "nearly the follow-up time",
    ),
}


@pytest.mark.parametrize("kind", OUTCOMES)
def test_an_outcome_under_a_harmless_name(kind, data):
    make, reason = OUTCOMES[kind]
    flawed = data.assign(v=make(data))
    assert re.match(f"'v' .*{reason}.*'- v'", refusal(FORMULA, flawed))
    assert_array_equal(build(f"{FORMULA} - v", flawed).exog, data[["a", "x"]])
    assert len(build(f"{FORMULA} + v", flawed).exog_names) > 2


def test_strong_risk_factors_are_no_outcomes(data, rng):
    data["shock"], data["stage"] = rng.random(N) < 0.2, rng.choice(list("pqr"), N)
    # These few all have the event, and so soon that none could have been censored.
    data["rare"] = data.index < 15
    rate = np.exp(data.x + 1.5 * data.shock + (data.stage == "r") + 5 * data.rare)
    time, leaving = rng.exponential(100 / rate), rng.uniform(0, 300, N)
    data = data.assign(time=np.minimum(time, leaving), status=time < leaving)
    assert data.status[data.rare].all()
    assert len(build(FORMULA, data).exog_names) == 6


@pytest.mark.parametrize(
    ("low", "high", "codes"),
    [(1, 6, [8, 9]), (0, 31, [98, 99]), (18, 90, [997, 999]), (0, 12, [-3, -1])],
)
def test_several_codes_for_missing(low, high, codes, data, rng):
    real, lost = rng.integers(low, high, N), data.index % 25 == 0
    data["v"] = real
    data.loc[lost, "v"] = np.resize(codes, lost.sum())
    message = refusal(FORMULA, data)
    assert f"'v' has {codes[0]}, {codes[1]} far from" in message
    mended = data.assign(v=data.v.replace(codes, np.nan))
    assert_same_fit(full(FORMULA, mended, missing="drop"), full(FORMULA, data[~lost]))
    advice = re.search("add '(.*)'", message)[1]
    vouched = build(f"{FORMULA} {advice}", data)
    assert_array_equal(vouched.exog, data[["a", "x", "v"]])


LOOK_ALIKES = {
    "ages up to 99": lambda rng: rng.integers(60, 100, N),
    "a scale to 9": lambda rng: rng.integers(10, size=N),
    "a signed scale": lambda rng: rng.integers(-3, 4, N),
    "a scale from -1": lambda rng: rng.integers(-1, 5, N),
    "effect coding": lambda rng: rng.choice([-1, 1], N),
    "counts": lambda rng: rng.geometric(0.4, N).clip(max=9),
}


@pytest.mark.parametrize("kind", LOOK_ALIKES)
def test_real_values_are_no_codes(kind, data, rng):
    data["v"] = LOOK_ALIKES[kind](rng)
    assert_array_equal(build(FORMULA, data).exog, data[["a", "x", "v"]])


def test_a_hospital_held_as_a_number(data, rng):
    data["unit"] = rng.integers(30, size=N)
    data["a"] = 1 * (rng.logistic(size=N) < rng.normal(0, 2, 30)[data.unit])
    message = refusal(FORMULA, data)
    assert message.startswith("'unit' seems to number groups")
    advice = re.search("add '(.*?)'", message)[1]
    expected = full(SURV + "a + x + strata(unit)", data.astype({"unit": str}))
    assert_same_fit(full(f"{FORMULA} {advice}", data), expected)
    assert "unit" in build(f"{FORMULA} + unit", data).exog_names


@pytest.mark.parametrize(
    "shape", [lambda v: v / 4 - 4, lambda v: 4 * (v > 14) - 2, lambda v: np.sin(v / 4)]
)
def test_a_quantity_that_drives_the_exposure_is_no_hospital(shape, data, rng):
    data["years"] = rng.integers(30, size=N)
    data["a"] = 1 * (rng.logistic(size=N) < shape(data.years))
    assert "years" in build(FORMULA, data).exog_names


def test_a_quantity_that_goes_with_a_confounder_is_no_hospital(data, rng):
    """Each dose step is usual at its own severity, which alone drives the exposure."""
    data["step"] = rng.integers(30, size=N)
    data["x"] = rng.normal(size=30)[data.step] + 0.3 * rng.normal(size=N)
    data["a"] = 2 * data.x + rng.normal(size=N)
    assert "step" in build(FORMULA, data).exog_names
    assert "'step' seems to number groups" in refusal(FORMULA, data.drop(columns="x"))


def test_a_final_status_on_every_row(data, rng):
    data = data.assign(who=data.index, start=0.0)
    halves = [data.assign(time=data.time / 2), data.assign(start=data.time / 2)]
    rows = pd.concat(halves, ignore_index=True)
    formula = "Surv(start, time, status) ~ a + x"
    message = refusal(formula, rows, id="who")
    assert f"{data.status.sum()} subjects would have the event repeatedly" in message
    mended = rows.assign(status=rows.status * (rows.start > 0))
    found, expected = (
        full(formula, x, id="who", cov_type="HC0") for x in (mended, data)
    )
    assert_same_fit(found, expected)
    recurrent = rows.assign(status=rng.random(2 * N) < 0.6)
    assert build(formula, recurrent, id="who")._design.recurrent


@pytest.mark.parametrize("name", ["_mi_m", ".imp", "version"])
def test_stacked_imputations(name, data, rng):
    lost = data.index % 4 == 0
    sets = [data.assign(x=data.x.mask(lost, rng.normal(size=N))) for _ in range(3)]
    stacked = pd.concat([x.assign(**{name: k + 1}) for k, x in enumerate(sets)])
    formula = SURV + "a + x"
    assert f"'{name}' seems to number 3 copies" in refusal(formula, stacked)
    found = selcox.pool(full(formula, x) for _, x in stacked.groupby(name))
    assert_same_fit(found, selcox.pool(full(formula, x) for x in sets))


def test_rounded_times_and_clusters_are_no_copies(data):
    rounded = data.assign(time=np.ceil(data.time / 10).clip(upper=15), k=data.index % 2)
    assert len(build(FORMULA, rounded).exog) == N
    eyes = pd.concat([data.assign(eye=k, who=data.index) for k in (0, 1)])
    assert len(build(FORMULA, eyes, cluster="who").exog) == 2 * N


@pytest.mark.parametrize("stages", [["town", "home"], ["home", "town"]])
def test_of_nested_clusters_the_largest_count(stages, data, said):
    data = data.assign(town=data.index // 30, home=data.index // 3)
    formula = SURV + "a + x"
    expected = full(formula, data, cluster="town")
    assert expected.bse["a"] != full(formula, data, cluster="home").bse["a"]
    written = f"{formula} + cluster({', '.join(stages)})"
    for result in full(written, data), full(formula, data, cluster=stages):
        assert_same_fit(result, expected)
        assert "The clusters are those of 'town'" in said(result)
    with pytest.raises(selcox.FormulaError, match="would add the labels up"):
        build(f"{formula} + cluster({' + '.join(stages)})", data)


def test_weights_that_only_a_subsample_has(data):
    inside = (data.status == 1) | (data.index % 4 == 0)
    data["w"] = pd.Series(np.where(data.status, 1, 4.5)).where(inside)
    with pytest.raises(DataError, match="give those rows a weight of 0"):
        full(FORMULA, data, weights="w")
    found = full(FORMULA, data.fillna({"w": 0}), weights="w")
    assert_same_fit(found, full(FORMULA, data[inside], weights="w"))


def test_one_error_names_five_flaws_and_one_round_mends_them(data, rng):
    data["age"] = rng.integers(30, 80, N)
    data["sex"] = rng.choice(["female", "male"], N)
    lost = data.index % 60 == 0
    raw = data.assign(
        age=data.age.mask(lost, 999),
        sex=data.sex.mask(data.index % 9 == 0, data.sex.str.title()),
        seen=pd.Timestamp("2020") + pd.to_timedelta(data.index % 300, "D"),
        months=data.time / 30,
    ).rename(columns={"status": "cens"})
    head, *lines = refusal("Surv(time, cens) ~ a + .", raw).splitlines()
    assert head == "The data cannot be analysed, for 5 reasons."
    for advice in [
        "cens == 1 if it means the event",
        "'age' has 999 .* replace it with NaN",
        "sex has levels that differ only by case.* recode them",
        "'seen' holds dates.*'- seen'",
        "'months' is nearly the follow-up time.*'- months'",
    ]:
        assert sum(bool(re.search(advice, line)) for line in lines) == 1
    mended = raw.assign(age=raw.age.replace(999, np.nan), sex=raw.sex.str.lower())
    found = full("Surv(time, cens == 1) ~ a + . - seen - months", mended)
    assert found.nobs == N
    assert_same_fit(found, full(FORMULA, data.assign(age=data.age.mask(lost))))


@pytest.mark.parametrize("gaps", [False, True])
def test_the_time_of_a_later_event_is_refused_with_what_goes_with_it(gaps, data, rng):
    relapse = rng.exponential(40, N)
    seen = relapse < data.time
    later = {"when": np.minimum(relapse, data.time), "what": 1 * seen}
    if gaps:
        later = {"when": relapse, "what": rng.integers(3, size=N)}
        later = {name: np.where(seen, values, np.nan) for name, values in later.items()}
    message = refusal(FORMULA, data.assign(**later))
    assert "'- when'" in message
    assert "'- what'" in message
    mended = full(FORMULA + " - when - what", data.assign(**later))
    assert_same_fit(mended, full(FORMULA, data))
    # An age lies in the range of the times too, but passes the short ones.
    assert "age" in build(FORMULA, data.assign(age=rng.uniform(30, 90, N))).exog_names


def test_an_arm_that_fixes_the_drug_is_refused(data, rng):
    arm = 1 + data.a + 2 * rng.integers(2, size=N)
    for column in arm, arm.map("arm {}".format):
        assert "'- arm'" in refusal(FORMULA, data.assign(arm=column))
    assert "arm" in build(FORMULA, data.assign(arm=rng.permutation(arm))).exog_names


def test_empty_intervals_hide_no_other_cause(data):
    data = data.assign(start=np.where(data.index < 2, data.time, 0), died=data.status)
    message = refusal("Surv(start, time, status) ~ a + .", data)
    assert "not after the start" in message
    assert "'- died'" in message
