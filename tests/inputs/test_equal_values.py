"""Exposures with many equal values, and times that are equal but for rounding."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import selcox

KNOTS = json.loads(
    (Path(__file__).parents[1] / "formula/reference/knots.json").read_text()
)
SURV = "Surv(time, status) ~ "
RNG = np.random.default_rng(0)
EXPOSURES = {
    "alleles": (np.repeat([0, 1, 2], [480, 102, 18]), [480, 102, 18]),
    "mostly 0": (np.r_[np.zeros(480), RNG.lognormal(2, 1, 120)], [480, 120]),
    "mostly full": (np.r_[RNG.random(120), np.ones(480)], [120, 480]),
    "a third 0": (np.r_[np.zeros(200), 1 + np.arange(400)], [200, 100, 150, 150]),
    "score": (
        np.repeat([1, 2, 3, 4, 5], [155, 140, 150, 100, 55]),
        [155, 140, 150, 155],
    ),
    "no ties": (np.arange(600.0), [150] * 4),
}


def cohort(a):
    rng, n = np.random.default_rng(1), len(a)
    return pd.DataFrame(
        {
            "time": rng.exponential(size=n),
            "status": rng.integers(2, size=n),
            "a": a,
            "x": rng.normal(size=n),
        }
    )


@pytest.mark.parametrize("name", EXPOSURES)
def test_table_one_has_the_most_even_groups(name):
    values, sizes = EXPOSURES[name]
    table = selcox.baseline_table(SURV + "a + x", cohort(values))
    header = " ".join(table.to_frame().columns)
    assert [int(n.split(")")[0]) for n in header.split("N = ")[2:]] == sizes
    assert np.isfinite(table.estimates.smd).all()


@pytest.mark.parametrize("term", ["a", "log1p(a)", "ns(a, 2)", "poly(a, 2)"])
@pytest.mark.parametrize("name", ["alleles", "mostly 0", "mostly full"])
def test_tables_and_plots_compare_distinct_values(name, term):
    result = selcox.triple_cox(
        f"{SURV}{term} + x", cohort(EXPOSURES[name][0]), method="full"
    )
    assert result.hazard_ratios().se.notna().any()
    assert result.absolute_effects(1).differences.se.gt(0).all()
    for plot in result.plot_dose_response, result.plot_survival, result.plot_forest:
        assert plot(ax=Figure().add_subplot()).has_data()


@pytest.mark.parametrize("call", KNOTS)
def test_knots_leave_the_boundary_as_in_r(call):
    x = np.r_[np.zeros(45), np.arange(1, 41) ** 2 / 40, np.full(15, 40)]
    model = selcox.CoxPH.from_formula(SURV + call, cohort(x).assign(x=x))
    assert "moved inside, as in R" in model._design.notes[0].text
    assert_allclose(model.exog[[0, 45, 49, 69, 99]].ravel(), KNOTS[call], atol=1e-12)


def test_if_all_knots_are_on_the_boundary_the_other_values_place_them():
    data = cohort(dose := EXPOSURES["mostly 0"][0])
    found = selcox.triple_cox(SURV + "ns(a, 3) + x", data, method="full")
    assert "among the other values" in " ".join(str(found.summary()).split())
    low, high = np.quantile(np.sort(dose[dose > 0])[:-1], [1 / 3, 2 / 3])
    given = f"{SURV}ns(a, knots = c({low}, {high})) + x"
    assert_allclose(found.params, selcox.triple_cox(given, data, method="full").params)


@pytest.mark.parametrize(
    ("term", "values"),
    [
        *(
            (term, [0, 1, 2])
            for term in ("ns(a, 3)", "bs(a, 4)", "poly(a, 3, raw=TRUE)")
        ),
        *((term, [0, 1, 1]) for term in ("ns(a, 3)", "poly(a, 3, raw=TRUE)")),
    ],
)
def test_a_curve_with_too_few_values_says_so(term, values):
    data = cohort(np.repeat(values, [480, 102, 18]))
    with pytest.raises(selcox.DataError, match=r"too few distinct values.*fewer knots"):
        selcox.triple_cox(f"{SURV}{term} + x", data)


@pytest.mark.parametrize(
    ("name", "shown"),
    [("alleles", [0, 1, 2]), ("mostly 0", None), ("mostly full", None)],
)
def test_an_exposure_that_is_mostly_one_value_is_shown_at_typical_others(name, shown):
    values = EXPOSURES[name][0]
    usual = np.median(values)
    shown = shown or sorted(
        [usual, *np.quantile(values[values != usual], [0.25, 0.5, 0.75])]
    )
    result = selcox.triple_cox(SURV + "a + x", cohort(values), method="full")
    assert_allclose(
        result.adjusted_survival([1]).columns.astype(float), shown, rtol=0.06
    )


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_times_that_differ_from_the_datas_by_rounding_are_the_same_times(dtype):
    visits = cohort(np.arange(600) % 2).assign(time=RNG.geometric(0.15, 600))
    tenths = visits.assign(time=(visits.time * 0.1).astype(dtype))
    assert float(dtype(3 * 0.1)) > 0.3

    def figures(data, time):
        result = selcox.triple_cox(SURV + "a + x", data, method="full")
        periods = selcox.triple_cox(SURV + "a + x", data, method="full", periods=[time])
        return np.r_[
            periods.hazard_ratios()[["events", "hr"]].to_numpy().ravel(),
            result.absolute_effects(time).risks.loc[time].to_numpy().ravel(),
            result.adjusted_survival([time]).loc[time],
            result.baseline_cumulative_hazard_function[0](time),
            result.survival_curves(data[:2], [time]).loc[time],
            result.predict(time, data[:2], pred_type="surv").predicted_values,
        ]

    assert_allclose(figures(tenths, 0.3), figures(visits, 3))
    result = selcox.triple_cox(SURV + "a", tenths, method="full", periods=[0.3])
    assert result.params.index[0] == "a:period[0 to 0.3]"
    just_before = result.adjusted_survival([0.4, 0.5 - 1e-8])
    assert_allclose(*just_before.to_numpy())
