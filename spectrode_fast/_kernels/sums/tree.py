"""The cluster tree: far from u, many atoms act as a few proxy atoms with signed weights.

The tree is an implicit binary heap over the sorted atoms. Node ``2**level + k`` holds the k-th
of ``2**level`` equal runs. Proxies interpolate the measure ``t dH``, not ``dH``: a heavy mass of
tiny atoms would otherwise leave its rounding error on the large ones that share its cluster.
"""

import numpy as np

from ..basics import Floats, chebyshev_rule
from ..jit import inner, reduction, separate
from .field import Field

# One width away, Chebyshev interpolation converges as 5.83^-n: 5e-16 for n = 20.
PROXIES = 20
PROXY_NODES, _TO_SERIES = chebyshev_rule(PROXIES)
_TO_WEIGHTS = np.ascontiguousarray(_TO_SERIES.T)
READY = PROXIES  # the column of Field.proxies that marks a finished row
# A node is built when first needed: from its atoms if it is small, and else from its children.
# Small is an eighth of all the atoms, within these bounds.
_SMALL = 160, 2048
_LANES = 16  # a loop over a multiple of this has no slow, scalar end
SCRATCH_SHAPE = (5, 256)  # 10 KiB, to stay in the first-level cache
HISTORY = 4  # the row that is left to the march


@inner
def span(size: int, node: int, level: int) -> tuple[int, int]:
    """Return the range of atoms under a node."""
    k = node - (1 << level)
    return (k * size) >> level, ((k + 1) * size) >> level


@inner
def _next_two(twice: float, before: float, last: float) -> tuple[float, float]:
    first = twice * last - before
    return first, twice * first - last


@reduction
def _add_moments(scratch: Floats, count: int) -> None:
    """Add to row 3 the Chebyshev moments of the points in row 0, with the masses in row 1."""
    even = odd = 0.0
    for i in range(count):
        scratch[2, i] = scratch[1, i] * scratch[0, i]
        even += scratch[1, i]
        odd += scratch[2, i]
    scratch[3, 0] += even
    scratch[3, 1] += odd
    for k in range(2, PROXIES, 6):  # six at a time, to spare loads and stores
        s0 = s1 = s2 = s3 = s4 = s5 = 0.0
        for i in range(count):
            twice = 2.0 * scratch[0, i]
            a, b = _next_two(twice, scratch[1, i], scratch[2, i])
            c, d = _next_two(twice, a, b)
            scratch[1, i], scratch[2, i] = e, f = _next_two(twice, c, d)
            s0, s1, s2, s3, s4, s5 = s0 + a, s1 + b, s2 + c, s3 + d, s4 + e, s5 + f
        for j, total in enumerate((s0, s1, s2, s3, s4, s5)):
            scratch[3, k + j] += total


@reduction
def _weight(scratch: Floats, j: int) -> float:
    total = 0.0
    for k in range(PROXIES):
        total += _TO_WEIGHTS[j, k] * scratch[3, k]
    return total


@inner
def _store(proxies: Floats, node: int, scratch: Floats, low: float, high: float) -> None:
    """Turn the moments in `scratch` into proxy weights, and clear them."""
    for j in range(PROXIES):
        proxies[node, j] = _weight(scratch, j) * (high / (low + (high - low) * PROXY_NODES[j]))
    proxies[node, READY] = 1.0
    for k in range(PROXIES):
        scratch[3, k] = 0.0


@inner
def _add_atoms(field: Field, first: int, last: int) -> None:
    t, w, scratch = field.t, field.w, field.scratch
    low, high = t[first], t[last - 1]
    stretch, shrink = 2.0 / (high - low), 1.0 / high
    for start in range(first, last, SCRATCH_SHAPE[1]):
        count = min(SCRATCH_SHAPE[1], last - start)
        for i in range(count):
            j = np.uint64(start + i)  # unsigned: a test for negative indices stops vectorisation
            scratch[0, i] = (t[j] - low) * stretch - 1.0
            scratch[1, i] = w[j] * (t[j] * shrink)
        padded = (count + _LANES - 1) & -_LANES
        for i in range(count, padded):
            scratch[0, i] = scratch[1, i] = 0.0
        _add_moments(scratch, padded)


@inner
def _add_children(field: Field, node: int, level: int, low: float, high: float) -> None:
    t, scratch = field.t, field.scratch
    for side in range(2):
        child = 2 * node + side
        first, last = span(t.size, child, level + 1)
        start, width = t[first], t[last - 1] - t[first]
        for j in range(PROXIES):
            k, step = np.uint64(side * PROXIES + j), width * PROXY_NODES[j]
            scratch[0, k] = 2.0 * (((start - low) + step) / (high - low)) - 1.0
            scratch[1, k] = field.proxies[child, j] * ((start + step) / high)
    _add_moments(scratch, 2 * PROXIES)


@separate
def build_node(field: Field, node: int, level: int) -> None:
    """Compute a node's proxies, after those of the descendants that it is made from."""
    t, bottom = field.t, level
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
                _store(field.proxies, each, field.scratch, t[first], t[last - 1])
