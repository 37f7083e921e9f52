"""The contours that `contour_integral` runs along, and the checks that they pass."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._base.types import Floats, Numbers
from .._input import checks
from .._limit.esd import ESD
from .._limit.unknowns import covered

Curve = Callable[[Floats], Numbers]  # a function of tau

_SEARCH_STEPS = 4096  # in which a contour is searched for the real axis
_BISECTIONS = 45  # these narrow one such step, 2^-12, to the rounding of tau
_FORMS = "(centre, radius), (centre, half_width, half_height), or two functions (c, dc)"


class Path(NamedTuple):
    """A closed curve z = c(tau) for tau in [0, 1], and its derivative."""

    point: Curve
    derivative: Curve


def ellipse(centre: complex, half_width: float, half_height: float) -> Path:
    """Return an ellipse, counter-clockwise from its rightmost point."""
    turn = 2 * math.pi

    def point(tau: Floats) -> Numbers:
        angle = turn * tau
        return centre + half_width * np.cos(angle) + 1j * half_height * np.sin(angle)

    def derivative(tau: Floats) -> Numbers:
        angle = turn * tau
        return turn * (1j * half_height * np.cos(angle) - half_width * np.sin(angle))

    return Path(point, derivative)


def log_ellipse(centre: float, half_width: float, half_height: float, shift: float) -> Path:
    """Return the curve on which ``log((z + shift) / centre)`` is an ellipse round 0."""
    logarithm = ellipse(0.0, half_width, half_height)

    def point(tau: Floats) -> Numbers:
        return centre * np.exp(logarithm.point(tau)) - shift

    def derivative(tau: Floats) -> Numbers:
        return centre * np.exp(logarithm.point(tau)) * logarithm.derivative(tau)

    return Path(point, derivative)


def _round_support(esd: ESD) -> Path:
    """Return an ellipse in the logarithm, with its foci at the ends of the support.

    It follows the support over any range of scales.
    """
    low, high = esd.support()
    if low > 0:
        shift = 0.0
    elif high > 0:  # 0 has no logarithm, so shift by a tenth of the median positive eigenvalue
        shift = 0.1 * esd.isf(0.5 * (1 - esd.mass_at_zero))
    else:
        shift = 1.0
    low += shift
    high += shift
    centre = math.sqrt(low) * math.sqrt(high)
    half_length = 0.5 * (math.log(high) - math.log(low))
    # The height is the argument of z + shift: under pi/2, and not 0 even round a single point.
    half_height = min(max(0.5 * half_length, 0.01), 1.0)
    return log_ellipse(centre, math.hypot(half_length, half_height), half_height, shift)


def _checked_curve(name: str, function: Callable[[Floats], ArrayLike]) -> Curve:
    """Wrap one of the caller's two functions, so that it must give finite numbers."""

    def call(tau: Floats) -> Numbers:
        values = checks.call_vectorised(name, function, tau).astype(np.complex128)
        checks.reject(name, values, ~np.isfinite(values), "finite on [0, 1]")
        return values

    return call


def _from_functions(c: Callable[[Floats], ArrayLike], dc: Callable[[Floats], ArrayLike]) -> Path:
    """Return the caller's own curve, which must be closed."""
    path = Path(_checked_curve("the contour's c", c), _checked_curve("the contour's dc", dc))
    points = path.point(np.linspace(0, 1, 65))
    radius = abs(points - points.mean()).max()
    allowed_gap = 1e-9 * radius + 1e-14 * abs(points[0])  # the second term is for rounding
    if radius == 0 or abs(points[-1] - points[0]) > allowed_gap:
        raise ValueError(
            f"contour must be a closed curve on [0, 1], got c(0) = {points[0]} and "
            f"c(1) = {points[-1]}"
        )
    return path


def as_path(esd: ESD, contour: object) -> Path:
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


def _axis_crossings(path: Path, tau: Floats) -> Floats:
    """Return the x where the curve meets the real axis, at and between the ascending `tau`."""
    z = path.point(tau)
    on_axis = z.real[abs(z.imag) <= 1e-15 * abs(z.real)]  # to rounding
    sides = np.sign(z.imag)
    changes = np.flatnonzero(sides[:-1] != sides[1:])
    if changes.size == 0:
        return on_axis
    before = tau[changes]
    after = tau[changes + 1]
    for _ in range(_BISECTIONS):
        middle = 0.5 * (before + after)
        is_before = np.sign(path.point(middle).imag) == sides[changes]
        before = np.where(is_before, middle, before)
        after = np.where(is_before, after, middle)
    crossings = [on_axis, path.point(after).real]
    if sides[0] != sides[-1]:  # the curve's two ends lie on either side of the axis, by rounding
        crossings.append(z.real[:1])
    return np.concatenate(crossings)


def require_off_support(esd: ESD, path: Path, tau: Floats | None = None) -> None:
    """Refuse a curve that meets the support, looking at and between `tau`."""
    if tau is None:
        tau = np.linspace(0, 1, _SEARCH_STEPS + 1)
    x = _axis_crossings(path, tau)
    ends = esd.intervals.ravel()
    on_support = covered(ends, x)
    if esd.support()[0] == 0:  # a crossing that is 0 but for rounding counts too
        scale = ends[ends > 0].min(initial=abs(x).max(initial=0.0))
        on_support |= abs(x) <= 1e-14 * scale
    if on_support.any():
        raise ValueError(
            f"contour crosses the support, at x = {x[on_support][0]:.6g}: it must keep off the "
            "intervals of the ESD, and off 0 if there is mass there"
        )


def require_derivative(path: Path, radius: float, closure_error: float) -> None:
    """Refuse a dc that is not the derivative of c.

    It is compared with central differences. `closure_error` is the relative size of integrals along
    the curve that are 0 if dc is right.
    """
    tau = (np.arange(61) + 0.37) / 61  # away from the simple fractions, where corners tend to be
    step = 1e-6
    differences = (path.point(tau + step) - path.point(tau - step)) / (2 * step)
    derivatives = path.derivative(tau)
    # Rounding c moves a difference by about 2e-16 |c| / step, which the middle term allows for.
    allowed = 1e-5 * radius + 1e-8 * abs(path.point(tau)).max() + 1e-5 * abs(derivatives)
    n_mismatches = np.count_nonzero(abs(differences - derivatives) > allowed)
    # A corner or two may fall within a step.
    if n_mismatches > 2 or not closure_error < 1e-6:
        raise ValueError("the contour's dc is not the derivative of its c, over [0, 1]")
