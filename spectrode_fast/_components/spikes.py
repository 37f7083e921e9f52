"""What becomes of a single population eigenvalue set beside a bulk."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._input import checks
from .._input.checks import Floats
from .._kernels.solve import transform
from .._kernels.solve.support import ROOT_ANCHOR, ROOT_OFFSET
from .._limit import stieltjes as transforms
from .._limit.esd import ESD, as_esd
from .._limit.fields import make_field


def _roots(esd: ESD) -> Floats:
    """Return u at each edge. A spike leaves the bulk exactly when it lies outside each pair."""
    edges = esd._solution.edges
    return np.maximum.accumulate(edges[:, ROOT_ANCHOR] + edges[:, ROOT_OFFSET])


def _points(name: str, value: ArrayLike) -> tuple[Floats, tuple[int, ...]]:
    given = checks.numeric(name, value)
    checks.reject(name, given, given < 0, "non-negative")
    return checks.flat(given), given.shape


def _follow(esd: ESD, spike: ArrayLike) -> tuple[Any, Any]:
    """Return the location and the overlap."""
    s, shape = _points("spike", spike)
    roots = _roots(esd)
    stuck = transforms.covered(roots, s)
    location, overlap = s.copy(), np.where(np.isnan(s), np.nan, ~stuck)

    free = np.flatnonzero(~stuck & (s > 0) & (s < np.inf) & (roots.size > 0))
    field = make_field(esd.psd, esd.gamma)
    for first in range(0, free.size, transforms.SLICE):
        part = free[first : first + transforms.SLICE]
        z, slope = np.empty(part.size), np.empty(part.size)
        transform.real_map(field, s[part], z, slope)
        location[part], overlap[part] = z, np.clip(s[part] * slope / z, 0, 1)

    # A stuck spike keeps its rank among the eigenvalues of its interval.
    stuck &= s > 0
    low, high = esd.intervals[np.searchsorted(roots, s[stuck]) // 2].T
    location[stuck] = np.clip(esd.ppf(esd.psd._cdf(s[stuck])), low, high)
    return location.reshape(shape)[()], overlap.reshape(shape)[()]


def spike_threshold(esd: ESD) -> float:
    """Return the smallest population spike whose sample eigenvalue leaves the bulk above.

    Parameters
    ----------
    esd : ESD
        Of the bulk, without the spike.

    Examples
    --------
    >>> sf.spike_threshold(sf.spectrode([1], 0.25))  # 1 + sqrt(gamma)
    1.5
    """
    return float(_roots(as_esd(esd)).max(initial=0.0))


def spike_location(esd: ESD, spike: ArrayLike) -> Any:
    """Return where the sample eigenvalue of a population spike lands.

    A spike may leave the bulk above, below or in a gap. One that does not leave it sticks: at the
    nearest edge, or, among the population's own eigenvalues, at the quantile of its rank.

    Parameters
    ----------
    esd : ESD
        Of the bulk, without the spike.
    spike : array_like
        Population eigenvalues. The result has their shape.

    Examples
    --------
    >>> sf.spike_location(sf.spectrode([1], 0.25), [1.2, 3])
    array([2.25 , 3.375])
    """
    return _follow(as_esd(esd), spike)[0]


def spike_overlap(esd: ESD, spike: ArrayLike) -> Any:
    """Return the squared cosine between a spike's sample and population eigenvectors.

    It is 0 for a spike that sticks to the bulk.

    Parameters
    ----------
    esd : ESD
        Of the bulk, without the spike.
    spike : array_like
        Population eigenvalues. The result has their shape.

    Examples
    --------
    >>> sf.spike_overlap(sf.spectrode([1], 0.25), [1.2, 3]).round(4)
    array([0.    , 0.8333])
    """
    return _follow(as_esd(esd), spike)[1]


def spike_estimate(esd: ESD, eigenvalue: ArrayLike) -> Any:
    """Return the population spike that lands at a sample eigenvalue: `spike_location` inverted.

    It is NaN where no spike lands apart from the bulk: inside an interval, and between 0 and the
    lowest edge when p > n.

    Parameters
    ----------
    esd : ESD
        Of the bulk, without the spike.
    eigenvalue : array_like
        Sample eigenvalues. The result has their shape.

    Examples
    --------
    >>> sf.spike_estimate(sf.spectrode([1], 0.25), [2, 3.375])
    array([nan,  3.])
    """
    esd = as_esd(esd)
    x, shape = _points("eigenvalue", eigenvalue)
    edges = esd._solution.edges
    spike = np.where(x == np.inf, np.inf, np.nan)
    free = np.isfinite(x) & ~transforms.inside(edges, x)
    field = make_field(esd.psd, esd.gamma)
    spike[free] = transforms.solve_u(field, edges, x[free].astype(np.complex128)).real
    spike[spike < 0] = np.nan
    return spike.reshape(shape)[()]
