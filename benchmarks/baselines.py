"""The fixed-point algorithm in NumPy and in one compiled loop. Both are the paper's Algorithm 2."""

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
    # In u = -1/v and real arithmetic, a step takes one division for each atom and no other. That
    # is several times as fast as the same loop over complex numbers.
    out, weight = np.empty_like(z), gamma / t.size
    for i in range(z.size):
        x, y = z[i].real, z[i].imag
        for _ in range(round(1 / tol)):
            re = im = 0.0
            for j in range(t.size):
                ratio = t[j] / ((x - t[j]) ** 2 + y * y)
                re, im = re + ratio * (x - t[j]), im - ratio * y
            new_x = z[i].real - weight * (x * re - y * im)
            new_y = z[i].imag - weight * (x * im + y * re)
            if (new_x - x) ** 2 + (new_y - y) ** 2 <= tol**2:
                break
            x, y = new_x, new_y
        out[i] = -1 / complex(x, y)
    return out


def compiled_fpa(t, gamma, x, tol):
    """Iterate one point at a time, in a plain compiled loop."""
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
