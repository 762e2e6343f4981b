"""Every example in the README, the manual and the docstrings runs."""

import doctest
import importlib
import pkgutil
import re
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import selcox

ROOT = Path(__file__).parent.parent
BLOCK = re.compile(
    r"^```python\n(.*?)^```\n(?:\s*^```text\n(.*?)^```)?", re.DOTALL | re.MULTILINE
)
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
PAGES = [page for page in PAGES if BLOCK.search(page.read_text(encoding="utf-8"))]


def lines(text):
    return [line.rstrip() for line in text.strip().splitlines()]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, tmp_path, monkeypatch, capsys):
    """A text block after a Python block is its output; a warning must be quoted."""
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    namespace, text = {}, page.read_text(encoding="utf-8")
    for quoted in re.findall(r'warns: "(.*?)"', text):
        warnings.filterwarnings("ignore", re.escape(quoted))
    for code, output in BLOCK.findall(text):
        exec(compile(code, str(page), "exec"), namespace)
        printed = capsys.readouterr().out
        if output:
            assert lines(printed) == lines(output)
    plt.close("all")


def test_docstrings(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    modules = pkgutil.walk_packages(selcox.__path__, "selcox.")
    results = [doctest.testmod(importlib.import_module(m.name)) for m in modules]
    assert sum(result.attempted for result in results)
    assert not sum(result.failed for result in results)


def test_the_readmes_first_command(capsys):
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    exec(re.search(r"python -c '(.*?)'", readme, re.DOTALL)[1], {})
    assert "Cox model: guarded selection" in capsys.readouterr().out


@pytest.mark.parametrize("module", ["selcox", "selcox.simulate", "selcox.datasets"])
def test_the_api_reference_names_every_export(module):
    page = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    named = set(re.findall(rf"\b{re.escape(module)}\.(\w+)", page))
    assert set(importlib.import_module(module).__all__) <= named
