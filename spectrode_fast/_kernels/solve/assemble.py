"""Put marched panels in order, and check them against the exact mass of each interval."""

import math

import numba

from ..basics import EPS, Complexes, Floats
from ..jit import inner, separate_returning
from .layout import (
    ABOVE,
    BELOW,
    COLUMNS,
    DENSITY_SERIES,
    EDGE,
    ERROR,
    HALF,
    LEFT,
    LENGTH,
    MASS,
    ORDER,
    SIDE,
    START,
    STEEPNESS,
    PanelTable,
)
from .support import BLOCK


@inner
def _add(total: tuple[float, float], term: float) -> tuple[float, float]:
    """Add to a sum that carries its rounding error, by Knuth's two-sum.

    A million equal weights would otherwise drift.
    """
    value = total[0] + term
    kept = value - total[0]
    return value, total[1] + ((total[0] - (value - kept)) + (term - kept))


@inner
def _exact_masses(edges: Floats, weights: Floats, continuous: float, masses: Floats) -> None:
    """Give each interval the mass of its blocks. A positive `continuous` caps the total."""
    rest = (0.0, 0.0)
    for k in range(masses.size - 1, -1, -1):
        total = (0.0, 0.0)
        for i in range(int(edges[2 * k, BLOCK]), int(edges[2 * k + 1, BLOCK])):
            total = _add(total, weights[i])
        masses[k] = total[0] + total[1]
        if k > 0:
            rest = _add(rest, masses[k])
    if continuous > 0:
        masses[0] = (continuous - rest[0]) - rest[1]


@inner
def _reverse(panels: Floats, roots: Complexes, first: int, last: int) -> None:
    """Reverse the panels from an upper edge, which were marched downwards."""
    for step in range((last - first) // 2):
        i = first + step
        j = last - 1 - step
        for k in range(COLUMNS):
            panels[i, k], panels[j, k] = panels[j, k], panels[i, k]
        for k in range(ORDER if roots.size else 0):
            roots[i, k], roots[j, k] = roots[j, k], roots[i, k]


@separate_returning(numba.types.UniTuple(numba.float64, 2))
def assemble(
    table: PanelTable,
    roots: Complexes,
    edges: Floats,
    weights: Floats,
    at_zero: float,
    continuous: float,
    masses: Floats,
) -> tuple[float, float]:
    """Sort the panels, scale them to the exact `masses`, and fill in the bounds.

    `roots` are sorted too, unless empty. `weights` are the masses of the blocks. `continuous`
    is 1/gamma when part of the first interval moves to zero, and otherwise 0. Return a bound on
    the error of the CDF, and the largest relative miss in the mass of an interval.
    """
    panels, bounds = table
    size = panels.shape[0]
    _exact_masses(edges, weights, continuous, masses)
    error = largest_miss = 0.0
    below = (at_zero, 0.0)
    first = 0
    for k in range(masses.size):
        last = middle = first
        integrated = truncation = rounding = 0.0
        while last < size and panels[last, HALF] < 2 * k + 2:
            integrated += panels[last, MASS]
            truncation += panels[last, ERROR]
            # x is known to a few EPS, which moves the CDF by that times x f(x).
            rounding = max(rounding, 4 * EPS * panels[last, STEEPNESS])
            last += 1
            if panels[last - 1, SIDE] > 0:
                middle = last
        _reverse(panels, roots, middle, last)
        miss = abs(integrated - masses[k])
        if not miss < math.inf:
            return math.inf, math.inf
        error = max(error, truncation + miss + min(rounding, masses[k]))
        # The first mass may be a small difference, known only to the rounding of its terms.
        largest_miss = max(
            largest_miss, (miss - (8 * EPS * continuous if k == 0 else 0.0)) / abs(masses[k])
        )
        scale = masses[k] / integrated
        inside = below
        for i in range(first, last):
            panels[i, MASS] *= scale
            for column in range(DENSITY_SERIES, COLUMNS):
                panels[i, column] *= scale
            s = panels[i, START] + (panels[i, LENGTH] if i >= middle else 0.0)
            left = panels[i, EDGE] + panels[i, SIDE] * s * s
            bounds[LEFT, i] = max(left, bounds[LEFT, i - 1]) if i > 0 else left
            bounds[BELOW, i] = min(inside[0] + inside[1], 1.0)
            inside = _add(inside, panels[i, MASS])
        below = _add(below, masses[k])
        first = last
    bounds[LEFT, size] = panels[size - 1, EDGE]
    bounds[BELOW, size] = 1.0
    bounds[ABOVE, size] = 0.0
    above = (0.0, 0.0)
    for i in range(size - 1, -1, -1):
        above = _add(above, panels[i, MASS])
        bounds[ABOVE, i] = min(above[0] + above[1], 1.0 - at_zero)
    return error + 8 * EPS, largest_miss
