"""The report's observed curves, against R's survfit."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.duration.survfunc import SurvfuncRight

import selcox
from selcox.analyses.report.observed import draw_observed, find_observed
from selcox.render.canvas import draw_unseen

ANSWERS = pd.read_csv(Path(__file__).parent / "reference/observed.csv")
TIMES = ANSWERS["time"].unique().astype(float)
INTERVALS = "Surv(start, time, status) ~ "


def check(case, result, competing=False):
    found, own = find_observed(result._fits, None, competing), ANSWERS["case"] == case
    expected = ANSWERS[own].pivot(index="time", columns="level")
    assert_allclose(found.risks(TIMES), expected["risk"].astype(float), atol=1e-12)
    assert_array_equal(found.at_risk(TIMES), expected["at_risk"])


@pytest.fixture(scope="module")
def entering(data):
    frame = data.assign(
        start=data["id"] % 30, cause=data["status"] * (1 + data["id"] % 2)
    )
    return frame[frame["start"] < frame["time"]]


def test_strata_periods_and_split_rows_change_nothing(fit, long):
    check("plain", fit("chemo + age"))
    check("plain", fit("chemo + strata(meno)"))
    check("plain", fit("chemo", periods=[24]))
    check("plain", fit(INTERVALS + "chemo", long, id="id"))


def test_weights_and_entry(fit, entering):
    check("weights", fit("chemo", weights="w"))
    check("entry", fit(INTERVALS + "chemo", entering, weights="w", id="id"))


def test_both_competing_events(fit, entering):
    formula = "Surv(start, time, cause == 1) ~ chemo"
    result = fit(formula, entering, weights="w", id="id", competing="cause == 2")
    check("competing", result)
    check("other event", result, competing=True)


def test_an_exposure_that_changes(fit, long):
    check("changing", late := fit(INTERVALS + "late", long, id="id"))
    assert find_observed(late._fits, None).starts_late()
    throughout = fit(INTERVALS + "chemo", long, id="id")
    assert not find_observed(throughout._fits, None).starts_late()


def test_a_number_is_cut_as_in_table_one(fit, data, long):
    result = fit("ns(er, 2)")
    check("quarters", result)
    check("quarters", fit(INTERVALS + "ns(er, 2)", long, id="id"))
    table = selcox.baseline_table("Surv(time, status) ~ ns(er, 2) + age", data)
    assert find_observed(result._fits, None).levels == (*table.estimates.columns[1:5],)


def test_follow_up_after_a_first_event_does_not_count(fit, data):
    first = data.assign(start=0.0)
    again = first[first["status"] == 1].assign(
        start=lambda x: x["time"],
        time=lambda x: x["time"] + 7,
        status=lambda x: x["meno"],
    )
    rows = pd.concat([first, again], ignore_index=True)
    check("plain", fit(INTERVALS + "chemo", rows, id="id"))


def test_imputed_exposures_are_taken_together(fit, data):
    sets = [data, data.assign(chemo=data["chemo"].mask(data["id"] % 10 == 0, 1))]
    found = find_observed(selcox.pool([fit("chemo", x) for x in sets])._fits, None)
    treated = pd.concat(sets).query("chemo == 1")
    curve = SurvfuncRight(treated["time"], treated["status"])
    assert_allclose(found.risks(curve.surv_times)[1], 1 - curve.surv_prob)
    assert found.at_risk(np.zeros(1))[1].item() == len(treated) / 2


def test_the_figure_has_every_step_and_the_numbers_at_risk(fit, data):
    found = find_observed(fit("chemo")._fits, None)
    ax = draw_unseen(lambda: draw_observed(found, 0.0, 100.0, None, None)).axes[0]
    numbers = [x.get_text() for x in ax.texts]
    for line, (level, own) in zip(ax.lines, data.groupby("chemo"), strict=True):
        curve = SurvfuncRight(own["time"], own["status"])
        shown, drawn = curve.surv_times <= 100, dict(line.get_xydata())
        assert_allclose(
            [drawn[time] for time in curve.surv_times[shown]],
            1 - curve.surv_prob[shown],
        )
        counts = [str((own["time"] >= tick).sum()) for tick in ax.get_xticks()]
        assert numbers[1 + level * (len(counts) + 1) :][1 : len(counts) + 1] == counts
