"""Fit white noise to many spectra, by the sequential tests of Kritchman and Nadler (2008).

With k eigenvalues taken as components, the rest are those of an (n - k) x (p - k) matrix of noise.
"""

import math

import numpy as np
from numpy.typing import NDArray

from .basics import Floats
from .jit import inner, kernel

# A rank of at most this share of min(n, p) is a signal without noise. Above it, the zeros are
# taken for a few dependent rows or columns.
EXACT_SHARE = 0.8


@inner
def _variance(rest: float, n: float, p: float, k: int, known: float) -> float:
    """Return the noise's variance, from the sum of the eigenvalues after the first k."""
    return known if known > 0 else rest * n / ((n - k) * (p - k))


@inner
def _threshold(variance: float, n: float, p: float, k: int, quantile: float, real: bool) -> float:
    """Return a quantile of the largest eigenvalue of noise, as `edge_scaling` places it."""
    root = math.sqrt((p - k) / (n - k))
    u = 1 + root
    centre = u * u * (1 - real / (2 * root * (n - k)))
    scale = u * (u / (root * (n - k) ** 2)) ** (1 / 3)
    return variance * (n - k) / n * (centre + scale * quantile)


@kernel
def fit_white_noise(
    spectra: Floats,
    sample_sizes: Floats,
    known: Floats,
    rounding: float,
    quantile: float,
    sure_quantile: float,
    real: bool,
    tails: Floats,
    ranks: NDArray[np.int64],
    variances: Floats,
    thresholds: Floats,
) -> None:
    """Fill in the rank, the noise's variance and the threshold of each ascending row of `spectra`.

    `known` is 0 where the variance is to be estimated. An eigenvalue under `rounding` times the
    largest is 0. The quantiles are of the Tracy-Widom law. `tails` is room for p + 1 sums.
    """
    width = spectra.shape[1]
    for row in range(spectra.shape[0]):
        values = spectra[row]
        n = sample_sizes[row]
        p = float(width)
        zero = rounding * values[width - 1]
        positive = 0
        tails[width] = 0.0
        for k in range(width - 1, -1, -1):
            value = values[width - 1 - k]
            positive += value > zero
            tails[k] = tails[k + 1] + (value if value > zero else 0.0)
        possible = min(width, int(n))
        size = min(positive, possible)
        if known[row] == 0 and size <= EXACT_SHARE * possible:
            ranks[row] = size
            variances[row] = 0.0
            thresholds[row] = 0.0
            continue
        if known[row] == 0 and size < possible:  # dependence has taken from the shorter side
            if p <= n:
                p = float(size)
            else:
                n = float(size)

        # Components of like strength hide each other, so start behind the last sure gap.
        rank = 0
        for k in range(int(EXACT_SHARE * size) - 1, -1, -1):
            value = values[width - 1 - k]
            variance = _variance(tails[k], n, p, k, known[row])
            if value * n < variance * (n + p - 2 * k):  # far inside the bulk
                continue
            if value > _threshold(variance, n, p, k, sure_quantile, real):
                rank = k + 1
                break
        while True:
            k = min(rank, possible - 1)
            variances[row] = _variance(tails[k], n, p, k, known[row])
            thresholds[row] = _threshold(variances[row], n, p, k, quantile, real)
            most = size if known[row] > 0 else size - 1
            if rank >= most or values[width - 1 - rank] <= thresholds[row]:
                break
            rank += 1
        ranks[row] = rank
