"""missing="impute", and what its pooled result gives."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import selcox

FORMULA = "Surv(time, status) ~ chemo + age + size + nodes"
CALL = {"method": "full", "missing": "impute"}


@pytest.fixture(scope="module")
def gaps():
    data = selcox.datasets.load_rotterdam()[::8].reset_index(drop=True)
    rows = data.index
    return data.assign(
        size=data["size"].mask(rows % 5 == 0), age=data["age"].mask(rows % 4 == 0)
    )


@pytest.fixture(scope="module")
def pooled(gaps):
    return selcox.triple_cox(FORMULA, gaps, **CALL)


def test_one_call_equals_the_steps(gaps, pooled):
    sets = selcox.impute(FORMULA, gaps)
    steps = selcox.pool(selcox.triple_cox(FORMULA, x, method="full") for x in sets)
    assert_frame_equal(pooled.tidy(), steps.tidy())
    assert pooled.methods_text() == steps.methods_text()
    fewer = selcox.triple_cox(FORMULA, sets[0][:200], method="full")
    assert "imputed" not in fewer.methods_text()


def test_the_paragraph_and_the_table_count_the_gaps_also_when_loaded(gaps, pooled):
    pooled.save(file := io.BytesIO())
    loaded = selcox.PooledResults.load(io.BytesIO(file.getvalue()))
    text, lacking = loaded.methods_text({"age": "Age"}), gaps.isna()
    anywhere = lacking.any(axis=1)
    counted = f"{anywhere.sum()} ({anywhere.mean():.1%}) of {len(gaps)} subjects"
    for part in counted, f"Age in {lacking['age'].sum()} (25.2%)", "multinomial":
        assert part in text
    assert counted in " ".join(selcox.summary_table(loaded).notes)
    assert counted in " ".join(str(loaded).split())


def test_the_warning_of_dropped_rows_points_to_it(gaps):
    with pytest.warns(selcox.DataWarning, match="Leave out missing= to impute"):
        selcox.triple_cox(FORMULA, gaps, method="full", missing="drop")
    with pytest.raises(selcox.SelcoxError, match="Except in CoxPH"):
        selcox.CoxPH.from_formula(FORMULA, gaps, missing="impute")


def test_table_one_describes_everyone_by_their_observed_values(gaps):
    data = gaps.assign(chemo=gaps["chemo"].mask(gaps.index % 11 == 0))
    table = selcox.baseline_table(FORMULA, data, missing="impute")
    age, large = (
        table.estimates.loc[x]
        for x in [("age", "", "mean"), ("size", ">50", "percent")]
    )
    assert_allclose(age["overall"], data["age"].mean())
    assert_allclose(age[[0, 1]], data.groupby("chemo")["age"].mean())
    assert age["missing"] == data["age"].isna().sum()
    assert_allclose(large["overall"], 100 * (data["size"].dropna() == ">50").mean())
    assert f"N = {len(data)}" in table.as_text()
    assert f"missing for {data['chemo'].isna().sum()} subjects" in " ".join(table.notes)


def test_without_gaps_the_numbers_are_those_of_one_fit(gaps):
    formula = "Surv(time, status) ~ chemo + nodes"
    pooled = selcox.triple_cox(formula, gaps, **CALL)
    single = selcox.triple_cox(formula, gaps, method="full")
    assert_allclose(pooled.tidy().iloc[:, :7], single.tidy())
    assert pooled.methods_text() == single.methods_text()


def test_rows_without_an_outcome_are_dropped_and_counted(gaps):
    data = gaps.assign(time=gaps["time"].mask(gaps.index < 6))
    pooled = selcox.triple_cox(FORMULA, data, **CALL)
    assert "after excluding 6 with missing values" in pooled.methods_text()


def test_each_counted_subject_gets_a_value_of_their_own(gaps):
    counts = 1 + gaps["meno"]
    counted = selcox.triple_cox(FORMULA, gaps, freq_weights=counts, **CALL)
    repeated = selcox.triple_cox(FORMULA, gaps.loc[gaps.index.repeat(counts)], **CALL)
    assert_frame_equal(counted.tidy(), repeated.tidy())


def test_subgroups_impute_once_with_their_variables(gaps):
    by = ["age > median(age)", "meno"]
    table = selcox.subgroups(FORMULA, gaps, by, **CALL).estimates
    totals = table["n"].groupby("variable").sum()
    assert_allclose(totals, len(gaps))


@pytest.fixture(scope="module")
def curve(gaps):
    return selcox.triple_cox("Surv(time, status) ~ ns(age, 2) + nodes", gaps, **CALL)


def test_an_imputed_curve_has_one_set_of_knots_and_of_quartiles(curve):
    risks = curve.absolute_effects(60).risks["estimate"].droplevel("time")
    at = {"age": list(risks.index)}
    each = [x.absolute_effects(60, at=at).risks["estimate"] for x in curve.results]
    assert_allclose(risks, np.mean(each, axis=0))
    assert_allclose(1 - curve.adjusted_survival([60]).iloc[0], risks)
    assert len(curve.hazard_ratios()) == 3


def test_the_dose_response_curve_is_pooled(curve, ax):
    x, y = curve.plot_dose_response(50, ax=ax).lines[0].get_xydata()[3]
    table = curve.hazard_ratios(at={"age": [50, x]})
    assert y == pytest.approx(table["hr"].iloc[1])


@pytest.fixture(scope="module")
def few(gaps):
    sets = selcox.impute(FORMULA, gaps, 3)
    return selcox.pool(selcox.triple_cox(FORMULA, x, method="guarded") for x in sets)


def test_balance_and_selection_are_means(few):
    each = [result.balance() for result in few.results]
    sizes = pd.concat([table["before"].abs() for table in each], axis=1).mean(axis=1)
    assert_allclose(few.balance()["before"].abs(), sizes)
    terms = few.selection.index
    each = [x.selection.reindex(terms, fill_value=False) for x in few.results]
    shares = np.mean(each, axis=0)
    assert_allclose(few.selection.drop(columns="final"), shares)
    assert set(few.selected) == {term for x in few.results for term in x.selected}


@pytest.mark.parametrize(
    "name", ["forest", "survival", "balance", "overlap", "schoenfeld", "selection"]
)
def test_the_plots_of_equal_fits_are_those_of_one(few, name):
    figure = pytest.importorskip("matplotlib.figure").Figure()
    one, drawn = few.results[0], []
    for result, ax in zip(
        [one, selcox.pool([one] * 2)], figure.subplots(2), strict=True
    ):
        getattr(result, f"plot_{name}")(ax=ax)
        points = [line.get_xydata() for line in ax.lines]
        points += [x.get_path().vertices for x in ax.patches]
        drawn.append(np.vstack([*points, *(x.get_offsets() for x in ax.collections)]))
    assert_allclose(*drawn, rtol=0.005)  # The pooled limits have finite df.
    getattr(few, f"plot_{name}")(ax=figure.add_subplot())


def test_pool_tells_other_analyses_from_own_matching_and_weighting(gaps):
    data = gaps.dropna().assign(w=lambda d: 1 + d["meno"])

    def fit(terms="", **options):
        return selcox.triple_cox(FORMULA + terms, data, method="full", **options)

    for other, what in (fit("+ strata(meno)"), "strata"), (fit(weights="w"), "weights"):
        with pytest.raises(selcox.SelcoxError, match=f"whether they have {what}"):
            selcox.pool([fit(), other])
    with pytest.warns(selcox.DataWarning, match="different strata"):
        selcox.pool([fit("+ strata(meno)"), fit("+ strata(grade)")])
    weighted = selcox.pool([fit(weights="w"), fit(weights=pd.Series(3 - data["w"]))])
    assert "different weights" in " ".join(selcox.summary_table(weighted).notes)


def test_rows_that_are_dropped_even_so_are_not_counted_as_imputed(gaps):
    formula = "Surv(time, status) ~ chemo + age + cut(nodes, c(0, 3, 50))"
    with pytest.raises(selcox.DataError, match="outside the breaks"):
        selcox.triple_cox(formula, gaps, **CALL)
    inside = selcox.triple_cox(formula, gaps, subset=gaps["nodes"] > 0, **CALL)
    assert f"of {(gaps['nodes'] > 0).sum()} subjects" in inside.methods_text()
    formula = "Surv(time, status) ~ chemo + age + I(ifelse(nodes > 0, nodes, NA))"
    pooled = selcox.triple_cox(formula, gaps, **CALL)
    summary = " ".join(str(pooled.summary()).split())
    assert summary.count("are dropped") == 1 and "holds in" not in summary
    assert f"of {(gaps['nodes'] > 0).sum()} subjects" in pooled.methods_text()
