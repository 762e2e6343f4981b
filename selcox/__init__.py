"""Valid hazard ratios after the data have chosen the adjustment variables."""

from selcox import datasets
from selcox._version import __version__
from selcox.errors import (
    ConvergenceWarning,
    DataError,
    DataWarning,
    FormulaError,
    SelcoxError,
    SelcoxWarning,
    ValidityWarning,
)

__all__ = [
    "ConvergenceWarning",
    "DataError",
    "DataWarning",
    "FormulaError",
    "SelcoxError",
    "SelcoxWarning",
    "ValidityWarning",
    "__version__",
    "datasets",
]
