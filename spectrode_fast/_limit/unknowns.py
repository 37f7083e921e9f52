"""The unknowns u = -1/v and y at given points z, from which the Stieltjes transforms follow."""

import math
import warnings

import numpy as np

from .._base.warnings import AccuracyWarning
from .._kernels.basics import Complexes, Floats
from .._kernels.solve import transform
from .._kernels.solve.support import X
from .._kernels.sums.field import Field
from .coupling import Coupling
from .psd import mixture

SLICE = 4096  # points in one call into a kernel, during which Ctrl-C goes unnoticed
_NEAR_EDGE = 1e-3  # relative; this close, z is measured from the edge


def inside(edges: Floats, x: Floats) -> np.ndarray:
    """Mark the real points strictly inside an interval."""
    ends = edges[:, X]
    return (np.searchsorted(ends, x, "left") & np.searchsorted(ends, x, "right") & 1) == 1


def covered(ends: Floats, x: Floats) -> np.ndarray:
    """Mark the points in the closed intervals that pairs of ascending `ends` give."""
    before = np.searchsorted(ends, x, "left")
    return (before & 1 == 1) | (np.searchsorted(ends, x, "right") > before)


def _solve(
    field: Field, rows: Field | None, edges: Floats, z: Complexes, small: float = 0.0
) -> Complexes:
    """Return rows of (u, y). Points within `small` of 0 are expanded about it."""
    ends = edges[:, X]
    bases = np.searchsorted(ends[:-1] / 2 + ends[1:] / 2, z.real).astype(np.int64)
    far = ~(abs(z - ends[bases]) < _NEAR_EDGE * ends[bases])
    bases[far] = np.where(abs(z[far]) < small, transform.NEAR_ZERO, transform.ANYWHERE)
    roots = np.zeros((z.size, 2), np.complex128)
    for first in range(0, z.size, SLICE):
        part = slice(first, first + SLICE)
        transform.solve_points(field, rows, edges, z[part], bases[part], roots[part])
    roots.imag[(z.imag == 0) & ~inside(edges, z.real)] = 0.0
    failed = np.isnan(roots[:, 0])
    if failed.any():
        message = f"the Stieltjes transform did not converge at z = {z[failed][0]}, and is NaN"
        warnings.warn(message, AccuracyWarning, stacklevel=7)
    return roots


def solve_u(field: Field, edges: Floats, z: Complexes) -> Complexes:
    """Return u at finite points; on the real axis, its limit from above."""
    return _solve(field, None, edges, z)[:, 0].copy() if len(edges) else z.copy()


def solve_both(both: Coupling, edges: Floats, z: Complexes) -> Complexes:
    """Return rows of (u, y) at finite points other than 0."""
    small = 0.0
    if abs(both.field.excess) < 1e-3 * mixture(both.row_psd).positive_mass():
        # Near a square matrix, both roots hang on the last digits of g when z is small.
        middles = [
            mixture(psd).ppf(np.array([1 - mixture(psd).positive_mass() / 2]))[0]
            for psd in both[2:4]
        ]
        small = 1e-3 * math.prod(middles)
    return _solve(both.field, both.rows, edges, z, small)
