"""Marks that let one test pass over one warning that its data deserve."""

import pytest

# Four folds make the one-standard-error rule coarse, which the fit notices.
COARSE_FOLDS = pytest.mark.filterwarnings(
    "ignore:.* may have left out confounders:selcox.ValidityWarning"
)


def marking(values, mark, *chosen):
    """Return a test's parameters, with a mark on the chosen ones."""
    assert set(chosen) <= set(values)
    return [pytest.param(v, marks=[mark] if v in chosen else []) for v in values]
