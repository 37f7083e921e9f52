"""Flatten a spectrum, as seen from one point, into a short list of weighted atoms.

Near atoms enter as they are, far clusters as proxies, and uniform components as Gauss nodes on
pieces that shrink towards the point. The list holds throughout a disc, so most passes reuse it,
and the sums over it never learn which kind of spectrum they serve.
"""

import math

import numba
import numpy as np

from ..basics import Floats, gauss_rule
from ..jit import inlined, inner, separate, separate_returning
from ..lanes import LANES, in_all_lanes, load, store, total
from .field import (
    ANCHOR,
    CENTRE_X,
    CENTRE_Y,
    COUNT,
    EXPANDED,
    FOLDS,
    MODE,
    OFFSET,
    ORIGIN,
    POSITION,
    RADIUS,
    REAL,
    STRENGTH,
    VALUE,
    WEIGHT,
    Field,
    pad,
)
from .fold import FOLD_FROM, fold
from .proxies import PROXIES, PROXY_NODES
from .tree import READY, build_node, span

GAUSS = 12  # nodes on a piece. With a pole at 3, the error goes as 5.83^(-2 n): 4e-19
_GAUSS_NODES, _GAUSS_WEIGHTS = gauss_rule(GAUSS)
# A cluster or piece is exact from one width away. Asking for more leaves room for u to move,
# and lengthens the list. These two were the quickest in trials.
_CLEARANCE = 1.25
_PIECE_CLEARANCE = 1.5
# A disc that comes nearer than this share of the way to a cluster is refused. It would open the
# tree down to its atoms, and its points are then cheaper one at a time.
_WIDEST_DISC = 0.7


@inner
def distance(x: float, y: float) -> float:
    """Return a lower bound on hypot(x, y), within 8%, for x, y >= 0."""
    return max(max(x, y), 0.7071 * (x + y))


@inner
def _add_atoms(field: Field, x: float, y: float, radius: float) -> int:
    """List the atoms and proxies for a disc round x + iy, and return how many there are.

    The tree is walked from left to right, and a node is opened unless it is far.
    """
    t = field.t
    w = field.w
    near = field.near
    state = field.state
    anchor = state[ANCHOR]
    offset = state[OFFSET]
    origin = state[ORIGIN]
    count = 0
    node = 1
    level = 0
    while node > 0:
        first, last = span(t.size, node, level)
        far = False
        low = width = 0.0
        if field.depth > 0:
            low = (t[first] - anchor) - offset
            high = (t[last - 1] - anchor) - offset
            width = t[last - 1] - t[first]
            away = distance(max(max(low - x, x - high), 0.0), y)
            margin = min(radius, _WIDEST_DISC * away)
            clear_of_base = state[MODE] != EXPANDED or max(low, -high) >= width
            far = away - margin >= _CLEARANCE * width and clear_of_base
            if far:
                state[RADIUS] = min(state[RADIUS], away - width)
        if far:
            if field.proxies[node, READY] == 0:
                build_node(field.build_address, (field, node, level))
            for i in range(0, PROXIES, LANES):
                step = width * load(PROXY_NODES, i)
                store(near[POSITION], count + i, (low - origin) + step)
                store(near[VALUE], count + i, t[first] + step)
                store(near[WEIGHT], count + i, load(field.proxies[node], i))
                store(near[STRENGTH], count + i, low + step)
            count += PROXIES
        elif level < field.depth:
            node = 2 * node
            level = level + 1
            continue
        else:
            for i in range(last - first):
                j = np.uint64(first + i)
                k = np.uint64(count + i)
                from_base = (t[j] - anchor) - offset
                near[POSITION, k] = from_base - origin
                near[VALUE, k] = t[j]
                near[WEIGHT, k] = w[j]
                near[STRENGTH, k] = from_base
            count += last - first
        while node & 1:  # up from each right child, and then across
            node = node >> 1
            level = level - 1
        if node > 0:
            node += 1
    return count


@inner
def _walk(
    near: Floats,
    state: Floats,
    count: int,
    start: tuple[float, float, float],
    length: float,
    box: tuple[float, float, bool],
) -> int:
    """Cover a stretch of a uniform component with Gauss pieces. Return -1 if they do not fit.

    `start` is one point measured three ways: from zero, from the base and from the centre. All
    three keep their relative accuracy, as no walk goes more than halfway to the base or the
    centre. `length` is signed; `box` is (weight, width, whether the base is a pole).
    """
    weight, width, pole = box
    sign = math.copysign(1.0, length)
    done = 0.0
    while count >= 0 and done < abs(length):
        value = start[0] + sign * done
        from_base = start[1] + sign * done
        from_centre = start[2] + sign * done
        away = distance(abs(from_centre), state[CENTRE_Y])
        closing = 1.0 if from_centre * sign < 0 else 0.0
        # A piece that runs towards the point must keep its clearance at its far end.
        step = away / (_PIECE_CLEARANCE + closing)
        if pole:
            step = min(step, abs(from_base) * (0.5 if from_base * sign < 0 else 1.0))
        if not step > 0 or count + GAUSS + LANES > near.shape[1]:
            return -1
        remaining = abs(length) - done
        done = done + step if step < remaining else abs(length)
        step = min(step, remaining)
        state[RADIUS] = min(state[RADIUS], away - (1.0 + closing) * step)
        for i in range(GAUSS):
            k = np.uint64(count + i)
            move = sign * step * _GAUSS_NODES[i]
            near[POSITION, k] = from_centre + move
            near[VALUE, k] = value + move
            near[WEIGHT, k] = weight * (step / width) * _GAUSS_WEIGHTS[i]
            near[STRENGTH, k] = from_base + move
        count += GAUSS
    return count


@separate_returning(numba.int64)
def add_box(near: Floats, state: Floats, count: int, a: float, b: float, weight: float) -> int:
    """List the uniform component on [a, b], walking outwards from where the summand peaks."""
    x = state[CENTRE_X]
    width = b - a
    low = (a - state[ANCHOR]) - state[OFFSET]
    high = (b - state[ANCHOR]) - state[OFFSET]
    # The shorter side is measured and the longer one derived, so that no mass is lost.
    if x - low <= high - x:
        left = min(max(x - low, 0.0), width)
        right = width - left
        foot = (a + left, max(x, low), max(low - x, 0.0))
    else:
        right = min(max(high - x, 0.0), width)
        left = width - right
        foot = (b - right, min(x, high), min(high - x, 0.0))
    # With the base at zero, t^2 cancels the pole.
    pole = state[MODE] == EXPANDED and (state[ANCHOR] != 0 or state[OFFSET] != 0)
    # The base is a second peak, so the half that is next to it is walked from that end.
    end = foot
    inwards = 0.0
    if pole and low > 0:
        left *= 0.5
        end = (a, low, low - x)
        inwards = left
    elif pole:
        right *= 0.5
        end = (b, high, high - x)
        inwards = -right
    for start, length in (foot, right), (foot, -left), (end, inwards):
        count = _walk(near, state, count, start, length, (weight, width, pole))
    return count


@inner
def _set_strengths(field: Field, count: int) -> None:
    """Replace each entry's ``t - base`` by the strength that the mode asks for."""
    near = field.near
    state = field.state
    base_is_pole = state[MODE] == EXPANDED and (state[ANCHOR] != 0 or state[OFFSET] != 0)
    for i in range(0, count, LANES):
        strength = field.gamma * load(near[WEIGHT], i)
        if base_is_pole:
            ratio = load(near[VALUE], i) / load(near[STRENGTH], i)
            strength = strength * ratio * ratio
        elif state[MODE] != EXPANDED:
            strength = strength * load(near[VALUE], i)
        store(near[STRENGTH], i, strength)


@separate
def gather(field: Field, x: float, y: float, radius: float) -> None:
    """Rebuild the near list round ``delta = x + iy``, if possible out to `radius`.

    On failure its sums come out NaN.
    """
    near = field.near
    state = field.state
    boxes = field.boxes
    state[CENTRE_X] = x
    state[CENTRE_Y] = y
    state[ORIGIN] = 0.0
    state[RADIUS] = math.inf
    if boxes.size > 0:
        # Gauss nodes crowd under the centre, so they are measured from it.
        state[ORIGIN] = x
        state[RADIUS] = 0.5 * distance(abs(x), y)
    count = _add_atoms(field, x, y, radius) if abs(x) + y < math.inf else -1
    for i in range(boxes.shape[0]):
        a = boxes[i, 0]
        b = boxes[i, 1]
        weight = boxes[i, 2]
        count = add_box(field.box_address, (near, state, count, a, b, weight))
    if count < 0:
        count = 1
        state[RADIUS] = -1.0
        near[POSITION, 0] = near[WEIGHT, 0] = math.nan
    count = pad(near, count)
    state[COUNT] = count
    if state[MODE] != REAL:
        _set_strengths(field, count)
    if state[FOLDS] and count >= FOLD_FROM and boxes.size == 0 and field.t.size >= FOLD_FROM:
        fold(field.fold_address, (field, radius))


@inlined
def _in_disc(state: Floats, x: float, y: float) -> bool:
    """Say whether the near list holds at ``delta = x + iy``, in every lane."""
    # Dividing first keeps the squares in range. An infinite radius gives 0, and a NaN fails.
    scale = 1.0 / state[RADIUS]
    across = (x - state[CENTRE_X]) * scale
    up = (y - state[CENTRE_Y]) * scale
    return state[RADIUS] > 0 and in_all_lanes(across * across + up * up <= 1.0)


@inlined
def focus(field: Field, x: float, y: float) -> None:
    """Make the near list hold at ``delta = x + iy``, y >= 0."""
    if not _in_disc(field.state, x, y):
        gather(field.gather_address, (field, x, y, 0.0))


@inlined
def focus_on_lanes(field: Field, x: float, y: float) -> bool:
    """Try to make the near list hold at the points in all the lanes, and say whether it does."""
    if _in_disc(field.state, x, y):
        return True
    centre_x = total(x) / LANES
    centre_y = total(y) / LANES
    # The deviations from a mean sum to 0, so none exceeds half the sum of their sizes.
    radius = 0.5 * total(abs(x - centre_x) + abs(y - centre_y))
    gather(field.gather_address, (field, centre_x, centre_y, radius))
    return _in_disc(field.state, x, y)
