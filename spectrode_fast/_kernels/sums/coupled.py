"""The two coupled equations of weighted rows, and one step of the iteration that solves them.

With H the population's law and D that of the rows' weights, there are two unknowns, u and y:

    g = gamma E_H[t / (t - u)] = E_D[w / (w - y)],        z = -u y g

Each side is a `Field`, with gamma = 1 for the rows, and is summed as the population alone is. The
side whose g is the better conditioned *leads*: z is computed from its g.
"""

from typing import NamedTuple

from ..basics import EPS, ROUNDINGS, Pair, magnitude, quotient, reciprocal, times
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

# The height over x at which a slope keeps half its digits, and has changed only in the other half.
_SKIM = 1e-7
# Far beyond the components, g goes as 1/u and phi as 1/u^2. Below this phi/g, u counts as far.
_FAR = 0.05
# A second-order correction is trusted up to this share of Newton's step, as in `roots.newton`.
_SMALL_CORRECTION = 0.25


class Side(NamedTuple):
    """One side's g near a point u: at ``u (1 + m)`` it is ``g + rise m + bow m^2``."""

    u: complex
    g: complex
    rise: complex  # u g'
    bow: complex  # u^2 g'' / 2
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
    """Turn the `power_sums` S1, S2 and S3 into a `Side`.

    Summed directly, ``g = -S1/u``, ``rise = S2/u`` and ``bow = -S3/u``. Expanded about a base b:

        g(u) - g(b) = (delta/u) (rise(b) - S1)
        phi(u) - phi(b) = -(2 S1 - S2)
        bow = -(u/delta) (S1 - 2 S2 + S3) - rise
        rest = delta/b - change/rise(b) = (delta/b) (change + S1) / rise(b)
    """
    state = field.state
    u = absolute(field, delta)
    first, second, third, size = power_sums(field, delta)
    if state[MODE] == DIRECT:
        per_u = quotient(1 + 0j, u)
        g = -first * per_u
        rise = second * per_u
        bow = -third * per_u
        noise = EPS * size * magnitude(per_u)
        return Side(u, g, rise, bow, g + rise, g, spread(1 + 0j, u), spread(0j, u), noise)

    base = state[ANCHOR] + state[OFFSET]
    base_rise = state[BASE_RISE]
    delta_over_u = quotient(delta, u)
    change = delta_over_u * (base_rise - first)
    phi_drop = times(first, 2.0) - second
    g = state[BASE_G] + change
    phi = state[BASE_PHI] - phi_drop
    rise = (base_rise - phi_drop) - change
    bow = -((first - times(second, 2.0)) + third) * reciprocal(delta_over_u) - rise
    moved = times(delta, 1.0 / base)
    rest = times(moved * (change + first), 1.0 / base_rise)
    noise = EPS * magnitude(delta_over_u) * (abs(base_rise) + size)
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
def _is_far(at: Side) -> bool:
    """Say whether u is so far beyond the components that g goes as 1/u."""
    return magnitude(at.phi) < _FAR * magnitude(at.g)


@inlined
def _z_from_base(
    lead: Side, other: Side, at_base: tuple[float, float, float], mismatch: complex
) -> tuple[complex, complex, float, float]:
    """Return z, its distance from the base, its relative noise, and the noise left in `mismatch`.

    `at_base` holds x, g and the other side's rise there. With a, b and c the relative changes of
    the lead's unknown, of the other's and of g, ``z/x = (1 + a)(1 + b)(1 + c)``. At an edge,
    ``1/rise + 1/rise_other + 1/g = 0``, so the terms that are linear in the change of g cancel:

        a + b + c = mismatch / rise_other + rest + rest_other
    """
    x, g, other_rise = at_base
    z = -(lead.u * lead.g) * other.u
    a = lead.moved
    b = other.moved
    c = times(lead.change, 1.0 / g)
    noise = lead.noise + other.noise
    size = magnitude(a) + magnitude(b) + magnitude(c)
    by_subtraction = z, z - x, 2 * EPS + lead.noise / magnitude(lead.g), noise

    per_rise = 1.0 / other_rise
    linear = times(mismatch, per_rise) + (lead.rest + other.rest)
    relative = linear + (a * b + c * (a + b + a * b))
    rounding = EPS * (size * size + magnitude(lead.rest) + magnitude(other.rest))
    rounding += magnitude(b) * noise * abs(per_rise)
    near_edge = z, times(relative, x), rounding, spread(0.0, z)
    return where((x > 0) & (size < 1), near_edge, by_subtraction)


@inlined
def _at_base(field: Field) -> tuple[float, float, float]:
    return max(field.state[BASE_X], 0.0), field.state[BASE_G], field.state[BASE_RISE]


@inlined
def coupled_step(field: Field, rows: Field, point: Pair, target: complex, settled: bool) -> Step:
    """Step towards ``z = z(base) + target``. Once `settled`, correct only the imaginary parts.

    The other side's unknown moves by the factor 1 + m, and the lead's by 1 + n. With `miss` the
    relative change that z needs, and `mismatch` the other's g less the lead's, to second order

        m + k1 n = miss - (k1 m + k2 n) n,        k1 = phi/g,  k2 = (rise + bow)/g
        rise n - rise_other m = mismatch + bow_other m^2 - bow n^2

    Without the squares this is Newton's step. Solving again for the squares alone gives dm and dn,
    which make it of third order.
    """
    of_columns = side(field, point[0])
    of_rows = side(rows, point[1])
    columns_lead = spread(field.state[BASE_PHI] < rows.state[BASE_PHI], target)
    mismatch = of_columns.change - of_rows.change
    if field.state[MODE] == DIRECT or rows.state[MODE] == DIRECT:
        mismatch = of_columns.g - of_rows.g
        one_is_far = _is_far(of_columns) ^ _is_far(of_rows)
        columns_lead = where(one_is_far, _is_far(of_columns), of_columns.noise < of_rows.noise)
    elif field.state[BASE_X] < 0:  # both bases are 0, where the two values of g differ
        mismatch += field.excess
    lead = where(columns_lead, of_columns, of_rows)
    other = where(columns_lead, of_rows, of_columns)
    mismatch = where(columns_lead, -mismatch, mismatch)
    rows_base = _at_base(rows)
    columns_base = _at_base(field)
    other_base = (
        where(columns_lead, rows_base[0], columns_base[0]),
        where(columns_lead, rows_base[1], columns_base[1]),
        where(columns_lead, rows_base[2], columns_base[2]),
    )
    z, distance, noise_z, noise_g = _z_from_base(lead, other, other_base, mismatch)

    per_z = quotient(1 + 0j, z)
    per_g = quotient(1 + 0j, lead.g)
    miss = (target - distance) * per_z
    if settled:
        miss = join(0.0, miss.imag)
        mismatch = join(0.0, mismatch.imag)
    k1 = lead.phi * per_g
    k2 = (lead.rise + lead.bow) * per_g
    # Far out, a step that is straight in u bends g by more than all of z's change. There the
    # step is straight in 1/u, and the factor is 1/(1 - n) = 1 + n + n^2.
    far = _is_far(lead)
    k2 = where(far, k2 + k1, k2)
    bow = where(far, lead.bow + lead.rise, lead.bow)

    per_determinant = quotient(1 + 0j, other.rise * k1 + lead.rise)
    m = (lead.rise * miss - mismatch * k1) * per_determinant
    n = (other.rise * miss + mismatch) * per_determinant
    second_mismatch = other.bow * m * m - bow * n * n
    second_miss = -(k1 * m + k2 * n) * n
    dm = (lead.rise * second_miss - second_mismatch * k1) * per_determinant
    dn = (other.rise * second_miss + second_mismatch) * per_determinant
    amplification = magnitude(per_determinant)
    noise_m = (magnitude(lead.rise) * noise_z + magnitude(k1) * noise_g) * amplification
    noise_n = (magnitude(other.rise) * noise_z + noise_g) * amplification

    # Carry g and the derivatives to the end of the step.
    small = magnitude(dm) + magnitude(dn) < _SMALL_CORRECTION * (magnitude(m) + magnitude(n))
    lead_rise = lead.rise
    other_rise = other.rise
    g = lead.g + lead.rise * n
    if not settled:
        g = where(small, g + (lead.rise * dn + bow * n * n), g)
        lead_rise = where(small, lead_rise + times(bow * n, 2.0), lead_rise)
        other_rise = where(small, other_rise + times(other.bow * m, 2.0), other_rise)
        determinant = other_rise * (k1 + k1 * m + times(k2 * n, 2.0)) + lead_rise * (1 + k1 * n)
        per_determinant = where(small, quotient(1 + 0j, determinant), per_determinant)
        m = where(small, m + dm, m)
        n = where(small, n + dn, n)
    if not in_all_lanes(far ^ True):
        n = where(far, quotient(n, 1.0 - n), n)
        other_rise = where(far, other_rise * ((1.0 + n) * (1.0 + n)), other_rise)

    # These pairs have the other side first, and the result has the columns first.
    move = other.u * m, lead.u * n
    inverse = (
        (other.u * per_z) * (lead_rise * per_determinant),
        (lead.u * per_z) * (other_rise * per_determinant),
    )
    floor = ROUNDINGS * noise_m * magnitude(other.u), ROUNDINGS * noise_n * magnitude(lead.u)
    return Step(
        move=where(columns_lead, (move[1], move[0]), move),
        inverse=where(columns_lead, (inverse[1], inverse[0]), inverse),
        slope=-quotient(per_g, per_determinant),  # 1 - phi phi_other / g^2
        third_order=small & (not settled),
        floor=where(columns_lead, (floor[1], floor[0]), floor),
        height=g.imag,
        noise=magnitude(lead.rise) * noise_n + lead.noise,
    )
