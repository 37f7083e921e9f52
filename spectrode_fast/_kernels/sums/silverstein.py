"""The Silverstein equation and its derivative: one pass over the near list gives both.

    z(u) = u (1 + gamma E[t / (u - t)]),    z'(u) = 1 - phi(u),    phi = gamma E[t^2 / (u - t)^2]

Off the real axis z is expanded, exactly, about a base point b:

    z(b + delta) - z(b) = delta (z'(b) + delta G),    G = gamma E[t^2 / ((b - t)^2 (u - t))]

With b at an edge, z'(b) = 0, and the distance from that edge comes out to full relative accuracy.
"""

from ..basics import Floats, magnitude, times
from ..jit import inner, reduction
from .field import ANCHOR, BASE_SLOPE, COUNT, ORIGIN, POSITION, STRENGTH, VALUE, WEIGHT, Field
from .gather import focus

Sums = tuple[float, float, float, float, float]

_FAR = 1e150  # a scaled distance is clipped here, so that its square stays finite


@inner
def _complex_terms(strength: float, gap: float, y2: float, scale: float) -> Sums:
    dx = gap * scale
    dx = dx if dx < _FAR else _FAR
    dx = dx if dx > -_FAR else -_FAR
    r = 1.0 / (dx * dx + y2)
    once = strength * r
    first = once * dx
    return first, once, first * r, once * r, abs(first)


@reduction
def complex_sums(near: Floats, count: int, x: float, y2: float, scale: float) -> Sums:
    """Run the atom loop: the one that the march spends its time in."""
    s0 = s1 = s2 = s3 = s4 = 0.0
    for i in range(count):
        terms = _complex_terms(near[STRENGTH, i], x - near[POSITION, i], y2, scale)
        s0 += terms[0]
        s1 += terms[1]
        s2 += terms[2]
        s3 += terms[3]
        s4 += terms[4]
    return s0, s1, s2, s3, s4


@inner
def evaluate(field: Field, delta: complex) -> tuple[complex, complex, float]:
    """Return ``delta G``, z'(u), and the size of the terms that sum to z(u) - z(base)."""
    state = field.state
    focus(field, delta.real, abs(delta.imag))
    # Lengths are in units of |delta|, so no scale of the spectrum overflows.
    length = magnitude(delta)
    scale = 1.0 / length
    unit = times(delta, scale)
    y = unit.imag
    s0, s1, s2, s3, s4 = complex_sums(
        field.near, int(state[COUNT]), delta.real - state[ORIGIN], y * y, scale
    )
    bend = unit * complex(s0, -y * s1)
    slope = state[BASE_SLOPE] + times(bend, 2.0)
    slope -= unit * unit * complex(s1 - 2.0 * y * y * s3, -2.0 * y * s2)
    return bend, slope, length * (abs(state[BASE_SLOPE]) + s4 + abs(y * s1))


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
