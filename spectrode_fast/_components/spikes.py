"""What becomes of a single population eigenvalue, or a signal of rank one, beside a bulk.

With t an eigenvalue of the population, ``z(u) = u (1 + gamma E[t / (u - t)])`` maps the real u at
which it rises to the points outside the bulk. So each spike that leaves the bulk has such a u.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._base.types import Floats, Mask
from .._input import checks, spectra
from .._kernels.solve import transform
from .._kernels.solve.support import ROOT_ANCHOR, ROOT_OFFSET
from .._limit import unknowns
from .._limit.esd import ESD, as_esd, edge_table
from .._limit.fields import make_field
from .._limit.psd import mixture
from . import additive


class _Limits(NamedTuple):
    """Where each spike's sample eigenvalue lands, and the squared cosines of its vectors."""

    location: Floats
    feature_overlap: Floats
    sample_overlap: Floats


def edge_roots(esd: ESD) -> Floats:
    """Return u at each edge. A spike leaves the bulk exactly when it lies outside each pair."""
    edges = edge_table(esd)
    return np.maximum.accumulate(edges[:, ROOT_ANCHOR] + edges[:, ROOT_OFFSET])


def _checked_points(name: str, value: ArrayLike) -> tuple[Floats, tuple[int, ...]]:
    """Return non-negative numbers, flat, and their shape."""
    array = checks.numeric(name, value)
    points = checks.flat(array)
    if (points < 0).any():  # perhaps by rounding, as the eigenvalues of a singular matrix are
        checks.reject(name, array, array == -np.inf, "non-negative")
        finite = np.isfinite(points)
        cleaned = spectra.eigenvalues(name, np.where(finite, points, 0.0))
        points = np.where(finite, cleaned, points)
    return points, array.shape


def _is_additive(model: str) -> bool:
    return checks.choice("model", model, ("covariance", "additive")) == "additive"


def _z_and_slope(esd: ESD, u: Floats) -> tuple[Floats, Floats]:
    """Return z and z' at real points off the population."""
    field = make_field(esd.psd, esd.gamma)
    z = np.empty(u.size)
    slope = np.empty(u.size)
    for start in range(0, u.size, unknowns.SLICE):
        part = slice(start, start + unknowns.SLICE)
        transform.real_map(field, u[part], z[part], slope[part])
    return z, slope


def _trivial_limits(esd: ESD, spikes: Floats, sticks: Mask) -> tuple[_Limits, Mask]:
    """Return the limits that need no formula, and mark the spikes that do need one.

    A spike that sticks has no overlap. One at 0 or infinity, or beside no bulk, stays as it is.
    """
    overlap = np.where(np.isnan(spikes), np.nan, ~sticks)
    limits = _Limits(location=spikes.copy(), feature_overlap=overlap, sample_overlap=overlap.copy())
    has_bulk = len(edge_table(esd)) > 0
    return limits, ~sticks & (spikes > 0) & (spikes < np.inf) & has_bulk


def _covariance_limits(esd: ESD, spikes: Floats) -> _Limits:
    """Return the limits for population eigenvalues.

    Outside the bulk, u is the spike itself, and

        location = z(u),    sample_overlap = z'(u),    feature_overlap = u z'(u) / z(u).
    """
    roots = edge_roots(esd)
    sticks = unknowns.covered(roots, spikes)
    limits, leaves = _trivial_limits(esd, spikes, sticks)
    u = spikes[leaves]
    z, slope = _z_and_slope(esd, u)
    limits.location[leaves] = z
    limits.sample_overlap[leaves] = slope
    limits.feature_overlap[leaves] = slope * u / z

    # A spike that sticks keeps its rank among the eigenvalues of its interval.
    sticks &= spikes > 0
    low, high = esd.intervals[np.searchsorted(roots, spikes[sticks]) // 2].T
    levels = mixture(esd.psd).cdf(spikes[sticks])
    limits.location[sticks] = np.clip(esd.ppf(levels), low, high)
    return limits


def _additive_limits(esd: ESD, strengths: Floats) -> _Limits:
    """Return the limits for added signals. `additive` finds u, and the two moments there.

    Then, by Benaych-Georges and Nadakuditi (2012),

        location = z(u),
        sample_overlap = z'(u) first / second,
        feature_overlap = sample_overlap * first * u / z(u).
    """
    sticks = strengths <= spike_threshold(esd, model="additive")
    limits, leaves = _trivial_limits(esd, strengths, sticks)
    if leaves.any():
        u = additive.solve_for_u(esd.psd, strengths[leaves], u_at_edge=edge_roots(esd)[-1])
        z, slope = _z_and_slope(esd, u)
        first, second = additive.resolvent_moments(esd.psd, u)
        sample_overlap = slope * first / second
        limits.location[leaves] = z
        limits.sample_overlap[leaves] = sample_overlap
        limits.feature_overlap[leaves] = sample_overlap * first * u / z
    _, top_edge = esd.support()
    limits.location[sticks] = top_edge
    return limits


def _limits(esd: ESD, spikes: Floats, model: str) -> _Limits:
    if _is_additive(model):
        return _additive_limits(esd, spikes)
    return _covariance_limits(esd, spikes)


def spike_threshold(esd: ESD, *, model: str = "covariance") -> float:
    """Return the smallest population spike whose sample eigenvalue leaves the bulk above.

    Parameters
    ----------
    esd : ESD
        Of the bulk, without the spike.
    model : {"covariance", "additive"}
        As for `spike_location`.

    Notes
    -----
    In the terms of `spike_location`, it is the spike for which $u$ is the largest root of $z'(u)$.

    Examples
    --------
    >>> sf.spike_threshold(sf.spectrode([1], 0.25))  # 1 + sqrt(gamma)
    1.5
    """
    thresholds = edge_roots(as_esd(esd))[-1:]  # empty if there is no bulk
    if _is_additive(model):
        thresholds = additive.strength_at(esd.psd, thresholds)
    return float(thresholds.max(initial=0.0))


def spike_location(esd: ESD, spike: ArrayLike, *, model: str = "covariance") -> Any:
    r"""Return where the sample eigenvalue of a population spike lands.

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

    Notes
    -----
    A spike $s$ that leaves the bulk lands at $z(u) = u (1 + \gamma E[t / (u - t)])$, with the mean
    over the population's eigenvalues $t$. For a "covariance" spike, $u = s$, and it leaves the bulk
    if $z'(s) > 0$ [1]_. For an "additive" one, $u$ solves $E[1 / (u - t)] = 1 / s$ [2]_.

    References
    ----------
    .. [1] Z. Bai and J. Yao, "On sample eigenvalues in a generalized spiked population model",
       Journal of Multivariate Analysis 106, 2012.
    .. [2] F. Benaych-Georges and R. R. Nadakuditi, "The singular values and vectors of low rank
       perturbations of large rectangular random matrices", Journal of Multivariate Analysis 111,
       2012.

    Examples
    --------
    >>> sf.spike_location(sf.spectrode([1], 0.25), [1.2, 3])
    array([2.25 , 3.375])
    """
    esd = as_esd(esd)
    spikes, shape = _checked_points("spike", spike)
    return _limits(esd, spikes, model).location.reshape(shape)[()]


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

    Notes
    -----
    In the terms of `spike_location`, a "covariance" spike has the overlap $s z'(s) / z(s)$ for the
    features, and $z'(s)$ for the samples. An "additive" one has $u m_1^2 z'(u) / (m_2 z(u))$ and
    $m_1 z'(u) / m_2$, where $m_k = E[(u / (u - t))^k]$.

    Examples
    --------
    >>> sf.spike_overlap(sf.spectrode([1], 0.25), [1.2, 3]).round(4)
    array([0.    , 0.8333])
    """
    esd = as_esd(esd)
    spikes, shape = _checked_points("spike", spike)
    limits = _limits(esd, spikes, model)
    side = checks.choice("side", side, ("features", "samples"))
    overlaps = limits.feature_overlap if side == "features" else limits.sample_overlap
    return overlaps.clip(0, 1).reshape(shape)[()]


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

    Notes
    -----
    In the terms of `spike_location`, this solves $z(u) = x$ for the eigenvalue $x$, and returns the
    spike of that $u$.

    Examples
    --------
    >>> sf.spike_estimate(sf.spectrode([1], 0.25), [2, 3.375])
    array([nan,  3.])
    """
    esd = as_esd(esd)
    x, shape = _checked_points("eigenvalue", eigenvalue)
    edges = edge_table(esd)
    spikes = np.where(x == np.inf, np.inf, np.nan)
    outside = np.isfinite(x) & ~unknowns.inside(edges, x)
    field = make_field(esd.psd, esd.gamma)
    spikes[outside] = unknowns.solve_u(field, edges, x[outside].astype(np.complex128)).real
    spikes[spikes < 0] = np.nan
    if _is_additive(model):
        _, top_edge = esd.support()
        spikes[x < top_edge] = np.nan
        above = np.isfinite(spikes) & (spikes > 0)
        spikes[above] = additive.strength_at(esd.psd, spikes[above])
    return spikes.reshape(shape)[()]
