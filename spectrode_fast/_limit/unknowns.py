"""The unknowns at given points z, from which the Stieltjes transforms follow.

With E a mean over the population's eigenvalues t, or over the rows' weights w, they solve

    with equal weights:     z = u (1 + gamma E[t / (u - t)]),  where u = -1/v
    with a row spectrum:    z = -u y g,  where g = gamma E[t / (t - u)] = E[w / (w - y)]
"""

import inspect
import warnings

import numpy as np

from .._base.types import Mask
from .._base.warnings import AccuracyWarning
from .._kernels.basics import Complexes, Floats
from .._kernels.solve import transform
from .._kernels.solve.support import X
from .._kernels.sums.field import Field
from .coupling import Coupling
from .psd import PSD, mixture

SLICE = 4096  # points in one call into a kernel, during which Ctrl-C goes unnoticed
# Within this relative distance of an edge, or of 0, z is measured from there. Further away, the
# cancellation in the plain formulas costs at most about three digits.
_NEAR = 1e-3


def inside(edges: Floats, x: Floats) -> Mask:
    """Mark the real points strictly inside an interval: an odd number of edges lie below them."""
    ends = edges[:, X]
    n_below = np.searchsorted(ends, x, "left")
    n_at_or_below = np.searchsorted(ends, x, "right")
    return (n_below % 2 == 1) & (n_at_or_below % 2 == 1)


def covered(ends: Floats, x: Floats) -> Mask:
    """Mark the points in the closed intervals that pairs of ascending `ends` give."""
    n_below = np.searchsorted(ends, x, "left")
    n_at_or_below = np.searchsorted(ends, x, "right")
    return (n_below % 2 == 1) | (n_at_or_below > n_below)


def _users_stacklevel() -> int:
    """Return the `stacklevel` of the nearest code outside the package, for this function's caller.

    The public functions reach `_solve` at different depths, so no fixed number suits them all.
    """
    prefix = __name__.partition(".")[0] + "."
    frame = inspect.currentframe()
    level = 0
    while frame is not None and frame.f_globals.get("__name__", "").startswith(prefix):
        frame = frame.f_back
        level += 1
    return level


def _solve(
    field: Field, rows: Field | None, edges: Floats, z: Complexes, *, near_zero: float = 0.0
) -> Complexes:
    """Return rows of (u, y). Points within `near_zero` of 0 are expanded about it."""
    ends = edges[:, X]
    midpoints = ends[:-1] / 2 + ends[1:] / 2
    # What each point is expanded about: the nearest edge, unless that is far.
    bases = np.searchsorted(midpoints, z.real).astype(np.int64)
    far = ~(abs(z - ends[bases]) < _NEAR * ends[bases])
    bases[far] = np.where(abs(z[far]) < near_zero, transform.NEAR_ZERO, transform.ANYWHERE)
    roots = np.zeros((z.size, 2), np.complex128)
    for first in range(0, z.size, SLICE):
        part = slice(first, first + SLICE)
        transform.solve_points(field, rows, edges, z[part], bases[part], roots[part])
    is_real = (z.imag == 0) & ~inside(edges, z.real)
    roots.imag[is_real] = 0.0
    failed = np.isnan(roots[:, 0])
    if failed.any():
        message = f"the Stieltjes transform did not converge at z = {z[failed][0]}, and is NaN"
        warnings.warn(message, AccuracyWarning, stacklevel=_users_stacklevel())
    return roots


def solve_u(field: Field, edges: Floats, z: Complexes) -> Complexes:
    """Return u at finite points; on the real axis, its limit from above."""
    if len(edges) == 0:  # all the mass is at zero, and u = z
        return z.copy()
    return _solve(field, None, edges, z)[:, 0].copy()


def _positive_median(psd: PSD) -> float:
    level = 1 - mixture(psd).positive_mass() / 2
    return mixture(psd).ppf(np.array([level]))[0]


def solve_u_and_y(both: Coupling, edges: Floats, z: Complexes) -> Complexes:
    """Return rows of (u, y) at finite points other than 0."""
    near_zero = 0.0
    is_nearly_square = abs(both.field.excess) < _NEAR * mixture(both.row_psd).positive_mass()
    if is_nearly_square:  # both roots then depend on the last digits of g when z is small
        typical_eigenvalue = _positive_median(both.psd) * _positive_median(both.row_psd)
        near_zero = _NEAR * typical_eigenvalue
    return _solve(both.field, both.rows, edges, z, near_zero=near_zero)
