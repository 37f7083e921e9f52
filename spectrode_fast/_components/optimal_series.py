"""The Chebyshev series of the linear spectral statistic with the most power against one spike.

The statistic is the sum of g over the eigenvalues (Dobriban, 2017). Let u(x) = -1 / v(x) on the
support, where v is the companion Stieltjes transform. Moving one population eigenvalue from s0 to
s1 gives

    shift in the mean = integral of g'(x) W(x),    W = (arg(u - s1) - arg(u - s0)) / pi,
    variance = kappa / (2 pi^2) * double integral of g'(x1) g'(x2) log |(u1 - conj u2) / (u1 - u2)|,

where kappa is 2 for real data and 1 for complex. On each interval, g is a series in the polynomials
``T_k(cos(angle))``. If those have the mean shifts b and the covariance C, the best coefficients are
``C^-1 b``, and the squared effect size is ``b' C^-1 b``.

The singular part of the kernel gives C the diagonal k / 4, and the rest is smooth. So one small
linear system gives the low degrees. The high ones, which a spike near its threshold needs, are
``4 b_k / k``.
"""

import math
import warnings
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from .._base.types import Floats, Numbers
from .._base.warnings import AccuracyWarning
from .._input import limits
from .._kernels.basics import Complexes
from .._limit.esd import ESD

# These are heuristic. The first group bounds the work.
_MIN_NODES = 16  # on an interval; their number is doubled from here
_MAX_UNKNOWNS = 3200  # of the linear system, whose matrix then takes 80 MB
_MAX_DEGREE = 1 << 16

_TOLERANCE = 2e-4  # on the last coefficients; the effect's error goes as their square
_FINEST_TOLERANCE = 1e-8  # that is asked of the mean shifts
_MAX_STEP = 0.6  # between nodes, over Im u, which is the distance over which the kernel bends
# No contour could follow a very long series. Past this length, it loses an end that holds this
# share of the variance.
_LONG_SERIES = 256
_NEGLIGIBLE_VARIANCE = 1e-4
_NEGLIGIBLE_COEFFICIENT = 1e-9  # of the largest; such are trimmed from the end of any series


class LogInterval(NamedTuple):
    """An interval, mapped to [-1, 1] linearly in ``log(x + shift)``, to span many decades."""

    low: float
    high: float
    shift: float

    def _log_width(self) -> float:
        return math.log1p((self.high - self.low) / (self.low + self.shift))

    def nodes(self, n_nodes: int) -> Floats:
        """Return x at Chebyshev's nodes, descending."""
        fractions = np.cos(_angles(n_nodes) / 2) ** 2  # (1 + cos(angle)) / 2
        return self.low + (self.low + self.shift) * np.expm1(self._log_width() * fractions)

    def coordinate(self, x: Numbers) -> Numbers:
        """Map real or complex points."""
        return 2 * np.log((x + self.shift) / (self.low + self.shift)) / self._log_width() - 1

    def coordinate_slope(self, x: Floats) -> Floats:
        """Return the derivative of `coordinate`."""
        return 2 / self._log_width() / (x + self.shift)


def _angles(n_nodes: int) -> Floats:
    return np.pi * (np.arange(n_nodes) + 0.5) / n_nodes


def _sine_integrals(values: Floats, axis: int = 0) -> Floats:
    """Integrate against sin(k angle) over [0, pi], for k from 1, by the midpoint rule."""
    from scipy.fft import dst

    return dst(values, axis=axis) * (np.pi / 2 / values.shape[axis])


def _relative_tail(values: Floats) -> float:
    """Return the largest of the last quarter of the sine coefficients, over the largest of all."""
    coefficients = abs(_sine_integrals(values))
    return float(coefficients[-(values.size // 4) :].max() / (coefficients.max() or 1.0))


def _u_at_nodes(esd: ESD, interval: LogInterval, n_nodes: int) -> Complexes:
    return -1 / esd.companion_stieltjes(interval.nodes(n_nodes))


def _resolved_curve(esd: ESD, interval: LogInterval, max_nodes: int) -> tuple[Complexes, bool]:
    """Return u at enough nodes for the kernel, and whether `max_nodes` sufficed."""
    n_nodes = _MIN_NODES
    while True:
        u = _u_at_nodes(esd, interval, n_nodes)
        # The sine discounts the ends, where Im u vanishes and the singular part takes over.
        steps = abs(np.gradient(u)) * np.sin(_angles(n_nodes)) / u.imag
        is_resolved = steps.max() < _MAX_STEP and _relative_tail(u.imag) < _TOLERANCE
        if is_resolved or 2 * n_nodes > max_nodes:
            return u, is_resolved
        n_nodes *= 2


def _mean_shifts(
    esd: ESD, interval: LogInterval, u: Complexes, *, null: float, alternative: float
) -> tuple[Floats, bool]:
    """Return the shift in the mean of each polynomial, and whether those die out.

    For T_k it is ``k * integral of sin(k angle) W``. The nodes of `u` are doubled as needed.
    """
    while True:
        w = np.angle((u - alternative) / (u - null)) / np.pi
        tail = _relative_tail(w)
        # Ripples that the curve itself has carry next to none of the effect, so the tail need
        # only come within a factor of ten of the curve's.
        target = max(_FINEST_TOLERANCE, min(10 * _relative_tail(u.imag), _TOLERANCE))
        if tail < target or u.size >= _MAX_DEGREE:
            return _sine_integrals(w) * np.arange(1, u.size + 1), tail < _TOLERANCE
        u = _u_at_nodes(esd, interval, 2 * u.size)


def _twice_the_speed(u: Complexes) -> Floats:
    """Return ``2 |du / d angle|``, from the cosine series of Re u and the sine series of Im u."""
    from scipy.fft import dct, dst

    degrees = np.arange(1.0, u.size + 1)
    cosine_series = np.append(dct(u.real)[1:], 0.0)  # of the degrees from 1
    sine_series = dst(u.imag)
    real_slope = dst(cosine_series * degrees, type=3)
    imaginary_slope = dct(np.append(0.0, (sine_series * degrees)[:-1]), type=3)
    return np.hypot(real_slope, imaginary_slope) / u.size


def _covariance_block(u: Complexes, other: Complexes) -> Floats:
    """Return the covariances, for kappa = 1, of the polynomials on two intervals.

    Within one interval, ``log |sin((a1 + a2) / 2) / sin((a1 - a2) / 2)|`` of the angles is taken
    off the kernel, which leaves it smooth. That part is ``sum(2 / k sin(k a1) sin(k a2))``, so its
    own covariance is the diagonal k / 4.
    """
    distances = abs(u[:, None] - other)
    mirror_distances = abs(u[:, None] - other.conj())
    degrees = np.arange(1.0, u.size + 1)
    singular_part: Floats | float = 0.0
    if u is other:
        half_angles = _angles(u.size) / 2
        distances /= abs(np.sin(half_angles[:, None] - half_angles)) + np.eye(u.size)
        np.fill_diagonal(distances, _twice_the_speed(u))  # the limit of that ratio
        mirror_distances /= np.sin(half_angles[:, None] + half_angles)
        singular_part = np.diag(degrees / 4)
    smooth_kernel = np.log(mirror_distances / distances)
    integrals = _sine_integrals(_sine_integrals(smooth_kernel, axis=0), axis=1)
    smooth_part = integrals * np.outer(degrees, np.arange(1, other.size + 1))
    return smooth_part / (2 * np.pi**2) + singular_part


def _trimmed_series(coefficients: Floats) -> Floats:
    """Return a Chebyshev series without its negligible end. `coefficients` start at degree 1."""
    degrees = np.arange(1, coefficients.size + 1)
    tail_variances = (degrees * coefficients**2)[::-1].cumsum()
    n_needed = np.count_nonzero(tail_variances > _NEGLIGIBLE_VARIANCE * tail_variances[-1])
    coefficients = coefficients[: max(n_needed, _LONG_SERIES)]
    negligible = _NEGLIGIBLE_COEFFICIENT * abs(coefficients).max()
    return chebyshev.chebtrim(np.append(0.0, coefficients), negligible)


def best_series(
    esd: ESD, intervals: list[LogInterval], *, null: float, alternative: float
) -> tuple[list[Floats], float]:
    """Return the series on each interval, and the squared effect size for kappa = 1."""
    limits.require(len(intervals), _MAX_UNKNOWNS // _MIN_NODES, "the number of intervals of esd")
    curves = []
    mean_shifts = []
    all_resolved = True
    spare_nodes = _MAX_UNKNOWNS - _MIN_NODES * len(intervals)
    for interval in intervals:
        u, curve_resolved = _resolved_curve(esd, interval, _MIN_NODES + spare_nodes)
        shifts, shifts_resolved = _mean_shifts(esd, interval, u, null=null, alternative=alternative)
        spare_nodes -= u.size - _MIN_NODES
        curves.append(u)
        mean_shifts.append(shifts)
        all_resolved = all_resolved and curve_resolved and shifts_resolved
    if not all_resolved:
        message = "the optimal statistic was not resolved: its effect size may be too small"
        warnings.warn(message, AccuracyWarning, stacklevel=3)

    # The low degrees on an interval are as many as the nodes of its curve.
    covariance = np.block([[_covariance_block(u, other) for other in curves] for u in curves])
    low_shifts = [shifts[: u.size] for shifts, u in zip(mean_shifts, curves, strict=True)]
    solution = np.linalg.solve(covariance, np.concatenate(low_shifts))
    low_coefficients = np.split(solution, np.cumsum([u.size for u in curves])[:-1])

    series = []
    squared_effect = 0.0
    for shifts, low in zip(mean_shifts, low_coefficients, strict=True):
        coefficients = 4 * shifts / np.arange(1, shifts.size + 1)
        coefficients[: low.size] = low
        squared_effect += float(coefficients @ shifts)
        series.append(_trimmed_series(coefficients))
    return series, squared_effect
