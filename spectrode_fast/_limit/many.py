"""Many solves on threads. The kernels release the GIL, and each solve has its own scratch space."""

import itertools
import os
import threading
import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextlib import ExitStack
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._input import checks
from .._input.checks import AccuracyWarning
from . import driver
from .chunk import Chunk
from .driver import Solution
from .esd import ESD
from .psd import PSD, as_psd

_CHUNK = 32  # rows
_POLL = 0.1  # seconds between looks at the progress


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _pairs(psds: Any, gammas: Any) -> list[tuple[Any, float]]:
    """Match each spectrum with its gamma."""
    given = checks.numeric("gammas", gammas)
    ratios = checks.vector("gammas", given).astype(np.float64)
    checks.reject("gammas", ratios, ~((ratios > 0) & (ratios < np.inf)), "positive and finite")
    if isinstance(psds, PSD):
        return [(psds, gamma) for gamma in ratios.tolist()]
    if hasattr(psds, "__array__"):  # a DataFrame would iterate over its column names
        psds = np.asanyarray(psds)
    if isinstance(psds, str | bytes | dict) or not np.iterable(psds):
        raise TypeError(f"psds must be a PSD or a sequence of spectra, got {psds!r:.80}")
    rows = list(psds)
    if any(np.isscalar(row) for row in rows):
        raise ValueError(
            "psds must hold one spectrum in each row, got a flat list of numbers; for one "
            "spectrum at many gammas, pass PSD(eigenvalues)"
        )
    if given.ndim and ratios.size != len(rows):
        raise ValueError(f"gammas has {ratios.size} entries, but psds has {len(rows)}")
    return list(zip(rows, np.broadcast_to(ratios, len(rows)).tolist(), strict=True))


class _Batch:
    """The rows of one call, which threads take in chunks."""

    def __init__(self, pairs: list[tuple[Any, float]], tol: float, workers: int) -> None:
        self.pairs, self.tol = pairs, tol
        self.results: list[Any] = [None] * len(pairs)
        self.troubles: dict[int, str] = {}
        self.errors: dict[int, Exception] = {}
        self.done = 0
        self.end = len(pairs)  # no row from here on is started
        self._size = min(max(len(pairs) // (8 * workers), 1), _CHUNK)
        self._starts = itertools.count(0, self._size)
        # NumPy drops the GIL for microseconds at a time. Two threads in Python at once would
        # spend longer waking each other than working.
        self._python = threading.Lock()

    def _attempt(self, row: int, function: Callable[..., None], *arguments: Any) -> None:
        try:
            function(*arguments)
        except (TypeError, ValueError) as error:
            kind = TypeError if isinstance(error, TypeError) else ValueError
            self.errors[row], self.end = kind(f"row {row} of psds: {error}"), min(self.end, row)

    def _keep(self, row: int, psd: PSD, solution: Solution) -> None:
        self.results[row] = ESD._wrap(psd, self.pairs[row][1], self.tol, solution)
        self.done += 1

    def _solve_alone(self, row: int) -> None:
        psd = as_psd(self.pairs[row][0])
        solution, _, trouble = driver.solve(psd, self.pairs[row][1], self.tol)
        with self._python:
            self._keep(row, psd, solution)
        if trouble:
            self.troubles[row] = trouble

    def work(self) -> None:
        """Solve chunks until none is left."""
        while (first := next(self._starts)) < self.end:
            rows = range(first, min(first + self._size, self.end))
            with self._python:
                chunk = Chunk(self.tol)
                for row in rows:
                    self._attempt(row, chunk.offer, row, *self.pairs[row])
                chunk.pack()
            chunk.solve()
            with self._python:
                for row, psd, solution in chunk.solutions():
                    self._keep(row, psd, solution)
            for row in rows:
                if row < self.end and self.results[row] is None:
                    self._attempt(row, self._solve_alone, row)


def _run(batch: _Batch, workers: int, bar: Any) -> None:
    """Work through a batch. This thread only waits, so it sees Ctrl-C at once."""
    pool = ThreadPoolExecutor(workers, thread_name_prefix="spectrode")
    try:
        running = {pool.submit(batch.work) for _ in range(workers)}
        while running:
            finished, running = wait(running, _POLL, FIRST_EXCEPTION)
            for future in finished:
                future.result()
            if bar is not None:
                bar.update(batch.done - bar.n)
    finally:
        batch.end = 0
        pool.shutdown(wait=False)


def spectrode_many(
    psds: PSD | Iterable[PSD | ArrayLike],
    gammas: ArrayLike,
    *,
    tol: float = driver.DEFAULT_TOL,
    workers: int | None = None,
    progress: bool = False,
) -> list[ESD]:
    """Solve for many spectra on threads. Each result is identical to that of `spectrode`.

    Parameters
    ----------
    psds : PSD, sequence of spectra, or 2-D array_like
        One spectrum in each row. A single `PSD` is solved at every one of `gammas`.
    gammas : float or array_like
        One for all, or one for each spectrum.
    tol : float
        As for `spectrode`.
    workers : int, optional
        The number of threads; by default, or with -1, one for each available core.
    progress : bool
        Whether to show a progress bar, which needs tqdm.

    Returns
    -------
    list of ESD
        In the order of the input. An error or a warning names its row, counted from 0.

    Examples
    --------
    >>> sweep = sf.spectrode_many(sf.PSD([1, 8]), [0.1, 0.5, 1.0])
    >>> [len(esd.intervals) for esd in sweep]
    [2, 2, 1]
    """
    tol = checks.positive_number("tol", tol)
    if workers is None or checks.real_number("workers", workers) == -1:
        workers = _cores()
    workers = checks.whole_number("workers", workers, 1)
    pairs = _pairs(psds, gammas)
    workers = max(min(workers, len(pairs)), 1)
    batch = _Batch(pairs, tol, workers)
    with ExitStack() as stack:
        bar = None
        if progress:
            tqdm = checks.optional("tqdm.auto", "tqdm", "progress", "progress=True").tqdm
            bar = stack.enter_context(tqdm(total=len(pairs), unit="ESD"))
        _run(batch, workers, bar)
    if batch.errors:
        raise batch.errors[min(batch.errors)]
    for row, trouble in sorted(batch.troubles.items()):
        warnings.warn(f"row {row} of psds: {trouble}", AccuracyWarning, stacklevel=2)
    return batch.results
