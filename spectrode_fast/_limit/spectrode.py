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
from .psd import PSD, as_psd, as_row_spectrum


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
    r"""Compute the limit distribution of the sample eigenvalues.

    Parameters
    ----------
    psd : PSD or array_like
        The population spectrum, or its eigenvalues.
    gamma : float
        p/n, the number of features for each sample.
    tol : float
        The error allowed in the CDF. The density has about this relative error, and up to some
        20 times more where many atoms are about to separate.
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

    Notes
    -----
    The method is Dobriban's SPECTRODE [1]_. With E a mean over the population's eigenvalues t, the
    companion Stieltjes transform v solves Silverstein's equation

    .. math:: z = -\frac{1}{v} + \gamma E\left[\frac{t}{1 + t v}\right],

    and the density at x is the imaginary part of v(x), over $\pi \gamma$. The support is found from
    the sign of dz/dv, and v is carried across each interval by its differential equation. Here
    Newton's method corrects each step, and each interval's mass is checked against its exact value.

    References
    ----------
    .. [1] E. Dobriban (2015), "Efficient computation of limit spectra of sample covariance
       matrices", Random Matrices: Theory and Applications 4, 1550019.

    Examples
    --------
    >>> esd = sf.spectrode([1, 8], gamma=0.5)
    >>> esd.intervals.round(4)
    array([[ 0.1282,  1.7649],
           [ 2.3341, 18.2727]])
    >>> round(esd.cdf(2.0), 10)
    0.5
    """
    gamma = checks.positive_number("gamma", gamma)
    tol = checks.positive_number("tol", tol)
    return checked_solve(as_psd(psd), gamma, tol, as_row_spectrum(row_spectrum))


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
        Use the grid scan of [1]_, with ``ceil(eps**-0.5)`` points on each interval
        (-1/t_i, -1/t_{i+1}). Its edges are off by about `eps`, outwards, and it misses a gap that
        is narrower than its grid. By default the edges are exact.
    row_spectrum : PSD or array_like, optional
        As for `spectrode`.

    Returns
    -------
    ndarray of shape (K, 2)
        The intervals where the density is positive, ascending. A mass at zero is not listed.

    Notes
    -----
    The edges are the values of z where dz/dv = 0, for real v in the equation given for `spectrode`.

    References
    ----------
    .. [1] E. Dobriban (2015), "Efficient computation of limit spectra of sample covariance
       matrices", Random Matrices: Theory and Applications 4, 1550019.

    Examples
    --------
    >>> sf.support([1], gamma=0.25)
    array([[0.25, 2.25]])
    """
    psd = as_psd(psd)
    gamma = checks.positive_number("gamma", gamma)
    row_psd = coupling.unequal(as_row_spectrum(row_spectrum))
    if eps is not None:
        if row_psd is not None:
            raise ValueError("the paper's grid scan holds only for equal weights: leave eps out")
        return paper.grid_support(psd, gamma, checks.positive_number("eps", eps))
    if row_psd is None:
        edges = find_edges(psd, make_field(psd, gamma))[0]
    else:
        both = coupling.couple(psd, gamma, row_psd)
        if both.trouble:
            warnings.warn(both.trouble, AccuracyWarning, stacklevel=2)
        edges = coupling.coupled_edges(both)[0]
    return edges[:, X].reshape(-1, 2).copy()


def spectrode_grid(
    psd: PSD | ArrayLike, gamma: Real, eps: Real = 1e-6, *, method: str = "panels"
) -> tuple[Floats, Floats]:
    """Compute the density on the grid of Algorithm 1 in Dobriban's paper [1]_.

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

    References
    ----------
    .. [1] E. Dobriban (2015), "Efficient computation of limit spectra of sample covariance
       matrices", Random Matrices: Theory and Applications 4, 1550019.

    Examples
    --------
    >>> x, density = sf.spectrode_grid([1, 8], gamma=0.5, eps=1e-4)
    >>> x.shape
    (200,)
    """
    gamma = checks.positive_number("gamma", gamma)
    eps = checks.positive_number("eps", eps)
    psd = as_psd(psd)
    n_points = paper.grid_points(eps)
    if checks.choice("method", method, ("panels", "paper")) == "panels":
        esd = checked_solve(psd, gamma, min(eps, batches.DEFAULT_TOL))
        grids = _even_grids(esd.intervals, n_points)
        density = esd.pdf(grids.ravel())
    else:
        grids = _even_grids(paper.grid_support(psd, gamma, eps), n_points)
        density = paper.grid_density(psd, gamma, eps, grids)
    density[np.isinf(density)] = 0.0
    return grids.ravel(), density


def _even_grids(intervals: Floats, n_points: int) -> Floats:
    """Return a row of evenly spaced points for each interval."""
    total = n_points * len(intervals)
    limits.require(total, limits.GRID_POINTS, "the number of grid points that eps asks for")
    return np.linspace(intervals[:, 0], intervals[:, 1], n_points, axis=1)
