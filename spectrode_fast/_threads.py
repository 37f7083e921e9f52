"""Share numbered jobs among threads, with a progress bar on request. Ctrl-C stops them.

NumPy drops the GIL for microseconds at a time, so two threads that run Python at once would spend
longer waking each other than working. Jobs of many short calls therefore take turns: a thread holds
one lock throughout `Jobs.in_turn`, and gives it up only for a long call, in `out_of_turn`.
"""

import itertools
import os
import threading
from collections.abc import Callable
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextlib import ExitStack
from typing import TypeVar

from ._base.optional import import_optional
from ._input import checks

Result = TypeVar("Result")

_POLL_SECONDS = 0.1  # between updates of the progress bar
_RUNS_PER_WORKER = 8  # a round number: enough that the threads end at about the same time


class _Turn(threading.local):
    """The lock that this thread holds while it runs Python, if it takes turns at that."""

    lock: "threading.Lock | None" = None


_turn = _Turn()


def out_of_turn(function: Callable[..., Result], *arguments: object) -> Result:
    """Make a long call that drops the GIL, and let another thread have this one's turn."""
    lock = _turn.lock
    if lock is None:
        return function(*arguments)
    lock.release()
    try:
        return function(*arguments)
    finally:
        lock.acquire()


def worker_count(workers: object) -> int:
    """Return a checked number of threads: by default, or for -1, one for each available core."""
    if workers is not None and checks.real_number("workers", workers) != -1:
        return checks.whole_number("workers", workers, 1)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Jobs:
    """The jobs 0, 1, ... of one call, which threads take in runs of consecutive numbers.

    A job that fails stops those after it, but not those before. So the error that is raised is the
    first job's, whatever the timing.

    Attributes
    ----------
    end : no job from this number on is started. It falls to a job that fails, and to 0 when the
        call ends or is interrupted, so a long job can watch it.
    """

    def __init__(self, count: int, workers: int, longest_run: int) -> None:
        self.count = count
        self.workers = max(min(workers, count), 1)
        self.end = count
        self._n_done = 0
        self._turn_lock = threading.Lock()
        self._run_length = min(max(count // (_RUNS_PER_WORKER * self.workers), 1), longest_run)
        self._run_starts = itertools.count(0, self._run_length)
        self._errors: dict[int, Exception] = {}

    def attempt(
        self, job: int, function: Callable[..., Result], *arguments: object
    ) -> Result | None:
        """Return a function's result, or None if the job is stopped, or fails on bad input."""
        if job >= self.end:
            return None
        try:
            return function(*arguments)
        except (TypeError, ValueError) as error:
            self._errors[job] = error
            self.end = min(self.end, job)
            return None

    def in_turn(self, function: Callable[..., Result], *arguments: object) -> Result:
        """Call a function while no other thread runs Python, but for what it does `out_of_turn`."""
        with self._turn_lock:
            _turn.lock = self._turn_lock
            try:
                return function(*arguments)
            finally:
                _turn.lock = None

    def _take_runs(self, work: Callable[[range], None]) -> None:
        """Work on one run after another, until none is left."""
        while (first := next(self._run_starts)) < self.end:
            run = range(first, min(first + self._run_length, self.end))
            work(run)
            with self._turn_lock:
                self._n_done += len(run)

    def run(
        self,
        work: Callable[[range], None],
        name: Callable[[int], str],
        *,
        progress: bool,
        unit: str,
    ) -> None:
        """Call `work` on every run of jobs, or raise the first job's error under its `name`.

        This thread only waits, so it sees Ctrl-C at once. `unit` is the progress bar's word for a
        job.
        """
        with ExitStack() as stack:
            bar = None
            if progress:
                tqdm = import_optional("tqdm.auto", "tqdm", "progress", "progress=True").tqdm
                bar = stack.enter_context(tqdm(total=self.count, unit=unit))
            pool = ThreadPoolExecutor(self.workers, thread_name_prefix="spectrode")
            try:
                running = {pool.submit(self._take_runs, work) for _ in range(self.workers)}
                while running:
                    finished, running = wait(
                        running, timeout=_POLL_SECONDS, return_when=FIRST_EXCEPTION
                    )
                    for future in finished:
                        future.result()  # raises what `attempt` did not catch
                    if bar is not None:
                        bar.update(self._n_done - bar.n)
            finally:
                self.end = 0
                pool.shutdown(wait=False)
        if self._errors:
            job = min(self._errors)
            error = self._errors[job]
            error_class = TypeError if isinstance(error, TypeError) else ValueError
            raise error_class(f"{name(job)}: {error}")
