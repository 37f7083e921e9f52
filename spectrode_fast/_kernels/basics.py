"""Array types, Chebyshev and Gauss rules on [0, 1], and complex arithmetic for numbers or lanes."""

import numpy as np
from numpy.typing import NDArray

from .jit import inlined
from .lanes import join

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Ints = NDArray[np.int64]
Pair = tuple[complex, complex]  # something of u, and the same of y, which is 0 for equal weights

EPS = float(np.finfo(np.float64).eps)  # not imported: the cache watches only this folder
# A difference within this many times its estimated rounding is taken as 0. The estimates count one
# rounding of the largest term, and a complex sum or product makes several.
ROUNDINGS = 16
# After a Newton step this small, relatively, the next would be its square, which is rounding.
LAST_STEP = 1e-9


def chebyshev_rule(size: int) -> tuple[Floats, Floats]:
    """Return ascending first-kind nodes on [0, 1], and the map from values to coefficients."""
    angle = np.pi * (np.arange(size) + 0.5) / size
    degree = np.arange(size)[:, None]
    # Reducing the multiple of the angle in integers keeps high degrees exact to rounding.
    turns = degree * (2 * np.arange(size) + 1) % (4 * size)
    to_series = (-1.0) ** degree * np.cos(np.pi * turns / (2 * size)) * (2 / size)
    to_series[0] /= 2
    return np.sin(angle / 2) ** 2, to_series


def gauss_rule(size: int) -> tuple[Floats, Floats]:
    """Return Gauss-Legendre nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(size)
    return (nodes + 1) / 2, weights / 2


@inlined
def magnitude(z: complex) -> float:
    """Return |Re z| + |Im z|: a norm that is cheap and cannot overflow early."""
    return abs(z.real) + abs(z.imag)


@inlined
def times(z: complex, factor: float) -> complex:
    """Multiply by a real number, without promoting it to complex."""
    return join(z.real * factor, z.imag * factor)


@inlined
def reciprocal(z: complex) -> complex:
    """Return 1/z for z of moderate size. Zero gives NaN, where Numba's division would raise."""
    factor = 1.0 / (z.real * z.real + z.imag * z.imag)
    return join(z.real * factor, -z.imag * factor)


@inlined
def quotient(a: complex, b: complex) -> complex:
    """Return a/b for numbers of any size."""
    scale = 1.0 / magnitude(b)
    return times(a, scale) * reciprocal(times(b, scale))


@inlined
def mirrored(z: complex, sign: float) -> complex:
    """Return z if `sign` is 1, and its conjugate if it is -1."""
    return join(z.real, sign * z.imag)
