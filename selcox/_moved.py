"""The modules that released pickles name, but that now have another name."""

import sys
from importlib import import_module
from typing import Any

from selcox._util.storage import restore
from selcox.render.grid import Grid, Line

_NEW_NAMES = {
    "cox.prediction": "coxph.prediction",
    "cox.storage": "_util.storage",
    "cox.summary": "render.summary",
    "formula.column": "data.column",
    "formula.design": "design.design",
    "formula.encoder": "design.encoder",
    "report.contrasts": "estimands.contrasts",
    "report.effects": "estimands.effects",
    "report.labels": "_util.labels",
    "report.pooling": "pooled",
    "report.table": "tables",
}


class _SummaryBlock:
    """A table in a pickled summary of format 1, which turns into a `Grid`."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        rows = state["rows"]
        header = rows.pop(0) if state["header"] else []
        grid = Grid(state["title"] or "", header, state["left"], list(map(Line, rows)))
        vars(self).update(vars(grid))
        object.__setattr__(self, "__class__", Grid)


def register_old_names() -> None:
    """Let pickles and programs find each module under its old name."""
    for old, new in _NEW_NAMES.items():
        module = sys.modules[f"selcox.{old}"] = import_module(f"selcox.{new}")
        folder, name = old.split(".")
        setattr(import_module(f"selcox.{folder}"), name, module)
    vars(sys.modules["selcox.cox.summary"])["_Table"] = _SummaryBlock
    # New pickles use the first name too, so an older release can say "upgrade".
    restore.__module__ = "selcox.cox.storage"
