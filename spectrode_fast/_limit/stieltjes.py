"""The Stieltjes transforms of a solved ESD, through u = -1/v."""

import math
import warnings

import numpy as np

from .._input.checks import AccuracyWarning
from .._kernels.basics import Complexes, Floats
from .._kernels.solve import transform
from .._kernels.solve.support import X
from .._kernels.sums.field import Field
from . import driver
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


def solve_u(field: Field, edges: Floats, z: Complexes) -> Complexes:
    """Return u at finite points; on the real axis, its limit from above."""
    if len(edges) == 0:
        return z.copy()
    ends = edges[:, X]
    rows = np.searchsorted(ends[:-1] / 2 + ends[1:] / 2, z.real).astype(np.int64)
    rows[~(abs(z - ends[rows]) < _NEAR_EDGE * ends[rows])] = -1
    u = np.empty_like(z)
    for first in range(0, z.size, SLICE):
        part = slice(first, first + SLICE)
        transform.solve_points(field, edges, z[part], rows[part], u[part])
    u.imag[(z.imag == 0) & ~inside(edges, z.real)] = 0.0
    failed = np.isnan(u)
    if failed.any():
        message = f"the Stieltjes transform did not converge at z = {z[failed][0]}, and is NaN"
        warnings.warn(message, AccuracyWarning, stacklevel=4)
    return u


def companion(psd: PSD, gamma: float, edges: Floats, z: Complexes) -> Complexes:
    """Return v at finite points."""
    u = solve_u(driver.make_field(psd, gamma), edges, z)
    with np.errstate(all="ignore"):
        return np.where(u == 0, _POLE, -1 / u)


def stieltjes(psd: PSD, gamma: float, edges: Floats, z: Complexes) -> Complexes:
    """Return m at finite points."""
    field = driver.make_field(psd, gamma)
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
            # The formula above would cancel for small gamma.
            means = np.empty_like(u)
            for first in range(0, z.size, SLICE):
                part = slice(first, first + SLICE)
                transform.resolvent_means(field, u[part], means[part])
            m = -(means + psd._zero_weight()) / z
    if not regular:
        has_atom = field.excess > 0 or psd._zero_weight() > 0
        m[at_zero] = _POLE if has_atom else complex(math.inf, math.inf)
        if field.excess < 0 and not has_atom:
            a, b, weight = psd._boxes[psd._boxes[:, 0] == 0].T
            m[at_zero] = complex(math.inf, math.pi * (weight / (b - a)).sum() / -field.excess)
    return m
