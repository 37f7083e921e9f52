"""What becomes of a single population eigenvalue, or a signal of rank one, beside a bulk."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.types import Floats
from .._input import checks, spectra
from .._kernels.solve import transform
from .._kernels.solve.support import ROOT_ANCHOR, ROOT_OFFSET
from .._limit import unknowns
from .._limit.esd import ESD, as_esd, edge_table
from .._limit.fields import make_field
from .._limit.psd import mixture
from . import additive


def edge_roots(esd: ESD) -> Floats:
    """Return u at each edge. A spike leaves the bulk exactly when it lies outside each pair."""
    edges = edge_table(esd)
    return np.maximum.accumulate(edges[:, ROOT_ANCHOR] + edges[:, ROOT_OFFSET])


def _points(name: str, value: ArrayLike) -> tuple[Floats, tuple[int, ...]]:
    given = checks.numeric(name, value)
    points = checks.flat(given)
    if (points < 0).any():  # perhaps by rounding, as the eigenvalues of a singular matrix are
        checks.reject(name, given, given == -np.inf, "non-negative")
        finite = np.isfinite(points)
        cleaned = spectra.eigenvalues(name, np.where(finite, points, 0.0))
        points = np.where(finite, cleaned, points)
    return points, given.shape


def _is_additive(model: str) -> bool:
    return checks.choice("model", model, ("covariance", "additive")) == "additive"


def _real_map(esd: ESD, u: Floats) -> tuple[Floats, Floats]:
    """Return z and z' at real points off the population."""
    field, z, slope = make_field(esd.psd, esd.gamma), np.empty(u.size), np.empty(u.size)
    for first in range(0, u.size, unknowns.SLICE):
        part = slice(first, first + unknowns.SLICE)
        transform.real_map(field, u[part], z[part], slope[part])
    return z, slope


def _follow(esd: ESD, spike: ArrayLike, model: str) -> dict[str, Any]:
    """Return the location, and the overlap on each side."""
    (s, shape), roots, added = _points("spike", spike), edge_roots(esd), _is_additive(model)
    stuck = s <= spike_threshold(esd, model=model) if added else unknowns.covered(roots, s)
    location, (features, samples) = s.copy(), np.tile(np.where(np.isnan(s), np.nan, ~stuck), (2, 1))

    free = ~stuck & (s > 0) & (s < np.inf) & (roots.size > 0)
    u = additive.root(esd.psd, roots[-1], s[free]) if added and free.any() else s[free]
    location[free], slope = _real_map(esd, u)
    first, second = additive.resolvent_moments(esd.psd, u) if added else (1.0, 1.0)
    samples[free] = slope * first / second
    features[free] = samples[free] * first * u / location[free]

    if added:
        location[stuck] = esd.support()[1]
    else:  # a stuck spike keeps its rank among the eigenvalues of its interval
        stuck &= s > 0
        low, high = esd.intervals[np.searchsorted(roots, s[stuck]) // 2].T
        location[stuck] = np.clip(esd.ppf(mixture(esd.psd).cdf(s[stuck])), low, high)
    found = {"location": location, "features": features.clip(0, 1), "samples": samples.clip(0, 1)}
    return {name: values.reshape(shape)[()] for name, values in found.items()}


def spike_threshold(esd: ESD, *, model: str = "covariance") -> float:
    """Return the smallest population spike whose sample eigenvalue leaves the bulk above.

    Parameters
    ----------
    esd : ESD
        Of the bulk, without the spike.
    model : {"covariance", "additive"}
        As for `spike_location`.

    Examples
    --------
    >>> sf.spike_threshold(sf.spectrode([1], 0.25))  # 1 + sqrt(gamma)
    1.5
    """
    top = edge_roots(as_esd(esd))[-1:]
    return float((additive.strength(esd.psd, top) if _is_additive(model) else top).max(initial=0.0))


def spike_location(esd: ESD, spike: ArrayLike, *, model: str = "covariance") -> Any:
    """Return where the sample eigenvalue of a population spike lands.

    A spike may leave the bulk above, below or in a gap. One that does not leave it sticks: at the
    nearest edge, or, among the population's own eigenvalues, at the quantile of its rank.

    Parameters
    ----------
    esd : ESD
        Of the bulk, without the spike.
    spike : array_like
        Population eigenvalues. The result has their shape.
    model : {"covariance", "additive"}
        A "covariance" spike is one more eigenvalue of the population. An "additive" one is the
        variance of a signal that is added to the noise, in a random direction; only its eigenvalue
        above the bulk is followed.

    Examples
    --------
    >>> sf.spike_location(sf.spectrode([1], 0.25), [1.2, 3])
    array([2.25 , 3.375])
    """
    return _follow(as_esd(esd), spike, model)["location"]


def spike_overlap(
    esd: ESD, spike: ArrayLike, *, model: str = "covariance", side: str = "features"
) -> Any:
    """Return the squared cosine between a spike's sample and population eigenvectors.

    It is 0 for a spike that sticks to the bulk.

    Parameters
    ----------
    esd : ESD
        Of the bulk, without the spike.
    spike : array_like
        Population eigenvalues. The result has their shape.
    model : {"covariance", "additive"}
        As for `spike_location`.
    side : {"features", "samples"}
        "samples" compares the scores: the sample's with the additive signal's, or with those along
        the population's eigenvector.

    Examples
    --------
    >>> sf.spike_overlap(sf.spectrode([1], 0.25), [1.2, 3]).round(4)
    array([0.    , 0.8333])
    """
    return _follow(as_esd(esd), spike, model)[checks.choice("side", side, ("features", "samples"))]


def spike_estimate(esd: ESD, eigenvalue: ArrayLike, *, model: str = "covariance") -> Any:
    """Return the population spike that lands at a sample eigenvalue: `spike_location` inverted.

    It is NaN where no spike lands apart from the bulk: inside an interval, and between 0 and the
    lowest edge when p > n.

    Parameters
    ----------
    esd : ESD
        Of the bulk, without the spike.
    eigenvalue : array_like
        Sample eigenvalues. The result has their shape.
    model : {"covariance", "additive"}
        As for `spike_location`.

    Examples
    --------
    >>> sf.spike_estimate(sf.spectrode([1], 0.25), [2, 3.375])
    array([nan,  3.])
    """
    esd = as_esd(esd)
    x, shape = _points("eigenvalue", eigenvalue)
    edges = edge_table(esd)
    spike = np.where(x == np.inf, np.inf, np.nan)
    free = np.isfinite(x) & ~unknowns.inside(edges, x)
    field = make_field(esd.psd, esd.gamma)
    spike[free] = unknowns.solve_u(field, edges, x[free].astype(np.complex128)).real
    spike[spike < 0] = np.nan
    if _is_additive(model):
        spike[x < esd.support()[1]] = np.nan
        free = np.isfinite(spike) & (spike > 0)
        spike[free] = additive.strength(esd.psd, spike[free])
    return spike.reshape(shape)[()]
