"""The Stieltjes transforms m and v and their derivatives, with or without a solved ESD."""

import enum
import math
import warnings
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._base.types import Numbers, Real, Whole
from .._base.warnings import AccuracyWarning
from .._input import checks
from .._kernels.basics import Complexes, Floats, Ints
from .._kernels.solve import resolvent
from .._kernels.solve.support import COUPLED_COLUMNS, X
from .._kernels.sums.field import Field, least_point
from . import coupling, derivatives, fields
from .psd import PSD, as_psd, as_row_spectrum, mixture
from .unknowns import SLICE, solve_u, solve_u_and_y

# Within this fraction of the lowest edge, a transform that is smooth at 0 is constant to rounding.
_AT_ZERO = 1e-20
# Negative points need no edges, down to this fraction of the support's top. Nearer to 0, the cube
# of their ratio to the spectrum could underflow.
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
    """Return the means that `derivatives` names, with a column for each u.

    The first row is ``E[u / (u - t)]``, which is -z times the transform. So the means also serve as
    a series when only its constant term is read.
    """
    u = np.ascontiguousarray(u)
    means = np.empty((u.size, resolvent.MEANS), np.complex128)
    for first in range(0, u.size, SLICE):
        part = slice(first, first + SLICE)
        resolvent.resolvent_means(field, u[part], means[part])
    return means.T


def _from_series(series: Complexes, zero_mass: float, z: Complexes, order: int) -> Complexes:
    """Return a derivative of a transform, from its series and its mass at zero.

    `series` is that of -z0 times the transform, in z/z0 - 1, as `derivatives` returns it. The mass
    at zero adds ``-zero_mass / z`` to the transform. So the k-th derivative is

        -k! (series[k] + (-1)^k zero_mass) / z^(k + 1)
    """
    value = -math.factorial(order) * (series[order] + zero_mass * (-1) ** order)
    for _ in range(order + 1):  # the power itself could overflow
        value = value / z
    return value


def _with_equal_weights(
    request: Request, field: Field, gamma: Floats, u: Complexes, z: Complexes
) -> Complexes:
    """Evaluate at points whose u is known: ``v = -1/u`` and ``m = -E[u / (u - t)] / z``."""
    if request.derivative == 0 and request.companion:
        return -1 / u
    means = _means(field, u)
    if request.derivative == 0:
        series = means
    else:
        series = derivatives.with_equal_weights(means, gamma, z / u, companion=request.companion)
    zero_mass = 0.0 if request.companion else mixture(request.psd).zero_mass()
    return _from_series(series, zero_mass, z, request.derivative)


def _with_rows(request: Request, both: coupling.Coupling, edges: Floats, z: Complexes) -> Complexes:
    """Solve for u and y. Then ``m = -E[u / (u - t)] / z`` and ``v = -E[y / (y - w)] / z``."""
    u, y = solve_u_and_y(both, edges, z).T
    if request.derivative > 0:
        series = derivatives.with_rows(
            _means(both.field, u),
            _means(both.rows, y),
            both.field.gamma,
            companion=request.companion,
        )
    elif request.companion:
        series = _means(both.rows, y)
    else:
        series = _means(both.field, u)
    spectrum = both.row_psd if request.companion else request.psd
    return _from_series(series, mixture(spectrum).zero_mass(), z, request.derivative)


def _left_of_zero(request: Request, gammas: Floats, z: Complexes) -> Complexes:
    """Evaluate at negative points, with equal weights and a gamma for each."""
    population = mixture(request.psd)
    field = fields.make_field(request.psd, 1.0)  # the kernel applies each point's own gamma
    if population.zero_mass():
        distinct, index = np.unique(gammas, return_inverse=True)
        excesses = np.array([population.excess(gamma) for gamma in distinct.tolist()])[index]
    else:
        excesses = gammas - 1
    x = z.real.copy()
    u = np.empty(z.size)
    for first in range(0, z.size, SLICE):
        part = slice(first, first + SLICE)
        resolvent.ridge_roots(field, gammas[part], excesses[part], x[part], u[part])
    return _with_equal_weights(request, field, gammas, u.astype(np.complex128), z)


class _AtZero(enum.Enum):
    """What the distribution that is transformed has at 0."""

    GAP = enum.auto()  # nothing, so the transform is smooth there
    MASS = enum.auto()
    INFINITE_DENSITY = enum.auto()  # the matrix is square
    FINITE_DENSITY = enum.auto()  # a uniform component starts at 0


def _classify_zero(
    request: Request, field: Field, both: coupling.Coupling | None, lowest_edge: float
) -> _AtZero:
    """Say what is at 0. The larger of the p by p and n by n matrices has zero eigenvalues."""
    if request.companion:
        has_zero_rows = both is not None and mixture(both.row_psd).zero_mass() > 0
        has_mass = has_zero_rows or field.excess < 0
    else:
        has_mass = mixture(request.psd).zero_mass() > 0 or field.excess > 0
    if has_mass:
        return _AtZero.MASS
    if lowest_edge > 0:
        return _AtZero.GAP
    return _AtZero.INFINITE_DENSITY if field.excess == 0 else _AtZero.FINITE_DENSITY


def _moved_off_zero(
    z: Complexes, at_zero: _AtZero, field: Field, both: coupling.Coupling | None, lowest_edge: float
) -> Complexes:
    """Replace z = 0, where the formulas are 0/0, by a point that can stand in for it."""
    if at_zero is _AtZero.GAP:
        return np.where(abs(z) < _AT_ZERO * lowest_edge, -_AT_ZERO * lowest_edge, z)
    if at_zero is _AtZero.FINITE_DENSITY:  # just inside the support, for the density's limit
        scale = least_point(field)
        if both is not None:
            scale *= least_point(both.rows)
        return np.where(z == 0, _AT_ZERO * scale * min(abs(field.excess), 1.0) ** 2, z)
    return np.where(z == 0, 1j * field.top, z)  # any point will do, since the value is replaced


def _set_infinities(
    values: Complexes, z: Complexes, edges: Floats, at_zero: _AtZero, derivative: int
) -> None:
    """Write the values that are infinite, at 0 and at the edges."""
    is_zero = z == 0
    if derivative > 0:
        # The transform goes as a square root at an edge. The sign is that of the limit in the gap.
        at_lower_edge = np.isin(z, edges[0::2, X]) & ~is_zero
        at_upper_edge = np.isin(z, edges[1::2, X]) & ~is_zero
        values[at_lower_edge] = math.inf
        values[at_upper_edge] = math.inf if derivative == 1 else -math.inf
        if at_zero is not _AtZero.GAP:
            values[is_zero] = math.inf
    elif at_zero is _AtZero.MASS:
        values[is_zero] = _POLE
    elif at_zero is _AtZero.INFINITE_DENSITY:
        values[is_zero] = complex(math.inf, math.inf)
    elif at_zero is _AtZero.FINITE_DENSITY:
        values.real[is_zero] = math.inf


def _at_one_gamma(request: Request, gamma: float, z: Complexes, *, all_negative: bool) -> Complexes:
    """Evaluate at any finite points."""
    edges = _NO_EDGES if all_negative else request.edges
    both = None
    if request.row_psd is None:
        field = fields.make_field(request.psd, gamma)
        if edges is None:
            edges = fields.find_edges(request.psd, field)[0]
    else:
        both = coupling.couple(request.psd, gamma, request.row_psd)
        field = both.field
        if both.trouble and request.edges is None:  # a solved ESD has warned already
            warnings.warn(both.trouble, AccuracyWarning, stacklevel=4)
        if edges is None:
            edges = coupling.coupled_edges(both)[0]

    lowest_edge = edges[0, X]
    at_zero = _classify_zero(request, field, both, lowest_edge)
    points = _moved_off_zero(z, at_zero, field, both, lowest_edge)
    if both is None:
        u = solve_u(field, edges, points)
        values = _with_equal_weights(request, field, np.array([gamma]), u, points)
    else:
        values = _with_rows(request, both, edges, points)
    _set_infinities(values, z, edges, at_zero, request.derivative)
    return values


def _grouped_by_gamma(indices: Ints, gammas: Floats) -> list[Ints]:
    """Split some points' indices into groups that share a gamma, keeping their order in each."""
    if indices.size == 0:
        return []
    indices = indices[np.argsort(gammas[indices], kind="stable")]
    changes = np.flatnonzero(np.diff(gammas[indices])) + 1
    return np.split(indices, changes)


def evaluate(request: Request, gamma: Numbers, z: Numbers) -> Complexes | np.complex128:
    """Evaluate at arrays of checked gammas and of any numbers z, which broadcast."""
    shape = z.shape if gamma.ndim == 0 else np.broadcast_shapes(gamma.shape, z.shape)
    gammas = np.full(shape, gamma, np.float64).ravel()
    points = np.full(shape, z, np.complex128).ravel()
    top = fields.upper_bound(request.psd, float(gammas.max(initial=0.0)))
    values = np.where(np.isnan(points), complex(math.nan, math.nan), 0j)  # 0 is right at infinity
    pending = np.isfinite(points)
    with np.errstate(all="ignore"):
        if top == 0:  # all the mass is at zero
            no_series = np.zeros((3, 1), np.complex128)
            values[pending] = _from_series(no_series, 1.0, points[pending], request.derivative)
            values[points == 0] = math.inf if request.derivative else _POLE
            return values.reshape(shape)[()]
        negative = pending & (points.imag == 0) & (points.real < -_LEAST_PENALTY * top)
        if request.row_psd is None and negative.any():
            values[negative] = _left_of_zero(request, gammas[negative], points[negative])
            pending &= ~negative
        for group in _grouped_by_gamma(np.flatnonzero(pending), gammas):
            all_negative = bool(negative[group].all())
            values[group] = _at_one_gamma(
                request, gammas.item(group[0]), points[group], all_negative=all_negative
            )
    return values.reshape(shape)[()]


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
        imaginary part of 0. A derivative is infinite at an edge. If there is mass at zero, the
        transform and its derivatives are infinite there.

    Notes
    -----
    With F the ESD,

    .. math:: m(z) = \int \frac{dF(x)}{x - z}, \qquad v(z) = \gamma m(z) - \frac{1 - \gamma}{z}.

    v solves Silverstein's equation, in which E is a mean over the population's eigenvalues t:

    .. math:: z = -\frac{1}{v} + \gamma E\left[\frac{t}{1 + t v}\right].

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
        row_psd=coupling.unequal(as_row_spectrum(row_spectrum)),
        companion=bool(companion),
        derivative=checked_derivative(derivative),
        edges=None,
    )
    gammas = checks.numeric("gamma", gamma)
    points = checks.numeric("z", z, allow_complex=True)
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
