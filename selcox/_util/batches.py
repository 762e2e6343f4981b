"""Long work: its progress bar, and batches that joblib runs and a file keeps."""

import hashlib
import json
import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

from selcox._util.storage import write_bytes
from selcox.errors import SelcoxError

# Without widgets, a notebook only goes without the bar.
with warnings.catch_warnings(action="ignore"):
    from tqdm.auto import tqdm

Checkpoint = str | os.PathLike[str] | None
Key = tuple[str | int, ...]
_Around = Callable[[], AbstractContextManager[Any]]
_Result = TypeVar("_Result")


class _Bar(tqdm):
    monitor_interval = 0  # Otherwise a thread stays behind in the user's process.


def progress_bar(progress: bool | None, **options: Any) -> Any:
    """Return a tqdm bar. By default it shows late, and not in a file or a pipe."""
    if progress is None:
        return _Bar(leave=False, disable=None, delay=2.0, **options)
    return _Bar(leave=False, disable=not progress, **options)


def digest(value: object) -> str:
    """Return a short, stable fingerprint of plain values."""
    text = json.dumps(value, sort_keys=True, default=repr)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def configured_jobs() -> int | None:
    """Return the `n_jobs` of the surrounding ``joblib.parallel_config``, if any."""
    from joblib.parallel import get_active_backend

    return get_active_backend()[1]


def in_parallel(
    function: Callable[..., _Result],
    batches: Iterable[tuple[Any, ...]],
    n_jobs: int | None,
    prefer: str | None = None,
) -> Iterator[_Result]:
    """Yield the function's result for each tuple of arguments, in order."""
    from joblib import Parallel, delayed, effective_n_jobs

    jobs = (delayed(function)(*batch) for batch in batches)
    options = {"batch_size": 1, "prefer": prefer}
    try:
        parallel = Parallel(n_jobs, return_as="generator", **options)
    except ValueError:  # The backend returns only whole lists, so ask for short ones.
        with Parallel(n_jobs, **options) as parallel:
            while some := list(islice(jobs, 4 * effective_n_jobs(n_jobs))):
                yield from parallel(some)
    else:
        yield from parallel(jobs)


def run_batches(
    function: Callable[[Any], Any],
    batches: Iterable[Sequence[tuple[Key, Any]]],
    checkpoint: Checkpoint,
    kind: str,
    n_jobs: int | None,
    bar: Any,
    around: _Around = nullcontext,
) -> dict[Key, Any]:
    """Return the function's plain result for each task, by the task's key.

    A result that the checkpoint holds under that key is not computed again. Each batch
    runs within the context that `around` makes.
    """
    from joblib import effective_n_jobs

    done = {tuple(key): result for *key, result in _read_checkpoint(checkpoint, kind)}
    alone = effective_n_jobs(n_jobs) == 1

    def unfinished() -> Iterator[tuple[Any, ...]]:
        for batch in batches:
            left = [(key, task) for key, task in batch if key not in done]
            bar.update(len(batch) - len(left))
            # Batches only save the cost of sending them to other processes.
            for part in [[one] for one in left] if alone else filter(None, [left]):
                yield function, part, around

    with bar:
        for finished in in_parallel(_run_batch, unfinished(), n_jobs):
            done.update(finished)
            bar.update(len(finished))
            if checkpoint is not None:
                with open(checkpoint, "a", encoding="utf-8") as file:
                    file.writelines(_line([*k, v]) for k, v in finished)
    return done


def _run_batch(
    function: Callable[[Any], Any], tasks: list[tuple[Key, Any]], around: _Around
) -> list[tuple[Key, Any]]:
    with around():
        return [(key, function(task)) for key, task in tasks]


def check_checkpoint(checkpoint: object) -> None:
    """Refuse what cannot name a file."""
    if checkpoint is None:
        return
    if not isinstance(checkpoint, str | os.PathLike):
        raise SelcoxError(
            f'checkpoint must be a path, such as "rows.jsonl", not {checkpoint!r}.'
        )
    if Path(checkpoint).is_dir():
        raise SelcoxError(
            f"The checkpoint {os.fspath(checkpoint)!r} is a folder. Name a file."
        )


def _line(entry: list[Any]) -> str:
    """Write an entry after its checksum."""
    return json.dumps([digest(json.dumps(entry)), *entry]) + "\n"


def _read_checkpoint(checkpoint: Checkpoint, kind: str) -> list[Any]:
    """Return the entries of a study's or a scan's file, and leave it ready for more."""
    if checkpoint is None:
        return []
    check_checkpoint(checkpoint)
    path, header = Path(checkpoint), f'{{"selcox_{kind}": 1}}\n'
    if not path.exists() or not path.stat().st_size:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_bytes(header.encode(), path)
    entries = []
    with path.open(encoding="utf-8", errors="replace") as file:
        if (line := file.readline()) != header:
            raise SelcoxError(
                f"{path} exists but is not a {kind}'s checkpoint. Name another file."
            )
        for line in file:
            # The work of a line that is cut short or damaged is redone.
            with suppress(TypeError, ValueError):
                _, *entry = json.loads(line)
                if _line(entry).strip() == line.strip():
                    entries.append(entry)
    if not line.endswith("\n"):
        with path.open("a", encoding="utf-8") as file:
            file.write("\n")
    return entries
