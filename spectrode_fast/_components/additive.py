"""A signal of rank one, ``sqrt(s) a b'``, added in a random direction to ``noise / sqrt(n)``.

Above the bulk, ``x m(x) v(x)`` is ``E[1 / (u - t)]``, and the eigenvalue lands where that is 1/s
(Benaych-Georges and Nadakuditi, 2012).
"""

import numpy as np

from .._base.types import Floats
from .._limit.psd import PSD

_TERMS = 1 << 20  # held at once
_STEPS = 100


def resolvent_moments(psd: PSD, u: Floats) -> tuple[Floats, Floats]:
    """Return the means of ``u / (u - t)`` and of its square, at points above the population."""
    (a, b), first, second = psd.uniforms.T, np.empty(u.size), np.empty(u.size)
    step = max(_TERMS // (psd.atoms.size + a.size), 1)
    for start in range(0, u.size, step):
        part = slice(start, start + step)
        ratios, low, high = (u[part, None] / (u[part, None] - t) for t in (psd.atoms, a, b))
        width = (b - a) / (u[part, None] - b)
        spread = high * np.divide(np.log1p(width), width, out=np.ones_like(width), where=width > 0)
        first[part] = ratios @ psd.weights + spread @ psd.uniform_weights
        second[part] = ratios**2 @ psd.weights + (low * high) @ psd.uniform_weights
    return first, second


def strength(psd: PSD, u: Floats) -> Floats:
    """Return the strength whose eigenvalue is z(u)."""
    return u / resolvent_moments(psd, u)[0]


def root(psd: PSD, least: float, s: Floats) -> Floats:
    """Invert `strength`, above `least`. It is concave, so Newton's method never overshoots."""
    u = np.maximum(s, least)
    for _ in range(_STEPS):
        first, second = resolvent_moments(psd, u)
        step = np.maximum((s * first - u) * first / second, 0.0)
        u = u + step
        if (step <= 1e-15 * u).all():
            break
    return u
