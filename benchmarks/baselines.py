"""The fixed-point algorithm as one would first write it. Both follow the paper's Algorithm 2."""

import numba
import numpy as np


def density(v, z, gamma):
    """Return the density that a companion Stieltjes transform gives."""
    return (v + (1 - gamma) / z).imag / (gamma * np.pi)


def numpy_fpa(t, gamma, x, tol):
    """Iterate all the points together, dropping each as it converges."""
    z = x + 1j * tol**2
    v, live = -1 / z, np.arange(x.size)
    for _ in range(round(1 / tol)):
        h = z[live] - gamma * (1 / (1 + np.outer(v[live], t)) @ t) / t.size
        going = abs(1 / v[live] + h) > tol
        live = live[going]
        v[live] = -1 / h[going]
        if live.size == 0:
            break
    return density(v, z, gamma)


@numba.njit(error_model="numpy", fastmath=True)
def _loop(t, gamma, z, tol):
    out = np.empty_like(z)
    for i in range(z.size):
        v = -1 / z[i]
        for _ in range(round(1 / tol)):
            total = 0j
            for atom in t:
                total += atom / (1 + atom * v)
            h = z[i] - gamma * total / t.size
            residual = 1 / v + h
            if residual.real**2 + residual.imag**2 <= tol**2:
                break
            v = -1 / h
        out[i] = v
    return out


def compiled_fpa(t, gamma, x, tol):
    """Iterate one point at a time, in a compiled loop over complex numbers."""
    z = x + 1j * tol**2
    return density(_loop(t, gamma, z, tol), z, gamma)


@numba.njit(error_model="numpy", fastmath=True)
def division_loop(t, repeats):
    """Sum one real division for each atom: the floor for any pass over the atoms."""
    total = 0.0
    for k in range(repeats):
        for i in range(t.size):
            total += 1 / (t[i] + k)
    return total
