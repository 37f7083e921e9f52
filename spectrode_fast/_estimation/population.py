"""Estimate the population spectrum by inverting QuEST, and shrink the sample eigenvalues by it."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._base.pickling import pickled_by_name
from .._base.types import Floats, Real, Whole
from .._base.warnings import AccuracyWarning, ModelWarning, issue_warnings
from .._input import checks, spectra
from .._limit import batches
from .._limit.esd import ESD
from .._limit.psd import PSD, as_psd, as_rows, mixture
from .._limit.spectrode import checked_solve
from . import quest_inversion, twins
from .losses import LOSSES
from .quest_inversion import Fitted, Report
from .row_spectra import quantiles, row_atoms

MAX_ITER = 1000
_NEGLIGIBLE = 1e-100  # beside the largest eigenvalue; squares of such ratios must not underflow
_FAINT = 1e-9  # beside the largest weight
_MATRIX_HINT = "; pass numpy.linalg.eigvalsh of it, or give a covariance matrix to shrink_matrix "
_MATRIX_HINT += "and data to shrink_covariance"


@pickled_by_name
class SpectrumFit(NamedTuple):
    """What `estimate_spectrum` returns.

    Attributes
    ----------
    population : ndarray of shape (p,)
        The estimated population eigenvalues, ascending.
    shrunk : ndarray of shape (p,)
        The best eigenvalue, for the chosen loss, to put with each sample eigenvector, in ascending
        order of the sample eigenvalues.
    esd : ESD
        The limit spectrum of `population`.
    converged : bool
    iterations : int
    """

    population: Floats
    shrunk: Floats
    esd: ESD
    converged: bool
    iterations: int


def fit_spectrum(
    sample: Floats,
    n: float,
    rows: Floats | None,
    loss: str,
    notes: list[Warning],
    report: Report = None,
    max_iter: int = MAX_ITER,
) -> Fitted:
    """Fit ascending eigenvalues, of which at most n are positive. Warnings go to `notes`.

    `rows` holds quantiles of the n positive eigenvalues of the rows, if they differ.
    """
    p, largest = sample.size, sample[-1] or 1.0
    positive = sample[sample > _NEGLIGIBLE * largest] / largest
    population, shrunk, rank = np.zeros(p), np.zeros(p), positive.size
    if rank == 0:
        return Fitted(population, shrunk, True, 0)
    size, n = (p, rank) if rank >= n else (rank, n if rows is None else round(n))
    if size > rank:
        lifted = twins.lift_stragglers(positive, p, rows)
        largest *= positive.sum() / lifted.sum()  # which keeps the trace
        positive = lifted
    found = quest_inversion.fit(positive, size, n, row_atoms(rows, n, size), loss, max_iter, report)
    population[-size:], shrunk[-size:] = found.population * largest, found.shrunk * largest
    if not found.converged:
        message = f"the population spectrum had not converged after {found.iterations} iterations"
        notes.append(AccuracyWarning(message))
    return Fitted(population, shrunk, found.converged, found.iterations)


def rows_were_dependent(p: int, n: float, rank: int) -> bool:
    """Choose between the two readings of a rank below n, when p is not below n.

    A population of rank just under n would be a coincidence.
    """
    return p >= n > rank >= max(min((1 - twins.MOST_LOST) * n, n - 2), 1)


def fit_given(
    sample: Floats, n: float, rows: PSD | None, loss: Any, max_iter: int, notes: list[Warning]
) -> tuple[Fitted, float]:
    """Fit eigenvalues that come with an n and a row spectrum. Also return the n that was taken."""
    p, rank = sample.size, int(np.count_nonzero(sample > _NEGLIGIBLE * sample[-1]))
    taken = given = positive_rows(n, rows)
    if rows_were_dependent(p, given, rank):
        taken = rank
        if rank < given - 1:
            message = (
                f"the rank is {rank}, below both p = {p} and n = {given:g}. It was read as "
                f"dependent samples, and n taken as {rank}; pass that n to confirm it. If the "
                "features are dependent, fit the positive eigenvalues alone"
            )
            notes.append(ModelWarning(message))
    values = quantiles(rows, taken, p) if rows else None
    loss = checks.choice("loss", loss, LOSSES)
    fit = fit_spectrum(sample, taken, values, loss, notes, max_iter=max_iter)
    return fit, n if taken == given else taken * (n / given)


def positive_rows(n: float, rows: PSD | None) -> float:
    """Return how many of n rows have weight."""
    return max(round(n * (1 - mixture(rows).zero_mass())), 1) if rows else n


def without_faint_rows(rows: PSD, n: float, sample: Floats) -> tuple[PSD, Floats]:
    """Take as zeros the weights so small that their eigenvalues were lost to rounding."""
    faint = rows.atoms < _FAINT * rows.atoms.max(initial=0.0)
    kept = round(n * (1 - rows.weights[faint].sum()))
    if kept >= min(sample.size, positive_rows(n, rows)):
        return rows, sample
    atoms, ends, weights = np.where(faint, 0.0, rows.atoms), rows.uniforms, rows.uniform_weights
    rows = PSD(atoms, rows.weights, uniforms=ends, uniform_weights=weights)
    return rows, np.where(np.arange(sample.size) < sample.size - max(kept, 1), 0.0, sample)


def estimate_spectrum(
    sample_eigenvalues: ArrayLike,
    n: Real,
    *,
    max_iter: Whole = MAX_ITER,
    loss: str = "frobenius",
    row_spectrum: PSD | ArrayLike | None = None,
) -> SpectrumFit:
    """Estimate the population eigenvalues, and the best shrinkage of the sample's.

    The population keeps the sample's trace, and so does the shrinkage for Frobenius loss. The fit
    is deterministic.

    Parameters
    ----------
    sample_eigenvalues : array_like of shape (p,)
        All p of them, in any order, with the zeros if p > n. Further zeros are taken as zeros of
        the population, unless the rank is just under n, when it is taken as n. Negative values, and
        those past the rank n, show the rounding. Values of that size are zeros if a clear gap sets
        them off from the rest, and otherwise are only small.
    n : float
        The effective sample size: one less than the number of samples if they were centred.
    max_iter : int
        The most steps to take.
    loss : {"frobenius", "stein", "symmetric_stein", "log"}
        As for `shrink_covariance`.
    row_spectrum : PSD or array_like, optional
        As for `spectrode`. n then counts all the rows, whatever their weight.

    Returns
    -------
    SpectrumFit

    Warns
    -----
    AccuracyWarning
        If the fit has not converged.

    Examples
    --------
    >>> X = np.random.default_rng(0).standard_normal((400, 200)) * np.repeat([1, 3], 100)
    >>> fit = sf.estimate_spectrum(np.linalg.eigvalsh(X.T @ X / 400), 400)
    >>> fit.population[[50, 150]].round(), fit.converged
    (array([1., 9.]), True)
    """
    n = checks.positive_number("n", n)
    max_iter = checks.whole_number("max_iter", max_iter, 1)
    rows = as_rows(row_spectrum)
    sample = spectra.sample_eigenvalues(
        "sample_eigenvalues", sample_eigenvalues, positive_rows(n, rows), _MATRIX_HINT
    )
    notes: list[Warning] = []
    if rows:
        rows, sample = without_faint_rows(rows, n, sample)
    fit, n = fit_given(sample, n, rows, loss, max_iter, notes)
    issue_warnings(notes)
    esd = checked_solve(as_psd(fit.population), sample.size / n, batches.DEFAULT_TOL, rows)
    return SpectrumFit(fit.population, fit.shrunk, esd, fit.converged, fit.iterations)
