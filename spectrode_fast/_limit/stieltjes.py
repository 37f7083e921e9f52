"""The Stieltjes transforms of a solved ESD, through u = -1/v."""

import math
import warnings

import numpy as np

from .._input.checks import AccuracyWarning
from .._kernels.basics import Complexes, Floats
from .._kernels.solve import transform
from .._kernels.solve.support import X
from .._kernels.sums.field import Field
from .coupling import Coupling, couple, positive_mass
from .fields import make_field
from .psd import PSD

SLICE = 4096  # points in one call into a kernel, during which Ctrl-C goes unnoticed
_NEAR_EDGE = 1e-3  # relative; this close, z is measured from the edge
_POLE = complex(0.0, math.inf)  # -mass/z, as z comes down to 0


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
        warnings.warn(message, AccuracyWarning, stacklevel=5)
    return roots


def solve_u(field: Field, edges: Floats, z: Complexes) -> Complexes:
    """Return u at finite points; on the real axis, its limit from above."""
    return _solve(field, None, edges, z)[:, 0].copy() if len(edges) else z.copy()


def solve_both(both: Coupling, edges: Floats, z: Complexes) -> Complexes:
    """Return rows of (u, y) at finite points other than 0."""
    small = 0.0
    if abs(both.field.excess) < 1e-3 * positive_mass(both.row_psd):
        # Near a square matrix, both roots hang on the last digits of g when z is small.
        middles = [psd._ppf(np.array([1 - positive_mass(psd) / 2]))[0] for psd in both[2:4]]
        small = 1e-3 * math.prod(middles)
    return _solve(both.field, both.rows, edges, z, small)


def _from_root(field: Field, psd: PSD, u: Complexes, z: Complexes) -> Complexes:
    """Return ``E[u / (t - u)] / z``, which does not cancel for any gamma."""
    means = np.empty_like(u)
    for first in range(0, z.size, SLICE):
        part = slice(first, first + SLICE)
        transform.resolvent_means(field, u[part], means[part])
    return -(means + psd._zero_weight()) / z


def coupled(
    psd: PSD, gamma: float, edges: Floats, z: Complexes, rows: PSD, companion: bool, height: float
) -> Complexes:
    """Return m or v at finite points, with a row spectrum. `height` is the density at 0."""
    both = couple(psd, gamma, rows)
    field, side = (both.rows, both.row_psd) if companion else (both.field, psd)
    has_atom = side._zero_weight() > 0 or both.field.excess * (-1 if companion else 1) > 0
    at_zero, lowest = z == 0, edges[0, X]
    regular = lowest > 0 and not has_atom
    near = abs(z) < 1e-20 * lowest if regular else at_zero
    z = np.where(near, -1e-20 * lowest if regular else 1j * edges[-1, X], z)
    with np.errstate(all="ignore"):
        values = _from_root(field, side, solve_both(both, edges, z)[:, int(companion)].copy(), z)
    if not regular:
        limit = complex(math.inf, math.pi * height * (gamma if companion else 1))
        values[at_zero] = _POLE if has_atom else limit
    return values


def companion(psd: PSD, gamma: float, edges: Floats, z: Complexes) -> Complexes:
    """Return v at finite points."""
    u = solve_u(make_field(psd, gamma), edges, z)
    with np.errstate(all="ignore"):
        return np.where(u == 0, _POLE, -1 / u)


def stieltjes(psd: PSD, gamma: float, edges: Floats, z: Complexes) -> Complexes:
    """Return m at finite points."""
    field = make_field(psd, gamma)
    at_zero = z == 0
    regular = len(edges) > 0 and edges[0, X] > 0 and field.excess < 0 and psd._zero_weight() == 0
    if regular:
        # Both formulas are 0/0 at the origin, where m is smooth.
        z = np.where(abs(z) < 1e-20 * edges[0, X], -1e-20 * edges[0, X], z)
    u = solve_u(field, edges, z)
    with np.errstate(all="ignore"):
        if field.excess > 0 or len(edges) == 0:
            m = ((1 - gamma) / z - 1 / u) / gamma if len(edges) else -1 / z
        else:
            m = _from_root(field, psd, u, z)  # the formula above would cancel for small gamma
    if not regular:
        has_atom = field.excess > 0 or psd._zero_weight() > 0
        m[at_zero] = _POLE if has_atom else complex(math.inf, math.inf)
        if field.excess < 0 and not has_atom:
            a, b, weight = psd._boxes[psd._boxes[:, 0] == 0].T
            m[at_zero] = complex(math.inf, math.pi * (weight / (b - a)).sum() / -field.excess)
    return m
