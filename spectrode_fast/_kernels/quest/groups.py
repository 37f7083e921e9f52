"""Prepare spectra for the fit: above all, merge the values that no sample could tell apart.

By the Marchenko-Pastur law, k equal eigenvalues scatter over about ``4 sqrt(k/n)`` of their size in
a sample. A run of k that spans a small part of this acts as k copies of its mean.
"""

import math

from ..basics import Floats, Ints
from ..jit import kernel, reduction

_ROOT_STEPS = 100  # a guard; bisection alone would need fewer
_ROOT_TOL = 1e-6  # of the distance to a pole; Newton's method leaves about the square of this


@kernel
def split_into_runs(logs: Floats, scale: float, max_span: float, max_size: int, sizes: Ints) -> int:
    """Split ascending logarithms into runs, fill in their `sizes`, and return how many there are.

    A run of k values spans at most ``min(scale * sqrt(k), max_span)``. With the k values on either
    side it spans at most three times that, which makes the runs shrink towards a gap. They shrink
    towards the ends too. Sizes are odd, so that the middle of a run is never at a whole level.
    """
    n_runs = 0
    first = 0
    while first < logs.size:
        size = 1
        while True:
            k = size + 2 * (1 + size // 16)  # the next size to try: odd, and about 1/8 more
            near_an_end = first + k + k // 2 > logs.size or k // 2 > first
            if k > max_size or near_an_end:
                break
            allowed = min(scale * math.sqrt(k), max_span)
            span = logs[first + k - 1] - logs[first]
            span_with_neighbours = logs[min(first + 2 * k, logs.size) - 1] - logs[max(first - k, 0)]
            if span > allowed or span_with_neighbours > 3 * allowed:
                break
            size = k
        sizes[n_runs] = size
        n_runs += 1
        first += size
    return n_runs


@reduction
def _secular(weights: Floats, x: float) -> tuple[float, float]:
    """Return ``f(x) = sum(weights / (weights - x))`` and its derivative."""
    value = slope = 0.0
    for j in range(weights.size):
        inverse = 1.0 / (weights[j] - x)
        value = value + weights[j] * inverse
        slope = slope + weights[j] * inverse * inverse
    return value, slope


@kernel
def centre_weights(weights: Floats, least_gap: float, out: Floats) -> None:
    """Compute the positive eigenvalues of ``diag(a) - a a' / sum(a)``, for ascending weights a.

    They are the roots of the secular equation ``f(x) = sum(a / (a - x)) = 0``, one between each two
    weights. Where those differ by less than the fraction `least_gap`, their mean is taken.
    """
    for k in range(out.size):
        left, right = weights[k], weights[k + 1]  # the poles
        low, high = left, right  # the bracket
        x = 0.5 * (left + right)
        n_steps = _ROOT_STEPS if right - left > least_gap * right else 0
        for _ in range(n_steps):
            value, slope = _secular(weights, x)
            if value < 0:
                low = x
            else:
                high = x
            # Newton's step for f(x) (x - left) (right - x), which is free of the two poles.
            step = value / (slope + value * (1.0 / (x - left) - 1.0 / (right - x)))
            x = x - step if low <= x - step <= high else math.sqrt(low * high)
            if abs(step) < _ROOT_TOL * min(x - left, right - x):
                break
        out[k] = x
