"""Spread a study's runs over joblib, keeping each batch as it arrives."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from selcox._util.batches import (
    Checkpoint,
    digest,
    progress_bar,
    run_batches,
)
from selcox._util.notes import muted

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
    # Run by run rather than cell by cell, so that an unfinished study is balanced.
    batches = (
        [((key, run), (cell, seed, run)) for run in range(begin, runs)[:_BATCH]]
        for begin in range(0, runs, _BATCH)
        for cell, key in zip(cells, keys, strict=True)
    )
    bar = progress_bar(progress, total=len(cells) * runs, unit="run")
    done = run_batches(_one_run, batches, checkpoint, "study", n_jobs, bar)
    return [
        {**cell.labels, "run": run, **row}
        for cell, key in zip(cells, keys, strict=True)
        for run in range(runs)
        for row in done[key, run]
    ]


def _one_run(task: tuple[Cell, int, int]) -> list[RunRow]:
    cell, seed, run = task
    stream = int(digest(cell.labels), 16)
    with muted():
        return cell.run(np.random.default_rng([seed, stream, run]))
