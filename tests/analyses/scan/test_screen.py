"""An exposure gets a search of its own only if a product or a rule can matter."""

import numpy as np
import pandas as pd
import pytest

import selcox
from selcox.selection.search.offer import Candidates

FORMULA = "Surv(time, status) ~ ."


def cohort(n):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(n, 5))
    time = rng.exponential(np.exp(-0.5 * x[:, 0] - 0.3 * x[:, 1]))
    end = np.quantile(time, 500 / n)
    data = pd.DataFrame(x).add_prefix("x")
    parts = {
        "unrelated": 0.0,
        "line": 0.5 * x[:, 0] - 0.5 * x[:, 2],
        "product": 0.3 * x[:, 2] * x[:, 3],
        "rule": 1.0 * ((x[:, 1] > 0.5) & (x[:, 4] < 0)),
        "limit": 2.0 * (x[:, 3] > 1.2),
    }
    markers = pd.DataFrame({k: v + rng.normal(size=n) for k, v in parts.items()})
    return data.assign(time=np.minimum(time, end), status=time <= end), markers


@pytest.fixture
def searched(monkeypatch):
    calls, for_both = [], Candidates.for_both

    def counted(self, *arguments):
        calls.append(None)
        return for_both(self, *arguments)

    monkeypatch.setattr(Candidates, "for_both", counted)
    return calls


@pytest.mark.parametrize(
    ("n", "cleared"), [(1500, ["unrelated"]), (26_000, ["unrelated", "line"])]
)
def test_the_screen_clears_only_what_needs_no_search(n, cleared, searched):
    data, markers = cohort(n)
    markers = markers.mask(np.random.default_rng(1).random(markers.shape) < 0.05)
    scan = selcox.scan(FORMULA, data, markers, n_jobs=1)
    assert len(searched) == markers.shape[1] - len(cleared)
    for name in markers:
        result, row = scan[name], scan.tidy().loc[name]
        assert bool(result._record.found) == (name not in ("unrelated", "line"))
        # The result is made from the rows, and a cleared row from shared products.
        assert row["log_hr"] == pytest.approx(result.params.iloc[0], abs=1e-8)
        assert row["se"] == pytest.approx(result.bse.iloc[0], rel=1e-6)
