"""Errors and warnings."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

_PACKAGE = os.path.dirname(__file__) + os.sep
_muted = ContextVar("muted", default=False)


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


#: A warning that has not been issued yet: the arguments of `warn`.
Caution = tuple[str, type[SelcoxWarning]]


def warn(message: str, category: type[SelcoxWarning] = SelcoxWarning) -> None:
    """Issue a warning that points at the line that called into the package."""
    if _muted.get():
        return
    frame: FrameType | None = sys._getframe()
    level = depth = 1
    # The outermost selcox frame counts: statsmodels and formulaic call back into us.
    while frame is not None:
        depth += 1
        if frame.f_code.co_filename.startswith(_PACKAGE):
            level = depth
        frame = frame.f_back
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def muted() -> Iterator[None]:
    """Silence `warn` in this thread, without touching the process's filters."""
    token = _muted.set(True)
    try:
        yield
    finally:
        _muted.reset(token)
