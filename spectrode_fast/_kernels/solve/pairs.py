"""The support with a row spectrum: a scan over the pairs of branches, one from each side.

On a pair, g fixes both u and y, and ``z = -u y g`` is off the support where ``R = A B / g^2 < 1``.
The pair fixes the mass above z, so it holds one gap at most. The outer pair holds the two ends.
"""

import math
from typing import NamedTuple

from ..basics import EPS, Floats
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

# R can have several dips, though only one below 1. Each is about as wide as its window, or
# else lies where u or y leaps across an empty stretch of decades, and there the steps shorten.
_CELLS, _LEAP = 16, 1.0
_NEAR, _FINEST = 100.0, 1e-7  # they shorten where R - 1 is below this, down to this share of a cell
_MAX_STEPS = 200
_NEAR_SQUARE = 0.01  # with an excess below this share of g, g is measured from its value at 0
# While an edge is sought, its row holds R - 1 and the slope of log R in these columns.
_MISS, _SLOPE = X, CURVATURE


class Pair(NamedTuple):
    """A branch of each side."""

    columns: Side
    rows: Side
    i: int
    j: int
    from_zero: bool  # g is measured from the lesser of the two sides' g(0)
    probe_address: int


@inner
def _record(side: Side, k: int, place: Place, edge: Floats, second: int) -> None:
    edge[ROW_ANCHOR if second else ROOT_ANCHOR] = place.anchor
    edge[ROW_OFFSET if second else ROOT_OFFSET] = place.offset
    edge[RISE + second], edge[PHI + second], edge[RATE + second] = place.rise, place.phi, place.run
    outside = place.anchor + place.offset < 0 or (k == 0 and edge[G] < 0)
    edge[ROW_BLOCK if second else BLOCK] = (
        side.blocks.low.size if outside else side.windows[k, BELOW]
    )


@separate
def probe(pair: Pair, level: float, edge: Floats) -> None:
    """Solve both sides at one g, and fill in a row of the table of edges provisionally."""
    excess, least = pair.columns.field.excess, min(pair.columns.at_zero, pair.rows.at_zero)
    edge[G] = g = level + least if pair.from_zero else level if level else 1e-30 * least
    slope = -2.0 / g
    for second in range(2):
        side, k = (pair.rows, pair.j) if second else (pair.columns, pair.i)
        base, rest = 0.0, g
        if pair.from_zero:
            base, rest = side.at_zero, level - max(-excess if second else excess, 0.0)
        place = find_place(side, k, base, rest)
        _record(side, k, place, edge, second)
        slope += place.bend * place.run
    edge[_SLOPE], edge[_MISS] = slope, (edge[PHI] / g) * (edge[PHI + 1] / g) - 1.0
    if pair.from_zero:
        edge[_MISS] = (edge[RISE] * (edge[PHI + 1] / g) + edge[RISE + 1]) / g


@inner
def _finish(edge: Floats) -> None:
    """Turn a probe at R = 1 into an edge. There ``log z`` is ``kappa`` times the square of dg."""
    u, y, g = edge[ROOT_ANCHOR] + edge[ROOT_OFFSET], edge[ROW_ANCHOR] + edge[ROW_OFFSET], edge[G]
    # x kappa = u y g^2 slope / (2 rise rise), and u / rise = du/dg.
    speed = 1.0 / (abs(g) * math.sqrt(0.5 * abs(edge[_SLOPE]) * edge[RATE]) * edge[RATE + 1] ** 0.5)
    scale = max(abs(g), max(edge[PHI], edge[PHI + 1]))
    edge[CURVATURE] = (0.5 * speed * (abs(edge[_SLOPE]) + 2.0 / scale)) ** 2
    edge[X] = -(u * g) * y
    edge[RATE] *= speed
    edge[RATE + 1] *= speed


@inner
def _edge(pair: Pair, dip: float, outside: float, edge: Floats) -> bool:
    """Find the edge between a g where R < 1 and one where it is not."""
    level, last = 0.1 * dip + 0.9 * outside, False
    for k in range(_MAX_STEPS):
        probe(pair.probe_address, (pair, level, edge))
        miss = edge[_MISS]
        if last or miss == 0:
            break
        dip, outside = (level, outside) if miss < 0 else (dip, level)
        # Newton's step on sqrt(R), which is nearly straight.
        root = math.sqrt(1.0 + miss)
        step = 2.0 * miss / ((root + 1.0) * root * edge[_SLOPE])
        last = abs(step) <= 2 * EPS * abs(level) or (
            abs(miss) <= 1e-9 * min(abs(edge[RISE] / edge[G]), 1.0)
            and abs(step) < 1e-9 * abs(level)
        )
        level -= step
        # At the end of a faint uniform component R soars, and the step is short but far from done.
        # Across a leap, Newton's steps can cycle, so in time every other one is a halving.
        trusted = min(dip, outside) < level < max(dip, outside) and (k < 12 or k % 2 == 1)
        if miss > 1e3 or not (last or trusted):
            level = 0.5 * (dip + outside)
            last = level in (dip, outside)
    found = abs(edge[_MISS]) < 1e-6
    _finish(edge)
    return found and 0 < edge[X] < math.inf


@inner
def _dip(pair: Pair, low: float, high: float, edge: Floats) -> float:
    """Return a g where R < 1, or NaN."""
    middle = 0.5 * (low + high)  # where most gaps are found
    probe(pair.probe_address, (pair, middle, edge))
    if edge[_MISS] < -FAINTEST_GAP:
        return middle
    cell = (high - low) / _CELLS
    finest = max(_FINEST * cell, 4 * EPS * abs(middle))
    # A leap may lie just inside an end, so the first and the last probe are as near as they can be.
    before, step, end = low, finest, high - finest
    falling, last = True, (math.nan, math.nan, math.inf)
    while before < high:  # each round moves on by a step, or halves it
        level, rising = min(before + step, end) if before < end else high, True
        if level < high:
            probe(pair.probe_address, (pair, level, edge))
            if edge[_MISS] < -FAINTEST_GAP:
                return level
            u, y = edge[ROOT_ANCHOR] + edge[ROOT_OFFSET], edge[ROW_ANCHOR] + edge[ROW_OFFSET]
            leap = max(abs(math.log(abs(u / last[0]))), abs(math.log(abs(y / last[1]))))
            if not leap <= _LEAP and min(edge[_MISS], last[2]) < _NEAR and step > finest:
                step = 0.5 * min(step, level - before)
                continue
            rising, last = edge[_SLOPE] > 0, (u, y, edge[_MISS])
            step = 0.5 * cell if before == low else min(2.0 * step, cell)
        if not level > before:
            break
        left, right = before, level
        for _ in range(60 if falling and rising else 0):
            middle = 0.5 * (left + right)
            probe(pair.probe_address, (pair, middle, edge))
            if edge[_MISS] < -FAINTEST_GAP:
                return middle
            if not edge[_MISS] < 4 * (1 + edge[_MISS]) * abs(edge[_SLOPE]) * (right - left):
                break
            left, right = (left, middle) if edge[_SLOPE] > 0 else (middle, right)
        before, falling = level, not rising
    return math.nan


@inner
def _lowest(pair: Pair, edge: Floats) -> bool:
    columns, rows, excess = pair.columns, pair.rows, pair.columns.field.excess
    least = min(columns.at_zero, rows.at_zero)
    near = Pair(columns, rows, 0, 0, abs(excess) < _NEAR_SQUARE * least, pair.probe_address)
    flat = (excess <= 0 and columns.windows[0, RIGHT] == 0) or (
        excess >= 0 and rows.windows[0, RIGHT] == 0
    )
    if not (flat or excess == 0):
        high = min(least + abs(excess), min(columns.windows[0, HIGH], rows.windows[0, HIGH]))
        return _edge(
            near, 0.0 if near.from_zero else least, abs(excess) if near.from_zero else high, edge
        )
    # The edge is 0, and so is u or y, or both.
    probe(pair.probe_address, (Pair(columns, rows, 0, 0, True, 0), -1e-30 * least, edge))
    rise, row_rise, offset, row_offset = (
        edge[RISE],
        edge[RISE + 1],
        edge[ROOT_OFFSET],
        edge[ROW_OFFSET],
    )
    _finish(edge)
    edge[X], edge[CURVATURE] = 0.0, 0.0 if flat else edge[CURVATURE]
    edge[RISE], edge[ROOT_OFFSET] = (rise, offset) if excess > 0 else (0.0, 0.0)
    edge[RISE + 1], edge[ROW_OFFSET] = (row_rise, row_offset) if excess < 0 else (0.0, 0.0)
    if flat:
        edge[RATE] = edge[RATE + 1] = 0.0
    return True


@kernel
def scan_pairs(
    columns: Side, rows: Side, address: int, first: int, last: int, edges: Floats, count: int
) -> int:
    """Append to `edges`, after `count` rows, those of the pairs `first` to `last` - 1.

    Each gap gives its lower end first. Return the new count, or -1 if an edge was not found. Stop
    early if `edges` fills up.
    """
    if first == 0:
        for second in range(2):
            open_windows(rows if second else columns)
            set_base((rows if second else columns).field, 0.0, 0.0, 0.0, REAL)
    for index in range(first, last):
        i, j = divmod(index, rows.windows.shape[0])
        one, other = columns.windows[i], rows.windows[j]
        pair = Pair(columns, rows, i, j, False, address)
        limit = 0.0 if i and j else rows.at_zero if i else columns.at_zero
        low, high = max(one[LOW], other[LOW]), min(min(one[HIGH], other[HIGH]), limit)
        if count + 2 > edges.shape[0]:
            break
        dip = 0.0
        if index == 0:
            if not _lowest(pair, edges[1]):
                return -1
        elif low < high and not (i and j and one[FLOOR] * other[FLOOR] >= low * low):
            dip = _dip(pair, low, high, edges[count])
        else:
            continue
        if not math.isnan(dip):
            for end in range(2 if index else 1):
                if not _edge(pair, dip, high if end else low, edges[count + end]):
                    return -1
            count += 2
    return count
