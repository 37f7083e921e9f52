"""The scan of z' between neighbouring components, which finds the support.

Between two components ``phi^(-1/2)`` is concave, being a power mean of distances. So Newton's
method on ``phi^(-1/2) = 1``, started where phi > 1, climbs to the nearest root of z' without
overshooting, and if it passes the summit there is no root. No gap is too narrow to be seen.
"""

import math
from typing import NamedTuple

import numba
import numpy as np

from ..basics import EPS, LAST_STEP, Floats
from ..jit import inlined, inner, kernel, separate_returning
from ..sums.field import REAL, Field, set_base
from ..sums.silverstein import WELL_BELOW, evaluate_real

# Columns of the table of edges, which has two rows for each interval.
X = 0  # the edge, z(u)
ROOT_ANCHOR = 1  # u = anchor + offset
ROOT_OFFSET = 2
CURVATURE = 3  # z''(u)/2; 0 where a uniform component reaches the edge at 0
BLOCK = 4  # how many blocks lie below u
EDGE_COLUMNS = 5
# With a row spectrum there are more, and CURVATURE only sets the length of the first panel.
ROW_ANCHOR = 5  # y = anchor + offset
ROW_OFFSET = 6
ROW_BLOCK = 7
G = 8
RISE = 9  # u dg/du; this and the next two have the same of y in the column after
PHI = 11
RATE = 13  # |du/ds|
COUPLED_COLUMNS = 15

_MAX_STEPS = 3000  # a root takes under ten; one 600 decades away takes a few for each decade
# A gap is about (max z')^(3/2) wide, relatively: below this, under the spacing of doubles.
FAINTEST_GAP = 1e-11
_RUN = 64  # gaps that are ruled out together; any length that repays a vector loop serves


class Blocks(NamedTuple):
    """The connected pieces of a spectrum, ascending.

    Within ``end * sqrt(gamma * grip)`` of each end of a block, phi >= 1. For an atom the grip is
    its weight.
    """

    low: Floats
    high: Floats
    low_grip: Floats
    high_grip: Floats
    mass: Floats


@inner
def _climb(field: Field, anchor: float, start: float, limit: float, edge: Floats) -> bool:
    """Find the first root of z' from offset `start` towards `limit`, and fill in `edge`."""
    set_base(field, anchor, 0.0, 0.0, REAL)
    sign = math.copysign(1.0, limit - start)
    first_atom = field.t[0] if field.t.size > 0 else math.inf
    offset = start
    last_miss = math.inf
    for _ in range(_MAX_STEPS):
        shift, phi, curvature, rise, phi_change = evaluate_real(field, offset)
        miss = phi - 1.0
        size = 1.0  # of the terms that cancel in the miss
        if anchor == 0 and field.excess < 1 and abs(offset) < WELL_BELOW * first_atom:
            # Near gamma = 1 the lowest edge hangs on the last digits of phi - 1.
            miss = field.excess + phi_change
            size = abs(field.excess)
        if not curvature * sign > 0:  # past the summit
            return False
        # Newton's step on phi^(-1/2) = 1, with phi' = -2 curvature.
        step = phi * miss / ((math.sqrt(phi) + 1.0) * curvature)
        # A miss that is tiny and has stopped shrinking is the rounding of a long sum.
        stalled = last_miss <= abs(miss) <= 1e-13 * size
        last_miss = abs(miss)
        if stalled or abs(miss) <= 2 * EPS * size or abs(step) <= 2 * EPS * abs(offset):
            # z = u (1 + shift), which cancels where shift is near -1. At an edge it is u rise too.
            u = anchor + offset
            edge[X] = anchor + (offset + u * shift) if abs(shift) < 0.5 else u * rise
            edge[ROOT_ANCHOR] = anchor
            # At a double root the last step would be noise over noise.
            edge[ROOT_OFFSET] = offset + step if abs(step) < LAST_STEP * abs(offset) else offset
            edge[CURVATURE] = curvature
            return True
        offset += step
        if not (limit - offset) * sign > 0:
            return False
    return False


@inner
def _lowest_edge(field: Field, blocks: Blocks, edge: Floats) -> bool:
    """Find the root of z' below the first block. It is negative if `excess` is positive."""
    low = blocks.low[0]
    if low == 0 and field.excess <= 0:  # a uniform component takes the support down to 0
        edge[X] = edge[ROOT_ANCHOR] = edge[ROOT_OFFSET] = edge[CURVATURE] = 0.0
        return True
    anchor = start = 0.0
    if low == 0:
        # phi has an infinite slope at 0, so start a little below, and near enough that phi > 1.
        set_base(field, 0.0, 0.0, 0.0, REAL)
        start = -min(field.excess, 1.0) * blocks.high[0]
        for _ in range(100):  # three decades each, which covers the doubles
            start *= 1e-3
            sums = evaluate_real(field, start)
            if sums.phi > 1 or (field.t.size == 0 and field.excess + sums.phi_change > 0):
                break
    elif field.excess < 0:
        anchor = low
        start = -low * math.sqrt(field.gamma * blocks.low_grip[0])
    for _ in range(2):  # a root that turns out to be nearer 0 is found again, measured from there
        if not _climb(field, anchor, start, -math.inf, edge):
            return False
        start = anchor + edge[ROOT_OFFSET]
        if anchor == 0 or start > WELL_BELOW * low:
            break
        anchor = 0.0
    return True


@inner
def _highest_edge(field: Field, blocks: Blocks, edge: Floats) -> bool:
    """Find the root of z' above the last block."""
    high = blocks.high[-1]
    return _climb(field, high, high * math.sqrt(field.gamma * blocks.high_grip[-1]), math.inf, edge)


@inner
def _find_gap(field: Field, blocks: Blocks, i: int, below: Floats, above: Floats) -> bool:
    """Look for a gap between blocks i - 1 and i, and fill in its two edges."""
    left = blocks.high[i - 1]
    right = blocks.low[i]
    room = right - left
    left_reach = left * math.sqrt(field.gamma * blocks.high_grip[i - 1])
    right_reach = right * math.sqrt(field.gamma * blocks.low_grip[i])
    if left_reach + right_reach >= room:
        return False
    if not _climb(field, left, left_reach, room, below):
        return False
    if not _climb(field, right, -right_reach, -room, above):
        return False
    apart = (room + above[ROOT_OFFSET]) - below[ROOT_OFFSET]
    # Between its roots z' is about a parabola, whose height this is.
    return 0.5 * apart * min(below[CURVATURE], -above[CURVATURE]) > FAINTEST_GAP


@inlined
def _closed(gamma: float, blocks: Blocks, i: int) -> bool:
    """Rule out a gap below atom i: two atoms alone give phi >= 8 gamma min(w t^2) / room^2."""
    above = np.uint64(i)
    below = np.uint64(i - 1)
    room = (blocks.low[above] - blocks.high[below]) / blocks.high[below]
    return 8.0 * gamma * min(blocks.mass[below], blocks.mass[above]) >= room * room


@inner
def _all_closed(gamma: float, blocks: Blocks, first: int, last: int) -> bool:
    """Test many at once, which vectorises, and settles nearly all of a dense spectrum."""
    closed = 0
    for i in range(first, last):
        closed += _closed(gamma, blocks, i)
    return closed == last - first


@separate_returning(numba.int64)
def scan(field: Field, blocks: Blocks, edges: Floats, first: int, last: int, count: int) -> int:
    """Append to `edges`, after `count` rows, the edges below blocks `first` to `last` - 1.

    The highest edge counts as lying below the block past the end. Return the new number of rows,
    or -1 if an outer edge was not found. Stop early if `edges` fills up.
    """
    size = blocks.low.size
    atomic = field.boxes.size == 0
    following = first
    while following < last:
        i = following
        following += 1
        if atomic and i % _RUN == 1 and i < size:
            end_of_run = min(i + _RUN, size)
            if _all_closed(field.gamma, blocks, i, end_of_run):
                following = end_of_run
                continue
        if i == 0:
            if not _lowest_edge(field, blocks, edges[0]):
                return -1
            edges[0, BLOCK] = 0.0
            count = 1
        elif i == size:
            if not _highest_edge(field, blocks, edges[count]):
                return -1
            edges[count, BLOCK] = size
            edges[count, X] = max(edges[count, X], edges[count - 1, X])
            count += 1
        else:
            if atomic and _closed(field.gamma, blocks, i):
                continue
            if count + 3 > edges.shape[0]:
                break
            if _find_gap(field, blocks, i, edges[count], edges[count + 1]):
                for row in range(count, count + 2):
                    edges[row, BLOCK] = i
                    edges[row, X] = max(edges[row, X], edges[row - 1, X])
                count += 2
    return count


@kernel
def call_scan(
    address: int, field: Field, blocks: Blocks, edges: Floats, first: int, last: int, count: int
) -> int:
    """Call `scan` from Python."""
    return scan(address, (field, blocks, edges, first, last, count))
