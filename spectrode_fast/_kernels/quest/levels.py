"""Find where the k-th sample eigenvalue is expected, without solving for the whole ESD.

The sums below run over the p population eigenvalues t, and the n eigenvalues w of the rows. A point
z and the two unknowns u and y are tied by

    G = sum t / (t - u) = sum w / (w - y),        z = -u y G / n.                     (1)

If every w is 1, then y = 1 - n/G, and (1) is Silverstein's equation in u = -1/v. For real z, the
number N of sample eigenvalues above z, which is called the *level*, has a closed form:

    pi N = Im(sum log(1 - t/u) + sum log(1 - w/y) - G).                               (2)

The sums of logarithms have the differentials -G d log u and -G d log y, so by (1)

    d(pi N) = -Im(G d log z).                                                         (3)

Newton's method solves (1) and (2) for u and y at a given level. Only one root has Im u > 0 and
Im y > 0.
"""

import math

import numpy as np

from ..basics import Floats, Pair, magnitude, quotient, times
from ..jit import inlined, inner, kernel, reduction
from .layout import (
    COUNT,
    CURVATURE,
    LEVEL,
    NOW,
    OVERLAP_SCALE,
    U_IMAG,
    U_REAL,
    Y_IMAG,
    Y_REAL,
    Model,
    X,
)

_NEWTON_STEPS = 12  # empirical; after a failure, the caller tries a nearer problem
_DAMPING = 0.7  # the longest step, over the distance to the real axis; under 1, so it never crosses
_NULL_ROOT_STEPS = 20_000  # only a guard against an endless loop
_NULL_ROOT_TOL = 1e-9  # convergence is quadratic, so a step this small leaves only rounding


def _arctangent_series() -> tuple[float, ...]:
    """Return P, highest power first, with ``atan(s) = s + s^3 P(s^2)`` to 2e-9 on [0, 1]."""
    series = np.polynomial.Chebyshev.interpolate(
        lambda q: (np.arctan(np.sqrt(q)) / np.sqrt(q) - 1) / q, deg=9, domain=(0, 1)
    )
    return tuple(series.convert(kind=np.polynomial.Polynomial).coef[::-1].tolist())


_P = _arctangent_series()


@inlined
def upper_atan2(y: float, x: float) -> float:
    """Return atan2(y, x) for y >= 0. The library's would stop a loop from vectorising."""
    abs_x = abs(x)
    steep = y > abs_x
    s = (abs_x if steep else y) / (y if steep else abs_x)  # in [0, 1]
    # P(q), by Horner's rule on its odd and even powers, which the processor can overlap.
    q = s * s
    q2 = q * q
    odd = (((_P[0] * q2 + _P[2]) * q2 + _P[4]) * q2 + _P[6]) * q2 + _P[8]
    even = (((_P[1] * q2 + _P[3]) * q2 + _P[5]) * q2 + _P[7]) * q2 + _P[9]
    angle = s + (s * q) * (odd * q + even)
    angle = 0.5 * math.pi - angle if steep else angle
    return math.pi - angle if x < 0 else angle


@inner
def _atom_terms(t: float, count: float, u_real: float, u_imag: float) -> tuple[float, ...]:
    """Return one atom's five terms of `_atom_sums`, in the order in which that adds them."""
    gap = t - u_real
    inverse_square = 1.0 / (gap * gap + u_imag * u_imag)
    re = gap * inverse_square  # re + i im = 1 / (t - u)
    im = u_imag * inverse_square
    mass = count * t
    # 1 - t/u has the argument of (u - t) conj(u).
    phase = count * upper_atan2(t * u_imag, u_imag * u_imag - u_real * gap)
    return mass * re, mass * im, mass * (re * re - im * im), (mass * re) * im, phase


@reduction
def _atom_sums(atoms: Floats, version: int, u: complex) -> tuple[complex, complex, float]:
    """Return G, its slope ``dG / d log u``, and the phase ``Im sum log(1 - t/u)``.

    The t are row `version` of the atoms. For the rows' spectrum, read w and y for t and u.
    """
    g_real = g_imag = derivative_real = half_derivative_imag = phase = 0.0
    for j in range(atoms.shape[1]):
        terms = _atom_terms(atoms[version, j], atoms[COUNT, j], u.real, u.imag)
        g_real = g_real + terms[0]
        g_imag = g_imag + terms[1]
        derivative_real = derivative_real + terms[2]
        half_derivative_imag = half_derivative_imag + terms[3]
        phase = phase + terms[4]
    return complex(g_real, g_imag), u * complex(derivative_real, 2.0 * half_derivative_imag), phase


@inner
def solve_level(model: Model, version: int, guess: Pair, tol: float, node: Floats) -> bool:
    """Run Newton's method from the `guess` of (u, y). On success, fill in the node and return True.

    It ends after a step below `tol` times the distance to the real axis. Each step first finds
    the change of log z that makes z real and, by (3), the level right:

        Im d_log_z = -arg z,        Re d_log_z = (phase_error - Re G Im d_log_z) / Im G.

    Then (1) is linearised. The two sums must come to agree, and z must change by that much:

        G + slope d_log_u = row_G + row_slope d_log_y,
        d_log_z = d_log_u + d_log_y + slope d_log_u / G.
    """
    u, y = guess
    n = model.n
    equal_rows = model.rows.shape[1] == 0
    for _ in range(_NEWTON_STEPS):
        g, slope, phase = _atom_sums(model.population, version, u)
        inverse_g = quotient(1 + 0j, g)
        if equal_rows:  # G = n / (1 - y) gives y, and the rows' sums in closed form
            y = (g - n) * inverse_g
            row_g = g
            row_slope = times(g * (g - n), 1.0 / n)
            row_phase = n * upper_atan2(g.imag, n - g.real)
        else:
            row_g, row_slope, row_phase = _atom_sums(model.rows, version, y)
        n_z = -(u * g) * y  # n times z
        inverse_row_slope = quotient(1 + 0j, row_slope)

        rotation = -math.copysign(upper_atan2(abs(n_z.imag), n_z.real), n_z.imag)  # -arg z
        spacing = 1.0 / g.imag  # by (3), log z falls by pi times this from one level to the next
        phase_error = (phase + (row_phase - g.imag)) - math.pi * node[LEVEL]  # in (2)
        d_log_z = complex((phase_error - g.real * rotation) * spacing, rotation)

        # d log u / d log z, where the two sums agree.
        u_per_z = quotient(1 + 0j, 1.0 + slope * (inverse_row_slope + inverse_g))
        mismatch = (g - row_g) * inverse_row_slope
        d_log_u = (d_log_z - mismatch) * u_per_z
        du = u * d_log_u
        dy = y * (slope * inverse_row_slope * d_log_u + mismatch)

        step_size = magnitude(du) / u.imag
        if not equal_rows:
            step_size = max(step_size, magnitude(dy) / y.imag)
        if not step_size < math.inf:
            return False
        damping = min(1.0, _DAMPING / step_size)
        u = u + times(du, damping)
        y = y + times(dy, damping)

        if step_size <= tol:
            node[U_REAL], node[U_IMAG] = u.real, u.imag
            node[Y_REAL], node[Y_IMAG] = y.real, y.imag
            # x = |z| exp(Re d_log_z), to second order in the last step.
            second_order = 0.5 * (d_log_z.real * d_log_z.real + rotation * rotation)
            node[X] = n_z.real * (1.0 + d_log_z.real + second_order) / n
            # x''/x = ((log x)')^2 + (log x)'', where (log x)' = -pi / Im G.
            node[CURVATURE] = (math.pi * spacing) ** 2 * (1.0 - (slope * u_per_z).imag * spacing)
            # Im G = Im u * sum(t / |t - u|^2), with G taken after the last step.
            node[OVERLAP_SCALE] = u.imag / (g + slope * d_log_u).imag
            return True
    return False


@inner
def overlap(t: float, u: complex) -> float:
    """Return ``t / |t - u|^2``.

    Up to a factor that does not depend on t, this is the mean squared cosine between the sample
    eigenvector at u and a population eigenvector of eigenvalue t (Ledoit and Peche, 2011). With the
    same factor it is also ``d log x / d log t``.
    """
    return t / ((t - u.real) * (t - u.real) + u.imag * u.imag)


@kernel
def null_root(atoms: Floats, n: float) -> float:
    """Return s = -u at z = 0, for more than n atoms: the root of ``G(s) = sum t / (t + s) = n``.

    Newton's method is applied to 1/G, which is concave and rising, so from 0 it never overshoots.
    """
    s = 0.0
    for _ in range(_NULL_ROOT_STEPS):
        g = minus_slope = 0.0
        for j in range(atoms.shape[1]):
            term = atoms[COUNT, j] * atoms[NOW, j] / (atoms[NOW, j] + s)
            g = g + term
            minus_slope = minus_slope + term / (atoms[NOW, j] + s)
        step = (g - n) / minus_slope * (g / n)
        s += step
        if not step > _NULL_ROOT_TOL * s:
            break
    return s
