"""Time `impute` at its defaults, and R's mice beside it in the same run, on one thread.

python -m benchmarks.imputation
"""

import shutil
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import selcox
from benchmarks.common import FORMULA, ONE_THREAD, print_table, workload

PEER = Path(__file__).parent / "peers" / "time_mice.R"
# Rows, covariates, and the incomplete numbers, binary columns and factors among them.
WORKLOADS = [(4_000, 20, 5, 0, 0), (4_000, 20, 2, 2, 1), (5_000, 500, 30, 15, 5)]


def with_gaps(n: int, p: int, numbers: int, binary: int, factors: int) -> pd.DataFrame:
    """Take a fifth of the values from the first covariates. A factor has 4 levels."""
    data, random = workload(n, p), np.random.default_rng(0)
    kinds = numbers * [None] + binary * [2] + factors * [4]
    for name, levels in zip(data.columns[3:], kinds, strict=False):
        if levels:
            data[name] = pd.qcut(data[name], levels, list("abcd")[:levels])
        data[name] = data[name].mask(random.random(n) < 0.2)
    return data


def rows() -> Iterator[list[str]]:
    selcox.impute(FORMULA, with_gaps(300, 100, 1, 1, 1), 2)  # compiles
    for n, p, *counts in WORKLOADS:
        data, begin = with_gaps(n, p, *counts), time.perf_counter()
        selcox.impute(FORMULA, data, n_jobs=1, progress=False)
        ours = time.perf_counter() - begin
        row = [f"{n:,} x {p}", ", ".join(map(str, counts)), f"{ours:.3g} s"]
        if p > 20 or not shutil.which("Rscript"):
            yield [*row, "not run"]
            continue
        with tempfile.TemporaryDirectory() as folder:
            data.to_csv(path := Path(folder) / "data.csv", index=False)
            command = ["Rscript", str(PEER), str(path)]
            theirs = float(subprocess.check_output(command, env=ONE_THREAD))
        yield [*row, f"{theirs:.3g} s ({theirs / ours:.1f})"]


if __name__ == "__main__":
    header = ["Data", "Incomplete numbers, binary, factors", "selcox", "mice (ratio)"]
    print_table(header, rows())
