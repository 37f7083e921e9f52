"""Solve z = target for the one root that belongs to the Stieltjes transform.

That root has Im u >= 0 and Re z'(u) >= 0. Every other root lies below the axis, or on it with
z' < 0, so a root certifies itself, however it was found.

A point is a `Pair`, measured from the base. `rows` is the field of the row spectrum, or None for
equal weights; Numba compiles the two cases apart, so neither pays for the other. `newton` and
`project` take one point, or four in lanes.
"""

import math
from typing import NamedTuple

from ..basics import EPS, ROUNDINGS, Pair, magnitude, mirrored, quotient, reciprocal, times
from ..jit import inlined, inner
from ..lanes import in_all_lanes, join, spread, where
from ..sums.coupled import Step, coupled_step, side
from ..sums.field import ANCHOR, BASE_SLOPE, BASE_X, OFFSET, Field, absolute
from ..sums.silverstein import evaluate

NOWHERE = complex(math.nan, math.nan)
_NEWTON_STEPS = 16  # from a prediction it takes two or three, and the rest are for settling
_SETTLED_STEPS = 6  # each brings Im u down by up to sixteen digits
_DESCENT_STEPS = 2000  # enough to come down through the whole range of doubles


class Root(NamedTuple):
    """The end of an iteration."""

    point: Pair
    inverse: Pair  # du/dz and dy/dz
    height: float  # as in `Step`
    noise: float
    certified: bool


@inlined
def newton(field: Field, rows: Field | None, point: Pair, target: complex, settled: bool) -> Step:
    """Take Newton's step h, with Chebyshev's correction where that is small.

        h = (target - z) / z',        turn = h z'' / (2 z'),        move = h (1 - turn)

    At the end of the move, 1/z' has changed by the factor ``1 - 2 turn``.
    """
    if rows is not None:
        return coupled_step(field, rows, point, target, settled)
    delta = point[0]
    bend, slope, curve, size = evaluate(field, delta)
    inverse = reciprocal(slope)
    miss = target - delta * (field.state[BASE_SLOPE] + bend)
    # Over a uniform component Im u can lie far below the rounding of Re u. Once Re u has settled,
    # the rounding left in its equation must not leak into Im u.
    move = (join(0.0, miss.imag) if settled else miss) * inverse
    turn = move * (inverse * quotient(curve, delta))
    third_order = (magnitude(turn) < 0.25) & (not settled)  # a larger one may diverge
    turn = where(third_order, turn, 0j)
    move = move - move * turn
    inverse = inverse - inverse * times(turn, 2.0)
    if field.boxes.size > 0:  # the sums have no value on the axis there
        move = mirrored(move, where(delta.imag + move.imag == 0, 1.0 - EPS, 1.0))
    # Re z is rounded by EPS size, and Im z by EPS times the lesser of that size and Im u.
    height = abs(delta.imag + move.imag)
    imaginary_size = where(height < size, height, size)
    noise = EPS * (size * abs(inverse.imag) + imaginary_size * magnitude(inverse))
    floor = ROUNDINGS * EPS * size * magnitude(inverse)
    no_move = spread(0j, delta)
    zero = spread(0.0, delta)
    return Step(
        move=(move, no_move),
        inverse=(inverse, no_move),
        slope=slope,
        third_order=third_order,
        floor=(floor, zero),
        height=zero,
        noise=noise,
    )


@inlined
def inverse_slope(field: Field, rows: Field | None, point: Pair) -> Pair:
    """Return du/dz and dy/dz: the right-hand side of the spectral ODE."""
    if rows is not None:
        return coupled_step(field, rows, point, 0j, True).inverse
    return reciprocal(evaluate(field, point[0])[1]), 0j


@inlined
def _assess(
    delta: complex, move: complex, floor: float, reach: float, settled: int
) -> tuple[bool, bool, bool]:
    """Say whether one unknown's move is short enough, is only rounding, and has found a root."""
    moved = magnitude(move)
    room = reach * abs(delta.imag)
    floor += ROUNDINGS * EPS * magnitude(delta)
    short = (abs(move.imag) if settled else moved) <= room
    rounding = moved <= floor
    return short, rounding, ((moved <= room) | rounding) & (delta.imag >= -floor)


@inner
def project(field: Field, rows: Field | None, point: Pair, target: complex, reach: float) -> Root:
    """Iterate from `point`, for a `target` measured from z(base), with Im target >= 0.

    It stops after a step below ``reach * Im u``. No singularity is much closer than Im u, so the
    error left is about ``reach**3 * Im u``.
    """
    last_moved = spread(math.inf, target)
    settled = 0
    for attempt in range(_NEWTON_STEPS):
        move, inverse, slope, third_order, floor, height, noise = newton(
            field, rows, point, target, settled > 0
        )
        u = point[0] + move[0]
        y = point[1] + move[1]
        # For a real target, the mirror image of a root is a root.
        sign = where((u.imag < 0) & (target.imag == 0), -1.0, 1.0)
        point = mirrored(u, sign), mirrored(y, sign)
        # Newton's step leaves its square, so it must be as short as reach^(3/2).
        allowed = where(third_order, reach, reach * math.sqrt(reach))
        short, rounding, found = _assess(point[0], move[0], floor[0], allowed, settled)
        moved = magnitude(move[0])
        if rows is not None:
            of_y = _assess(point[1], move[1], floor[1], allowed, settled)
            short = short & of_y[0]
            rounding = rounding & of_y[1]
            found = found & of_y[2]
            moved = moved / magnitude(inverse[0]) + magnitude(move[1]) / magnitude(inverse[1])
        if in_all_lanes(short) or settled == _SETTLED_STEPS:
            # Near an edge Re z' is about 0, so its sign is read with a margin.
            certified = found & (slope.real > -0.5 * magnitude(slope))
            inverse = mirrored(inverse[0], sign), mirrored(inverse[1], sign)
            return Root(point, inverse, sign * height, noise, certified)
        if settled or in_all_lanes(short | rounding):
            settled += 1
        elif not in_all_lanes(short | rounding | (moved < last_moved)):
            break
        if attempt > 0:  # the second move may still be longer than the first
            last_moved = moved
    nowhere = spread(NOWHERE, target)
    zero = spread(0.0, target)
    return Root(point, (nowhere, nowhere), zero, zero, spread(False, target))


@inner
def _far_above(field: Field, rows: Field | None, z: complex) -> Pair:
    """Return about the root for a large z, measured from the base: u = z and y = -1/g."""
    if rows is None:
        return z, 0j
    delta = z + (max(field.state[BASE_X], 0.0) - (field.state[ANCHOR] + field.state[OFFSET]))
    return delta, quotient(-1 + 0j, side(field, delta).g) - absolute(rows, 0j)


@inner
def descend(field: Field, rows: Field | None, target: complex, reach: float) -> Root:
    """Find the root with no starting guess, by coming down to `target` from far above.

    u(z) is analytic in the upper half-plane, so a short enough step always works.
    """
    height = max(magnitude(target), 4.0 * field.top)
    point = _far_above(field, rows, target + complex(0.0, height))
    # Each success quickens the fall, and each failure halves its logarithm.
    shrink = 0.25
    goal = height
    for _ in range(_DESCENT_STEPS):
        # On the way, a root serves only as the next guess, so a few digits are enough.
        root = project(field, rows, point, target + complex(0.0, goal), 1e-2 if goal else reach)
        if root.certified and goal == 0:
            return root
        if root.certified:
            point = root.point
            height = goal
            shrink = max(shrink * 0.25, 1e-3)
            # The rest of the way would move each unknown by under a tenth.
            close = magnitude(times(root.inverse[0], height)) < 0.1 * magnitude(point[0])
            close &= magnitude(times(root.inverse[1], height)) <= 0.1 * magnitude(point[1])
            goal = 0.0 if close or height < target.imag else height * shrink
        else:
            shrink = math.sqrt(shrink) if goal > 0 else shrink
            if shrink > 0.99:
                break
            goal = height * shrink
    return Root((NOWHERE, NOWHERE), (0j, 0j), math.nan, 0.0, False)
