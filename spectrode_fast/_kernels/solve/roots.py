"""Solve z(u) = target for the one root that belongs to the Stieltjes transform.

That root has Im u >= 0 and Re z'(u) >= 0. Every other root lies below the axis, or on it with
z' < 0, so a root certifies itself, however it was found.
"""

import math

from ..basics import EPS, magnitude, reciprocal, times
from ..jit import inner
from ..sums.field import BASE_SLOPE, Field
from ..sums.silverstein import evaluate

# (delta, 1/z'(u), the rounding noise in Im u, whether the root is certified)
Root = tuple[complex, complex, float, bool]

_NEWTON_STEPS = 16
_SETTLED_STEPS = 6  # each brings Im u down by up to sixteen digits
_DESCENT_STEPS = 2000  # enough to come down through the whole range of doubles


@inner
def project(field: Field, delta: complex, target: complex, last_step: float) -> Root:
    """Run Newton's method from `delta`, for a `target` measured from z(base), Im target >= 0.

    It stops after a step below ``last_step * Im u``. No singularity is much closer than Im u, so
    the error left is about ``last_step**2 * Im u``.
    """
    previous, settled = math.inf, 0
    for attempt in range(_NEWTON_STEPS):
        bend, slope, size = evaluate(field, delta)
        inverse = reciprocal(slope)
        miss = target - delta * (field.state[BASE_SLOPE] + bend)
        # Over a uniform component Im u can lie far below the rounding of Re u. Once Re u has
        # settled, the rounding left in its equation must not leak into Im u.
        step = (complex(0.0, miss.imag) if settled else miss) * inverse
        cancelled = delta.imag + step.imag == 0 and field.boxes.size > 0
        delta += step - complex(0.0, EPS * step.imag if cancelled else 0.0)
        if delta.imag < 0 and target.imag == 0:
            delta, inverse = delta.conjugate(), inverse.conjugate()
        moved, y = magnitude(step), abs(delta.imag)
        floor = 16 * EPS * (size * magnitude(inverse) + magnitude(delta))
        if (abs(step.imag) if settled else moved) <= last_step * y or settled == _SETTLED_STEPS:
            noise = EPS * (size * abs(inverse.imag) + min(size, y) * magnitude(inverse))
            certified = delta.imag > -floor and slope.real > -0.5 * magnitude(slope)
            return delta, inverse, noise, certified and moved <= max(last_step * y, floor)
        if settled or moved <= floor:
            settled += 1
        elif not moved < previous and attempt > 1:
            break
        previous = moved
    return delta, 0j, 0.0, False


@inner
def descend(field: Field, target: complex, last_step: float) -> Root:
    """Find the root with no starting guess, by coming down to `target` from far above.

    u(z) is one-to-one and analytic in the upper half-plane, so a short enough step always works.
    """
    height = max(magnitude(target), 4.0 * field.top)
    delta = target + complex(0.0, height)
    shrink, goal = 0.25, height
    for _ in range(_DESCENT_STEPS):
        root = project(field, delta, target + complex(0.0, goal), 1e-3 if goal > 0 else last_step)
        if root[3] and goal == 0:
            return root
        if root[3]:
            delta, height = root[0], goal
            shrink = max(shrink * 0.25, 1e-3)
            close = magnitude(times(root[1], height)) < 0.1 * magnitude(delta)
            goal = 0.0 if close or height < target.imag else height * shrink
        else:
            shrink = math.sqrt(shrink) if goal > 0 else shrink
            if shrink > 0.99:
                break
            goal = height * shrink
    return complex(math.nan, math.nan), 0j, 0.0, False
