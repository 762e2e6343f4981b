"""What importing selcox loads, and which way its own imports point."""

import ast
import re
import subprocess
import sys
from graphlib import TopologicalSorter
from importlib import metadata
from pathlib import Path

import pytest

import selcox

PACKAGE = Path(selcox.__file__).parent
# From the bottom up. A module may import its own layer and those before it.
LAYERS = [
    "_version", "errors", "_util", "render", "data", "formula", "design", "cox",
    "lasso", "coxph", "selection", "imputation", "features", "results", "pooled",
    "request", "model", "api", "analyses", "transformer", "datasets", "simulate",
    "_migrations", "__init__",
]  # fmt: skip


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


def imported_modules(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_no_modules_import_each_other():
    modules = {
        ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): path
        for path in PACKAGE.rglob("*.py")
    }
    needs = {
        name: modules.keys()
        & {
            x
            for one in imported_at_run_time(path)
            for x in (one, one.rsplit(".", 1)[0])
        }
        for name, path in modules.items()
    }
    assert len(list(TopologicalSorter(needs).static_order())) == len(modules)


def imported_at_run_time(path):
    for node in ast.parse(path.read_text(encoding="utf-8")).body:
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def files(place):
    found = [*PACKAGE.glob(f"{place}/**/*.py"), *PACKAGE.glob(f"{place}.py")]
    assert found
    return found


NUMERICS = ["scipy", "selcox.cox.", "selcox.lasso", "selcox.coxph.estimate.estimate"]
ENTRY_POINTS = [x.stem for x in PACKAGE.glob("[a-z]*.py") if x.stem != "errors"]
MUST_NOT_IMPORT = {
    **dict.fromkeys(ENTRY_POINTS, NUMERICS),
    "lasso": ["pandas", "selcox.design"],
    "cox": [
        *["pandas", "selcox.design", "selcox.formula", "selcox.data"],
        *["selcox.render", "selcox.errors", "selcox._util.text"],
    ],
    "render": ["scipy", "statsmodels.stats", "statsmodels.duration"],
    **{place: ["formulaic"] for place in ("design", "data", "coxph", "selection")},
}


@pytest.mark.parametrize("place", MUST_NOT_IMPORT)
def test_a_place_imports_nothing_of_another_job(place):
    banned = tuple(MUST_NOT_IMPORT[place])
    names = [(path.name, n) for path in files(place) for n in imported_modules(path)]
    assert not [(file, name) for file, name in names if name.startswith(banned)]


def test_the_formula_language_knows_no_exposure_or_survival():
    names = {
        getattr(node, field)
        for path in files("formula")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        for field in ("id", "attr", "arg", "name")
        if isinstance(getattr(node, field, None), str)
    }
    assert not [n for n in names if re.search("expos|hazard|event|censor|surv", n)]


def test_no_text_or_list_is_multiplied_by_a_condition():
    literals, conditions = (
        ast.JoinedStr | ast.List | ast.Constant,
        ast.Compare | ast.BoolOp,
    )
    found = [
        f"{path.name}: {ast.unparse(node)}"
        for path in PACKAGE.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.BinOp)
        and isinstance(node.op, ast.Mult)
        and isinstance(node.left, literals)
        and not isinstance(getattr(node.left, "value", ""), int | float)
        and isinstance(node.right, conditions | ast.UnaryOp)
    ]
    assert not found


def test_every_imported_package_is_declared():
    required = {re.match(r"[\w-]+", line)[0] for line in metadata.requires("selcox")}
    renamed = {"sklearn": "scikit-learn", "docx": "python-docx"}
    imported = set()
    for path in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                imported.update(alias.name.split(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                imported.add(node.module.split(".")[0])
    others = imported - sys.stdlib_module_names - {"selcox"}
    assert {renamed.get(name, name) for name in others} <= required
