"""Every sixth Rotterdam patient, and ways to analyse them and compare results."""

import pytest
from numpy.testing import assert_allclose

import selcox

ROTTERDAM = selcox.datasets.load_rotterdam()[::6].reset_index(drop=True)


def variables(result, renamed):
    """Describe the terms without their names, which hold the units of any limit."""
    terms = result._fit.design.terms[1:]
    read = ([renamed.get(name, name) for name in term.variables] for term in terms)
    return sorted(map(sorted, read))


@pytest.fixture
def data():
    return ROTTERDAM.copy()


@pytest.fixture(scope="session")
def clean(fit):
    result = fit("chemo + .", ROTTERDAM)
    assert 0 < len(result.selected) < len(result.selection)
    return result


@pytest.fixture(scope="session")
def fit():
    def fit(formula, data, **options):
        """Analyse with few folds; a formula without ``~`` gets the response."""
        formula = formula if "~" in formula else f"Surv(time, status) ~ {formula}"
        return selcox.triple_cox(formula, data, **{"folds": 4, **options})

    return fit


@pytest.fixture
def estimate():
    def estimate(result):
        return result.tidy()[["log_hr", "se"]].to_numpy()

    return estimate


@pytest.fixture
def assert_same(estimate):
    def assert_same(result, expected, renamed=None):
        assert variables(result, {}) == variables(expected, renamed or {})
        assert_allclose(estimate(result), estimate(expected), rtol=1e-7)

    return assert_same


@pytest.fixture
def said():
    def said(result):
        return " ".join(str(result.summary()).split())

    return said
