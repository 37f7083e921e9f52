"""Prepare spectra for the fit: above all, merge the values that no sample could tell apart.

k equal eigenvalues scatter by about ``4 sqrt(k/n)`` of their size in a sample. A run of k that
spans a small part of this acts as k copies of its mean.
"""

import math

from ..basics import Floats, Ints
from ..jit import kernel, reduction


@kernel
def group(logs: Floats, scale: float, widest: float, most: int, sizes: Ints) -> int:
    """Split ascending logarithms into runs of odd `sizes`, and return how many there are.

    A run of k spans under ``scale * sqrt(k)`` and `widest`. So do its neighbours, on average,
    which makes the runs shrink towards a gap or an end.
    """
    count = first = 0
    while first < logs.size:
        size = 1
        while True:
            k = size + 2 * (1 + size // 16)
            if k > most or first + k + k // 2 > logs.size or k // 2 > first:
                break
            allowed = min(scale * math.sqrt(k), widest)
            wide = logs[min(first + 2 * k, logs.size) - 1] - logs[max(first - k, 0)]
            if logs[first + k - 1] - logs[first] > allowed or wide > 3 * allowed:
                break
            size = k
        sizes[count] = size
        count, first = count + 1, first + size
    return count


@reduction
def _pole_sums(weights: Floats, x: float) -> tuple[float, float]:
    total = slope = 0.0
    for j in range(weights.size):
        inverse = 1.0 / (weights[j] - x)
        total, slope = total + weights[j] * inverse, slope + weights[j] * inverse * inverse
    return total, slope


@kernel
def centre_weights(weights: Floats, narrow: float, out: Floats) -> None:
    """Compute the positive eigenvalues of ``diag(a) - a a' / sum(a)``, for ascending weights a.

    They are the roots of ``sum(a / (a - x))``, one between each two weights. Where those differ
    by less than the share `narrow`, their mean will do.
    """
    for k in range(out.size):
        left, right = weights[k], weights[k + 1]
        low, high, x = left, right, 0.5 * (left + right)
        for _ in range(100 if right - left > narrow * right else 0):
            total, slope = _pole_sums(weights, x)
            low, high = (x, high) if total < 0 else (low, x)
            # Newton's step, with the two nearest poles multiplied out.
            step = total / (slope + total * (1.0 / (x - left) - 1.0 / (right - x)))
            x = x - step if low <= x - step <= high else math.sqrt(low * high)
            if abs(step) < 1e-6 * min(x - left, right - x):
                break
        out[k] = x
