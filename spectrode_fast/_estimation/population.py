"""Estimate the population spectrum by inverting QuEST, and shrink the sample eigenvalues by it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._base.pickling import pickled_by_name
from .._base.types import Floats, Real, Whole
from .._base.warnings import AccuracyWarning, ModelWarning, issue_warnings
from .._input import checks, spectra
from .._limit import batches
from .._limit.esd import ESD
from .._limit.psd import PSD, as_psd, as_row_spectrum, mixture
from .._limit.spectrode import checked_solve
from . import twins
from .losses import LOSSES
from .quest_inversion import Fitted, Report, invert_quest
from .row_spectra import quantiles, row_atoms

MAX_ITER = 1000  # a guard; the descent has its own test of convergence
_NEGLIGIBLE = 1e-100  # beside the largest eigenvalue; squares of such ratios must not underflow
_FAINT = 1e-9  # beside the largest weight; such a row's eigenvalue keeps under seven digits
_MATRIX_HINT = (
    "; pass numpy.linalg.eigvalsh of it, or give a covariance matrix to shrink_matrix "
    "and data to shrink_covariance"
)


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
    *,
    max_iter: int = MAX_ITER,
) -> Fitted:
    """Fit ascending eigenvalues, of which at most n are positive. Warnings go to `notes`.

    `rows` holds quantiles of the n positive eigenvalues of the rows, if they differ.
    """
    p = sample.size
    scale = sample[-1] or 1.0
    positive = sample[sample > _NEGLIGIBLE * scale] / scale
    rank = positive.size
    population = np.zeros(p)
    shrunk = np.zeros(p)
    if rank == 0:
        return Fitted(population, shrunk, converged=True, iterations=0)

    if rank >= n:  # the sample size explains all the zeros
        population_rank = p
        n = rank
    else:  # any zeros are the population's own
        population_rank = rank
        if rows is not None:
            n = round(n)
    if population_rank > rank:
        lifted = twins.lift_stragglers(positive, p, rows)
        scale *= positive.sum() / lifted.sum()  # which keeps the trace
        positive = lifted

    atoms = row_atoms(rows, n, population_rank)
    fit = invert_quest(
        positive, population_rank, n, atoms, loss=loss, max_iter=max_iter, report=report
    )
    population[-population_rank:] = fit.population * scale
    shrunk[-population_rank:] = fit.shrunk * scale
    if not fit.converged:
        message = f"the population spectrum had not converged after {fit.iterations} iterations"
        notes.append(AccuracyWarning(message))
    return Fitted(population, shrunk, converged=fit.converged, iterations=fit.iterations)


def rows_were_dependent(p: int, n: float, rank: int) -> bool:
    """Say whether a rank below n, with p >= n, is due to dependent rows and not dependent columns.

    A population of rank just under n would be a coincidence. So the rows are blamed if they have
    lost at most the fraction `twins.MOST_LOST` of n, or at most 2.
    """
    least_rank = max(min((1 - twins.MOST_LOST) * n, n - 2), 1)
    return p >= n and least_rank <= rank < n


def fit_eigenvalues(
    sample: Floats,
    n: float,
    row_spectrum: PSD | None,
    *,
    loss: str,
    max_iter: int,
    notes: list[Warning],
) -> tuple[Fitted, float]:
    """Fit eigenvalues whose n and row spectrum are the user's word, with no data to check them by.

    Also return n, which is lowered if the rank shows dependent rows.
    """
    p = sample.size
    rank = int(np.count_nonzero(sample > _NEGLIGIBLE * sample[-1]))
    n_stated = positive_rows(n, row_spectrum)
    n_used = n_stated
    if rows_were_dependent(p, n_stated, rank):
        n_used = rank
        if rank < n_stated - 1:  # one short is only centring that n did not allow for
            message = (
                f"the rank is {rank}, below both p = {p} and n = {n_stated:g}. It was read as "
                f"dependent samples, and n taken as {rank}; pass that n to confirm it. If the "
                "features are dependent, fit the positive eigenvalues alone"
            )
            notes.append(ModelWarning(message))
    row_eigenvalues = quantiles(row_spectrum, n_used, p) if row_spectrum else None
    loss = checks.choice("loss", loss, LOSSES)
    fit = fit_spectrum(sample, n_used, row_eigenvalues, loss, notes, max_iter=max_iter)
    if n_used != n_stated:
        n = n_used * (n / n_stated)  # which counts the rows of weight 0 again
    return fit, n


def positive_rows(n: float, row_spectrum: PSD | None) -> float:
    """Return how many of n rows have a positive weight."""
    if not row_spectrum:
        return n
    return max(round(n * (1 - mixture(row_spectrum).zero_mass())), 1)


def without_faint_rows(row_spectrum: PSD, n: float, sample: Floats) -> tuple[PSD, Floats]:
    """Take as zeros the weights so small that their sample eigenvalues were lost to rounding.

    Return the row spectrum and the sample eigenvalues, unchanged if the other rows fill the rank.
    """
    p = sample.size
    faint = row_spectrum.atoms < _FAINT * row_spectrum.atoms.max(initial=0.0)
    n_kept = round(n * (1 - row_spectrum.weights[faint].sum()))
    if n_kept >= min(p, positive_rows(n, row_spectrum)):
        return row_spectrum, sample
    trimmed = PSD(
        np.where(faint, 0.0, row_spectrum.atoms),
        row_spectrum.weights,
        uniforms=row_spectrum.uniforms,
        uniform_weights=row_spectrum.uniform_weights,
    )
    lost = np.arange(p) < p - max(n_kept, 1)
    return trimmed, np.where(lost, 0.0, sample)


def estimate_spectrum(
    sample_eigenvalues: ArrayLike,
    n: Real,
    *,
    max_iter: Whole = MAX_ITER,
    loss: str = "frobenius",
    row_spectrum: PSD | ArrayLike | None = None,
) -> SpectrumFit:
    r"""Estimate the population eigenvalues, and the best shrinkage of the sample's.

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

    Notes
    -----
    As in [1]_, the estimate is the $\tau$ for which ``quest(tau, n)`` best matches the sample
    eigenvalues. The misfit here is a weighted sum of $r - 1 - \log r$, with $r$ a sample eigenvalue
    over the expected one, where [1]_ sums squared differences. The lowest eigenvalues count for
    less where they are mostly noise.

    For Frobenius loss, the shrunk value of a positive sample eigenvalue is [2]_

    .. math:: d = \frac{\sum_j \tau_j^2 |\tau_j - u|^{-2}}{\sum_j \tau_j |\tau_j - u|^{-2}},

    with $u = -1/v$, and $v$ the companion Stieltjes transform at that eigenvalue's quantile of the
    fitted ESD.

    References
    ----------
    .. [1] O. Ledoit and M. Wolf (2015), "Spectrum estimation: a unified framework for covariance
       matrix estimation and PCA in large dimensions", Journal of Multivariate Analysis 139,
       360-384.
    .. [2] O. Ledoit and S. Péché (2011), "Eigenvectors of some large sample covariance matrix
       ensembles", Probability Theory and Related Fields 151, 233-264.

    Examples
    --------
    >>> X = np.random.default_rng(0).standard_normal((400, 200)) * np.repeat([1, 3], 100)
    >>> fit = sf.estimate_spectrum(np.linalg.eigvalsh(X.T @ X / 400), 400)
    >>> fit.population[[50, 150]].round(), fit.converged
    (array([1., 9.]), True)
    """
    n = checks.positive_number("n", n)
    max_iter = checks.whole_number("max_iter", max_iter, 1)
    rows = as_row_spectrum(row_spectrum)
    sample = spectra.sample_eigenvalues(
        "sample_eigenvalues", sample_eigenvalues, positive_rows(n, rows), _MATRIX_HINT
    )
    notes: list[Warning] = []
    if rows:
        rows, sample = without_faint_rows(rows, n, sample)
    fit, n = fit_eigenvalues(sample, n, rows, loss=loss, max_iter=max_iter, notes=notes)
    issue_warnings(notes)
    esd = checked_solve(as_psd(fit.population), sample.size / n, batches.DEFAULT_TOL, rows)
    return SpectrumFit(
        population=fit.population,
        shrunk=fit.shrunk,
        esd=esd,
        converged=fit.converged,
        iterations=fit.iterations,
    )
