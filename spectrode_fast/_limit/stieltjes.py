"""The Stieltjes transforms m and v and their derivatives, with or without a solved ESD."""

import math
import warnings
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base.types import Real, Whole
from .._base.warnings import AccuracyWarning
from .._input import checks
from .._kernels.basics import Complexes, Floats
from .._kernels.solve import resolvent
from .._kernels.solve.support import COUPLED_COLUMNS, X
from .._kernels.sums.field import Field, least_point
from . import coupling, derivatives, fields
from .psd import PSD, as_psd, as_rows, mixture
from .unknowns import SLICE, solve_both, solve_u

# Within this share of the lowest edge, a transform that is smooth at 0 is constant to rounding.
_AT_ZERO = 1e-20
# Negative points need no edges, down to this share of the support's top. Nearer to 0, the cube of
# their ratio to the spectrum could underflow.
_LEAST_PENALTY = 1e-60
_NO_EDGES = np.zeros((2, COUPLED_COLUMNS))  # an interval of no width, at 0
_POLE = complex(0.0, math.inf)  # -mass/z, as z comes down to 0


class Request(NamedTuple):
    """Which function of z is wanted."""

    psd: PSD
    row_psd: PSD | None  # None for equal weights
    companion: bool
    derivative: int
    edges: Floats | None  # of the ESD, if it has been solved


def checked_derivative(derivative: Whole) -> int:
    """Return the order of a derivative."""
    order = checks.real_number("derivative", derivative)
    if order not in (0, 1, 2):
        raise ValueError(f"derivative must be 0, 1 or 2, got {derivative}")
    return int(order)


def _means(field: Field, u: Complexes) -> Complexes:
    u, means = np.ascontiguousarray(u), np.empty((u.size, resolvent.MEANS), np.complex128)
    for first in range(0, u.size, SLICE):
        resolvent.resolvent_means(field, u[first : first + SLICE], means[first : first + SLICE])
    return means.T


def _from_series(series: Complexes, zero_weight: float, z: Complexes, order: int) -> Complexes:
    """Return a derivative of a transform, from its series and its mass at zero.

    `series` is that of -z0 times the transform, in z/z0 - 1, as `derivatives` returns it.
    """
    value = -math.factorial(order) * (series[order] + zero_weight * (-1) ** order)
    for _ in range(order + 1):
        value = value / z
    return value


def _with_equal_weights(
    request: Request, field: Field, gamma: Floats, u: Complexes, z: Complexes
) -> Complexes:
    if request.derivative == 0 and request.companion:
        return -1 / u
    series = means = _means(field, u)  # the first is the series' constant term
    if request.derivative > 0:
        series = derivatives.with_equal_weights(means, gamma, z / u, request.companion)
    zero_weight = 0.0 if request.companion else mixture(request.psd).zero_mass()
    return _from_series(series, zero_weight, z, request.derivative)


def _with_rows(request: Request, both: coupling.Coupling, edges: Floats, z: Complexes) -> Complexes:
    u, y = solve_both(both, edges, z).T
    if request.derivative == 0:
        series = _means(both.rows, y) if request.companion else _means(both.field, u)
    else:
        means = _means(both.field, u), _means(both.rows, y)
        series = derivatives.with_rows(*means, both.field.gamma, request.companion)
    side = both.row_psd if request.companion else request.psd
    return _from_series(series, mixture(side).zero_mass(), z, request.derivative)


def _left_of_zero(request: Request, gamma: Floats, z: Complexes) -> Complexes:
    """Evaluate at negative points, with equal weights and a gamma for each."""
    psd, x, u = request.psd, z.real.copy(), np.empty(z.size)
    field, excess = fields.make_field(psd, 1.0), gamma - 1
    if mixture(psd).zero_mass():
        distinct, index = np.unique(gamma, return_inverse=True)
        excess = np.array([mixture(psd).excess(each) for each in distinct.tolist()])[index]
    for first in range(0, z.size, SLICE):
        part = slice(first, first + SLICE)
        resolvent.ridge_roots(field, gamma[part], excess[part], x[part], u[part])
    return _with_equal_weights(request, field, gamma, u.astype(np.complex128), z)


def _at_one_gamma(request: Request, gamma: float, z: Complexes, all_left: bool) -> Complexes:
    """Evaluate at any finite points."""
    psd, edges = request.psd, _NO_EDGES if all_left else request.edges
    if request.row_psd:
        both = coupling.couple(psd, gamma, request.row_psd)
        if both.trouble and request.edges is None:
            warnings.warn(both.trouble, AccuracyWarning, stacklevel=4)
        field, zero_rows = both.field, mixture(both.row_psd).zero_mass()
        edges = coupling.coupled_edges(both)[0] if edges is None else edges
    else:
        field, zero_rows = fields.make_field(psd, gamma), 0.0
        edges = fields.find_edges(psd, field)[0] if edges is None else edges

    # At 0 the formulas are 0/0, so a point just beside it stands in.
    if request.companion:
        has_atom = zero_rows > 0 or field.excess < 0
    else:
        has_atom = mixture(psd).zero_mass() > 0 or field.excess > 0
    lowest, at_zero = edges[0, X], z == 0
    smooth = lowest > 0 and not has_atom
    if smooth:
        points = np.where(abs(z) < _AT_ZERO * lowest, -_AT_ZERO * lowest, z)
    elif has_atom or field.excess == 0:
        points = np.where(at_zero, 1j * field.top, z)
    else:  # a uniform component starts at 0, and the density has a finite limit there
        scale = least_point(field) * (least_point(both.rows) if request.row_psd else 1.0)
        points = np.where(at_zero, _AT_ZERO * scale * min(abs(field.excess), 1.0) ** 2, z)
    if request.row_psd:
        values = _with_rows(request, both, edges, points)
    else:
        u = solve_u(field, edges, points)
        values = _with_equal_weights(request, field, np.array([gamma]), u, points)

    if request.derivative > 0:
        # The transform goes as a square root at an edge. The sign is that of the limit in the gap.
        for end, sign in enumerate([1, (-1) ** (request.derivative - 1)]):
            values[np.isin(z, edges[end::2, X]) & ~at_zero] = sign * math.inf
    if not smooth and request.derivative > 0:
        values[at_zero] = math.inf
    elif has_atom:
        values[at_zero] = _POLE
    elif not smooth:
        values.real[at_zero] = math.inf
        values.imag[at_zero & (field.excess == 0)] = math.inf
    return values


def evaluate(request: Request, gamma: NDArray[Any], z: NDArray[Any]) -> Any:
    """Evaluate at arrays of checked gammas and of any numbers z, which broadcast."""
    shape = z.shape if gamma.ndim == 0 else np.broadcast_shapes(gamma.shape, z.shape)
    gammas = np.full(shape, gamma, np.float64).ravel()
    points = np.full(shape, z, np.complex128).ravel()
    top = fields.upper_bound(request.psd, float(gammas.max(initial=0.0)))
    out = np.where(np.isnan(points), complex(math.nan, math.nan), 0j)
    waiting = np.isfinite(points)
    with np.errstate(all="ignore"):
        if top == 0:  # all the mass is at zero
            nothing = np.zeros((3, 1), np.complex128)
            out[waiting] = _from_series(nothing, 1.0, points[waiting], request.derivative)
            out[points == 0] = math.inf if request.derivative else _POLE
            return out.reshape(shape)[()]
        left = waiting & (points.imag == 0) & (points.real < -_LEAST_PENALTY * top)
        if request.row_psd is None and left.any():
            out[left] = _left_of_zero(request, gammas[left], points[left])
            waiting &= ~left
        rest = np.flatnonzero(waiting)
        rest = rest[np.argsort(gammas[rest], kind="stable")]
        for same in np.split(rest, np.flatnonzero(np.diff(gammas[rest])) + 1) if rest.size else ():
            all_left = bool(left[same].all())
            out[same] = _at_one_gamma(request, gammas.item(same[0]), points[same], all_left)
    return out.reshape(shape)[()]


def stieltjes(
    psd: PSD | ArrayLike,
    gamma: Real | ArrayLike,
    z: ArrayLike,
    *,
    companion: bool = False,
    derivative: Whole = 0,
    row_spectrum: PSD | ArrayLike | None = None,
) -> Any:
    r"""Compute the Stieltjes transform of the ESD, without solving for its density.

    Parameters
    ----------
    psd : PSD or array_like
        The population spectrum, or its eigenvalues.
    gamma : float or array_like
        p/n. It broadcasts against `z`.
    z : complex or array_like
        Any points. On the real axis the value is the limit from above.
    companion : bool
        Whether to give v, the transform of the n by n matrix, in the place of m.
    derivative : {0, 1, 2}
        The order of the derivative in z.
    row_spectrum : PSD or array_like, optional
        As for `spectrode`.

    Returns
    -------
    complex or ndarray of complex
        What `ESD.stieltjes` or `ESD.companion_stieltjes` gives. Off the support, a real z has an
        imaginary part of 0. A derivative is infinite at an edge, and so is all at a mass at zero.

    Notes
    -----
    With F the ESD,

    .. math:: m(z) = \int \frac{dF(x)}{x - z}, \qquad v(z) = \gamma m(z) - \frac{1 - \gamma}{z}.

    Ridge regression with the penalty :math:`\lambda` on X'X/n has the effective penalty
    :math:`\kappa = 1/v(-\lambda)`, which solves
    :math:`\kappa - \lambda = \gamma \kappa E[t/(t + \kappa)]`. Negative points are the quickest,
    since they need no scan for the support.

    Examples
    --------
    >>> penalties = np.array([0.01, 0.1, 1.0])
    >>> (1 / sf.stieltjes([1, 8], 2.0, -penalties, companion=True).real).round(4)
    array([2.8542, 3.077 , 4.8475])
    >>> sf.stieltjes([1], [0.25, 0.5], 0, derivative=1).real.round(4)  # 1/(1 - gamma)^3
    array([2.3704, 8.    ])
    """
    if not isinstance(companion, bool | np.bool_):
        raise TypeError(f"companion must be True or False, got {companion!r:.80}")
    request = Request(
        psd=as_psd(psd),
        row_psd=coupling.unequal(as_rows(row_spectrum)),
        companion=bool(companion),
        derivative=checked_derivative(derivative),
        edges=None,
    )
    gammas, points = checks.numeric("gamma", gamma), checks.numeric("z", z, allow_complex=True)
    if gammas.dtype.kind == "b":
        raise TypeError(f"gamma must hold numbers, got {gamma!r:.80}")
    checks.reject("gamma", gammas, ~((gammas > 0) & (gammas < math.inf)), "positive and finite")
    try:
        np.broadcast_shapes(gammas.shape, points.shape)
    except ValueError:
        raise ValueError(
            f"gamma of shape {gammas.shape} and z of shape {points.shape} do not broadcast: for "
            "every pair, pass gamma[:, None]"
        ) from None
    return evaluate(request, gammas, points)
