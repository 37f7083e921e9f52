"""Share numbered jobs among threads, with a progress bar on request. Ctrl-C stops them."""

import itertools
import os
import threading
from collections.abc import Callable
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextlib import ExitStack
from typing import Any

from ._base.optional import import_optional
from ._input import checks

_POLL = 0.1  # seconds between looks at the progress


class _Turn(threading.local):
    """The lock that this thread holds while it runs Python, if it takes turns at that."""

    lock: Any = None


_turn = _Turn()


def out_of_turn(function: Callable[..., Any], *arguments: Any) -> Any:
    """Make a long call that drops the GIL, and let another thread have this one's turn."""
    lock = _turn.lock
    if lock is None:
        return function(*arguments)
    lock.release()
    try:
        return function(*arguments)
    finally:
        lock.acquire()


def worker_count(workers: Any) -> int:
    """Return a checked number of threads: by default, or for -1, one for each available core."""
    if workers is not None and checks.real_number("workers", workers) != -1:
        return checks.whole_number("workers", workers, 1)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Jobs:
    """The jobs of one call, which threads take in runs. The first to fail ends those after it."""

    def __init__(self, count: int, workers: int, longest_run: int) -> None:
        self.count, self.workers = count, max(min(workers, count), 1)
        self.end = count  # no job from here on is started
        self.done = 0
        # NumPy drops the GIL for microseconds at a time. Two threads in Python at once would
        # spend longer waking each other than working.
        self.python = threading.Lock()
        self._size = min(max(count // (8 * self.workers), 1), longest_run)
        self._starts = itertools.count(0, self._size)
        self._errors: dict[int, Exception] = {}

    def attempt(self, job: int, function: Callable[..., Any], *arguments: Any) -> Any:
        """Return a function's result, or record that bad input has failed the job."""
        try:
            return function(*arguments) if job < self.end else None
        except (TypeError, ValueError) as error:
            self._errors[job], self.end = error, min(self.end, job)
            return None

    def in_turn(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Call a function while no other thread runs Python, but for what it does `out_of_turn`."""
        with self.python:
            _turn.lock = self.python
            try:
                return function(*arguments)
            finally:
                _turn.lock = None

    def _take(self, work: Callable[[range], None]) -> None:
        while (first := next(self._starts)) < self.end:
            jobs = range(first, min(first + self._size, self.end))
            work(jobs)
            with self.python:
                self.done += len(jobs)

    def run(
        self, work: Callable[[range], None], name: Callable[[int], str], progress: bool, unit: str
    ) -> None:
        """Do all the jobs, or raise the first one's error under its `name`.

        This thread only waits, so it sees Ctrl-C at once.
        """
        with ExitStack() as stack:
            bar = None
            if progress:
                tqdm = import_optional("tqdm.auto", "tqdm", "progress", "progress=True").tqdm
                bar = stack.enter_context(tqdm(total=self.count, unit=unit))
            pool = ThreadPoolExecutor(self.workers, thread_name_prefix="spectrode")
            try:
                running = {pool.submit(self._take, work) for _ in range(self.workers)}
                while running:
                    finished, running = wait(running, _POLL, FIRST_EXCEPTION)
                    for future in finished:
                        future.result()
                    if bar is not None:
                        bar.update(self.done - bar.n)
            finally:
                self.end = 0
                pool.shutdown(wait=False)
        if self._errors:
            job, error = min(self._errors.items())
            kind = TypeError if isinstance(error, TypeError) else ValueError
            raise kind(f"{name(job)}: {error}")
