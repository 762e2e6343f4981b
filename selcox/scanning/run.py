"""Work through a scan in batches, on any number of cores, and resume it."""

import hashlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from selcox._util.batches import (
    Checkpoint,
    digest,
    extend_checkpoint,
    in_parallel,
    read_checkpoint,
)
from selcox._version import __version__
from selcox.design.design import Design
from selcox.design.state import design_to_state
from selcox.scanning.row import Row
from selcox.selection.execution import progress_bar, single_threaded_blas
from selcox.selection.settings import Settings

# A scan of fewer exposures times cells ends before other processes would have started.
_PARALLEL_WORK = 5e8


def fingerprint(value: Any) -> Any:
    """Return plain values that change whenever the contents do."""
    if isinstance(value, Design):
        state = design_to_state(value)
        return fingerprint(
            {k: state[k] for k in state.keys() - {"index", "data_index"}}
        )
    if isinstance(value, Settings):
        return fingerprint(vars(value))
    if sparse.issparse(value):
        return fingerprint([value.data, value.indices, value.indptr])
    if isinstance(value, dict):
        return {str(key): fingerprint(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(fingerprint, value))
    if hasattr(value, "__array__"):
        array = np.ascontiguousarray(value)
        whole = repr(array.tolist()).encode() if array.dtype == object else array.data
        return hashlib.sha256(whole).hexdigest()
    return value


@dataclass(frozen=True)
class Execution:
    """The arguments of a scan that change none of its numbers."""

    n_jobs: int | None
    progress: bool | None
    checkpoint: Checkpoint

    def workers(self, work: float) -> int | None:
        """Read `n_jobs`. None is what joblib was told, or all cores for much work."""
        from joblib import effective_n_jobs

        if (
            self.n_jobs is None
            and work >= _PARALLEL_WORK
            and effective_n_jobs(None) == 1
        ):
            return -1
        return self.n_jobs


def run_batches(
    function: Callable[[Any], Row],
    batches: Iterable[list[tuple[str, Any]]],
    identify: Callable[[Any], Any],
    total: int,
    cells: int,
    execution: Execution,
) -> dict[str, Row]:
    """Return the row of each of `total` named tasks, of about so many `cells` each.

    A checkpoint's row is used only if `identify` gives the same for its task.
    """
    checkpoint, n_jobs = execution.checkpoint, execution.workers(total * cells)
    stored = dict(read_checkpoint(checkpoint, "scan"))
    rows: dict[str, Row] = {}
    bar = progress_bar(execution.progress, total=total, desc="Scanning")

    def count(name: str, row: Row) -> None:
        rows[name] = row
        if bar is not None:
            bar.update()

    def unfinished() -> Iterator[tuple[Any, ...]]:
        for batch in batches:
            left = []
            for name, task in batch:
                key = (
                    "" if checkpoint is None else digest([__version__, identify(task)])
                )
                if key in stored:
                    count(name, Row.from_state(stored[key]))
                else:
                    left.append((name, key, task))
            if left:
                yield function, left

    try:
        for done in in_parallel(_run_batch, unfinished(), n_jobs):
            extend_checkpoint(
                checkpoint, ((key, row.to_state()) for _, key, row in done)
            )
            for name, _, row in done:
                count(name, row)
    finally:
        if bar is not None:
            bar.close()
    return rows


def _run_batch(
    function: Callable[[Any], Row], tasks: list[tuple[str, str, Any]]
) -> list[tuple[str, str, Row]]:
    with single_threaded_blas():
        return [(name, key, function(task)) for name, key, task in tasks]
