"""Quadrature over the p bins of equal mass that QuEST averages on, and the Jacobian of QuEST.

Bin k holds the mass of the ESD F between k/p and (k + 1)/p. On a panel of the solved ESD, x and F
are smooth in a coordinate xi from 0 to 1, so the integral of ``x dF`` over the part of a bin that
lies in one panel is a Gauss sum of ``x(xi) dF/dxi``.
"""

import numpy as np

from ..basics import Floats, Ints, gauss_rule
from ..jit import inner, kernel, reduction
from ..read.lookup import invert_mass, mass_rate, position, series
from ..solve.layout import BELOW, HALF, LENGTH, ORDER, SIDE, START, PanelTable
from ..solve.support import ROOT_ANCHOR, ROOT_OFFSET

# Rows of the array of quadrature nodes, which has a column for each.
BIN = 0
WEIGHT = 1
POINT = 2  # x
ANCHOR = 3  # Re u = anchor + offset, kept apart so that u - t does not cancel
OFFSET = 4
HEIGHT = 5  # Im u
ROWS = 6

_LARGEST_RULE = 16  # exact for a whole panel
# _RULES[size] holds the abscissae, then the weights, of the Gauss rule of that size on [0, 1].
_RULES = np.zeros((_LARGEST_RULE + 1, 2, _LARGEST_RULE))
for _size in range(1, _LARGEST_RULE + 1):
    _RULES[_size, :, :_size] = gauss_rule(_size)


@kernel
def place_nodes(
    table: PanelTable,
    edges: Floats,
    root_series: Floats,
    bin_ranges: Ints,
    least_nodes: int,
    nodes_per_panel: int,
    nodes: Floats,
) -> int:
    """Put Gauss nodes on each piece that a bin and a panel share, and return how many there are.

    Row k of `bin_ranges` has the first and the last bin of interval k of the support. A piece of
    width h in xi gets ``least_nodes + h * nodes_per_panel`` nodes.

    Row i of `root_series` has the series, on panel i, of the real and the imaginary part of
    ``(u - u at the edge) / s``, with s the solver's coordinate. If it has no rows, u is left out.
    """
    panels, bounds = table
    p = bin_ranges[-1, 1] + 1
    n_nodes = 0
    for i in range(panels.shape[0]):
        half = int(panels[i, HALF])  # each interval is solved in two halves, one from each edge
        interval = half >> 1
        first_bin, last_bin = bin_ranges[interval, 0], bin_ranges[interval, 1]
        low = bounds[BELOW, i] * p  # the panel's ends, in bins
        high = bounds[BELOW, i + 1] * p
        # Rounding must not let a sliver of one interval into the bins of the next, far below.
        bottom_bin = min(max(int(low), first_bin), last_bin)
        top_bin = min(max(int(high), first_bin), last_bin)
        rising = panels[i, SIDE] > 0  # whether x grows with xi

        start = 0.0  # of the piece, in xi
        last_width = 0.0
        guess = 0.0  # of the piece's end; 0 for none
        for piece in range(top_bin - bottom_bin + 1):
            k = bottom_bin + piece if rising else top_bin - piece
            end = 1.0
            if piece < top_bin - bottom_bin:
                mass = (k + 1 - low if rising else high - k) / p  # from xi = 0 to the end of bin k
                end = max(invert_mass(panels, i, mass, guess), start)
            width = end - start
            size = min(least_nodes + int(nodes_per_panel * width), _LARGEST_RULE)
            for j in range(size if end > start else 0):
                xi = start + width * _RULES[size, 0, j]
                nodes[BIN, n_nodes] = k
                nodes[WEIGHT, n_nodes] = width * _RULES[size, 1, j] * mass_rate(panels, i, xi)
                nodes[POINT, n_nodes] = position(panels, i, xi)
                if root_series.shape[0]:
                    s = panels[i, START] + panels[i, LENGTH] * xi
                    real_part = series(root_series, i, 0, xi)
                    nodes[ANCHOR, n_nodes] = edges[half, ROOT_ANCHOR]
                    nodes[OFFSET, n_nodes] = edges[half, ROOT_OFFSET] + s * real_part
                    nodes[HEIGHT, n_nodes] = s * series(root_series, i, ORDER, xi)
                n_nodes += 1
            # The widths of whole bins change slowly, so the next is extrapolated from the last two.
            guess = end + 2.0 * width - last_width if piece > 1 else 0.0
            start = end
            last_width = width
    return n_nodes


@inner
def _scaled_root(nodes: Floats, i: int) -> tuple[float, float, float, float]:
    """Return the anchor and the offset of u at node i, then (Im u / |u|)^2 and 1/|u|."""
    anchor, offset, height = nodes[ANCHOR, i], nodes[OFFSET, i], nodes[HEIGHT, i]
    scale = 1.0 / np.hypot(anchor + offset, height)
    return anchor, offset, (height * scale) * (height * scale), scale


@inner
def _sensitivity(
    anchor: float, offset: float, sine_squared: float, scale: float, t: float
) -> float:
    """Return ``|u|^2 / |u - t|^2``, for u as `_scaled_root` gives it."""
    gap = ((anchor - t) + offset) * scale
    return 1.0 / (gap * gap + sine_squared)


@reduction
def _normaliser(
    anchor: float, offset: float, sine_squared: float, scale: float, t: Floats
) -> float:
    """Return ``sum(t * sensitivity)``."""
    total = 0.0
    for j in range(t.size):
        total += t[j] * _sensitivity(anchor, offset, sine_squared, scale, t[j])
    return total


@kernel
def add_to_jacobian(nodes: Floats, first: int, last: int, t: Floats, jacobian: Floats) -> None:
    """Add ``weight * dx/dt``, for each node in ``range(first, last)``, to the row of its bin.

    At a fixed quantile, dx/dt_j is proportional to ``1 / |u - t_j|^2``. Scaling all the t scales x,
    so ``sum(t * dx/dt) = x``, which fixes the factor:

        dx/dt_j = x |u - t_j|^-2 / sum(t |u - t|^-2).
    """
    for i in range(first, last):
        anchor, offset, sine_squared, scale = _scaled_root(nodes, i)
        row = jacobian[int(nodes[BIN, i])]
        factor = nodes[WEIGHT, i] * nodes[POINT, i]
        factor /= _normaliser(anchor, offset, sine_squared, scale, t)
        for j in range(t.size):
            row[j] += factor * _sensitivity(anchor, offset, sine_squared, scale, t[j])
