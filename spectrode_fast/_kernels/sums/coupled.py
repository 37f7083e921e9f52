"""The two coupled equations of weighted rows, and one step of the iteration that solves them.

With H the population's law and D that of the rows' weights, there are two unknowns, u and y:

    g = gamma E_H[t / (t - u)] = E_D[w / (w - y)],        z = -u y g

Each side is a `Field`, with gamma = 1 for the rows, and is summed as the population alone is. The
side whose g is the better conditioned *leads*: z is computed from its g.
"""

import math
from typing import NamedTuple

from ..basics import EPS, Pair, magnitude, quotient, reciprocal, times
from ..jit import inner
from .field import (
    ANCHOR,
    BASE_G,
    BASE_PHI,
    BASE_RISE,
    BASE_X,
    DIRECT,
    MODE,
    OFFSET,
    Field,
    absolute,
    least_point,
)
from .silverstein import power_sums

_SKIM = 1e-7
_FAR = 0.05


class Side(NamedTuple):
    """One side's g near a point u: at ``u (1 + m)`` it is ``g + rise m + bow m^2``."""

    u: complex
    g: complex
    rise: complex
    bow: complex
    phi: complex  # g + rise
    change: complex  # of g, from the base
    moved: complex  # u/base - 1
    rest: complex  # moved, less its part that is linear in `change`
    noise: float  # in `change`


class Step(NamedTuple):
    """A step towards a root, and what holds at its end."""

    move: Pair
    inverse: Pair  # du/dz and dy/dz
    slope: complex  # z'(u), or what it generalises to: its real part is positive at the right root
    third_order: bool  # or else it is Newton's step
    floor: tuple[float, float]  # a move this short is rounding
    height: float  # Im g; 0 for equal weights
    noise: float  # the rounding in Im g, or for equal weights in Im u


@inner
def _summed(field: Field, delta: complex) -> Side:
    state, u = field.state, absolute(field, delta)
    first, second, third, size = power_sums(field, delta)
    if state[MODE] == DIRECT:
        per = quotient(1 + 0j, u)
        g, rise = -first * per, second * per
        return Side(u, g, rise, -third * per, g + rise, g, 1 + 0j, 0j, EPS * size * magnitude(per))
    base, start, share = state[ANCHOR] + state[OFFSET], state[BASE_RISE], quotient(delta, u)
    change, drop = share * (start - first), times(first, 2.0) - second
    rise = (start - drop) - change
    bow = -((first - times(second, 2.0)) + third) * reciprocal(share) - rise
    moved = complex(delta.real / base, delta.imag / base)
    rest = times(moved * (change + first), 1.0 / start)
    noise = EPS * magnitude(share) * (abs(start) + size)
    g, phi = state[BASE_G] + change, state[BASE_PHI] - drop
    return Side(u, g, rise, bow, phi, change, moved, rest, noise)


@inner
def side(field: Field, delta: complex) -> Side:
    """Sum one side at `delta` from its base."""
    at, x = _summed(field, delta), delta.real
    # Just over a uniform component that starts at 0, the slope is smaller than its own rounding.
    # Nothing there is singular but 0, so the slope a little higher up serves.
    skims = field.boxes.size > 0 and abs(delta.imag) < _SKIM * x and at.u.real == x
    if not (skims and 2 * x < least_point(field)):
        return at
    up = _summed(field, complex(x, math.copysign(_SKIM * x, delta.imag)))
    return Side(at.u, at.g, up.rise, up.bow, up.phi, at.change, at.moved, at.rest, at.noise)


@inner
def _far(at: Side) -> bool:
    """Say whether u is so far beyond the components that g goes as 1/u."""
    return magnitude(at.phi) < _FAR * magnitude(at.g)


@inner
def _distance(
    lead: Side, other: Side, state: tuple[float, float, float], apart: complex
) -> tuple[complex, complex, float, float]:
    """Return z, its distance from the base, its relative noise, and the noise left in `apart`."""
    x, g, rise = state
    z = -(lead.u * lead.g) * other.u
    a, b, c = lead.moved, other.moved, times(lead.change, 1.0 / g)
    noise = lead.noise + other.noise
    size = magnitude(a) + magnitude(b) + magnitude(c)
    if not (x > 0 and size < 1):
        return z, z - x, 2 * EPS + lead.noise / magnitude(lead.g), noise
    # At an edge the terms of z/x - 1 that are linear in the change of g cancel. They are left out.
    total = times(apart, 1.0 / rise) + (lead.rest + other.rest) + (a * b + c * (a + b + a * b))
    rounding = EPS * (size * size + magnitude(lead.rest) + magnitude(other.rest))
    return z, times(total, x), rounding + magnitude(b) * noise / abs(rise), 0.0


@inner
def coupled_step(field: Field, rows: Field, point: Pair, target: complex, settled: bool) -> Step:
    """Step towards ``z = z(base) + target``. Once `settled`, correct only the imaginary parts."""
    swap = field.state[BASE_PHI] < rows.state[BASE_PHI]
    lead, other, state = side(rows, point[1]), side(field, point[0]), field.state
    apart = other.change - lead.change
    if state[MODE] == DIRECT or rows.state[MODE] == DIRECT:
        apart, swap = other.g - lead.g, other.noise < lead.noise
        if _far(lead) != _far(other):
            swap = _far(other)
    elif state[BASE_X] < 0:  # both bases are 0, where the two values of g differ
        apart += field.excess
    if swap:
        lead, other, state, apart = other, lead, rows.state, -apart
    base = max(state[BASE_X], 0.0), state[BASE_G], state[BASE_RISE]
    z, distance, noise_z, noise_g = _distance(lead, other, base, apart)

    # The other side moves by the factor 1 + m, and the lead by 1 + n.
    miss, per_g = quotient(target - distance, z), quotient(1 + 0j, lead.g)
    if settled:
        miss, apart = complex(0.0, miss.imag), complex(0.0, apart.imag)
    k1, k2 = lead.phi * per_g, (lead.rise + lead.bow) * per_g
    # Far out, a step that is straight in u bends g by more than all of z's change. There the
    # step is straight in 1/u, and the factor is 1/(1 - n).
    far, bow = _far(lead), lead.bow
    if far:
        k2, bow = k2 + k1, bow + lead.rise
    per = quotient(1 + 0j, other.rise * k1 + lead.rise)
    m, n = (lead.rise * miss - apart * k1) * per, (other.rise * miss + apart) * per
    apart, miss = other.bow * m * m - bow * n * n, -(k1 * m + k2 * n) * n
    dm, dn = (lead.rise * miss - apart * k1) * per, (other.rise * miss + apart) * per
    noise_m = (magnitude(lead.rise) * noise_z + magnitude(k1) * noise_g) * magnitude(per)
    noise_n = (magnitude(other.rise) * noise_z + noise_g) * magnitude(per)
    third_order = not settled and magnitude(dm) + magnitude(dn) < 0.25 * (
        magnitude(m) + magnitude(n)
    )
    lead_rise, other_rise, g = lead.rise, other.rise, lead.g + lead.rise * n
    if third_order:
        g += lead.rise * dn + bow * n * n
        lead_rise, other_rise = lead_rise + 2 * bow * n, other_rise + 2 * other.bow * m
        per = quotient(1 + 0j, other_rise * (k1 + k1 * m + 2 * k2 * n) + lead_rise * (1 + k1 * n))
        m, n = m + dm, n + dn
    if far:
        n = quotient(n, 1.0 - n)
        other_rise *= (1.0 + n) * (1.0 + n)

    move = other.u * m, lead.u * n
    inverse = quotient(other.u * (lead_rise * per), z), quotient(lead.u * (other_rise * per), z)
    floor = 16 * noise_m * magnitude(other.u), 16 * noise_n * magnitude(lead.u)
    if swap:
        move, inverse, floor = (move[1], move[0]), (inverse[1], inverse[0]), (floor[1], floor[0])
    slope = -quotient(per_g, per)  # 1 - A B / g^2
    noise = magnitude(lead.rise) * noise_n + lead.noise
    return Step(move, inverse, slope, third_order, floor, g.imag, noise)
