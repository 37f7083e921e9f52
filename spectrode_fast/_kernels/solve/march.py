"""March the spectral ODE from each edge to the middle of its interval, one panel at a time.

`nodes` solves a panel of a given length. Here the tail of its Chebyshev series accepts the panel or
refuses it, and `lengths` says what to try next.
"""

import math
from typing import NamedTuple

import numba

from ..basics import EPS, Complexes, Floats, magnitude
from ..jit import inlined, inner, separate_returning
from ..lanes import LANES, load, spread, store, total, where
from ..sums.coupled import side
from ..sums.field import BASE_G, DIRECT, FOLDS, MODE, Field, absolute, least_point, set_base
from ..sums.fold import drop_oversized
from ..sums.silverstein import evaluate
from .bases import base_at_edge
from .layout import (
    DENSITY_SERIES,
    EDGE,
    ERROR,
    HALF,
    LENGTH,
    MASS,
    MASS_SERIES,
    ORDER,
    POWER,
    SIDE,
    START,
    STEEPNESS,
)
from .lengths import first_length, fitted, growth, shrinking
from .nodes import (
    BEFORE,
    NOISE,
    POINT,
    STEEP,
    VALUE,
    S,
    at_pole,
    clearance,
    first_hasty,
    pair_at,
    save_pair,
    solve_nodes,
)
from .nodes import RATE as NODE_RATE
from .rules import RULE_NODES, TO_DENSITY, TO_MASS, node_count
from .support import CURVATURE, RATE, ROOT_ANCHOR, ROOT_OFFSET, X

# Entries of the cursor, with which a march resumes on the same field, in a fresh array of panels.
NEXT_HALF = 0
_REACHED = 1  # s at the end of the last panel; 0 before the first
_TRIAL = 2  # the length to try next
_END = 3  # s at the middle of the interval
CAUTIOUS = 4  # set by the caller: no step may be longer than its distance from a component
_LEAST_GROWTH = 5  # from the first panel's length to the second's
_STUCK = 6  # rises with each panel that had to be taken as too short to refine
_LAST_LENGTH = 7
CURSOR_SIZE = 8

_MAX_TRIALS = 200  # for one panel; together they shorten it by 14 digits or more
_SHORTEST = 256 * EPS  # relative to s: the nodes of a shorter panel would coincide
_ROOT_SHARE = 1e-2  # of the tolerance, which the error of a root may take up
_NOISE_IN_TAIL = 8.0  # the tail's terms double each value's rounding, and there are three of them

# The error of a series that has stopped falling is about the sum of all its terms, in 6 sets of 4.
_SETS_OF_TERMS = ORDER / LANES
_CLEAR_OF_NOISE = 6.0  # a set under this many times the noise may be all rounding; by trial


class NodeSolvers(NamedTuple):
    """The addresses of the compiled `solve_nodes` and `solve_alone`."""

    together: int
    alone: int


@inlined
def _begin_half(
    field: Field, rows: Field | None, edges: Floats, half: int, cursor: Floats, nodes: Floats
) -> None:
    """Point the cursor at an edge, with a first guess at the length of its panel."""
    point = base_at_edge(field, rows, edges[half])
    other = half ^ 1  # the interval's other edge
    width = abs(edges[other, X] - edges[half, X])
    if rows is None and width < 0.01 * edges[half, X]:
        # The difference of the rounded edges would lose the digits that they share.
        across = edges[other, ROOT_ANCHOR] - edges[half, ROOT_ANCHOR]
        across += edges[other, ROOT_OFFSET] - edges[half, ROOT_OFFSET]
        width = abs(across * evaluate(field, complex(across, 0.0))[0].real)
    cursor[_END] = math.sqrt(0.5 * width)

    curvature = abs(edges[half, CURVATURE])
    if curvature == 0:
        # A uniform component reaches 0 and the density has a logarithm there, which no series
        # resolves. The first panel is made so short that its mass, about s^2, is rounding.
        scale = least_point(field)
        if rows is not None:
            scale *= least_point(rows)
        share = max(1e-8 * min(abs(field.excess), 1.0), 1e-25)
        cursor[_TRIAL] = math.sqrt(min(scale, width)) * share
        cursor[_LEAST_GROWTH] = 0.0
        rate = 0.0
    else:
        outer = half + 1 if half & 1 else half - 1  # the edge across the gap
        gap = math.inf
        if outer < edges.shape[0]:
            gap = abs(edges[half, X] - (edges[outer, X] if outer >= 0 else 0.0))
        cursor[_TRIAL], cursor[_LEAST_GROWTH] = first_length(curvature, gap, outer < 0)
        # z = edge + curvature delta^2, so u leaves the real axis as i s / sqrt(curvature).
        rate = 1.0 / math.sqrt(curvature)

    rates = complex(0.0, rate), 0j
    if rows is not None:
        rates = complex(0.0, edges[half, RATE]), complex(0.0, edges[half, RATE + 1])
    cursor[_STUCK] = 0.0
    nodes[S, BEFORE] = 0.0
    save_pair(nodes, POINT, BEFORE, point)
    save_pair(nodes, NODE_RATE, BEFORE, rates)


@inner
def _write_series(matrix: Floats, values: Floats, count: int, panel: Floats, column: int) -> None:
    """Write the series whose terms are ``values @ matrix`` into a panel, from `column` on."""
    zero = spread(0.0, load(values, 0))
    for k in range(0, ORDER, LANES):
        even = odd = zero
        for j in range(0, count if k < count else 0, 2):
            even += values[j] * load(matrix[j], k)
            odd += values[j + 1] * load(matrix[j + 1], k)
        store(panel, column + k, even + odd)


@inner
def _largest(values: Floats, count: int, sign: float) -> float:
    """Return the largest of the first `count` values, or with a `sign` of -1 the least."""
    best = sign * values[0]
    for j in range(count):
        best = where(sign * values[j] > best, sign * values[j], best)
    return sign * best


@inner
def _tail(panel: Floats, end: int, noise: float) -> float:
    """Estimate what a series leaves out, from its terms before the column `end`.

    The last three count, because complex singularities make the series pass through zero. But faint
    ripples, from atoms too close for the nodes to resolve, leave a series that has stopped falling,
    and aliasing can cancel just its last terms. So the fall over the two sets of four terms before
    them is also carried on, to the first four that are left out.

    Rounding stops the fall too. No shorter panel would cure that, and the march would never end.
    So terms near `noise` are not carried on.
    """
    last_terms = abs(panel[end - 1]) + abs(panel[end - 2]) + 0.2 * abs(panel[end - 3])
    later = total(abs(load(panel, end - 2 * LANES)))
    earlier = total(abs(load(panel, end - 3 * LANES)))
    fall = later / earlier if later < earlier else 1.0
    ripples = _SETS_OF_TERMS * later * fall * fall
    return max(last_terms, ripples) if later > _CLEAR_OF_NOISE * noise else last_terms


@inlined
def _next_panel(
    field: Field,
    rows: Field | None,
    cursor: Floats,
    nodes: Floats,
    panel: Floats,
    tol: float,
    forced: bool,
    solvers: NodeSolvers,
) -> None:
    """Shorten a panel until it meets `tol`, or take it at once if `forced`. Move the cursor on."""
    start = cursor[_REACHED]
    remaining = cursor[_END] - start
    count = node_count(tol)
    rule = count // LANES
    reach = (_ROOT_SHARE * tol) ** (1.0 / 3.0)  # the iteration is of third order
    # Where rounding defeats panel after panel, the shortest grows, or the march would never end.
    shortest = _SHORTEST * start * (1.0 + cursor[_STUCK])
    length = max(cursor[_TRIAL], shortest)
    panel[START] = start
    from_pole = at_pole(field, rows, panel)
    solved = 0  # of the last trial's nodes

    for trial in range(_MAX_TRIALS):
        length = fitted(length, remaining, trial == 0)
        panel[LENGTH] = length
        final = forced or length <= shortest or trial == _MAX_TRIALS - 1
        insist = final or from_pole  # no step can follow an unknown from a pole
        shortened = solved == count and not insist
        arguments = field, rows, panel, nodes, count, reach, insist, shortened, solvers.alone
        solved = solve_nodes(solvers.together, arguments)
        if cursor[CAUTIOUS] and not insist:
            solved = first_hasty(field, rows, nodes, solved)
        if solved < count:  # stop well short of the node that failed
            length *= min(0.8 * RULE_NODES[rule, solved], 0.5)
            continue

        _write_series(TO_DENSITY[rule], nodes[VALUE], count, panel, DENSITY_SERIES)
        noise = _NOISE_IN_TAIL * _largest(nodes[NOISE], count, 1.0)
        tail = _tail(panel, DENSITY_SERIES + count, noise)
        # The noise at a pole is at the first node, which has no mass.
        truncation = max(tail - noise, 0.01 * tail) if from_pole else tail
        panel[ERROR] = 6.0 / count * truncation  # integrating T_n divides it by about n
        excess = tail / max(tol * _largest(nodes[VALUE], count, -1.0), noise)
        if excess > 1 and not final:
            length *= shrinking(excess, count)
            continue

        last_growth = length / cursor[_LAST_LENGTH] if start > 0 else 1.0
        factor = growth(excess, count, last_growth, trial > 0)
        if start == 0 and trial == 0:
            factor = max(factor, cursor[_LEAST_GROWTH])
        if final or tail <= noise:  # such a tail says nothing, and the length must not stay short
            factor = max(factor, 2.0)
        cursor[_TRIAL] = length * factor
        break

    _write_series(TO_MASS[rule, int(panel[POWER]) - 1], nodes[VALUE], count, panel, MASS_SERIES)
    mass = 0.0  # m(1), where every T_k is 1
    for k in range(count - 1, -1, -1):
        mass += panel[MASS_SERIES + k]
    panel[MASS] = mass
    panel[STEEPNESS] = _largest(nodes[STEEP], count, 1.0)

    # The growth and the decay were chosen by trial: some ten forced panels double the shortest.
    cursor[_STUCK] = 1.5 * cursor[_STUCK] + 0.01 if length <= shortest else 0.98 * cursor[_STUCK]
    cursor[_REACHED] = cursor[_END] if length == remaining else start + length
    cursor[_LAST_LENGTH] = length
    for row in range(VALUE):
        nodes[row, BEFORE] = nodes[row, count - 1]


@inlined
def _leave_edge(field: Field, cursor: Floats, nodes: Floats, edge: float, sign: float) -> None:
    """Measure from 0, once the edge is far behind. Clusters near its root can then be merged."""
    u = absolute(field, pair_at(nodes, POINT, BEFORE)[0])
    # Measured from 0, Im u and x - edge each lose at most a digit, and z under two.
    behind = u.imag > 0.1 * abs(u.real) and cursor[_REACHED] ** 2 > 0.25 * edge
    cancels = edge + sign * cursor[_REACHED] ** 2 < 0.02 * magnitude(u)  # in z, near gamma = 1
    if behind and not cancels and field.state[MODE] != DIRECT:
        set_base(field, 0.0, 0.0, 1.0, DIRECT)
        nodes[POINT, BEFORE] = u.real


@inner
def _leave_base(field: Field, rows: Field, nodes: Floats) -> None:
    """Sum g itself on the side that is far out, once g or that unknown is lost beside its base."""
    point = pair_at(nodes, POINT, BEFORE)
    columns = side(field, point[0])
    other = side(rows, point[1])
    rows_are_far = magnitude(other.phi) < magnitude(columns.phi)
    far, sums = (rows, other) if rows_are_far else (field, columns)
    # A sum from the base has then lost one digit of g, or two of the unknown.
    lost = magnitude(sums.g) < 0.1 * abs(far.state[BASE_G])
    lost |= magnitude(sums.u) < 0.01 * abs(absolute(far, 0j).real)
    if lost and far.state[MODE] != DIRECT:
        set_base(far, 0.0, 0.0, 0.0, DIRECT)
        nodes[POINT + 2 * rows_are_far, BEFORE] = sums.u.real


@inlined
def _allow_folds(field: Field, delta: complex) -> None:
    """Prepare a field's near list for the many passes of a panel that starts at `delta`."""
    field.state[FOLDS] = 1.0
    drop_oversized(field, clearance(field, delta))


@separate_returning(numba.int64)
def march(
    field: Field,
    rows: Field | None,
    edges: Floats,
    tol: float,
    cursor: Floats,
    nodes: Floats,
    panels: Floats,
    roots: Complexes,
    solvers: NodeSolvers,
) -> int:
    """Fill `panels` until they are full or the support is covered, and return their number.

    Unless it is empty, `roots` gets u at each node, measured from its edge.
    """
    count = 0
    while count < panels.shape[0] and cursor[NEXT_HALF] < edges.shape[0]:
        half = int(cursor[NEXT_HALF])
        at_edge = cursor[_REACHED] == 0
        panel = panels[count]
        panel[HALF] = half
        panel[EDGE] = edges[half, X]
        panel[SIDE] = -1.0 if half & 1 else 1.0
        panel[POWER] = 1.0
        if at_edge:
            _begin_half(field, rows, edges, half, cursor, nodes)
            # The density goes as s, except at 0: as 1/s when gamma = 1, or else as a constant.
            if panel[EDGE] > 0:
                panel[POWER] = 3.0
            elif field.excess != 0:
                panel[POWER] = 2.0
        elif rows is not None:
            _leave_base(field, rows, nodes)
        elif field.depth > 0 and field.boxes.size == 0 and roots.size == 0:
            _leave_edge(field, cursor, nodes, panel[EDGE], panel[SIDE])
        u, y = pair_at(nodes, POINT, BEFORE)
        _allow_folds(field, u)
        if rows is not None:
            _allow_folds(rows, y)

        at_logarithm = at_edge and edges[half, CURVATURE] == 0
        _next_panel(field, rows, cursor, nodes, panel, tol, at_logarithm, solvers)
        for j in range(ORDER if roots.size else 0):
            roots[count, j] = complex(nodes[POINT, j], nodes[POINT + 1, j])
        count += 1
        # A panel that came out NaN ends its half; the check of the masses reports it.
        if not (0 < cursor[_REACHED] < cursor[_END] and panel[MASS] >= 0):
            cursor[NEXT_HALF] = half + 1
            cursor[_REACHED] = 0.0
    return count
