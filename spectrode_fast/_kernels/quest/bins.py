"""Quadrature over the p bins of equal mass that QuEST averages on, and its sensitivity to atoms."""

import numpy as np

from ..basics import Floats, Ints, gauss_rule
from ..jit import inner, kernel, reduction
from ..read.lookup import invert_mass, mass_rate, position, series
from ..solve.layout import BELOW, HALF, LENGTH, ORDER, SIDE, START, PanelTable
from ..solve.support import ROOT_ANCHOR, ROOT_OFFSET

# Rows of the array of nodes.
BIN = 0
WEIGHT = 1
POINT = 2  # x
ANCHOR = 3  # Re u = anchor + offset
OFFSET = 4
HEIGHT = 5  # Im u
ROWS = 6

_LARGEST_RULE = 16  # exact for a whole panel
_RULES = np.zeros((_LARGEST_RULE + 1, 2, _LARGEST_RULE))
for _size in range(1, _LARGEST_RULE + 1):
    _RULES[_size, :, :_size] = gauss_rule(_size)


@kernel
def place_nodes(
    table: PanelTable,
    edges: Floats,
    roots: Floats,
    spans: Ints,
    density: tuple[int, int],
    nodes: Floats,
) -> int:
    """Put Gauss nodes on each overlap of a bin and a panel, and return how many there are.

    Row k of `spans` has the first and the last bin of interval k. An overlap that covers
    the share h of its panel gets ``density[0] + h * density[1]`` nodes. Each row of `roots` has the
    series of the real and the imaginary part of delta/s; if it has no rows, u is left out.
    """
    panels, bounds = table
    p, count = spans[-1, 1] + 1, 0
    for i in range(panels.shape[0]):
        half = int(panels[i, HALF])
        # Rounding must not let a sliver of one interval into the bins of the next, far below.
        least, most = spans[half >> 1, 0], spans[half >> 1, 1]
        low, high = bounds[BELOW, i] * p, bounds[BELOW, i + 1] * p
        bottom, top = min(max(int(low), least), most), min(max(int(high), least), most)
        rising, start, width, guess = panels[i, SIDE] > 0, 0.0, 0.0, 0.0
        for step in range(top - bottom + 1):
            k = bottom + step if rising else top - step
            end = 1.0
            if step < top - bottom:
                mass = (k + 1 - low if rising else high - k) / p
                end = max(invert_mass(panels, i, mass, guess), start)
            size = min(density[0] + int(density[1] * (end - start)), _LARGEST_RULE)
            for j in range(size if end > start else 0):
                xi = start + (end - start) * _RULES[size, 0, j]
                nodes[BIN, count] = k
                nodes[WEIGHT, count] = (end - start) * _RULES[size, 1, j] * mass_rate(panels, i, xi)
                nodes[POINT, count] = position(panels, i, xi)
                if roots.shape[0]:
                    s = panels[i, START] + panels[i, LENGTH] * xi
                    nodes[ANCHOR, count] = edges[half, ROOT_ANCHOR]
                    nodes[OFFSET, count] = edges[half, ROOT_OFFSET] + s * series(roots, i, 0, xi)
                    nodes[HEIGHT, count] = s * series(roots, i, ORDER, xi)
                count += 1
            # The widths of whole bins change slowly.
            guess = end + 2.0 * (end - start) - width if step > 1 else 0.0
            start, width = end, end - start
    return count


@inner
def _pull(anchor: float, offset: float, y2: float, scale: float, t: float) -> float:
    """Return |u|^2 / |u - t|^2, given 1/|u| and (Im u / |u|)^2."""
    dx = ((anchor - t) + offset) * scale
    return 1.0 / (dx * dx + y2)


@inner
def _node(nodes: Floats, n: int) -> tuple[float, float, float, float]:
    anchor, offset, y = nodes[ANCHOR, n], nodes[OFFSET, n], nodes[HEIGHT, n]
    scale = 1.0 / np.hypot(anchor + offset, y)
    return anchor, offset, (y * scale) * (y * scale), scale


@reduction
def _total_pull(anchor: float, offset: float, y2: float, scale: float, t: Floats) -> float:
    total = 0.0
    for j in range(t.size):
        total += t[j] * _pull(anchor, offset, y2, scale, t[j])
    return total


@kernel
def add_rows(nodes: Floats, first: int, last: int, t: Floats, out: Floats) -> None:
    """Add ``dx/dt``, at each of some nodes, to the row of its bin.

    It goes as ``1 / |u - t|^2``, and scaling all the t scales x.
    """
    for n in range(first, last):
        anchor, offset, y2, scale = _node(nodes, n)
        row, weight = out[int(nodes[BIN, n])], nodes[WEIGHT, n] * nodes[POINT, n]
        weight /= _total_pull(anchor, offset, y2, scale, t)
        for j in range(t.size):
            row[j] += weight * _pull(anchor, offset, y2, scale, t[j])
