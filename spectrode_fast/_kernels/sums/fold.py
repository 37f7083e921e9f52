"""Fold the far part of the near list, on both sides, into one set of proxies.

Let c be a real centre and D a distance. For an entry at t beyond it, ``xi = D / (t - c)`` lies in
[-1, 1], and

    strength / (t - u) = (strength xi / D) / (1 - xi (u - c) / D)

While ``|u - c| <= D/3`` the pole in xi is beyond 3, just as for a cluster of the tree one width
away. So the masses ``strength xi`` go to Chebyshev nodes xi_k, which are atoms at ``c + D/xi_k``.
Among separate atoms this leaves some 30 entries, however many the spectrum has.
"""

import numpy as np

from ..basics import Floats
from ..jit import inlined, inner, separate
from ..lanes import LANES, load, store
from .field import CENTRE_X, CENTRE_Y, COUNT, POSITION, RADIUS, STRENGTH, Field
from .proxies import BATCH, MASSES, POINTS, PROXIES, PROXY_NODES, add_moments, proxy_masses

_LEAST_FOLDED = 36  # entries; folding fewer costs more than it saves
FOLD_FROM = _LEAST_FOLDED + LANES
# The list is made to hold for this many times the distance to its nearest entry. In its turn round
# a separate atom, u stays within twice that.
_ROOM = 2.5
# A list whose disc is this many times wider than a new one's would be is made anew. Without that,
# one wide disc would keep its long list for every smaller scale inside it.
_OVERSIZED = 2.0


@inlined
def drop_oversized(field: Field, clearance: float) -> None:
    """Forget a list that could be folded shorter, now that u is only this far from an atom."""
    state = field.state
    foldable = state[COUNT] > FOLD_FROM + PROXIES and field.boxes.size == 0
    if foldable and state[RADIUS] > _OVERSIZED * _ROOM * clearance:
        state[RADIUS] = -1.0


@inner
def _count_below(positions: Floats, count: int, x: float) -> int:
    """Return how many of the first `count` ascending positions lie below x."""
    low = 0
    high = count
    while low < high:
        middle = (low + high) >> 1
        if positions[np.uint64(middle)] < x:
            low = middle + 1
        else:
            high = middle
    return low


@inner
def _add_entries(field: Field, first: int, last: int, centre: float, distance: float) -> None:
    """Add the moments of the masses ``strength xi``, for a run of the list."""
    near = field.near
    scratch = field.scratch
    for start in range(first, last, BATCH):
        count = min(BATCH, last - start)
        for i in range(0, count, LANES):  # what is read past the end, `add_moments` clears
            xi = distance / (load(near[POSITION], start + i) - centre)
            store(scratch[POINTS], i, xi)
            store(scratch[MASSES], i, load(near[STRENGTH], start + i) * xi)
        add_moments(scratch, count)


@separate
def fold(field: Field, radius: float) -> None:
    """Shorten a sorted list, so that it still holds within `radius` of its centre.

    Only the positions and the strengths are kept.
    """
    state = field.state
    positions = field.near[POSITION]
    strengths = field.near[STRENGTH]
    x = state[CENTRE_X]
    y = state[CENTRE_Y]
    count = int(state[COUNT])
    above = _count_below(positions, count, x)
    nearest = min(abs(x - positions[max(above - 1, 0)]), abs(positions[min(above, count - 1)] - x))
    radius = min(max(radius, _ROOM * max(nearest, y)), state[RADIUS])
    distance = 3.0 * (y + radius)
    first = _count_below(positions, count, x - distance)
    last = _count_below(positions, count, x + distance)
    # Keeping a few more costs nothing, since the list comes in whole sets of lanes.
    last = min(last + (first - last) % LANES, count)
    first = max(first - (first - last) % LANES, 0)
    kept = last - first
    if count - kept < _LEAST_FOLDED:
        state[RADIUS] = min(state[RADIUS], _OVERSIZED * radius)  # further off, a fold may pay
        return
    for side in range(2):
        _add_entries(field, last if side else 0, count if side else first, x, distance)
    proxy_masses(field.scratch)
    for i in range(0, kept, LANES):
        store(positions, i, load(positions, first + i))
        store(strengths, i, load(strengths, first + i))
    for k in range(0, PROXIES, LANES):
        inverse_xi = 1.0 / (2.0 * load(PROXY_NODES, k) - 1.0)
        store(positions, kept + k, x + distance * inverse_xi)
        store(strengths, kept + k, load(field.scratch[MASSES], k) * inverse_xi)
    state[COUNT] = kept + PROXIES
    state[RADIUS] = radius
