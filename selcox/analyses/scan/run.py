"""Work through a scan in batches, on any number of cores, and resume it."""

import hashlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from selcox._util.batches import Checkpoint, Key, digest, progress_bar, run_batches
from selcox._version import __version__
from selcox.analyses.scan.row import Row
from selcox.design.design import Design
from selcox.design.state import design_to_state
from selcox.selection.execution import single_threaded_blas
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


def run_rows(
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
    keys: dict[str, Key] = {}

    def keyed(name: str, task: Any) -> tuple[Key, Any]:
        key = name if checkpoint is None else digest([__version__, identify(task)])
        keys[name] = (key,)
        return keys[name], task

    tasks = ([keyed(*one) for one in batch] for batch in batches)
    bar = progress_bar(execution.progress, total=total, desc="Scanning")
    done = run_batches(partial(_row, function), tasks, checkpoint, "scan", n_jobs, bar)
    return {name: Row.from_state(done[key]) for name, key in keys.items()}


def _row(function: Callable[[Any], Row], task: Any) -> dict[str, Any]:
    with single_threaded_blas():
        return function(task).to_state()
