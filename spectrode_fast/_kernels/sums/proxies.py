"""Replace many masses on [-1, 1] by a few at Chebyshev nodes, which give the same smooth sums.

Interpolating f at the nodes x_k turns ``sum_i m_i f(x_i)`` into ``sum_k M_k f(x_k)``. The masses M
are a fixed linear map of the Chebyshev moments ``sum_i m_i T_j(x_i)``, and have either sign.
"""

import numpy as np

from ..basics import Floats, chebyshev_rule
from ..jit import inner
from ..lanes import LANES, load, spread, store, total

# With a pole at 3, interpolation converges as (3 + sqrt(8))^-n = 5.83^-n: 5e-16 for n = 20.
PROXIES = 20
PROXY_NODES, _TO_SERIES = chebyshev_rule(PROXIES)  # on [0, 1]

# Rows of Field.scratch. Each moment takes LANES entries, which are 0 between uses.
POINTS, MASSES, _MOMENTS = range(3)
BATCH = 256  # points at a time, which then stay in the first-level cache
_STRIDE = 2 * LANES
SCRATCH_SHAPE = (3, BATCH + _STRIDE)


@inner
def add_moments(scratch: Floats, count: int) -> None:
    """Add the moments of the first `count` points and masses in `scratch`.

    ``T_(j+2) = 2 T_2 T_j - T_(j-2)`` runs apart for even and odd j, and for two sets of lanes:
    four chains that do not wait for each other.
    """
    points = scratch[POINTS]
    masses = scratch[MASSES]
    moments = scratch[_MOMENTS]
    for i in range(count, count + _STRIDE):
        points[np.uint64(i)] = masses[np.uint64(i)] = 0.0
    for i in range(0, count, _STRIDE):
        x = load(points, i)
        x_2 = load(points, i + LANES)
        even = load(masses, i)
        even_2 = load(masses, i + LANES)
        odd = even * x
        odd_2 = even_2 * x_2
        factor = 4.0 * x * x - 2.0
        factor_2 = 4.0 * x_2 * x_2 - 2.0
        # T_(-2) = T_2 and T_(-1) = T_1 start the recurrences.
        even_before = 0.5 * factor * even
        even_before_2 = 0.5 * factor_2 * even_2
        odd_before = odd
        odd_before_2 = odd_2
        for j in range(0, PROXIES * LANES, _STRIDE):
            store(moments, j, load(moments, j) + (even + even_2))
            store(moments, j + LANES, load(moments, j + LANES) + (odd + odd_2))
            even, even_before = factor * even - even_before, even
            odd, odd_before = factor * odd - odd_before, odd
            even_2, even_before_2 = factor_2 * even_2 - even_before_2, even_2
            odd_2, odd_before_2 = factor_2 * odd_2 - odd_before_2, odd_2


@inner
def proxy_masses(scratch: Floats) -> None:
    """Put the proxies' masses first in the row MASSES, and clear the moments."""
    summed = scratch[POINTS]
    moments = scratch[_MOMENTS]
    zero = spread(0.0, load(moments, 0))
    for j in range(PROXIES):
        summed[j] = total(load(moments, j * LANES))
        store(moments, j * LANES, zero)
    for k in range(0, PROXIES, LANES):
        mass = zero
        for j in range(PROXIES):
            mass += summed[j] * load(_TO_SERIES[j], k)
        store(scratch[MASSES], k, mass)
