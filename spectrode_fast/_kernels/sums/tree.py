"""The cluster tree: far from u, many atoms act as a few proxy atoms with signed weights.

The tree is an implicit binary heap over the sorted atoms. Node ``2**level + k`` holds the k-th
of ``2**level`` equal runs. Proxies interpolate the measure ``t dH``, not ``dH``: a heavy mass of
tiny atoms would otherwise leave its rounding error on the large ones that share its cluster.
"""

import numpy as np

from ..jit import inner, separate
from ..lanes import LANES, load, store
from .field import Field
from .proxies import BATCH, MASSES, POINTS, PROXIES, PROXY_NODES, add_moments, proxy_masses

READY = PROXIES  # the column of Field.proxies that marks a finished row
# A node is built when first needed: from its atoms if it is small, and else from its children.
# Small is an eighth of all the atoms, within these bounds, which were the quickest in trials.
_SMALL = 160, 2048


@inner
def span(size: int, node: int, level: int) -> tuple[int, int]:
    """Return the range of atoms under a node."""
    k = node - (1 << level)
    return (k * size) >> level, ((k + 1) * size) >> level


@inner
def _store(field: Field, node: int, low: float, high: float) -> None:
    """Turn the moments of ``t dH / high`` on [low, high] into a node's proxy weights."""
    scratch = field.scratch
    weights = field.proxies[node]
    proxy_masses(scratch)
    for j in range(0, PROXIES, LANES):
        t = low + (high - low) * load(PROXY_NODES, j)
        store(weights, j, load(scratch[MASSES], j) * (high / t))
    weights[READY] = 1.0


@inner
def _add_atoms(field: Field, first: int, last: int) -> None:
    """Add the moments of ``t dH / high`` for a run of atoms, mapped to [-1, 1]."""
    t = field.t
    w = field.w
    scratch = field.scratch
    low = t[first]
    high = t[last - 1]
    stretch = 2.0 / (high - low)
    shrink = 1.0 / high
    for start in range(first, last, BATCH):
        count = min(BATCH, last - start)
        for i in range(count):
            j = np.uint64(start + i)  # unsigned: a test for negative indices stops vectorisation
            scratch[POINTS, i] = (t[j] - low) * stretch - 1.0
            scratch[MASSES, i] = w[j] * (t[j] * shrink)
        add_moments(scratch, count)


@inner
def _add_children(field: Field, node: int, level: int, low: float, high: float) -> None:
    """Add the same moments for a node on [low, high], from its children's proxies."""
    t = field.t
    scratch = field.scratch
    for side in range(2):
        child = 2 * node + side
        first, last = span(t.size, child, level + 1)
        start = t[first]
        width = t[last - 1] - t[first]
        for j in range(0, PROXIES, LANES):
            step = width * load(PROXY_NODES, j)
            point = 2.0 * (((start - low) + step) / (high - low)) - 1.0
            mass = load(field.proxies[child], j) * ((start + step) / high)
            store(scratch[POINTS], side * PROXIES + j, point)
            store(scratch[MASSES], side * PROXIES + j, mass)
    add_moments(scratch, 2 * PROXIES)


@separate
def build_node(field: Field, node: int, level: int) -> None:
    """Compute a node's proxies, after those of the descendants that it is made from."""
    t = field.t
    bottom = level
    while (t.size >> bottom) > min(max(t.size >> 3, _SMALL[0]), _SMALL[1]):
        bottom += 1
    for depth in range(bottom, level - 1, -1):
        for each in range(node << (depth - level), (node + 1) << (depth - level)):
            if field.proxies[each, READY] == 0:
                first, last = span(t.size, each, depth)
                if depth == bottom:
                    _add_atoms(field, first, last)
                else:
                    _add_children(field, each, depth, t[first], t[last - 1])
                _store(field, each, t[first], t[last - 1])
