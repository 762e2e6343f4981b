"""Valid hazard ratios after the data have chosen the adjustment variables."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from selcox import _migrations, datasets
from selcox._version import __version__
from selcox.api import compare, triple_cox
from selcox.coxph.model import CoxPH
from selcox.coxph.prediction import Prediction
from selcox.coxph.results import CoxPHResults
from selcox.errors import (
    ConvergenceWarning,
    DataError,
    DataWarning,
    FormulaError,
    SelcoxError,
    SelcoxWarning,
    ValidityWarning,
)
from selcox.missing_data import impute
from selcox.model import TripleCox
from selcox.outputs.absolute import AbsoluteEffects
from selcox.outputs.baseline_table import BaselineTable
from selcox.outputs.comparison import Comparison
from selcox.outputs.hazard_table import SummaryTable, summary_table
from selcox.outputs.scan import Scan
from selcox.outputs.selected import PooledResults, TripleCoxResults, pool
from selcox.outputs.study import StudyReport
from selcox.outputs.subgroup_table import Subgroups
from selcox.report.stability import Stability
from selcox.scan_analysis import scan
from selcox.selection.step import Step
from selcox.subgroup_analysis import subgroups
from selcox.table_one import baseline_table
from selcox.whole_study import study_report

if TYPE_CHECKING:
    from selcox import simulate
    from selcox.transformer import TripleSelector

__all__ = [
    "AbsoluteEffects",
    "BaselineTable",
    "Comparison",
    "ConvergenceWarning",
    "CoxPH",
    "CoxPHResults",
    "DataError",
    "DataWarning",
    "FormulaError",
    "PooledResults",
    "Prediction",
    "Scan",
    "SelcoxError",
    "SelcoxWarning",
    "Stability",
    "Step",
    "StudyReport",
    "Subgroups",
    "SummaryTable",
    "TripleCox",
    "TripleCoxResults",
    "TripleSelector",
    "ValidityWarning",
    "__version__",
    "baseline_table",
    "compare",
    "datasets",
    "impute",
    "pool",
    "scan",
    "simulate",
    "study_report",
    "subgroups",
    "summary_table",
    "triple_cox",
]

_migrations.install()


def __getattr__(name: str) -> Any:
    # These two import scikit-learn or joblib, which a plain analysis need not wait for.
    if name == "simulate":
        return import_module("selcox.simulate")
    if name == "TripleSelector":
        return import_module("selcox.transformer").TripleSelector
    raise AttributeError(f"module 'selcox' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
