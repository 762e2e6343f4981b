"""Text and data to a checked design. The only place that knows formulaic."""

from selcox.formula.build import build_design, design_from_arrays
from selcox.formula.design import Design, Levels, Term, align_rows, lower_order
from selcox.formula.encoder import Encoder
from selcox.formula.scope import caller_context
from selcox.formula.subjects import looks_split
from selcox.formula.table import is_table

__all__ = [
    "Design",
    "Encoder",
    "Levels",
    "Term",
    "align_rows",
    "build_design",
    "caller_context",
    "design_from_arrays",
    "is_table",
    "looks_split",
    "lower_order",
]
