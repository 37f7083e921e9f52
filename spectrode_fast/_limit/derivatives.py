"""The Stieltjes transforms near a solved point, as series in the relative change of z.

Each side, the population or the rows, has an unknown u, a factor c (gamma or 1) and

    g = c E[t / (t - u)],        B = -u g,        transform = -E[u / (u - t)] / z

The two values of g are equal, and z is one side's u times the other side's B. The population's
transform is m, and the rows' is v. With equal weights the rows' B is just 1 - g.

The side that is further out *leads*. It is expanded in 1/u, which may pass through 0, and the
other in u, which may near 0. Each coefficient is then a mean of products of ``r = u/(u - t)`` and
``q = t/(u - t)``, and none cancels. `means[QR]` is E[q r], and so on.

A series is the array of its first three coefficients. A 0 marks a value at the solved point. The
variables are e, where the follower is at ``u0 (1 + e)``; h, where the leader is at ``u0/(1 + h)``;
and in the end ``z/z0 - 1``.
"""

import numpy as np

from .._kernels.basics import Complexes, Floats
from .._kernels.solve.resolvent import QQ, QQQ, QQR, QR, QRR, RR, RRR, Q, R

_ONE_PLUS = np.array([[1.0], [1.0], [0.0]], np.complex128)  # the series 1 + x
_RECIPROCAL = np.array([[1.0], [-1.0], [1.0]], np.complex128)  # and 1/(1 + x)


def _composed(outer: Complexes, inner: Complexes) -> Complexes:
    """Return ``outer(inner(x) - inner(0))``."""
    second = outer[1] * inner[2] + outer[2] * inner[1] * inner[1]
    return np.array(np.broadcast_arrays(outer[0], outer[1] * inner[1], second))


def _inverted(series: Complexes) -> Complexes:
    """Return x as a series in ``series(x) - series(0)``."""
    slope = 1 / series[1]
    return np.array([0 * slope, slope, -(series[2] * slope) * slope * slope])


def _divided(numerator: Complexes, denominator: Complexes) -> Complexes:
    """Return the quotient of two series, the second of which starts with 1."""
    constant = numerator[0]
    first = numerator[1] - constant * denominator[1]
    second = numerator[2] - first * denominator[1] - constant * denominator[2]
    return np.array([constant, first, second])


def _g_in_e(means: Complexes, c: Floats) -> Complexes:
    """Return the follower's g, which is ``-c E[q / (1 + r e)]``, as a series in e."""
    return c * np.array([-means[Q], means[QR], -means[QRR]])


def _follower(means: Complexes, b: Complexes) -> tuple[Complexes, Complexes]:
    """Return e, and -z0 times the transform of the side that follows, as series in z/z0 - 1.

    `b` is the other side's B over its value, as a series in e. Then z/z0 is ``(1 + e) b``, and the
    transform is ``-E[u0 / (u - t)] / (z0 b)``.
    """
    z_in_e = np.array([b[0], 1 + b[1], b[1] + b[2]])
    e = _inverted(z_in_e)
    resolvent = np.array([means[R], -means[RR], means[RRR]])  # E[u0 / (u - t)] = E[r / (1 + r e)]
    return e, _divided(_composed(resolvent, e), _composed(b, e))


def with_equal_weights(
    means: Complexes, gamma: Floats, z_over_u: Complexes, *, companion: bool
) -> Complexes:
    """Return the series of -z0 m or -z0 v, without the population's mass at zero.

    The population follows, and the rows' B is ``1 - g``, whose value is z0/u0.
    """
    b = -_g_in_e(means, gamma) / z_over_u
    b[0] = 1
    e, m_series = _follower(means, b)
    if companion:  # v = -1/u, so -z0 v = (z0/u0) / (1 + e)
        return z_over_u * _composed(_RECIPROCAL, e)
    return m_series


def with_rows(
    population_means: Complexes, row_means: Complexes, gamma: float, *, companion: bool
) -> Complexes:
    """Return the series of -z0 m or -z0 v, without that side's mass at zero."""
    rows_lead = abs(row_means[QQ]) < gamma * abs(population_means[QQ])
    leader = np.where(rows_lead, row_means, population_means)
    follower = np.where(rows_lead, population_means, row_means)
    leader_c = np.where(rows_lead, 1, gamma)
    follower_c = np.where(rows_lead, gamma, 1)

    # The leader's g is -c E[q (1 + h)/(1 - q h)] = -c (E[q] + E[q r] h + E[q q r] h^2 + ...).
    # It equals the follower's, which gives h as a series in e.
    g = _g_in_e(follower, follower_c)
    h1 = -g[1] / (leader_c * leader[QR])
    h2 = -(g[2] / leader_c + leader[QQR] * h1 * h1) / leader[QR]
    h = np.array([0 * h1, h1, h2])

    # The leader's B is proportional to E[q / (1 - q h)].
    b_in_h = np.array([leader[Q], leader[QQ], leader[QQQ]]) / leader[Q]
    e, follower_series = _follower(follower, _composed(b_in_h, h))

    # The leader's transform is -E[r]/z, and E[r] is a constant less g/c.
    mean_r = -_composed(g, e) / leader_c
    mean_r[0] = leader[R]
    leader_series = _divided(mean_r, _ONE_PLUS)
    return np.where(rows_lead == companion, leader_series, follower_series)
