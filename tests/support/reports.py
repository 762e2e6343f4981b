"""Every fifth Rotterdam patient, as features/reference/make.R prepares them."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import selcox

ANSWERS = Path(__file__).parent.parent / "features/reference/answers.json"


@pytest.fixture(scope="session")
def r():
    return json.loads((ANSWERS).read_text())


@pytest.fixture(scope="session")
def data():
    frame = selcox.datasets.load_rotterdam().iloc[::5]
    i = np.arange(1, len(frame) + 1)
    days = np.round(frame["time"] * 365.25 / 12)
    return frame.assign(
        time=np.ceil(days / 30),
        id=i,
        w=0.5 + (i * 7) % 5 / 2,
        centre=i % 40,
        o=(i % 7 - 3) / 10,
    )


@pytest.fixture(scope="session")
def long(data):
    """Follow-up split at 24 months."""
    early = data.assign(
        start=0.0,
        time=data["time"].clip(upper=24),
        status=data["status"] * (data["time"] <= 24),
        late=0,
    )
    later = data[data["time"] > 24].assign(start=24.0, late=lambda x: x["hormon"])
    return pd.concat([early, later], ignore_index=True)


@pytest.fixture(scope="session")
def fit(data):
    """Fit a right-hand side; without selection, unless a method is named."""

    def run(terms, frame=data, method="full", **options):
        formula = terms if "~" in terms else f"Surv(time, status) ~ {terms}"
        return selcox.triple_cox(formula, frame, method=method, **options)

    return run


@pytest.fixture(scope="session")
def compared(data):
    formula = "Surv(time, status) ~ chemo + year + age + meno + size + nodes + er"
    methods = ["crude", "post_lasso", "triple", "decorrelated"]
    return selcox.compare(formula, data, methods, folds=5)


@pytest.fixture
def res(compared):
    return compared["triple"]


@pytest.fixture
def hostile():
    return ["<b>x</b>", "_a_ 5% b", r"$\nosuch$", "a|b & *c*", "=1+1"]


@pytest.fixture
def ax():
    return Figure().subplots()
