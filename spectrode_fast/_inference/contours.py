"""Integrals along a contour, with RK4 carrying the Stieltjes transform."""

import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.warnings import AccuracyWarning
from .._input import checks
from .._kernels.basics import Complexes, Floats, gauss_rule
from .._kernels.solve import transform
from .._kernels.sums.field import Field
from .._limit.esd import ESD, as_esd, edge_table, tolerance
from .._limit.fields import make_field
from .._limit.unknowns import SLICE
from .paths import Path, as_path, require_clear

_NODES, _WEIGHTS = gauss_rule(24)
_LEGENDRE = np.polynomial.legendre.legvander(2 * _NODES - 1, _NODES.size - 1)
_TO_TAIL = (_WEIGHTS[:, None] * _LEGENDRE * (2 * np.arange(_NODES.size) + 1))[:, -3:]
_FIRST_PIECES = 16
_ROUNDS = 42  # the nodes of a piece halved more often would coincide
_MOST_PIECES = 8192


def carry(field: Field, edges: Floats, path: Path, tau: Floats) -> tuple[Complexes, Complexes]:
    """Return u and z'(u) along a path, at the ascending `tau`."""
    halfway = 0.5 * (tau + np.concatenate([tau[:1], tau[:-1]]))
    rows = np.array([path.point(tau), path.rate(tau), path.rate(halfway)])
    u, slope = rows[0].copy(), np.ones(tau.size, np.complex128)
    for first in range(0, tau.size if len(edges) else 0, SLICE):
        part = slice(first, first + SLICE)
        transform.carry(field, edges, tau[part], rows[:, part].copy(), u[part], slope[part])
    return u, slope


def _integrate(
    values_at: Callable[[Floats], Complexes], tol: float
) -> tuple[Complexes, Floats, Floats]:
    """Integrate the rows of a function over [0, 1] by bisection.

    Return for each the integral, that of its absolute value, and the error.
    """
    low, width = np.arange(_FIRST_PIECES) / _FIRST_PIECES, 1 / _FIRST_PIECES
    total: Any = 0j
    size: Any = 0.0
    error: Any = 0.0
    for round_ in range(_ROUNDS):
        values = values_at((low[:, None] + width * _NODES).ravel())
        values = width * values.reshape(len(values), low.size, _NODES.size)
        sums, sizes = values @ _WEIGHTS, abs(values) @ _WEIGHTS
        tails = abs(values @ _TO_TAIL).max(axis=2)
        allowed = 0.01 * tol * np.maximum(sizes, 0.1 * (size + sizes.sum(axis=1))[:, None])
        split = (tails > allowed).any(axis=0)
        if round_ == _ROUNDS - 1 or 2 * split.sum() > _MOST_PIECES:
            split[:] = False
        total, size, error = (
            kept + new[:, ~split].sum(axis=1)
            for kept, new in [(total, sums), (size, sizes), (error, tails)]
        )
        if not split.any():
            break
        width /= 2
        low = (low[split, None] + [0.0, width]).ravel()
    return total, size, error


def contour_integral(
    esd: ESD, integrand: Callable[[Complexes, Complexes], ArrayLike], contour: Any = None
) -> complex:
    """Integrate ``integrand(z, v(z)) dz`` counter-clockwise along a closed contour.

    Parameters
    ----------
    esd : ESD
    integrand : callable
        Takes two complex arrays, z and the companion Stieltjes transform there.
    contour : tuple, optional
        ``(centre, radius)`` for a circle; ``(centre, half_width, half_height)`` for an ellipse; or
        ``(c, dc)``, a vectorised parametrisation over [0, 1] and its derivative. A clockwise curve
        is reversed. By default it is a loop close round the support, which holds 0 only if the
        support does.

    Returns
    -------
    complex

    Raises
    ------
    ValueError
        If the contour crosses the support.

    Warns
    -----
    AccuracyWarning
        If the quadrature does not converge.

    Examples
    --------
    The second moment, 1 + gamma:

    >>> esd = sf.spectrode([1], 0.5)
    >>> integral = sf.contour_integral(esd, lambda z, v: z**2 * v, (1.5, 2.0))
    >>> round((-integral / (2j * np.pi * esd.gamma)).real, 10)
    1.5
    """
    esd = as_esd(esd)
    path = as_path(esd, contour)
    require_clear(esd, path)
    field, edges = make_field(esd.psd, esd.gamma), edge_table(esd)
    outline = path.point(np.linspace(0, 1, 1025))
    middle = outline.mean()
    radius = abs(outline - middle).max()
    tol, visited = max(tolerance(esd), 1e-12), []

    def values_at(tau: Floats) -> Complexes:
        visited.append(tau)
        z, rate = path.point(tau), path.rate(tau)
        v = -1 / carry(field, edges, path, tau)[0]
        values = checks.call_vectorised("integrand", integrand, z, v) * rate
        # The integral of (z - middle)^k dz is 0, and that of conj(z) dz is 2i times the area.
        near, unit_rate = (z - middle) / radius, rate / radius
        return np.array([values, near.conj() * unit_rate, unit_rate, near * unit_rate])

    with np.errstate(all="ignore"):
        total, size, error = _integrate(values_at, tol)
    if contour is not None and callable(contour[0]):
        require_clear(esd, path, np.unique(np.concatenate(visited)))
        _require_derivative(path, radius, abs(total[2:]).max() / size[2])
    if not error[0] <= tol * size[0] < math.inf:
        warnings.warn(
            f"the contour integral came to {total[0]}, with an error of about {error[0]:.1e}: the "
            "integrand may be singular on the contour",
            AccuracyWarning,
            stacklevel=2,
        )
    return complex(-total[0] if total[1].imag < -1e-9 * size[1] else total[0])


def _require_derivative(path: Path, radius: float, closure: float) -> None:
    """Refuse a dc that is not the derivative of c. `closure` is a relative sum that must be 0."""
    tau, step = (np.arange(61) + 0.37) / 61, 1e-6
    miss = abs((path.point(tau + step) - path.point(tau - step)) / (2 * step) - path.rate(tau))
    allowed = 1e-5 * radius + 1e-8 * abs(path.point(tau)).max() + 1e-5 * abs(path.rate(tau))
    # A corner or two may fall within a step.
    if np.count_nonzero(miss > allowed) > 2 or not closure < 1e-6:
        raise ValueError("the contour's dc is not the derivative of its c, over [0, 1]")
