"""The table's layout, and each format read back by a parser."""

import html
import io
import re
import subprocess
from html.parser import HTMLParser

import docx
import openpyxl
import pytest
from cautions import needs_latex

from selcox import SelcoxError, summary_table


def test_cells_and_notes(fit, r):
    result = fit(
        "size + age + nodes + strata(meno) + offset(o)",
        weights="w",
        cluster="centre",
        ties="breslow",
        cov_type="HC0",
    )
    labels = {"size": "Size", ("size", ">50"): "Large", "age": "Age", "N": "Women"}
    table, answers = summary_table(result, labels=labels), r["levels"]
    frame = table.to_frame()
    assert frame.index.tolist() == ["Size", "  <=20", "  20-50", "  Large"]
    assert frame.columns.tolist() == [
        *["Women", "Events", "Person-time"],
        *["Crude HR (95% CI)", "Adjusted HR (95% CI)", "p"],
    ]
    assert frame.iloc[1].tolist()[3:] == ["1 (reference)", "1 (reference)", ""]
    ratios = [
        "{:.2f} ({:.2f}, {:.2f})".format(*(x[1] for x in answers[model].values()))
        for model in ("crude", "adjusted")
    ]
    counts = [f"{values[2]:,}" for values in answers["counts"].values()]
    assert frame.loc["  Large"].tolist()[:5] == counts + ratios
    notes = " ".join(table.notes)
    for fact in (
        *["Adjusted for Age and nodes.", "stratified by meno", "Breslow"],
        *["40 clusters of centre", "not weighted", "an offset"],
    ):
        assert fact in notes


def test_footnote_names_the_method_and_the_adjustment_set(res):
    table = summary_table(res, alpha=0.1)
    named = re.match(r"Adjusted for (.*?)\.", table.notes[1])[1]
    assert re.split(", | and ", named) == res.selected
    assert f"Triple selection chose {len(res.selected)} of 6" in table.notes[1]
    assert "Adjusted HR (90% CI)" in table.to_frame()
    assert max(map(len, str(table).splitlines())) <= 80


def test_methods_share_their_counts(compared):
    table = summary_table(compared, labels={"decorrelated": "One step"})
    frame = table.to_frame()
    names = ["Crude", "Post-lasso selection", "Triple selection", "One step"]
    assert frame["Model"].tolist() == ["", "", *names]
    assert (frame["N"] != "").sum() == 2
    shown = [cell.split()[0] for cell in frame["HR (95% CI)"].iloc[2:]]
    assert shown == [f"{hr:.2f}" for hr in compared.tidy()["hr"]]
    assert "not valid" in table.notes[1]
    assert table.estimates.index.unique("model").tolist() == names


def test_models_of_the_same_rows_get_a_crude_row(fit):
    frame = summary_table([fit("chemo + age"), fit("chemo + nodes")]).to_frame()
    assert frame["Model"].tolist()[2:] == ["Crude", "Model 1", "Model 2"]


@pytest.mark.filterwarnings("ignore:.*nodes.*a straight line seems to fit badly")
def test_models_of_other_rows_follow_each_other(fit, data):
    parts = {k: fit("nodes + age", subset=data["meno"] == k) for k in (0, 1)}
    table = summary_table({**parts, "All": fit("chemo * meno")}, labels={"0": "Before"})
    frame = table.to_frame()
    assert frame.index.tolist()[:3] == ["Before", "  nodes, per unit", "1"]
    assert frame["N"].iloc[[1, 3]].tolist() == [str(x.nobs) for x in parts.values()]
    assert table.estimates.index[0] == ("Before", "nodes", "", "per unit")
    with pytest.raises(SelcoxError, match="name of its own"):
        summary_table(parts, labels={"0": "1"})


def test_small_effects_get_more_decimals(fit):
    cell = summary_table(fit("er + age")).to_frame()["Adjusted HR (95% CI)"].item()
    assert len(set(re.findall(r"[\d.]+", cell))) == 3


@pytest.fixture
def table(fit, data, hostile):
    """Hostile text as the title, a variable's label, and the levels in the data."""
    levels = dict(zip(data["size"].cat.categories, hostile[2:], strict=True))
    frame = data.assign(size=data["size"].cat.rename_categories(levels))
    labels = {"size": hostile[1], "age": hostile[0] + "\n\x07" + hostile[2]}
    return summary_table(fit("size + age", frame), labels=labels, title=hostile[0])


def expected_rows(table):
    frame = table.to_frame().reset_index()
    return [list(frame.columns), *([x.strip() for x in row] for row in frame.values)]


def test_text(table, hostile):
    lines = table.as_text().splitlines()
    assert lines[0] == hostile[0]
    rows = [re.split(" {2,}", line.strip()) for line in lines[5:9]]
    assert rows == [list(filter(None, row)) for row in expected_rows(table)[1:]]
    assert [row[0] for row in rows] == hostile[1:]


class Cells(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.rows, self.tags = [[""]], set()
        self.feed(text.replace("\n", "").replace("<br>", " "))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.rows += [[]] * (tag == "tr")
        self.rows[-1] += [""] * (tag in ("td", "th"))

    def handle_data(self, data):
        self.rows[-1][-1] += data


def test_html(table, hostile):
    cells = Cells(table._repr_html_())
    assert cells.rows == [[hostile[0]], *expected_rows(table), [" ".join(table.notes)]]
    assert "b" not in cells.tags


def test_markdown(table, hostile):
    title, body, *notes = table.as_markdown().strip().split("\n\n")
    source = [line[1:-1].split("|") for line in body.splitlines()]
    del source[1]
    rows = [[html.unescape(x.strip(" *")).strip() for x in row] for row in source]
    assert rows == expected_rows(table)
    assert [html.unescape(x) for x in (title[2:-2], *notes)] == hostile[
        :1
    ] + table.notes
    bare = "".join(x.strip(" *") for row in source for x in row) + "".join(notes)
    assert not set(bare) & set("<>_*$\\")


def test_latex_source(table):
    latex = table.as_latex("tab:main")
    for escaped in (
        r"$<$b$>$",
        r"\_a\_ 5\% b",
        r"\$\textbackslash{}nosuch\$",
        r"$|$b \&",
    ):
        assert escaped in latex
    assert r"\label{tab:main}" in latex


@needs_latex
def test_latex_compiles(table, res, tmp_path):
    summary = res.summary()
    (tmp_path / "t.tex").write_text(
        r"\documentclass{article}\usepackage{booktabs,tabularx}\begin{document}"
        f"\n{table.as_latex()}{summary.as_latex()}\\end{{document}}"
    )
    command = ["pdflatex", "-draftmode", "-halt-on-error", "t.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout
    assert "Overfull" not in run.stdout


def test_word(table, hostile, tmp_path):
    table.to_word(tmp_path / "t.docx")
    document = docx.Document(tmp_path / "t.docx")
    assert [p.text for p in document.paragraphs] == [hostile[0], *table.notes]
    rows = [
        [cell.text.replace("\n", " ") for cell in row.cells]
        for row in document.tables[0].rows
    ]
    expected = expected_rows(table)
    expected[1][:-1] = [hostile[1]] * 6  # A merged cell repeats its text.
    assert rows == expected


def test_excel(table, hostile, data):
    file = io.BytesIO()
    table.to_excel(file)
    sheet = openpyxl.load_workbook(file).active
    assert [cell.value for cell in sheet["A"]] == [
        *[hostile[0], "Exposure", *hostile[1:], *table.notes]
    ]
    assert not any(cell.data_type == "f" for row in sheet for cell in row)
    assert sheet["B6"].value == (data["size"] == ">50").sum()
    assert sheet["F6"].value == expected_rows(table)[-1][5]
