"""Threads, BLAS limits, progress and interruption."""

import threading
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_EXCEPTION, CancelledError, ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache
from numbers import Integral
from typing import Any

from threadpoolctl import ThreadpoolController

from selcox._util.batches import configured_jobs, progress_bar
from selcox.cox.blocks import join_team
from selcox.errors import SelcoxError
from selcox.lasso.path import GRID_SIZE

# On a smaller design matrix the interpreter's lock makes threads a loss.
_THREADED_CELLS = 300_000

_blas_lock = threading.Lock()
_blas_users: list["_Holder"] = []


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController()


class _Holder(threading.Thread):
    """Limits BLAS until `release`.

    Only the thread that has set a limit for the whole process can lift it. A fit's own
    thread will not do, as it may finish before the other fits.
    """

    def __init__(self) -> None:
        super().__init__(name="selcox-blas", daemon=True)
        self.holding, self._released = threading.Event(), threading.Event()

    def run(self) -> None:
        try:
            with _blas().limit(limits=1, user_api="blas"):
                self.holding.set()
                self._released.wait()
        finally:
            self.holding.set()

    def release(self) -> None:
        self._released.set()
        self.join()


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Hold BLAS to one thread, which makes every digit independent of the machine's.

    Some libraries have one limit for the process, which the last of several concurrent
    fits lifts. Others have a limit for each calling thread.
    """
    with _blas_lock:
        holder = _blas_users[0] if _blas_users else _Holder()
        if not _blas_users:
            holder.start()
        _blas_users.append(holder)
    try:
        holder.holding.wait()
        with _blas().limit(limits=1, user_api="blas"):
            yield
    finally:
        with _blas_lock:
            _blas_users.pop()
            if not _blas_users:
                holder.release()


def count_threads(n_jobs: Any, cells: int) -> int:
    """Read `n_jobs` as joblib does; None means threads for large problems only."""
    if n_jobs is None:
        n_jobs = (configured_jobs() or -1) if cells >= _THREADED_CELLS else 1
    if not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise SelcoxError(
            f"n_jobs must be None, a number of threads or -1 for all, not {n_jobs!r}."
        )
    if int(n_jobs) > 0:
        return int(n_jobs)
    import joblib

    return max(1, joblib.cpu_count() + 1 + int(n_jobs))


class Supervisor:
    """Run jobs, count their penalties on a progress bar, and stop them on request.

    Parameters
    ----------
    steps : int
        How many steps will run.
    progress : bool or None
    threads : int
    """

    def __init__(self, steps: int, progress: bool | None, threads: int) -> None:
        self._threads, self._counted = threads, Counter[str]()
        self._cancelled = False
        self._lock = threading.Lock()
        self._bar = progress_bar(
            progress if steps else False,
            total=steps * GRID_SIZE,
            desc="selcox",
            bar_format="{l_bar}{bar}| {elapsed}",
        )

    def tick(self, kind: str, finished: bool = False) -> None:
        """Count one penalty of a step, or all that it has left."""
        if self._cancelled:
            raise CancelledError
        with self._lock:
            left = GRID_SIZE - self._counted[kind]
            done = left if finished else min(left, 1)
            self._counted[kind] = 0 if finished else self._counted[kind] + done
            self._bar.update(done)

    def close(self) -> None:
        """Take the bar away."""
        self._bar.close()

    def run(self, jobs: Sequence[Callable[[], None]]) -> None:
        """Run the jobs. A thread without a job helps the others."""
        if self._threads > 1:
            self._run_in_threads(jobs, self._threads)
        else:
            for job in jobs:
                job()

    def _run_in_threads(self, jobs: Sequence[Callable[[], None]], threads: int) -> None:
        pool = ThreadPoolExecutor(threads, "selcox")

        def run_with_help(job: Callable[[], None]) -> None:
            join_team(pool, threads)
            job()

        try:
            pending = {pool.submit(run_with_help, job) for job in jobs}
            while pending:
                # Without a timeout, Windows would not deliver Ctrl-C.
                done, pending = wait(pending, 0.2, FIRST_EXCEPTION)
                for future in done:
                    future.result()
        except BaseException:
            self._cancelled = True
            raise
        finally:
            pool.shutdown(wait=not self._cancelled, cancel_futures=True)
