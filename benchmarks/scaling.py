"""Time and memory as the data grow, and what all cores gain.

python -m benchmarks.scaling [wide | tall | stratified | claims | gaps | covariance ...]
"""

import sys
import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import joblib
import numpy as np
import pandas as pd

import selcox
from benchmarks.claims import claims
from benchmarks.common import FORMULA, print_table, seconds, workload
from benchmarks.imputation import with_gaps

STRATIFIED = "Surv(entry, time, status) ~ A + . + strata(site)"
SHAPES = {
    "wide": [(500, 1_000), (500, 10_000), (500, 100_000)],
    "tall": [(2_000, 200), (20_000, 200), (200_000, 200)],
    "stratified": [(10_000, 50), (100_000, 50)],
    "claims": [(5_000, 1_000), (500_000, 10_000)],
}


def with_entry_and_strata(data: pd.DataFrame) -> pd.DataFrame:
    generator, n = np.random.default_rng(0), len(data)
    late = generator.random(n) < 0.5
    stop = data["time"].rank()  # the shortest times are zero but for rounding
    entry = stop * generator.uniform(0, 0.5, n) * late
    return data.assign(time=stop, entry=entry, site=generator.integers(10, size=n))


def analyse(data: pd.DataFrame, kind: str, n_jobs: int) -> Any:
    """Make the call that is timed."""
    formula = STRATIFIED if kind == "stratified" else FORMULA
    return selcox.triple_cox(formula, data, n_jobs=n_jobs)


def peak_bytes(call: Callable[[], object]) -> int:
    """Return the most that one call allocates; numpy reports to tracemalloc."""
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def analyses(kind: str) -> Iterator[list[str]]:
    for position, (n, p) in enumerate(SHAPES[kind]):
        data = claims(n, p) if kind == "claims" else workload(n, p)
        if kind == "stratified":
            data = with_entry_and_strata(data)
        call = partial(analyse, data, kind)
        if position == 0:
            call(1)  # compiles whatever these data need
        one = f"{seconds(partial(call, 1), 3):.3g} s"
        cores = joblib.cpu_count()
        every = f"{seconds(partial(call, -1), 3):.3g} s" if cores > 1 else "one core"
        peak = peak_bytes(partial(call, 1))
        memory = f"{peak / 1e9:.2g} GB ({peak / (8 * n * (p + 1)):.2g})"
        yield [f"{kind}, {n:,} x {p:,}", one, every, memory]


def gaps() -> Iterator[list[str]]:
    """Time 5,000 x 30 without gaps, and with a fifth of ten columns missing."""
    analyse(with_gaps(300, 30, 1, 1, 1), "gaps", 1)  # compiles
    whole = seconds(partial(analyse, workload(5_000, 30), "gaps", 1), 3)
    yield ["None", "1", f"{whole:.3g} s"]
    for counts in (10, 0, 0), (5, 3, 2):
        data, begin = with_gaps(5_000, 30, *counts), time.perf_counter()
        sets, taken = len(analyse(data, "gaps", 1).results), time.perf_counter() - begin
        yield [str(counts), str(sets), f"{taken:.3g} s ({taken / whole:.0f})"]


def covariances() -> Iterator[list[str]]:
    for n in (10_000, 100_000, 1_000_000):
        data = with_entry_and_strata(workload(n, 10))
        model = selcox.CoxPH.from_formula(STRATIFIED, data)
        times = [seconds(partial(model.fit, cov_type=kind)) for kind in ("HC0", "HC3")]
        yield [f"{n:,}", *(f"{taken:.3g} s" for taken in times)]


if __name__ == "__main__":
    kinds = sys.argv[1:] or [*SHAPES, "gaps", "covariance"]
    header = ["Rows x covariates", "One thread", "All cores", "Memory"]
    print_table(header, (row for k in kinds if k in SHAPES for row in analyses(k)))
    if "gaps" in kinds:
        print_table(["Numbers, binary, factors with gaps", "Data sets", "Time"], gaps())
    if "covariance" in kinds:
        print_table(["Rows", "Cox fit with HC0", "With HC3"], covariances())
