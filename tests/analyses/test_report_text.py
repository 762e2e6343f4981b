"""The report as a paper: its opening sentences, its supplement and its diagram."""

import re
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
from statsmodels.duration.survfunc import SurvfuncRight

import selcox
from selcox.analyses.report.findings import ratio_words, reading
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
    titles = [isinstance(x, Heading) and x.text for x in report._blocks]
    start, texts = titles.index(title) + 1, []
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
        ([(0.5, 2), (2, 3), (0.1, 0.2)], "one lies wholly below 1 and one lies wh"),
    ],
)
def test_the_words_claim_what_the_intervals_do(limits, said):
    assert said in reading(pd.DataFrame(np.log(limits), columns=["lower", "upper"]))


def test_each_section_of_the_results_states_its_numbers(imputed, gaps):
    inside = gaps[gaps["year"] > 1982]
    assert section(imputed, "Participants").startswith(
        f"Of {len(gaps)} rows in the data, we left out {len(gaps) - len(inside)} "
        f"outside the subset. We analysed {len(inside)} subjects, and imputed values "
        f"in {inside['er'].isna().sum()} (Figure 1)."
    )
    curves = (SurvfuncRight(x.time, x.status) for _, x in inside.groupby("chemo"))
    no, yes = (1 - x.surv_prob[x.surv_times <= 60][-1] for x in curves)
    said = f"was {no:.1%} for No and {yes:.1%} for Yes (Figure 2)."
    assert section(imputed, "Observed risks").endswith(said)
    assert f"{interval(imputed.result)}; Table 2)" in section(imputed, "Hazard ratios")
    assert not re.search("Table|Figure", section(imputed, "Summary"))


@pytest.mark.parametrize(
    ("labels", "event"),
    [
        ({"Outcome": "the time to relapse"}, "relapse"),
        ({"Outcome": "relapse-free survival"}, "the event"),
        ({"Outcome": "relapse-free survival", "status == 1": "relapse"}, "relapse"),
    ],
)
def test_captions_name_the_event_if_a_label_does(data, labels, event):
    report = make("Surv(time, status == 1) ~ chemo", data, figures=True, labels=labels)
    assert f"Observed risk of {event}, by" in words(report)


@pytest.mark.parametrize(
    ("term", "labels", "row"),
    [
        ("log2(age)", {}, "age, per doubling"),
        ("log10(age)", {"age": "Age"}, "Age, per tenfold rise"),
        ("log2(age)", {"log2(age)": "Log age"}, "Log age, per unit"),
        ("log(age)", {}, "logarithm of age, per unit"),
    ],
)
def test_a_logarithm_gives_its_step_in_words(data, term, labels, row):
    report = make(f"Surv(time, status) ~ {term}", data, labels=labels)
    assert row in report.tables["main"].to_frame().index
    assert " of ".join(row.split(", ")[::-1]) in section(report, "Summary")


def test_years_of_days_are_drawn_in_years(data):
    days = data.assign(time=data["time"] * 30.4375)
    report = make("Surv(time, status) ~ chemo", days, True, rates="days", times=1461)
    assert "At 4 years" in section(report, "Summary")
    for key in "observed", "risks":
        ax = report.figures[key].axes[0]
        years = [float(text.get_text()) for text in ax.get_xticklabels()]
        assert ax.get_xlabel() == "Time (years)"
        assert ax.get_xticks() == pytest.approx(365.25 * np.array(years))
        at_risk = np.sum((days["time"] >= 365.25 * years[1]) & (days["chemo"] == 0))
        assert ax.texts[3].get_text() == str(at_risk)


def test_table_one_gives_yes_and_no_one_line(data):
    coded = data.assign(meno=data["meno"].map({0: "N", 1: "Y"}))
    one, other = (
        selcox.baseline_table("Surv(time, status) ~ chemo + meno", x).to_frame()
        for x in (data, coded)
    )
    pd.testing.assert_frame_equal(one, other)


def test_the_reports_table_one_adds_up_the_rarest_levels(data):
    data = data.assign(site=data["year"].astype("category"))
    counts = data["site"].value_counts()
    table = make("Surv(time, status) ~ chemo + site", data).tables["baseline"]
    n = counts.iloc[11:].sum()
    last = table.to_frame().iloc[-1]
    assert last.name.strip() == f"{len(counts) - 11} other levels"
    assert last.iloc[0] == f"{n} ({100 * n / len(data):.1f})"
    assert len(table.estimates.xs("n", level="statistic")) == len(counts)


def test_table_one_names_the_level_that_a_line_counts(data):
    labels = {"meno": "Menopause", ("meno", 0): "Before", ("meno", 1): "After"}
    table = selcox.baseline_table(
        "Surv(time, status) ~ chemo + meno", data, labels=labels
    )
    assert list(table.to_frame().index) == ["Menopause: After, n (%)"]


def test_periods_have_their_unit_and_their_test(data):
    report = make("Surv(time, status) ~ chemo", data, periods=[24], rates="months")
    text = section(report, "Summary")
    assert "in period (months): 0 to 24" in text
    assert "The test of equal effects of chemo in all periods gave p" in text
    assert "baseline" in report.left_out


def test_the_limitations_name_a_covariate_whose_effect_changes():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"a": np.arange(400) % 2, "fading": np.arange(400) // 200})
    data = data.assign(time=rng.weibull(1 + 2 * data["fading"]), status=1)
    report = make("Surv(time, status) ~ a + fading", data, figures=True, method="full")
    assert "(Table S3), most clearly for fading" in section(report, "Limitations")


def test_on_the_age_scale_risks_begin_when_enough_have_entered():
    """The youngest subject dies while alone at risk, which would end a curve."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"entry": rng.uniform(50, 60, 600), "a": np.arange(600) % 2})
    data = data.assign(time=data["entry"] + rng.exponential(20, 600), status=1)
    data.loc[0, ["entry", "time"]] = 20, 21
    at_risk = [((data.entry <= t) & (t < data.time)).sum() for t in data.entry]
    origin = data.entry[np.array(at_risk) >= 30].min()
    report = make("Surv(entry, time, status) ~ a", data, figures=True, times=[40, 70])
    hazards, survivals = [], []
    for _, own in data.groupby("a"):
        deaths = own.time[(origin < own.time) & (own.time <= 70)]
        sizes = np.array([((own.entry < t) & (t <= own.time)).sum() for t in deaths])
        hazards.append(np.sum(1 / sizes))
        survivals.append(np.prod(1 - 1 / sizes))
    risks = report.tables["risks"].risks["estimate"]
    assert risks[70].to_numpy() == pytest.approx(-np.expm1(-np.array(hazards)))
    assert risks[40].isna().all()
    curves = report.result.adjusted_survival([40, 70])
    assert curves.to_numpy().ravel() == pytest.approx(1 - risks.to_numpy(), nan_ok=True)
    text = section(report, "Observed risks")
    assert f"free of the event at time {origin:.6g}," in text
    assert f"{1 - survivals[0]:.1%} for 0 and {1 - survivals[1]:.1%} for 1" in text


def test_a_browser_may_wrap_headings_but_not_numbers(imputed):
    page = imputed.tables["baseline"].as_html()
    assert not re.search("<th [^>]*nowrap", page)
    assert re.search("<td [^>]*nowrap", page)


def test_no_sentence_rests_on_an_event_among_very_few():
    """A subject dies at 21 while alone at risk, and one at 55 alone in their group."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"entry": np.repeat([50.0, 60.0], [500, 100])})
    data = data.assign(a=1 * (data.entry > 50), status=1)
    data["time"] = data["entry"] + rng.exponential(20, 600)
    data.loc[0, ["entry", "time"]] = 20, 21
    data.loc[599, ["entry", "time"]] = 50, 55
    report = make("Surv(entry, time, status) ~ a", data, figures=True, times=70)
    assert "%" not in section(report, "Observed risks")
    assert "for those free of it at time 21," in words(report)


def test_a_dose_names_no_group_without_events(data):
    result = selcox.triple_cox("Surv(time, status) ~ age", data)
    with pytest.warns(selcox.DataWarning, match="Nobody has had the event by 0.01"):
        result.absolute_effects(0.01)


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
    text = " ".join(x.text for x in imputed._blocks if isinstance(x, Paragraph))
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
        f"Rows in the data (n = {len(gaps)})",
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
