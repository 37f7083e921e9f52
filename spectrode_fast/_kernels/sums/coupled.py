"""The two coupled equations of weighted rows, and one step of the iteration that solves them.

With H the population's law and D that of the rows' weights, there are two unknowns, u and y:

    g = gamma E_H[t / (t - u)] = E_D[w / (w - y)],        z = -u y g

Each side is a `Field`, with gamma = 1 for the rows, and is summed as the population alone is. The
side whose g is the better conditioned *leads*: z is computed from its g.
"""

from typing import NamedTuple

from ..basics import EPS, Pair, magnitude, quotient, reciprocal, times
from ..jit import inlined, inner
from ..lanes import in_all_lanes, join, spread, where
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


@inlined
def _summed(field: Field, delta: complex) -> Side:
    state, u = field.state, absolute(field, delta)
    first, second, third, size = power_sums(field, delta)
    if state[MODE] == DIRECT:
        per = quotient(1 + 0j, u)
        g, rise = -first * per, second * per
        moved, rest = spread(1 + 0j, u), spread(0j, u)
        return Side(u, g, rise, -third * per, g + rise, g, moved, rest, EPS * size * magnitude(per))
    base, start, share = state[ANCHOR] + state[OFFSET], state[BASE_RISE], quotient(delta, u)
    change, drop = share * (start - first), times(first, 2.0) - second
    rise = (start - drop) - change
    bow = -((first - times(second, 2.0)) + third) * reciprocal(share) - rise
    moved = times(delta, 1.0 / base)
    rest = times(moved * (change + first), 1.0 / start)
    noise = EPS * magnitude(share) * (abs(start) + size)
    g, phi = state[BASE_G] + change, state[BASE_PHI] - drop
    return Side(u, g, rise, bow, phi, change, moved, rest, noise)


@inner
def side(field: Field, delta: complex) -> Side:
    """Sum one side at `delta` from its base."""
    at = _summed(field, delta)
    if field.boxes.size == 0:
        return at
    # Just over a uniform component that starts at 0, the slope is smaller than its own rounding.
    # Nothing there is singular but 0, so the slope a little higher up serves.
    x = delta.real
    skims = (abs(delta.imag) < _SKIM * x) & (at.u.real == x) & (2 * x < least_point(field))
    if in_all_lanes(skims ^ True):
        return at
    height = where(delta.imag < 0, -_SKIM * x, _SKIM * x)
    up = _summed(field, join(x, where(skims, height, delta.imag)))
    return Side(at.u, at.g, up.rise, up.bow, up.phi, at.change, at.moved, at.rest, at.noise)


@inlined
def _far(at: Side) -> bool:
    """Say whether u is so far beyond the components that g goes as 1/u."""
    return magnitude(at.phi) < _FAR * magnitude(at.g)


@inlined
def _distance(
    lead: Side, other: Side, state: tuple[float, float, float], apart: complex
) -> tuple[complex, complex, float, float]:
    """Return z, its distance from the base, its relative noise, and the noise left in `apart`."""
    x, g, rise = state
    z = -(lead.u * lead.g) * other.u
    a, b, c = lead.moved, other.moved, times(lead.change, 1.0 / g)
    noise = lead.noise + other.noise
    size = magnitude(a) + magnitude(b) + magnitude(c)
    plainly = z, z - x, 2 * EPS + lead.noise / magnitude(lead.g), noise
    # At an edge the terms of z/x - 1 that are linear in the change of g cancel. They are left out.
    per_rise = 1.0 / rise
    total = times(apart, per_rise) + (lead.rest + other.rest) + (a * b + c * (a + b + a * b))
    rounding = EPS * (size * size + magnitude(lead.rest) + magnitude(other.rest))
    rounding += magnitude(b) * noise * abs(per_rise)
    near_edge = z, times(total, x), rounding, spread(0.0, z)
    return where((x > 0) & (size < 1), near_edge, plainly)


@inlined
def _at_base(field: Field) -> tuple[float, float, float]:
    return max(field.state[BASE_X], 0.0), field.state[BASE_G], field.state[BASE_RISE]


@inlined
def coupled_step(field: Field, rows: Field, point: Pair, target: complex, settled: bool) -> Step:
    """Step towards ``z = z(base) + target``. Once `settled`, correct only the imaginary parts."""
    of_columns, of_rows = side(field, point[0]), side(rows, point[1])
    swap = spread(field.state[BASE_PHI] < rows.state[BASE_PHI], target)
    apart = of_columns.change - of_rows.change
    if field.state[MODE] == DIRECT or rows.state[MODE] == DIRECT:
        apart = of_columns.g - of_rows.g
        one_is_far = _far(of_columns) ^ _far(of_rows)
        swap = where(one_is_far, _far(of_columns), of_columns.noise < of_rows.noise)
    elif field.state[BASE_X] < 0:  # both bases are 0, where the two values of g differ
        apart += field.excess
    lead, other = where(swap, of_columns, of_rows), where(swap, of_rows, of_columns)
    apart = where(swap, -apart, apart)
    one, two = _at_base(rows), _at_base(field)
    base = where(swap, one[0], two[0]), where(swap, one[1], two[1]), where(swap, one[2], two[2])
    z, distance, noise_z, noise_g = _distance(lead, other, base, apart)

    # The other side moves by the factor 1 + m, and the lead by 1 + n.
    per_z, per_g = quotient(1 + 0j, z), quotient(1 + 0j, lead.g)
    miss = (target - distance) * per_z
    if settled:
        miss, apart = join(0.0, miss.imag), join(0.0, apart.imag)
    k1, k2 = lead.phi * per_g, (lead.rise + lead.bow) * per_g
    # Far out, a step that is straight in u bends g by more than all of z's change. There the
    # step is straight in 1/u, and the factor is 1/(1 - n).
    far = _far(lead)
    k2, bow = where(far, k2 + k1, k2), where(far, lead.bow + lead.rise, lead.bow)
    per = quotient(1 + 0j, other.rise * k1 + lead.rise)
    m, n = (lead.rise * miss - apart * k1) * per, (other.rise * miss + apart) * per
    apart, miss = other.bow * m * m - bow * n * n, -(k1 * m + k2 * n) * n
    dm, dn = (lead.rise * miss - apart * k1) * per, (other.rise * miss + apart) * per
    noise_m = (magnitude(lead.rise) * noise_z + magnitude(k1) * noise_g) * magnitude(per)
    noise_n = (magnitude(other.rise) * noise_z + noise_g) * magnitude(per)
    small = magnitude(dm) + magnitude(dn) < 0.25 * (magnitude(m) + magnitude(n))
    third_order = small & (not settled)
    lead_rise, other_rise, g = lead.rise, other.rise, lead.g + lead.rise * n
    if not settled:
        g = where(small, g + (lead.rise * dn + bow * n * n), g)
        lead_rise = where(small, lead_rise + times(bow * n, 2.0), lead_rise)
        other_rise = where(small, other_rise + times(other.bow * m, 2.0), other_rise)
        determinant = other_rise * (k1 + k1 * m + times(k2 * n, 2.0)) + lead_rise * (1 + k1 * n)
        per = where(small, quotient(1 + 0j, determinant), per)
        m, n = where(small, m + dm, m), where(small, n + dn, n)
    if not in_all_lanes(far ^ True):
        n = where(far, quotient(n, 1.0 - n), n)
        other_rise = where(far, other_rise * ((1.0 + n) * (1.0 + n)), other_rise)

    move = other.u * m, lead.u * n
    inverse = (other.u * per_z) * (lead_rise * per), (lead.u * per_z) * (other_rise * per)
    floor = 16 * noise_m * magnitude(other.u), 16 * noise_n * magnitude(lead.u)
    return Step(
        move=where(swap, (move[1], move[0]), move),
        inverse=where(swap, (inverse[1], inverse[0]), inverse),
        slope=-quotient(per_g, per),  # 1 - A B / g^2
        third_order=third_order,
        floor=where(swap, (floor[1], floor[0]), floor),
        height=g.imag,
        noise=magnitude(lead.rise) * noise_n + lead.noise,
    )
