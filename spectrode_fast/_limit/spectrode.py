"""The solver's public functions: check, solve, wrap."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from .._base.types import Floats, Real
from .._base.warnings import AccuracyWarning
from .._input import checks, limits
from .._kernels.solve.support import X
from . import batches, coupling, paper
from .esd import ESD
from .fields import find_edges, make_field
from .psd import PSD, as_psd, as_rows


def checked_solve(psd: PSD, gamma: float, tol: float, rows: PSD | None = None) -> ESD:
    """Solve for checked input, and warn the caller's caller if `tol` was missed."""
    solution, _, trouble = batches.solve(psd, gamma, tol, rows)
    if trouble:
        warnings.warn(trouble, AccuracyWarning, stacklevel=3)
    return ESD._wrap(psd, gamma, tol, solution, rows)


def spectrode(
    psd: PSD | ArrayLike,
    gamma: Real,
    *,
    tol: Real = batches.DEFAULT_TOL,
    row_spectrum: PSD | ArrayLike | None = None,
) -> ESD:
    """Compute the limit distribution of the sample eigenvalues.

    Parameters
    ----------
    psd : PSD or array_like
        The population spectrum, or its eigenvalues.
    gamma : float
        p/n, the number of features for each sample.
    tol : float
        The error allowed in the CDF. The density has about this relative error.
    row_spectrum : PSD or array_like, optional
        For the sample matrix ``X' B X / n``, the eigenvalues of B: the weights of the rows, or the
        eigenvalues of their autocorrelation matrix. They are scaled to mean 1. n counts all the
        rows, whatever their weight.

    Returns
    -------
    ESD

    Warns
    -----
    AccuracyWarning
        If the measured error is above `tol`.

    Examples
    --------
    >>> esd = sf.spectrode([1, 8], gamma=0.5)
    >>> esd.intervals.round(4)
    array([[ 0.1282,  1.7649],
           [ 2.3341, 18.2727]])
    >>> round(esd.cdf(2.0), 10)
    0.5
    """
    gamma, tol = checks.positive_number("gamma", gamma), checks.positive_number("tol", tol)
    return checked_solve(as_psd(psd), gamma, tol, as_rows(row_spectrum))


def support(
    psd: PSD | ArrayLike,
    gamma: Real,
    *,
    eps: Real | None = None,
    row_spectrum: PSD | ArrayLike | None = None,
) -> Floats:
    """Compute the edges of the ESD alone.

    Parameters
    ----------
    psd : PSD or array_like
        The population spectrum, or its eigenvalues.
    gamma : float
        p/n.
    eps : float, optional
        Use the paper's grid scan, with ``ceil(eps**-0.5)`` points on each interval
        (-1/t_i, -1/t_{i+1}). Its edges are off by about `eps`, outwards, and it misses a gap that
        is narrower than its grid. By default the edges are exact.
    row_spectrum : PSD or array_like, optional
        As for `spectrode`.

    Returns
    -------
    ndarray of shape (K, 2)
        The intervals where the density is positive, ascending. A mass at zero is not listed.

    Examples
    --------
    >>> sf.support([1], gamma=0.25)
    array([[0.25, 2.25]])
    """
    psd, gamma = as_psd(psd), checks.positive_number("gamma", gamma)
    if rows := coupling.unequal(as_rows(row_spectrum)):
        if eps is not None:
            raise ValueError("the paper's grid scan holds only for equal weights: leave eps out")
        both = coupling.couple(psd, gamma, rows)
        if both.trouble:
            warnings.warn(both.trouble, AccuracyWarning, stacklevel=2)
        return coupling.coupled_edges(both)[0][:, X].reshape(-1, 2).copy()
    if eps is not None:
        return paper.grid_support(psd, gamma, checks.positive_number("eps", eps))
    field = make_field(psd, gamma)
    return find_edges(psd, field)[0][:, X].reshape(-1, 2).copy()


def spectrode_grid(
    psd: PSD | ArrayLike, gamma: Real, eps: Real = 1e-6, *, method: str = "panels"
) -> tuple[Floats, Floats]:
    """Compute the density on the grid of the paper's Algorithm 1.

    Parameters
    ----------
    psd : PSD or array_like
        The population spectrum, or its eigenvalues.
    gamma : float
        p/n.
    eps : float
        The paper's precision. Each interval gets ``ceil(eps**-0.5)`` evenly spaced points, its
        edges among them.
    method : {"panels", "paper"}
        "panels" reads the density from `spectrode`. "paper" runs Algorithm 1 itself, whose error is
        about `eps`: the grid scan of `support`, a start from FPA, and fixed RK4 steps along the
        grid. Where a step cannot follow the curve, as at an edge, it starts again from FPA.

    Returns
    -------
    x, density : ndarray
        The intervals' grids, joined. Where the density is unbounded, at 0 when gamma = 1, it is
        given as 0, which is the paper's value at an edge.

    Examples
    --------
    >>> x, density = sf.spectrode_grid([1, 8], gamma=0.5, eps=1e-4)
    >>> x.shape
    (200,)
    """
    gamma, eps = checks.positive_number("gamma", gamma), checks.positive_number("eps", eps)
    psd, points = as_psd(psd), paper.grid_points(eps)
    esd = None
    if checks.choice("method", method, ("panels", "paper")) == "panels":
        esd = checked_solve(psd, gamma, min(eps, batches.DEFAULT_TOL))
    low, high = (esd.intervals if esd else paper.grid_support(psd, gamma, eps)).T
    total = points * low.size
    limits.require(total, limits.GRID_POINTS, "the number of grid points that eps asks for")
    rows = np.linspace(low, high, points, axis=1)
    x = rows.ravel()
    density = esd.pdf(x) if esd else paper.grid_density(psd, gamma, eps, rows)
    density[np.isinf(density)] = 0.0
    return x, density
