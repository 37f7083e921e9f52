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

from .. import _checks, _engine
from .._checks import AccuracyWarning
from .._esd import ESD
from .._psd import PSD, as_psd

_POLL = 0.1  # seconds between looks at the progress


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _pairs(psds: Any, gammas: Any) -> list[tuple[Any, float]]:
    """Match each spectrum with its gamma."""
    given = _checks.numeric("gammas", gammas)
    ratios = _checks.vector("gammas", given).astype(np.float64)
    _checks.reject("gammas", ratios, ~((ratios > 0) & (ratios < np.inf)), "positive and finite")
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


def _run(job: Callable[[int], None], count: int, workers: int, bar: Any) -> None:
    """Call `job` on each index, and raise the error of the lowest one that fails.

    This thread only waits, so it sees Ctrl-C at once.
    """
    indices, stop = itertools.count(), threading.Event()
    errors: dict[int, Exception] = {}
    done = [0] * workers

    def work(worker: int) -> None:
        while not stop.is_set() and (index := next(indices)) < count:
            try:
                job(index)
            except Exception as error:
                errors[index] = error
                stop.set()
            done[worker] += 1

    pool = ThreadPoolExecutor(workers, thread_name_prefix="spectrode")
    try:
        running = {pool.submit(work, worker) for worker in range(workers)}
        while running:
            running = wait(running, _POLL, FIRST_EXCEPTION).not_done
            if bar is not None:
                bar.update(sum(done) - bar.n)
    finally:
        stop.set()
        pool.shutdown(wait=False)
    if errors:
        raise errors[min(errors)]


def spectrode_many(
    psds: PSD | Iterable[PSD | ArrayLike],
    gammas: ArrayLike,
    *,
    tol: float = _engine.DEFAULT_TOL,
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
    tol = _checks.positive_number("tol", tol)
    if workers is None or _checks.real_number("workers", workers) == -1:
        workers = _cores()
    workers = _checks.whole_number("workers", workers, 1)
    pairs = _pairs(psds, gammas)
    results: list[Any] = [None] * len(pairs)
    troubles: dict[int, str] = {}

    def job(row: int) -> None:
        spectrum, gamma = pairs[row]
        try:
            psd = as_psd(spectrum)
            solution, _, trouble = _engine.solve(psd, gamma, tol)
        except (TypeError, ValueError) as error:
            kind = TypeError if isinstance(error, TypeError) else ValueError
            raise kind(f"row {row} of psds: {error}") from None
        results[row] = ESD._wrap(psd, gamma, tol, solution)
        if trouble:
            troubles[row] = trouble

    with ExitStack() as stack:
        bar = None
        if progress:
            tqdm = _checks.optional("tqdm.auto", "tqdm", "progress", "progress=True").tqdm
            bar = stack.enter_context(tqdm(total=len(pairs), unit="ESD"))
        _run(job, len(pairs), max(min(workers, len(pairs)), 1), bar)
    for row in sorted(troubles):
        warnings.warn(f"row {row} of psds: {troubles[row]}", AccuracyWarning, stacklevel=2)
    return results
