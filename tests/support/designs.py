import numpy as np
import pandas as pd
import pytest

from selcox.design.build import build_design
from selcox.design.options import DesignOptions


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    n = 120
    return pd.DataFrame(
        {
            "time": rng.integers(1, 2000, n).astype(float),
            "status": rng.integers(0, 2, n),
            "chemo": rng.integers(0, 2, n),
            "age": rng.integers(30, 90, n),
            "meno": rng.integers(0, 2, n),
            "size": rng.choice(["large", "medium", "small"], n).astype(object),
            "pgr": rng.gamma(2, 50, n).round(),
        }
    )


@pytest.fixture
def clean(data):
    """The matrix of ``chemo + .``, written out."""
    dummies = [data["size"] == "medium", data["size"] == "small"]
    columns = [data.chemo, data.age, data.meno, *dummies, data.pgr]
    return np.column_stack(columns).astype(float)


@pytest.fixture
def build():
    """Build the design and the encoder; a formula without ``~`` gets the response."""

    def build(formula, data, context=None, **arguments):
        formula = formula if "~" in formula else f"Surv(time, status) ~ {formula}"
        context = {} if context is None else context
        return build_design(formula, data, DesignOptions(**arguments), context)

    return build


@pytest.fixture
def design(build):
    """Build only the design."""
    return lambda *args, **kwargs: build(*args, **kwargs)[0]
