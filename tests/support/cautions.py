"""Marks that let one test pass over one warning that its data deserve."""

import os
import shutil

import pytest


def deserved(start):
    """Return a mark for the warning that starts with this pattern."""
    return pytest.mark.filterwarnings(f"ignore:{start}:selcox.SelcoxWarning")


# Four folds make the one-standard-error rule coarse, which the fit notices.
COARSE_FOLDS = deserved(".* may have left out confounders")


def marking(values, mark, *chosen):
    """Return a test's parameters, with a mark on the chosen ones."""
    assert set(chosen) <= set(values)
    return [pytest.param(v, marks=[mark] if v in chosen else []) for v in values]


# Where CI is set, a missing pdflatex fails these tests.
needs_latex = pytest.mark.skipif(
    not (shutil.which("pdflatex") or os.environ.get("CI")), reason="needs pdflatex"
)
