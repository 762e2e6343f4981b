"""The modules that released pickles name, but that now have another name."""

import sys
from importlib import import_module
from typing import Any

from selcox._util.storage import restore
from selcox.render.grid import Grid, Line

_NEW_NAMES = {
    "absolute": "selcox.outputs.absolute",
    "comparison": "selcox.outputs.comparison",
    "cox.prediction": "selcox.coxph.prediction",
    "cox.storage": "selcox._util.storage",
    "cox.summary": "selcox.render.summary",
    "formula.column": "selcox.data.column",
    "formula.design": "selcox.design.design",
    "formula.encoder": "selcox.design.encoder",
    "paper": "selcox",  # Its two classes now have a module each.
    "pooled": "selcox.outputs.pooled",
    "report.contrasts": "selcox.estimands.contrasts",
    "report.effects": "selcox.estimands.effects",
    "report.labels": "selcox._util.labels",
    "report.layout": "selcox.report.hazard_table",
    "report.pooling": "selcox.outputs.pooled",
    "report.table": "selcox.outputs.hazard_table",
    "results": "selcox.outputs.selected",
    "tables": "selcox.outputs.hazard_table",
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
        module = sys.modules[f"selcox.{old}"] = import_module(new)
        folder, _, name = f"selcox.{old}".rpartition(".")
        setattr(import_module(folder), name, module)
    vars(sys.modules["selcox.cox.summary"])["_Table"] = _SummaryBlock
    # New pickles use the first name too, so an older release can say "upgrade".
    restore.__module__ = "selcox.cox.storage"
