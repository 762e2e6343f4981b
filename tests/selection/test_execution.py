"""Interruption, progress, and the state of the caller's process."""

import _thread
import pickle
import random
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import selcox
from selcox.cox.blocks import cut, map_blocks
from selcox.selection.execution import Supervisor, count_threads, single_threaded_blas

FORMULA = "Surv(time, status) ~ dose + ."


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c_stops_every_thread_at_its_next_penalty(trial, n_jobs, monkeypatch):
    tick, penalties, stopped = Supervisor.tick, [], threading.Event()

    def interrupt_once(self, kind, finished=False):
        tick(self, kind, finished)
        if kind == "search":
            return
        penalties.append(kind)
        if kind == "prognostic" and penalties.count(kind) == 3:
            _thread.interrupt_main()
        if n_jobs > 1 and penalties.count(kind) == 3:
            stopped.wait(60)

    monkeypatch.setattr(Supervisor, "tick", interrupt_once)
    with pytest.raises(KeyboardInterrupt):
        selcox.triple_cox(FORMULA, trial, n_jobs=n_jobs, early_stop=False)
    stopped.set()
    for thread in threading.enumerate():
        if thread.name.startswith("selcox"):
            thread.join(60)
    assert 3 <= len(penalties) <= 3 * n_jobs


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_global_state_is_left_alone(trial, n_jobs):
    def state():
        numpy_state = pickle.dumps(np.random.get_state())  # noqa: NPY002
        threads = [library["num_threads"] for library in threadpool_info()]
        return numpy_state, random.getstate(), warnings.filters[:], np.geterr(), threads

    before = state()
    selcox.compare(FORMULA, trial, n_jobs=n_jobs).summary()
    assert state() == before


@pytest.mark.parametrize(("progress", "shown"), [(True, True), (None, False)])
def test_progress_bar(trial, capsys, progress, shown):
    selcox.triple_cox(FORMULA, trial, progress=progress)
    output = capsys.readouterr()
    assert ("%|" in output.err) == shown
    assert not output.out


def test_a_thread_without_a_job_takes_blocks():
    # Each block waits for the other two, so three threads must be at work.
    meeting, results = threading.Barrier(3, timeout=60), []

    def meet(block):
        meeting.wait()
        return block.start

    def job():
        results.extend(map_blocks(meet, cut(6, 2)))

    Supervisor(0, progress=False, threads=3).run([job])
    assert results == [0, 2, 4]


def test_blas_is_limited_until_the_last_of_two_threads_ends():
    def threads():
        return {x["num_threads"] for x in threadpool_info() if x["user_api"] == "blas"}

    # A thread that has ended no longer controls the limit.
    with ThreadPoolExecutor(1) as pool:
        raised = pool.submit(threadpool_limits, 2, "blas").result()
    early, late = single_threaded_blas(), single_threaded_blas()
    try:
        before = threads()
        with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
            first.submit(early.__enter__).result()
            second.submit(late.__enter__).result()
            first.submit(early.__exit__, None, None, None).result()
            meanwhile = second.submit(threads).result()
            second.submit(late.__exit__, None, None, None).result()
            assert threads() == before
        assert meanwhile <= {1}
    finally:
        with ThreadPoolExecutor(1) as pool:
            pool.submit(raised.restore_original_limits).result()


def test_a_large_fit_obeys_joblib():
    for n_jobs in 1, 3:
        with joblib.parallel_config(n_jobs=n_jobs):
            assert count_threads(None, 10**9) == n_jobs


def test_the_search_moves_the_progress_bar(trial, monkeypatch):
    tick, shown = Supervisor.tick, []

    def watched(self, kind, finished=False):
        tick(self, kind, finished)
        shown.append((kind, self._bar.n / self._bar.total))

    monkeypatch.setattr(Supervisor, "tick", watched)
    selcox.triple_cox(FORMULA, trial, progress=True)
    searching = [share for kind, share in shown if kind == "search"]
    assert len(set(searching)) > 3 and searching[-1] == 0.25 and shown[-1][1] == 1
