"""March the spectral ODE from each edge to the middle of its interval, one panel at a time.

Within a panel the steps are fixed in advance, from one Chebyshev node to the next. Each RK4 step
is projected back on to z(u) = x. The Chebyshev tail then accepts the panel or shortens it.
"""

import math

import numpy as np

from ..basics import EPS, Complexes, Floats, gauss_rule, magnitude, times
from ..jit import inner, kernel
from ..sums.field import ANCHOR, OFFSET, Field, set_base
from ..sums.silverstein import evaluate
from .layout import (
    DENSITY_SERIES,
    EDGE,
    ERROR,
    HALF,
    LENGTH,
    MASS,
    MASS_SERIES,
    NODES,
    ORDER,
    POWER,
    SIDE,
    START,
    STEEPNESS,
    TO_SERIES,
)
from .rk4 import rk4_step
from .roots import descend, project
from .support import CURVATURE, ROOT_ANCHOR, ROOT_OFFSET, X

# Entries of the cursor, with which a march resumes on the same field, in a fresh array of panels.
NEXT_HALF = 0
_REACHED = 1  # s at the end of the last panel; 0 before the first
_TRIAL = 2  # the length to try next
_END = 3
_NODE = 4  # s at the last node, then delta and d(delta)/ds there, as real and imaginary parts
CAUTIOUS = 9  # set by the caller: no step may be longer than its distance from a component
CURSOR_SIZE = 10

_MAX_TRIALS = 200  # for one panel; each failure shortens it by 20% or more
_SHORTEST = 256 * EPS  # relative to s: the nodes of a shorter panel would coincide


def _mass_matrices() -> Floats:
    """Return, for each POWER, the map from the values of q to the series of m, transposed."""
    tau, weights = gauss_rule(ORDER)
    basis = np.polynomial.chebyshev.chebvander(2 * np.outer(NODES, tau) - 1, ORDER - 1)
    means = [np.einsum("j,ijk->ik", weights * tau**k, basis) for k in range(3)]
    return np.array([(TO_SERIES @ mean @ TO_SERIES).T for mean in means])


_TO_MASS = _mass_matrices()
_TO_DENSITY = np.ascontiguousarray(TO_SERIES.T)


@inner
def _begin_half(field: Field, edges: Floats, half: int, cursor: Floats) -> None:
    """Point the cursor at an edge, with a first guess at the length of its panel."""
    other = half ^ 1
    width = abs(edges[other, X] - edges[half, X])
    if width < 0.01 * edges[half, X]:
        # The difference of the rounded edges would lose the digits that they share.
        across = edges[other, ROOT_ANCHOR] - edges[half, ROOT_ANCHOR]
        across += edges[other, ROOT_OFFSET] - edges[half, ROOT_OFFSET]
        width = abs(across * evaluate(field, complex(across, 0.0))[0].real)
    curvature = abs(edges[half, CURVATURE])
    rate = 0.0
    if curvature == 0:
        # A uniform component reaches 0 and the density has a logarithm there, which no series
        # resolves. The first panel is made so short that this does not show.
        scale = min(width, field.t[0]) if field.t.size > 0 else width
        for i in range(field.boxes.shape[0]):
            scale = min(scale, field.boxes[i, 0] if field.boxes[i, 0] > 0 else field.boxes[i, 1])
        trial = math.sqrt(scale) * max(-1e-8 * field.excess, 1e-25)
    else:
        # Singularities lie about 1/curvature away, at the edge across the gap, and at 0.
        outer = half + 1 if half & 1 else half - 1
        gap = math.inf
        if outer < edges.shape[0]:
            gap = abs(edges[half, X] - (edges[outer, X] if outer >= 0 else 0.0))
        rate = 1.0 / math.sqrt(curvature)
        trial = min(2.5 * rate, 2.0 * math.sqrt(gap)) if gap > 0 else 2.5 * rate
    cursor[_END], cursor[_TRIAL] = math.sqrt(0.5 * width), trial
    cursor[_NODE] = cursor[_NODE + 1] = cursor[_NODE + 2] = cursor[_NODE + 3] = 0.0
    cursor[_NODE + 4] = rate


@inner
def _clearance(field: Field, delta: complex) -> float:
    """Return about how far u is from the nearest atom, or end of a uniform component."""
    t, anchor, x = field.t, field.state[ANCHOR], field.state[OFFSET] + delta.real
    low, high, nearest = -1, t.size, math.inf
    while high - low > 1:
        middle = (low + high) >> 1
        away = (t[middle] - anchor) - x
        low, high = (middle, high) if away < 0 else (low, middle)
        nearest = min(nearest, abs(away))
    for i in range(field.boxes.shape[0]):
        for end in range(2):
            nearest = min(nearest, abs((field.boxes[i, end] - anchor) - x))
    return max(nearest, delta.imag)


@inner
def _sample(
    field: Field, cursor: Floats, panel: Floats, roots: Complexes, last_step: float, insist: bool
) -> tuple[int, complex, float]:
    """Solve at a panel's nodes, leaving delta in `roots` and q in the place of the mass series.

    Return how many nodes were solved, d(delta)/ds at the last, and the noise in q. Unless told
    to `insist`, give up at a step that RK4 could not follow: the panel is then too long anyway.
    """
    side, length = panel[SIDE], panel[LENGTH]
    s = cursor[_NODE]
    delta = complex(cursor[_NODE + 1], cursor[_NODE + 2])
    rate = complex(cursor[_NODE + 3], cursor[_NODE + 4])
    noise = steepness = 0.0
    for j in range(ORDER):
        ahead = panel[START] + length * NODES[j]
        middle, end = complex(side * (s + ahead), 0.0), complex(2.0 * side * ahead, 0.0)
        target = complex(side * ahead * ahead, 0.0)
        guess = rk4_step(field, delta, rate, middle, end, ahead - s)
        root = project(field, guess, target, last_step)
        if j > 1 and not insist:
            rounding = 1e3 * EPS * (magnitude(delta) + ahead * ahead * magnitude(root[1]))
            allowed = 0.02 * magnitude(root[0] - delta) + rounding + 1e3 * root[2]
            if not (root[3] and magnitude(root[0] - guess) < allowed):
                return j, rate, noise
        elif not (root[3] and root[0].imag > 0):
            root = descend(field, target, last_step)
        cautious = cursor[CAUTIOUS] != 0 and not insist
        if cautious and magnitude(root[0] - delta) > _clearance(field, root[0]):
            return j, rate, noise
        s, delta, rate = ahead, root[0], end * root[1]
        roots[j] = delta

        # f = Im v / (gamma pi), with v = -1/u.
        u = complex(field.state[ANCHOR] + (field.state[OFFSET] + delta.real), delta.imag)
        scale = 1.0 / magnitude(u)
        unit = times(u, scale)
        factor = scale / (math.pi * field.gamma * (unit.real * unit.real + unit.imag * unit.imag))
        height = max(unit.imag, 0.0)
        steepness = max(steepness, factor * (panel[EDGE] + target.real) * height)
        factor *= 2.0 * s * length
        for _ in range(int(panel[POWER]) - 1):
            factor /= NODES[j]
        panel[MASS_SERIES + j] = factor * height
        noise = max(noise, factor * (root[2] * scale + EPS * height))
    panel[STEEPNESS] = steepness
    return ORDER, rate, noise


@inner
def _fit(panel: Floats, values: Floats) -> tuple[float, float]:
    """Replace the values of q by both series. Return the tail of q, and its least value."""
    power, least = int(panel[POWER]), math.inf
    for j in range(ORDER):
        values[j] = panel[MASS_SERIES + j]
        least = min(least, values[j])
        panel[DENSITY_SERIES + j] = panel[MASS_SERIES + j] = 0.0
    for j in range(ORDER):
        value = values[j]
        for k in range(ORDER):
            panel[DENSITY_SERIES + k] += _TO_DENSITY[j, k] * value
            panel[MASS_SERIES + k] += _TO_MASS[power - 1, j, k] * value
    mass = 0.0
    for k in range(ORDER - 1, -1, -1):
        mass += panel[MASS_SERIES + k]
    panel[MASS] = mass
    # Three coefficients, because complex singularities make the series pass through zero.
    last = MASS_SERIES - 1
    return abs(panel[last]) + abs(panel[last - 1]) + 0.2 * abs(panel[last - 2]), least


@inner
def _next_panel(
    field: Field, cursor: Floats, panel: Floats, roots: Complexes, tol: float, forced: bool
) -> None:
    """Shorten a panel until it meets `tol`, and move the cursor past it."""
    start, end, length = cursor[_REACHED], cursor[_END], cursor[_TRIAL]
    last_step = math.sqrt(1e-3 * tol)
    rate = 0j
    for trial in range(_MAX_TRIALS):
        if length >= 0.9 * (end - start) and (trial == 0 or length >= end - start):
            length = end - start
        elif length > 0.5 * (end - start):
            length = 0.5 * (end - start)
        panel[START], panel[LENGTH] = start, length
        insist = forced or length <= _SHORTEST * start or trial == _MAX_TRIALS - 1
        solved, rate, noise = _sample(field, cursor, panel, roots, last_step, insist)
        if solved < ORDER:
            length *= min(0.8 * NODES[solved], 0.5)
        else:
            tail, least = _fit(panel, field.scratch[0])
            # Integrating T_n divides it by about n.
            panel[ERROR] = 0.25 * tail
            excess = tail / max(tol * least, 8.0 * noise)
            change = min(max(0.9 * excess ** (-1.0 / 12), 0.2), 3.0) if excess > 0 else 3.0
            if insist or not excess > 1:
                # A tail that is only noise says nothing of the length, which must not stay short.
                blind = insist or tail <= 8.0 * noise
                cursor[_TRIAL] = length * max(change, 2.0 if blind else 1.0)
                break
            length *= min(change, 0.7)
    delta = roots[ORDER - 1]
    cursor[_REACHED] = end if length == end - start else start + length
    cursor[_NODE] = start + length * NODES[ORDER - 1]
    cursor[_NODE + 1], cursor[_NODE + 2] = delta.real, delta.imag
    cursor[_NODE + 3], cursor[_NODE + 4] = rate.real, rate.imag


@kernel
def march(
    field: Field, edges: Floats, tol: float, cursor: Floats, panels: Floats, roots: Complexes
) -> int:
    """Fill `panels` and `roots` until they are full or the support is covered; return the count."""
    count = 0
    while count < panels.shape[0] and cursor[NEXT_HALF] < edges.shape[0]:
        half, first = int(cursor[NEXT_HALF]), cursor[_REACHED] == 0
        flat = edges[half, CURVATURE] == 0
        power = 1.0
        if first:
            slope = -field.excess if flat else 0.0
            set_base(field, edges[half, ROOT_ANCHOR], edges[half, ROOT_OFFSET], slope, True)
            _begin_half(field, edges, half, cursor)
            # The density goes as s, except at 0: as 1/s when gamma = 1, or else as a constant.
            power = 3.0 if edges[half, X] > 0 else 1.0 if field.excess == 0 else 2.0
        panel = panels[count]
        panel[EDGE], panel[SIDE] = edges[half, X], -1.0 if half & 1 else 1.0
        panel[HALF], panel[POWER] = half, power
        _next_panel(field, cursor, panel, roots[count], tol, first and flat)
        count += 1
        # A panel that came out NaN ends its half; the check of the masses reports it.
        if not (0 < cursor[_REACHED] < cursor[_END] and panel[MASS] >= 0):
            cursor[NEXT_HALF], cursor[_REACHED] = half + 1, 0.0
    return count
