"""The fixed-point algorithm, which is the baseline that SPECTRODE is measured against."""

import math
import warnings
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base.pickling import pickled_by_name
from .._base.types import Floats, Real, Whole
from .._base.warnings import AccuracyWarning
from .._input import checks
from .._kernels.solve import fpa as kernels
from .psd import PSD, as_psd, mixture

_SIMD_ACROSS_ATOMS_FROM = 64
_SLICE = 50_000_000  # terms in one call into a kernel, during which Ctrl-C goes unnoticed
_STEP_COST, _BOX_COST = 16, 100  # in such terms
_MOST_STEPS = 2.0**53  # they are counted in doubles


@pickled_by_name
class FPAResult(NamedTuple):
    """What `fpa` returns. Each field is shaped as its `z`.

    Attributes
    ----------
    v : ndarray
        The companion Stieltjes transform.
    density : ndarray
        Im m / pi.
    iterations : ndarray
        The steps taken.
    converged : ndarray
        Whether the residual came within `tol`.
    """

    v: NDArray[np.complex128]
    density: Floats
    iterations: NDArray[np.int64]
    converged: NDArray[np.bool_]


def _iterate(psd: PSD, settings: tuple[float, float, float], points: Floats) -> None:
    """Step a batch of points until each has finished, dropping the finished ones as it goes."""
    (t, w), boxes = mixture(psd).positive_atoms(), mixture(psd).boxes
    wt, lanes = w * t, np.empty((kernels.LANE_ROWS, kernels.LANES))
    few_atoms = 0 < t.size < _SIMD_ACROSS_ATOMS_FROM and boxes.size == 0
    live, work, spent = np.arange(points.shape[1]), points.copy(), 0
    while live.size:
        # Short rounds at first, so that finished points do not idle in their lanes for long.
        rounds = max(min(32 + spent // 8, _SLICE // (live.size * _cost(psd))), 1)
        if few_atoms:
            kernels.across_points(t, wt, settings, rounds, work, lanes)
        else:
            kernels.across_atoms(t, wt, boxes, settings, rounds, work)
        spent += rounds
        finished = (work[kernels.DONE] > 0) | (spent > settings[2])
        finished |= np.isnan(work[kernels.U_RE])
        if finished.any():
            points[:, live[finished]] = work[:, finished]
            live, work = live[~finished], np.ascontiguousarray(work[:, ~finished])


def _cost(psd: PSD) -> int:
    return mixture(psd).atoms.size + _BOX_COST * len(mixture(psd).boxes) + _STEP_COST


def iterate(
    psd: PSD, gamma: float, z: NDArray[np.complex128], tol: float, limit: float
) -> tuple[NDArray[np.complex128], NDArray[np.int64], NDArray[np.bool_]]:
    """Return u at each z, the number of steps, and whether they converged."""
    points = np.zeros((kernels.ROWS, z.size))
    points[kernels.Z_RE] = points[kernels.U_RE] = z.real
    points[kernels.Z_IM] = points[kernels.U_IM] = z.imag
    batch = max(min(_SLICE // _cost(psd), 4096), 1)
    for first in range(0, z.size, batch):
        _iterate(psd, (gamma, tol, limit), points[:, first : first + batch])
    with np.errstate(all="ignore"):
        u = points[kernels.U_RE] + 1j * points[kernels.U_IM]
    return u, points[kernels.STEPS].astype(np.int64), points[kernels.DONE] > 0


def fpa(
    psd: PSD | ArrayLike,
    gamma: Real,
    z: ArrayLike,
    *,
    tol: Real = 1e-6,
    max_iter: Whole | None = None,
) -> FPAResult:
    """Iterate the Silverstein equation at each z: the paper's Algorithm 2.

    From ``v = -1/z`` it repeats ``v <- -1/h(v)``, with ``h(v) = z - gamma E[t / (1 + t v)]``, until
    ``|1/v + h(v)| <= tol``. That bounds the residual, in the units of z, and not the error. For a
    single atom it does not converge on the support. `ESD.stieltjes` is faster and exact.

    Parameters
    ----------
    psd : PSD or array_like
        The population spectrum, or its eigenvalues.
    gamma : float
        p/n.
    z : array_like
        Finite points of the complex plane. A real one means ``z + 1j * tol**2``.
    tol : float
        The residual to stop at.
    max_iter : int, optional
        The most steps for one point; ``1/tol`` by default.

    Returns
    -------
    FPAResult

    Warns
    -----
    AccuracyWarning
        If some point did not converge.

    Examples
    --------
    >>> result = sf.fpa([1, 8], 0.5, [1.0, 5.0], tol=1e-8)
    >>> result.density.round(5), result.converged
    (array([0.27714, 0.05098]), array([ True,  True]))
    """
    psd = as_psd(psd)
    gamma, tol = checks.positive_number("gamma", gamma), checks.positive_number("tol", tol)
    if max_iter is None:
        max_iter = math.ceil(min(1 / tol, _MOST_STEPS) * (1 - 1e-14))
    limit = min(float(checks.whole_number("max_iter", max_iter, 0)), _MOST_STEPS)
    given = checks.numeric("z", z, allow_complex=True)
    checks.reject("z", given, ~np.isfinite(given), "finite")
    where = given.astype(np.complex128).ravel()
    where.imag[where.imag == 0] = max(tol * tol, 5e-324)

    u, steps, converged = iterate(psd, gamma, where, tol, limit)
    if not converged.all():
        warnings.warn(
            f"fpa missed tol = {tol:.1e} at {np.count_nonzero(~converged)} of {where.size} points, "
            f"with max_iter = {limit:.0f}; the result's `converged` marks them",
            AccuracyWarning,
            stacklevel=2,
        )
    with np.errstate(all="ignore"):
        v = -1 / u
        density = (v + (1 - gamma) / where).imag / (gamma * math.pi)
    columns: tuple[NDArray[Any], ...] = v, density, steps, converged
    return FPAResult(*(column.reshape(given.shape) for column in columns))
