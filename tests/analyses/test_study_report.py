"""The report of a whole study: its numbers, its two files, and what it leaves out."""

import io
import pickle
import re
import sys
import warnings
from html.parser import HTMLParser

import docx
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from cautions import deserved
from pandas.testing import assert_frame_equal
from statsmodels.duration.survfunc import SurvfuncRight

import selcox
from selcox import SelcoxError, request
from selcox.analyses.report.draft import Draft
from selcox.render import canvas

TREND = deserved(".* chemo (fails|changes with time)")
DROPPED = deserved(".* rows have missing values")
FORMULA = "Surv(time, status) ~ chemo + age + size + log(nodes + 1) + er"
LABELS = {"chemo": "<b>Chemo</b> & $x$", ("chemo", 1): "</td><script>", "age": "Age"}
BY, TIMES, QUICK = ["meno", "age > 45"], [24, 60], {"folds": 4}


@pytest.fixture(autouse=True)
def _coarse_pictures(monkeypatch):
    monkeypatch.setattr(canvas, "_DPI", 20)


@pytest.fixture
def unseen(monkeypatch):
    """Make reports without figures, which take most of the time."""
    monkeypatch.setitem(sys.modules, "matplotlib", None)


@pytest.fixture(scope="module")
def gaps(data):
    return data.assign(
        er=data["er"].mask(data["id"] % 5 == 0),
        age=data["age"].mask(data["id"] % 10 < 2),
        w=data["w"].mask(data["id"] % 50 == 3, 0),
    )


@pytest.fixture(scope="module")
def options(gaps):
    return {"subset": gaps["year"] > 1982, "weights": "w", "missing": "drop", **QUICK}


@pytest.fixture(scope="module")
def made(gaps, options):
    own = {"times": TIMES, "by": BY, "labels": LABELS, "title": "<i>A study</i>"}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", selcox.SelcoxWarning)
        report = selcox.study_report(FORMULA, gaps, rates="months", **own, **options)
    return report, [str(warning.message) for warning in caught]


class Page(HTMLParser):
    def __init__(self, report):
        super().__init__()
        self.tags, self.texts = [], []
        report.to_html(file := io.BytesIO())
        self.feed(file.getvalue().decode())
        self.text = "\n".join(self.texts)

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.texts.append(data)


def check_numbers(report, data, by, alternatives, **options):
    result, tables = selcox.triple_cox(FORMULA, data, **options), report.tables
    separate = {
        "baseline": selcox.baseline_table(FORMULA, data, **options),
        "main": selcox.summary_table(result, rates="months"),
    }
    groups = selcox.subgroups(FORMULA, data, by, **options).estimates
    assert_frame_equal(tables["subgroups"].estimates.iloc[2:], groups.iloc[2:])
    assert_frame_equal(tables["subgroups"].results["Overall"].tidy(), result.tidy())
    for key, table in separate.items():
        assert_frame_equal(tables[key].estimates, table.estimates)
    assert_frame_equal(report.result.tidy(), result.tidy())
    assert_frame_equal(tables["risks"].risks, result.absolute_effects(TIMES).risks)
    found = tables["sensitivity"].estimates["log_hr"].xs("1", level="level")
    others = [selcox.triple_cox(FORMULA, data, **options | x) for x in alternatives]
    assert found.tolist() == [x.tidy()["log_hr"].item() for x in (result, *others)]
    e_value = result.e_values(rare=False)["e_value"].item()
    assert tables["e_values"].to_frame()["E-value"].item() == f"{e_value:.2f}"
    p = result.test_ph()["p"]["chemo"]
    assert tables["proportional_hazards"].to_frame()["p"].iloc[0] == f"{p:.3f}"


ALTERNATIVES = [{"method": "triple"}]


@TREND
@DROPPED
def test_every_number_is_that_of_the_separate_call(made, gaps, options):
    check_numbers(made[0], gaps, BY, ALTERNATIVES, **options)


@pytest.mark.usefixtures("unseen")
@TREND
@DROPPED
def test_and_with_imputation(gaps, monkeypatch):
    monkeypatch.setattr("selcox.request.DATA_SETS", 2)
    options = {"missing": "impute", **QUICK}
    report = selcox.study_report(
        FORMULA, gaps, times=TIMES, by="meno", rates="months", **options
    )
    alternatives = [*ALTERNATIVES, {"missing": "drop"}]
    check_numbers(report, gaps, "meno", alternatives, **options)
    flow = report.tables["flow"].to_frame()["N"].rename(str.strip)
    assert int(flow["With an imputed value"]) == gaps.isna().any(axis=1).sum()
    assert int(flow["Rows analysed"]) == len(gaps)
    assert "Impute them" not in Page(report).text


def test_the_flow_gives_each_loss_its_reason(made, gaps, options):
    inside = gaps[options["subset"]]
    wanted = inside[inside["w"] > 0]
    complete = wanted.dropna()
    assert made[0].tables["flow"].to_frame()["N"].astype(int).to_dict() == {
        "Rows in the data": len(gaps),
        "  Left out: outside the subset": len(gaps) - len(inside),
        "  Left out: a sampling weight of 0": len(inside) - len(wanted),
        "  Left out: a missing value": len(wanted) - len(complete),
        "    Lacking Age": wanted["age"].isna().sum(),
        "    Lacking er": wanted["er"].isna().sum(),
        "Rows analysed": len(complete),
        "  Follow-up ended with the event": complete["status"].sum(),
        "  Censored": (1 - complete["status"]).sum(),
    }
    lost = wanted["status"].sum() - complete["status"].sum()
    assert f"missing value held {lost} events." in Page(made[0]).text


def test_each_note_is_warned_once_and_printed_once(made):
    report, warned = made
    assert any("missing values" in text for text in warned)
    assert len(set(warned)) == len(warned)
    text = Page(report).text
    # A warning has the names of the code, and the page has the user's labels.
    labelled = [
        note.replace(" of chemo ", f" of {LABELS['chemo']} ").replace(
            "'age' (", "'Age' ("
        )
        for note in warned
    ]
    assert labelled != warned
    assert report.notes[: len(warned)] == labelled
    findings = [note.partition(". ")[0] for note in labelled]
    assert [text.count(finding) for finding in findings] == [1] * len(warned)
    assert any(note.startswith(findings[0]) for note in report.tables["main"].notes)
    assert re.search(r"See notes? 1.* under Limitations", text)


def test_the_page_loads_nothing_and_users_text_stays_text(made):
    page = Page(made[0])
    assert not {"script", "i"} & {tag for tag, _ in page.tags}
    links = [
        v for _, attrs in page.tags for k, v in attrs.items() if k in ("src", "href")
    ]
    assert len(links) > len(made[0].figures) > 0
    assert all(link.startswith("data:") for link in links)
    for text in "<i>A study</i>", LABELS["chemo"], LABELS["chemo", 1]:
        assert text in page.texts


def test_word_holds_every_part_in_order_with_numbered_captions(made):
    report = made[0]
    report.to_word(file := io.BytesIO())
    document = docx.Document(file)
    assert len(document.inline_shapes) == len(report.figures)
    for table, own in zip(document.tables, report.tables.values(), strict=True):
        last = [row.cells[-1].text for row in table.rows[1:]]
        assert last == own.to_frame().iloc[:, -1].tolist()
    styled = [(x.style.name, x.text) for x in document.paragraphs]
    assert [text for style, text in styled if style == "Heading 1"] == [
        *("Summary", "Methods", "Results", "Limitations", "Reference", "Supplement")
    ]
    captions = [text.split(".")[0] for style, text in styled if style == "Caption"]
    for kind, count in ("Table ", 5), ("Figure ", 4), ("Table S", 4), ("Figure S", 3):
        own = [text for text in captions if text.rstrip("0123456789") == kind]
        assert own == [f"{kind}{number + 1}" for number in range(count)]
    start, end = (styled.index(("Heading 1", x)) for x in ("Methods", "Results"))
    methods = " ".join(text for _, text in styled[start:end])
    assert "logarithm of (nodes + 1)" in report.tables["candidates"].to_frame().index
    assert not re.search(r"\w\(|=|~", methods)


def test_it_pickles_and_leaves_no_figure_open(made):
    assert not set(map(plt.figure, plt.get_fignums())) & set(made[0].figures.values())
    assert Page(pickle.loads(pickle.dumps(made[0]))).text == Page(made[0]).text


@pytest.mark.usefixtures("unseen")
@TREND
def test_no_analysis_is_made_twice(data, monkeypatch):
    calls, fit = [], request.fit_design

    def counted(asked, *rest):
        calls.append(list(asked.methods))
        return fit(asked, *rest)

    monkeypatch.setattr(request, "fit_design", counted)
    report = selcox.study_report(FORMULA, data, by="meno", **QUICK)
    assert calls == [["guarded", "triple"], ["guarded"]]
    assert not report.figures
    assert 'pip install ".[plot]"' in report.left_out["balance"]


def test_a_continuous_exposure_gets_its_curve_and_correlations(data):
    report = selcox.study_report(
        "Surv(time, status) ~ ns(age, 3) + nodes", data, **QUICK
    )
    assert list(report.figures) == [
        "flow",
        "observed",
        "risks",
        "dose_response",
        "balance",
    ]
    assert "none for a spline" in report.left_out["residuals"]
    assert report.figures["balance"].axes[0].get_xlabel() == "Absolute correlation"
    assert "needs an exposure with levels" in report.left_out["overlap"]


@pytest.mark.usefixtures("unseen")
@pytest.mark.parametrize(
    ("terms", "options", "part", "reason"),
    [
        ("chemo + age + strata(I(id %/% 2))", {"times": 60}, "risks", "Small strata"),
        ("chemo + age", {"periods": [24], "by": "meno"}, "subgroups", "no periods"),
        ("chemo * meno + age", {"by": "size"}, "subgroups", "no interaction"),
    ],
)
def test_a_part_that_cannot_be_made_gives_its_reason(
    data, terms, options, part, reason
):
    with pytest.warns(selcox.DataWarning, match=f"The report has no .*{reason}"):
        warnings.filterwarnings("ignore", "The hazard ratio of chemo changes with time")
        formula = f"Surv(time, status) ~ {terms}"
        report = selcox.study_report(formula, data, method="full", **options, **QUICK)
    assert part not in report.tables
    assert reason in report.left_out[part]
    assert any(report.left_out[part] in note for note in report.notes)
    assert reason not in Page(report).text
    assert {"baseline", "main", "sensitivity", "e_values"} <= report.tables.keys()


@pytest.mark.usefixtures("unseen")
@TREND
def test_table_one_of_wide_data_shows_the_adjustment_terms(data):
    noise = np.random.default_rng(0).normal(size=(110, len(data)))
    noise = pd.DataFrame(noise.T, data.index).add_prefix("x")
    wide = data[["time", "status", "chemo", "age"]].join(noise)
    report = selcox.study_report("Surv(time, status) ~ chemo + .", wide, **QUICK)
    shown = report.tables["baseline"].estimates.index.unique("variable")
    assert list(shown) == [x for x in report.result.params.index[1:] if x in wide]


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"by": "menopause"}, "menopause"),
        ({"by": "age"}, "from 2 to 20 subgroups"),
        ({"times": -1}, "times must be"),
        ({"rates": "hours"}, "rates"),
        ({"estimator": "tmle"}, "estimator"),
        ({"time": 60}, "study_report has no argument time"),
    ],
)
def test_a_slip_in_an_argument_is_an_error(data, wrong, message):
    with pytest.raises(SelcoxError, match=message):
        selcox.study_report(FORMULA, data, **wrong, **QUICK)


@pytest.mark.usefixtures("unseen")
@deserved("Some terms have too few event times")
def test_matched_cases_and_controls_get_no_cohort_statistics(data):
    sets = data.assign(one=1.0, case=data["id"] % 3 == 0, set=(data["id"] - 1) // 3)
    formula = "Surv(one, case) ~ meno + nodes + strata(set)"
    report = selcox.study_report(formula, sets, method="full", **QUICK)
    assert "rate" not in report.tables["main"].estimates
    assert "  Controls" in report.tables["flow"].to_frame().index
    assert "Median follow-up" not in Page(report).text
    expected = report.result.e_values(rare=True)["e_value"].item()
    assert report.tables["e_values"].to_frame()["E-value"].item() == f"{expected:.2f}"


@pytest.mark.usefixtures("unseen")
def test_a_competing_event_has_its_own_table(data):
    data = data.assign(cause=data["status"] * (1 + data["id"] % 2))
    formula = "Surv(time, cause == 1) ~ chemo + age"
    report = selcox.study_report(formula, data, competing="cause == 2", **QUICK)
    expected = selcox.summary_table(report.result.competing, rates=True).estimates
    assert_frame_equal(report.tables["competing"].estimates, expected)


@pytest.mark.usefixtures("unseen")
@TREND
def test_the_default_time_has_subjects_at_every_level(data):
    data = data.assign(
        chemo=data["chemo"] * (data["time"] < 50), time=data["time"] * 30
    )
    formula = "Surv(time, status) ~ chemo"
    table = selcox.study_report(formula, data, rates="days", **QUICK).tables["risks"]
    (time,) = table.risks.index.unique("time")
    assert (data.loc[data["chemo"] == 1, "time"] >= time).sum() >= 10
    assert f"Risk (%) at {time / 365.25:g} years" in table.to_frame().index
    assert "Unadjusted risks" in table.as_text()


@pytest.mark.filterwarnings("ignore:Glyph")
def test_characters_that_the_font_lacks_are_noted(data):
    draft = Draft()
    result = selcox.triple_cox("Surv(time, status) ~ chemo", data)
    draft.figure("", lambda: result.plot_forest(labels={"chemo": "性別"}), "", "")
    assert "font.family" in draft.notes[0].text


@pytest.mark.usefixtures("unseen")
@pytest.mark.parametrize(("cap", "text"), [(6, "6.00 months"), (24, "2.00 years")])
def test_a_short_follow_up_is_not_given_in_years(data, cap, text):
    data = data.assign(status=data["status"] * (data["time"] < cap))
    formula = f"Surv(pmin(time, {cap}), status) ~ meno"
    report = selcox.study_report(formula, data, rates="months", method="crude", **QUICK)
    assert f"method, was {text} (lower" in Page(report).text


@pytest.mark.usefixtures("unseen")
def test_heavy_censoring_does_not_make_an_outcome_rare(data):
    leaving = np.where(data["id"] % 5, 1 + data["id"] % 7, np.inf)
    data = data.assign(
        time=np.minimum(data["time"], leaving),
        status=data["status"] * (data["time"] <= leaving),
    )
    late = np.quantile(data["time"], 0.9, method="inverted_cdf")
    curve = SurvfuncRight(data["time"], data["status"])
    risk = 1 - curve.surv_prob[curve.surv_times <= late][-1]
    assert data["status"].mean() < 0.15 < risk
    report = selcox.study_report("Surv(time, status) ~ meno", data, method="crude")
    note = report.tables["e_values"].notes[0]
    time = curve.surv_times[curve.surv_times <= late][-1]
    assert (
        f"was {risk:.1%} at time {time:.3g}, so the hazard ratio was converted" in note
    )


@pytest.mark.usefixtures("unseen")
def test_gaps_in_follow_up_and_clusters_are_counted(data):
    long = data[data["time"] > 24]
    rows = pd.concat(
        [
            data[data["time"] <= 24].assign(start=0),
            long.assign(start=0, time=12, status=0),
            long.assign(start=np.where(long["id"] % 2, 12, 24)),
        ],
        ignore_index=True,
    )
    formula = "Surv(start, time, status) ~ meno + cluster(year)"
    report = selcox.study_report(formula, rows, id="id", method="crude")
    assert f"of {(long['id'] % 2 == 0).sum()} subjects had gaps" in Page(report).text
    flow = report.tables["flow"].to_frame()["N"]
    assert int(flow["  Clusters of year"]) == data["year"].nunique()


@pytest.mark.usefixtures("unseen")
@TREND
def test_an_exposure_in_an_interaction_has_no_plot_of_residuals(data):
    formula = "Surv(time, status) ~ chemo * meno"
    report = selcox.study_report(formula, data, method="crude")
    assert "in an interaction" in report.left_out["residuals"]
    assert not any(key.startswith("proportional") for key in report.left_out)


@pytest.mark.usefixtures("unseen")
def test_a_wrong_unit_of_time_is_noticed(data):
    data, formula = data.assign(time=30 * data["time"]), "Surv(time, status) ~ meno"
    with pytest.raises(SelcoxError, match=r"spans 5,910 years.*rates=1\."):
        selcox.study_report(formula, data, rates="years", method="crude")
    report = selcox.study_report(formula, data, rates="days", method="crude")
    assert "person-years" in report.tables["main"].as_text()
    # A number vouches for the unit.
    assert "person-years" in selcox.summary_table(report.result, rates=1).as_text()


@pytest.mark.usefixtures("unseen")
@TREND
@DROPPED
def test_dropped_rows_are_noted_once(gaps):
    gaps = gaps.assign(meno=gaps["meno"].mask(gaps["er"].isna()))
    report = selcox.study_report(
        FORMULA, gaps, by="meno", method="full", missing="drop", **QUICK
    )
    assert sum("are dropped" in note for note in report.notes) == 1
    assert (
        not report.tables["sensitivity"].to_frame().columns.str.contains("Person").any()
    )


def in_pieces(data, length=12):
    """Cut the follow-up into rows of that length."""
    rows = data.loc[data.index.repeat(np.ceil(data["time"] / length))]
    start = length * rows.groupby(level=0).cumcount()
    stop = np.minimum(rows["time"], start + length)
    return rows.assign(
        start=start, time=stop, status=rows["status"] * (stop == rows["time"])
    ).reset_index(drop=True)


def risk_in_footnote(rows, **options):
    formula = "Surv(start, time, status) ~ meno"
    report = selcox.study_report(formula, rows, method="crude", **options)
    return re.search(r"event was (.+?), so", report.tables["e_values"].notes[0])[1]


@pytest.mark.usefixtures("unseen")
@TREND
def test_the_risk_behind_the_e_values_does_not_depend_on_the_rows(data):
    whole = risk_in_footnote(data.assign(start=0))
    with pytest.raises(selcox.DataError, match="Add id="):
        risk_in_footnote(in_pieces(data))
    assert risk_in_footnote(in_pieces(data), id="id") == whole


@pytest.mark.usefixtures("unseen")
def test_the_risk_behind_the_e_values_weighs_each_row():
    """Barlow's layout: 50 of 1,000 die, and 100 of the survivors stand for 950."""
    times, meno = np.arange(1.0, 51), np.arange(150) % 2
    cases = pd.DataFrame({"start": times - 0.5, "time": times, "status": 1, "w": 1.0})
    others = pd.DataFrame({"start": [0] * 100, "time": 60, "status": 0, "w": 9.5})
    rows = pd.concat([cases, others], ignore_index=True).assign(meno=meno)
    assert (
        risk_in_footnote(rows, weights="w") == f"{1 - (950 / 951) ** 50:.1%} at time 50"
    )


@pytest.mark.usefixtures("unseen")
def test_the_flow_accounts_for_every_subject(data):
    rows = in_pieces(data)
    rows["w"], inside = 1.0 * (rows["id"] % 7 > 0), rows["id"] % 5 > 0
    rows["age"] = rows["age"].mask(rows["id"] % 11 == 0)
    formula, ids = "Surv(start, time, status) ~ meno + age", data["id"]
    options = {"id": "id", "weights": "w", "subset": inside, "method": "full"}
    notes = (
        selcox.study_report(formula, rows, missing="drop", **options)
        .tables["flow"]
        .notes
    )
    outside, weightless, lacking = (ids % k == 0 for k in (5, 7, 11))
    assert (
        f"The data held {len(ids)} subjects, of whom {outside.sum()} had no row inside "
        f"the subset, {(weightless & ~outside).sum()} had only weights of 0 and "
        f"{(lacking & ~weightless & ~outside).sum()} lost all their rows to missing "
        "values."
    ) in notes


def test_split_rows_do_not_hide_a_wrong_unit(data):
    rows = in_pieces(data.assign(time=30 * data["time"]), 140)
    result = selcox.triple_cox("Surv(start, time, status) ~ meno", rows, id="id")
    with pytest.raises(SelcoxError, match="follow-up spans 5,910 years"):
        selcox.summary_table(result, rates="years")


def test_the_methods_name_the_exposures_spline(data):
    result = selcox.triple_cox("Surv(time, status) ~ ns(age, 3) + meno", data, **QUICK)
    assert "entered as age (natural spline, 3 degrees" in result.methods_text()


def test_limits_stay_within_what_is_possible(data):
    few = data["time"].mask(data["status"] == 0).nsmallest(150).index[[0, 5, 149]]
    data = data.assign(x=data.index.isin(few), entry=50, exit=50 + data["time"])
    result = selcox.triple_cox("Surv(entry, exit, status) ~ x", data)
    table, ends = (
        result.absolute_effects(62, estimator="standardized"),
        ["lower", "upper"],
    )
    assert table.restricted_means[ends].iloc[1].tolist() == [50, 62]
    for differences in table.differences, table.restricted_mean_differences:
        assert differences[ends].isna().all(axis=None)
        assert differences["estimate"].notna().all()
    first = result.absolute_effects(data["exit"][few[0]], estimator="standardized")
    assert first.restricted_mean_differences["p"].isna().all()


@pytest.mark.usefixtures("unseen")
def test_the_flow_tells_counted_rows_from_subjects(data):
    rows, formula = in_pieces(data).assign(n=2), "Surv(start, time, status) ~ meno"
    options = {"id": "id", "freq_weights": "n", "subset": rows["start"] < 60}
    flow = selcox.study_report(formula, rows, method="crude", **options).tables["flow"]
    counts = flow.to_frame()["N"].str.replace(",", "").astype(int)
    assert counts["Rows in the data"] == 2 * len(rows)
    assert counts["Subjects analysed"] == 2 * len(data)
    shortened = 2 * (data["time"] > 60).sum()
    assert f"of whom {shortened} lost some of their rows to the sub" in flow.notes[0]


@pytest.mark.usefixtures("unseen")
def test_a_landmark_analysis_counts_subjects_and_names_its_start(data):
    rows = in_pieces(data, 120)
    options = {"id": "id", "subset": rows["start"] == 120, "rates": "months"}
    formula = "Surv(start, time, status) ~ meno"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", selcox.SelcoxWarning)  # Few live so long.
        tables = selcox.study_report(formula, rows, method="crude", **options).tables
    early = (data["time"] <= 120).sum()
    assert (
        f"held {len(data)} subjects, of whom {early} had no" in tables["flow"].notes[0]
    )
    assert "for those free of it at 120 months" in tables["e_values"].notes[0]


@pytest.mark.usefixtures("unseen")
def test_the_notes_name_groups_and_no_coefficients(data):
    data = data.assign(status=data["status"] * (data["size"] != "<=20"))
    with pytest.warns(selcox.DataWarning):
        report = selcox.study_report(
            "Surv(time, status) ~ age", data, method="crude", by="size"
        )
    notes = " ".join(report.notes)
    assert "In the subgroups: Not estimable: age in size: <=20" in notes
    assert "coefficient" not in notes


@pytest.mark.usefixtures("unseen")
def test_a_level_with_two_events_has_a_hazard_ratio_but_no_interval_for_risks(data):
    spared = data.index[(data["meno"] == 1) & (data["status"] == 1)][2:]
    data = data.assign(status=data["status"].mask(data.index.isin(spared), 0))
    report = selcox.study_report("Surv(time, status) ~ meno", data, method="crude")
    assert report.result.tidy().notna().all(axis=None)
    assert "saddlepoint" in " ".join(report.tables["main"].notes)
    risks = report.tables["risks"]
    assert " ".join(risks.notes).count("Fewer than 5 subjects with meno: 1") == 1
    assert re.search(r"NE +NE", risks.as_text())


def test_a_figure_leaves_warnings_and_pyplot_to_other_threads():
    """What happens while it is drawn stands for another thread's work."""
    others = []

    def draw():
        others.append(plt.figure())
        ax = canvas.axes(None)
        ax.figure.canvas.mpl_connect("draw_event", lambda _: warnings.warn("other"))  # noqa: B028
        return ax

    with pytest.warns(UserWarning, match="other"):
        Draft().figure("key", draw, "", "")
    assert plt.gcf() is others[0]
    plt.close(others[0])


def test_characters_that_the_font_has_get_no_note():
    draft = Draft()
    draft.figure("key", lambda: canvas.axes(None).set_xlabel("Âge ≥ 50"), "", "")
    assert not draft.notes


def test_limits_of_differences_stay_within_what_is_possible(data):
    """Five events earn an interval, but one of them holds nearly all their weight."""
    few = (
        data["time"]
        .mask(data["status"] == 0)
        .nsmallest(150)
        .index[[0, 1, 2, 3, 5, 149]]
    )
    data = data.assign(x=data.index.isin(few), entry=50, exit=50 + data["time"], w=1.0)
    data.loc[few[1:4], "w"] = 1e-3
    result = selcox.triple_cox("Surv(entry, exit, status) ~ x", data, weights="w")
    table = result.absolute_effects(62, estimator="standardized")
    ends = ["lower", "upper"]
    assert table.differences[ends].to_numpy().tolist() == [[-1, 1]]
    assert table.restricted_mean_differences[ends].to_numpy().tolist() == [[-12, 12]]


def test_a_report_with_gaps_has_one_overall_result_and_the_exposures_own_units():
    data = selcox.datasets.load_rotterdam()[::6].copy()
    data.loc[::4, "grade"] = np.nan
    formula = "Surv(time, status) ~ log2(age) + nodes + grade"
    report = selcox.study_report(formula, data, by="hormon", method="full")
    overall = report.tables["subgroups"].results["Overall"]
    assert overall.tidy().equals(report.result.tidy())
    page = report._repr_html_()
    assert "per doubling of age" in page and "Values were imputed for 125" in page
    youngest = report.tables["baseline"].estimates.columns[1]
    assert youngest.startswith(f"{data['age'].min()} to ")
    legend = report.figures["observed"].axes[0].get_legend()
    assert legend.get_texts()[0].get_text() == youngest
