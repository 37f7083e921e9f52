"""Integrals along a contour, with RK4 carrying the Stieltjes transform."""

import math
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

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
from .paths import Path, as_path, require_derivative, require_off_support

_NODES, _WEIGHTS = gauss_rule(24)  # on [0, 1]
# From values at the nodes to the last three Legendre coefficients, which measure the rule's error:
# c_k = (2k + 1) sum_i weight_i P_k(node_i) value_i.
_LEGENDRE = np.polynomial.legendre.legvander(2 * _NODES - 1, _NODES.size - 1)
_TO_TAIL = (_WEIGHTS[:, None] * _LEGENDRE * (2 * np.arange(_NODES.size) + 1))[:, -3:]
_FIRST_PIECES = 16
_MAX_ROUNDS = 42  # the nodes of a piece halved more often would coincide
_MAX_PIECES = 8192  # in one round; it bounds the work on an integrand that never converges
_LEAST_TOL = 1e-12  # however small the ESD's own, since the integrand is rounded too

# The integrals that are taken together. With w the contour moved to 0 and scaled to radius 1:
_WANTED = 0  # the caller's
_AREA = 1  # of conj(w) dw, which is 2i times the area, and negative on a clockwise curve
_CLOSED = 2  # from here on, those of dw and w dw, which are 0 on a closed curve


class _Integrals(NamedTuple):
    """One entry for each of several functions."""

    value: Complexes
    absolute: Floats  # the integral of the absolute value
    error: Floats


def solve_along(
    field: Field, edges: Floats, path: Path, tau: Floats
) -> tuple[Complexes, Complexes]:
    """Return u = -1/v and z'(u) along a path, at the ascending `tau`.

    RK4 on ``du/dtau = c'(tau) / z'(u)`` predicts each u from the last, and Newton's method corrects
    it.
    """
    previous = np.concatenate([tau[:1], tau[:-1]])
    halfway = 0.5 * (tau + previous)
    curve = np.array([path.point(tau), path.derivative(tau), path.derivative(halfway)])
    u = curve[0].copy()
    slope = np.ones(tau.size, np.complex128)
    if len(edges) == 0:  # all the mass is at zero, and u = z
        return u, slope
    for first in range(0, tau.size, SLICE):
        part = slice(first, first + SLICE)
        transform.carry(field, edges, tau[part], curve[:, part].copy(), u[part], slope[part])
    return u, slope


def _integrate(
    values_at: Callable[[Floats], Complexes], n_functions: int, tol: float
) -> _Integrals:
    """Integrate the rows of a function over [0, 1], halving each piece whose error is too large."""
    value = np.zeros(n_functions, np.complex128)
    absolute = np.zeros(n_functions)
    error = np.zeros(n_functions)
    starts = np.arange(_FIRST_PIECES) / _FIRST_PIECES
    width = 1 / _FIRST_PIECES
    for round_ in range(_MAX_ROUNDS):
        values = values_at((starts[:, None] + width * _NODES).ravel())
        values = width * values.reshape(n_functions, starts.size, _NODES.size)
        piece_values = values @ _WEIGHTS
        piece_absolutes = abs(values) @ _WEIGHTS
        piece_errors = abs(values @ _TO_TAIL).max(axis=2)

        # A piece is judged by its own size, or by a tenth of the whole if it is smaller. The errors
        # of a thousand pieces then add up to about tol.
        whole = absolute + piece_absolutes.sum(axis=1)
        allowed = 0.01 * tol * np.maximum(piece_absolutes, 0.1 * whole[:, None])
        split = (piece_errors > allowed).any(axis=0)
        if round_ == _MAX_ROUNDS - 1 or 2 * split.sum() > _MAX_PIECES:
            split[:] = False

        value += piece_values[:, ~split].sum(axis=1)
        absolute += piece_absolutes[:, ~split].sum(axis=1)
        error += piece_errors[:, ~split].sum(axis=1)
        if not split.any():
            break
        width /= 2
        starts = (starts[split, None] + [0.0, width]).ravel()
    return _Integrals(value, absolute, error)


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

    Notes
    -----
    As in [1]_, v is carried along the contour by the ordinary differential equation that it obeys.
    Here Newton's method corrects each step, and the quadrature is adaptive Gauss-Legendre.

    References
    ----------
    .. [1] E. Dobriban (2015), "Efficient computation of limit spectra of sample covariance
       matrices", Random Matrices: Theory and Applications 4, 1550019.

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
    require_off_support(esd, path)
    field = make_field(esd.psd, esd.gamma)
    outline = path.point(np.linspace(0, 1, 1025))
    centre = outline.mean()
    radius = abs(outline - centre).max()
    tol = max(tolerance(esd), _LEAST_TOL)
    visited = []

    def values_at(tau: Floats) -> Complexes:
        visited.append(tau)
        z = path.point(tau)
        dz = path.derivative(tau)
        u, _ = solve_along(field, edge_table(esd), path, tau)
        wanted = checks.call_vectorised("integrand", integrand, z, -1 / u) * dz
        w = (z - centre) / radius
        dw = dz / radius
        return np.array([wanted, w.conj() * dw, dw, w * dw])

    with np.errstate(all="ignore"):
        value, absolute, error = _integrate(values_at, n_functions=4, tol=tol)
    if contour is not None and callable(contour[0]):
        # The caller's own curve may touch the support between the points that were first tried.
        require_off_support(esd, path, np.unique(np.concatenate(visited)))
        closure_error = abs(value[_CLOSED:]).max() / absolute[_CLOSED]
        require_derivative(path, radius, closure_error)
    if not error[_WANTED] <= tol * absolute[_WANTED] < math.inf:
        warnings.warn(
            f"the contour integral came to {value[_WANTED]}, with an error of about "
            f"{error[_WANTED]:.1e}: the integrand may be singular on the contour",
            AccuracyWarning,
            stacklevel=2,
        )
    # A figure of eight has no area but for rounding, and keeps its direction.
    is_clockwise = value[_AREA].imag < -1e-9 * absolute[_AREA]
    return complex(-value[_WANTED] if is_clockwise else value[_WANTED])
