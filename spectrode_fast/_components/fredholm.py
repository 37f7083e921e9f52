"""The log odds of the Tracy-Widom laws, ``log(F / (1 - F))``, which keeps both tails accurate.

With K the kernel Ai(x + y + s) on (0, inf), F1(s) = det(I - K) and F2(s) = det(I - K^2). Gauss
nodes turn K into a matrix (Bornemann, 2010). That is done once, at Chebyshev nodes in s, and the
series are then laid out as short cubic pieces, which are quick to read.
"""

import functools
import itertools
import math

import numpy as np
from numpy.polynomial import Chebyshev
from numpy.polynomial.polynomial import polyval

from .._kernels.basics import Floats, chebyshev_rule, gauss_rule

# Further left, 1 - K is lost to rounding; further right, K^2 underflows. Expansions take over.
_BREAKS = -8, -6, -4, -2, 0, 2, 5, 10, 20, 36, 64
_ORDER, _PER_UNIT = 18, 256
_KNOTS = 32  # for each unit of x, at which SciPy gives Ai
_ZETA_SLOPE = -0.16542114370045093  # of Riemann's function, at -1
_rule, _triangle = functools.cache(gauss_rule), functools.cache(np.tril_indices)
_SERIES = np.cumprod([1.0] + [-(6 * k + 1) * (6 * k + 5) / (72 * (k + 1)) for k in range(16)])


@functools.cache
def _taylor() -> Floats:
    """Return the Taylor coefficients of Ai at knots from the first break to 10, by Ai'' = x Ai."""
    from scipy.special import airy

    x = np.arange(_BREAKS[0] * _KNOTS, 10 * _KNOTS + 1) / _KNOTS
    terms = [np.zeros_like(x), *airy(x)[:2]]
    for k in range(2, 9):
        terms.append((x * terms[-2] + terms[-3]) / (k * (k - 1)))
    return np.array(terms[1:])


def _airy(x: Floats) -> Floats:
    """Return Ai, from series that are exact to rounding, and far quicker than SciPy."""
    out, near = np.empty_like(x), x < 10
    far, knots = x[~near], np.rint(x[near] * _KNOTS)
    power = far * np.sqrt(far) / 1.5
    decay = np.exp(-power) / np.sqrt(4 * np.pi * np.sqrt(far))
    out[~near] = polyval(1 / power, _SERIES) * decay
    terms = _taylor()[:, knots.astype(np.intp) - _BREAKS[0] * _KNOTS]
    out[near] = polyval(x[near] - knots / _KNOTS, terms, tensor=False)
    return out


def _odds_at(s: float) -> tuple[float, float]:
    """Return the log odds for real and for complex data."""
    nodes, weights = _rule(56 if s < -4 else 40 if s < 2 else 26)
    length = (max(s, 0.0) ** 1.5 + 32) ** (2 / 3) - s  # where Ai^2 has fallen by 1e-18
    i, j = _triangle(nodes.size)
    kernel = np.zeros((nodes.size, nodes.size))
    kernel[i, j] = _airy(s + length * (nodes[i] + nodes[j])) * np.sqrt(weights[i] * weights[j])
    values = length * np.linalg.eigvalsh(kernel)
    real, both = np.log1p(-values).sum(), np.log1p(-(values**2)).sum()
    return real - math.log(-math.expm1(real)), both - math.log(-math.expm1(both))


@functools.cache
def _cubics() -> Floats:
    """Return, for each law, the four coefficients of each piece."""
    (nodes, to_series), pieces = chebyshev_rule(_ORDER), []
    for low, high in itertools.pairwise(_BREAKS):
        series = to_series @ np.array([_odds_at(s) for s in low + (high - low) * nodes])
        knots = np.linspace(low, high, (high - low) * _PER_UNIT + 1)
        curves = [Chebyshev(column, [low, high]) for column in series.T]
        value, slope = (np.array([curve.deriv(k)(knots) for curve in curves]) for k in (0, 1))
        rise, left, right = np.diff(value), slope[:, :-1] / _PER_UNIT, slope[:, 1:] / _PER_UNIT
        pieces.append([value[:, :-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise])
    return np.ascontiguousarray(np.concatenate(pieces, axis=2).swapaxes(0, 1))


def _tails(s: Floats, real: bool) -> Floats:
    """Return the expansions of Baik, Buckingham and DiFranco, and of Tracy and Widom."""
    log, r = np.log(abs(s)), abs(s) ** 1.5
    if real:
        left = -r * (r / 24 + 1 / 18**0.5) - log / 16 + _ZETA_SLOPE / 2 - 11 / 48 * math.log(2)
        left += np.log1p((55 / 2304 / r - 1 / 1152**0.5) / r)
        right = r / 1.5 + 0.75 * log + math.log(4 * math.pi**0.5)
        right -= np.log1p((9241 / 4608 / r - 41 / 48) / r)
    else:
        left = -r * r / 12 - log / 8 + _ZETA_SLOPE + math.log(2) / 24
        left += np.log1p((3 / 64 + 2025 / 8192 / r**2) / r**2)
        right = r / 0.75 + 1.5 * log + math.log(16 * math.pi)
        right -= np.log1p((3745 / 1152 / r - 35 / 24) / r)
    return np.where(s < 0, left, right)


def log_odds(s: Floats, real: bool, slope: bool = False) -> Floats:
    """Return the log odds at any points, or with `slope` their derivative."""
    a, b, c, d = _cubics()[int(not real)]
    inside = (s >= _BREAKS[0]) & (s < _BREAKS[-1])
    t = (np.where(inside, s, 0.0) - _BREAKS[0]) * _PER_UNIT
    k = np.minimum(t.astype(np.intp), a.size - 1)
    t -= k
    if slope:
        out = (b[k] + t * (2 * c[k] + 3 * t * d[k])) * _PER_UNIT
    else:
        out = a[k] + t * (b[k] + t * (c[k] + t * d[k]))
    if not inside.all():
        with np.errstate(all="ignore"):
            far = s[~inside]
            if slope:
                rise = _tails(far * (1 + 1e-6), real) - _tails(far * (1 - 1e-6), real)
                out[~inside] = rise / (2e-6 * far)
            else:
                out[~inside] = _tails(far, real)
    return out
