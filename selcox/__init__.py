"""Valid hazard ratios after the data have chosen the adjustment variables."""

from selcox import datasets
from selcox._version import __version__
from selcox.api import compare, triple_cox
from selcox.cox.model import CoxPH
from selcox.cox.results import CoxPHResults
from selcox.errors import (
    ConvergenceWarning,
    DataError,
    DataWarning,
    FormulaError,
    SelcoxError,
    SelcoxWarning,
    ValidityWarning,
)
from selcox.model import TripleCox
from selcox.results import Comparison, TripleCoxResults

__all__ = [
    "Comparison",
    "ConvergenceWarning",
    "CoxPH",
    "CoxPHResults",
    "DataError",
    "DataWarning",
    "FormulaError",
    "SelcoxError",
    "SelcoxWarning",
    "TripleCox",
    "TripleCoxResults",
    "ValidityWarning",
    "__version__",
    "compare",
    "datasets",
    "triple_cox",
]
