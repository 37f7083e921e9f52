"""The solver's public functions: check, solve, wrap."""

import math
import warnings

import numpy as np
from numpy.typing import ArrayLike

from .._input import checks, limits
from .._input.checks import AccuracyWarning, Floats
from .._kernels.solve.support import X
from . import driver
from .esd import ESD
from .psd import PSD, as_psd


def checked_solve(psd: PSD, gamma: float, tol: float) -> ESD:
    """Solve for checked input, and warn the caller's caller if `tol` was missed."""
    solution, _, trouble = driver.solve(psd, gamma, tol)
    if trouble:
        warnings.warn(trouble, AccuracyWarning, stacklevel=3)
    return ESD._wrap(psd, gamma, tol, solution)


def spectrode(psd: PSD | ArrayLike, gamma: float, *, tol: float = driver.DEFAULT_TOL) -> ESD:
    """Compute the limit distribution of the sample eigenvalues.

    Parameters
    ----------
    psd : PSD or array_like
        The population spectrum, or its eigenvalues.
    gamma : float
        p/n, the number of features for each sample.
    tol : float
        The error allowed in the CDF. The density has about this relative error.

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
    return checked_solve(as_psd(psd), gamma, tol)


def support(psd: PSD | ArrayLike, gamma: float) -> Floats:
    """Compute the edges of the ESD alone.

    Parameters
    ----------
    psd : PSD or array_like
        The population spectrum, or its eigenvalues.
    gamma : float
        p/n.

    Returns
    -------
    ndarray of shape (K, 2)
        The intervals where the density is positive, ascending. A mass at zero is not listed.

    Examples
    --------
    >>> sf.support([1], gamma=0.25)
    array([[0.25, 2.25]])
    """
    psd = as_psd(psd)
    field = driver.make_field(psd, checks.positive_number("gamma", gamma))
    return driver.find_edges(psd, field)[0][:, X].reshape(-1, 2).copy()


def spectrode_grid(psd: PSD | ArrayLike, gamma: float, eps: float = 1e-6) -> tuple[Floats, Floats]:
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
    points = max(math.ceil(eps**-0.5 * (1 - 1e-14)), 2)  # 1e-6 must give 1000, rounded or not
    limits.require(points, limits.GRID_POINTS, "the number of grid points that eps asks for")
    esd = checked_solve(as_psd(psd), gamma, min(eps, driver.DEFAULT_TOL))
    low, high = esd.intervals.T
    total = points * low.size
    limits.require(total, limits.GRID_POINTS, "the number of grid points that eps asks for")
    x = np.linspace(low, high, points, axis=1).ravel()
    density = esd.pdf(x)
    density[np.isinf(density)] = 0.0
    return x, density
