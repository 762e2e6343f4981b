"""Time selcox and its peers side by side.

    python -m benchmarks.compare [WORKLOAD ...]

Ours is the whole `triple_cox` call. A peer is charged for the two Cox lassos alone:
21 times one path on a training set of each, with nothing for the held-out losses.
Each Python peer is installed in an environment of its own; glmnet needs R.
"""

import shutil
import subprocess
import sys
import tempfile
import time
import venv
from collections.abc import Iterator, Sequence
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd

import selcox
from benchmarks.common import (
    FORMULA,
    ONE_THREAD,
    WORKLOADS,
    print_table,
    seconds,
    workload,
)

HERE = Path(__file__).parent
PEERS = ("scikit-survival", "adelie", "glmnet", "statsmodels")
PATHS = 21  # all rows, and 20 folds
PATIENCE = 20  # seconds for one path
# Small data sets differ in how far their paths run, so several are averaged.
SEEDS = {"paper": 5, "wide": 2}

versions: dict[str, str] = {}


@cache
def command(peer: str) -> list[str | Path]:
    """Return the start of a peer's command line, installing the peer if need be."""
    if peer == "glmnet":
        return ["Rscript", HERE / "peers" / "time_path.R"]
    home = HERE / ".envs" / peer
    python = home / ("Scripts" if sys.platform == "win32" else "bin") / "python"
    if not (home / "ready").exists():
        venv.create(home, with_pip=True, clear=True)
        subprocess.run([python, "-m", "pip", "install", "-q", peer], check=True)
        (home / "ready").touch()
    return [python, HERE / "peers" / "time_path.py", peer]


def time_path(peer: str, columns: np.ndarray, grid: Sequence[float]) -> float:
    """Return the seconds for one path, or infinity if it outlasts our patience."""
    with tempfile.TemporaryDirectory() as folder:
        columns.T.tofile(file := Path(folder) / "data")
        line = [*command(peer), file, *map(str, [len(columns), *grid])]
        try:
            output = subprocess.check_output(line, env=ONE_THREAD, timeout=PATIENCE + 5)
        except subprocess.TimeoutExpired:
            return np.inf
    taken, versions[peer] = output.decode().split()[-2:]
    return float(taken)


def time_peer(
    peer: str, data: pd.DataFrame, ours: selcox.TripleCoxResults, shortened: bool
) -> float:
    """Return the seconds that a peer would spend on both Cox lassos."""
    design = data.iloc[:, 2:]
    scaled = (design - design.mean()) / design.std(ddof=0)
    total = 0.0
    for name, event in ("outcome", data["status"]), ("censoring", 1 - data["status"]):
        step = ours.steps[name]
        columns = np.column_stack([data["time"], event, scaled])[step.folds != 0]
        total += PATHS * time_path(peer, columns, step.cv.index if shortened else [])
        if total == np.inf:
            break
    return total


def time_both(
    peer: str, sets: Sequence[pd.DataFrame], shortened: bool
) -> tuple[float, float]:
    """Return our mean seconds and the peer's, taken in turn as machines drift."""
    ours, theirs = [], []
    for data in sets:
        call = partial(selcox.triple_cox, FORMULA, data, n_jobs=1, progress=False)
        begin, fit = time.perf_counter(), call()
        before = time.perf_counter() - begin
        theirs.append(time_peer(peer, data, fit, shortened))
        ours.append(before if before > 1 else seconds(call))
        if theirs[-1] == np.inf:
            break
    return np.mean(ours), np.mean(theirs)


def rows(names: Sequence[str], peers: Sequence[str]) -> Iterator[list[str]]:
    """Yield two rows for each workload: the peers' own grids, and ours."""
    for name in names:
        sets = [workload(*WORKLOADS[name], seed) for seed in range(SEEDS.get(name, 1))]
        for shortened in (False, True):
            # PHReg has no grid of its own, and is too slow for the larger data.
            left_out = () if shortened and name == "paper" else ("statsmodels",)
            times = {
                peer: time_both(peer, sets, shortened)
                for peer in peers
                if peer not in left_out
            }
            ours = np.mean([pair[0] for pair in times.values()])
            cells = [
                describe(times[peer][1], ours, len(sets))
                if peer in times
                else "not run"
                for peer in peers
            ]
            yield [name, "ours" if shortened else "its own", f"{ours:.3g} s", *cells]


def describe(taken: float, ours: float, sets: int) -> str:
    """Give a peer's time and its ratio to ours."""
    if taken == np.inf:
        least = PATHS * PATIENCE / sets
        return f"over {least:.0f} s (over {least / ours:,.0f}x)"
    return f"{taken:.3g} s ({taken / ours:,.1f}x)"


def main(names: Sequence[str]) -> None:
    peers = [peer for peer in PEERS if peer != "glmnet" or shutil.which("Rscript")]
    for peer in peers:
        command(peer)
    selcox.triple_cox(FORMULA, workload(400, 30))  # loads the compiled code
    header = ["Workload", "Peer's grid", "selcox", *peers]
    print_table(header, rows(names or list(WORKLOADS), peers))
    print("\n" + ", ".join(f"{peer} {number}" for peer, number in versions.items()))


if __name__ == "__main__":
    main(sys.argv[1:])
