"""Time a scan beside loops of R's `coxph` and of `triple_cox`, all in one run.

    python -m benchmarks.scan [EXPOSURES]

The cohort has 50,000 subjects and 50 candidates. A tenth have the event, on whole days.
Each exposure depends on about 8 candidates, and one in 20 affects the hazard. A loop is
timed on its first few exposures, and scaled up.
"""

import resource
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import selcox
from benchmarks.common import ONE_THREAD, print_table

PEER = Path(__file__).parent / "peers" / "time_loop.R"
FORMULA = "Surv(time, status) ~ ."
ROWS, CANDIDATES, LOOPED = 50_000, 50, 10


def cohort(count: int) -> tuple[pd.DataFrame, np.ndarray]:
    """Return the outcome with the candidates, and the (rows, count) exposures."""
    random = np.random.default_rng(0)
    values = random.normal(size=(ROWS, CANDIDATES)) + 0.4 * random.normal(
        size=(ROWS, 1)
    )
    risk = values[:, :15] @ np.linspace(0.3, 0.05, 15)
    exposures = np.empty((ROWS, count), order="F")
    for j, column in enumerate(exposures.T):
        coefs = random.normal(0, 0.3, CANDIDATES) * (random.random(CANDIDATES) < 0.16)
        column[:] = values @ coefs + (own := random.normal(size=ROWS))
        risk += 0.05 * own * (j % 20 == 0)
    days, leaving = (
        80_000 * random.exponential(np.exp(-risk)),
        random.uniform(2000, 5500, ROWS),
    )
    data = pd.DataFrame(values).add_prefix("z")
    return data.assign(
        time=np.ceil(np.minimum(days, leaving)), status=1 * (days < leaving)
    ), exposures


def timed(call: Callable[[], object]) -> float:
    begin = time.perf_counter()
    call()
    return time.perf_counter() - begin


def r_loop(data: pd.DataFrame, exposures: np.ndarray) -> float:
    with tempfile.TemporaryDirectory() as folder:
        looped = pd.DataFrame(exposures[:, :LOOPED]).add_prefix("a")
        data.join(looped).to_csv(path := Path(folder) / "data.csv", index=False)
        return float(subprocess.check_output(["Rscript", PEER, path], env=ONE_THREAD))


def own_loop(data: pd.DataFrame, exposures: np.ndarray) -> None:
    for column in exposures.T[:LOOPED]:
        formula, table = "Surv(time, status) ~ a + .", data.assign(a=column)
        selcox.triple_cox(formula, table, n_jobs=1, progress=False)


def rows(count: int) -> Iterator[list[str]]:
    data, exposures = cohort(count)
    scan = partial(selcox.scan, FORMULA, data, progress=False)
    selcox.scan(FORMULA, data[:3000], exposures[:3000, :3])  # compiles
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    times = {"`scan`, one thread": timed(partial(scan, exposures, n_jobs=1))}
    extra = (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1e6
    scan(exposures[:, :100], n_jobs=2)  # starts the workers, which may compile too
    times["`scan`, two cores"] = timed(partial(scan, exposures, n_jobs=2))
    if shutil.which("Rscript"):
        times["A loop of R's `coxph`"] = r_loop(data, exposures) / LOOPED * count
    times["A loop of `triple_cox`"] = (
        timed(partial(own_loop, data, exposures)) / LOOPED * count
    )
    for name, seconds in times.items():
        ratio = seconds / times["`scan`, one thread"]
        yield [
            name,
            f"{seconds:,.0f} s",
            f"{1000 * seconds / count:,.0f} ms",
            f"{ratio:.3g}",
        ]
    print(f"\nOn one thread, the peak of memory rose by {extra:.2f} GB.")


if __name__ == "__main__":
    header = ["", "Time", "For each exposure", "Times the scan on one thread"]
    print_table(header, rows(int(sys.argv[1]) if sys.argv[1:] else 3000))
