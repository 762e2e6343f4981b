"""Time selcox and its peers side by side, on one thread.

    python -m benchmarks.compare [WORKLOAD ...]

Ours is the whole `triple_cox` call, by default and by the paper's method. A peer is
charged for that method's two Cox lassos alone: 21 times one path on a training set of
each, with nothing for the held-out losses.
Each Python peer is installed in an environment of its own; glmnet needs R.
Every run times the peers anew, so that a lead never rests on another day's load.
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
import venv
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import selcox
from benchmarks.claims import claims
from benchmarks.common import FORMULA, ONE_THREAD, print_table, seconds, workload

HERE = Path(__file__).parent
PEERS = ("scikit-survival", "adelie", "glmnet")
SPARSE_PEERS = ("adelie", "glmnet")
# How to draw a data set, its rows and covariates, and the number of data sets.
WORKLOADS = {
    "paper": (workload, 400, 30, 6),
    "wide": (workload, 200, 250, 6),
    "cohort": (workload, 20_000, 200, 3),
    "omics": (workload, 500, 10_000, 6),
    "claims": (claims, 50_000, 2_000, 3),
}
GRIDS = ("its own", "ours")
PATHS = 21  # all rows, and 20 folds
PATIENCE = 20  # seconds for one path on a peer's own grid


def analyse(data: pd.DataFrame, **options: Any) -> Any:
    """Make the call that is timed."""
    return selcox.triple_cox(FORMULA, data, n_jobs=1, progress=False, **options)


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


def is_sparse(data: pd.DataFrame) -> bool:
    return isinstance(data.dtypes.iloc[-1], pd.SparseDtype)


def write_training_set(data: pd.DataFrame, step: Any, file: Path) -> None:
    """Write a step's first training set as `peers/time_path.py` describes."""
    rows = step.folds != 0
    event = data["status"] if step.name == "outcome" else 1 - data["status"]
    design = data.iloc[:, 2:]
    if is_sparse(data):
        matrix = design.astype(pd.SparseDtype(float, 0)).sparse.to_coo().tocsc()[rows]
        cells = matrix.tocoo()
        entries, count = [cells.row, cells.col, cells.data], cells.nnz
    else:
        scaled = ((design - design.mean()) / design.std(ddof=0)).to_numpy()
        entries, count = [scaled[rows].ravel("F")], 0
    sizes = [rows.sum(), design.shape[1], count]
    np.concatenate([sizes, data["time"][rows], event[rows], *entries]).tofile(file)


def time_peer(peer: str, data: pd.DataFrame, step: Any) -> dict[str, Any]:
    """Return a peer's version, and its seconds for one path on either grid."""
    with tempfile.TemporaryDirectory() as folder:
        write_training_set(data, step, file := Path(folder) / "data")
        line = [*command(peer), file, *map(str, step.cv.index)]
        with subprocess.Popen(line, env=ONE_THREAD, stdout=subprocess.PIPE) as process:
            version, ours = process.stdout.readline().split()
            try:
                process.wait(PATIENCE)
                own = float(process.stdout.read())
            except subprocess.TimeoutExpired:
                process.kill()
                own = np.inf
    return {"its own": own, "ours": float(ours), "version": version.decode()}


def measure(name: str, versions: dict[str, str]) -> Iterator[dict[str, Any]]:
    """Yield the seconds of selcox and of each peer on each grid, by data set."""
    draw, n, p, count = WORKLOADS[name]
    for seed in range(count):
        data = draw(n, p, seed)
        analyse(data)  # compiles whatever these data need
        fit = (triple := partial(analyse, data, method="triple"))()
        row = {"default": seconds(partial(analyse, data)), "triple": seconds(triple)}
        for peer in SPARSE_PEERS if is_sparse(data) else PEERS:
            if peer == "glmnet" and not shutil.which("Rscript"):
                continue
            steps = fit.steps["outcome"], fit.steps["censoring"]
            timed = [time_peer(peer, data, step) for step in steps]
            versions[peer] = timed[0]["version"]
            for grid in GRIDS:
                row[f"{peer}, {grid}"] = PATHS * sum(each[grid] for each in timed)
        yield row


def describe(name: str, times: pd.DataFrame, grid: str) -> list[str]:
    """Give the mean times, and the smallest lead on any data set over any peer."""
    _, n, p, count = WORKLOADS[name]
    ours, triple = times["default"], times["triple"]
    theirs = times.reindex(columns=[f"{peer}, {grid}" for peer in PEERS])
    cells = [describe_peer(theirs[peer], ours) for peer in theirs]
    return [
        f"{name}, {n:,} x {p:,}",
        str(count),
        f"{ours.mean():.3g} s",
        f"{triple.mean():.3g} s ({ours.mean() / triple.mean():.1f})",
        *cells,
        f"{(theirs.min(axis=1) / ours).min():,.1f}",
    ]


def describe_peer(theirs: pd.Series, ours: pd.Series) -> str:
    """Give a peer's mean time and its ratio to ours, or their lower limits."""
    if theirs.isna().any():
        return "not run"
    over = "over " if np.isinf(theirs).any() else ""
    mean = theirs.replace(np.inf, PATHS * PATIENCE).mean()
    return f"{over}{mean:.3g} s ({over}{mean / ours.mean():,.1f})"


def main(names: Sequence[str]) -> None:
    versions: dict[str, str] = {}
    times = {name: pd.DataFrame(measure(name, versions)) for name in names}
    header = ["Workload", "Data sets", "Default", "triple", *PEERS, "Least lead"]
    for grid in GRIDS:
        print(f"\nThe peer's grid is {grid}:")
        print_table(header, (describe(name, times[name], grid) for name in names))
    print("\n" + ", ".join(f"{peer} {number}" for peer, number in versions.items()))


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("workloads", nargs="*", help=", ".join(WORKLOADS))
    main(parser.parse_args().workloads or list(WORKLOADS))
