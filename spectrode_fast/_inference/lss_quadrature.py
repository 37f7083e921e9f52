"""The Gaussian limit of linear spectral statistics, ``sum g(eigenvalue)``, by the trapezoid rule.

With u = -1/v, z(u) the inverse of u(z), and ``R = (z1 - z2)/(u1 - u2)``, the contour formulas of
Bai and Silverstein (2004) become, after an integration by parts,

    mean = -1/(4 pi i)   * integral of ((kappa - 1) log z'(u) + beta z'(u)) dg
    cov  = -1/(2 pi i)^2 * double integral of (kappa log R + beta R) dg1 dg2

kappa is 2 for real data and 1 for complex data, and beta is the entries' excess kurtosis. R tends
to z'(u) on the diagonal, so one contour serves both variables. Off the support |R - 1| < 1, so the
principal logarithm is the right one. A constant integrates to 0, so the code takes 1 from z' and R.
"""

import contextlib
import functools
import math
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._base.precision import EPS
from .._base.warnings import AccuracyWarning
from .._input import checks
from .._kernels.basics import Complexes, Floats
from .._limit.esd import ESD, edge_table
from .._limit.fields import make_field
from .contours import solve_along
from .loops import MAX_NODES, TINY, Loop, NotAnalyticError, find_loops

Function = Callable[[Any], ArrayLike]
Functions = dict[str, Function]  # the keys name them in messages

# The change allowed between half of the nodes and all, in standard deviations. The rule converges
# geometrically, so the error on all the nodes is far smaller.
_TOL = 1e-9
_WARN_ABOVE = 10 * _TOL
_PAIRS_AT_ONCE = 1 << 18  # of nodes: 4 MB for each complex array
# How much larger a function may be on a loop than on the support. Cancellation costs that factor in
# accuracy. A function that also oscillates, as a long series does, needs the second, tighter bound.
_MAX_GROWTH = 1e3
_MAX_GROWTH_ON_RETRY = 2.0


class Quadrature(NamedTuple):
    """A rule ``weights @ f`` for ``1/(2 pi i) * integral of f dg``, with a row for each g."""

    z: Complexes
    u: Complexes
    slope: Complexes  # z'(u)
    weights: Complexes
    rounding: Floats  # of each g


class GaussianLimit(NamedTuple):
    """The limit of some statistics, and the rule that gave it."""

    mean: Floats
    cov: Floats
    quadrature: Quadrature
    error: float  # the greatest change from half of the nodes to all, in standard deviations


def _evaluate(functions: Functions, z: Complexes) -> Complexes:
    """Return a row of values for each function."""
    rows = [checks.call_vectorised(name, g, z) for name, g in functions.items()]
    return np.array(rows, dtype=np.complex128)


def _require_real_on_support(esd: ESD, functions: Functions) -> None:
    """Refuse a function that is infinite or complex at an edge, or at one of a few quantiles."""
    x = np.concatenate([esd.intervals.ravel(), esd.ppf(np.linspace(0, 1, 17))])
    for name, g in functions.items():
        values = checks.call_vectorised(name, g, x.astype(np.complex128))
        is_finite = np.isfinite(values)
        if not is_finite.all():
            raise ValueError(f"{name} is singular on the support, at x = {x[~is_finite][0]:.6g}")
        is_complex = abs(values.imag) > 1e-12 * abs(values).max()  # by more than rounding
        if is_complex.any():
            raise ValueError(
                f"{name} must be real and analytic on the support, "
                f"got {values[is_complex][0]:.6g} at x = {x[is_complex][0]:.6g}"
            )


def _loops(esd: ESD, functions: Functions, max_growth: float) -> list[Loop]:
    """Return loops that suit all the functions, or say which is unfit, and why."""
    _require_real_on_support(esd, functions)
    if len(esd.intervals) == 0:
        return []
    try:
        return find_loops(esd.intervals, functools.partial(_evaluate, functions), max_growth)
    except NotAnalyticError as error:
        if len(functions) > 1:
            for name, g in functions.items():
                _loops(esd, {name: g}, max_growth)  # raises if this one alone is to blame
        low, high = error.args
        raise ValueError(
            f"{' or '.join(functions)} is not analytic round the support: it is singular on or "
            f"very near [{low:.6g}, {high:.6g}], or, like abs, it is not "
            "differentiable as a function of a complex number"
        ) from None


def _trapezoid_weights(values: Complexes) -> Complexes:
    """Return ``(dg/dtau) / (2 pi i m)`` from each row of g at m evenly spaced tau.

    Differentiating multiplies the k-th Fourier coefficient by ``2 pi i k``, which leaves k/m.
    """
    n_nodes = values.shape[1]
    frequencies = np.fft.fftfreq(n_nodes)
    frequencies[n_nodes // 2] = 0.0  # the highest frequency has no sign
    variation = values - values[:, :1]  # so that a constant gives exactly 0
    return np.fft.ifft(np.fft.fft(variation) * frequencies)


def _quadrature(esd: ESD, loops: list[Loop], functions: Functions) -> Quadrature:
    """Join the trapezoid rules of all the loops."""
    field = make_field(esd.psd, esd.gamma)
    largest = np.zeros(len(functions))
    parts = []
    for loop in loops:
        path = loop.path()
        tau = loop.tau()
        z = path.point(tau)
        values = _evaluate(functions, z)
        u, slope = solve_along(field, edge_table(esd), path, tau)
        parts.append((z, u, slope, _trapezoid_weights(values)))
        largest = np.maximum(largest, abs(values).max(axis=1))
    z, u, slope, weights = (np.concatenate(part, axis=-1) for part in zip(*parts, strict=True))
    return Quadrature(z=z, u=u, slope=slope, weights=weights, rounding=100 * EPS * largest)


def _means(rule: Quadrature, kappa: float, beta: float) -> tuple[Floats, Floats]:
    """Return the mean from all the nodes, and from every other one."""
    integrand = (kappa - 1) * np.log(rule.slope) + beta * (rule.slope - 1)
    terms = -0.5 * (rule.weights * integrand).real
    return terms.sum(axis=1), 2 * terms[:, ::2].sum(axis=1)


def _covariances(rule: Quadrature, kappa: float, beta: float) -> tuple[Floats, Floats]:
    """Return the covariance from all the nodes, and from every other one."""
    z, u, slope, weights, _ = rule
    fine = np.zeros((len(weights), len(weights)), np.complex128)
    coarse = np.zeros_like(fine)
    # An even number of rows, so that every other row of a block is every other node.
    block_size = 2 * max(_PAIRS_AT_ONCE // (2 * z.size), 1)
    for first in range(0, z.size, block_size):
        rows = slice(first, first + block_size)
        ratio = (z[rows, None] - z) / (u[rows, None] - u)  # R
        np.fill_diagonal(ratio[:, first:], slope[rows])
        # The complex logarithm takes ten times as long as its two parts.
        integrand = kappa * (np.log(abs(ratio)) + 1j * np.angle(ratio)) + beta * (ratio - 1)
        fine -= weights[:, rows] @ integrand @ weights.T
        coarse -= 4 * weights[:, rows][:, ::2] @ integrand[::2, ::2] @ weights[:, ::2].T
    return (fine + fine.T).real / 2, (coarse + coarse.T).real / 2


def _integrate(rule: Quadrature, kappa: float, beta: float) -> GaussianLimit:
    """Apply one rule, and measure its error against that of every other node."""
    mean, coarse_mean = _means(rule, kappa, beta)
    cov, coarse_cov = _covariances(rule, kappa, beta)
    # Near beta = -kappa the two parts of a variance can cancel, so the Gaussian one sets the scale.
    reference = cov if beta > -0.9 * kappa else _covariances(rule, kappa, 0.0)[0]
    scale = np.sqrt(abs(np.diag(reference))) + rule.rounding / _TOL + TINY
    mean_error = (abs(mean - coarse_mean) / (scale + abs(mean))).max()
    cov_error = (abs(cov - coarse_cov) / scale / scale[:, None]).max()
    error = max(mean_error, cov_error)
    np.fill_diagonal(cov, np.maximum(np.diag(cov), 0.0))
    return GaussianLimit(mean, cov, rule, error=math.inf if math.isnan(error) else error)


def _constant_limit(n_functions: int) -> GaussianLimit:
    """Return the limit when every eigenvalue is 0."""
    no_nodes = np.empty(0, np.complex128)
    rule = Quadrature(
        z=no_nodes,
        u=no_nodes,
        slope=no_nodes,
        weights=np.empty((n_functions, 0), np.complex128),
        rounding=np.zeros(n_functions),
    )
    cov = np.zeros((n_functions, n_functions))
    return GaussianLimit(np.zeros(n_functions), cov, rule, error=0.0)


def _refined_limit(
    esd: ESD, functions: Functions, kappa: float, beta: float, max_growth: float
) -> GaussianLimit:
    """Double the nodes until the error is within the tolerance, or no longer falls tenfold."""
    with np.errstate(all="ignore"):
        loops = _loops(esd, functions, max_growth)
        if not loops:
            return _constant_limit(len(functions))
        previous_error = math.inf
        while True:
            limit = _integrate(_quadrature(esd, loops, functions), kappa, beta)
            is_improving = _TOL < limit.error < 0.1 * previous_error
            if not is_improving or 2 * limit.quadrature.z.size > MAX_NODES:
                return limit
            previous_error = limit.error
            loops = [loop.doubled() for loop in loops]


def gaussian_limit(esd: ESD, functions: Functions, kappa: float, beta: float) -> GaussianLimit:
    """Return the limit, and warn the caller's caller if it has not converged."""
    limit = _refined_limit(esd, functions, kappa, beta, _MAX_GROWTH)
    if limit.error > _WARN_ABOVE:
        with contextlib.suppress(ValueError):  # there may be no loop that thin
            on_thinner_loops = _refined_limit(esd, functions, kappa, beta, _MAX_GROWTH_ON_RETRY)
            if on_thinner_loops.error < limit.error:
                limit = on_thinner_loops
    if limit.error > _WARN_ABOVE or not np.isfinite(limit.cov).all():
        warnings.warn(
            f"the limit of {' and '.join(functions)} is good only to about {limit.error:.1e} of "
            "its standard deviation",
            AccuracyWarning,
            stacklevel=3,
        )
    return limit
