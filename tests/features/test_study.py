"""Rates, follow-up and the balance of a continuous exposure, against R."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import selcox
from selcox.analyses.report.follow_up import describe_follow_up, usual_time


def read(name):
    return json.loads((Path(__file__).parent / "reference" / name).read_text())


R, DATA = read("study.json"), pd.DataFrame(read("risks.json")["data"])
ROW = np.arange(1, len(DATA) + 1)
DATA = DATA.assign(weight=(1 + ROW % 4) / 3, unit=ROW % 12)
LIMITS = ["rate_lower", "rate_upper"]


def crude(data=DATA, formula="Surv(time, dead) ~ a", **options):
    return selcox.triple_cox(formula, data, method="crude", **options)


def rates(result):
    return selcox.summary_table(result, rates=True).estimates[["rate", *LIMITS]] / 1000


def test_rates_of_even_follow_up_have_the_limits_of_poisson_test():
    data = DATA.assign(time=100 + DATA["time"] / DATA["time"].max())
    assert_allclose(rates(crude(data))[LIMITS], R["poisson"])


def test_a_weighted_rate_is_svyratios_and_its_interval_holds_that_variance():
    found = rates(crude(weights="weight", cluster="unit")).iloc[1]
    assert found["rate"] == pytest.approx(R["survey"]["rate"])
    margin = stats.t.ppf(0.975, 11) * R["survey"]["se"]
    assert found["rate_upper"] - found["rate_lower"] > 2 * margin


def test_cases_of_weight_one_keep_their_precision():
    """With rare events, the count of the cases decides the rate's variance."""
    random = np.random.default_rng(0)
    dead = np.arange(3000) < 400
    time = np.where(dead, random.random(3000), 1.0)
    data = pd.DataFrame({"time": time, "dead": dead, "a": np.arange(3000) % 2})
    result = crude(data, weights=np.where(dead, 1.0, 10.0))
    rate, lower, upper = rates(result).iloc[1]
    poisson = np.ptp(stats.gamma.ppf([0.025, 0.975], [200, 201])) / 200
    assert poisson <= (upper - lower) / rate < 1.3 * poisson


def test_copies_of_a_subject_in_one_cluster_add_no_precision():
    once = rates(crude(DATA.assign(time=DATA["time"] ** 3), cluster=ROW))
    copies = pd.concat([DATA.assign(time=DATA["time"] ** 3, row=ROW)] * 3)
    assert_allclose(rates(crude(copies.reset_index(), cluster="row")), once)


@pytest.mark.filterwarnings("ignore::selcox.SelcoxWarning")
def test_a_group_without_events_has_the_rule_of_3_69():
    data = DATA.assign(dead=DATA["dead"] * (1 - DATA["a"]))
    time = data.loc[data["a"] == 1, "time"].sum()
    assert_allclose(rates(crude(data)).iloc[1], [0, 0, -np.log(0.025) / time])


def test_an_imputed_exposure_widens_the_rates_intervals():
    flipped = DATA.assign(a=DATA["a"].mask((ROW % 3 == 0) & (DATA["dead"] == 1), 1))
    each = [crude(), crude(flipped)]
    widths = [np.ptp(rates(x)[LIMITS].iloc[1]) for x in (selcox.pool(each), *each)]
    assert widths[0] > max(widths[1:])


@pytest.mark.parametrize("time", ["time", "month"])
def test_follow_up_equals_the_reverse_kaplan_meier_curve(time):
    design = crude(formula=f"Surv({time}, dead) ~ a")._fit.design
    expected = np.array(R["follow_up"][time], float)
    assert_allclose(describe_follow_up(design).quartiles, expected)


def test_follow_up_starts_at_entry():
    data = DATA.assign(entry=50 + ROW / 7, exit=50 + ROW / 7 + DATA["month"])
    design = crude(data, "Surv(entry, exit, dead) ~ a")._fit.design
    expected = np.array(R["follow_up"]["month"], float)
    assert_allclose(describe_follow_up(design).quartiles, expected)


@pytest.mark.parametrize(
    ("longest", "cap", "per_year", "expected"),
    [
        (200, 1e9, None, 150),
        (200, 1e9, 12, 180),
        (7, 1e9, None, 6),
        (400, 183, 12, 183),
    ],
)
@pytest.mark.filterwarnings("ignore:The times are coarse")
def test_the_usual_time_is_round_or_planned(longest, cap, per_year, expected):
    data = DATA.assign(time=np.minimum(ROW * (longest + 0.1) / len(ROW), cap))
    assert usual_time(crude(data)._fit.design, per_year) == expected


@pytest.mark.parametrize("exposure", ["x", "ns(x, 3)"])
def test_balance_of_a_number_is_in_correlations(exposure):
    formula = f"Surv(time, dead) ~ {exposure} + z + a + strata(s)"
    options = {"weights": "weight", "keep": "z", "penalty": 100.0}
    table = selcox.triple_cox(formula, DATA, method="triple", **options).balance()
    assert table["selected"].tolist() == [True, False]
    assert_allclose(table["before"], R["before"])
    assert_allclose(table["after"], R["after"], atol=1e-10)


@pytest.mark.filterwarnings("ignore::selcox.SelcoxWarning")
def test_the_limits_of_a_restricted_mean_are_possible_values():
    time = DATA.loc[DATA["dead"] == 1, "time"].quantile(0.1)
    result = crude(DATA.assign(a=1 * (ROW < 4)))
    means = result.absolute_effects(time).restricted_means
    assert means["estimate"].max() < time == means["upper"].max()
