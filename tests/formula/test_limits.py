import os
import subprocess
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

REFUSED = """
import resource
import numpy as np, pandas as pd
from selcox import SelcoxError
from selcox.design.build import build_design
from selcox.design.options import DesignOptions

rng = np.random.default_rng(0)
wide = pd.DataFrame(rng.random((50, 2000))).add_prefix("x")
coded = pd.DataFrame(rng.choice(["u", "v"], (50, 60))).add_prefix("x").assign(x0=1.0)
n = 1_000_000
tall = pd.DataFrame({"x0": 1.0, "x1": np.arange(n), "x2": np.arange(n) % 900})
cases = [
    ("x1 + .^3", wide),
    ("x1 + .:.", wide),
    ("(x1 + x2 + x3 + x4 + x5 + x6 + x7 + x8)^999999", wide),
    ("*".join(wide.columns[1:40]), wide),
    ("(" * 5000 + "x1" + ")" * 5000, wide),
    ("I(" + "-" * 5000 + "x1)", wide),
    ("I(" + "x1^" * 5000 + "2)", wide),
    ("log(x1)" + ".abs()" * 5000, wide),
    ("x1:" * 30_000 + "x1", wide),
    ("x1+" * 1_000_000 + "x1", wide),
    ("x" * 6_000_000, wide),
    ("poly(x1, 1e9)", wide),
    ("bs(x1, df=1e9)", wide),
    ("ns(x1, knots=1:1e5)", wide),
    ("cut(x1, 1e9)", wide),
    ("I(x1 %in% 1:1e12)", wide),
    ("I(x1 %in% c(" + "1:1e5," * 5000 + "))", wide),
    ("x1 + .^2 - .", coded),
    ("factor(x1)", tall),
    ("factor(x2)", tall),
    ("factor(x2) * factor(x1 %% 899)", tall[:5000]),
]
with open("/proc/self/statm") as file:
    cap = int(file.read().split()[0]) * resource.getpagesize() + 2**29
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
for formula, data in [*cases, ("x1 + I(9^9^9^9)", wide)]:
    try:
        build_design("Surv(x0) ~ " + formula, data, DesignOptions(), {})
    except SelcoxError as error:
        assert "limit" in str(error) or "9^9" in formula, error
    else:
        raise AssertionError(formula[:50])
"""


@pytest.mark.skipif(sys.platform != "linux", reason="caps memory in Linux's way")
def test_excesses_are_refused_under_a_memory_cap():
    env = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run(
        [sys.executable, "-c", REFUSED], capture_output=True, text=True, env=env
    )
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("written", [False, True])
def test_fifty_thousand_columns_are_allowed(written, design):
    values = np.random.default_rng(0).random((12, 50_001))
    data = pd.DataFrame(values).add_prefix("x")
    terms = " + ".join(data.columns[1:]) if written else "x1 + ."
    assert_array_equal(design(f"Surv(x0) ~ {terms}", data).matrix, values[:, 1:])


def test_a_million_rows_need_little_more_than_their_matrix(design):
    data = pd.DataFrame(np.random.default_rng(0).random((31, 1_000_000)).T, copy=False)
    data.iloc[0, 5], data.iloc[:, 7] = np.nan, 1.0
    tracemalloc.start()
    try:
        result = design("Surv(`0`) ~ `1` + .", data)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert result.matrix.shape == (999_999, 29)
    assert peak < 1.5 * result.matrix.nbytes
