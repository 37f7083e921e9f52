"""The real branches of one side of the coupled equations, and the point on one that has a given g.

g rises through each gap between a side's components. The two outer gaps make one branch, joined
at infinity, where g = 0. Let A and B be the two sides' phi. Off the support ``A B < g^2``, and each
factor bounds the other. So only the *window* of a branch matters, where the side alone, with equal
weights opposite, has z' > 0.
"""

import math
from typing import NamedTuple

from ..basics import EPS, LAST_STEP, Floats
from ..jit import inner
from ..sums.field import ANCHOR, REAL, Field, set_base
from ..sums.silverstein import WELL_BELOW, evaluate_real
from .support import BLOCK, ROOT_ANCHOR, ROOT_OFFSET, Blocks

# Columns of the table of windows. Row 0 is the outer one.
LEFT = 0  # the ends of the components on each side, in the order of g
RIGHT = 1
LOW = 2  # g at the ends of the window
HIGH = 3
SPLIT = 4  # g halfway to RIGHT; above it, points are measured from there
FLOOR = 5  # a lower bound on A
BELOW = 6  # the number of blocks to the left
_START = 7  # for each of three stretches, the offset last found there
WINDOW_COLUMNS = 10
# The stretches of a branch, by the anchor that their points are measured from.
_FROM_LEFT, _FROM_ZERO, _FROM_RIGHT = range(3)

_MARGIN = 0.01  # with nearly equal weights an edge lies, to rounding, at the end of its window
_MAX_STEPS = 400  # 200 to cross the doubles three decades at a time, and the bisections after


class Side(NamedTuple):
    """A spectrum, with its edges for equal weights and room for their windows."""

    field: Field
    blocks: Blocks
    equal_edges: Floats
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
    return -evaluate_real(field, offset).shift


@inner
def open_windows(side: Side) -> None:
    """Fill in the table of windows."""
    field = side.field
    blocks = side.blocks
    for k in range(side.windows.shape[0]):
        # With equal weights opposite, these two edges bound a gap, or for k = 0 the support.
        upper = side.equal_edges[2 * k - 1]
        lower = side.equal_edges[2 * k]
        i = int(lower[BLOCK])
        left = blocks.high[i - 1]
        right = blocks.low[i]
        window = side.windows[k]
        window[LEFT] = left
        window[RIGHT] = right
        window[BELOW] = i

        from_left = (1 - _MARGIN) * upper[ROOT_OFFSET]
        from_right = (1 - _MARGIN) * ((lower[ROOT_ANCHOR] - right) + lower[ROOT_OFFSET])
        scale = right if right > 0 else blocks.high[0]
        window[_START + _FROM_LEFT] = from_left
        window[_START + _FROM_ZERO] = min(right + from_right, 0.0) - 0.1 * scale  # any u < 0 serves
        window[_START + _FROM_RIGHT] = from_right
        window[LOW] = _g(field, left, from_left)
        window[HIGH] = _g(field, right, from_right) if from_right < 0 else side.at_zero
        half = 0.5 * (right - left if k else right)
        window[SPLIT] = _g(field, right, -half) if half > 0 else math.inf

        # The least of c1/d1^2 + c2/d2^2 with d1 + d2 = 1 is (c1^(1/3) + c2^(1/3))^3.
        window[FLOOR] = 0.0
        if k and field.boxes.size == 0:
            first = (field.gamma * blocks.mass[i - 1] * (0.5 * left / half) ** 2) ** (1 / 3)
            second = (field.gamma * blocks.mass[i] * (0.5 * right / half) ** 2) ** (1 / 3)
            window[FLOOR] = (first + second) ** 3


@inner
def _between(low: float, high: float, pole: float) -> float:
    """Bisect two offsets, by the logarithm of their distance from `pole` if that differs widely."""
    near = min(abs(low - pole), abs(high - pole))
    far = max(abs(low - pole), abs(high - pole))
    if far < 4 * near:
        return 0.5 * (low + high)
    if far == math.inf:  # an open end is searched three decades at a time
        away = 1e3 * near
    elif near == 0:
        away = 1e-3 * far
    else:
        away = math.sqrt(near) * far**0.5
    return pole + (away if high > pole else -away)


@inner
def find_place(side: Side, k: int, base: float, g: float) -> Place:
    """Return the point of branch k where g is ``base + g``. `base` is 0, or g(0) to be exact.

    It is Newton's method, kept within a bracket.
    """
    field = side.field
    window = side.windows[k]
    wanted = base + g
    if wanted > window[SPLIT]:
        stretch = _FROM_RIGHT
        anchor = window[RIGHT]
    elif k == 0 and wanted > 0:
        stretch = _FROM_ZERO
        anchor = 0.0
    else:
        stretch = _FROM_LEFT
        anchor = window[LEFT]
    low = window[LEFT] - anchor if k or stretch == _FROM_LEFT else -math.inf
    high = window[RIGHT] - anchor if k or stretch != _FROM_LEFT else math.inf
    pole = low if stretch == _FROM_LEFT else high
    if field.state[ANCHOR] != anchor:
        set_base(field, anchor, 0.0, 0.0, REAL)
    near_zero = WELL_BELOW * field.t[0] if field.t.size > 0 else math.inf

    offset = window[_START + stretch]
    place = Place(anchor, offset, math.nan, math.nan, math.nan, math.nan)
    is_last = False
    for _ in range(_MAX_STEPS):
        shift, phi, curvature, rise, phi_change = evaluate_real(field, offset)
        miss = wanted + shift
        size = abs(shift)
        if base > 0 and anchor == 0 and abs(offset) < near_zero:
            miss = g - (phi_change - rise)  # g(u) - g(0), since phi = g + rise
            size = abs(g)
        run = (anchor + offset) / rise
        place = Place(anchor, offset, rise, phi, run, -2.0 * curvature / phi)
        if is_last or abs(miss) <= 2 * EPS * size:
            break
        low, high = (offset, high) if miss > 0 else (low, offset)
        # Newton's step, made exact for a single pole.
        step = miss * run
        step /= 1.0 - step / (offset - pole)
        is_last = abs(step) <= LAST_STEP * min(abs(offset), abs(offset - pole))
        offset += step
        if not (is_last or low < offset < high):
            offset = _between(low, high, pole)
            is_last = not low < offset < high
        if anchor + offset == 0:  # `run` would be 0/0
            offset = LAST_STEP * (low if low > -math.inf else -high)
    if abs(place.rise) < math.inf:
        window[_START + stretch] = place.offset
    return place
