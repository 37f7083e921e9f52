"""The fixed-point algorithm, which is the baseline that SPECTRODE is measured against."""

import math
import warnings
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base.pickling import pickled_by_name
from .._base.types import Floats, Mask, Real, Whole
from .._base.warnings import AccuracyWarning
from .._input import checks
from .._kernels.basics import Complexes, Ints
from .._kernels.solve import fpa as kernels
from .psd import PSD, as_psd, mixture

# With fewer atoms than this, the kernel fills its vector lanes with points, and not with atoms.
_SIMD_ACROSS_ATOMS_FROM = 64
# Work is counted in atoms' terms. These rough costs only size the slices, and change no result.
_SLICE = 50_000_000  # in one call into a kernel, during which Ctrl-C goes unnoticed
_STEP_COST = 16
_UNIFORM_COST = 100
_MAX_BATCH = 4096  # points
_MAX_STEPS = 2.0**53  # they are counted in doubles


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


def _cost_of_step(psd: PSD) -> int:
    return mixture(psd).atoms.size + _UNIFORM_COST * len(mixture(psd).boxes) + _STEP_COST


def _iterate_batch(psd: PSD, gamma: float, points: Floats, tol: float, max_steps: float) -> None:
    """Step the columns of `points` until each has finished, dropping those that have as it goes."""
    atoms, weights = mixture(psd).positive_atoms()
    boxes = mixture(psd).boxes
    weighted_atoms = weights * atoms
    settings = gamma, tol, max_steps
    has_few_atoms = 0 < atoms.size < _SIMD_ACROSS_ATOMS_FROM and boxes.size == 0
    lanes = np.empty((kernels.LANE_ROWS, kernels.LANES))
    active = points.copy()
    columns = np.arange(points.shape[1])  # where each active point belongs in `points`
    steps_taken = 0
    while columns.size:
        # Few steps at first, so that finished points do not idle in their lanes for long.
        steps_in_slice = _SLICE // (columns.size * _cost_of_step(psd))
        n_steps = max(min(32 + steps_taken // 8, steps_in_slice), 1)
        if has_few_atoms:
            kernels.across_points(atoms, weighted_atoms, settings, n_steps, active, lanes)
        else:
            kernels.across_atoms(atoms, weighted_atoms, boxes, settings, n_steps, active)
        steps_taken += n_steps
        finished = (active[kernels.DONE] > 0) | (steps_taken > max_steps)
        finished |= np.isnan(active[kernels.U_RE])
        if finished.any():
            points[:, columns[finished]] = active[:, finished]
            columns = columns[~finished]
            active = np.ascontiguousarray(active[:, ~finished])


def iterate(
    psd: PSD, gamma: float, z: Complexes, tol: float, *, max_steps: float
) -> tuple[Complexes, Ints, Mask]:
    """Repeat ``u <- z - gamma u E[t / (u - t)]`` from u = z, until a step is within `tol`.

    Return u = -1/v at each z, the number of steps, and whether they converged.
    """
    points = np.zeros((kernels.ROWS, z.size))
    points[kernels.Z_RE] = points[kernels.U_RE] = z.real
    points[kernels.Z_IM] = points[kernels.U_IM] = z.imag
    batch_size = max(min(_SLICE // _cost_of_step(psd), _MAX_BATCH), 1)
    for first in range(0, z.size, batch_size):
        _iterate_batch(psd, gamma, points[:, first : first + batch_size], tol, max_steps)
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
    """Iterate the Silverstein equation at each z: Algorithm 2 of Dobriban [1]_.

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

    References
    ----------
    .. [1] E. Dobriban (2015), "Efficient computation of limit spectra of sample covariance
       matrices", Random Matrices: Theory and Applications 4, 1550019.

    Examples
    --------
    >>> result = sf.fpa([1, 8], 0.5, [1.0, 5.0], tol=1e-8)
    >>> result.density.round(5), result.converged
    (array([0.27714, 0.05098]), array([ True,  True]))
    """
    psd = as_psd(psd)
    gamma = checks.positive_number("gamma", gamma)
    tol = checks.positive_number("tol", tol)
    if max_iter is None:  # 1e-6 must give a million, rounded or not
        max_iter = math.ceil(min(1 / tol, _MAX_STEPS) * (1 - 1e-14))
    max_steps = min(float(checks.whole_number("max_iter", max_iter, 0)), _MAX_STEPS)
    z = checks.numeric("z", z, allow_complex=True)
    checks.reject("z", z, ~np.isfinite(z), "finite")
    points = z.astype(np.complex128).ravel()
    points.imag[points.imag == 0] = max(tol * tol, math.ulp(0.0))

    u, steps, converged = iterate(psd, gamma, points, tol, max_steps=max_steps)
    if not converged.all():
        warnings.warn(
            f"fpa missed tol = {tol:.1e} at {np.count_nonzero(~converged)} of {z.size} points, "
            f"with max_iter = {max_steps:.0f}; the result's `converged` marks them",
            AccuracyWarning,
            stacklevel=2,
        )
    with np.errstate(all="ignore"):
        v = -1 / u
        # Im m / pi, where m = (v + (1 - gamma)/z) / gamma.
        density = (v + (1 - gamma) / points).imag / (gamma * math.pi)
    return FPAResult(
        v=v.reshape(z.shape),
        density=density.reshape(z.shape),
        iterations=steps.reshape(z.shape),
        converged=converged.reshape(z.shape),
    )
