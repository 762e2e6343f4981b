"""Stratified cluster surveys, against R's survey package."""

import json
import pickle
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import selcox
from selcox import CoxPH, DataError, DataWarning

R = json.loads((Path(__file__).parent / "reference/survey.json").read_text())
FORMULA = R["cases"]["whole"]["formula"]
DESIGN = {"weights": "w", "cluster": "psu", "survey_strata": "s"}


def by_triple_cox(formula, data, **options):
    return selcox.triple_cox(
        formula, data, method="full", cov_type="HC0", missing="drop", **options
    )


def by_coxph(formula, data, **options):
    return CoxPH.from_formula(formula, data, **options).fit(cov_type="HC0")


@pytest.fixture(params=[by_triple_cox, by_coxph])
def fit(request):
    return request.param


@pytest.fixture
def data():
    return pd.DataFrame(R["data"])


@pytest.fixture
def split(data):
    return pd.DataFrame(R["split"]).merge(data.drop(columns=["time", "status"]))


def assert_equals_r(res, name):
    # svycoxph takes no eps, so its estimates have converged no further than this.
    assert_allclose(res.params, R["cases"][name]["params"], rtol=1e-6)
    assert_allclose(res.cov_params(), R["cases"][name]["cov"], rtol=1e-6)


@pytest.mark.parametrize("name", R["cases"])
@pytest.mark.filterwarnings("ignore:The times are coarse")
def test_equals_svycoxph(fit, name, data, split):
    case = R["cases"][name]
    rows = split if case["rows"] == "split" else data
    gaps = "missing" in name
    with pytest.warns(DataWarning, match="missing values") if gaps else nullcontext():
        res = fit(
            case["formula"],
            rows,
            ties=case["ties"],
            weights=case["weights"],
            survey_strata="s",
            cluster="psu" if case["cluster"] else None,
            id="id" if case["rows"] == "split" else None,
            subset=rows["domain"] if case["domain"] else None,
        )
    assert_equals_r(res, name)


def test_the_reference_lacks_whole_units_where_it_should(data):
    drawn = data.groupby("s")["psu"].nunique()
    for kept in data["domain"], data["bmi"].notna(), data["w_zero"] > 0:
        left = data[kept].groupby("s")["psu"].nunique()
        assert (drawn[1], left[1], drawn[3], left[3]) == (2, 1, 4, 2)
        assert 5 not in left


def test_sparse_columns(fit, data):
    codes = dict.fromkeys(["code1", "code2", "code3"], pd.SparseDtype(float, 0.0))
    res = fit(R["cases"]["codes"]["formula"], data.astype(codes), **DESIGN)
    assert fit is by_coxph or sparse.issparse(res.model._design.matrix)
    assert_equals_r(res, "codes")


def test_arrays(data):
    model = CoxPH(
        data["time"].to_numpy(),
        data[["x", "age", "sex"]].to_numpy(),
        data["status"].to_numpy(),
        **{argument: data[name].to_numpy() for argument, name in DESIGN.items()},
    )
    assert_equals_r(model.fit(cov_type="HC0"), "whole")


def test_strata_of_two_columns(fit, data):
    data["region"], data["town"] = np.divmod(data["s"], 4)
    res = fit(FORMULA, data, **DESIGN | {"survey_strata": ["region", "town"]})
    assert_equals_r(res, "whole")


SPELLINGS = {
    "two arguments": (" + cluster(s, psu)", lambda data: None),
    "colon": (" + cluster(s:psu)", lambda data: None),
    "interaction": (" + cluster(interaction(s, psu))", lambda data: None),
    "strata": (" + cluster(strata(s, psu))", lambda data: None),
    "list": ("", lambda data: ["s", "psu"]),
    "frame": ("", lambda data: data[["s", "psu"]]),
}


@pytest.mark.parametrize("spelling", ["colon", "interaction", "strata"])
def test_a_cluster_of_combined_columns_is_their_pairs(fit, data, spelling):
    formula = FORMULA + SPELLINGS[spelling][0]
    data["pair"] = data.groupby(["s", "psu"]).ngroup()
    res = fit(formula, data, weights="w")
    numbered = fit(FORMULA, data, weights="w", cluster="pair")
    assert_allclose(res.params, numbered.params, rtol=1e-12)
    assert_allclose(res.cov_params(), numbered.cov_params(), rtol=1e-10)
    assert_equals_r(fit(formula, data, survey_strata="s", weights="w"), "whole")


@pytest.mark.parametrize("spelling", ["two arguments", "list", "frame"])
def test_crossed_clusters_are_refused_unless_one_is_the_strata(fit, data, spelling):
    term, argument = SPELLINGS[spelling]
    advice = "groupby and ngroup" if spelling == "frame" else r"cluster\(s:psu\)"
    options = {"weights": "w", "cluster": argument(data)}
    assert_equals_r(fit(FORMULA + term, data, survey_strata="s", **options), "whole")
    with pytest.raises(DataError, match=f"cross each other.*{advice}"):
        fit(FORMULA + term, data, **options)


def test_a_stratum_with_one_unit_is_refused(fit, data):
    data["s"] = "S" + data["s"].astype(str)
    lonely = data.query("s != 'S4' or psu == 1")
    with pytest.raises(DataError, match=r"'s' have only one cluster.*S4.*subset="):
        fit(FORMULA, lonely, **DESIGN)
    data.loc[0, "s"] = "alone"
    with pytest.raises(DataError, match=r"only one subject.*alone"):
        fit(FORMULA, data, weights="w", survey_strata="s")


def test_the_advice_on_a_stratum_with_one_unit_works(fit, data):
    filtered = data[data["domain"]]
    with pytest.raises(DataError, match="pass all rows and choose with subset="):
        fit(FORMULA, filtered, **DESIGN)
    assert_equals_r(fit(FORMULA, data, subset=data["domain"], **DESIGN), "domain")


def saved(res, folder):
    res.save(folder / "fit")
    return type(res).load(folder / "fit")


def pickled(res, folder):
    return pickle.loads(pickle.dumps(res))


@pytest.mark.parametrize("copy", [saved, pickled])
def test_copies_keep_the_design(fit, data, copy, tmp_path):
    res = fit(FORMULA, data, subset=data["domain"], **DESIGN)
    again = copy(res, tmp_path)
    assert_equals_r(again, "domain")
    # A new fit needs the design itself, with the PSUs that have no row.
    assert_equals_r(again.model.fit(cov_type="HC0"), "domain")
    assert str(selcox.summary_table(again)) == str(selcox.summary_table(res))


def design_se(slopes):
    """The with-replacement standard error, from each PSU's linearized total."""
    by_stratum = pd.Series(slopes).groupby(R["absolute"]["strata"])
    return np.sqrt((by_stratum.size() * by_stratum.var(ddof=1)).sum())


def assert_absolute_effects_equal_r(res, part):
    effects = res.absolute_effects(R["absolute"]["time"], estimator="standardized")
    risk0, risk1, mean0, mean1 = R["absolute"][part]["estimates"]
    by_risk0, by_risk1, by_mean0, by_mean1 = np.transpose(R["absolute"][part]["slopes"])
    ratio = risk1 / risk0
    expected = {
        "risks": [(risk0, by_risk0), (risk1, by_risk1)],
        "differences": [(risk1 - risk0, by_risk1 - by_risk0)],
        "ratios": [(ratio, (by_risk1 - ratio * by_risk0) / risk0)],
        "restricted_means": [(mean0, by_mean0), (mean1, by_mean1)],
        "restricted_mean_differences": [(mean1 - mean0, by_mean1 - by_mean0)],
    }
    for name, rows in expected.items():
        assert_allclose(
            getattr(effects, name)[["estimate", "se"]],
            [(estimate, design_se(slopes)) for estimate, slopes in rows],
            rtol=1e-7,
            err_msg=name,
        )


@pytest.mark.parametrize("part", ["whole", "domain"])
@pytest.mark.parametrize("rows", ["whole", "split"])
def test_absolute_effects_have_the_design_variance(data, split, part, rows):
    """R differentiates survfit's standardized curves in each PSU's weights."""
    formula = R["cases"][rows]["formula"]
    data = split if rows == "split" else data
    subset = data["domain"] if part == "domain" else None
    res = by_triple_cox(formula, data, ties="breslow", id="id", subset=subset, **DESIGN)
    assert_absolute_effects_equal_r(res, part)


@pytest.mark.parametrize("copy", [saved, pickled])
def test_absolute_effects_of_a_copy(data, copy, tmp_path):
    res = by_triple_cox(FORMULA, data, ties="breslow", subset=data["domain"], **DESIGN)
    assert_absolute_effects_equal_r(copy(res, tmp_path), "domain")


@pytest.mark.parametrize("name", ["whole", "large_weights", "split"])
def test_rates_are_weighted(data, split, name):
    case = R["cases"][name]
    rows = split if name == "split" else data
    options = DESIGN | {"weights": case["weights"], "id": "id"}
    res = by_triple_cox(case["formula"], rows, **options)
    table = selcox.summary_table(res, rates="months").to_frame()
    totals = data[["status", "time"]].mul(data["w"], axis=0).groupby(data["x"]).sum()
    rates = 1000 * totals["status"] / (totals["time"] / 12)
    assert table["Rate per 1,000"].tolist()[1:] == [f"{rate:,.1f}" for rate in rates]
