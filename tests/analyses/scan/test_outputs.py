"""A scan's table, paragraph, plots and file."""

import io
import pickle
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import selcox

ODD = "<b>$x_1$ & =1"


@pytest.fixture(scope="module")
def scan(cohort):
    noise = np.random.default_rng(2).normal(size=(len(cohort), 30))
    table = pd.DataFrame(noise + cohort[["a"]].to_numpy() * np.linspace(-1, 1, 30))
    table = table.add_prefix("protein").rename(columns={"protein0": ODD}).assign(one=1)
    formula = "Surv(time, cause == 1) ~ z0 + z1 + z2 + strata(site)"
    with pytest.warns(selcox.DataWarning, match="one: Not estimable"):
        return selcox.scan(
            formula, cohort, table, standardize=True, competing="cause == 2"
        )


def test_the_table_is_sorted_and_says_how_it_was_made(scan):
    table, tidy = scan.summary(labels={"site": "Centre"}), scan.tidy().sort_values("p")
    cells = table.to_frame()
    assert list(cells.index) == list(tidy.index)
    assert cells["p"].iloc[0] == f"{tidy['p'].iloc[0]:.1e}"
    assert cells["HR (95% CI)"].iloc[-1] == "NE"
    notes = " ".join(table.notes)
    for part in (
        "per standard deviation",
        "stratified by Centre",
        "30 tests",
        "one: Not",
    ):
        assert notes.count(part) == 1
    assert "shows 5 of 31 exposures" in scan.summary(5).as_text()
    assert "&lt;b&gt;" in scan.as_html() and "<b>" not in scan.as_html()


def test_the_paragraph(scan):
    text = scan.methods_text({"z0": "age"})
    for part in "each of 31 exposures", "500 subjects", "age, z1 and z2", "saddlepoint":
        assert part in text
    assert "the competing event" in text and "For 1 exposure, no estimate" in text


def test_a_saved_scan_is_whole_and_holds_no_data(scan):
    scan.save(file := io.BytesIO())
    assert len(file.getvalue()) < 10_000
    for again in (
        selcox.Scan.load(io.BytesIO(file.getvalue())),
        pickle.loads(pickle.dumps(scan)),
    ):
        assert_frame_equal(again.tidy(), scan.tidy())
        assert_frame_equal(again.selection, scan.selection)
        assert (repr(again), again.methods_text()) == (repr(scan), scan.methods_text())
        with pytest.raises(selcox.SelcoxError, match="holds none of the data"):
            again["protein1"]


def test_the_volcano_names_the_top_rows_without_overlap(scan, ax):
    tidy = scan.tidy().dropna().sort_values("p")
    scan.plot_volcano(15, ax=ax)
    points = np.vstack([marks.get_offsets() for marks in ax.collections])
    assert_allclose(
        points[np.argsort(-points[:, 1])], np.c_[tidy["hr"], -np.log10(tidy["p"])]
    )
    assert {text.get_text().replace("\\$", "$") for text in ax.texts} == set(
        tidy.index[:15]
    )
    for a, b in combinations([text.get_position() for text in ax.texts], 2):
        assert a[0] != b[0] or abs(a[1] - b[1]) > 0.05
    ax.figure.savefig(io.BytesIO())


def test_the_forest_has_the_top_rows(scan, ax):
    top = scan.tidy().sort_values("p")[:3]
    scan.plot_forest(3, ax=ax)
    assert_allclose(
        [x.get_xdata() for x in ax.lines[1::2]], top[["hr_lower", "hr_upper"]]
    )


def test_the_inflation_factor_is_that_of_the_median(scan, ax):
    chisq = np.median(stats.chi2.isf(scan.tidy()["p"].dropna(), 1))
    shown = float(scan.plot_qq(ax=ax).get_title().split()[2])
    assert shown == pytest.approx(chisq / stats.chi2.median(1), abs=0.005)


def test_the_quantile_plot_gives_no_range_of_chance(scan, ax):
    scan.plot_qq(ax=ax)
    assert len(ax.get_title().split()) == 3
    assert len(ax.collections) == 1


@pytest.fixture(scope="module")
def batched():
    """A batch shifts all the genes, and the hazard; g0 alone has an effect."""
    rng = np.random.default_rng(0)
    batch, genes = rng.normal(size=(400, 1)), rng.normal(size=(400, 100))
    hazard = np.exp(0.7 * batch[:, 0] + 0.5 * genes[:, 0])
    data = pd.DataFrame({"time": rng.exponential(1 / hazard), "status": 1})
    genes = pd.DataFrame(genes + batch * rng.normal(0, 0.5, 100)).add_prefix("g")
    return data, genes


def test_findings_that_share_a_cause_are_noted(batched):
    data, genes = batched
    found = selcox.scan("Surv(time, status) ~ 1", data, genes)
    count = (found.tidy()["q"] < 0.05).sum()
    for each in found, pickle.loads(pickle.dumps(found)):
        assert f"The {count} findings with q < 0.05" in " ".join(each.notes)
        assert "may share one cause" in " ".join(each.summary(3).notes)
    leading = np.linalg.svd(genes - genes.mean(), full_matrices=False)[0][:, 0]
    found = selcox.scan("Surv(time, status) ~ pc", data.assign(pc=leading), genes)
    assert found.tidy()["q"].idxmin() == "g0"
    assert "share one cause" not in " ".join(found.notes)


def test_a_scan_without_candidates_claims_no_selection(batched):
    data, genes = batched
    found = selcox.scan("Surv(time, status) ~ 1", data, genes.iloc[:, :3])
    for text in found.methods_text(), " ".join(found.notes):
        assert "not adjusted" in text
        assert "selection" not in text
