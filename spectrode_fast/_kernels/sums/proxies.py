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
    points, masses, moments = scratch[POINTS], scratch[MASSES], scratch[_MOMENTS]
    for i in range(count, count + _STRIDE):
        points[np.uint64(i)] = masses[np.uint64(i)] = 0.0
    for i in range(0, count, _STRIDE):
        x, other_x = load(points, i), load(points, i + LANES)
        even, other_even = load(masses, i), load(masses, i + LANES)
        odd, other_odd = even * x, other_even * other_x
        factor, other_factor = 4.0 * x * x - 2.0, 4.0 * other_x * other_x - 2.0
        # T_(-2) = T_2 and T_(-1) = T_1 start the recurrences.
        even_before, other_even_before = 0.5 * factor * even, 0.5 * other_factor * other_even
        odd_before, other_odd_before = odd, other_odd
        for j in range(0, PROXIES * LANES, _STRIDE):
            store(moments, j, load(moments, j) + (even + other_even))
            store(moments, j + LANES, load(moments, j + LANES) + (odd + other_odd))
            even, even_before = factor * even - even_before, even
            odd, odd_before = factor * odd - odd_before, odd
            other_even, other_even_before = (
                other_factor * other_even - other_even_before,
                other_even,
            )
            other_odd, other_odd_before = other_factor * other_odd - other_odd_before, other_odd


@inner
def proxy_masses(scratch: Floats) -> None:
    """Put the proxies' masses first in the row MASSES, and clear the moments."""
    summed, moments = scratch[POINTS], scratch[_MOMENTS]
    zero = spread(0.0, load(moments, 0))
    for j in range(PROXIES):
        summed[j] = total(load(moments, j * LANES))
        store(moments, j * LANES, zero)
    for k in range(0, PROXIES, LANES):
        mass = zero
        for j in range(PROXIES):
            mass += summed[j] * load(_TO_SERIES[j], k)
        store(scratch[MASSES], k, mass)
