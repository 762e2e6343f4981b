"""Valid hazard ratios after the data have chosen the adjustment variables."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from selcox import _migrations, datasets
from selcox._version import __version__
from selcox.analyses.comparison import Comparison, compare
from selcox.analyses.impute import impute
from selcox.analyses.report.call import StudyReport, study_report
from selcox.analyses.scan.call import Scan, scan
from selcox.analyses.subgroups import Subgroups, subgroups
from selcox.analyses.table_one import BaselineTable, baseline_table
from selcox.api import triple_cox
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
from selcox.features.risks.absolute_effects import AbsoluteEffects
from selcox.features.stability import Stability
from selcox.features.summary_table import SummaryTable, summary_table
from selcox.model import TripleCox
from selcox.pooled import PooledResults, pool
from selcox.results import TripleCoxResults
from selcox.selection.step import Step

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
