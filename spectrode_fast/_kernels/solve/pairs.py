"""The support with a row spectrum: a scan over the pairs of branches, one from each side.

On a pair, g fixes both u and y, and ``z = -u y g`` is off the support where ``R = A B / g^2 < 1``.
The pair fixes the mass above z, so it holds one gap at most. The outer pair holds the two ends.
"""

import math
from typing import NamedTuple

from ..basics import EPS, LAST_STEP, Floats
from ..jit import inner, kernel, separate
from ..sums.field import REAL, set_base
from .branches import BELOW, FLOOR, HIGH, LOW, RIGHT, Place, Side, find_place, open_windows
from .support import (
    BLOCK,
    CURVATURE,
    FAINTEST_GAP,
    PHI,
    RATE,
    RISE,
    ROOT_ANCHOR,
    ROOT_OFFSET,
    ROW_ANCHOR,
    ROW_BLOCK,
    ROW_OFFSET,
    G,
    X,
)

# R can have several dips, though only one below 1. Each is about as wide as its window, or else
# lies where u or y leaps across an empty stretch of decades, and there the steps shorten. These
# four were chosen by trial.
_CELLS = 16  # the longest step is this share of the window
_LEAP = 1.0  # in log u or log y; a step that moves one further is halved,
_NEAR = 100.0  # if R - 1 is below this,
_FINEST = 1e-7  # down to this share of a cell
_MAX_STEPS = 200  # half of them may be halvings, and a double has 53 bits
_NEAR_SQUARE = 0.01  # with an excess below this share of g, g is measured from its value at 0
_ALMOST_ZERO = 1e-30  # of g(0): stands for a g, or a distance from g(0), that must not be 0
# While an edge is sought, its row holds these in place of two columns.
_MISS = X  # R - 1
_SLOPE = CURVATURE  # d log R / dg


class BranchPair(NamedTuple):
    """A branch of each side."""

    columns: Side
    rows: Side
    i: int  # the columns' window
    j: int  # the rows'
    from_zero: bool  # g is measured from the lesser of the two sides' g(0)
    probe_address: int


@inner
def _record(side: Side, k: int, place: Place, edge: Floats, of_rows: int) -> None:
    """Write one side's place, on its branch k, into a row of the table of edges."""
    edge[ROW_ANCHOR if of_rows else ROOT_ANCHOR] = place.anchor
    edge[ROW_OFFSET if of_rows else ROOT_OFFSET] = place.offset
    edge[RISE + of_rows] = place.rise
    edge[PHI + of_rows] = place.phi
    edge[RATE + of_rows] = place.run
    outside = place.anchor + place.offset < 0 or (k == 0 and edge[G] < 0)
    blocks_below = side.blocks.low.size if outside else side.windows[k, BELOW]
    edge[ROW_BLOCK if of_rows else BLOCK] = blocks_below


@separate
def probe(pair: BranchPair, level: float, edge: Floats) -> None:
    """Solve both sides at one g, and fill in a row of the table of edges provisionally.

    `level` is g, measured as the pair says.
    """
    excess = pair.columns.field.excess
    least = min(pair.columns.at_zero, pair.rows.at_zero)
    if pair.from_zero:
        g = level + least
    elif level == 0:  # where u and y are infinite
        g = _ALMOST_ZERO * least
    else:
        g = level
    edge[G] = g
    slope = -2.0 / g
    for of_rows in range(2):
        side, k = (pair.rows, pair.j) if of_rows else (pair.columns, pair.i)
        base = 0.0
        rest = g
        if pair.from_zero:
            base = side.at_zero
            rest = level - max(-excess if of_rows else excess, 0.0)
        place = find_place(side, k, base, rest)
        _record(side, k, place, edge, of_rows)
        slope += place.bend * place.run
    edge[_SLOPE] = slope
    edge[_MISS] = (edge[PHI] / g) * (edge[PHI + 1] / g) - 1.0
    if pair.from_zero:  # the same with A = g + rise, which does not cancel when the rises are small
        edge[_MISS] = (edge[RISE] * (edge[PHI + 1] / g) + edge[RISE + 1]) / g


@inner
def _finish(edge: Floats) -> None:
    """Turn a probe at R = 1 into an edge.

    ``d log z / dg = g (R - 1) / (rise rise_y)``, and ``u / rise = du/dg``. So near the edge

        s^2 = |z - x| = g^2 |slope| (du/dg) (dy/dg) dg^2 / 2
    """
    u = edge[ROOT_ANCHOR] + edge[ROOT_OFFSET]
    y = edge[ROW_ANCHOR] + edge[ROW_OFFSET]
    g = edge[G]
    slope = abs(edge[_SLOPE])
    speed = 1.0 / (abs(g) * math.sqrt(0.5 * slope * edge[RATE]) * edge[RATE + 1] ** 0.5)  # dg/ds
    # The first panel may move g by about 2/slope, and by no more than the size of g and phi.
    scale = max(abs(g), max(edge[PHI], edge[PHI + 1]))
    edge[CURVATURE] = (0.5 * speed * (slope + 2.0 / scale)) ** 2
    edge[X] = -(u * g) * y
    edge[RATE] *= speed
    edge[RATE + 1] *= speed


@inner
def _find_edge(pair: BranchPair, dip: float, outside: float, edge: Floats) -> bool:
    """Find the edge between a g where R < 1 and one where it is not."""
    level = 0.1 * dip + 0.9 * outside  # an edge is seldom far from the end of its window
    is_last = False
    for k in range(_MAX_STEPS):
        probe(pair.probe_address, (pair, level, edge))
        miss = edge[_MISS]
        if is_last or miss == 0:
            break
        dip, outside = (level, outside) if miss < 0 else (dip, level)
        # Newton's step on sqrt(R), which is nearly straight.
        root = math.sqrt(1.0 + miss)
        step = 2.0 * miss / ((root + 1.0) * root * edge[_SLOPE])
        small_miss = abs(miss) <= LAST_STEP * min(abs(edge[RISE] / edge[G]), 1.0)
        small_step = abs(step) < LAST_STEP * abs(level)
        is_last = abs(step) <= 2 * EPS * abs(level) or (small_miss and small_step)
        level -= step
        # At the end of a faint uniform component R soars, and the step is short but far from done.
        # Across a leap, Newton's steps can cycle, so in time every other one is a halving.
        trusted = min(dip, outside) < level < max(dip, outside) and (k < 12 or k % 2 == 1)
        if miss > 1e3 or not (is_last or trusted):
            level = 0.5 * (dip + outside)
            is_last = level in (dip, outside)
    converged = abs(edge[_MISS]) < 1e-6  # far above rounding; a bracket round a jump stays above it
    _finish(edge)
    return converged and 0 < edge[X] < math.inf


@inner
def _find_dip(pair: BranchPair, low: float, high: float, edge: Floats) -> float:
    """Return a g where R < 1, or NaN. Walk across the window, and bisect each minimum of R."""
    middle = 0.5 * (low + high)  # where most gaps are found
    probe(pair.probe_address, (pair, middle, edge))
    if edge[_MISS] < -FAINTEST_GAP:
        return middle
    cell = (high - low) / _CELLS
    finest = max(_FINEST * cell, 4 * EPS * abs(middle))
    # A leap may lie just inside an end, so the first and the last probe are as near as they can be.
    before = low
    step = finest
    end = high - finest
    was_falling = True
    last_u = last_y = math.nan
    last_miss = math.inf
    while before < high:  # each round moves on by a step, or halves it
        level = min(before + step, end) if before < end else high
        rising = True
        if level < high:
            probe(pair.probe_address, (pair, level, edge))
            if edge[_MISS] < -FAINTEST_GAP:
                return level
            u = edge[ROOT_ANCHOR] + edge[ROOT_OFFSET]
            y = edge[ROW_ANCHOR] + edge[ROW_OFFSET]
            leap = max(abs(math.log(abs(u / last_u))), abs(math.log(abs(y / last_y))))
            if not leap <= _LEAP and min(edge[_MISS], last_miss) < _NEAR and step > finest:
                step = 0.5 * min(step, level - before)
                continue
            rising = edge[_SLOPE] > 0
            last_u = u
            last_y = y
            last_miss = edge[_MISS]
            step = 0.5 * cell if before == low else min(2.0 * step, cell)
        if not level > before:
            break
        left = before
        right = level
        for _ in range(60 if was_falling and rising else 0):  # enough for a double's 53 bits
            middle = 0.5 * (left + right)
            probe(pair.probe_address, (pair, middle, edge))
            if edge[_MISS] < -FAINTEST_GAP:
                return middle
            # Give up once R could not reach 1 in the bracket, even at four times its slope here.
            if not edge[_MISS] < 4 * (1 + edge[_MISS]) * abs(edge[_SLOPE]) * (right - left):
                break
            left, right = (left, middle) if edge[_SLOPE] > 0 else (middle, right)
        before = level
        was_falling = not rising
    return math.nan


@inner
def _lowest_edge(pair: BranchPair, edge: Floats) -> bool:
    """Find the lowest edge, whose g lies between the two sides' g(0). They differ by `excess`."""
    columns = pair.columns
    rows = pair.rows
    excess = columns.field.excess
    least = min(columns.at_zero, rows.at_zero)
    # A uniform component that starts at 0, on the side with the lesser g(0), takes the ESD there.
    columns_reach_zero = excess <= 0 and columns.windows[0, RIGHT] == 0
    rows_reach_zero = excess >= 0 and rows.windows[0, RIGHT] == 0
    reaches_zero = columns_reach_zero or rows_reach_zero
    if not (reaches_zero or excess == 0):
        from_zero = abs(excess) < _NEAR_SQUARE * least
        outer = BranchPair(columns, rows, 0, 0, from_zero, pair.probe_address)
        if from_zero:
            return _find_edge(outer, 0.0, abs(excess), edge)
        high = min(least + abs(excess), min(columns.windows[0, HIGH], rows.windows[0, HIGH]))
        return _find_edge(outer, least, high, edge)

    # The edge is 0, and so is u or y, or both.
    outer = BranchPair(columns, rows, 0, 0, True, pair.probe_address)
    probe(pair.probe_address, (outer, -_ALMOST_ZERO * least, edge))
    _finish(edge)
    edge[X] = 0.0
    if excess <= 0:
        edge[RISE] = edge[ROOT_OFFSET] = 0.0
    if excess >= 0:
        edge[RISE + 1] = edge[ROW_OFFSET] = 0.0
    if reaches_zero:
        edge[CURVATURE] = edge[RATE] = edge[RATE + 1] = 0.0
    return True


@kernel
def scan_pairs(
    columns: Side, rows: Side, address: int, first: int, last: int, edges: Floats, count: int
) -> int:
    """Append to `edges`, after `count` rows, those of the pairs `first` to `last` - 1.

    Pair 0 gives the highest edge and then the lowest, and each gap gives its two ends. Return the
    new count, or -1 if an edge was not found. Stop early if `edges` fills up.
    """
    if first == 0:
        for of_rows in range(2):
            side = rows if of_rows else columns
            open_windows(side)
            set_base(side.field, 0.0, 0.0, 0.0, REAL)
    for index in range(first, last):
        if count + 2 > edges.shape[0]:
            break
        i, j = divmod(index, rows.windows.shape[0])
        pair = BranchPair(columns, rows, i, j, False, address)
        window = columns.windows[i]
        row_window = rows.windows[j]
        # z = -u y g must be positive. Inner branches have u > 0, and an outer one has u < 0 from
        # g = 0 up to g(0).
        if i and j:
            largest_g = 0.0
        elif i:
            largest_g = rows.at_zero
        else:
            largest_g = columns.at_zero
        low = max(window[LOW], row_window[LOW])
        high = min(min(window[HIGH], row_window[HIGH]), largest_g)

        dip = 0.0
        if index == 0:
            if not _lowest_edge(pair, edges[1]):
                return -1
        elif low < high and not (i and j and window[FLOOR] * row_window[FLOOR] >= low * low):
            dip = _find_dip(pair, low, high, edges[count])
        else:
            continue
        if not math.isnan(dip):
            for end in range(2 if index else 1):
                if not _find_edge(pair, dip, high if end else low, edges[count + end]):
                    return -1
            count += 2
    return count
