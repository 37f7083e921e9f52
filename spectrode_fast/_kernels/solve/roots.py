"""Solve z = target for the one root that belongs to the Stieltjes transform.

That root has Im u >= 0 and Re z'(u) >= 0. Every other root lies below the axis, or on it with
z' < 0, so a root certifies itself, however it was found.

A point is a `Pair`, measured from the base. `rows` is the field of the row spectrum, or None for
equal weights; Numba compiles the two cases apart, so neither pays for the other.
"""

import math

from ..basics import EPS, Pair, magnitude, quotient, reciprocal, times
from ..jit import inlined, inner
from ..sums.coupled import Step, coupled_step, side
from ..sums.field import ANCHOR, BASE_SLOPE, BASE_X, OFFSET, Field, absolute
from ..sums.silverstein import evaluate

# (the point, du/dz and dy/dz, Step.height, Step.noise, whether the root is certified)
Root = tuple[Pair, Pair, float, float, bool]

NOWHERE = complex(math.nan, math.nan)
_SHORT, _ROUNDING, _FOUND = 1, 2, 4
_NEWTON_STEPS = 16
_SETTLED_STEPS = 6  # each brings Im u down by up to sixteen digits
_DESCENT_STEPS = 2000  # enough to come down through the whole range of doubles


@inner
def newton(field: Field, rows: Field | None, point: Pair, target: complex, settled: bool) -> Step:
    """Take Newton's step, with Chebyshev's correction where that is small."""
    if rows is not None:
        return coupled_step(field, rows, point, target, settled)
    delta = point[0]
    bend, slope, curve, size = evaluate(field, delta)
    inverse = reciprocal(slope)
    miss = target - delta * (field.state[BASE_SLOPE] + bend)
    # Over a uniform component Im u can lie far below the rounding of Re u. Once Re u has settled,
    # the rounding left in its equation must not leak into Im u.
    move = (complex(0.0, miss.imag) if settled else miss) * inverse
    turn = move * (inverse * quotient(curve, delta))
    third_order = not settled and magnitude(turn) < 0.25
    if third_order:
        move, inverse = move - move * turn, inverse - inverse * times(turn, 2.0)
    if delta.imag + move.imag == 0 and field.boxes.size > 0:
        move = complex(move.real, move.imag * (1.0 - EPS))
    y = abs(delta.imag + move.imag)
    noise = EPS * (size * abs(inverse.imag) + min(size, y) * magnitude(inverse))
    floor = 16 * EPS * size * magnitude(inverse)
    return Step((move, 0j), (inverse, 0j), slope, third_order, (floor, 0.0), 0.0, noise)


@inner
def inverse_slope(field: Field, rows: Field | None, point: Pair) -> Pair:
    """Return du/dz and dy/dz: the right-hand side of the spectral ODE."""
    if rows is not None:
        return coupled_step(field, rows, point, 0j, True).inverse
    return reciprocal(evaluate(field, point[0])[1]), 0j


@inlined
def _judge(delta: complex, move: complex, floor: float, reach: float, settled: int) -> int:
    """Return the verdicts on one unknown, as bits."""
    moved, room = magnitude(move), reach * abs(delta.imag)
    floor += 16 * EPS * magnitude(delta)
    short = (abs(move.imag) if settled else moved) <= room
    found = moved <= max(room, floor) and delta.imag >= -floor
    return _SHORT * short + _ROUNDING * (moved <= floor) + _FOUND * found


@inner
def project(field: Field, rows: Field | None, point: Pair, target: complex, reach: float) -> Root:
    """Iterate from `point`, for a `target` measured from z(base), with Im target >= 0.

    It stops after a step below ``reach * Im u``. No singularity is much closer than Im u, so the
    error left is about ``reach**3 * Im u``.
    """
    previous, settled = math.inf, 0
    for attempt in range(_NEWTON_STEPS):
        move, inverse, slope, third_order, floor, height, noise = newton(
            field, rows, point, target, settled > 0
        )
        point = point[0] + move[0], point[1] + move[1]
        if point[0].imag < 0 and target.imag == 0:
            point, height = (point[0].conjugate(), point[1].conjugate()), -height
            inverse = inverse[0].conjugate(), inverse[1].conjugate()
        allowed = reach if third_order else reach * math.sqrt(reach)
        verdict, moved = _judge(point[0], move[0], floor[0], allowed, settled), magnitude(move[0])
        if rows is not None:
            verdict &= _judge(point[1], move[1], floor[1], allowed, settled)
            moved = moved / magnitude(inverse[0]) + magnitude(move[1]) / magnitude(inverse[1])
        if verdict & _SHORT or settled == _SETTLED_STEPS:
            certified = verdict & _FOUND > 0 and slope.real > -0.5 * magnitude(slope)
            return point, inverse, height, noise, certified
        if settled or verdict & _ROUNDING:
            settled += 1
        elif not moved < previous and attempt > 1:
            break
        previous = moved
    return point, (0j, 0j), 0.0, 0.0, False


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
    shrink, goal = 0.25, height
    for _ in range(_DESCENT_STEPS):
        root = project(field, rows, point, target + complex(0.0, goal), 1e-2 if goal else reach)
        if root[4] and goal == 0:
            return root
        if root[4]:
            point, height = root[0], goal
            shrink = max(shrink * 0.25, 1e-3)
            close = magnitude(times(root[1][0], height)) < 0.1 * magnitude(point[0])
            close &= magnitude(times(root[1][1], height)) <= 0.1 * magnitude(point[1])
            goal = 0.0 if close or height < target.imag else height * shrink
        else:
            shrink = math.sqrt(shrink) if goal > 0 else shrink
            if shrink > 0.99:
                break
            goal = height * shrink
    return (NOWHERE, NOWHERE), (0j, 0j), math.nan, 0.0, False
