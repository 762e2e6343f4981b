"""What importing selcox loads, and which way its own imports point."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import selcox

PACKAGE = Path(selcox.__file__).parent
# From the bottom up. A module may import its own layer and those before it.
LAYERS = [
    *["_version", "errors", "_util", "render", "data", "formula", "design", "cox"],
    *["lasso", "coxph", "selection", "estimands", "report", "results", "model", "api"],
    *["transformer", "datasets", "simulate", "_moved", "__init__"],
]


def test_import_loads_no_extra_and_the_lazy_names_resolve():
    heavy = {"matplotlib", "docx", "openpyxl", "dask", "maketables", "sklearn"}
    code = (
        "import sys, selcox\n"
        f"print(sorted({heavy | {'selcox.simulate'}} & sys.modules.keys()))\n"
        "print(selcox.simulate.__name__)"
    )
    output = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert output.splitlines() == ["[]", "selcox.simulate"]


def test_public_names():
    assert all(hasattr(selcox, name) for name in selcox.__all__)
    assert set(selcox.__all__) == set(dir(selcox))
    assert not hasattr(selcox, "triple")


@pytest.mark.parametrize(
    ("package", "extra", "method"),
    [
        ("matplotlib", "plot", "plot_forest"),
        ("docx", "word", "to_word"),
        ("openpyxl", "excel", "to_excel"),
    ],
)
def test_missing_extra(monkeypatch, tmp_path, package, extra, method):
    data = selcox.datasets.load_rotterdam()
    result = selcox.triple_cox("Surv(time, status) ~ chemo", data, method="crude")
    monkeypatch.setitem(sys.modules, package, None)
    files = [tmp_path / "table"] * (extra != "plot")
    with pytest.raises(ImportError, match=rf'pip install "\.\[{extra}\]"'):
        getattr(selcox.summary_table(result), method)(*files)
    assert not list(tmp_path.iterdir())


def imported_layers(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not getattr(node, "level", 0), f"relative import in {path}"
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            names = (
                f"{prefix}{alias.name}.__init__".split(".") for alias in node.names
            )
            yield from (name[1] for name in names if name[0] == "selcox")


def test_imports_point_down():
    upward = [
        f"{path.relative_to(PACKAGE)} imports {layer}"
        for path in PACKAGE.rglob("*.py")
        for own in [path.relative_to(PACKAGE).with_suffix("").parts[0]]
        for layer in imported_layers(path)
        if LAYERS.index(layer) > LAYERS.index(own)
    ]
    assert not upward
