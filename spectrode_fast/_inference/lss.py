"""The central limit theorem for linear spectral statistics, ``sum g(eigenvalue)``.

Integrated by parts, with ``R = (z1 - z2)/(u1 - u2)``, the contour formulas become

    mean = -1/(4 pi i)  * integral of ((kappa - 1) log z'(u) + beta z'(u)) dg
    cov  = -1/(2 pi i)^2 * double integral of (kappa log R + beta R) dg1 dg2

R tends to z'(u) on the diagonal, so one contour serves both variables; and |R - 1| < 1 off the
support, so the principal logarithm is the right one.
"""

import contextlib
import math
import warnings
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._base.warnings import AccuracyWarning
from .._input import checks
from .._kernels.basics import EPS, Complexes, Floats
from .._limit.esd import ESD, as_esd, edge_table
from .._limit.fields import make_field
from .._sample.diagnosis import KAPPA
from .contours import carry
from .loops import GROWTHS, MOST_NODES, Loop, NotAnalyticError, find_loops

Function = Callable[[Any], ArrayLike]
_TOL = 1e-9  # between all the nodes and half of them; the error on all is far smaller
_BLOCK = 1 << 18  # pairs of nodes held at once


class Nodes(NamedTuple):
    """A quadrature rule for ``1/(2 pi i) * integral of f dg``, with a row for each g."""

    z: Complexes
    u: Complexes
    slope: Complexes
    weights: Complexes
    rounding: Floats  # of each g


class Limit(NamedTuple):
    """The Gaussian limit of some statistics, and the rule that gave it."""

    mean: Floats
    cov: Floats
    nodes: Nodes


def kurtosis(value: Any, kappa: float) -> float:
    """Return a checked excess kurtosis."""
    beta = checks.real_number("excess_kurtosis", value)
    if not -kappa <= beta < math.inf:
        raise ValueError(f"excess_kurtosis must be finite and at least {-kappa:g}, got {beta}")
    return beta


def _evaluator(functions: dict[str, Function]) -> Callable[[Complexes], Complexes]:
    def evaluate(z: Complexes) -> Complexes:
        rows = [checks.call_vectorised(name, g, z) for name, g in functions.items()]
        return np.array(rows, dtype=np.complex128)

    return evaluate


def _loops(esd: ESD, functions: dict[str, Function], growth: float) -> list[Loop]:
    """Return loops that suit all the functions, or say which is unfit, and why."""
    x = np.concatenate([esd.intervals.ravel(), esd.ppf(np.linspace(0, 1, 17))])
    for name, g in functions.items():
        values = checks.call_vectorised(name, g, x.astype(np.complex128))
        finite = np.isfinite(values)
        if not finite.all():
            raise ValueError(f"{name} is singular on the support, at x = {x[~finite][0]:.6g}")
        unreal = abs(values.imag) > 1e-12 * abs(values).max()
        if unreal.any():
            raise ValueError(
                f"{name} must be real and analytic on the support, got {values[unreal][0]:.6g} "
                f"at x = {x[unreal][0]:.6g}"
            )
    if len(esd.intervals) == 0:
        return []
    try:
        return find_loops(esd.intervals, _evaluator(functions), growth)
    except NotAnalyticError as error:
        for name in functions if len(functions) > 1 else ():
            _loops(esd, {name: functions[name]}, growth)
        raise ValueError(
            f"{' or '.join(functions)} is not analytic round the support: it is singular on or "
            f"very near [{error.args[0]:.6g}, {error.args[1]:.6g}], or, like abs, it is not "
            "differentiable as a function of a complex number"
        ) from None


def _nodes(esd: ESD, loops: list[Loop], functions: dict[str, Function]) -> Nodes:
    field, evaluate = make_field(esd.psd, esd.gamma), _evaluator(functions)
    parts, largest = [], np.zeros(len(functions))
    for loop in loops:
        path, tau = loop.path(), loop.tau()
        z = path.point(tau)
        values = evaluate(z)
        degree = np.fft.fftfreq(loop.size)
        degree[loop.size // 2] = 0.0
        weights = np.fft.ifft(np.fft.fft(values - values[:, :1]) * degree)
        parts.append((z, *carry(field, edge_table(esd), path, tau), weights))
        largest = np.maximum(largest, abs(values).max(axis=1))
    z, u, slope, weights = (np.concatenate(part, axis=-1) for part in zip(*parts, strict=True))
    return Nodes(z, u, slope, weights, 100 * EPS * largest)


def _covariances(nodes: Nodes, kappa: float, beta: float) -> tuple[Floats, Floats]:
    """Return the covariance from all the nodes, and from every other one."""
    z, u, slope, weights, _ = nodes
    fine = coarse = np.zeros((len(weights), len(weights)), np.complex128)
    step = 2 * max(_BLOCK // (2 * z.size), 1)
    for first in range(0, z.size, step):
        rows = slice(first, first + step)
        ratio = (z[rows, None] - z) / (u[rows, None] - u)
        np.fill_diagonal(ratio[:, first:], slope[rows])
        # The complex logarithm takes ten times as long as its two parts.
        kernel = kappa * (np.log(abs(ratio)) + 1j * np.angle(ratio)) + beta * (ratio - 1)
        fine = fine - weights[:, rows] @ kernel @ weights.T
        coarse = coarse - 4 * weights[:, rows][:, ::2] @ kernel[::2, ::2] @ weights[:, ::2].T
    return (fine + fine.T).real / 2, (coarse + coarse.T).real / 2


def _refined(
    esd: ESD, functions: dict[str, Function], kappa: float, beta: float, growth: float
) -> tuple[float, Limit]:
    """Refine until the mean and the covariance stop converging. Also return their last change."""
    with np.errstate(all="ignore"):
        loops, count = _loops(esd, functions, growth), len(functions)
        if not loops:
            empty = np.empty((count, 0), np.complex128)
            nodes = Nodes(empty[0], empty[0], empty[0], empty, np.zeros(count))
            return 0.0, Limit(np.zeros(count), np.zeros((count, count)), nodes)
        before = math.inf
        while True:  # the nodes double, up to MOST_NODES
            nodes = _nodes(esd, loops, functions)
            integrand = (kappa - 1) * np.log(nodes.slope) + beta * (nodes.slope - 1)
            terms = -0.5 * (nodes.weights * integrand).real
            mean, (cov, coarse) = terms.sum(axis=1), _covariances(nodes, kappa, beta)
            # With beta = -kappa the two parts of a variance can cancel, so one sets the scale.
            scale = np.diag(cov if beta > -0.9 * kappa else _covariances(nodes, kappa, 0.0)[0])
            scale = np.sqrt(abs(scale)) + nodes.rounding / _TOL + 5e-324
            miss = max(
                (abs(mean - 2 * terms[:, ::2].sum(axis=1)) / (scale + abs(mean))).max(),
                (abs(cov - coarse) / scale / scale[:, None]).max(),
            )
            if not _TOL < miss < 0.1 * before or 2 * nodes.z.size > MOST_NODES:
                break
            loops, before = [loop._replace(size=2 * loop.size) for loop in loops], miss
    np.fill_diagonal(cov, np.maximum(np.diag(cov), 0.0))
    return miss if miss >= 0 else math.inf, Limit(mean, cov, nodes)


def gaussian_limit(esd: ESD, functions: dict[str, Function], kappa: float, beta: float) -> Limit:
    """Return the limit, or warn that it has not converged. The keys name the functions."""
    miss, limit = _refined(esd, functions, kappa, beta, GROWTHS[0])
    if miss > 10 * _TOL:
        with contextlib.suppress(ValueError):  # there may be no loop that thin
            thinner = _refined(esd, functions, kappa, beta, GROWTHS[1])
            miss, limit = thinner if thinner[0] < miss else (miss, limit)
    if not (miss <= 10 * _TOL and np.isfinite(limit.cov).all()):
        warnings.warn(
            f"the limit of {' and '.join(functions)} is good only to about {miss:.1e} of its "
            "standard deviation",
            AccuracyWarning,
            stacklevel=3,
        )
    return limit


def lss_mean(esd: ESD, g: Function, *, field: str = "real", excess_kurtosis: float = 0.0) -> float:
    """Return the limiting mean of ``sum(g(eigenvalues)) - p * esd.expect(g)``.

    Parameters
    ----------
    esd : ESD
        Solved at ``gamma = p/n``. If the data's mean was estimated, use n - 1 for n.
    g : callable
        Vectorised over complex numbers; real on the support, and analytic round its intervals. If
        there is mass at zero, g(0) must be finite.
    field : {"real", "complex"}
        Of the data. Complex data are circular.
    excess_kurtosis : float
        ``E|x|^4 - 3`` for standardised real entries, ``E|x|^4 - 2`` for complex ones. Its terms
        assume independent features.

    Returns
    -------
    float

    Raises
    ------
    ValueError
        If g is singular on the support, or not analytic.

    Examples
    --------
    >>> round(sf.lss_mean(sf.spectrode([1, 8], 0.5), np.log), 10)  # log(1 - gamma)/2
    -0.3465735903
    """
    kappa = KAPPA[checks.choice("field", field, KAPPA)]
    limit = gaussian_limit(as_esd(esd), {"g": g}, kappa, kurtosis(excess_kurtosis, kappa))
    return float(limit.mean[0])


def lss_cov(
    esd: ESD, gs: Iterable[Function], *, field: str = "real", excess_kurtosis: float = 0.0
) -> Floats:
    """Return the limiting covariance of the statistics ``sum(g(eigenvalues))``.

    Parameters
    ----------
    esd : ESD
    gs : sequence of callables
        k functions, each as for `lss_mean`.
    field : {"real", "complex"}
    excess_kurtosis : float
        As for `lss_mean`.

    Returns
    -------
    ndarray of shape (k, k)

    Examples
    --------
    >>> sf.lss_cov(sf.spectrode([1], 0.5), [lambda x: x, np.log]).round(8)
    array([[1.        , 1.        ],
           [1.        , 1.38629436]])
    """
    kappa = KAPPA[checks.choice("field", field, KAPPA)]
    if not isinstance(gs, Iterable):
        raise TypeError(f"gs must be a list of functions, got {gs!r:.80}")
    functions = {f"gs[{i}]": g for i, g in enumerate(gs)}
    if not functions:
        raise ValueError("gs is empty")
    return gaussian_limit(as_esd(esd), functions, kappa, kurtosis(excess_kurtosis, kappa)).cov
