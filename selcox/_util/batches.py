"""Long work in batches: spread over joblib, and kept in a file as they finish."""

import hashlib
import json
import os
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

from selcox.errors import SelcoxError

Checkpoint = str | os.PathLike[str] | None
_Result = TypeVar("_Result")


def digest(value: object) -> str:
    """Return a short, stable fingerprint of plain values."""
    text = json.dumps(value, sort_keys=True, default=repr)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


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


def read_checkpoint(checkpoint: Checkpoint, kind: str) -> list[Any]:
    """Return the entries of a study's or a scan's file, and leave it ready for more."""
    if checkpoint is None:
        return []
    path, header = Path(checkpoint), f'{{"selcox_{kind}": 1}}\n'
    if path.is_dir():
        raise SelcoxError(f"The checkpoint {str(path)!r} is a folder. Name a file.")
    if not path.exists() or not path.stat().st_size:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(header, encoding="utf-8")
    entries = []
    with path.open(encoding="utf-8", errors="replace") as file:
        if (line := file.readline()) != header:
            raise SelcoxError(
                f"{path} exists but is not a {kind}'s checkpoint. Name another file."
            )
        for line in file:
            try:
                entries.append(json.loads(line))
            except ValueError:  # cut short by an interruption; the work is redone
                continue
    if not line.endswith("\n"):
        with path.open("a", encoding="utf-8") as file:
            file.write("\n")
    return entries


def extend_checkpoint(checkpoint: Checkpoint, entries: Iterable[Any]) -> None:
    """Add finished entries, one line each."""
    if checkpoint is not None:
        with open(checkpoint, "a", encoding="utf-8") as file:
            file.write("".join(json.dumps(entry) + "\n" for entry in entries))
