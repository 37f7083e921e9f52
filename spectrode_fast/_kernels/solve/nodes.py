"""Solve at the nodes of one panel: predict them all by fixed RK4 steps, then project in lanes.

In the variable ``s = sqrt(|x - edge|)`` the spectral ODE is ``du/ds = 2 SIDE s / z'(u)``. A few
equal RK4 steps carry u across the panel, and Hermite's cubic on each step gives the nodes in it.
Newton's method then puts four nodes at a time on z(u) = x. A node that its lane fails, or that
shares no near list with its neighbours, is solved alone.
"""

import math
from typing import TypeVar

import numba

from ..basics import EPS, Floats, Pair, magnitude, times
from ..jit import inlined, inner, separate_returning
from ..lanes import LANES, in_all_lanes, join, load, store, where
from ..sums.field import ANCHOR, DIRECT, MODE, OFFSET, Field, absolute
from .layout import EDGE, LENGTH, ORDER, POWER, SIDE, START
from .rk4 import along, rk4_step
from .roots import Root, descend, project
from .rules import RULE_NODES

T = TypeVar("T", float, complex)

# Rows of the array of nodes. It has a column for each, and then one for the node before the panel.
S = 0
POINT = 1  # u and y, measured from their bases, as real and imaginary parts
RATE = 5  # their derivatives in s, in the same way
VALUE = 9  # q, the function that the panel's series stands for
NOISE = 10  # the rounding in q
STEEP = 11  # x times the density
NODE_ROWS = 12
BEFORE = ORDER
NODES_SHAPE = NODE_ROWS, ORDER + LANES

# With two steps for 24 nodes, the prediction is good to about three digits on a panel that meets
# its tolerance. One or two rounds of the third-order iteration finish the work; more steps cost
# what they save.
_NODES_PER_STEP = 12


@inlined
def save_pair(nodes: Floats, row: int, j: int, pair: Pair) -> None:
    """Write both unknowns at node j, or in the lanes from there."""
    store(nodes[row], j, pair[0].real)
    store(nodes[row + 1], j, pair[0].imag)
    store(nodes[row + 2], j, pair[1].real)
    store(nodes[row + 3], j, pair[1].imag)


@inlined
def pair_at(nodes: Floats, row: int, j: int) -> Pair:
    """Read both unknowns at node j."""
    return join(nodes[row, j], nodes[row + 1, j]), join(nodes[row + 2, j], nodes[row + 3, j])


@inlined
def _pairs_from(nodes: Floats, j: int) -> Pair:
    u = join(load(nodes[POINT], j), load(nodes[POINT + 1], j))
    return u, join(load(nodes[POINT + 2], j), load(nodes[POINT + 3], j))


@inlined
def at_pole(field: Field, rows: Field | None, panel: Floats) -> bool:
    """Say whether a panel starts at an edge where one unknown is nearly infinite."""
    if rows is None:
        return False
    return panel[START] == 0 and (field.state[MODE] == DIRECT or rows.state[MODE] == DIRECT)


@inlined
def _hermite(ends: tuple[T, T], rates: tuple[T, T], step: float, theta: float) -> T:
    """Return the cubic with these values and derivatives, at the share `theta` of the step.

    It is ``start + first theta + (3 rise - 2 first - last) theta^2 + (first + last - 2 rise)
    theta^3``, where `first` and `last` are the derivatives in theta.
    """
    start, end = ends
    rise = end - start
    first = rates[0] * step
    last = rates[1] * step
    square = 3.0 * rise - (2.0 * first + last)
    cube = (first + last) - 2.0 * rise
    return start + (first + (square + cube * theta) * theta) * theta


@inlined
def _predict(field: Field, rows: Field | None, panel: Floats, nodes: Floats, count: int) -> None:
    """Fill in each node's s and point, by RK4 from the node before the panel."""
    for j in range(0, count, LANES):
        store(nodes[S], j, panel[START] + panel[LENGTH] * load(RULE_NODES[count // LANES], j))
    s = nodes[S, BEFORE]
    point = pair_at(nodes, POINT, BEFORE)
    rate = pair_at(nodes, RATE, BEFORE)
    steps = (count + _NODES_PER_STEP - 1) // _NODES_PER_STEP
    step = (nodes[S, count - 1] - s) / steps
    for k in range(steps):
        # dx/ds = 2 SIDE s, halfway and at the end.
        speeds = join(panel[SIDE] * (2 * s + step), 0.0), join(2 * panel[SIDE] * (s + step), 0.0)
        end, end_rate = rk4_step(field, rows, point, rate, speeds, step)
        for j in range(0, count, LANES):
            theta = (load(nodes[S], j) - s) * (1.0 / step)
            u = _hermite((point[0], end[0]), (rate[0], end_rate[0]), step, theta)
            y = _hermite((point[1], end[1]), (rate[1], end_rate[1]), step, theta)
            # Each step writes all the nodes from its start on, and the next overwrites its own.
            reached = (theta > 0) | (k == 0)
            save_pair(nodes, POINT, j, where(reached, (u, y), _pairs_from(nodes, j)))
        s = s + step
        point = end
        rate = end_rate


@inlined
def _interpolate(panel: Floats, nodes: Floats, count: int) -> None:
    """Fill in each node's s and point, from the solved nodes of a longer panel with the same start.

    Each node lies below its old self, so the old ones that it needs are not yet overwritten.
    """
    above = count - 1
    for j in range(count - 1, -1, -1):
        s = panel[START] + panel[LENGTH] * RULE_NODES[count // LANES, j]
        while above > 0 and nodes[S, above - 1] >= s:
            above -= 1
        below = above - 1 if above > 0 else BEFORE
        step = nodes[S, above] - nodes[S, below]
        theta = (s - nodes[S, below]) / step
        for part in range(4):  # real and imaginary, of u and y
            ends = nodes[POINT + part, below], nodes[POINT + part, above]
            rates = nodes[RATE + part, below], nodes[RATE + part, above]
            nodes[POINT + part, j] = _hermite(ends, rates, step, theta)
        nodes[S, j] = s


@inlined
def _target(field: Field, rows: Field | None, panel: Floats, s: float) -> complex:
    """Return x at s, measured from z(base)."""
    from_zero = rows is None and field.state[MODE] == DIRECT
    return join((panel[EDGE] if from_zero else 0.0) + panel[SIDE] * s * s, 0.0)


@inlined
def _record(
    field: Field, rows: Field | None, panel: Floats, nodes: Floats, j: int, s: float, root: Root
) -> None:
    """Store a root, and q from the density there.

    The density is ``Im g / (gamma pi x)``, which for equal weights is ``Im u / (gamma pi |u|^2)``.
    """
    x = panel[EDGE] + panel[SIDE] * s * s
    # In both cases the density is scale * height.
    if rows is not None:
        scale = 1.0 / (math.pi * field.gamma * x)
        height = root.height
        noise = root.noise
    else:
        u = absolute(field, root.point[0])
        scale = 1.0 / magnitude(u)
        unit = times(u, scale)
        height = unit.imag
        noise = root.noise * scale
        scale /= math.pi * field.gamma * (unit.real * unit.real + unit.imag * unit.imag)
    height = where(height < 0, 0.0, height)
    # q = density (dx/dxi) / xi^(POWER - 1), and where POWER > 1, s = length xi.
    length = panel[LENGTH]
    stretch = 2.0 * length * s
    if panel[POWER] > 1:
        stretch = 2.0 * length * (length * where(panel[POWER] == 2, 1.0, length / s))
    store(nodes[VALUE], j, stretch * (scale * height))
    store(nodes[NOISE], j, stretch * (scale * (noise + EPS * height)))
    store(nodes[STEEP], j, x * (scale * height))
    save_pair(nodes, POINT, j, root.point)
    speed = 2.0 * panel[SIDE] * s
    save_pair(nodes, RATE, j, (times(root.inverse[0], speed), times(root.inverse[1], speed)))


@separate_returning(numba.boolean)
def solve_alone(
    field: Field,
    rows: Field | None,
    panel: Floats,
    nodes: Floats,
    j: int,
    reach: float,
    insist: bool,
) -> bool:
    """Solve node j from its prediction, and say whether that worked.

    If told to `insist`, try next from the node before, and then from far above the axis.
    """
    s = nodes[S, j]
    guess = pair_at(nodes, POINT, j)
    target = _target(field, rows, panel, s)
    for attempt in range(3):
        root = project(field, rows, guess, target, reach)
        solved = root.certified and root.point[0].imag > 0
        if attempt == 2 or (solved and not at_pole(field, rows, panel)):
            break
        if not insist:
            return False
        if solved:  # once more, since the density there is a small difference
            guess = root.point
        elif attempt == 0 and j > 0:
            way = pair_at(nodes, RATE, j - 1)
            guess = along(pair_at(nodes, POINT, j - 1), way, s - nodes[S, j - 1])
        else:
            guess = descend(field, rows, target, reach).point
    _record(field, rows, panel, nodes, j, s, root)
    return True


@inner
def clearance(field: Field, delta: complex) -> float:
    """Return about how far u is from the nearest atom, or end of a uniform component."""
    t = field.t
    anchor = field.state[ANCHOR]
    x = field.state[OFFSET] + delta.real
    low = -1
    high = t.size
    nearest = math.inf
    while high - low > 1:
        middle = (low + high) >> 1
        away = (t[middle] - anchor) - x
        low, high = (middle, high) if away < 0 else (low, middle)
        nearest = min(nearest, abs(away))
    for i in range(field.boxes.shape[0]):
        for end in range(2):
            nearest = min(nearest, abs((field.boxes[i, end] - anchor) - x))
    return max(nearest, delta.imag)


@inlined
def first_hasty(field: Field, rows: Field | None, nodes: Floats, count: int) -> int:
    """Return the first node that is further from the last than from a component, or `count`."""
    last = pair_at(nodes, POINT, BEFORE)
    for j in range(count):
        point = pair_at(nodes, POINT, j)
        if magnitude(point[0] - last[0]) > clearance(field, point[0]):
            return j
        if rows is not None and magnitude(point[1] - last[1]) > clearance(rows, point[1]):
            return j
        last = point
    return count


@separate_returning(numba.int64)
def solve_nodes(
    field: Field,
    rows: Field | None,
    panel: Floats,
    nodes: Floats,
    count: int,
    reach: float,
    insist: bool,
    shortened: bool,
    alone_address: int,
) -> int:
    """Solve at `count` nodes of a panel, and return how many were solved.

    Unless told to `insist`, give up at a node that RK4 could not predict: the panel is then too
    long anyway. If it was `shortened` after all its nodes were solved, those predict the new ones.
    """
    if shortened:
        _interpolate(panel, nodes, count)
    else:
        _predict(field, rows, panel, nodes, count)
    for first in range(0, count, LANES):
        s = load(nodes[S], first)
        target = _target(field, rows, panel, s)
        root = project(field, rows, _pairs_from(nodes, first), target, reach)
        solved = in_all_lanes(root.certified & (root.point[0].imag > 0))
        if solved and not at_pole(field, rows, panel):
            _record(field, rows, panel, nodes, first, s, root)
            continue
        for j in range(first, first + LANES):
            if not solve_alone(alone_address, (field, rows, panel, nodes, j, reach, insist)):
                return j
    return count
