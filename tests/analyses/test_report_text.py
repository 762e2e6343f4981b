"""The report as a paper: its opening sentences, its supplement and its diagram."""

import re
import sys
import warnings

import numpy as np
import pandas as pd
import pytest

import selcox
from selcox.analyses.report.summary import ratio_words, reading
from selcox.render import canvas
from selcox.render.document import Heading, Paragraph

FORMULA = "Surv(time, status) ~ chemo + age + size + nodes + er"
LABELS = {"chemo": "Chemotherapy", ("chemo", 0): "No", ("chemo", 1): "Yes"}
LABELS |= {"age": "Age", "size": "Diameter", "nodes": "Spread", "er": "Receptor"}


def make(formula, data, figures=False, **options):
    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings():
        warnings.simplefilter("ignore", selcox.SelcoxWarning)
        patch.setattr(canvas, "_DPI", 20)
        if not figures:
            patch.setitem(sys.modules, "matplotlib", None)
        return selcox.study_report(formula, data, folds=4, **options)


def section(report, title):
    start, texts = report._blocks.index(Heading(title)) + 1, []
    while isinstance(block := report._blocks[start + len(texts)], Paragraph):
        texts.append(block.text)
    return " ".join(texts)


def words(report):
    return re.sub("<[^>]*>", " ", report._repr_html_())


def interval(result):
    hr, lower, upper = result.tidy()[["hr", "hr_lower", "hr_upper"]].iloc[0]
    return f"{hr:.2f} (95% CI {lower:.2f} to {upper:.2f}"


@pytest.fixture(scope="module")
def gaps(data):
    return data.assign(er=data["er"].mask(data["id"] % 6 == 0))


@pytest.fixture(scope="module")
def imputed(gaps):
    options = {"times": [24, 60], "rates": "months", "subset": gaps["year"] > 1982}
    return make(FORMULA, gaps, figures=True, labels=LABELS, **options)


def test_it_opens_with_the_result(imputed, gaps):
    text, result = section(imputed, "Summary"), imputed.result
    inside = gaps[gaps["year"] > 1982]
    assert imputed._blocks[1] == Heading("Summary")
    assert text.startswith(f"We studied {len(inside)} subjects")
    assert f"There were {inside['status'].sum()} events" in text
    assert f"for Chemotherapy (Yes vs No) was {interval(result)}" in text
    untreated, treated = result.absolute_effects(60).risks["estimate"]
    assert f"60 months, the adjusted risk was {treated:.1%} vs {untreated:.1%}" in text
    assert f"{interval(result.complete_rows)}) in the complete rows" in text
    assert "with triple selection" in text


@pytest.mark.parametrize(
    ("limits", "said"),
    [
        ([(0.5, 0.99)], "lies below 1, which points to a lower"),
        ([(1.01, 3)], "lies above 1, which points to a higher"),
        ([(0.5, 1.001)], "includes 1"),
        ([(np.nan, np.nan)], "no conclusion"),
        ([(0.5, 2), (np.nan, np.nan)], "does not show that the hazards are equal"),
        ([(0.5, 2), (2, 3), (0.1, 0.2)], "1 lies wholly below 1 and 1 lies wholly ab"),
    ],
)
def test_the_words_claim_what_the_intervals_do(limits, said):
    assert said in reading(pd.DataFrame(np.log(limits), columns=["lower", "upper"]))


def test_what_is_not_estimable_gets_no_number(data):
    data = data.assign(spared=1 * ((data["status"] == 0) & (data["id"] % 9 == 0)))
    text = section(make("Surv(time, status) ~ spared + age", data), "Summary")
    assert "(1 vs 0) was not estimable" in text
    assert not re.search("nan|CI|points to|No estimate differed", text)
    alone = pd.Series({"log_hr": np.log(2), "lower": np.nan, "upper": np.nan})
    assert ratio_words(alone) == "2.00 (the data allow no confidence interval)"


def test_an_invalid_method_gets_no_conclusion(data):
    text = section(make(FORMULA, data, method="post_lasso"), "Summary")
    assert "not valid" in text
    assert not re.search("The (whole )?interval (lies|includes)", text)


def test_the_summary_says_when_the_result_depends_on_the_method():
    """A line cannot adjust for a confounder that acts through its square."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=600)
    data = pd.DataFrame({"a": rng.logistic(size=600) < 1.5 * (x**2 - 1), "x": x})
    data = data.assign(time=rng.exponential(np.exp(-(x**2))), status=1)
    text = section(make("Surv(time, status) ~ a + x", data), "Summary")
    assert "The estimate with triple selection differed from the main one" in text


@pytest.mark.parametrize("method", ["guarded", "triple", "poor_man"])
def test_the_papers_method_is_always_there(data, fit, method):
    table = make(FORMULA, data, method=method).tables["sensitivity"].estimates
    row = "Main analysis" if method == "triple" else "Triple selection"
    expected = fit(FORMULA, method="triple", folds=4).tidy()["log_hr"].item()
    assert table.loc[(row, "chemo", "1"), "log_hr"] == expected


def test_one_table_counts_how_often_each_candidate_was_chosen(imputed):
    table, each = imputed.tables["candidates"], imputed.result.results
    cells = table.to_frame()
    assert table.as_text().startswith("Table S1.")
    for name in "age", "size", "nodes", "er":
        row = cells.loc[LABELS[name]]
        times = {
            "Lasso for event": sum(x.selection.loc[name, "outcome"] for x in each),
            "Lasso for exposure": sum(x.selection.loc[name, "exposure"] for x in each),
            "Own coefficient": sum(
                any(column.startswith(name) for column in x.params.index) for x in each
            ),
        }
        for column, n in times.items():
            assert row[column] == (f"{n}/{len(each)}" if n else "\N{EN DASH}")
    assert cells.loc["Diameter", "Form"] == "3 levels"
    assert list(cells["Form"]).count("Curve") == 3


def test_the_footnotes_and_the_methods_point_to_that_table(imputed):
    for key in "main", "risks", "sensitivity":
        notes = " ".join(imputed.tables[key].notes)
        assert "Table S1" in notes
        assert not re.search("Spread|Diameter", notes)
    assert "Table S1" in section(imputed, "Methods")
    assert "Spread" not in section(imputed, "Methods")
    assert "imputations)" not in words(imputed)


def test_labels_replace_every_name(imputed):
    texts = [words(imputed), *imputed.notes]
    for figure in imputed.figures.values():
        texts += [
            x.get_text() for x in figure.findobj(lambda x: hasattr(x, "get_text"))
        ]
    assert not re.search(r"\b(chemo|age|nodes|er)\b", " ".join(texts))


def test_the_text_cites_every_table_and_figure(imputed):
    captions = set(re.findall(r"((?:Table|Figure) S?\d+)\. [A-Z]", words(imputed)))
    text = section(imputed, "Summary") + section(imputed, "Methods")
    assert len(captions) == len(imputed.tables) + len(imputed.figures)
    assert set(re.findall(r"(?:Table|Figure) S?\d+", text)) == captions


def test_advice_stays_out_of_the_document():
    """The hazards cross, and the events are too few for the paper's method."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(300, 30))).add_prefix("x")
    data["a"] = np.arange(300) % 2
    data = data.assign(time=rng.weibull(1 + 2 * data["a"]), status=data.index % 5 > 0)
    report = make("Surv(time, status) ~ a + .", data)
    assert any("periods=" in note for note in report.notes)
    assert "changes with time" in words(report)
    assert "triple selection gave too many false findings" in words(report)
    assert not re.search(r"\w=|\w\(\)|pip ", words(report))


def test_parts_that_do_not_apply_are_not_mentioned(imputed, data):
    assert {"dose_response", "subgroups"} <= imputed.left_out.keys()
    assert not re.search("dose|subgroup", words(imputed), re.IGNORECASE)
    bare = make("Surv(time, status) ~ meno", data, figures=True)
    assert not re.search(
        "candidate|selection|lasso|Sensitivity|Reference<", words(bare)
    )


def test_the_diagram_counts_each_stage_and_group(imputed, gaps):
    inside = gaps[gaps["year"] > 1982]
    expected = [
        f"Subjects in the data (n = {len(gaps)})",
        f"Left out (n = {len(gaps) - len(inside)})",
        f"Outside the subset (n = {len(gaps) - len(inside)})",
        f"Subjects analysed (n = {len(inside)})",
        f"With an imputed value (n = {inside['er'].isna().sum()})",
    ]
    for level, status in inside.groupby("chemo")["status"]:
        expected += [
            f"Chemotherapy: {LABELS['chemo', level]} (n = {len(status)})",
            f"Event (n = {status.sum()})",
            f"Censored (n = {(1 - status).sum()})",
        ]
    texts = [text.get_text() for text in imputed.figures["flow"].axes[0].texts]
    assert list(filter(None, texts)) == expected


def test_the_diagram_counts_subjects_of_several_rows_once(long, data):
    formula, options = "Surv(start, time, status) ~ late", {"id": "id", "figures": True}
    ax = make(formula, long, **options).figures["flow"].axes[0]
    assert [text.get_text() for text in ax.texts if text.get_text()] == [
        f"Rows analysed (n = {len(long):,})",
        f"Subjects analysed (n = {len(data)})",
        "Outcome of follow-up",
        f"Event (n = {data['status'].sum()})",
        f"Censored (n = {(1 - data['status']).sum()})",
    ]
