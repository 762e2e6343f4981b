"""Spread a study's runs over joblib, keeping each batch as it arrives."""

import hashlib
import json
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs

from selcox._util.notes import muted
from selcox.errors import SelcoxError
from selcox.selection.execution import progress_bar

RunRow = dict[str, Any]
Checkpoint = str | os.PathLike[str] | None

_BATCH = 20
_HEADER = '{"selcox_study": 1}\n'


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


def digest(value: object) -> str:
    """Return a short, stable fingerprint of plain values."""
    text = json.dumps(value, sort_keys=True, default=repr)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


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
    done = {} if checkpoint is None else _read(Path(checkpoint))
    # Run by run rather than cell by cell, so that an unfinished study is balanced.
    batches = [
        (cell, key, missing)
        for begin in range(0, runs, _BATCH)
        for cell, key in zip(cells, keys, strict=True)
        if (
            missing := [
                run for run in range(begin, runs)[:_BATCH] if (key, run) not in done
            ]
        )
    ]
    total = len(cells) * runs
    left = sum(len(missing) for _, _, missing in batches)
    bar = progress_bar(progress, total=total, initial=total - left, unit="run")
    try:
        for finished in _finish(batches, seed, n_jobs):
            if checkpoint is not None:
                with open(checkpoint, "a", encoding="utf-8") as file:
                    file.write("".join(json.dumps(entry) + "\n" for entry in finished))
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


def _finish(
    batches: Sequence[tuple[Cell, str, list[int]]], seed: int, n_jobs: int | None
) -> Iterator[list[tuple[str, int, list[RunRow]]]]:
    if not batches:
        return
    jobs = [delayed(_run_batch)(*batch, seed) for batch in batches]
    try:
        parallel = Parallel(n_jobs, return_as="generator", batch_size=1)
    except ValueError:  # The backend returns only whole lists, so ask for short ones.
        with Parallel(n_jobs, batch_size=1) as parallel:
            step = 4 * effective_n_jobs(n_jobs)
            for begin in range(0, len(jobs), step):
                yield from parallel(jobs[begin : begin + step])
    else:
        yield from parallel(jobs)


def _run_batch(
    cell: Cell, key: str, runs: list[int], seed: int
) -> list[tuple[str, int, list[RunRow]]]:
    stream = int(digest(cell.labels), 16)
    with muted():
        return [
            (key, run, cell.run(np.random.default_rng([seed, stream, run])))
            for run in runs
        ]


def _read(path: Path) -> dict[tuple[str, int], list[RunRow]]:
    """Return a checkpoint's runs, and leave it ready for more."""
    if not path.exists() or not path.stat().st_size:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(_HEADER, encoding="utf-8")
    done = {}
    with path.open(encoding="utf-8", errors="replace") as file:
        if (line := file.readline()) != _HEADER:
            raise SelcoxError(
                f"{path} exists but is not a study's checkpoint. Name another file."
            )
        for line in file:
            try:
                key, run, rows = json.loads(line)
            except ValueError:  # cut short by an interruption; the run is redone
                continue
            done[key, run] = rows
    if not line.endswith("\n"):
        with path.open("a", encoding="utf-8") as file:
            file.write("\n")
    return done
