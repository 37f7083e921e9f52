"""The Stieltjes transforms near a solved point, as series in the relative change of z.

Each side, the population or the rows, has an unknown u, a factor c (gamma or 1) and

    g = c E[t / (t - u)],        B = -u g,        transform = -E[u / (u - t)] / z

The two values of g are equal, and z is one side's u times the other side's B. The population's
transform is m, and the rows' is v. With equal weights the rows' B is just 1 - g.

The side that is further out *leads*. It is expanded in 1/u, which may pass through 0, and the
other in u, which may near 0. Each coefficient is then a mean of products of ``r = u/(u - t)`` and
``q = t/(u - t)``, and none cancels. A series is the array of its first three coefficients.
"""

import numpy as np

from .._kernels.basics import Complexes, Floats
from .._kernels.solve.resolvent import QQ, QQQ, QQR, QR, QRR, RR, RRR, Q, R

_ONE_PLUS = np.array([[1.0], [1.0], [0.0]], np.complex128)  # the series 1 + x
RECIPROCAL = np.array([[1.0], [-1.0], [1.0]], np.complex128)  # and 1/(1 + x)


def _composed(outer: Complexes, inner: Complexes) -> Complexes:
    """Return ``outer(inner(x) - inner(0))``."""
    second = outer[1] * inner[2] + outer[2] * inner[1] * inner[1]
    return np.array(np.broadcast_arrays(outer[0], outer[1] * inner[1], second))


def _inverted(series: Complexes) -> Complexes:
    """Return x as a series in ``series(x) - series(0)``."""
    slope = 1 / series[1]
    return np.array([0 * slope, slope, -(series[2] * slope) * slope * slope])


def _divided(top: Complexes, bottom: Complexes) -> Complexes:
    """Return the quotient of two series, the second of which starts with 1."""
    first = top[1] - top[0] * bottom[1]
    return np.array([top[0], first, top[2] - first * bottom[1] - top[0] * bottom[2]])


def _g(means: Complexes, factor: Floats) -> Complexes:
    """Return g as a series in e, at ``u (1 + e)``."""
    return factor * np.array([-means[Q], means[QR], -means[QRR]])


def _follower(means: Complexes, b: Complexes) -> tuple[Complexes, Complexes]:
    """Return e, and -z0 times the transform of the side that follows, as series in z/z0 - 1.

    `b` is the other side's B over its value, as a series in e. Then z/z0 is ``(1 + e) b``, and the
    transform is ``-E[u0 / (u - t)] / (z0 b)``.
    """
    e = _inverted(np.array([b[0], 1 + b[1], b[1] + b[2]]))
    resolvent = np.array([means[R], -means[RR], means[RRR]])
    return e, _divided(_composed(resolvent, e), _composed(b, e))


def with_equal_weights(
    means: Complexes, gamma: Floats, z_over_u: Complexes, companion: bool
) -> Complexes:
    """Return the series of -z0 m or -z0 v, without the population's mass at zero."""
    b = -_g(means, gamma) / z_over_u
    b[0] = 1
    e, series = _follower(means, b)
    return z_over_u * _composed(RECIPROCAL, e) if companion else series  # v = -1/u


def with_rows(
    of_columns: Complexes, of_rows: Complexes, gamma: float, companion: bool
) -> Complexes:
    """Return the series of -z0 m or -z0 v, without that side's mass at zero."""
    rows_lead = abs(of_rows[QQ]) < gamma * abs(of_columns[QQ])
    lead, other = np.where(rows_lead, of_rows, of_columns), np.where(rows_lead, of_columns, of_rows)
    lead_factor, other_factor = np.where(rows_lead, 1, gamma), np.where(rows_lead, gamma, 1)
    g = _g(other, other_factor)
    # At u/(1 + h), the lead's g is -c E[q (1 + h)/(1 - q h)], and its B goes as E[q/(1 - q h)].
    h_slope = -g[1] / (lead_factor * lead[QR])
    h_bend = -(g[2] / lead_factor + lead[QQR] * h_slope * h_slope) / lead[QR]
    b_in_h = np.array([lead[Q], lead[QQ], lead[QQQ]]) / lead[Q]
    e, of_other = _follower(other, _composed(b_in_h, np.array([0 * h_slope, h_slope, h_bend])))
    # E[u / (u - t)] is a constant less g/c.
    mean = -_composed(g, e) / lead_factor
    mean[0] = lead[R]
    return np.where(rows_lead == companion, _divided(mean, _ONE_PLUS), of_other)
