"""Spread a study's runs over joblib, keeping each batch as it arrives."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from selcox._util.batches import (
    Checkpoint,
    digest,
    extend_checkpoint,
    in_parallel,
    read_checkpoint,
)
from selcox._util.notes import muted
from selcox.selection.execution import progress_bar

RunRow = dict[str, Any]

_BATCH = 20


@dataclass(frozen=True)
class Cell:
    """One setting of a study.

    Attributes
    ----------
    labels : dict
        Plain values that name it. With the seed and the run's number they alone
        determine a run's random numbers.
    run : callable
        Makes one run's rows from a generator.
    """

    labels: dict[str, Any]
    run: Callable[[np.random.Generator], list[RunRow]]


def run_cells(
    cells: Sequence[Cell],
    runs: int,
    seed: int,
    shared: object,
    checkpoint: Checkpoint,
    n_jobs: int | None,
    progress: bool | None,
) -> list[RunRow]:
    """Return the rows of all runs, by cell and run.

    `shared` stands for all else that affects a run: a checkpoint's runs are used
    only if it is the same.
    """
    keys = [digest([cell.labels, seed, shared]) for cell in cells]
    done = {(key, run): rows for key, run, rows in read_checkpoint(checkpoint, "study")}
    # Run by run rather than cell by cell, so that an unfinished study is balanced.
    batches = [
        (cell, key, missing, seed)
        for begin in range(0, runs, _BATCH)
        for cell, key in zip(cells, keys, strict=True)
        if (
            missing := [
                run for run in range(begin, runs)[:_BATCH] if (key, run) not in done
            ]
        )
    ]
    total = len(cells) * runs
    left = sum(len(missing) for _, _, missing, _ in batches)
    bar = progress_bar(progress, total=total, initial=total - left, unit="run")
    try:
        for finished in in_parallel(_run_batch, batches, n_jobs):
            extend_checkpoint(checkpoint, finished)
            done.update({(key, run): rows for key, run, rows in finished})
            if bar is not None:
                bar.update(len(finished))
    finally:
        if bar is not None:
            bar.close()
    return [
        {**cell.labels, "run": run, **row}
        for cell, key in zip(cells, keys, strict=True)
        for run in range(runs)
        for row in done[key, run]
    ]


def _run_batch(
    cell: Cell, key: str, runs: list[int], seed: int
) -> list[tuple[str, int, list[RunRow]]]:
    stream = int(digest(cell.labels), 16)
    with muted():
        return [
            (key, run, cell.run(np.random.default_rng([seed, stream, run])))
            for run in runs
        ]
