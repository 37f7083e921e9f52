"""March the spectral ODE from each edge to the middle of its interval, one panel at a time.

Within a panel the steps are fixed in advance, from one Chebyshev node to the next. RK4 takes the
first of them. After that, extrapolation from the nodes behind predicts as well and needs no pass
over the atoms, so RK4 only takes the steps that it misses. Each prediction is projected on to
z = x. The Chebyshev tail then accepts the panel or shortens it.
"""

import math

import numpy as np

from ..basics import EPS, Complexes, Floats, Pair, gauss_rule, magnitude, times
from ..jit import inlined, inner, kernel
from ..sums.coupled import side
from ..sums.field import (
    ANCHOR,
    BASE_G,
    DIRECT,
    MODE,
    OFFSET,
    Field,
    absolute,
    least_point,
    set_base,
)
from ..sums.silverstein import evaluate
from ..sums.tree import HISTORY
from .bases import base_at_edge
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
from .rk4 import along, rk4_step, scaled
from .roots import Root, descend, project
from .support import CURVATURE, RATE, ROOT_ANCHOR, ROOT_OFFSET, X

# Entries of the cursor, with which a march resumes on the same field, in a fresh array of panels.
NEXT_HALF = 0
_REACHED = 1  # s at the end of the last panel; 0 before the first
_TRIAL = 2  # the length to try next
_END = 3
CAUTIOUS = 4  # set by the caller: no step may be longer than its distance from a component
_NODE = 5  # s at the last node
_GROWTH = 6  # the least factor from the first panel's length to the second's
_STATE = 7  # the point at the last node and its derivative in s, as real and imaginary parts
_STUCK = 15  # rises with each panel that had to be taken as too short to refine
CURSOR_SIZE = 16

_STARTERS, _MEMORY = 2, 5  # the steps that RK4 always takes, and the nodes extrapolated from

_MAX_TRIALS = 200  # for one panel; each failure shortens it by 20% or more
_SHORTEST = 256 * EPS  # relative to s: the nodes of a shorter panel would coincide


def _mass_matrices() -> Floats:
    """Return, for each POWER, the map from the values of q to the series of m, transposed."""
    tau, weights = gauss_rule(ORDER)
    basis = np.polynomial.chebyshev.chebvander(2 * np.outer(NODES, tau) - 1, ORDER - 1)
    means = [np.einsum("j,ijk->ik", weights * tau**k, basis) for k in range(3)]
    return np.array([(TO_SERIES @ mean @ TO_SERIES).T for mean in means])


def _extrapolators() -> Floats:
    """Return, for each node, Hermite's weights on the values and the slopes at those before it."""
    table = np.zeros((ORDER, ORDER, 2))
    for j in range(_STARTERS, ORDER):
        known = range(max(j - _MEMORY, 0), j)
        for i in known:
            others = NODES[[k for k in known if k != i]]
            square = np.prod((NODES[j] - others) / (NODES[i] - others)) ** 2
            ahead = NODES[j] - NODES[i]
            table[j, i] = square * (1 - 2 * ahead * np.sum(1 / (NODES[i] - others))), square * ahead
    return table


_AHEAD = _extrapolators()
_TO_MASS = _mass_matrices()
_UNLIFT = NODES ** -np.arange(3.0)[:, None]
_TO_DENSITY = np.ascontiguousarray(TO_SERIES.T)


@inner
def _save(store: Floats, at: int, point: Pair, rate: Pair) -> None:
    for k, value in enumerate((point[0], point[1], rate[0], rate[1])):
        store[np.uint64(at + 2 * k)], store[np.uint64(at + 2 * k + 1)] = value.real, value.imag


@inlined
def _load(store: Floats, at: int) -> Pair:
    k = np.uint64(at)
    one, two, three = np.uint64(at + 1), np.uint64(at + 2), np.uint64(at + 3)
    return complex(store[k], store[one]), complex(store[two], store[three])


@inner
def _begin_half(field: Field, rows: Field | None, edges: Floats, half: int, cursor: Floats) -> None:
    """Point the cursor at an edge, with a first guess at the length of its panel."""
    point, other = base_at_edge(field, rows, edges[half]), half ^ 1
    width = abs(edges[other, X] - edges[half, X])
    if rows is None and width < 0.01 * edges[half, X]:
        # The difference of the rounded edges would lose the digits that they share.
        across = edges[other, ROOT_ANCHOR] - edges[half, ROOT_ANCHOR]
        across += edges[other, ROOT_OFFSET] - edges[half, ROOT_OFFSET]
        width = abs(across * evaluate(field, complex(across, 0.0))[0].real)
    curvature = abs(edges[half, CURVATURE])
    rate, cursor[_GROWTH] = 0.0, 1.0
    if curvature == 0:
        # A uniform component reaches 0 and the density has a logarithm there, which no series
        # resolves. The first panel is made so short that this does not show.
        scale = least_point(field)
        if rows is not None:
            scale *= least_point(rows)
        trial = math.sqrt(min(scale, width)) * max(1e-8 * min(abs(field.excess), 1.0), 1e-25)
    else:
        # Singularities lie about 1/curvature away, at the edge across the gap, and at 0.
        outer = half + 1 if half & 1 else half - 1
        gap = math.inf
        if outer < edges.shape[0]:
            gap = abs(edges[half, X] - (edges[outer, X] if outer >= 0 else 0.0))
        rate = 1.0 / math.sqrt(curvature)
        trial = 2.5 * rate
        if 0 < 1.5 * math.sqrt(gap) < trial:  # that singularity lies behind, and will recede
            trial, cursor[_GROWTH] = 1.5 * math.sqrt(gap), 3.0
    cursor[_END], cursor[_TRIAL] = math.sqrt(0.5 * width), trial
    rates = complex(0.0, rate), 0j
    if rows is not None:
        rates = complex(0.0, edges[half, RATE]), complex(0.0, edges[half, RATE + 1])
    cursor[_NODE] = cursor[_STUCK] = 0.0
    _save(cursor, _STATE, point, rates)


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


@inlined
def _extrapolate(history: Floats, j: int, length: float) -> Pair:
    """Predict node j. Differences from the last node keep the large weights from adding noise."""
    last, total = _load(history, 8 * (j - 1)), (0j, 0j)
    for i in range(max(j - _MEMORY, 0), j):
        total = along(total, along(_load(history, 8 * i), last, -1.0), _AHEAD[j, i, 0])
        total = along(total, _load(history, 8 * i + 4), _AHEAD[j, i, 1] * length)
    return along(last, total, 1.0)


@inlined
def _followed(root: Root, guess: Pair, start: Pair, distance: float, k: int, base: float) -> bool:
    """Say whether unknown k was predicted to within a small part of its step, or to rounding."""
    rounding = EPS * (abs(base) + magnitude(start[k]) + distance * magnitude(root[1][k]))
    allowed = 0.02 * magnitude(root[0][k] - start[k]) + 1e3 * rounding
    return magnitude(root[0][k] - guess[k]) < allowed


@inlined
def _density(field: Field, rows: Field | None, root: Root, x: float) -> tuple[float, float]:
    """Return the density, ``Im g / (gamma pi x)``, and its rounding noise."""
    if rows is not None:
        scale, height, noise = 1.0 / (math.pi * field.gamma * x), root[2], root[3]
    else:
        u = absolute(field, root[0][0])
        scale = 1.0 / magnitude(u)
        unit = times(u, scale)
        height, noise = unit.imag, root[3] * scale
        scale /= math.pi * field.gamma * (unit.real * unit.real + unit.imag * unit.imag)
    height = max(height, 0.0)
    return scale * height, scale * (noise + EPS * height)


@inlined
def _at_pole(field: Field, rows: Field | None, panel: Floats) -> bool:
    """Say whether a panel starts at an edge where one unknown is nearly infinite."""
    if rows is None:
        return False
    return panel[START] == 0 and (field.state[MODE] == DIRECT or rows.state[MODE] == DIRECT)


@inner
def _sample(
    field: Field, rows: Field | None, cursor: Floats, panel: Floats, reach: float, insist: bool
) -> tuple[int, float]:
    """Solve at a panel's nodes, leaving q in the place of the mass series.

    Each point and its derivative go to the scratch space. Return how many nodes were solved, and
    the noise in q. Unless told to `insist`, give up at a step that RK4 could not follow: the panel
    is then too long anyway.
    """
    sign, length, history = panel[SIDE], panel[LENGTH], field.scratch[HISTORY]
    s, point, rate = cursor[_NODE], _load(cursor, _STATE), _load(cursor, _STATE + 4)
    insist |= _at_pole(field, rows, panel)  # no step can follow an unknown down from there
    cautious = cursor[CAUTIOUS] != 0 and not insist
    noise = steepness = 0.0
    j, extrapolate = 0, False
    while j < ORDER:
        ahead = panel[START] + length * NODES[j]
        speeds = complex(sign * (s + ahead), 0.0), complex(2.0 * sign * ahead, 0.0)
        x = panel[EDGE] + sign * ahead * ahead
        from_zero = rows is None and field.state[MODE] == DIRECT
        target = complex(x if from_zero else sign * ahead * ahead, 0.0)
        if extrapolate:
            guess = _extrapolate(history, j, length)
        else:
            guess = rk4_step(field, rows, point, rate, speeds, ahead - s)
        root = project(field, rows, guess, target, reach)
        if j >= _STARTERS and not insist:
            if rows is None:
                followed = _followed(root, guess, point, ahead * ahead, 0, 0.0)
                followed |= magnitude(root[0][0] - guess[0]) < 1e3 * root[3]
            else:
                # Where one unknown skims a uniform component, the other's slope is only this good.
                u, y = absolute(field, 0j).real, absolute(rows, 0j).real
                followed = _followed(root, guess, point, ahead * ahead, 0, u)
                followed &= _followed(root, guess, point, ahead * ahead, 1, y)
            if not (root[4] and followed):
                if not extrapolate:
                    return j, noise
                extrapolate = False
                continue
        elif not (root[4] and root[0][0].imag > 0):
            root = descend(field, rows, target, reach)
        if _at_pole(field, rows, panel):
            root = project(field, rows, root[0], target, reach)
        if cautious:
            hasty = magnitude(root[0][0] - point[0]) > _clearance(field, root[0][0])
            if rows is not None:
                hasty |= magnitude(root[0][1] - point[1]) > _clearance(rows, root[0][1])
            if hasty:
                return j, noise
        s, point, rate = ahead, root[0], scaled(root[1], speeds[1])
        _save(history, 8 * j, point, rate)

        density, rounding = _density(field, rows, root, x)
        steepness = max(steepness, x * density)
        factor = 2.0 * s * length * _UNLIFT[int(panel[POWER]) - 1, j]
        panel[MASS_SERIES + j] = factor * density
        noise = max(noise, factor * rounding)
        j += 1
        extrapolate = j >= _STARTERS and not insist
    panel[STEEPNESS] = steepness
    return ORDER, noise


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
    field: Field, rows: Field | None, cursor: Floats, panel: Floats, tol: float, forced: bool
) -> None:
    """Shorten a panel until it meets `tol`, and move the cursor past it."""
    start, end, length = cursor[_REACHED], cursor[_END], cursor[_TRIAL]
    reach = (1e-3 * tol) ** (1.0 / 3.0)
    # Where rounding defeats panel after panel, the shortest grows, or the march would never end.
    shortest = _SHORTEST * start * (1.0 + cursor[_STUCK])
    length = max(length, shortest)
    for trial in range(_MAX_TRIALS):
        if length >= 0.9 * (end - start) and (trial == 0 or length >= end - start):
            length = end - start
        elif length > 0.5 * (end - start):
            length = 0.5 * (end - start)
        panel[START], panel[LENGTH] = start, length
        insist = forced or length <= shortest or trial == _MAX_TRIALS - 1
        solved, noise = _sample(field, rows, cursor, panel, reach, insist)
        if solved < ORDER:
            length *= min(0.8 * NODES[solved], 0.5)
        else:
            tail, least = _fit(panel, field.scratch[0])
            # Integrating T_n divides it by about n.
            panel[ERROR] = 0.25 * tail
            if _at_pole(field, rows, panel):  # that noise is at the first node, which has no mass
                panel[ERROR] = 0.25 * max(tail - 8.0 * noise, 0.01 * tail)
            excess = tail / max(tol * least, 8.0 * noise)
            change = min(max(0.9 * excess ** (-1.0 / 12), 0.2), 3.0) if excess > 0 else 3.0
            if insist or not excess > 1:
                # A tail that is only noise says nothing of the length, which must not stay short.
                blind = insist or tail <= 8.0 * noise
                growth = cursor[_GROWTH] if start == 0 and trial == 0 else 1.0
                cursor[_TRIAL] = length * max(change, growth, 2.0 if blind else 1.0)
                break
            length *= min(change, 0.7)
    cursor[_STUCK] = 1.5 * cursor[_STUCK] + 0.01 if length <= shortest else 0.98 * cursor[_STUCK]
    cursor[_REACHED] = end if length == end - start else start + length
    cursor[_NODE] = start + length * NODES[ORDER - 1]
    for k in range(8):
        cursor[_STATE + k] = field.scratch[HISTORY, 8 * (ORDER - 1) + k]


@inner
def _leave_edge(field: Field, cursor: Floats, edge: float, sign: float) -> None:
    """Measure from 0, once the edge is far behind. Clusters near its root can then be merged."""
    u = absolute(field, _load(cursor, _STATE)[0])
    behind = u.imag > 0.1 * abs(u.real) and cursor[_REACHED] ** 2 > 0.25 * edge
    cancels = edge + sign * cursor[_REACHED] ** 2 < 0.02 * magnitude(u)  # in z, near gamma = 1
    if behind and not cancels and field.state[MODE] != DIRECT:
        set_base(field, 0.0, 0.0, 1.0, DIRECT)
        cursor[_STATE] = u.real


@inner
def _leave_base(field: Field, rows: Field, cursor: Floats) -> None:
    """Sum g itself on the side that is far out, once g or that unknown is lost beside its base."""
    point = _load(cursor, _STATE)
    columns, other = side(field, point[0]), side(rows, point[1])
    second = magnitude(other.phi) < magnitude(columns.phi)
    far, seen = (rows, other) if second else (field, columns)
    lost = magnitude(seen.g) < 0.1 * abs(far.state[BASE_G])
    lost |= magnitude(seen.u) < 0.01 * abs(absolute(far, 0j).real)
    if lost and far.state[MODE] != DIRECT:
        set_base(far, 0.0, 0.0, 0.0, DIRECT)
        cursor[_STATE + 2 * second] = seen.u.real


@kernel
def march(
    field: Field,
    rows: Field | None,
    edges: Floats,
    tol: float,
    cursor: Floats,
    panels: Floats,
    roots: Complexes,
) -> int:
    """Fill `panels` until they are full or the support is covered, and return their number.

    Unless it is empty, `roots` gets u at each node, measured from its edge.
    """
    count = 0
    while count < panels.shape[0] and cursor[NEXT_HALF] < edges.shape[0]:
        half, first = int(cursor[NEXT_HALF]), cursor[_REACHED] == 0
        flat = edges[half, CURVATURE] == 0
        power = 1.0
        if first:
            _begin_half(field, rows, edges, half, cursor)
            # The density goes as s, except at 0: as 1/s when gamma = 1, or else as a constant.
            power = 3.0 if edges[half, X] > 0 else 1.0 if field.excess == 0 else 2.0
        elif rows is not None:
            _leave_base(field, rows, cursor)
        elif field.depth > 0 and field.boxes.size == 0 and roots.size == 0:
            _leave_edge(field, cursor, edges[half, X], -1.0 if half & 1 else 1.0)
        panel = panels[count]
        panel[EDGE], panel[SIDE] = edges[half, X], -1.0 if half & 1 else 1.0
        panel[HALF], panel[POWER] = half, power
        _next_panel(field, rows, cursor, panel, tol, first and flat)
        for j in range(ORDER if roots.size else 0):
            roots[count, j] = _load(field.scratch[HISTORY], 8 * j)[0]
        count += 1
        # A panel that came out NaN ends its half; the check of the masses reports it.
        if not (0 < cursor[_REACHED] < cursor[_END] and panel[MASS] >= 0):
            cursor[NEXT_HALF], cursor[_REACHED] = half + 1, 0.0
    return count
