"""Many solves on threads. The kernels release the GIL, and each solve has its own scratch space."""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._input import checks
from .._input.checks import AccuracyWarning
from . import chunk, driver
from .coupling import unequal
from .esd import ESD
from .psd import PSD, as_psd, as_rows
from .threads import Jobs, worker_count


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
    """The rows of one call, and what has come of them."""

    def __init__(
        self, pairs: list[tuple[Any, float]], tol: float, workers: int, rows: PSD | None
    ) -> None:
        self.rows = rows
        self.pairs, self.tol, self.jobs = pairs, tol, Jobs(len(pairs), workers, chunk.ROWS)
        self.results: list[Any] = [None] * len(pairs)
        self.troubles: dict[int, str] = {}

    def _offer(self, row: int, offers: list[tuple[int, PSD, chunk.Settings]]) -> None:
        psd = as_psd(self.pairs[row][0])
        if not unequal(self.rows) and (given := chunk.settings(psd, self.pairs[row][1])):
            offers.append((row, psd, given))

    def _solve_alone(self, row: int) -> None:
        psd, gamma = as_psd(self.pairs[row][0]), self.pairs[row][1]
        solution, _, trouble = driver.solve(psd, gamma, self.tol, self.rows)
        self.results[row] = ESD._wrap(psd, gamma, self.tol, solution, self.rows)
        if trouble:
            self.troubles[row] = trouble

    def work(self, rows: range) -> None:
        """Solve the small spectra among some rows together, and then the rest."""
        offers: list[tuple[int, PSD, chunk.Settings]] = []
        with self.jobs.python:
            for row in rows:
                self.jobs.attempt(row, self._offer, row, offers)
            taken, psds, given = zip(*offers, strict=True) if offers else ((), (), ())
            together = chunk.Chunk(psds, given, self.tol) if offers else None
        if together:
            together.solve()
            with self.jobs.python:
                for row, psd, solution in zip(taken, psds, together.solutions(), strict=True):
                    if solution:
                        gamma = self.pairs[row][1]
                        self.results[row] = ESD._wrap(psd, gamma, self.tol, solution, self.rows)
        for row in rows:
            if self.results[row] is None:
                self.jobs.attempt(row, self._solve_alone, row)


def spectrode_many(
    psds: PSD | Iterable[PSD | ArrayLike],
    gammas: ArrayLike,
    *,
    tol: checks.Real = driver.DEFAULT_TOL,
    workers: checks.Whole | None = None,
    progress: bool = False,
    row_spectrum: PSD | ArrayLike | None = None,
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
    row_spectrum : PSD or array_like, optional
        As for `spectrode`; one for all.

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
    batch = _Batch(_pairs(psds, gammas), tol, worker_count(workers), as_rows(row_spectrum))
    batch.jobs.run(batch.work, "row {} of psds".format, progress, "ESD")
    for row, trouble in sorted(batch.troubles.items()):
        warnings.warn(f"row {row} of psds: {trouble}", AccuracyWarning, stacklevel=2)
    return batch.results
