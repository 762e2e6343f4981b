"""Time and memory as the data grow, and what a second thread gains.

python -m benchmarks.scaling
"""

import tracemalloc
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

import selcox
from benchmarks.common import FORMULA, print_table, seconds, workload

STRATIFIED = "Surv(entry, time, status) ~ A + . + strata(site)"
CASES = [
    (20_000, 200, FORMULA),
    (200_000, 200, FORMULA),
    (500, 1_000, FORMULA),
    (500, 10_000, FORMULA),
    (500, 100_000, FORMULA),
    (1_000_000, 50, STRATIFIED),
]


def with_entry_and_strata(data: pd.DataFrame) -> pd.DataFrame:
    generator, n = np.random.default_rng(0), len(data)
    late = generator.random(n) < 0.5
    time = data["time"].rank()  # the shortest times are zero but for rounding
    entry = time * generator.uniform(0, 0.5, n) * late
    return data.assign(time=time, entry=entry, site=generator.integers(10, size=n))


def peak_bytes(data: pd.DataFrame, formula: str, n_jobs: int) -> int:
    """Return the most that one call allocates; numpy reports to tracemalloc."""
    tracemalloc.start()
    selcox.triple_cox(formula, data, n_jobs=n_jobs)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def analyses() -> Iterator[list[str]]:
    for n, p, formula in CASES:
        data, name = workload(n, p), f"{n:,} x {p:,}"
        if formula == STRATIFIED:
            data, name = with_entry_and_strata(data), name + ", entry and strata"
        call = partial(selcox.triple_cox, formula, data)
        times = [seconds(partial(call, n_jobs=n_jobs), 4) for n_jobs in (1, 2)]
        copies = peak_bytes(data, formula, 1) / (8 * n * (p + 1))
        yield [name, *(f"{taken:.3g} s" for taken in times), f"{copies:.1f}"]


def covariances() -> Iterator[list[str]]:
    for n in (10_000, 100_000, 1_000_000):
        data = with_entry_and_strata(workload(n, 10))
        model = selcox.CoxPH.from_formula(STRATIFIED, data)
        times = [seconds(partial(model.fit, cov_type=kind)) for kind in ("HC0", "HC3")]
        yield [f"{n:,}", *(f"{taken:.3g} s" for taken in times)]


if __name__ == "__main__":
    selcox.triple_cox(FORMULA, workload(400, 30))  # loads the compiled code
    header = ["Rows x covariates", "One thread", "Two threads", "Peak memory / design"]
    print_table(header, analyses())
    print_table(["Rows", "Cox fit with HC0", "With HC3"], covariances())
