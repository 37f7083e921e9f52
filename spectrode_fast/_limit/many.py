"""Many solves on threads. The kernels release the GIL, and each solve has its own scratch space."""

import functools
import warnings
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from .._base.types import Real, Whole
from .._base.warnings import AccuracyWarning
from .._input import checks
from .._threads import Jobs, out_of_turn, worker_count
from . import batches
from .esd import ESD
from .psd import PSD, as_psd, as_row_spectrum

Spectrum = PSD | ArrayLike


def _pairs(psds: PSD | Iterable[Spectrum], gammas: ArrayLike) -> list[tuple[Spectrum, float]]:
    """Match each spectrum with its gamma. The spectra are checked later, on the threads."""
    gammas = checks.numeric("gammas", gammas)
    is_one_for_all = gammas.ndim == 0
    gammas = checks.vector("gammas", gammas).astype(np.float64)
    checks.reject("gammas", gammas, ~((gammas > 0) & (gammas < np.inf)), "positive and finite")
    if isinstance(psds, PSD):
        return [(psds, gamma) for gamma in gammas.tolist()]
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
    if not is_one_for_all and gammas.size != len(rows):
        raise ValueError(f"gammas has {gammas.size} entries, but psds has {len(rows)}")
    return list(zip(rows, np.broadcast_to(gammas, len(rows)).tolist(), strict=True))


class _Sweep:
    """The spectra of one call and their results. A row is a spectrum's index in `psds`."""

    def __init__(
        self, pairs: list[tuple[Spectrum, float]], tol: float, workers: int, row_psd: PSD | None
    ) -> None:
        self.pairs = pairs
        self.tol = tol
        self.row_psd = row_psd
        self.jobs = Jobs(len(pairs), workers, batches.BATCH_SIZE)
        self.results: dict[int, ESD] = {}
        self.troubles: dict[int, str] = {}  # the warning for each row that has one

    def _pose(self, row: int) -> batches.Problem:
        spectrum, gamma = self.pairs[row]
        return batches.pose(as_psd(spectrum), gamma, self.row_psd)

    def _keep(self, row: int, problem: batches.Problem, batch: batches.Batch, place: int) -> None:
        """Store the result of a row, which is at `place` in its batch."""
        solution, _, trouble = batch.result(place)
        self.results[row] = ESD._wrap(problem.psd, problem.gamma, self.tol, solution, self.row_psd)
        if trouble:
            self.troubles[row] = trouble

    def _solve(self, problems: dict[int, batches.Problem]) -> None:
        """Solve some rows in one batch."""
        batch = batches.Batch(list(problems.values()), self.tol)
        while out_of_turn(batch.advance):
            if min(problems) >= self.jobs.end:  # an earlier row has failed, or Ctrl-C was pressed
                return
        for place, (row, problem) in enumerate(problems.items()):
            self.jobs.attempt(row, self._keep, row, problem, batch, place)
        batch.close()

    def work(self, rows: range) -> None:
        """Solve some rows: the small spectra in one batch, and each of the others in its own."""
        small: dict[int, batches.Problem] = {}
        for row in rows:
            problem = self.jobs.attempt(row, self._pose, row)
            if problem is None:  # its error is kept in `jobs`
                continue
            if problem.field is None:
                small[row] = problem
            else:
                self._solve({row: problem})
        if small:
            self._solve(small)


def spectrode_many(
    psds: PSD | Iterable[PSD | ArrayLike],
    gammas: ArrayLike,
    *,
    tol: Real = batches.DEFAULT_TOL,
    workers: Whole | None = None,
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
    sweep = _Sweep(_pairs(psds, gammas), tol, worker_count(workers), as_row_spectrum(row_spectrum))
    work = functools.partial(sweep.jobs.in_turn, sweep.work)
    sweep.jobs.run(work, "row {} of psds".format, progress=progress, unit="ESD")
    for row, trouble in sorted(sweep.troubles.items()):
        warnings.warn(f"row {row} of psds: {trouble}", AccuracyWarning, stacklevel=2)
    return [sweep.results[row] for row in range(len(sweep.pairs))]
