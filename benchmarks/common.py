"""The workloads, and how selcox is timed on them."""

import os
import statistics
import time
import warnings
from collections.abc import Callable, Iterable, Sequence

import pandas as pd

import selcox
from selcox.simulate import Scenario

FORMULA = "Surv(time, status) ~ A + ."
ONE_THREAD = os.environ | dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"
)

warnings.simplefilter("ignore", selcox.ValidityWarning)


def workload(n: int, p: int, seed: int = 0) -> pd.DataFrame:
    """Draw data from the paper's setting 1(b), with b = g = c_A = 1."""
    return Scenario(design="b", n=n, p=p).sample(seed)


def seconds(call: Callable[[], object], budget: float = 1.0) -> float:
    """Return the median time of as many calls as fill the budget."""
    times: list[float] = []
    while sum(times) < budget:
        begin = time.perf_counter()
        call()
        times.append(time.perf_counter() - begin)
    return statistics.median(times)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print Markdown, each row as soon as it is known."""
    print("\n| " + " | ".join(header) + " |\n" + "| --- " * len(header) + "|")
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
