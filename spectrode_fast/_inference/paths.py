"""The contours that `contour_integral` runs along, and the checks that they pass."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._input import checks
from .._kernels.basics import Complexes, Floats
from .._limit.esd import ESD
from .._limit.unknowns import covered

_SAMPLES = 4096  # at which a contour is searched for the real axis
_FORMS = "(centre, radius), (centre, half_width, half_height), or two functions (c, dc)"


class Path(NamedTuple):
    """A closed curve z = c(tau) for tau in [0, 1], and its derivative."""

    point: Callable[[Floats], NDArray[Any]]
    rate: Callable[[Floats], NDArray[Any]]


def ellipse(centre: complex, width: float, height: float) -> Path:
    """Return the ellipse with these half-axes, from its rightmost point."""
    turn = 2 * math.pi
    return Path(
        lambda tau: centre + width * np.cos(turn * tau) + 1j * height * np.sin(turn * tau),
        lambda tau: turn * (1j * height * np.cos(turn * tau) - width * np.sin(turn * tau)),
    )


def log_ellipse(centre: float, width: float, height: float, shift: float) -> Path:
    """Return the ellipse with these half-axes in ``log((z + shift) / centre)``."""
    inner = ellipse(0.0, width, height)
    return Path(
        lambda tau: centre * np.exp(inner.point(tau)) - shift,
        lambda tau: centre * np.exp(inner.point(tau)) * inner.rate(tau),
    )


def _round_support(esd: ESD) -> Path:
    """Return a loop that follows the support over any range of scales."""
    low, high = esd.support()
    shift = 0.0
    if low == 0:
        shift = 0.1 * esd.isf(0.5 * (1 - esd.mass_at_zero)) if high else 1.0
    low, high = low + shift, high + shift
    centre, half = math.sqrt(low) * math.sqrt(high), 0.5 * (math.log(high) - math.log(low))
    height = min(max(0.5 * half, 0.01), 1.0)
    return log_ellipse(centre, math.hypot(half, height), height, shift)


def _from_functions(c: Any, dc: Any) -> Path:
    def checked(name: str, function: Any) -> Callable[[Floats], Complexes]:
        def call(tau: Floats) -> Complexes:
            values = checks.call_vectorised(name, function, tau).astype(np.complex128)
            checks.reject(name, values, ~np.isfinite(values), "finite on [0, 1]")
            return values

        return call

    path = Path(checked("the contour's c", c), checked("the contour's dc", dc))
    points = path.point(np.linspace(0, 1, 65))
    size = abs(points - points.mean()).max()
    if size == 0 or abs(points[-1] - points[0]) > 1e-9 * size + 1e-14 * abs(points[0]):
        raise ValueError(
            f"contour must be a closed curve on [0, 1], got c(0) = {points[0]} and "
            f"c(1) = {points[-1]}"
        )
    return path


def as_path(esd: ESD, contour: Any) -> Path:
    """Return the caller's contour, or one round the support."""
    if contour is None:
        return _round_support(esd)
    if not isinstance(contour, tuple | list) or len(contour) not in (2, 3):
        raise TypeError(f"contour must be {_FORMS}, got {contour!r:.80}")
    if len(contour) == 2 and callable(contour[0]):
        return _from_functions(*contour)
    centre = checks.numeric("the contour's centre", contour[0], allow_complex=True)
    if centre.ndim or not np.isfinite(centre):
        raise ValueError(f"the contour's centre must be one finite number, got {contour[0]!r:.80}")
    radii = [checks.positive_number("the contour's radius", radius) for radius in contour[1:]]
    return ellipse(complex(centre), radii[0], radii[-1])


def _axis_points(path: Path, tau: Floats) -> Floats:
    """Return where the curve meets the real axis, among and between the ascending `tau`."""
    z = path.point(tau)
    touching = abs(z.imag) <= 1e-15 * abs(z.real)
    changes = np.flatnonzero(np.sign(z.imag[:-1]) != np.sign(z.imag[1:]))
    low, high, sign = tau[changes], tau[changes + 1], np.sign(z.imag[changes])
    if changes.size == 0:
        return z.real[touching]
    for _ in range(45):
        middle = 0.5 * (low + high)
        same = np.sign(path.point(middle).imag) == sign
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    # The two ends may lie on either side of the axis, by rounding.
    ends = z.real[: int(np.sign(z.imag[0]) != np.sign(z.imag[-1]))]
    return np.concatenate([z.real[touching], path.point(high).real, ends])


def require_clear(esd: ESD, path: Path, tau: Floats | None = None) -> None:
    """Refuse a curve that meets the support, looking at and between `tau`."""
    tau = np.linspace(0, 1, _SAMPLES + 1) if tau is None else tau
    x = _axis_points(path, tau)
    ends = esd.intervals.ravel()
    bad = covered(ends, x)
    if esd.support()[0] == 0:
        scale = ends[ends > 0].min(initial=abs(x).max(initial=0.0))
        bad |= abs(x) <= 1e-14 * scale
    if bad.any():
        raise ValueError(
            f"contour crosses the support, at x = {x[bad][0]:.6g}: it must keep off the intervals "
            "of the ESD, and off 0 if there is mass there"
        )
