"""The Silverstein equation and two derivatives: one pass over the near list gives all.

    z(u) = u (1 + gamma E[t / (u - t)]),    z'(u) = 1 - phi(u),    phi = gamma E[t^2 / (u - t)^2]

Off the real axis z is expanded, exactly, about a base point b:

    z(b + delta) - z(b) = delta (z'(b) + delta G),    G = gamma E[t^2 / ((b - t)^2 (u - t))]

With b at an edge, z'(b) = 0, and the distance from that edge comes out to full relative accuracy.
"""

from ..basics import Floats, magnitude, quotient, times
from ..jit import inner, reduction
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
from .gather import focus

Sums = tuple[float, float, float, float, float]

_FAR = 1e150  # a scaled distance is clipped here, so that its square stays finite


@inner
def _scaled(gap: float, scale: float, clip: bool) -> float:
    dx = gap * scale
    return min(max(dx, -_FAR), _FAR) if clip else dx


@inner
def _powers(strength: float, dx: float, y2: float) -> tuple[float, float, float]:
    r = 1.0 / (dx * dx + y2)
    once = strength * r
    twice = once * r
    return once, twice, twice * r


@reduction
def complex_sums(
    near: Floats, count: int, x: float, y2: float, scale: float, clip: bool
) -> tuple[float, ...]:
    """Run the atom loop: the one that the march spends its time in."""
    a1 = a2 = a3 = b1 = b2 = b3 = size = 0.0
    for i in range(count):
        dx = _scaled(x - near[POSITION, i], scale, clip)
        once, twice, thrice = _powers(near[STRENGTH, i], dx, y2)
        a1, a2, a3 = a1 + once, a2 + twice, a3 + thrice
        b1, b2, b3 = b1 + once * dx, b2 + twice * dx, b3 + thrice * dx
        size += abs(once * dx)
    return a1, a2, a3, b1, b2, b3, size


@inner
def power_sums(field: Field, delta: complex) -> tuple[complex, complex, complex, float]:
    """Sum ``strength (delta / (u - t))^k`` for k = 1, 2, 3. Also return the first's size."""
    state = field.state
    focus(field, delta.real, abs(delta.imag))
    # Lengths are in units of |delta|, so no scale of the spectrum overflows.
    scale = 1.0 / magnitude(delta)
    unit = times(delta, scale)
    y, y2, square = unit.imag, unit.imag * unit.imag, unit * unit
    a1, a2, a3, b1, b2, b3, size = complex_sums(
        field.near,
        int(state[COUNT]),
        delta.real - state[ORIGIN],
        y2,
        scale,
        not field.top * scale < _FAR,
    )
    return (
        unit * complex(b1, -y * a1),
        square * complex(a1 - 2.0 * y2 * a2, -2.0 * y * b2),
        (square * unit) * complex(b2 - 4.0 * y2 * b3, y * (4.0 * y2 * a3 - 3.0 * a2)),
        size + abs(y * a1),
    )


@inner
def evaluate(field: Field, delta: complex) -> tuple[complex, complex, complex, float]:
    """Return ``delta G``, z', ``delta z''/2``, and the size of the terms of z(u) - z(base)."""
    first, second, third, size = power_sums(field, delta)
    slope = field.state[BASE_SLOPE]
    if field.state[MODE] == DIRECT:  # about 0, with z'(base) standing for the 1 in z(u)
        per = quotient(1 + 0j, delta)
        return (
            first * per,
            1.0 + (first - second) * per,
            (third - second) * per,
            magnitude(delta) + size,
        )
    return (
        first,
        (slope + times(first, 2.0)) - second,
        (first - times(second, 2.0)) + third,
        magnitude(delta) * (abs(slope) + size),
    )


@inner
def _real_terms(t: float, w: float, gap: float, u: float) -> Sums:
    inverse = 1.0 / gap
    ratio = t * inverse
    once = w * ratio
    twice = once * ratio
    return once, twice, twice * inverse, once * (u * inverse), w * (u * inverse)


@reduction
def _real_sums(near: Floats, count: int, x: float, u: float) -> Sums:
    s0 = s1 = s2 = s3 = s4 = 0.0
    for i in range(count):
        terms = _real_terms(near[VALUE, i], near[WEIGHT, i], x - near[POSITION, i], u)
        s0 += terms[0]
        s1 += terms[1]
        s2 += terms[2]
        s3 += terms[3]
        s4 += terms[4]
    return s0, s1, s2, s3, s4


@inner
def evaluate_real(field: Field, offset: float) -> Sums:
    """At the real point ``u = anchor + offset`` return five values.

    They are ``z/u - 1``, ``phi``, ``z''/2``, ``z/u - z'`` and ``phi(u) - phi(0)``. The fourth has
    terms of one sign, and equals z/u at an edge. The fifth holds only well below the first atom,
    where it has no cancellation either.
    """
    state, gamma = field.state, field.gamma
    focus(field, offset, 0.0)
    s0, s1, s2, s3, s4 = _real_sums(
        field.near, int(state[COUNT]), offset - state[ORIGIN], state[ANCHOR] + offset
    )
    return gamma * s0, gamma * s1, gamma * s2, gamma * s3, gamma * (s3 - s4)
