"""The cluster tree: far from u, many atoms act as a few proxy atoms with signed weights.

The tree is an implicit binary heap over the sorted atoms. Node ``2**level + k`` holds the k-th
of ``2**level`` equal runs. Proxies interpolate the measure ``t dH``, not ``dH``: a heavy mass of
tiny atoms would otherwise leave its rounding error on the large ones that share its cluster.
"""

import numpy as np

from ..basics import Floats, chebyshev_rule
from ..jit import inner, kernel, reduction, separate
from .field import Field

# One width away, Chebyshev interpolation converges as 5.83^-n: 5e-16 for n = 20.
PROXIES = 20
PROXY_NODES, _TO_SERIES = chebyshev_rule(PROXIES)
_TO_WEIGHTS = np.ascontiguousarray(_TO_SERIES.T)
READY = PROXIES  # the column of Field.proxies that marks a finished row
# Nodes up to this size are built from their atoms when first needed, larger ones from children.
DIRECT_BUILD = 2048
_LANES = 16  # a loop over a multiple of this has no slow, scalar end
SCRATCH_SHAPE = (5, 256)  # 10 KiB, to stay in the first-level cache
HISTORY = 4  # the row that is left to the march


@inner
def span(size: int, node: int, level: int) -> tuple[int, int]:
    """Return the range of atoms under a node."""
    k = node - (1 << level)
    return (k * size) >> level, ((k + 1) * size) >> level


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
    for k in range(2, PROXIES, 2):
        even = odd = 0.0
        for i in range(count):
            twice = 2.0 * scratch[0, i]
            first = twice * scratch[2, i] - scratch[1, i]
            second = twice * first - scratch[2, i]
            scratch[1, i] = first
            scratch[2, i] = second
            even += first
            odd += second
        scratch[3, k] += even
        scratch[3, k + 1] += odd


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


@separate
def build_node(field: Field, node: int, first: int, last: int) -> None:
    """Compute a node's proxies from its atoms."""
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
    _store(field.proxies, node, scratch, low, high)


@kernel
def build_crown(field: Field) -> None:
    """Build every node of more than DIRECT_BUILD atoms, from the bottom up."""
    t, scratch = field.t, field.scratch
    bottom = 0
    while (t.size >> bottom) >= DIRECT_BUILD:
        bottom += 1
    for node in range(1 << bottom, 2 << bottom):
        first, last = span(t.size, node, bottom)
        build_node(field.build_address, (field, node, first, last))
    for level in range(bottom - 1, -1, -1):
        for node in range(1 << level, 2 << level):
            first, last = span(t.size, node, level)
            low, high = t[first], t[last - 1]
            for child in range(2 * node, 2 * node + 2):
                first, last = span(t.size, child, level + 1)
                for j in range(PROXIES):
                    step = (t[last - 1] - t[first]) * PROXY_NODES[j]
                    scratch[0, j] = 2.0 * (((t[first] - low) + step) / (high - low)) - 1.0
                    scratch[1, j] = field.proxies[child, j] * ((t[first] + step) / high)
                _add_moments(scratch, PROXIES)
            _store(field.proxies, node, scratch, low, high)
