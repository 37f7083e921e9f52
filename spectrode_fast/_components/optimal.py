"""The linear spectral statistic with the most power against one spike (Dobriban, 2017).

Moving a population eigenvalue from s0 to s1 shifts the statistic's mean by the integral of g' W,
with ``W = (arg(u - s1) - arg(u - s0)) / pi``. Its variance is the double integral of g' g' against
``kappa log |(u1 - conj u2) / (u1 - u2)| / (2 pi^2)``. In Chebyshev polynomials on each interval,
the singular part of that kernel is diagonal, and the rest is smooth. So one small linear system
gives the low degrees. The high ones, which a spike near its threshold needs, cost a division each.
"""

import math
import warnings
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike, NDArray

from .._base.pickling import check_stored_version, pickled_by_name
from .._base.types import Floats, Real
from .._base.warnings import AccuracyWarning
from .._input import checks, limits
from .._kernels.basics import Complexes
from .._limit.esd import ESD, as_esd
from .._limit.unknowns import covered
from .._sample.diagnosis import KAPPA
from .spikes import edge_roots, spike_location

_STATE_VERSION = 1
_FEWEST, _LONG, _MOST_DEGREES, _MOST_UNKNOWNS = 16, 256, 1 << 16, 3200
_TOL = 2e-4  # on the last coefficients; the effect's error goes as their square


class _Axis(NamedTuple):
    """An interval, as [-1, 1] in ``log(x + shift)``, which puts many decades within reach."""

    low: float
    high: float
    shift: float

    def _span(self) -> float:
        return math.log1p((self.high - self.low) / (self.low + self.shift))

    def points(self, size: int) -> Floats:
        """Return x at Chebyshev's nodes, descending."""
        shares = np.cos(_angles(size) / 2) ** 2
        return self.low + (self.low + self.shift) * np.expm1(self._span() * shares)

    def place(self, x: NDArray[Any]) -> NDArray[Any]:
        """Return the coordinate of real or complex points."""
        return 2 * np.log((x + self.shift) / (self.low + self.shift)) / self._span() - 1

    def rate(self, x: Floats) -> Floats:
        """Return the derivative of `place`."""
        return 2 / self._span() / (x + self.shift)


def _angles(size: int) -> Floats:
    return np.pi * (np.arange(size) + 0.5) / size


def _sines(values: Floats, axis: int = 0) -> Floats:
    """Integrate against sin(k angle) over [0, pi], for k from 1."""
    from scipy.fft import dst

    return dst(values, axis=axis) * (np.pi / 2 / values.shape[axis])


def _tail(values: Floats) -> float:
    series = abs(_sines(values))
    return float(series[-(values.size // 4) :].max() / (series.max() or 1.0))


def _curve(esd: ESD, axis: _Axis, most: int) -> tuple[Complexes, bool]:
    """Return u at enough nodes for the kernel, and whether `most` sufficed."""
    size = _FEWEST
    while True:
        u = -1 / esd.companion_stieltjes(axis.points(size))
        # The kernel bends over a distance of Im u.
        steps = abs(np.gradient(u)) * np.sin(_angles(size)) / u.imag
        resolved = steps.max() < 0.6 and _tail(u.imag) < _TOL
        if resolved or 2 * size > most:
            return u, resolved
        size *= 2


def _shifts(esd: ESD, axis: _Axis, u: Complexes, spikes: Floats) -> tuple[Floats, bool]:
    """Return the shift in the mean of each polynomial, and whether those die out."""
    while True:
        turn = np.angle((u - spikes[1]) / (u - spikes[0])) / np.pi
        tail = _tail(turn)
        # Ripples that the curve itself has carry next to none of the effect.
        if tail < max(1e-8, min(10 * _tail(u.imag), _TOL)) or u.size >= _MOST_DEGREES:
            return _sines(turn) * np.arange(1, u.size + 1), tail < _TOL
        u = -1 / esd.companion_stieltjes(axis.points(2 * u.size))


def _block(u: Complexes, other: Complexes) -> Floats:
    """Return the covariances, for kappa = 1, of the polynomials on two intervals."""
    from scipy.fft import dct, dst

    near, far = abs(u[:, None] - other), abs(u[:, None] - other.conj())
    degrees, same = np.arange(1.0, u.size + 1), u is other
    if same:
        half = _angles(u.size) / 2
        near /= abs(np.sin(half[:, None] - half)) + np.eye(u.size)
        far /= np.sin(half[:, None] + half)
        real = dst(np.append(dct(u.real)[1:], 0.0) * degrees, 3)
        imag = dct(np.append(0.0, (dst(u.imag) * degrees)[:-1]), 3)
        np.fill_diagonal(near, np.hypot(real, imag) / u.size)  # twice the speed of u
    smooth = _sines(_sines(np.log(far / near)), 1) * np.outer(degrees, np.arange(1, other.size + 1))
    return smooth / (2 * np.pi**2) + (np.diag(degrees / 4) if same else 0.0)


def _best_series(esd: ESD, axes: list[_Axis], spikes: Floats) -> tuple[list[Floats], float]:
    """Return the series on each interval, and the squared effect for kappa = 1."""
    limits.require(len(axes), _MOST_UNKNOWNS // _FEWEST, "the number of intervals of esd")
    curves, resolved, room = [], True, _MOST_UNKNOWNS - _FEWEST * len(axes)
    for axis in axes:
        u, done = _curve(esd, axis, _FEWEST + room)
        curves.append(u)
        resolved, room = resolved and done, room + _FEWEST - u.size
    found = [_shifts(esd, axis, u, spikes) for axis, u in zip(axes, curves, strict=True)]
    if not (resolved and all(done for _, done in found)):
        message = "the optimal statistic was not resolved: its effect size may be too small"
        warnings.warn(message, AccuracyWarning, stacklevel=3)
    low = np.linalg.solve(
        np.block([[_block(u, other) for other in curves] for u in curves]),
        np.concatenate([shifts[: u.size] for (shifts, _), u in zip(found, curves, strict=True)]),
    )
    series, square = [], 0.0
    for (shifts, _), u in zip(found, curves, strict=True):
        terms = 4 * shifts / np.arange(1, shifts.size + 1)
        terms[: u.size], low = low[: u.size], low[u.size :]
        square += float(terms @ shifts)
        # No contour could follow a very long series, whose end adds next to nothing.
        energy = (np.arange(1, terms.size + 1) * terms**2)[::-1].cumsum()
        terms = terms[: max(np.count_nonzero(energy > 1e-4 * energy[-1]), _LONG)]
        series.append(chebyshev.chebtrim(np.append(0.0, terms), 1e-9 * abs(terms).max()))
    return series, square


@pickled_by_name
class OptimalLSS:
    """What `optimal_lss` returns.

    Attributes
    ----------
    effect_size : float
        The shift in the statistic's mean, over its standard deviation. It is infinite if the two
        hypotheses can be told apart without error.
    """

    effect_size: float
    _axes: list[_Axis]
    _series: list[Floats]
    _corners: Floats | None  # x and g, if the effect is infinite

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        raise TypeError("an OptimalLSS is made by optimal_lss(esd, null, alternative)")

    def function(self, x: ArrayLike) -> Any:
        """Return g, whose sum over the eigenvalues is larger under the alternative.

        It is analytic round each interval, for `lss_test`. At real points outside, where sample
        eigenvalues stray, it goes on straight. For an infinite effect it is a bump or a step, which
        counts the eigenvalue that has moved and has no normal limit.
        """
        given = checks.numeric("x", x, allow_complex=True)
        points = given.astype(np.result_type(given, np.float64)).ravel()
        if self._corners is not None:
            return np.interp(given.real, *self._corners)
        out = np.empty_like(points)
        ends = np.array([axis[:2] for axis in self._axes]).ravel()
        owner = np.searchsorted((ends[1:-1:2] + ends[2::2]) / 2, points.real)
        for k, (axis, series) in enumerate(zip(self._axes, self._series, strict=True)):
            mine = points[owner == k]
            near = mine if mine.dtype.kind == "c" else mine.clip(axis.low, axis.high)
            values = chebyshev.chebval(axis.place(near), series)
            if mine.dtype.kind != "c":
                slopes = chebyshev.chebval([-1, 1], chebyshev.chebder(series))
                values += slopes[(mine > near).astype(np.intp)] * axis.rate(near) * (mine - near)
            out[owner == k] = values
        return out.reshape(given.shape)[()]

    def power(self, alpha: Real = 0.05) -> float:
        """Return the limiting power of the one-sided test at this level."""
        normal = NormalDist()
        return normal.cdf(self.effect_size + normal.inv_cdf(checks.level("alpha", alpha)))

    def __repr__(self) -> str:
        return f"<OptimalLSS: effect size {self.effect_size:.6g}>"

    def __getstate__(self) -> dict[str, Any]:
        return {
            "version": _STATE_VERSION,
            "effect_size": self.effect_size,
            "axes": [tuple(axis) for axis in self._axes],
            "series": self._series,
            "corners": self._corners,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        check_stored_version(state, "OptimalLSS", _STATE_VERSION)
        self.effect_size, self._axes = state["effect_size"], [_Axis(*a) for a in state["axes"]]
        self._series, self._corners = state["series"], state["corners"]


def _counter(esd: ESD, spikes: Floats) -> Floats:
    """Return the corners of a bump where the eigenvalue lands, or of a step that it crosses."""
    roots, places, ends = edge_roots(esd), spike_location(esd, spikes), esd.intervals.ravel()
    free = ~covered(roots, spikes)
    if not free.any():
        k, rising = np.searchsorted(roots, spikes.min()) // 2 * 2, spikes[1] > spikes[0]
        gap = ends[k + 1 : k + 3] if k + 2 < ends.size else ends[-1] * np.array([1, 2])
        return np.array([gap[0] + np.diff(gap) * [0.4, 0.6], [not rising, rising]], np.float64)
    k = int(free[1])
    width = abs(np.append(ends, places[1 - k]) - places[k]).min()
    return np.array(
        [places[k] + width * np.array([-1, -0.5, 0.5, 1]), [0, 2 * k - 1, 2 * k - 1, 0]]
    )


def optimal_lss(esd: ESD, null: Real, alternative: Real, *, field: str = "real") -> OptimalLSS:
    """Find the function g whose sum over the eigenvalues best tells two values of a spike apart.

    Below its threshold a spike leaves no trace in the largest eigenvalue, and this still has power.

    Parameters
    ----------
    esd : ESD
        Of the bulk, without the spike.
    null, alternative : float
        One more population eigenvalue, under each hypothesis.
    field : {"real", "complex"}
        Of the data, which are Gaussian.

    Returns
    -------
    OptimalLSS
        Give its `function` to `lss_test`, with ``alternative="greater"``.

    Examples
    --------
    >>> best = sf.optimal_lss(sf.spectrode([1], 0.5), 1, 1.6)
    >>> round(best.effect_size, 6), round(best.power(), 3)
    (0.797799, 0.198)
    """
    esd, kappa = as_esd(esd), KAPPA[checks.choice("field", field, KAPPA)]
    spikes = np.array(
        [checks.real_number("null", null), checks.real_number("alternative", alternative)]
    )
    for name, value in zip(("null", "alternative"), spikes, strict=True):
        if not 0 <= value < math.inf:
            raise ValueError(f"{name} must be finite and non-negative, got {value}")
    if spikes[0] == spikes[1]:
        raise ValueError(f"null and alternative must differ, got {spikes[0]} for both")
    result, roots = OptimalLSS.__new__(OptimalLSS), edge_roots(esd)
    result.effect_size, result._axes, result._series, result._corners = math.inf, [], [], None
    zones = {int(np.searchsorted(roots, s, side)) for s in spikes for side in ("left", "right")}
    if len(zones) > 1 or zones.pop() % 2 == 0:
        result._corners = _counter(esd, spikes)
        return result
    quartiles = esd.ppf(esd.cdf(esd.intervals[:, 0]) + esd.masses / 4)
    result._axes = [_Axis(*row) for row in np.column_stack([esd.intervals, quartiles]).tolist()]
    result._series, square = _best_series(esd, result._axes, spikes)
    result.effect_size = math.sqrt(square / kappa)
    return result
