"""Work through a scan in batches, on any number of cores, and resume it."""

import hashlib
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from selcox._util.batches import (
    Checkpoint,
    Key,
    configured_jobs,
    digest,
    progress_bar,
    run_batches,
)
from selcox._version import __version__
from selcox.analyses.scan.row import Row
from selcox.data.table import Table
from selcox.design.design import Design
from selcox.design.state import design_to_state
from selcox.selection.execution import single_threaded_blas
from selcox.selection.settings import Settings

# A scan of fewer exposures times cells ends before other processes would have started.
_PARALLEL_WORK = 5e8


def fingerprint(value: Any) -> Any:
    """Return plain values that change whenever the contents do."""
    if isinstance(value, Design):
        return fingerprint(design_to_state(value))
    if isinstance(value, Settings) or hasattr(value, "get_n_splits"):
        # A splitter's repr abridges its arrays.
        return [type(value).__qualname__, fingerprint(vars(value))]
    if isinstance(value, np.random.RandomState):
        return fingerprint(value.get_state())
    if isinstance(value, pd.Series | pd.DataFrame):  # These are matched by label.
        return fingerprint([value.to_numpy(), value.index])
    if sparse.issparse(value):
        return fingerprint([value.data, value.indices, value.indptr])
    if isinstance(value, dict):
        return {str(key): fingerprint(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(fingerprint, value))
    if hasattr(value, "__array__"):
        array = np.ascontiguousarray(value)
        plain = array.dtype != object
        whole = array.tobytes() if plain else repr(array.tolist()).encode()
        return hashlib.sha256(whole).hexdigest()
    return value


def raw_columns(table: Table, scanned: Collection[str]) -> dict[str, Any]:
    """Fingerprint the columns that are not scanned, with their gaps."""
    names = (name for name in table.positions if name not in scanned)
    return {name: fingerprint(np.asarray(table.raw(name))) for name in names}


@dataclass(frozen=True)
class Execution:
    """How a scan is run, which changes none of its numbers.

    A checkpoint's row is used only if the `inputs` of all rows are the same.
    """

    n_jobs: int | None
    progress: bool | None
    checkpoint: Checkpoint
    inputs: str = ""

    def workers(self, work: float) -> int | None:
        """Read `n_jobs`. None is what joblib was told, or all cores for much work."""
        if self.n_jobs is None and work >= _PARALLEL_WORK:
            return configured_jobs() or -1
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
        key = name
        if checkpoint is not None:
            key = digest([__version__, execution.inputs, identify(task)])
        keys[name] = (key,)
        return keys[name], task

    tasks = ([keyed(*one) for one in batch] for batch in batches)
    bar = progress_bar(execution.progress, total=total, desc="Scanning")
    row = partial(_row, function)
    done = run_batches(
        row, tasks, checkpoint, "scan", n_jobs, bar, single_threaded_blas
    )
    return {name: Row.from_state(done[key]) for name, key in keys.items()}


def _row(function: Callable[[Any], Row], task: Any) -> dict[str, Any]:
    return function(task).to_state()
