import subprocess

import pandas as pd
import pytest
from cautions import needs_latex

from selcox.render.summary import Summary

HOSTILE = ["<b>x</b>", "[a]_b % $ # & {", r"\input{x} ~^|", "âge ≤ 5 β 年", "*a\nb"]


@pytest.fixture
def summary():
    labels = [*HOSTILE, "very_long_" * 15]
    table = pd.DataFrame(1234.5, labels, [f"column {j}" for j in range(9)])
    summary = Summary(HOSTILE[0])
    summary.add_text("first " + " ".join(HOSTILE))
    summary.add_df(table, title="second " + HOSTILE[1])
    summary.add_facts({"third": "word " * 50, HOSTILE[1]: HOSTILE[0]})
    return summary


def test_text_fits_and_loses_nothing(summary):
    text = summary.as_text()
    assert max(map(len, text.splitlines())) <= 80
    assert (text.count("1234.5000"), text.count("word")) == (54, 50)
    assert text.index("first") < text.index("second") < text.index("third")


def test_html_is_escaped(summary):
    assert "<b>" not in summary.as_html()
    assert summary.as_html().count("&lt;b&gt;x&lt;/b&gt;") == 4


@needs_latex
def test_latex_compiles(summary, tmp_path):
    body = summary.as_latex()
    source = rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}"
    (tmp_path / "summary.tex").write_text(source, encoding="utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "summary.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True)
    assert run.returncode == 0, run.stdout
