"""Fit white noise to many spectra, by the sequential tests of Kritchman and Nadler (2008).

With k eigenvalues taken as components, the rest are those of an (n - k) x (p - k) matrix of noise.
"""

import math

import numpy as np
from numpy.typing import NDArray

from .basics import Floats
from .jit import inner, kernel

# A rank of at most this share of min(n, p) is a signal without noise. Above it, the zeros are
# taken for a few dependent rows or columns. The value is heuristic.
EXACT_SHARE = 0.8


@inner
def _variance(tail_sum: float, n: float, p: float, k: int, known_variance: float) -> float:
    """Return the noise's variance, from the sum of the eigenvalues after the first k.

    ``n * tail_sum`` is the sum of squares of (n - k) (p - k) entries.
    """
    return known_variance if known_variance > 0 else tail_sum * n / ((n - k) * (p - k))


@inner
def _threshold(
    variance: float, n: float, p: float, k: int, quantile: float, is_real: bool
) -> float:
    """Return a quantile of the largest eigenvalue of the noise that k components leave.

    This is `WhiteNoise.null_laws`, compiled. With ``gamma = (p - k) / (n - k)``, at variance 1,

        centre = u^2 (1 - 1 / (2 sqrt(gamma) (n - k))),    u = 1 + sqrt(gamma),
        scale = u (u / (sqrt(gamma) (n - k)^2))^(1/3).

    For complex data the centre is u^2.
    """
    root_gamma = math.sqrt((p - k) / (n - k))
    u = 1 + root_gamma
    centre = u * u * (1 - is_real / (2 * root_gamma * (n - k)))
    scale = u * (u / (root_gamma * (n - k) ** 2)) ** (1 / 3)
    return variance * (n - k) / n * (centre + scale * quantile)


@kernel
def fit_white_noise(
    spectra: Floats,
    sample_sizes: Floats,
    known_variances: Floats,
    rounding: float,
    quantile: float,
    strict_quantile: float,
    is_real: bool,
    tail_sums: Floats,
    ranks: NDArray[np.int64],
    variances: Floats,
    thresholds: Floats,
) -> None:
    """Fill in the rank, the noise's variance and the threshold of each ascending row of `spectra`.

    `known_variances` is 0 where the variance is to be estimated. An eigenvalue under `rounding`
    times the largest is 0. The quantiles are of the Tracy-Widom law. `tail_sums` is scratch space
    for p + 1 sums.
    """
    n_features = spectra.shape[1]
    top = n_features - 1  # eigenvalues[top - k] is the one after the k largest
    for row in range(spectra.shape[0]):
        eigenvalues = spectra[row]
        known_variance = known_variances[row]
        n = sample_sizes[row]
        p = float(n_features)

        zero_level = rounding * eigenvalues[top]
        n_positive = 0
        tail_sums[n_features] = 0.0
        for k in range(top, -1, -1):
            eigenvalue = eigenvalues[top - k]
            n_positive += eigenvalue > zero_level
            tail_sums[k] = tail_sums[k + 1] + (eigenvalue if eigenvalue > zero_level else 0.0)
        full_rank = min(n_features, int(n))
        data_rank = min(n_positive, full_rank)
        if known_variance == 0 and data_rank <= EXACT_SHARE * full_rank:  # there is no noise
            ranks[row] = data_rank
            variances[row] = 0.0
            thresholds[row] = 0.0
            continue
        if known_variance == 0 and data_rank < full_rank:  # dependence takes from the shorter side
            if p <= n:
                p = float(data_rank)
            else:
                n = float(data_rank)

        # Components of like strength hide each other, so the tests start after the last eigenvalue
        # that passes the strict one.
        rank = 0
        for k in range(int(EXACT_SHARE * data_rank) - 1, -1, -1):
            eigenvalue = eigenvalues[top - k]
            variance = _variance(tail_sums[k], n, p, k, known_variance)
            if eigenvalue * n < variance * (n + p - 2 * k):  # below the midpoint of the bulk
                continue
            if eigenvalue > _threshold(variance, n, p, k, strict_quantile, is_real):
                rank = k + 1
                break

        # To estimate the variance, one eigenvalue must be left.
        max_rank = data_rank if known_variance > 0 else data_rank - 1
        while True:
            k = min(rank, full_rank - 1)
            variances[row] = _variance(tail_sums[k], n, p, k, known_variance)
            thresholds[row] = _threshold(variances[row], n, p, k, quantile, is_real)
            if rank >= max_rank or eigenvalues[top - rank] <= thresholds[row]:
                break
            rank += 1
        ranks[row] = rank
