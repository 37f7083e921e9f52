"""Drive the paper's Algorithm 1. It shares the sums with the default solver, and nothing else."""

import math
import warnings

import numpy as np

from .._base.types import Floats
from .._base.warnings import AccuracyWarning
from .._input import limits
from .._kernels.solve import grid
from .._kernels.sums.field import Field
from .fields import make_field, merge_blocks
from .fpa import iterate
from .psd import PSD

_SLICE = 100_000  # points in one call into a kernel, during which Ctrl-C goes unnoticed
_OCTAVES = 60  # below the least component; an edge further down is 0, to rounding
_WAY_DOWN = np.append(0.5 ** np.arange(0, 10, 0.25), 0.0)


def grid_points(eps: float) -> int:
    """Return the number of points that the paper puts on an interval."""
    points = max(math.ceil(eps**-0.5 * (1 - 1e-14)), 2)  # 1e-6 must give 1000, rounded or not
    limits.require(points, limits.GRID_POINTS, "the number of grid points that eps asks for")
    return points


def _pieces(field: Field) -> tuple[Floats, np.ndarray]:
    """Return rows of (v0, v1), and the gap between components that each belongs to.

    An even grid could not resolve both ends of a long interval, so those are cut into octaves.
    """
    blocks, reach = merge_blocks(field), 1 + math.sqrt(field.gamma)
    low, high = np.append(0.0, blocks.high), np.append(blocks.low, 2 * reach * blocks.high[-1])
    least = blocks.low[0] or blocks.high[0]
    low[0], high[0] = (
        least * 0.5**_OCTAVES,
        2 * reach * blocks.high[-1] if field.excess > 0 else least,
    )
    counts = np.maximum(np.ceil(np.log2(high) - np.log2(low)), 1).astype(np.int64)
    gap = np.arange(low.size).repeat(counts)
    octave = np.arange(gap.size) - (counts.cumsum() - counts)[gap]
    starts = np.ldexp(low[gap], octave)
    pieces = -1 / np.column_stack([starts, np.minimum(2 * starts, high[gap])])
    if field.excess > 0:
        pieces[gap == 0] *= -1
    at_zero = field.excess == 0 or (field.excess < 0 and blocks.low[0] == 0)
    return pieces[gap >= at_zero], gap[gap >= at_zero]


def grid_support(psd: PSD, gamma: float, eps: float) -> Floats:
    """Return the intervals that are left between the grid's points where z' > 0."""
    field, points = make_field(psd, gamma), grid_points(eps)
    if field.t.size + field.boxes.size == 0:
        return np.empty((0, 2))
    pieces, gap = _pieces(field)
    limits.require(points * gap.size, 100 * limits.GRID_POINTS, "the points that eps asks to scan")
    found, step = np.tile([np.inf, -np.inf], (gap.size, 1)), _SLICE // (1 + len(field.boxes))
    rows = max(step // points, 1)
    for i in range(0, gap.size, rows):
        for first in range(0, points, step):
            last = min(first + step, points)
            grid.scan_grid(field, pieces[i : i + rows], points, first, last, found[i : i + rows])
    starts = np.flatnonzero(np.append(True, np.diff(gap)))
    low, high = np.minimum.reduceat(found[:, 0], starts), np.maximum.reduceat(found[:, 1], starts)
    lowest, inner = max(high[0], 0.0) if gap[0] == 0 else 0.0, (gap[starts] > 0) & (low < high)
    inner[-1] = False
    ends = np.concatenate([[lowest], np.column_stack([low, high])[inner].ravel(), low[-1:]])
    return np.maximum.accumulate(ends).reshape(-1, 2)


def _start(psd: PSD, field: Field, z: complex, step: float, eps: float) -> tuple[complex, bool]:
    """Return u at z, and whether FPA converged.

    On a single atom FPA never converges near the axis. So it runs one grid step above, and RK4
    brings its result down.
    """
    height = min(step, z.real)
    path = z + 1j * height * _WAY_DOWN
    tol = max(0.1 * math.sqrt(eps) * height, 1e-15 * z.real)
    found, _, converged = iterate(psd, field.gamma, path[:1], tol, max(1 / eps, 1e5))
    u = np.full(path.size, found[0])
    grid.integrate(field, path, math.inf, 0.0, u)
    return complex(u[-1]), bool(converged[0])


def grid_density(psd: PSD, gamma: float, eps: float, rows: Floats) -> Floats:
    """Return the density on an even grid for each interval, with 0 at the ends."""
    field, density, missed = make_field(psd, gamma), np.zeros(rows.shape), 0
    for x, out in zip(rows, density, strict=True):
        width = x[-1] - x[0]
        z, u, done = x[1:-1] + 1j * eps**2 * width, np.empty(x.size - 2, np.complex128), 0
        stuck = True
        while done < z.size and width > 0:
            if stuck:
                u[done], converged = _start(psd, field, z[done], x[1] - x[0], eps)
                missed += not (converged and np.isfinite(u[done]))
            part = slice(done, done + _SLICE // (1 + len(field.boxes)))
            reached = grid.integrate(field, z[part], max(eps, 1e-14), width, u[part])
            stuck = reached < z[part].size or done + reached == z.size
            done += reached if stuck else reached - 1
        if width > 0:
            out[1:-1] = np.maximum((-1 / u).imag / (gamma * math.pi), 0.0)
    if missed:
        message = f"FPA did not converge at {missed} of the points that the ODE was started from"
        warnings.warn(message, AccuracyWarning, stacklevel=3)
    return density.ravel()
