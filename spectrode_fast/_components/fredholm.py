"""The log odds of the Tracy-Widom laws, ``log(F / (1 - F))``, which keeps both tails accurate.

With K the kernel Ai(x + y + s) on (0, inf), the real law is F1(s) = det(I - K) and the complex one
F2(s) = det(I - K^2). Gauss nodes turn K into a matrix (Bornemann, 2010). That is done once, at
Chebyshev nodes in s, and the series are then laid out as short cubic pieces, which are quick to
evaluate.
"""

import functools
import itertools
import math

import numpy as np
from numpy.polynomial import Chebyshev
from numpy.polynomial.polynomial import polyval

from .._base.types import Floats
from .._kernels.basics import chebyshev_rule, gauss_rule

# The ends of the Chebyshev series. Further left, 1 - K is lost to rounding; further right, K^2
# underflows. Asymptotic expansions take over there.
_BREAKS = (-8, -6, -4, -2, 0, 2, 5, 10, 20, 36, 64)
# These sizes, and the numbers of Gauss nodes, give the accuracy that `tracy_widom` states.
_CHEBYSHEV_ORDER = 18
_CUBICS_PER_UNIT = 256

# Ai has Taylor series about knots up to this x, and its asymptotic series beyond.
_TAYLOR_END = 10
_KNOTS_PER_UNIT = 32
_TAYLOR_DEGREE = 8  # within 1/64 of a knot, the next term is under 1e-17 of the first
_ASYMPTOTIC_DEGREE = 16
# The coefficients of the powers of 1/zeta in that series (DLMF 9.7.5).
_ASYMPTOTIC_SERIES = np.cumprod(
    [1.0] + [-(6 * k + 1) * (6 * k + 5) / (72 * (k + 1)) for k in range(_ASYMPTOTIC_DEGREE)]
)

_ZETA_SLOPE = -0.16542114370045093  # the derivative of Riemann's zeta function at -1

_cached_gauss_rule = functools.cache(gauss_rule)
_cached_lower_triangle = functools.cache(np.tril_indices)


@functools.cache
def _airy_taylor_table() -> Floats:
    """Return the Taylor coefficients c of Ai, with a column for each knot x.

    Airy's equation, Ai'' = x Ai, gives ``c[k] = (x c[k - 2] + c[k - 3]) / (k (k - 1))``.
    """
    from scipy.special import airy

    x = np.arange(_BREAKS[0] * _KNOTS_PER_UNIT, _TAYLOR_END * _KNOTS_PER_UNIT + 1) / _KNOTS_PER_UNIT
    value, slope, _, _ = airy(x)
    coefficients = [np.zeros_like(x), value, slope]  # from c[-1] = 0
    for k in range(2, _TAYLOR_DEGREE + 1):
        coefficients.append((x * coefficients[-2] + coefficients[-3]) / (k * (k - 1)))
    return np.array(coefficients[1:])


def _airy(x: Floats) -> Floats:
    """Return Ai, from series that are exact to rounding, and far quicker than SciPy.

    For large x, with ``zeta = 2/3 x^(3/2)``, it is ``exp(-zeta) / sqrt(4 pi sqrt(x))`` times a
    series in 1/zeta.
    """
    values = np.empty_like(x)
    is_near = x < _TAYLOR_END

    far = x[~is_near]
    zeta = far * np.sqrt(far) / 1.5
    decay = np.exp(-zeta) / np.sqrt(4 * np.pi * np.sqrt(far))
    values[~is_near] = polyval(1 / zeta, _ASYMPTOTIC_SERIES) * decay

    near = x[is_near]
    knots = np.rint(near * _KNOTS_PER_UNIT)
    coefficients = _airy_taylor_table()[:, knots.astype(np.intp) - _BREAKS[0] * _KNOTS_PER_UNIT]
    values[is_near] = polyval(near - knots / _KNOTS_PER_UNIT, coefficients, tensor=False)
    return values


def _n_gauss_nodes(s: float) -> int:
    """Return the size of the matrix. Ai oscillates to the left of 0, which takes more nodes."""
    if s < -4:
        return 56
    if s < 2:
        return 40
    return 26


def _log_odds_from_log(log_cdf: float) -> float:
    return log_cdf - math.log(-math.expm1(log_cdf))


def _log_odds_by_determinant(s: float) -> tuple[float, float]:
    """Return the log odds for real and for complex data.

    With Gauss nodes x and weights w, the matrix is ``sqrt(w_i w_j) Ai(s + x_i + x_j)``. Its
    eigenvalues e give ``F1 = prod(1 - e)`` and ``F2 = prod(1 - e^2)``.
    """
    nodes, weights = _cached_gauss_rule(_n_gauss_nodes(s))  # on [0, 1]
    # Ai^2 goes as exp(-4/3 x^(3/2)), so over this length it falls by exp(-4/3 * 32), under 1e-18.
    length = (max(s, 0.0) ** 1.5 + 32) ** (2 / 3) - s
    i, j = _cached_lower_triangle(nodes.size)
    kernel = np.zeros((nodes.size, nodes.size))
    kernel[i, j] = _airy(s + length * (nodes[i] + nodes[j])) * np.sqrt(weights[i] * weights[j])
    eigenvalues = length * np.linalg.eigvalsh(kernel)
    log_f1 = np.log1p(-eigenvalues).sum()
    log_f2 = np.log1p(-(eigenvalues**2)).sum()
    return _log_odds_from_log(log_f1), _log_odds_from_log(log_f2)


@functools.cache
def _cubics() -> Floats:
    """Return the coefficients of Hermite's cubics, in the shape (2 laws, 4 powers, pieces).

    Each matches the series' value and slope at both ends of a piece, over which t goes from 0 to 1.
    """
    nodes, to_series = chebyshev_rule(_CHEBYSHEV_ORDER)
    blocks = []
    for low, high in itertools.pairwise(_BREAKS):
        at_nodes = np.array([_log_odds_by_determinant(s) for s in low + (high - low) * nodes])
        laws = [Chebyshev(series, [low, high]) for series in (to_series @ at_nodes).T]
        knots = np.linspace(low, high, (high - low) * _CUBICS_PER_UNIT + 1)
        values = np.array([law(knots) for law in laws])
        slopes = np.array([law.deriv()(knots) for law in laws]) / _CUBICS_PER_UNIT
        rise = np.diff(values)
        left = slopes[:, :-1]
        right = slopes[:, 1:]
        blocks.append([values[:, :-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise])
    return np.ascontiguousarray(np.concatenate(blocks, axis=2).swapaxes(0, 1))


def _log_odds_in_tails(s: Floats, field: str) -> Floats:
    """Return log F far to the left, and -log(1 - F) far to the right.

    These are the expansions of Baik, Buckingham and DiFranco, and of Tracy and Widom. With
    ``r = |s|^(3/2)``, each is one of the following times a series in 1/r:

        F1 ~ 2^(-11/48) exp(zeta'(-1) / 2) |s|^(-1/16) exp(-r^2 / 24 - r / sqrt(18)),
        F2 ~ 2^(1/24) exp(zeta'(-1)) |s|^(-1/8) exp(-r^2 / 12),
        1 - F1 ~ exp(-2 r / 3) / (4 sqrt(pi) s^(3/4)),
        1 - F2 ~ exp(-4 r / 3) / (16 pi s^(3/2)).
    """
    log_s = np.log(abs(s))
    r = abs(s) ** 1.5
    if field == "real":
        left = -r * (r / 24 + 1 / 18**0.5) - log_s / 16 + _ZETA_SLOPE / 2 - 11 / 48 * math.log(2)
        left += np.log1p((55 / 2304 / r - 1 / 1152**0.5) / r)
        right = r / 1.5 + 0.75 * log_s + math.log(4 * math.pi**0.5)
        right -= np.log1p((9241 / 4608 / r - 41 / 48) / r)
    else:
        left = -r * r / 12 - log_s / 8 + _ZETA_SLOPE + math.log(2) / 24
        left += np.log1p((3 / 64 + 2025 / 8192 / r**2) / r**2)
        right = r / 0.75 + 1.5 * log_s + math.log(16 * math.pi)
        right -= np.log1p((3745 / 1152 / r - 35 / 24) / r)
    return np.where(s < 0, left, right)


def _slope_in_tails(s: Floats, field: str) -> Floats:
    """Return the derivative of `_log_odds_in_tails`, by a central difference."""
    step = 1e-6  # relative; it leaves about ten digits
    rise = _log_odds_in_tails(s * (1 + step), field) - _log_odds_in_tails(s * (1 - step), field)
    return rise / (2 * step * s)


def log_odds(s: Floats, field: str, *, derivative: bool = False) -> Floats:
    """Return the log odds at any points, or their derivative."""
    a, b, c, d = _cubics()[0 if field == "real" else 1]
    is_tabulated = (s >= _BREAKS[0]) & (s < _BREAKS[-1])
    t = (np.where(is_tabulated, s, 0.0) - _BREAKS[0]) * _CUBICS_PER_UNIT
    piece = np.minimum(t.astype(np.intp), a.size - 1)
    t -= piece
    if derivative:
        values = (b[piece] + t * (2 * c[piece] + 3 * t * d[piece])) * _CUBICS_PER_UNIT
    else:
        values = a[piece] + t * (b[piece] + t * (c[piece] + t * d[piece]))
    if not is_tabulated.all():
        in_tails = _slope_in_tails if derivative else _log_odds_in_tails
        with np.errstate(all="ignore"):
            values[~is_tabulated] = in_tails(s[~is_tabulated], field)
    return values
