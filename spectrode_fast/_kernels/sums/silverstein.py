"""The Silverstein equation and two derivatives: one pass over the near list gives all.

    z(u) = u (1 + gamma E[t / (u - t)]),    z'(u) = 1 - phi(u),    phi = gamma E[t^2 / (u - t)^2]

Off the real axis z is expanded, exactly, about a base point b:

    z(b + delta) - z(b) = delta (z'(b) + delta G),    G = gamma E[t^2 / ((b - t)^2 (u - t))]

With b at an edge, z'(b) = 0, and the distance from that edge comes out to full relative accuracy.

A complex point may be one number, or four in lanes. There is one summand for both.
"""

import math
from typing import NamedTuple

from ..basics import Floats, magnitude, quotient, times
from ..jit import inlined, inner
from ..lanes import LANES, join, load, one_or_four, spread, total, where
from .field import (
    ANCHOR,
    BASE_SLOPE,
    COUNT,
    DIRECT,
    MODE,
    ORIGIN,
    POSITION,
    STRENGTH,
    VALUE,
    WEIGHT,
    Field,
)
from .gather import focus, focus_on_lanes

_FAR = 1e150  # a scaled distance is clipped here, so that its square stays finite
# Within this share of the first atom, `RealSums.phi_change` loses under a digit, and is used.
WELL_BELOW = 0.25


class Sums(NamedTuple):
    """With ``u - t = dx + iy``, the sums of ``strength / |u - t|^(2k)``, and of dx times those."""

    a1: float
    a2: float
    a3: float
    b1: float
    b2: float
    b3: float
    size: float  # of the terms of b1, which sets its rounding


@inlined
def _with_term(sums: Sums, strength: float, dx: float, y2: float) -> Sums:
    """Add one term to the sums: the step that the solver spends its time in."""
    inverse = 1.0 / (dx * dx + y2)
    once = strength * inverse
    twice = once * inverse
    thrice = twice * inverse
    return Sums(
        sums.a1 + once,
        sums.a2 + twice,
        sums.a3 + thrice,
        sums.b1 + once * dx,
        sums.b2 + twice * dx,
        sums.b3 + thrice * dx,
        sums.size + abs(once * dx),
    )


@inlined
def atom_sums(near: Floats, count: int, x: float, y2: float, scale: float) -> Sums:
    """Sum over the list for one point, with four atoms in the lanes."""
    positions = near[POSITION]
    strengths = near[STRENGTH]
    zero = spread(0.0, load(positions, 0))
    sums = Sums(zero, zero, zero, zero, zero, zero, zero)
    for i in range(0, count, LANES):
        dx = (x - load(positions, i)) * scale
        dx = where(dx > _FAR, _FAR, dx)
        dx = where(dx < -_FAR, -_FAR, dx)
        sums = _with_term(sums, load(strengths, i), dx, y2)
    a1, a2, a3, b1, b2, b3, size = sums
    return Sums(total(a1), total(a2), total(a3), total(b1), total(b2), total(b3), total(size))


@inlined
def _sums_at_point(field: Field, delta: complex) -> Sums:
    state = field.state
    scale = 1.0 / magnitude(delta)
    focus(field, delta.real, abs(delta.imag))
    x = delta.real - state[ORIGIN]
    y = delta.imag * scale
    return atom_sums(field.near, int(state[COUNT]), x, y * y, scale)


@inlined
def _sums_in_lanes(field: Field, delta: complex) -> Sums:
    """Sum for four points at once. The sums are NaN if no one list serves them all.

    So they are for points that need clipping, which would take a third of this loop's time.
    """
    state = field.state
    scale = 1.0 / magnitude(delta)
    in_range = field.top * total(scale) < _FAR
    shared = in_range and focus_on_lanes(field, delta.real, abs(delta.imag))
    x = delta.real - state[ORIGIN]
    y = delta.imag * scale
    positions = field.near[POSITION]
    strengths = field.near[STRENGTH]
    zero = spread(0.0 if shared else math.nan, x)
    sums = Sums(zero, zero, zero, zero, zero, zero, zero)
    for i in range(int(state[COUNT]) if shared else 0):
        sums = _with_term(sums, strengths[i], (x - positions[i]) * scale, y * y)
    return sums


_sums = one_or_four(_sums_at_point, _sums_in_lanes)


@inlined
def power_sums(field: Field, delta: complex) -> tuple[complex, complex, complex, float]:
    """Return ``Sk = sum strength (delta / (u - t))^k`` for k = 1, 2, 3, and the size of S1's terms.

    Lengths are in units of |delta|, so no scale of the spectrum overflows. With d = dx + iy,
    ``1/d^k = conj(d)^k / |d|^(2k)``, and ``dx^2 = |d|^2 - y^2`` leaves only the `Sums`.
    """
    a1, a2, a3, b1, b2, b3, size = _sums(field, delta)
    unit = times(delta, 1.0 / magnitude(delta))
    y = unit.imag
    y2 = unit.imag * unit.imag
    square = unit * unit
    return (
        unit * join(b1, -y * a1),
        square * join(a1 - 2.0 * y2 * a2, -2.0 * y * b2),
        (square * unit) * join(b2 - 4.0 * y2 * b3, y * (4.0 * y2 * a3 - 3.0 * a2)),
        size + abs(y * a1),
    )


@inlined
def evaluate(field: Field, delta: complex) -> tuple[complex, complex, complex, float]:
    """Return ``delta G``, z', ``delta z''/2``, and the size of the terms of z(u) - z(base).

    In the `power_sums`, the first three are S1, ``z'(base) + 2 S1 - S2`` and ``S1 - 2 S2 + S3``.
    """
    first, second, third, size = power_sums(field, delta)
    slope = field.state[BASE_SLOPE]
    if field.state[MODE] == DIRECT:  # about 0, with z'(base) standing for the 1 in z(u)
        per_u = quotient(1 + 0j, delta)
        return (
            first * per_u,
            1.0 + (first - second) * per_u,
            (third - second) * per_u,
            magnitude(delta) + size,
        )
    return (
        first,
        (slope + times(first, 2.0)) - second,
        (first - times(second, 2.0)) + third,
        magnitude(delta) * (abs(slope) + size),
    )


class RealSums(NamedTuple):
    """The sums at a real point u, off the spectrum."""

    shift: float  # gamma E[t / (u - t)] = z/u - 1
    phi: float  # gamma E[t^2 / (u - t)^2] = 1 - z'
    curvature: float  # gamma E[t^2 / (u - t)^3] = z''/2
    rise: float  # gamma E[t u / (u - t)^2] = z/u - z', whose terms have one sign
    # phi(u) - phi(0) = rise - gamma E[u / (u - t)]. It holds only well below the first atom, where
    # it has no cancellation.
    phi_change: float


@inner
def evaluate_real(field: Field, offset: float) -> RealSums:
    """Sum at the real point ``u = anchor + offset``."""
    near = field.near
    state = field.state
    gamma = field.gamma
    focus(field, offset, 0.0)
    x = offset - state[ORIGIN]
    u = state[ANCHOR] + offset
    shift = phi = curvature = rise = u_over_gap = spread(0.0, load(near[WEIGHT], 0))
    for i in range(0, int(state[COUNT]), LANES):
        weight = load(near[WEIGHT], i)
        inverse = 1.0 / (x - load(near[POSITION], i))
        t_ratio = load(near[VALUE], i) * inverse
        u_ratio = u * inverse
        once = weight * t_ratio
        twice = once * t_ratio
        shift += once
        phi += twice
        curvature += twice * (gamma * inverse)  # without gamma, this could overflow
        rise += once * u_ratio
        u_over_gap += weight * u_ratio
    return RealSums(
        shift=gamma * total(shift),
        phi=gamma * total(phi),
        curvature=total(curvature),
        rise=gamma * total(rise),
        phi_change=gamma * (total(rise) - total(u_over_gap)),
    )
