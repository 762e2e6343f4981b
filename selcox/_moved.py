"""The modules that released pickles name, but that now have another name."""

import sys
from importlib import import_module

from selcox._util.storage import restore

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
}


def register_old_names() -> None:
    """Let pickles and programs find each module under its old name."""
    for old, new in _NEW_NAMES.items():
        module = sys.modules[f"selcox.{old}"] = import_module(f"selcox.{new}")
        folder, name = old.split(".")
        setattr(import_module(f"selcox.{folder}"), name, module)
    # New pickles use the first name too, so an older release can say "upgrade".
    restore.__module__ = "selcox.cox.storage"
