"""coxph(robust = TRUE) and its companions, over every combination of features."""

import gzip
import json
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from selcox.coxph.model import CoxPH

FIT = {"rtol": 1e-6, "atol": 1e-9}
ZPH = {"rtol": 1e-5, "atol": 1e-8}

R = json.loads(
    gzip.decompress((Path(__file__).parent / "reference/coxph.json.gz").read_bytes())
)
FEATURES = ["strata", "entry", "weights", "cluster", "offset"]


def name(case):
    return "-".join([case["data"], case["ties"], *filter(case.get, FEATURES)])


def by_event(values, events):
    """Sort the rows of tied events, which R leaves in no stated order."""
    values = np.array(values, float)
    keys = np.nan_to_num(values).round(4).T
    return values[np.lexsort([*keys, events["stop"], events["s"]])]


@pytest.mark.parametrize("case", R["cases"], ids=name)
def test_equals_r(case):
    data = pd.DataFrame(R["data"][case["data"]])
    split = case["entry"] and case["data"] in ("heart", "cgd", "bladder")
    lacks_cluster = split and not case["cluster"]
    with pytest.warns(match="Add id=") if lacks_cluster else nullcontext():
        model = CoxPH.from_formula(
            case["formula"],
            data,
            ties=case["ties"],
            weights="w" if case["weights"] else None,
            cluster="id" if case["cluster"] else None,
        )
    res = model.fit(cov_type="HC0")
    assert_allclose(res.params, np.ravel(case["params"]), **FIT)
    assert_allclose(res.cov_params(), case["robust"], **FIT)
    assert_allclose(model.robust_covariance(res.params), case["robust"], **FIT)
    naive = model.fit(cov_type="nonrobust")
    assert_allclose(naive.cov_params(), case["naive"], **FIT)
    assert_allclose([res.llf, model.loglike(res.params)], case["loglike"], **FIT)

    assert_allclose(res.martingale_residuals, np.ravel(case["martingale"]), **FIT)
    assert_allclose(res.score_residuals, case["score"], **FIT)
    events = data.assign(s=data["s"] * case["strata"]).query("status == 1")
    events = events.sort_values(["s", "stop"])
    assert_allclose(
        by_event(res.schoenfeld_residuals.loc[events.index], events),
        by_event(case["schoenfeld"], events),
        **FIT,
    )

    times, hazard, _ = np.hstack(res.baseline_cumulative_hazard)
    assert_allclose(times, case["basehaz_times"], **FIT)
    # R's baseline is that of the mean offset, ours that of offset 0.
    mean_offset = np.average(data["o"], weights=model.weights) * case["offset"]
    assert_allclose(hazard * np.exp(mean_offset), case["basehaz"], rtol=FIT["rtol"])
    curves = res.survival_curves(data.iloc[[1, 30]], case["times"])
    # R was told to extend each curve past the follow-up of its stratum.
    ends = data.groupby(data["s"] * case["strata"])["stop"].transform("max")
    past = np.c_[case["times"]] > ends.iloc[[1, 30]].to_numpy()
    assert_allclose(curves, np.where(past, np.nan, case["curves"]), **FIT)

    if case["weights"] or case["cluster"]:
        res = naive  # R's test takes weights for counts, and ignores clusters.
    assert_allclose(res.test_ph(), case["zph"], **ZPH)
    for transform, chisq in case["zph_other"].items():
        assert_allclose(res.test_ph(transform)["chisq"], chisq, **ZPH)
    scaled = res.scaled_schoenfeld_residuals()
    assert_allclose(scaled.index.get_level_values(1), case["zph_x"], **ZPH)
    assert_allclose(by_event(scaled, events), by_event(case["zph_y"], events), **ZPH)
