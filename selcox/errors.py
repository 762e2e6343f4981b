"""Errors and warnings."""


class SelcoxError(ValueError):
    """Bad input, or data that cannot carry the model. The message names the cause."""


class FormulaError(SelcoxError):
    """The formula cannot be read, or names something that does not exist."""


class DataError(SelcoxError):
    """The data hold values that cannot be analysed as they are."""


class SelcoxWarning(UserWarning):
    """Base class of selcox's warnings."""


class DataWarning(SelcoxWarning):
    """The data can be analysed, but may not mean what was intended."""


class ConvergenceWarning(SelcoxWarning):
    """A fit did not converge, or a coefficient is infinite."""


class ValidityWarning(SelcoxWarning):
    """The method is known to give false findings too often on data like these."""
