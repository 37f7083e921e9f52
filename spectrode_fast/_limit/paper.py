"""Algorithm 1 of Dobriban (2015), as published. It shares only the sums with the default solver.

A real z is off the support exactly when it is z(u) for a real u off the population spectrum with
z'(u) > 0. So the support is found from the sign of z' on a grid in v = -1/u. The density is then
found by RK4 on ``du/dz = 1/z'(u)``, just above the real axis, from a start that FPA gives.
"""

import math
import warnings

import numpy as np

from .._base.types import Floats, Ints
from .._base.warnings import AccuracyWarning
from .._input import limits
from .._kernels.basics import Complexes
from .._kernels.solve import grid
from .._kernels.sums.field import Field
from .fields import make_field, merge_blocks
from .fpa import iterate
from .psd import PSD

_SLICE = 100_000  # points in one call into a kernel, during which Ctrl-C goes unnoticed
_OCTAVES = 60  # scanned below the least component; an edge further down is 0, to rounding
# The heights, as fractions of the first, by which a start comes down to the grid: four steps for
# each of ten octaves, and then one to the end.
_DESCENT = np.append(0.5 ** np.arange(0, 10, 0.25), 0.0)


def grid_points(eps: float) -> int:
    """Return the number of points that the paper puts on an interval: ``ceil(eps**-0.5)``."""
    n_points = max(math.ceil(eps**-0.5 * (1 - 1e-14)), 2)  # 1e-6 must give 1000, rounded or not
    limits.require(n_points, limits.GRID_POINTS, "the number of grid points that eps asks for")
    return n_points


def _points_per_call(field: Field) -> int:
    return _SLICE // (1 + len(field.boxes))


def _pieces(field: Field) -> tuple[Floats, Ints]:
    """Return the ranges of v to scan, as rows of (start, end), and the gap that each belongs to.

    Gap k is the range of u between the population's components k - 1 and k. The first gap gives the
    lowest edge, and the last the highest. An even grid could not resolve both ends of a long gap,
    so each is cut into octaves.
    """
    blocks = merge_blocks(field)
    # Beyond |u| = (1 + sqrt(gamma)) max(t), z' is positive. The scan goes twice as far.
    farthest = 2 * (1 + math.sqrt(field.gamma)) * blocks.high[-1]
    least = blocks.low[0] or blocks.high[0]
    lows = np.append(least * 0.5**_OCTAVES, blocks.high)
    highs = np.append(blocks.low, farthest)
    # With more features than samples, the lowest edge has u < 0. The first gap is then one of -u.
    is_first_negative = field.excess > 0
    highs[0] = farthest if is_first_negative else least

    n_octaves = np.maximum(np.ceil(np.log2(highs) - np.log2(lows)), 1).astype(np.int64)
    gaps = np.arange(lows.size).repeat(n_octaves)
    first_pieces = n_octaves.cumsum() - n_octaves
    octaves = np.arange(gaps.size) - first_pieces[gaps]
    starts = np.ldexp(lows[gaps], octaves)
    ends = np.minimum(2 * starts, highs[gaps])
    pieces = -1 / np.column_stack([starts, ends])
    if is_first_negative:
        pieces[gaps == 0] *= -1

    starts_at_zero = field.excess == 0 or (field.excess < 0 and blocks.low[0] == 0)
    if starts_at_zero:  # the support does, so there is no lowest edge to look for
        return pieces[gaps > 0], gaps[gaps > 0]
    return pieces, gaps


def _scan(field: Field, pieces: Floats, n_points: int) -> Floats:
    """Return each piece's least and greatest z with z' > 0, or (inf, -inf) if it has none."""
    ranges = np.tile([np.inf, -np.inf], (len(pieces), 1))
    points_per_call = _points_per_call(field)
    pieces_per_call = max(points_per_call // n_points, 1)
    for first_piece in range(0, len(pieces), pieces_per_call):
        part = slice(first_piece, first_piece + pieces_per_call)
        for first in range(0, n_points, points_per_call):
            last = min(first + points_per_call, n_points)
            grid.scan_grid(field, pieces[part], n_points, first, last, ranges[part])
    return ranges


def grid_support(psd: PSD, gamma: float, eps: float) -> Floats:
    """Return the intervals that are left between the grid's points where z' > 0."""
    field = make_field(psd, gamma)
    n_points = grid_points(eps)
    if field.t.size + field.boxes.size == 0:
        return np.empty((0, 2))
    pieces, gaps = _pieces(field)
    n_scanned = n_points * len(pieces)
    limits.require(n_scanned, 100 * limits.GRID_POINTS, "the points that eps asks to scan")
    ranges = _scan(field, pieces, n_points)

    # Each gap of the population gives at most one range of z that is off the support.
    scanned_gaps, first_pieces = np.unique(gaps, return_index=True)
    lows = np.minimum.reduceat(ranges[:, 0], first_pieces)
    highs = np.maximum.reduceat(ranges[:, 1], first_pieces)
    lowest_edge = max(highs[0], 0.0) if scanned_gaps[0] == 0 else 0.0
    highest_edge = lows[-1]
    is_inner = (scanned_gaps > 0) & (lows < highs)
    is_inner[-1] = False
    inner_edges = np.column_stack([lows, highs])[is_inner].ravel()
    edges = np.concatenate([[lowest_edge], inner_edges, [highest_edge]])
    return np.maximum.accumulate(edges).reshape(-1, 2)


def _start(psd: PSD, field: Field, z: complex, step: float, eps: float) -> tuple[complex, bool]:
    """Return u at z, and whether FPA converged.

    On a single atom FPA never converges near the axis. So it runs one grid step above, and RK4
    brings its result down.
    """
    height = min(step, z.real)
    path = z + 1j * height * _DESCENT
    # A grid step is sqrt(eps) of the interval, so this is a tenth of eps of it, or else rounding.
    tol = max(0.1 * math.sqrt(eps) * height, 1e-15 * z.real)
    u_above, _, converged = iterate(psd, field.gamma, path[:1], tol, max_steps=max(1 / eps, 1e5))
    u = np.full(path.size, u_above[0])
    grid.integrate(field, path, math.inf, 0.0, u)  # an infinite accuracy: it never stops early
    return complex(u[-1]), bool(converged[0])


def _solve_on_interval(psd: PSD, field: Field, x: Floats, eps: float) -> tuple[Complexes, int]:
    """Return u at the inner points of one interval's grid, and the number of starts that failed."""
    width = x[-1] - x[0]
    z = x[1:-1] + 1j * eps**2 * width  # the paper's offset, in units of the interval
    u = np.empty(z.size, np.complex128)
    accuracy = max(eps, 1e-14)  # a smaller drift cannot be told from rounding
    n_failed = 0
    position = 0
    needs_start = True
    while position < z.size:
        if needs_start:
            u[position], converged = _start(psd, field, z[position], x[1] - x[0], eps)
            if not (converged and np.isfinite(u[position])):
                n_failed += 1
        part = slice(position, position + _points_per_call(field))
        n_reached = grid.integrate(field, z[part], accuracy, width, u[part])
        if position + n_reached == z.size:
            break
        # If RK4 lost the curve, start again at the point it missed. Otherwise go on from its last.
        needs_start = n_reached < z[part].size
        position += n_reached if needs_start else n_reached - 1
    return u, n_failed


def grid_density(psd: PSD, gamma: float, eps: float, grids: Floats) -> Floats:
    """Return the density ``Im v / (gamma pi)`` on each interval's even grid, with 0 at the ends."""
    field = make_field(psd, gamma)
    densities = np.zeros(grids.shape)
    n_failed = 0
    for x, density in zip(grids, densities, strict=True):
        if x[-1] > x[0]:
            u, failures = _solve_on_interval(psd, field, x, eps)
            density[1:-1] = np.maximum((-1 / u).imag / (gamma * math.pi), 0.0)
            n_failed += failures
    if n_failed:
        message = f"FPA did not converge at {n_failed} of the points that the ODE was started from"
        warnings.warn(message, AccuracyWarning, stacklevel=3)
    return densities.ravel()
