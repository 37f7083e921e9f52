"""The real branches of one side of the coupled equations, and the point on one that has a given g.

g rises through each gap between a side's components. The two outer gaps make one branch, joined
at infinity, where g = 0. Off the support ``A B < g^2``, and each factor bounds the other. So only
the *window* of a branch matters, where the side alone, with equal weights opposite, has z' > 0.
"""

import math
from typing import NamedTuple

from ..basics import EPS, Floats
from ..jit import inner
from ..sums.field import ANCHOR, REAL, Field, set_base
from ..sums.silverstein import evaluate_real
from .support import BLOCK, ROOT_ANCHOR, ROOT_OFFSET, Blocks

# Columns of the table of windows. Row 0 is the outer one.
LEFT, RIGHT = 0, 1  # the ends of the components on each side, in the order of g
LOW, HIGH = 2, 3  # g at the ends of the window
SPLIT = 4  # g halfway to RIGHT; above it, points are measured from there
FLOOR = 5  # a lower bound on A
BELOW = 6  # the number of blocks to the left
_START = 7  # for each of three stretches, the offset last found there
WINDOW_COLUMNS = 10

_MARGIN = 0.01  # with nearly equal weights an edge lies, to rounding, at the end of its window
_MAX_STEPS = 400


class Side(NamedTuple):
    """A spectrum, with its edges for equal weights and room for their windows."""

    field: Field
    blocks: Blocks
    white: Floats
    windows: Floats
    at_zero: float  # g(0)


class Place(NamedTuple):
    """A point on a branch."""

    anchor: float
    offset: float
    rise: float  # u dg/du
    phi: float  # A
    run: float  # du/dg
    bend: float  # d log A / du


@inner
def _g(field: Field, anchor: float, offset: float) -> float:
    set_base(field, anchor, 0.0, 0.0, REAL)
    return -evaluate_real(field, offset)[0]


@inner
def open_windows(side: Side) -> None:
    """Fill in the table of windows."""
    field, blocks, white = side.field, side.blocks, side.white
    for k in range(side.windows.shape[0]):
        window, upper, lower = side.windows[k], white[2 * k - 1], white[2 * k]
        i = int(lower[BLOCK])
        left, right = blocks.high[i - 1], blocks.low[i]
        window[LEFT], window[RIGHT], window[BELOW], window[FLOOR] = left, right, i, 0.0
        window[_START] = (1 - _MARGIN) * upper[ROOT_OFFSET]
        away = (1 - _MARGIN) * ((lower[ROOT_ANCHOR] - right) + lower[ROOT_OFFSET])
        window[_START + 1] = min(right + away, 0.0) - 0.1 * (right if right > 0 else blocks.high[0])
        window[_START + 2] = away
        window[LOW] = _g(field, left, window[_START])
        window[HIGH] = _g(field, right, away) if away < 0 else side.at_zero
        half = 0.5 * (right - left if k else right)
        window[SPLIT] = _g(field, right, -half) if half > 0 else math.inf
        if k and field.boxes.size == 0:
            first = (field.gamma * blocks.mass[i - 1] * (0.5 * left / half) ** 2) ** (1 / 3)
            second = (field.gamma * blocks.mass[i] * (0.5 * right / half) ** 2) ** (1 / 3)
            window[FLOOR] = (first + second) ** 3


@inner
def _between(low: float, high: float, pole: float) -> float:
    """Bisect two offsets, by their distance from `pole` while that differs widely."""
    near, far = min(abs(low - pole), abs(high - pole)), max(abs(low - pole), abs(high - pole))
    if far < 4 * near:
        return 0.5 * (low + high)
    away = (
        1e3 * near if far == math.inf else 1e-3 * far if near == 0 else math.sqrt(near) * far**0.5
    )
    return pole + (away if high > pole else -away)


@inner
def find_place(side: Side, k: int, base: float, g: float) -> Place:
    """Return the point of branch k where g is ``base + g``. `base` is 0, or g(0) to be exact."""
    field, window, total = side.field, side.windows[k], base + g
    left, right = window[LEFT], window[RIGHT]
    stretch = 2 if total > window[SPLIT] else 1 if k == 0 and total > 0 else 0
    anchor = left if stretch == 0 else 0.0 if stretch == 1 else right
    low = left - anchor if k or stretch == 0 else -math.inf
    high = right - anchor if k or stretch > 0 else math.inf
    pole, offset = low if stretch == 0 else high, window[_START + stretch]
    if field.state[ANCHOR] != anchor:
        set_base(field, anchor, 0.0, 0.0, REAL)
    small = 0.25 * field.t[0] if field.t.size > 0 else math.inf
    last, place = False, Place(anchor, offset, math.nan, math.nan, math.nan, math.nan)
    for _ in range(_MAX_STEPS):
        shift, phi, curvature, rise, change = evaluate_real(field, offset)
        miss, noise = total + shift, abs(shift)
        if base > 0 and anchor == 0 and abs(offset) < small:
            miss, noise = g - (change - rise), abs(g)
        run = (anchor + offset) / rise
        place = Place(anchor, offset, rise, phi, run, -2.0 * curvature / phi)
        if last or abs(miss) <= 2 * EPS * noise:
            break
        low, high = (offset, high) if miss > 0 else (low, offset)
        # Newton's step, made exact for a single pole.
        step = miss * run
        step /= 1.0 - step / (offset - pole)
        last = abs(step) <= 1e-9 * min(abs(offset), abs(offset - pole))
        offset += step
        if not (last or low < offset < high):
            offset = _between(low, high, pole)
            last = not low < offset < high
        if anchor + offset == 0:
            offset = 1e-9 * (low if low > -math.inf else -high)
    if abs(place.rise) < math.inf:
        window[_START + stretch] = place.offset
    return place
