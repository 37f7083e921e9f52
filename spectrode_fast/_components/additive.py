"""A signal of rank one, ``sqrt(strength) a b'``, added in a random direction to ``noise/sqrt(n)``.

Let t be an eigenvalue of the noise's population, and x = z(u) a point above the bulk. There the
D-transform ``x m(x) v(x)`` is ``E[1 / (u - t)]``, where m is the Stieltjes transform and v its
companion. The signal's eigenvalue lands where that is ``1 / strength`` (Benaych-Georges and
Nadakuditi, 2012).
"""

import numpy as np

from .._base.types import Floats
from .._limit.psd import PSD

_MAX_TERMS = 1 << 20  # that are held at once, which is 8 MB an array
_MAX_NEWTON_STEPS = 100  # a safeguard only
_NEWTON_TOLERANCE = 1e-15  # relative: a few roundings


def resolvent_moments(psd: PSD, u: Floats) -> tuple[Floats, Floats]:
    """Return the means of ``r(t) = u / (u - t)`` and of its square, at points above the population.

    Over a uniform part from `low` to `high`, with ``width = (high - low) / (u - high)``,

        E[r] = r(high) log(1 + width) / width,    E[r^2] = r(low) r(high).
    """
    low, high = psd.uniforms.T
    first = np.empty(u.size)
    second = np.empty(u.size)
    step = max(_MAX_TERMS // (psd.atoms.size + low.size), 1)
    for start in range(0, u.size, step):
        part = slice(start, start + step)
        points = u[part, None]
        at_atoms = points / (points - psd.atoms)
        at_low = points / (points - low)
        at_high = points / (points - high)
        width = (high - low) / (points - high)
        log_ratio = np.divide(np.log1p(width), width, out=np.ones_like(width), where=width > 0)
        first[part] = at_atoms @ psd.weights + (at_high * log_ratio) @ psd.uniform_weights
        second[part] = at_atoms**2 @ psd.weights + (at_low * at_high) @ psd.uniform_weights
    return first, second


def strength_at(psd: PSD, u: Floats) -> Floats:
    """Return the strength whose eigenvalue is z(u): ``1 / E[1 / (u - t)]``."""
    first, _ = resolvent_moments(psd, u)
    return u / first


def solve_for_u(psd: PSD, strengths: Floats, *, u_at_edge: float) -> Floats:
    """Invert `strength_at`, above the top edge.

    That function is ``u / first``, with the derivative ``second / first^2``. It is concave and at
    most u, so Newton's method from ``u = strength`` rises to the root and never overshoots.
    """
    u = np.maximum(strengths, u_at_edge)
    for _ in range(_MAX_NEWTON_STEPS):
        first, second = resolvent_moments(psd, u)
        step = np.maximum((strengths * first - u) * first / second, 0.0)
        u = u + step
        if (step <= _NEWTON_TOLERANCE * u).all():
            break
    return u
